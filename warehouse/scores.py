"""A study's forecast scores, and the running sums from which an update continues them."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.forecast.scoring.tally import METHODS, Tally

from .connection import Connection, frame, insert, transaction

_LEDGER = "qf_internal.work WHERE study = $study AND stage = 'score'"
_AMONG = "study = $study AND entity IN (SELECT unnest($entities::VARCHAR[]))"


class ScoreStore:
    """Reads and writes one study's scores.

    `begin` deletes the ledger entry and `finish` restores it, so after an interrupted run the scores are rebuilt.
    """

    def __init__(self, connection: Connection, study: str) -> None:
        self._connection, self._study = connection, study

    def reached(self) -> tuple[date, str] | None:
        """The last origin scored, and the key of all the inputs up to it."""
        return next(self._ask(f"SELECT date, key FROM {_LEDGER}").iter_rows(), None)

    def clear(self) -> None:
        self.begin()
        for table in ("period_scores", "forecast_scores", "qf_internal.tallies"):
            self._execute(f"DELETE FROM {table} WHERE study = $study")

    def begin(self) -> None:
        self._execute(f"DELETE FROM {_LEDGER}")

    def finish(self, origin: date, key: str, pooled: pl.DataFrame) -> None:
        with transaction(self._connection):
            self._execute("DELETE FROM forecast_scores WHERE study = $study AND entity IS NULL")
            self.add("forecast_scores", pooled)
            self._execute(
                "INSERT INTO qf_internal.work VALUES ($study, 'score', $origin, $key, false, NULL, 0, NULL)",
                origin=origin,
                key=key,
            )

    def add(self, table: str, rows: pl.DataFrame) -> None:
        insert(self._connection, table, rows)

    def outcomes(self) -> pl.DataFrame:
        return self._ask("FROM forecast_outcomes WHERE study = $study")

    def forecasts(self, origins: Sequence[date]) -> pl.DataFrame:
        """The forecasts that have benchmarks, from the first of `origins` to the last, with columns by method."""
        values = ", ".join(f"{method}_quantile, {method}_shortfall, {method}_mean" for method in METHODS)
        return self._ask(
            f"SELECT origin, date, entity, quantile, {values} FROM qf_internal.forecasts "
            "WHERE study = $study AND origin BETWEEN $first AND $last AND historical_quantile IS NOT NULL",
            first=origins[0],
            last=origins[-1],
        )

    def periods(self) -> pl.DataFrame:
        return self._ask("FROM period_scores WHERE study = $study")

    def rejections(self, tests: Sequence[str]) -> pl.DataFrame:
        """The share of entities for which each test rejects at 5%, as pooled rows of `forecast_scores`."""
        return self._ask(
            """
            SELECT method, measure, quantile, horizon, replace(metric, '_p_value', '_rejected') AS metric,
                count(*) FILTER (value < 0.05) / count(*) AS value
            FROM forecast_scores WHERE study = $study AND metric IN (SELECT unnest($metrics::VARCHAR[]))
            GROUP BY method, measure, quantile, horizon, forecast_scores.metric
            """,
            metrics=[f"{name}_p_value" for name in tests],
        )

    def withdraw(self, entities: pl.Series, levels: Floats) -> Tally:
        """Return the stored sums of `entities`, and delete those sums and the entities' scores."""
        held = self._ask("SELECT entity FROM qf_internal.tallies WHERE study = $study")["entity"]
        if not (among := held.filter(held.is_in(entities.implode())).to_list()):
            return Tally.empty(entities.clear(), levels)
        rows = self._ask(f"SELECT entity, sums FROM qf_internal.tallies WHERE {_AMONG}", entities=among)
        for table in ("qf_internal.tallies", "forecast_scores"):
            self._execute(f"DELETE FROM {table} WHERE {_AMONG}", entities=among)
        sums = np.frombuffer(b"".join(rows["sums"]), dtype="<f8").reshape(len(rows), -1)
        return Tally(rows["entity"], levels, np.ascontiguousarray(sums.T))

    def deposit(self, tally: Tally) -> None:
        """Store the entities' running sums."""
        sums = pl.Series([column.tobytes() for column in tally.sums.T.astype("<f8", order="C")], dtype=pl.Binary)
        rows = pl.DataFrame({"entity": tally.entities, "sums": sums}).with_columns(study=pl.lit(self._study))
        self.add("qf_internal.tallies", rows)

    def _execute(self, statement: str, **parameters: object) -> None:
        self._connection.execute(statement, {"study": self._study, **parameters})

    def _ask(self, query: str, **parameters: object) -> pl.DataFrame:
        return frame(self._connection, query, {"study": self._study, **parameters})
