"""The cache of compiled kernels is used when it is current, never when it is stale, and is not needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quantfactor.solver

# A small kernel, with a step in another file, stands for the solver's own, which take far longer to compile.
STEP = """
from quantfactor.solver.compilation import step

@step
def value():
    return {}
"""
KERNEL = """
from quantfactor.solver.compilation import kernel
from quantfactor.solver.inner import value

@kernel
def entry():
    return value()
"""
CALL = "from quantfactor.solver.outer import entry; print(entry(), len(entry.compiled.stats.cache_hits))"

DIGITS = """
import hashlib
import numpy as np
from quantfactor.forecast.returns import inversion

draw = np.random.default_rng(0).normal
risk = inversion.mixture_risk(draw(size=(99, 37)), draw(size=(60, 9, 37)), np.array([0.05]))
digits = hashlib.sha256(np.column_stack([risk.quantiles, risk.shortfalls, risk.means])).hexdigest()
print(len(inversion._fill.compiled.stats.cache_hits), digits)
"""


@pytest.fixture
def solver(tmp_path):
    """A private copy of the solver, with the small kernel added."""
    source, copy = Path(quantfactor.solver.__file__).parent, tmp_path / "quantfactor" / "solver"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("arrays.py", "errors.py"):
        shutil.copy(source.parent / name, copy.parent)
    (copy.parent / "__init__.py").touch()
    (copy / "inner.py").write_text(STEP.format(1))
    (copy / "outer.py").write_text(KERNEL)
    return copy


def call(solver, **settings):
    """In a new process: the kernel's value, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")} | settings
    output = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=solver.parents[1], env=environment)
    value, hits = map(int, output.split())
    return value, hits > 0


def test_a_change_to_a_step_in_another_file_compiles_the_kernel_again(solver):
    assert call(solver) == (1, False)
    assert call(solver) == (1, True)
    (solver / "inner.py").write_text(STEP.format(2))
    assert call(solver) == (2, False)


def test_a_kernel_just_compiled_gives_the_digits_of_one_from_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", DIGITS], env=environment).split() for _ in range(2)]
    assert [int(hits) for hits, _ in runs] == [0, 1]
    assert runs[0][1] == runs[1][1]


def test_the_solver_runs_as_plain_python_when_numba_is_switched_off():
    code = "from quantfactor.solver import *; print(quantile_regression([[1], [1], [1]], [1, 2, 9]).coef[0, 0])"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert float(output) == 2


def test_where_the_package_is_read_only_the_users_own_folder_has_the_cache(solver, tmp_path):
    (solver / "__pycache__").touch()
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert [call(solver, **home) for _ in range(2)] == [(1, False), (1, True)]


def test_import_and_call_with_no_writable_cache(solver, tmp_path):
    # A file where each folder should be stops even a user whom permissions do not.
    blocked = solver / "__pycache__"
    blocked.touch()
    assert call(solver, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (1, False)
    assert not list(tmp_path.rglob("*.nbi"))
