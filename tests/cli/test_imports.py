"""The commands that only read must start quickly, so they leave the libraries that fit and draw unloaded."""

import subprocess
import sys

import pytest

from tests.flows.projects import prepared

HEAVY = {"matplotlib", "numba", "pandera", "prefect", "scipy", "quantfactor.registry"}
SCRIPT = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from quantfactor.cli import main; main()"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    workspace = prepared(tmp_path_factory.mktemp("imports"))
    workspace.run()
    return workspace


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [(["--help"], "Usage"), (["sql", "FROM fits"], "tails"), (["status"], "Everything is up to date")],
)
def test_a_command_that_only_reads_loads_nothing_heavy(project, arguments, printed):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    result = subprocess.run(command, cwd=project.folder, capture_output=True, text=True, check=True)
    assert printed in result.stdout
    modules = set(result.stdout.splitlines()[-1].split())
    assert "quantfactor.cli" in modules
    assert not modules & HEAVY
