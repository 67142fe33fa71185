"""What a warehouse holds, for the closing summary and for `status`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from .connection import Connection


@dataclass(frozen=True)
class DatasetOverview:
    """A stored dataset. `names` are its characteristics, `hashes` are by file, and `set_aside` counts by reason."""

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
    """One stage of a study: its number of pieces of work, how many were skipped, and the last one fitted.

    `reason` is why the first skipped piece was skipped, and `remark` is the newest piece's message if that was fitted.
    """

    total: int = 0
    skipped: int = 0
    last: date | None = None
    reason: str | None = None
    remark: str | None = None


@dataclass(frozen=True)
class StudyOverview:
    """A study's stages. `cure` is the message of the newest fit that did not converge."""

    stages: Mapping[str, StageOverview]
    n_unconverged: int
    cure: str | None


def dataset_overview(connection: Connection, dataset: str) -> DatasetOverview | None:
    def ask(query: str) -> list[tuple[Any, ...]]:
        return connection.execute(query, [dataset]).fetchall()

    found = ask("SELECT key, frequency, names, notes FROM qf_internal.datasets WHERE dataset = ?")
    if not found:
        return None
    [(key, frequency, names, notes)] = found
    [(n_rows, n_entities)] = ask("SELECT count(*), count(DISTINCT entity) FROM observations WHERE dataset = ?")
    [(n_periods, first, last)] = ask("SELECT count(*), min(date), max(date) FROM qf_internal.periods WHERE dataset = ?")
    set_aside = ask("SELECT reason, n_rows FROM exclusions WHERE dataset = ? AND study IS NULL ORDER BY reason")
    return DatasetOverview(
        key=key,
        frequency=frequency,
        names=tuple(json.loads(names)),
        notes=tuple(json.loads(notes)),
        n_rows=n_rows,
        n_entities=n_entities,
        n_periods=n_periods,
        first=first,
        last=last,
        hashes=file_hashes(connection, dataset),
        set_aside=dict(set_aside),
    )


def study_keys(connection: Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT study, key FROM qf_internal.studies ORDER BY study").fetchall())


def study_overview(connection: Connection, study: str) -> StudyOverview | None:
    if study not in study_keys(connection):
        return None
    rows = connection.execute(
        """
        SELECT stage, count(*), count(*) FILTER (skipped), max(date) FILTER (NOT skipped),
            arg_min(message, date) FILTER (skipped), arg_max_null(if(skipped, NULL, message), date)
        FROM qf_internal.work WHERE study = ? AND stage <> 'score' GROUP BY stage
        """,
        [study],
    ).fetchall()
    empty = dict.fromkeys(("period", "window", "forecast", "rotation", "evaluation"), StageOverview())
    [unconverged] = connection.execute(
        "SELECT count(*), first(message ORDER BY window_end DESC, quantile) FROM fits "
        "WHERE study = ? AND NOT converged",
        [study],
    ).fetchall()
    return StudyOverview(empty | {stage: StageOverview(*rest) for stage, *rest in rows}, *unconverged)


def row_counts(connection: Connection, dataset: str) -> dict[date, dict[str, int]]:
    """For each period, its number of rows and the number of values in each column."""
    query = "SELECT date, counts FROM qf_internal.periods WHERE dataset = ? ORDER BY date"
    return {day: json.loads(counts) for day, counts in connection.execute(query, [dataset]).fetchall()}


def file_hashes(connection: Connection, dataset: str) -> dict[str, str]:
    return dict(connection.execute("SELECT path, hash FROM sources WHERE dataset = ?", [dataset]).fetchall())


def dataset_names(connection: Connection) -> list[str]:
    return [name for (name,) in connection.execute("SELECT dataset FROM qf_internal.datasets ORDER BY 1").fetchall()]
