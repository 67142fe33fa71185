"""One file per ticker: dates and one security's prices or returns, with the entity in the file's name."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from .columns import Columns
from .long_rows import other_columns, value_column
from .meaning.entities import Entity
from .meaning.roles import Roles
from .meaning.shapes import fields
from .meaning.values import choose_value, named_value
from .source import Source
from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows
from .tabular.table import quoted

_EXTENSIONS = re.compile(
    r"(?:\.(?:csv|tsv|tab|txt|dat|gz|bz2|xz|zip|parquet|pq|xls[xm]?|dta|sas7bdat|xpt|rds|rda|rdata))+$", re.IGNORECASE
)


def read(columns: Columns) -> Source:
    """Take one column as the values of the entity that the file is named for."""
    table, settings = columns.table, columns.settings
    if settings.entity:
        cure = f'Remove entity from {table.origin.section}, or set format = "long"'
        raise table.origin.error("entity has no meaning for a file that is named for its ticker", cure)
    entity = _entity(columns)
    given = {role: columns.named(name, role) for role in ("value", "weight") if (name := getattr(settings, role))}
    characteristics = {name: columns.named(name, "characteristics") for name in settings.characteristics or ()}
    if columns.date in (*given.values(), *characteristics.values()):
        cure = f"Correct value, weight or characteristics in {table.origin.section}"
        raise columns.error(f"{quoted(table.names[columns.date])} is the date, and can be nothing else", cure)
    value = named_value(columns, given["value"], ()) if settings.value else choose_value(columns, fields(columns), ())
    roles = Roles(Entity(()), value, given.get("weight"), characteristics, {})
    others = set(range(len(table.names))) - {columns.date, *roles.numeric}
    roles = replace(roles, unused=dict.fromkeys(others, "it is not listed under characteristics"))
    layout = replace(roles.layout("ticker", columns), facts=(f"the entity is {quoted(entity)}, from the file's name",))
    rows = columns.profile.rows
    return Source(table, layout, partial(_batches, rows, entity, roles, rows.number_style(roles.numeric)))


def _entity(columns: Columns) -> str:
    """The file's name without its extensions. Only known ones are removed, so that BRK.B and 7203.T survive."""
    origin = columns.table.origin
    entity = _EXTENSIONS.sub("", re.split(r"[/\\]", origin.label)[-1]).strip()
    if not entity:
        raise origin.error("the file's name does not give an entity", "Name it for its ticker, such as IBM.csv")
    return entity


def _batches(
    rows: DatedRows, entity: str, roles: Roles, style: NumberStyle, set_aside: Counter[str]
) -> Iterator[pl.DataFrame]:
    assert roles.measure is not None
    for dates, chunk in rows.chunks(rows.needing_text(roles.numeric, style), roles.numeric, set_aside):
        keys = {"entity": pl.repeat(entity, len(dates), eager=True), "date": dates, "line": chunk.lines}
        numbers = value_column(rows, roles.measure, chunk, style, set_aside)
        yield pl.DataFrame({**keys, "value": numbers, **other_columns(rows, roles, chunk, style)})
