"""When each row of some signal files comes into use in a dataset's calendar, and the reading of those rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from quantfactor.columns import KEY, raw_column
from quantfactor.duplicates import Duplicates, one_row_per_key
from quantfactor.periods import MONTHS, Calendar, Timing

from ..schemas.dataset import SignalSettings
from .parsed import ParsedFile, locator, names_in, scan, timing_of


@dataclass(frozen=True)
class SignalPlan:
    """`starts` has the first period of use of each date as it was written. A row serves for `life` periods."""

    files: Sequence[ParsedFile]
    timing: Timing
    duplicates: Duplicates
    starts: Mapping[date, int]
    life: int

    @property
    def label(self) -> str:
        first, *others = self.files
        return f"{first.label} and {len(others)} more" if others else first.label

    def inputs(self, n_periods: int) -> Iterator[tuple[int, str]]:
        """Each period of the calendar, with a name for each batch of signal rows that it may use."""
        for file in self.files:
            for day in sorted(file.dates):
                for period in range(max(self.starts[day], 0), min(self.starts[day] + self.life, n_periods)):
                    yield period, f"{file.key}{day}"

    def dated(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        return rows.with_columns(period=pl.col("date").replace_strict(dict(self.starts), return_dtype=pl.Int32))

    def read(self, periods: range) -> tuple[pl.DataFrame, pl.DataFrame]:
        """One row per entity and start, for all that `periods` may use; and a tally of repeats that start in them."""
        dates = [day for day, start in self.starts.items() if periods.start - self.life < start < periods.stop]
        columns = [raw_column(name) for name in names_in(self.files)]
        rows = self.dated(scan(self.files, dates)).collect()
        rows, tallies = one_row_per_key(rows, columns, self.duplicates, locator(self.files))
        tally = pl.concat(tallies).with_columns(pl.col("period").clip(0), reason="signals: " + pl.col("reason"))
        return rows.select(*KEY, *columns), tally.filter(pl.col("period") >= periods.start)


def plan_signals(
    settings: SignalSettings, files: Sequence[ParsedFile], calendar: Calendar, duplicates: Duplicates
) -> SignalPlan:
    timing = settings.timing or timing_of(files)
    days = sorted({day for file in files for day in file.dates})
    known = days
    if calendar.frequency not in MONTHS and all(day.day == 1 for day in days):
        # These name their months. Taking them for days would use January's figure on the first of January.
        known = pl.Series(days).dt.month_end().to_list()
    delay = settings.available_after - (timing == "lagged_characteristics")
    starts = {day: calendar.first_after(moment) + delay for day, moment in zip(days, known, strict=True)}
    return SignalPlan(files, timing, settings.duplicates or duplicates, starts, settings.expires_after)
