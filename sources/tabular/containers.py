"""Open a file as a table, choosing the container by its first bytes and never by its name."""

import stat
from collections.abc import Callable
from pathlib import Path

from ...schemas.dataset import FileSettings
from .archives import COMPRESSED, inner_kind, open_zip
from .parquet import ParquetTable
from .rfiles import RTable
from .sheet import SheetTable
from .signatures import Kind, kind_of
from .split_dates import MERGED, is_year_name, with_one_date
from .stacked import with_one_header
from .statistical import StatisticalTable
from .table import Origin, Table, check_names, check_width, fold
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
    """Open a file and read its header. `names_date` recognises a date column's name, which tells header from title."""

    def marks_header(name: str) -> bool:
        """A year column marks the header too, if the settings name the date that is merged from year and month."""
        return names_date(name) or (fold(settings.date or "") == MERGED and is_year_name(name))

    table = _open_container(path, settings, origin, marks_header)
    check_width(table)
    levels = table.levels if isinstance(table, TextTable | SheetTable) else ()
    table = with_one_header(table, levels, settings, names_date)
    check_names(table)
    return with_one_date(table, settings, names_date)


def _open_container(path: Path, settings: FileSettings, origin: Origin, names_date: Callable[[str], bool]) -> Table:
    kind, members = _inspect(path, origin)
    if _WORKBOOK in members:
        return SheetTable(path, settings, origin, names_date)
    if document := next((what for member, what in _DOCUMENTS.items() if member in members), None):
        raise origin.error(f"this is {document}", _SAVE_AS)
    if kind in (Kind.TEXT, Kind.ZIP, *COMPRESSED):
        return TextTable(path, settings, origin, names_date)
    if kind is Kind.PARQUET:
        return ParquetTable(path, origin)
    if kind in (Kind.STATA, Kind.SAS, Kind.XPORT):
        return StatisticalTable(path, kind, settings, origin)
    if kind is Kind.R:
        return RTable(path, settings, origin)
    raise origin.error(f"this is {kind.value}", _SAVE_AS)


def _inspect(path: Path, origin: Origin) -> tuple[Kind, list[str]]:
    """The kind of a file, and the names of its members if it is a zip archive."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise origin.error("this is a folder or a pipe, not a file", "Give the path of a CSV or Parquet file")
        with path.open("rb") as file:
            kind = kind_of(file.read(512))
            if kind in COMPRESSED and inner_kind(file, kind) is Kind.R:
                return Kind.R, []
            if kind is not Kind.ZIP:
                return kind, []
            with open_zip(file, origin) as archive:
                return kind, archive.namelist()
    except OSError as error:
        raise origin.unreadable(error) from error
