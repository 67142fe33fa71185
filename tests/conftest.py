import os

import pytest

from quantfactor.flows.runtime import telemetry
from tests.workspace import Workspace


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    """No test may reach a Prefect server that the developer has set."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(telemetry.NO_TELEMETRY, PREFECT_HOME=str(tmp_path_factory.mktemp("prefect")))


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "project")
