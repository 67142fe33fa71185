"""The formats, and the choice among them."""

from pathlib import Path
from typing import Protocol

from ..schemas.dataset import FileSettings
from . import crsp, fred, french, long, names, signals, ticker, wide
from .columns import Columns
from .source import Source
from .tabular.containers import open_table
from .tabular.table import Origin, fold


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, columns: Columns) -> bool: ...

    def read(self, columns: Columns) -> Source: ...


# Asked in this order under format = "auto", so the most particular comes first.
FORMATS: dict[str, Format] = {
    "french": french,
    "fred": fred,
    "crsp": crsp,
    "signals": signals,
    "ticker": ticker,
    "long": long,
    "wide": wide,
}


def open_source(path: Path, settings: FileSettings, *, label: str, section: str) -> Source:
    """Work out how a file is laid out. Messages call it `label`, and say that its settings are in `section`."""
    columns = open_columns(path, settings, Origin(label, section))
    name = recognise(columns)
    if name is None:
        raise wide.unclear(columns)
    return FORMATS[name].read(columns)


def open_columns(path: Path, settings: FileSettings, origin: Origin) -> Columns:
    usual = frozenset().union(*names.DATE)

    def names_date(name: str) -> bool:
        return fold(name) == fold(settings.date) if settings.date else names.key(name) in usual

    return Columns(open_table(path, settings, origin, names_date), settings)


def recognise(columns: Columns) -> str | None:
    """The format that the settings give, or else the first that recognises the file."""
    if columns.settings.format != "auto":
        return columns.settings.format
    return next((name for name, reader in FORMATS.items() if reader.recognises(columns)), None)
