"""A study's results, and the ledger (`qf_internal.work`) that holds the key of each piece of work's inputs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.study.stages import Result

from ..schemas.results import RESULTS, VECTORS
from .connection import Connection, frame, insert, transaction
from .layout import STORAGE
from .rotations import ROTATED

Stage = Literal["period", "window", "forecast", "rotation", "evaluation"]

DATE_COLUMN: dict[Stage, str] = {
    "window": "window_end",
    "forecast": "origin",
    "period": "date",
    "rotation": "window_end",
    "evaluation": "window_end",
}
# A table belongs to the first stage whose date column it has. Rotations and evaluations have tables of their own, so
# that they can be replaced without touching the windows'.
_STAGE_OF = {
    name: next(stage for stage, column in DATE_COLUMN.items() if column in table.names)
    for name, table in RESULTS.items()
}
_STORAGE: dict[Stage, dict[str, str]] = {
    stage: {name: STORAGE[name] for name, owner in _STAGE_OF.items() if owner == stage} for stage in DATE_COLUMN
}
_STORAGE["rotation"] = {
    "rotations": _STORAGE["window"].pop("rotations"),
    "statistics": "qf_internal.rotation_statistics",
}
_STORAGE["evaluation"]["statistics"] = "qf_internal.evaluations"


@dataclass(frozen=True)
class Batch:
    """Some pieces of work of one stage: their results by date, and their validated rows by table."""

    stage: Stage
    results: Mapping[date, Result]
    tables: Mapping[str, pl.DataFrame]


class StudyStore:
    """Reads and writes one study's results and ledger entries."""

    def __init__(self, connection: Connection, study: str, dataset: str) -> None:
        self._connection, self._study, self._dataset = connection, study, dataset

    def keys(self, stage: Stage, with_skipped: bool = True) -> dict[date, str]:
        """The key of each stored piece of work, by date."""
        query = "SELECT date, key FROM qf_internal.work WHERE study = ? AND stage = ? AND (? OR NOT skipped)"
        return dict(self._connection.execute(query, [self._study, stage, with_skipped]).fetchall())

    def remove(self, stage: Stage, dates: Sequence[date]) -> None:
        """Delete these pieces of work, with all that they put in the tables."""
        if not dates:
            return
        places = [(table, DATE_COLUMN[stage], "true") for table in _STORAGE[stage].values()]
        places += [(f"qf_internal.{name}", "date", f"stage = '{stage}'") for name in ("work", "set_aside")]
        with transaction(self._connection):
            for table, column, condition in places:
                self._connection.execute(
                    f"DELETE FROM {table} WHERE study = ? AND {condition} AND {column} IN (SELECT unnest(?::DATE[]))",
                    [self._study, list(dates)],
                )

    def write(self, batch: Batch, keys: Mapping[date, str]) -> None:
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
        with transaction(self._connection):
            for name, rows in batch.tables.items():
                insert(self._connection, _STORAGE[batch.stage][name], _as_stored(name, rows))
            insert(self._connection, "qf_internal.work", work.with_columns(**owner))
            insert(self._connection, "qf_internal.set_aside", tally.with_columns(**owner))

    def kept(self, stage: Stage, first: date, last: date) -> dict[date, Result]:
        """The results, with their arrays, of the periods or windows from `first` to `last`."""
        rows = self._connection.execute(
            "SELECT date, skipped, message, n_entities, arrays FROM qf_internal.work "
            "WHERE study = ? AND stage = ? AND date BETWEEN ? AND ?",
            [self._study, stage, first, last],
        ).fetchall()
        return {
            day: Result(
                arrays=_unpack(arrays) if arrays else {}, n_entities=n_entities, message=message, skipped=skipped
            )
            for day, skipped, message, n_entities, arrays in rows
        }

    def factors(self, first: date, last: date) -> pl.DataFrame:
        """The factors of the windows that end from `first` to `last`: rotated, or else with their own signs."""
        return frame(
            self._connection,
            f"SELECT window_end, quantile, date, factor, value FROM ({_unsigned('factors')}) "
            "WHERE study = ? AND window_end BETWEEN ? AND ?",
            [self._study, first, last],
        )

    def window_sizes(self) -> dict[date, int]:
        """The periods and entities of each window, summed over its quantiles."""
        query = "SELECT window_end, sum(n_periods + n_entities) FROM fits WHERE study = ? GROUP BY window_end"
        return dict(self._connection.execute(query, [self._study]).fetchall())

    def portfolios(self, first: date, last: date) -> pl.DataFrame:
        return frame(
            self._connection,
            "SELECT date, portfolio, value FROM portfolio_returns WHERE study = ? AND date BETWEEN ? AND ?",
            [self._study, first, last],
        )

    def replace_portfolios(self, rows: pl.DataFrame) -> None:
        """Replace all the study's rows of `portfolio_returns`."""
        with transaction(self._connection):
            self._connection.execute("DELETE FROM portfolio_returns WHERE study = ?", [self._study])
            insert(self._connection, "portfolio_returns", rows)

    def exposures(self, first: date, last: date, wanted: bool) -> pl.DataFrame:
        """The intercepts, loadings and slopes of the windows that end from `first` to `last`. Empty unless `wanted`."""
        return frame(
            self._connection,
            f"""
            SELECT * EXCLUDE (study) FROM (
                SELECT study, window_end, quantile, term AS entity, 'factor ' || factor AS feature, value
                FROM ({_unsigned("loadings")})
                UNION ALL SELECT study, window_end, quantile, entity, 'slope ' || regressor, value FROM slopes
            ) WHERE study = ? AND window_end BETWEEN ? AND ? AND ?
            """,
            [self._study, first, last, wanted],
        )

    def begin(self) -> None:
        """Mark the study as out of date, until `finish` stores its new key."""
        execute = self._connection.execute
        with transaction(self._connection):
            execute("DELETE FROM qf_internal.studies WHERE study = ?", [self._study])
            execute("INSERT INTO qf_internal.studies VALUES (?, '', ?)", [self._study, self._dataset])
            execute(
                "UPDATE qf_internal.set_aside SET dataset = $1 WHERE study = $2 AND dataset <> $1",
                [self._dataset, self._study],
            )

    def finish(self, key: str) -> None:
        self._connection.execute("UPDATE qf_internal.studies SET key = ? WHERE study = ?", [key, self._study])


def _unsigned(table: str) -> str:
    return f"FROM qf_internal.{table} UNION ALL {ROTATED[table]}"


def _as_stored(table: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Give a missing list one missing element: DuckDB 1.0 cannot read a run of empty lists. Views allow for it."""
    blank = pl.lit(pl.Series([[None]], dtype=pl.List(pl.Float64))).first()
    if table == "curves":
        return rows.with_columns(pl.col("lower", "upper").fill_null(blank))
    if table in VECTORS:
        return rows.with_columns(
            pl.col("value", "covariance").fill_null(blank).list.eval(pl.element().fill_null(np.nan))
        )
    return rows


def _pack(result: Result) -> bytes | None:
    """A line of JSON with each array's name, type and shape, and then their bytes."""
    if not result.arrays:
        return None
    header = json.dumps([(name, array.dtype.str, array.shape) for name, array in result.arrays.items()])
    return b"".join([header.encode(), b"\n", *(array.tobytes() for array in result.arrays.values())])


def _unpack(packed: bytes) -> dict[str, NDArray[Any]]:
    arrays = {}
    start = packed.index(b"\n") + 1
    for name, kind, shape in json.loads(packed[:start]):
        arrays[name] = np.ndarray(shape, kind, packed, start).copy()
        start += arrays[name].nbytes
    return arrays
