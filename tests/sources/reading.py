"""Write a file, read it back, and show the result in a form that is easy to compare."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
import pytest

from quantfactor.errors import InputError
from quantfactor.schemas.dataset import FileSettings
from quantfactor.sources import Source, open_source
from quantfactor.sources.guess import guess

HEADER = "id,date,ret\n"


@dataclass(frozen=True)
class Reading:
    source: Source
    frame: pl.DataFrame

    def __getitem__(self, column: str) -> list[Any]:
        cells = self.frame[column]
        return (cells.cast(pl.String) if column == "date" else cells).to_list()

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(self["entity"], self["date"], self["value"], strict=True))


def read_path(path: Path, settings: FileSettings) -> Reading:
    source = open_source(path, settings, label="returns.csv", section="[datasets.stocks]")
    return Reading(source, pl.concat(source.batches()))


@dataclass(frozen=True)
class Files:
    """Every file gets the same name, since its first bytes alone must decide how it is read."""

    path: Path

    def write(self, content: str | bytes | pl.DataFrame) -> Path:
        if isinstance(content, pl.DataFrame):
            content.write_parquet(self.path)
        else:
            self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path

    def read(self, content: str | bytes | pl.DataFrame, **settings: Any) -> Reading:
        return read_path(self.write(content), FileSettings(**settings))

    def as_guessed(self, content: str | bytes | pl.DataFrame, **settings: Any) -> tuple[FileSettings, Reading]:
        """The settings that `init` would write, and the reading under them."""
        guessed = self.guess(content, **settings)
        return guessed, read_path(self.path, guessed)

    def refusal(self, content: str | bytes | pl.DataFrame, **settings: Any) -> str:
        with pytest.raises(InputError) as caught:
            self.read(content, **settings)
        return str(caught.value)

    def guess(self, content: str | bytes | pl.DataFrame, **settings: Any) -> FileSettings:
        return guess(self.write(content), "returns.csv", FileSettings(**settings))[0]
