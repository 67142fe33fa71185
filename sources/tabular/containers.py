"""Open a file as a table, choosing the container by its first bytes and never by its name."""

import stat
from collections.abc import Callable
from pathlib import Path

from ...schemas.dataset import FileSettings
from .archives import open_zip
from .parquet import ParquetTable
from .sheet import SheetTable
from .signatures import Kind, kind_of
from .statistical import StatisticalTable
from .table import Origin, Table, check_names
from .text import TextTable

_SAVE_AS = "Save or unpack the data as CSV, Parquet or an .xlsx workbook"
# The members that show a zip archive to be a document.
_WORKBOOK = "xl/workbook.xml"
_DOCUMENTS = {
    "xl/workbook.bin": "an Excel workbook in the binary .xlsb format",
    "META-INF/manifest.xml": "an OpenDocument file",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}


def open_table(path: Path, settings: FileSettings, origin: Origin, names_date: Callable[[str], bool]) -> Table:
    """Read the header. `names_date` says whether a name is that of a date column, which tells a header from a title."""
    kind, members = _inspect(path, origin)
    table: Table
    if _WORKBOOK in members:
        table = SheetTable(path, settings, origin, names_date)
    elif document := next((what for member, what in _DOCUMENTS.items() if member in members), None):
        raise origin.error(f"this is {document}", _SAVE_AS)
    elif kind in (Kind.TEXT, Kind.GZIP, Kind.ZIP):
        table = TextTable(path, settings, origin, names_date)
    elif kind is Kind.PARQUET:
        table = ParquetTable(path, origin)
    elif kind in (Kind.STATA, Kind.SAS, Kind.XPORT):
        table = StatisticalTable(path, kind, settings, origin)
    else:
        raise origin.error(f"this is {kind.value}", _SAVE_AS)
    check_names(table)
    return table


def _inspect(path: Path, origin: Origin) -> tuple[Kind, list[str]]:
    """The kind of a file, and the names of its members if it is a zip archive."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise origin.error("this is a folder or a pipe, not a file", "Give the path of a CSV or Parquet file")
        with path.open("rb") as file:
            kind = kind_of(file.read(512))
            if kind is not Kind.ZIP:
                return kind, []
            with open_zip(file, origin) as archive:
                return kind, archive.namelist()
    except OSError as error:
        raise origin.error(f"it cannot be read ({error.strerror})", "Check the path and its permissions") from error
