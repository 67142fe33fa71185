"""The queries whose rows are shown to the user: those of `quantfactor sql` and of `quantfactor check`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from quantfactor.errors import InputError

from .connection import Connection, reading

_ONLY_READS = (
    "`quantfactor sql` only reads. Give it one SELECT, DESCRIBE, SHOW, SUMMARIZE or PIVOT, "
    "and use --output to save the rows."
)
# DuckDB parses any statement with a PIVOT as a MULTI statement, so its first word must show that it is a query.
_OPENING = re.compile(rb"\(|(select|from|with|values|describe|summarize|show|(un)?pivot\w*)\b", re.IGNORECASE)
# These write files from inside a SELECT, which attaching the warehouse read-only does not prevent.
_WRITES_FILES = re.compile(rb'copy\b|"?json_execute_serialized_sql\b', re.IGNORECASE)
_FAULTS = (
    duckdb.ProgrammingError,
    duckdb.DataError,
    duckdb.NotSupportedError,
    duckdb.IOException,
    duckdb.TransactionException,
)


@contextmanager
def query(warehouse: Path, sql: str) -> Iterator[duckdb.DuckDBPyRelation]:
    """The query's rows. It may read the user's other files, and writes none."""
    with reading(warehouse) as connection:
        # Functions such as enable_logging() would otherwise write to any path that they are given.
        connection.execute("SET lock_configuration = true")
        try:
            rows = connection.sql(_one_query(connection, sql))
            if rows is None:
                raise InputError(_ONLY_READS)
            yield rows
        except _FAULTS as error:
            advice = '\nList the tables with: quantfactor sql "SHOW TABLES"'
            raise InputError(f"{error}{advice if isinstance(error, duckdb.CatalogException) else ''}") from error


def _one_query(connection: Connection, sql: str) -> str:
    """Refuse all but one read-only query. Remove semicolons: DuckDB cannot nest a query with a comment after one."""
    try:
        text = bytearray(sql.encode())
    except UnicodeEncodeError as error:
        raise InputError(f"The query is not UTF-8 at character {error.start + 1}. Save or type it as UTF-8.") from error
    kinds = [statement.type.name for statement in connection.extract_statements(sql)]
    starts = [offset for offset, kind in duckdb.tokenize(sql) if kind != duckdb.token_type.comment]
    if kinds != ["SELECT"] and not (kinds == ["MULTI"] and _OPENING.match(text, starts[0])):
        raise InputError(_ONLY_READS)
    for start in starts:
        if found := _WRITES_FILES.match(text, start):
            hint = '\nIf copy is the name of a column, write it as "copy".'
            raise InputError(_ONLY_READS + hint if found[0].lower() == b"copy" else _ONLY_READS)
        if text[start : start + 1] == b";":
            text[start] = ord(" ")
    return text.decode()


def unfitted_studies(connection: Connection) -> list[tuple[str, str | None]]:
    """Each study that has no fitted window, and why its newest was skipped; None if it has no window at all."""
    return connection.execute(
        """
        SELECT study, first(message ORDER BY window_end DESC, quantile)
        FROM qf_internal.studies LEFT JOIN fits USING (study)
        GROUP BY study HAVING count(*) FILTER (status = 'ok') = 0 ORDER BY study
        """
    ).fetchall()


def rows_as_read(connection: Connection, with_values: bool) -> duckdb.DuckDBPyRelation:
    """The only dataset's values, or else its characteristics."""
    if with_values:
        return connection.sql("SELECT entity, date, value FROM observations ORDER BY date, entity")
    return connection.sql("SELECT entity, date, name, value FROM characteristics ORDER BY date, entity, name")
