from pathlib import Path

import pytest

from tests.sources.reading import Files


@pytest.fixture
def files(tmp_path: Path) -> Files:
    return Files(tmp_path / "returns [1].csv")


@pytest.fixture
def small_pieces(monkeypatch: pytest.MonkeyPatch) -> None:
    """Make a file of a few kilobytes span several pieces, of odd size so that they split characters too."""
    monkeypatch.setattr("quantfactor.sources.tabular.decoding.FIRST_PIECE", 401)
    monkeypatch.setattr("quantfactor.sources.tabular.decoding.PIECE", 1009)
