"""The record of each run: what it read, what it computed and what it forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from quantfactor import __version__

from .connection import Connection, transaction


@dataclass(frozen=True)
class Run:
    """A finished run.

    `settings` is the project as JSON, and `fitted` counts the pieces of work by stage. `studies` maps each study that
    the run updated to the datasets that it read.
    """

    started_at: datetime
    settings: str
    fitted: Mapping[str, int]
    datasets: Sequence[str]
    studies: Mapping[str, Sequence[str]]
    flow_run_id: str | None
    as_of: date | None


def last_run(connection: Connection) -> tuple[int, datetime]:
    """The number of the newest run, and when it was published."""
    [(run_id, finished_at)] = connection.execute("SELECT max(run_id), max(finished_at) FROM runs").fetchall()
    return run_id, finished_at


def readings_under(connection: Connection, settings: str) -> dict[str, list[str]]:
    """The datasets that each study read in the newest run; empty if that had another version or other `settings`."""
    newest = "SELECT run_id, version, settings FROM runs ORDER BY run_id DESC LIMIT 1"
    found = connection.execute(newest).fetchone()
    if found is None or found[1:] != (__version__, settings):
        return {}
    query = "SELECT study, list(dataset) FROM qf_internal.readings WHERE run_id = ? GROUP BY study"
    return dict(connection.execute(query, [found[0]]).fetchall())


def record_run(connection: Connection, run: Run) -> int:
    execute = connection.execute
    studies = list(run.studies)
    run_id: int = execute("SELECT coalesce(max(run_id), 0) + 1 FROM runs").fetchall()[0][0]
    counts = [run.fitted.get(stage, 0) for stage in ("period", "window", "forecast")]
    with transaction(connection):
        execute(
            "INSERT INTO forecast_log SELECT ?, * FROM latest_forecasts WHERE list_contains(?::VARCHAR[], study)",
            [run_id, studies],
        )
        execute("UPDATE sources SET run_id = ? WHERE list_contains(?::VARCHAR[], dataset)", [run_id, run.datasets])
        execute("INSERT INTO source_log FROM sources WHERE run_id = ?", [run_id])
        execute("DELETE FROM qf_internal.readings WHERE list_contains(?::VARCHAR[], study)", [studies])
        for study, datasets in run.studies.items():
            execute("INSERT INTO qf_internal.readings SELECT ?, unnest(?::VARCHAR[]), ?", [study, datasets, run_id])
        execute(
            "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [run_id, run.started_at, now(), __version__, run.settings, *counts, run.flow_run_id, run.as_of],
        )
    return run_id


def forget_runs_after(connection: Connection, run_id: int) -> None:
    """Delete the records of runs that were killed after recording themselves but before publishing."""
    for table in ("forecast_log", "source_log", "runs"):
        connection.execute(f"DELETE FROM {table} WHERE run_id > ?", [run_id])


def now() -> datetime:
    """The time in UTC, with no zone attached, so that every DuckDB client can read it."""
    return datetime.now(UTC).replace(tzinfo=None)
