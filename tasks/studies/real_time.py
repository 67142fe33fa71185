"""Real-time studies: each window is read from the earliest vintage that covers its end, and from that file alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.alignment.steps import Alignment, align, settle
from quantfactor.panel.calendar.periods import Calendar, period_end
from quantfactor.panel.rows.sections import CrossSection, cross_sections

from ...schemas.dataset import DatasetSettings
from ..datasets.plan import alignment_of
from ..inputs.parsed import ParsedFile, locator, scan
from ..inputs.vintages import newest_first
from ..planning.keys import key_of


@dataclass(frozen=True)
class Vintage:
    """One file with its own transformation codes, and the first and last periods that it holds."""

    file: ParsedFile
    alignment: Alignment
    first: date
    last: date
    rows: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)

    @property
    def key(self) -> str:
        return key_of(self.file.key, self.alignment)

    def read(self, calendar: Calendar, periods: range) -> "Vintage":
        """A copy that holds the rows needed for `periods`, since a worker may be unable to open the file."""
        return replace(self, rows=scan([self.file]).filter(self._is_needed(calendar, periods)).collect())

    def sections(self, calendar: Calendar, periods: range) -> list[CrossSection]:
        rows = self.rows.filter(self._is_needed(calendar, periods))
        aligned, _ = align(rows, calendar, periods, self.alignment, locator([self.file]))
        return cross_sections(settle(aligned)[0], periods, calendar.dates[periods.start : periods.stop], (), "drop")

    def _is_needed(self, calendar: Calendar, periods: range) -> pl.Expr:
        reach = self.alignment.reach(periods, calendar)
        days = pl.Series(list(self.file.dates), dtype=pl.Date)
        return pl.col("date").is_in(
            days.filter(calendar.locate(days).is_between(reach.start, reach.stop - 1)).implode()
        )


def read_vintages(settings: DatasetSettings, files: Sequence[ParsedFile], calendar: Calendar) -> list[Vintage]:
    """The vintages, oldest first."""
    if settings.resample:
        raise InputError('vintages = "real_time" reads each file at its own frequency. Remove resample, or vintages.')
    for file in files:
        if file.layout.format != "fred":
            raise InputError(
                f'vintages = "real_time" needs FRED files, and {file.label} is read as "{file.layout.format}". '
                "Remove vintages, or give that file its own dataset."
            )
    ordered = newest_first(files)[::-1]
    for older, newer in pairwise(ordered):
        if older.layout.codes.keys().isdisjoint(newer.layout.codes):
            raise InputError(
                f'vintages = "real_time" reads one file at a time, and {older.label} and {newer.label} share no '
                "series, so they are not vintages of one panel. Give each panel its own dataset."
            )
    vintages = []
    for file in ordered:
        span = pl.DataFrame({"date": [min(file.dates), max(file.dates)]})
        first, last = span.select(period_end(pl.col("date"), calendar.frequency)).to_series()
        vintages.append(Vintage(file, alignment_of(settings, [file]), first, last))
    return vintages


def earliest(vintages: Sequence[Vintage], day: date) -> Vintage:
    """The first vintage that covers `day`. The calendar is made from these files, so one of them reaches it."""
    reaching = [vintage for vintage in vintages if vintage.last >= day]
    return next((vintage for vintage in reaching if vintage.first <= day), reaching[0])
