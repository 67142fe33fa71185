"""Open a file as a table, choosing the container by its first bytes and never by its name."""

import stat
from collections.abc import Callable
from pathlib import Path

from ...schemas.dataset import FileSettings
from .parquet import ParquetTable
from .table import Origin, Table, check_names
from .text import TextTable

Container = Callable[[Path, FileSettings, Origin, Callable[[str], bool]], Table]

# Whatever starts in no other way is delimited text, gzipped or not.
CONTAINERS: dict[bytes, Container] = {
    b"PAR1": ParquetTable,
}
_UNREAD = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"<stata_dta>": "a Stata file",
    b"%PDF": "a PDF document",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"ARROW1": "an Arrow file",
}


def open_table(path: Path, settings: FileSettings, origin: Origin, names_date: Callable[[str], bool]) -> Table:
    """Read the header. `names_date` says whether a name is that of a date column, which tells a header from a title."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise origin.error("this is a folder or a pipe, not a file", "Give the path of a CSV or Parquet file")
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise origin.error(f"it cannot be read ({error.strerror})", "Check the path and its permissions") from error
    container = next((container for mark, container in CONTAINERS.items() if start.startswith(mark)), None)
    for mark, kind in _UNREAD.items():
        if container is None and start.startswith(mark):
            raise origin.error(f"this is {kind}", "Save or unpack the data as CSV, gzipped CSV or Parquet")
    table = (container or TextTable)(path, settings, origin, names_date)
    check_names(table)
    return table
