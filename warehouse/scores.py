"""A study's forecast scores, and the running sums from which an update continues them."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from quantfactor.forecast.scoring.origin import Contest
from quantfactor.forecast.scoring.return_scores import MEASURES, TESTS
from quantfactor.forecast.scoring.tally import Tally

from .connection import Connection, frame, insert, transaction

_TABLES = ("period_scores", "forecast_scores", "qf_internal.tallies")
_OWN = "study = $study AND horizon = $horizon"
_AMONG = f"{_OWN} AND entity IN (SELECT unnest($entities::VARCHAR[]))"
# The ledger has a row for each horizon, whose key is 'HORIZON:KEY'.
_LEDGERS = "qf_internal.work WHERE study = $study AND stage = 'score'"
_LEDGER = f"{_LEDGERS} AND split_part(key, ':', 1) = $horizon::VARCHAR"


def clear_scores(connection: Connection, study: str, but: Sequence[int] = ()) -> None:
    """Delete a study's scores, except at the horizons `but`."""
    connection.execute(
        f"DELETE FROM {_LEDGERS} AND NOT list_contains($kept::VARCHAR[], split_part(key, ':', 1))",
        {"study": study, "kept": list(map(str, but))},
    )
    for table in _TABLES:
        query = f"DELETE FROM {table} WHERE study = ? AND NOT list_contains(?::INTEGER[], horizon)"
        connection.execute(query, [study, list(but)])


def read_outcomes(connection: Connection, study: str) -> pl.DataFrame:
    """A study's rows of `forecast_outcomes`, with each target's `delay` at the origin."""
    query = """
        SELECT outcomes.*, delay FROM (FROM forecast_outcomes WHERE study = $study) AS outcomes
        JOIN (
            SELECT origin, entity, coalesce(max(delay), 0) AS delay FROM qf_internal.forecasts
            WHERE study = $study GROUP BY origin, entity
        ) USING (origin, entity)
    """
    return frame(connection, query, {"study": study})


def store_scores(connection: Connection, rows: pl.DataFrame) -> None:
    insert(connection, "forecast_scores", rows)


class ScoreStore:
    """Reads and writes the scores of one study's forecasts of returns, at one horizon.

    `begin` deletes the ledger entry and `finish` restores it, so after an interrupted run the scores are rebuilt.
    """

    def __init__(self, connection: Connection, study: str, contest: Contest) -> None:
        self._connection, self.contest = connection, contest
        self._own = {"study": study, "horizon": contest.horizon}

    def reached(self) -> tuple[date, str] | None:
        """The last origin scored, and the key of all the inputs up to it."""
        return next(self._ask(f"SELECT date, split_part(key, ':', 2) FROM {_LEDGER}").iter_rows(), None)

    def clear(self) -> None:
        self.begin()
        for table in _TABLES:
            self._execute(f"DELETE FROM {table} WHERE {_OWN}")

    def begin(self) -> None:
        self._execute(f"DELETE FROM {_LEDGER}")

    def finish(self, origin: date, key: str, pooled: pl.DataFrame) -> None:
        with transaction(self._connection):
            self._execute(f"DELETE FROM forecast_scores WHERE {_OWN} AND entity IS NULL")
            self.add("forecast_scores", pooled)
            self._execute(
                "INSERT INTO qf_internal.work "
                "VALUES ($study, 'score', $origin, concat($horizon, ':', $key), false, NULL, 0, NULL)",
                origin=origin,
                key=key,
            )

    def add(self, table: str, rows: pl.DataFrame) -> None:
        insert(self._connection, table, rows)

    def forecasts(self, origins: Sequence[date]) -> pl.DataFrame:
        """What all the methods forecast, from the first of `origins` to the last, with columns by method."""
        values = ", ".join(f"{method}_{measure}" for method in self.contest.methods for measure in MEASURES)
        by_all = " AND ".join(f"{method}_quantile IS NOT NULL" for method in self.contest.methods)
        return self._ask(
            f"SELECT origin, date, entity, quantile, {values} FROM qf_internal.forecasts "
            f"WHERE {_OWN} AND origin BETWEEN $first AND $last AND {by_all}",
            first=origins[0],
            last=origins[-1],
        )

    def periods(self) -> pl.DataFrame:
        return self._ask(f"FROM period_scores WHERE {_OWN}")

    def p_values(self) -> pl.DataFrame:
        """The rows of `forecast_scores` with the p-values of each entity's tests of hits."""
        return self._ask(
            "SELECT method, measure, quantile, horizon, metric, value FROM forecast_scores "
            f"WHERE {_OWN} AND metric IN (SELECT unnest($metrics::VARCHAR[]))",
            metrics=[f"{name}_p_value" for name in TESTS],
        )

    def withdraw(self, entities: pl.Series) -> Tally:
        """Return the stored sums of `entities`, and delete those sums and the entities' scores."""
        held = self._ask(f"SELECT entity FROM qf_internal.tallies WHERE {_OWN}")["entity"]
        if not (among := held.filter(held.is_in(entities.implode())).to_list()):
            return Tally.empty(entities.clear(), self.contest)
        rows = self._ask(f"SELECT entity, sums FROM qf_internal.tallies WHERE {_AMONG}", entities=among)
        for table in ("qf_internal.tallies", "forecast_scores"):
            self._execute(f"DELETE FROM {table} WHERE {_AMONG}", entities=among)
        sums = np.frombuffer(b"".join(rows["sums"]), dtype="<f8").reshape(len(rows), -1)
        return Tally(rows["entity"], self.contest, np.ascontiguousarray(sums.T))

    def deposit(self, tally: Tally) -> None:
        """Store the entities' running sums."""
        sums = pl.Series([column.tobytes() for column in tally.sums.T.astype("<f8", order="C")], dtype=pl.Binary)
        labels = {name: pl.lit(value) for name, value in self._own.items()}
        self.add("qf_internal.tallies", pl.DataFrame({"entity": tally.entities, "sums": sums}).with_columns(**labels))

    def _execute(self, statement: str, **parameters: object) -> None:
        self._connection.execute(statement, self._own | parameters)

    def _ask(self, query: str, **parameters: object) -> pl.DataFrame:
        return frame(self._connection, query, self._own | parameters)
