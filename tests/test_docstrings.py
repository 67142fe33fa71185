"""`help()` on a supported name is enough to use it: it lists every parameter, and has an example that runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import quantfactor as qf

ROOT = Path(__file__).parents[1]
IN_SUBMODULES = re.findall(r"`quantfactor\.(\w+(?:\.\w+)+)`", (ROOT / "docs" / "python.md").read_text("utf-8"))
METHODS = ["Panel.from_arrays", "Panel.from_frame", "Panel.from_wide", "Panel.select", "PortfolioSort.fit_each"]
NAMES = sorted({*qf.__all__, *IN_SUBMODULES, *METHODS})
# These methods have their example in their class's docstring.
FITS = [f"{name}.fit" for name in qf.__all__ if hasattr(getattr(qf, name), "fit")]
FITS += ["Preparation.apply", "DiffusionIndex.forecast"]
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removeprefix("quantfactor.").removesuffix(".__init__")
    for folder in ("quantfactor", "flows")
    for file in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
]


def named(name):
    thing = pkgutil.resolve_name(f"quantfactor.{name}")
    return getattr(thing, "fn", thing)  # A Prefect flow wraps its function.


def described(thing):
    """The names that head an entry under Parameters, each with the rest of its line."""
    found = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", inspect.getdoc(thing), re.DOTALL | re.MULTILINE)
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: : (.*))?$", found[1] if found else "", re.MULTILINE)
    return {name.strip(" *"): kind for names, kind in entries for name in names.split(",")}


@pytest.mark.parametrize("name", [*NAMES, *FITS])
def test_a_docstring_describes_each_parameter_and_no_other(name):
    thing = named(name)
    # Users catch errors and are given panels. They call the constructor of neither.
    is_called = not (thing is qf.Panel or (inspect.isclass(thing) and issubclass(thing, Exception)))
    parameters = inspect.signature(thing).parameters if is_called else {}
    entries = described(thing)
    assert set(entries) == set(parameters) - {"self"}
    optional = [key for key, each in parameters.items() if each.default is not each.empty]
    assert [key for key in optional if "default" not in entries[key]] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_has_an_example(name):
    assert doctest.DocTestParser().get_examples(named(name).__doc__)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_print_what_they_show(module, tmp_path, monkeypatch):
    """Each runs with no names but those that it imports, as it would for a user."""
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(import_module(f"quantfactor.{module}"), globs={})
    outcomes = [doctest.DocTestRunner().run(test) for test in tests]
    assert sum(each.attempted for each in outcomes) > 0
    assert sum(each.failed for each in outcomes) == 0
