import shutil

import pytest

from tests.flows.projects import ROWS, prepared
from tests.workspace import Workspace


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """The tables of one undisturbed run on all the months."""
    workspace = prepared(tmp_path_factory.mktemp("whole"), ROWS)
    workspace.run()
    return workspace.snapshot()


@pytest.fixture(scope="session")
def _published(tmp_path_factory):
    workspace = prepared(tmp_path_factory.mktemp("published"))
    workspace.run()
    return workspace


@pytest.fixture
def project(_published, tmp_path):
    """It has run once, on all but the last month."""
    return Workspace(shutil.copytree(_published.folder, tmp_path / "project"))
