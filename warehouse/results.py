"""A study's results, and the ledger that says which inputs each piece of work came from."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.study import Result

from ..schemas.tables import RESULTS
from .connection import Connection, insert
from .layout import STORAGE

Stage = Literal["period", "window", "forecast", "evaluation"]

DATE_COLUMN: dict[Stage, str] = {
    "window": "window_end",
    "forecast": "origin",
    "period": "date",
    "evaluation": "window_end",
}
# A table belongs to the first stage whose date it is filed under. Evaluations keep their statistics apart, so that
# either kind can be replaced without the other.
_STAGE_OF = {
    name: next(stage for stage, column in DATE_COLUMN.items() if column in table.names)
    for name, table in RESULTS.items()
}
_STORAGE: dict[Stage, dict[str, str]] = {
    stage: {name: STORAGE[name] for name, owner in _STAGE_OF.items() if owner == stage} for stage in DATE_COLUMN
}
_STORAGE["evaluation"]["statistics"] = "qf_internal.evaluations"

# A factor keeps its sign if its loadings point the way that they did in the last window that had it.
_ALIGN_SIGNS = """
    INSERT INTO qf_internal.signs
    WITH own AS (
        SELECT window_end, coalesce(quantile, -1) AS level, factor, {term} AS term, value,
            dense_rank() OVER (PARTITION BY quantile, factor ORDER BY window_end) AS position
        FROM qf_internal.{table} WHERE study = $study AND factor > 0
    ), turns AS (
        SELECT own.window_end, own.level, own.factor,
            coalesce(sum(own.value * earlier.value ORDER BY own.term) < 0, false) AS turned
        FROM own LEFT JOIN own AS earlier ON own.level = earlier.level AND own.factor = earlier.factor
            AND own.term = earlier.term AND own.position = earlier.position + 1
        GROUP BY ALL
    )
    SELECT $study, window_end, nullif(level, -1), factor,
        1 - 2 * (sum(turned::INTEGER) OVER (PARTITION BY level, factor ORDER BY window_end) % 2)
    FROM turns
"""


@dataclass(frozen=True)
class Batch:
    """Some pieces of one stage: their results, and their validated rows for the public tables."""

    stage: Stage
    results: Mapping[date, Result]
    tables: Mapping[str, pl.DataFrame]


class StudyStore:
    def __init__(self, connection: Connection, study: str, dataset: str) -> None:
        self._connection, self._study, self._dataset = connection, study, dataset

    def keys(self, stage: Stage) -> dict[date, str]:
        query = "SELECT date, key FROM qf_internal.work WHERE study = ? AND stage = ?"
        return dict(self._connection.execute(query, [self._study, stage]).fetchall())

    def remove(self, stage: Stage, dates: Sequence[date]) -> None:
        """Delete these pieces of work, with all that they put in the tables."""
        if not dates:
            return
        places = [(table, DATE_COLUMN[stage], "true") for table in _STORAGE[stage].values()]
        places += [(f"qf_internal.{name}", "date", f"stage = '{stage}'") for name in ("work", "set_aside")]
        for table, column, condition in places:
            self._connection.execute(
                f"DELETE FROM {table} WHERE study = ? AND {condition} AND {column} IN (SELECT unnest(?::DATE[]))",
                [self._study, list(dates)],
            )

    def write(self, batch: Batch, keys: Mapping[date, str]) -> None:
        for name, rows in batch.tables.items():
            insert(self._connection, _STORAGE[batch.stage][name], rows)
        results = batch.results.items()
        work = pl.DataFrame(
            [(day, keys[day], each.skipped, each.message, each.n_entities, _pack(each)) for day, each in results],
            schema={
                "date": pl.Date,
                "key": pl.String,
                "skipped": pl.Boolean,
                "message": pl.String,
                "n_entities": pl.Int32,
                "arrays": pl.Binary,
            },
            orient="row",
        )
        tally = pl.DataFrame(
            [(self._dataset, day, *count) for day, each in results for count in each.set_aside.items()],
            schema=["dataset", "date", "reason", "n_rows"],
            orient="row",
        )
        owner = {"study": pl.lit(self._study), "stage": pl.lit(batch.stage)}
        insert(self._connection, "qf_internal.work", work.with_columns(**owner))
        insert(self._connection, "qf_internal.set_aside", tally.with_columns(**owner))

    def kept(self, stage: Stage, first: date, last: date) -> dict[date, Result]:
        """What the periods or windows from `first` to `last` kept for the next stage."""
        rows = self._connection.execute(
            "SELECT date, skipped, message, n_entities, arrays FROM qf_internal.work "
            "WHERE study = ? AND stage = ? AND date BETWEEN ? AND ?",
            [self._study, stage, first, last],
        ).fetchall()
        return {
            day: Result(
                arrays=dict(np.load(io.BytesIO(arrays))) if arrays else {},
                n_entities=n_entities,
                message=message,
                skipped=skipped,
            )
            for day, skipped, message, n_entities, arrays in rows
        }

    def factors(self, first: date, last: date) -> pl.DataFrame:
        """The factors of the windows that end from `first` to `last`, each with its own window's signs."""
        found = self._connection.sql(
            "SELECT window_end, quantile, date, factor, value FROM qf_internal.factors "
            "WHERE study = ? AND window_end BETWEEN ? AND ?",
            params=[self._study, first, last],
        )
        return pl.DataFrame(found.to_arrow_table())

    def portfolios(self, first: date, last: date) -> pl.DataFrame:
        found = self._connection.sql(
            "SELECT date, portfolio, value FROM portfolio_returns WHERE study = ? AND date BETWEEN ? AND ?",
            params=[self._study, first, last],
        )
        return pl.DataFrame(found.to_arrow_table())

    def exposures(self, first: date, last: date, wanted: bool) -> pl.DataFrame:
        """Those windows' intercepts, loadings and slopes, each as a feature of an entity. No rows unless `wanted`."""
        found = self._connection.sql(
            """
            SELECT * EXCLUDE (study) FROM (
                SELECT study, window_end, quantile, term AS entity, 'factor ' || factor AS feature, value
                FROM qf_internal.loadings
                UNION ALL SELECT study, window_end, quantile, entity, 'slope ' || regressor, value FROM slopes
            ) WHERE study = ? AND window_end BETWEEN ? AND ? AND ?
            """,
            params=[self._study, first, last, wanted],
        )
        return pl.DataFrame(found.to_arrow_table())

    def finish(self, key: str, aligns_by: Literal["loadings", "curves"]) -> None:
        """Align the factors' signs, and mark the study as built from `key`."""
        execute, study = self._connection.execute, {"study": self._study}
        execute("DELETE FROM qf_internal.signs WHERE study = $study", study)
        term = "term" if aligns_by == "loadings" else "(characteristic, x)"
        execute(_ALIGN_SIGNS.format(table=aligns_by, term=term), study)
        execute("UPDATE qf_internal.set_aside SET dataset = ? WHERE study = ?", [self._dataset, self._study])
        execute("DELETE FROM qf_internal.studies WHERE study = $study", study)
        execute("INSERT INTO qf_internal.studies VALUES (?, ?, ?)", [self._study, key, self._dataset])

    def outcomes(self) -> pl.DataFrame:
        found = self._connection.sql("FROM forecast_outcomes WHERE study = ?", params=[self._study])
        return pl.DataFrame(found.to_arrow_table())

    def replace_scores(self, scores: pl.DataFrame | None) -> None:
        self._connection.execute("DELETE FROM forecast_scores WHERE study = ?", [self._study])
        if scores is not None:
            insert(self._connection, "forecast_scores", scores)


def _pack(result: Result) -> bytes | None:
    if not result.arrays:
        return None
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **result.arrays)
    return buffer.getvalue()
