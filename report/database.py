"""Querying the warehouse, in SQL that a reader can copy and run as it stands."""

from dataclasses import dataclass
from datetime import date
from string import Template
from textwrap import dedent

import polars as pl

from ..warehouse.connection import Connection, literal

# A longer number would be read as a decimal, which need not round to the same double.
_SHORT_NUMBER = 10


class Sql(str):
    """Text that `sql` puts into a query as it is. Any other text is quoted as a literal."""


@dataclass(frozen=True)
class Answer:
    """A query and its rows. An answer with no rows is false."""

    sql: str
    rows: pl.DataFrame

    def __bool__(self) -> bool:
        return not self.rows.is_empty()


@dataclass(frozen=True)
class Database:
    connection: Connection

    def ask(self, template: str, **values: object) -> Answer:
        query = sql(template, **values)
        return Answer(query, self.connection.sql(query).pl())


def sql(template: str, **values: object) -> Sql:
    """Each `$name` becomes its value as a literal, and a list becomes literals with commas between them."""
    return Sql(Template(dedent(template).strip()).substitute({name: _spell(value) for name, value in values.items()}))


def _spell(value: object) -> str:
    match value:
        case Sql() | int():
            return str(value)
        case str():
            return literal(value)
        case date():
            return f"DATE '{value}'"
        case float():
            return repr(value) if len(repr(value)) <= _SHORT_NUMBER else f"{value:.17e}"
        case list() | tuple():
            return ", ".join(map(_spell, value))
    raise TypeError(f"{value!r} has no SQL literal.")
