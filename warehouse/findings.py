"""The queries behind the data checks, and the storage of their findings."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from .connection import Connection, format_version, frame, insert

if TYPE_CHECKING:
    import polars as pl

_TABLES = ("data_checks", "data_warnings", "qf_internal.findings")
_FIRST_FORMAT = 4
_ROWS_AT_ONCE = 1_200_000


def histories(connection: Connection, dataset: str, columns: Sequence[str]) -> Iterator["pl.DataFrame"]:
    """The entity, date and `columns` of every row, in batches that each hold whole entities."""
    [(number,)] = connection.execute("SELECT number FROM qf_internal.datasets WHERE dataset = ?", [dataset]).fetchall()
    table = f"qf_internal.rows_{number}"
    [(n_rows,)] = connection.execute(f"SELECT count(*) FROM {table}").fetchall()
    n_batches = math.ceil(n_rows / _ROWS_AT_ONCE)
    query = f"SELECT entity, date, {', '.join(columns)} FROM {table} WHERE hash(entity) % {n_batches}"
    for batch in range(n_batches):
        # With these two numbers as parameters, the query takes ten times as long.
        if len(rows := frame(connection, f"{query} = {batch}", [])):
            yield rows


def forget(connection: Connection, dataset: str, check: str | None = None) -> None:
    """Delete a dataset's findings: those of one `check`, or all."""
    for table in _TABLES:
        connection.execute(
            f'DELETE FROM {table} WHERE dataset = ? AND "check" = coalesce(?, "check")', [dataset, check]
        )


def record(connection: Connection, dataset: str, rows: "pl.DataFrame", keys: "pl.Series", line: str) -> None:
    """Store one check's findings: its `rows` of `data_checks`, the `keys` of all findings, and its warning `line`.

    `keys` starts with those of `rows`, in the same order.
    """
    import polars as pl

    check = rows["check"][0]
    insert(connection, "data_checks", rows)
    connection.execute("INSERT INTO data_warnings VALUES (?, ?, ?, ?)", [dataset, check, len(keys), line])
    messages = rows["message"].extend_constant(None, len(keys) - len(rows))
    known = pl.DataFrame({"key": keys, "message": messages}).with_row_index("position")
    insert(connection, "qf_internal.findings", known.with_columns(dataset=pl.lit(dataset), check=pl.lit(check)))


def warnings_of(connection: Connection, dataset: str) -> list[tuple[str, int, str]]:
    """Each check that found something, with its count and its warning. Formats before 4 have none stored here."""
    if format_version(connection) < _FIRST_FORMAT:
        return []
    query = 'SELECT "check", n_findings, message FROM data_warnings WHERE dataset = ? ORDER BY ALL'
    return connection.execute(query, [dataset]).fetchall()


def findings_of(connection: Connection | None, dataset: str) -> "pl.DataFrame":
    """The check, key and message of every finding, each check's worst first. Only the worst have a message."""
    import polars as pl

    if connection is None or format_version(connection) < _FIRST_FORMAT:
        return pl.DataFrame(schema=dict.fromkeys(("check", "key", "message"), pl.String))
    query = 'SELECT "check", key, message FROM qf_internal.findings WHERE dataset = ? ORDER BY "check", position, key'
    return frame(connection, query, [dataset])


def names_found(connection: Connection, dataset: str, check: str) -> set[str]:
    query = 'SELECT entity FROM data_checks WHERE dataset = ? AND "check" = ?'
    return {name for (name,) in connection.execute(query, [dataset, check]).fetchall()}


def study_periods(connection: Connection, dataset: str) -> list[tuple[str, int, int, str | None, int]]:
    """For each study: its name, its numbers of periods and of skipped ones, a typical reason, and the rows fitted."""
    return connection.execute(
        """
        SELECT study, count(*), count(*) FILTER (skipped),
            (list(message ORDER BY date) FILTER (skipped))[count(*) FILTER (skipped) // 2 + 1],
            coalesce(sum(n_entities) FILTER (NOT skipped), 0)
        FROM qf_internal.work JOIN qf_internal.studies USING (study)
        WHERE dataset = ? AND stage = 'period' GROUP BY study ORDER BY study
        """,
        [dataset],
    ).fetchall()


def rows_left_out(connection: Connection, study: str, on_purpose: Collection[str]) -> dict[str, int]:
    """By reason, the rows that a study left out of the periods that it fitted."""
    query = """
        SELECT reason, sum(n_rows) FROM qf_internal.set_aside JOIN qf_internal.work USING (study, stage, date)
        WHERE study = ? AND stage = 'period' AND NOT skipped AND NOT list_contains(?::VARCHAR[], reason)
        GROUP BY reason
    """
    return dict(connection.execute(query, [study, list(on_purpose)]).fetchall())


def series_left_out(connection: Connection, study: str) -> tuple[int, dict[str, int]]:
    """The number of rows in a study's newest window, and by reason the rows of the series that it left out."""
    newest = "SELECT window_start, window_end FROM fits WHERE study = $1 ORDER BY window_end DESC LIMIT 1"
    [(n_rows,)] = connection.execute(
        f"SELECT coalesce(sum(n_entities), 0) FROM qf_internal.work, ({newest}) "
        "WHERE study = $1 AND stage = 'period' AND date BETWEEN window_start AND window_end",
        [study],
    ).fetchall()
    lost = connection.execute(
        f"SELECT reason, n_rows FROM qf_internal.set_aside, ({newest}) "
        "WHERE study = $1 AND stage = 'window' AND date = window_end AND starts_with(reason, 'left out')",
        [study],
    ).fetchall()
    return n_rows, dict(lost)
