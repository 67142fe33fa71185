"""Other studies' results, put beside a dataset's own characteristics."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from quantfactor.panel.rows.columns import KEY, raw_column

from ...warehouse.outputs import OutputStore
from ...warehouse.panels import Period


class Signal:
    """Another study's output, as a characteristic on this study's calendar.

    A forecast applies at its origin only. A loading or slope applies from its window's end until the next window ends.
    """

    def __init__(self, store: OutputStore, dates: Sequence[date]) -> None:
        self._store, self._held = store, store.describe()
        self.name, days = str(store.output), list(self._held)
        if store.output.table == "forecasts":
            self._sources = {at: day for at, day in enumerate(dates) if day in self._held}
        else:
            self._sources = {at: days[n - 1] for at, day in enumerate(dates) if (n := bisect_right(days, day))}

    def describe(self, periods: Sequence[Period]) -> list[Period]:
        """The periods, with this output's hash and count added to each."""
        column, described = raw_column(self.name), []
        for at, period in enumerate(periods):
            digest, count = self._held[self._sources[at]] if at in self._sources else ("", 0)
            described.append(
                replace(period, digests={**period.digests, column: digest}, counts={**period.counts, column: count})
            )
        return described

    def join(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add the output to `rows`. It gets no rank column, since sorts read characteristics in their own units."""
        used = [(at, self._sources[at]) for at in rows["period"].unique() if at in self._sources]
        days = pl.DataFrame(used, schema={"period": rows.schema["period"], "day": pl.Date}, orient="row")
        values = days.join(self._store.read(days["day"].to_list()), on="day").select(
            *KEY, pl.col("value").alias(raw_column(self.name))
        )
        return rows.join(values, on=KEY, how="left")
