"""Signal files: characteristics by entity and date, with no return."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from . import names
from .columns import Columns
from .long_rows import keyed_chunks, null_column, other_columns
from .meaning.roles import Roles, assign
from .meaning.vendors import is_gkx, is_jkp, is_osap, known_timing
from .source import Source
from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows
from .tabular.table import Chunk


def recognises(columns: Columns) -> bool:
    """Whether the file has the layout of a published signal file, and no column that could be a value."""
    settings = columns.settings
    if settings.value or columns.candidates(names.VALUE[settings.value_kind]):
        return False
    if settings.value_kind in ("returns", "percent") and any(map(names.is_later_return, columns.table.names)):
        return False
    return is_osap(columns) or is_gkx(columns) or is_jkp(columns)


def read(columns: Columns) -> Source:
    rows = columns.profile.rows
    roles = assign(columns, rows, {})
    if not roles.characteristics:
        cure = f"List the columns to use under characteristics in {columns.table.origin.section}"
        raise columns.error("no column is a numeric characteristic", cure)
    layout = replace(roles.layout("signals", columns), timing=known_timing(columns))
    return Source(columns.table, layout, partial(_batches, rows, roles, rows.number_style(roles.numeric)))


def _batches(rows: DatedRows, roles: Roles, style: NumberStyle, set_aside: Counter[str]) -> Iterator[pl.DataFrame]:
    for keys, chunk in keyed_chunks(rows, roles, style, set_aside):
        finite = _without_infinities(chunk, roles.numeric, set_aside)
        yield pl.DataFrame({**keys, "value": null_column(chunk), **other_columns(rows, roles, finite, style)})


def _without_infinities(chunk: Chunk, numeric: list[int], set_aside: Counter[str]) -> Chunk:
    """Read infinities as missing. Published ratios have a few, from division by zero."""
    cells = dict(chunk.columns)
    for column in numeric:
        infinite = cells[column].cast(pl.Float64, strict=False).is_infinite()
        if infinite.any():
            set_aside["infinite, read as missing"] += int(infinite.sum())
            cells[column] = cells[column].set(infinite.fill_null(False), None)
    return replace(chunk, columns=cells)
