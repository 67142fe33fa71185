"""Queries whose rows go to the user: their own, and that of `check`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from quantfactor.errors import InputError

from .connection import Connection, reading

# PIVOT is parsed as several statements in one.
_QUERIES = {"SELECT", "MULTI"}
_COPY = re.compile(rb"copy\b", re.IGNORECASE)
_FAULTS = (duckdb.ProgrammingError, duckdb.DataError, duckdb.NotSupportedError, duckdb.IOException)


@contextmanager
def query(warehouse: Path, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """The query's rows. It may read the user's other files, and writes none."""
    with reading(warehouse) as connection:
        try:
            kinds = [statement.type.name for statement in connection.extract_statements(sql)]
            rows = connection.sql(sql) if len(kinds) == 1 and kinds[0] in _QUERIES and not _copies(sql) else None
            if rows is None:
                raise InputError(
                    "`quantfactor sql` only reads. Give it one SELECT, DESCRIBE, SHOW, SUMMARIZE or PIVOT, "
                    "and use --output to save the rows."
                )
            yield rows
        except _FAULTS as error:
            advice = '\nList the tables with: quantfactor sql "SHOW TABLES"'
            raise InputError(f"{error}{advice if isinstance(error, duckdb.CatalogException) else ''}") from error


def _copies(sql: str) -> bool:
    """COPY may stand inside a SELECT, and could overwrite even a file that is attached read-only."""
    return any(_COPY.match(sql.encode(), offset) for offset, _ in duckdb.tokenize(sql))


def rows_as_read(connection: Connection, with_values: bool) -> duckdb.DuckDBPyRelation:
    """The only dataset's values, or else its characteristics."""
    if with_values:
        return connection.sql("SELECT entity, date, value FROM observations ORDER BY date, entity")
    return connection.sql("SELECT entity, date, name, value FROM characteristics ORDER BY date, entity, name")
