"""Long panels: one row per entity and date."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from . import names
from .cells import values
from .columns import Columns, is_whole
from .layouts import known_timing
from .roles import Roles, assign, described, keyed_chunks
from .source import Source
from .tabular.numbers import NumberStyle, is_number
from .tabular.rows import DatedRows


def recognises(columns: Columns) -> bool:
    """Whether the settings speak of a long file, or a column is named and filled like an identifier."""
    if columns.settings.names_long_columns:
        return True
    return any(_is_identifier(columns, column) for column in entity_columns(columns))


def entity_columns(columns: Columns) -> list[int]:
    usual = frozenset().union(*names.ENTITY)
    return [column for column, key in enumerate(columns.keys) if key in usual and column != columns.date]


def _is_identifier(columns: Columns, column: int) -> bool:
    """ID, RIC and FUND could be tickers at the head of prices, so a short name needs more than whole numbers."""
    dates, cells = columns.dated_sample(columns.date), columns.dated_sample(column)
    present = [cell for cell in cells if not columns.is_gap(cell)]
    if len(columns.keys[column]) > 5 or not cells or sum(not is_number(cell) for cell in present) > len(present) / 2:
        return True
    has_value = bool(columns.candidates(names.VALUE[columns.settings.value_kind]))
    if not all(is_whole(cell) or not is_number(cell) for cell in present):
        return (
            has_value
            and len(set(dates)) <= len(dates) / 2
            and len(set(zip(dates, cells, strict=True))) > len(set(dates))
        )
    is_one_entity = has_value and len(set(cells)) == 1 and columns.holds_identifiers(column)
    return len(set(zip(dates, cells, strict=True))) > len(set(dates)) or column < columns.date or is_one_entity


def read(columns: Columns) -> Source:
    """Give each column its part."""
    kind = columns.settings.value_kind
    rows = DatedRows(columns.table, columns.date, columns.settings)
    roles = assign(columns, rows, {"value": names.VALUE[kind], "weight": names.WEIGHT})
    layout = roles.layout("long", columns)
    is_forward = kind in ("returns", "percent") and names.is_later_return(layout.value or "")
    layout = replace(layout, timing="forward_return" if is_forward else known_timing(columns))
    return Source(columns.table, layout, partial(_batches, rows, roles, rows.number_style(roles.numeric)))


def _batches(rows: DatedRows, roles: Roles, style: NumberStyle, set_aside: Counter[str]) -> Iterator[pl.DataFrame]:
    assert roles.value is not None
    for keys, chunk in keyed_chunks(rows, roles, style, set_aside):
        numbers, n_missing = values(rows, chunk, [roles.value], style, set_aside)
        set_aside["missing value"] += n_missing
        yield pl.DataFrame({**keys, "value": numbers, **described(rows, roles, chunk, style)})
