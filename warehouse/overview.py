"""What a warehouse holds, for the closing summary and for `status`; and the record of each run."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from quantfactor import __version__

from .connection import Connection


@dataclass(frozen=True)
class DatasetOverview:
    key: str
    frequency: str
    names: tuple[str, ...]
    notes: tuple[str, ...]
    n_rows: int
    n_entities: int
    n_periods: int
    first: date
    last: date
    hashes: Mapping[str, str]
    set_aside: Mapping[str, int]


@dataclass(frozen=True)
class StageOverview:
    """`reason` is why the first skipped piece was skipped, and `remark` is what the newest piece left out."""

    total: int = 0
    skipped: int = 0
    last: date | None = None
    reason: str | None = None
    remark: str | None = None


@dataclass(frozen=True)
class StudyOverview:
    key: str
    stages: Mapping[str, StageOverview]
    n_unconverged: int


def dataset_overview(connection: Connection, dataset: str) -> DatasetOverview | None:
    def ask(query: str) -> list[tuple]:  # type: ignore[type-arg]
        return connection.execute(query, [dataset]).fetchall()

    found = ask("SELECT number, key, frequency, names, notes FROM qf_internal.datasets WHERE dataset = ?")
    if not found:
        return None
    [(number, key, frequency, names, notes)] = found
    [sizes] = connection.execute(f"SELECT count(*), count(DISTINCT entity) FROM qf_internal.rows_{number}").fetchall()
    [span] = ask("SELECT count(*), min(date), max(date) FROM qf_internal.periods WHERE dataset = ?")
    return DatasetOverview(
        key=key,
        frequency=frequency,
        names=tuple(json.loads(names)),
        notes=tuple(json.loads(notes)),
        n_rows=sizes[0],
        n_entities=sizes[1],
        n_periods=span[0],
        first=span[1],
        last=span[2],
        hashes=dict(ask("SELECT path, hash FROM sources WHERE dataset = ?")),
        set_aside=dict(
            ask("SELECT reason, n_rows FROM exclusions WHERE dataset = ? AND study IS NULL ORDER BY reason")
        ),
    )


def study_keys(connection: Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT study, key FROM qf_internal.studies ORDER BY study").fetchall())


def study_overview(connection: Connection, study: str) -> StudyOverview | None:
    key = study_keys(connection).get(study)
    if key is None:
        return None
    rows = connection.execute(
        """
        SELECT stage, count(*), count(*) FILTER (skipped), max(date) FILTER (NOT skipped),
            arg_min(message, date) FILTER (skipped), arg_max_null(if(skipped, NULL, message), date)
        FROM qf_internal.work WHERE study = ? GROUP BY stage
        """,
        [study],
    ).fetchall()
    empty = dict.fromkeys(("period", "window", "forecast", "evaluation"), StageOverview())
    [(n_unconverged,)] = connection.execute(
        "SELECT count(*) FROM fits WHERE study = ? AND NOT converged", [study]
    ).fetchall()
    return StudyOverview(key, empty | {stage: StageOverview(*rest) for stage, *rest in rows}, n_unconverged)


def last_run(connection: Connection) -> tuple[int, datetime]:
    """The number of the newest run, and when it was published."""
    [(run_id, finished_at)] = connection.execute("SELECT max(run_id), max(finished_at) FROM runs").fetchall()
    return run_id, finished_at


def record_run(
    connection: Connection,
    started_at: datetime,
    settings: str,
    fitted: Mapping[str, int],
    studies: Sequence[str],
    flow_run_id: str | None,
) -> int:
    """Add the run to `runs`, and the newest forecasts of its `studies` to `forecast_log`."""
    run_id: int = connection.execute("SELECT coalesce(max(run_id), 0) + 1 FROM runs").fetchall()[0][0]
    connection.execute(
        "INSERT INTO forecast_log SELECT ?, * FROM latest_forecasts WHERE list_contains(?::VARCHAR[], study)",
        [run_id, list(studies)],
    )
    counts = [fitted.get(stage, 0) for stage in ("period", "window", "forecast")]
    connection.execute(
        "INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [run_id, started_at, now(), __version__, settings, *counts, flow_run_id],
    )
    return run_id


def now() -> datetime:
    """UTC without its zone, which every DuckDB client can read."""
    return datetime.now(UTC).replace(tzinfo=None)
