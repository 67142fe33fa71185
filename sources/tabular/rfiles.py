"""One object of an .RData or .rds file as a table, read through the rdata package."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from ...schemas.dataset import FileSettings
from .archives import damaged, unpacked
from .decoding import PIECE
from .parquet import CELLS_PER_CHUNK
from .robjects import RObject, UndatedError, columns_of, tables
from .signatures import Kind
from .table import Chunk, Origin, TypedTable, fold, listing, number_text, quoted

_SAVE_ALONE = "In R, save a data frame with a column of dates on its own, with saveRDS"


class RTable(TypedTable):
    """An R file cannot be read in part, so its columns are kept in memory."""

    def __init__(self, path: Path, settings: FileSettings, origin: Origin) -> None:
        super().__init__(origin)
        objects = _objects(path, settings, origin)
        found = {name: table for own, item in objects.items() for name, table in tables(own, item).items()}
        name = _choose(list(found), settings.member, origin)
        if len(objects) > 1 and settings.member is None:
            self.remarks.append(f"the object {quoted(name)} is read, the only table in the file")
        try:
            columns = columns_of(name, found[name])
        except UndatedError as error:
            problem = f"the series has {error.args[0]:g} periods a year, which does not give their dates"
            raise origin.error(problem, _SAVE_ALONE) from None
        if not columns:
            raise origin.error("the table has no columns", _SAVE_ALONE)
        self.names = [name.strip() for name, _ in columns]
        self._columns = [cells for _, cells in columns]

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        as_text, wanted = set(text), sorted({*text, *numbers})
        height = len(self._columns[0])
        size = max(1, CELLS_PER_CHUNK // len(wanted))
        for start in range(0, height, size):
            columns = {column: self._columns[column].slice(start, size) for column in wanted}
            columns |= {at: number_text(columns[at]) for at in as_text if columns[at].dtype != pl.String}
            stop = min(start + size, height)
            yield self._chunk(columns, start, stop, is_last=stop == height)


def _objects(path: Path, settings: FileSettings, origin: Origin) -> dict[str, RObject]:
    """A workspace's objects by name, or the one object of an .rds file under no name."""
    try:
        from rdata.parser import parse_data
    except ImportError:
        problem = f"this is {Kind.R.value}, and the library that reads it is not installed"
        raise origin.error(problem, 'Run pip install rdata, which the extra "r" brings') from None
    # Unpack here, since rdata puts no limit on the unpacked size.
    data = b"".join(piece for piece, _ in unpacked(path, origin, None, [], (PIECE, PIECE), Kind.R))
    is_workspace = data.startswith(b"RD")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rdata warns about functions and other objects that are not tables.
            parsed = parse_data(data, extension=".rda" if is_workspace else ".rds")
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise origin.error("the R data file holds an object that cannot be read", _SAVE_ALONE) from error
    except (ValueError, IndexError, AssertionError, TypeError, AttributeError, OverflowError) as error:
        raise damaged("R data file", origin) from error
    whole = RObject(parsed.object, settings.encoding or parsed.extra.encoding or "utf-8")
    return dict(whole.pairs()) if is_workspace else {"": whole}


def _choose(names: list[str], member: str | None, origin: Origin) -> str:
    if not names:
        raise origin.error("the R data file holds no data frame, time series or matrix with names", _SAVE_ALONE)
    if len(names) == 1 and (member is None or not names[0]):
        return names[0]
    cure = f"Set member in {origin.section} to one of {listing(names)}"
    if member is None:
        raise origin.error(f"the R data file holds {len(names)} tables", cure)
    found = [name for name in names if name == member] or [name for name in names if fold(name) == fold(member)]
    if len(found) != 1:
        raise origin.error(f"the R data file has no table called {quoted(member)}", cure)
    return found[0]
