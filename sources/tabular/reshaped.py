"""Tables made from another: with other names and columns, or with a row for each entity of each line."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from .numbers import are_empty, without_point
from .spellings import could_be_date
from .table import Chunk, Table


class _Reshaped:
    """A table with new names and cells. It shares all else with the original, so rows keep their line numbers."""

    def __init__(self, table: Table, names: list[str]) -> None:
        self.origin, self.titles, self.remarks = table.origin, table.titles, table.remarks
        self.header_line, self.delimiter, self.set_aside = table.header_line, table.delimiter, table.set_aside
        self.names = names
        self._table = table


@dataclass(frozen=True)
class Computed:
    """A column that is worked out from the text of others."""

    sources: tuple[int, ...]
    compute: Callable[..., pl.Series]


def in_percent(column: int) -> Computed:
    """Append % to each cell of a column whose header says percent, so that 5 is 0.05 whatever `values` says."""
    return Computed((column,), lambda cells: cells.str.replace(r"^(.*[0-9])\s*$", "${1}%"))


class Selection(_Reshaped):
    """Some columns of a table, under new names."""

    def __init__(self, table: Table, columns: Sequence[tuple[str, int | Computed]]) -> None:
        super().__init__(table, [name for name, _ in columns])
        self._sources = [source for _, source in columns]

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        wanted = {column: self._sources[column] for column in [*text, *numbers]}
        as_text = [source for column in text if isinstance(source := wanted[column], int)]
        as_text += [part for source in wanted.values() if isinstance(source, Computed) for part in source.sources]
        as_numbers = [source for column in numbers if isinstance(source := wanted[column], int)]
        for chunk in self._table.chunks(as_text, as_numbers):
            columns = {column: _cells(chunk, source) for column, source in wanted.items()}
            yield replace(chunk, columns=columns, written_names=chunk.written_names or self._table.names)


def _cells(chunk: Chunk, source: int | Computed) -> pl.Series:
    if isinstance(source, int):
        return chunk.columns[source]
    return source.compute(*(chunk.columns[part] for part in source.sources))


@dataclass(frozen=True)
class Security:
    """Where one entity's cells are: its column of dates, and its column for each field that it has."""

    name: str
    date: int
    fields: dict[str, int]


class Lengthened(_Reshaped):
    """A long table: the entity, the date, and a column for each field. Rows are in the order of their lines."""

    def __init__(self, table: Table, keys: tuple[str, str], fields: list[str], securities: list[Security]) -> None:
        super().__init__(table, [*keys, *fields])
        self._fields, self._securities = fields, securities

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        # Every field is read, since which rows exist must not depend on which columns are asked for.
        as_text = {security.date for security in self._securities}
        as_numbers: set[int] = set()
        for column, field in enumerate(self._fields, 2):
            sources = {security.fields[field] for security in self._securities if field in security.fields}
            (as_text if column in text else as_numbers).update(sources)
        for chunk in self._table.chunks(sorted(as_text), sorted(as_numbers)):
            yield self._lengthen(chunk, [*text, *numbers])

    def _lengthen(self, chunk: Chunk, wanted: list[int]) -> Chunk:
        height, n_securities = len(chunk.lines), len(self._securities)
        dates = pl.concat([chunk.columns[security.date] for security in self._securities])
        fields = [self._field(chunk, field) for field in self._fields]
        has_data = ~np.logical_and.reduce([are_empty(cells).to_numpy() for cells in fields])
        # A row with no data is kept only if its date is invalid, so that `DatedRows` reports it as a note or an error.
        is_bare = ~has_data & ~are_empty(dates).to_numpy()
        odd = [cell for cell in dates.filter(is_bare).unique() if not could_be_date(cell.strip())]
        keep = has_data | (is_bare & dates.is_in(odd).fill_null(False).to_numpy())
        row, security = np.nonzero(keep.reshape(n_securities, height).T)
        owners = pl.Series([each.name for each in self._securities]).gather(security)
        stacked = dict(enumerate([dates, *fields], 1))
        return replace(
            chunk,
            lines=chunk.lines.gather(row),
            columns={at: stacked[at].gather(security * height + row) if at else owners for at in wanted},
            n_empty=chunk.n_empty + int((~(keep | is_bare).reshape(n_securities, height).any(axis=0)).sum()),
            written_names=chunk.written_names or self._table.names,
            owners=owners,
            n_missing=int((is_bare & ~keep).sum()),
        )

    def _field(self, chunk: Chunk, field: str) -> pl.Series:
        """One field of every security, concatenated. It is text if any security's column is text."""
        parts = [chunk.columns.get(security.fields.get(field, -1)) for security in self._securities]
        is_text = any(part is not None and part.dtype == pl.String for part in parts)
        nothing = pl.repeat(None, len(chunk.lines), dtype=pl.String if is_text else pl.Float64, eager=True)
        present = [nothing if part is None else part for part in parts]
        return pl.concat([_as_text(part) if is_text else part for part in present])


def _as_text(cells: pl.Series) -> pl.Series:
    return cells if cells.dtype == pl.String else without_point(cells.cast(pl.String))
