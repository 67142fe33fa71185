"""Long panels: one row per entity and date."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from . import names
from .columns import Columns
from .long_rows import keyed_chunks, other_columns, value_column
from .meaning.roles import Roles, assign, with_likely_weight
from .meaning.vendors import known_timing
from .source import Source
from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows


def read(columns: Columns) -> Source:
    """Assign each column its role, and open the file."""
    rows = columns.profile.rows
    roles = assign(columns, rows, {"value": None, "weight": names.WEIGHT})
    layout = with_likely_weight(roles.layout("long", columns), columns, roles)
    is_return = (layout.values or columns.settings.value_kind) in ("returns", "percent")
    is_forward = is_return and names.is_later_return(layout.value or "")
    layout = replace(layout, timing="forward_return" if is_forward else known_timing(columns))
    return Source(columns.table, layout, partial(_batches, rows, roles, rows.number_style(roles.numeric)))


def _batches(rows: DatedRows, roles: Roles, style: NumberStyle, set_aside: Counter[str]) -> Iterator[pl.DataFrame]:
    assert roles.measure is not None
    for keys, chunk in keyed_chunks(rows, roles, style, set_aside):
        numbers = value_column(rows, roles.measure, chunk, style, set_aside)
        yield pl.DataFrame({**keys, "value": numbers, **other_columns(rows, roles, chunk, style)})
