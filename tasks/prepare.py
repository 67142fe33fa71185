"""From a dataset's parsed files to its validated and ranked rows, some periods at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from quantfactor.alignment import align
from quantfactor.columns import source_column
from quantfactor.derived import Spans, add_derived, check_derived, choose_spans
from quantfactor.periods import Calendar, build_calendar
from quantfactor.ranks import add_ranks

from ..schemas.project import DatasetSettings
from ..warehouse.panels import Period
from .chunks import runs, split
from .ingest import ParsedFile, scan
from .keys import describe_periods, period_keys


@dataclass(frozen=True)
class DatasetPlan:
    """For each period of the calendar: the dates that it is `written` with, its number of rows, and its key."""

    settings: DatasetSettings
    files: Sequence[ParsedFile]
    calendar: Calendar
    spans: Spans
    names: tuple[str, ...]
    written: Sequence[Sequence[date]]
    sizes: Sequence[int]
    keys: Sequence[str]

    def stale(self, stored: Mapping[date, Period]) -> list[range]:
        """The periods whose inputs are not those of the `stored` ones, in chunks."""
        known = {period.key for period in stored.values()}
        cells = {at: self.sizes[at] * (len(self.names) + 5) for at, key in enumerate(self.keys) if key not in known}
        return [run for part in split(cells, 1) for run in runs(part)]

    def history(self, periods: range) -> range:
        """The periods before `periods` whose returns their derived characteristics read."""
        return range(periods.start - self.spans.history(self.settings.derive), periods.start)

    def sources(self, hashes: Mapping[str, str]) -> pl.DataFrame:
        rows = [(file.label, hashes[file.label], sum(file.dates.values())) for file in self.files]
        return pl.DataFrame(rows, schema=["path", "hash", "n_rows"], orient="row")

    def set_aside(self) -> Counter[str]:
        return sum((Counter(file.set_aside) for file in self.files), Counter(self.calendar.set_aside))

    def warnings(self) -> list[str]:
        found = [warning for file in self.files for warning in file.warnings]
        for name in self.names[: len(self.names) - len(self.settings.derive)]:
            if lacking := [file.label for file in self.files if name not in file.names and file.dates]:
                found.append(
                    f'{lacking[0]} has no characteristic "{name}", which other files have. It is missing there.'
                )
        return found


@dataclass(frozen=True)
class Prepared:
    """The records of some periods, and their rows and tally of exclusions, both with dates."""

    periods: Sequence[Period]
    rows: pl.DataFrame
    tally: pl.DataFrame

    def changed(self, stored: Mapping[date, Period]) -> list[date]:
        before = {day: period.digests["rows"] for day, period in stored.items()}
        return [period.date for period in self.periods if before.get(period.date) != period.digests["rows"]]


def plan_dataset(settings: DatasetSettings, files: Sequence[ParsedFile]) -> DatasetPlan:
    calendar = build_calendar(scan(files), settings.frequency, settings.timing)
    spans = choose_spans(calendar.frequency, settings.spans)
    own = tuple(dict.fromkeys(name for file in files for name in file.names))
    check_derived(settings.derive, own)

    days = pl.DataFrame({"date": sorted({day for file in files for day in file.dates})})
    period_of = dict(days.with_columns(period=calendar.locate(pl.col("date"))).drop_nulls().iter_rows())
    written: list[list[date]] = [[] for _ in calendar.dates]
    for day, period in period_of.items():
        written[period].append(day)
    inputs: list[tuple[date, list[str]]] = [(day, []) for day in calendar.dates]
    sizes = [0] * len(inputs)
    for file in files:
        for day in file.dates.keys() & period_of.keys():
            inputs[period_of[day]][1].append(file.key)
            sizes[period_of[day]] += file.dates[day]

    reach = settings.alignment.reach(range(1))
    common = (settings.model_dump(exclude={"files", "missing"}), calendar.frequency, own)
    keys = period_keys(common, inputs, spans.history(settings.derive) - reach.start, reach.stop - 1)
    return DatasetPlan(settings, files, calendar, spans, (*own, *settings.derive), written, sizes, keys)


def validate(plan: DatasetPlan, periods: range) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows of `periods`, one per entity and dated by when they were known, and a tally of those set aside."""
    from ..schemas.frames import check_rows

    def place(one: dict[str, Any], other: dict[str, Any], column: str) -> str:
        first, second = plan.files[one["file"]], plan.files[other["file"]]
        name = source_column(column, first.value or one["entity"], first.weight)
        again = "" if first is second else f"{second.label}, "
        return (
            f"{first.label}, {first.position} {one['line']} and {again}{second.position} {other['line']}, column {name}"
        )

    reach = plan.settings.alignment.reach(periods)
    dates = [day for days in plan.written[max(reach.start, 0) : reach.stop] for day in days]
    rows, tally = align(scan(plan.files, dates).collect(), plan.calendar, periods, plan.settings.alignment, place)
    check_rows(rows, plan.calendar.dates)
    return rows, tally


def rank(plan: DatasetPlan, periods: range, rows: pl.DataFrame, tally: pl.DataFrame, earlier: pl.DataFrame) -> Prepared:
    """Derive and rank the characteristics of validated rows. `earlier` has the returns of `plan.history(periods)`."""
    rows, volatility = add_derived(rows, earlier, periods, plan.settings.derive, plan.spans)
    records = [
        Period(plan.calendar.dates[period], plan.keys[period], digests, counts, float(market))
        for period, (digests, counts), market in zip(periods, describe_periods(rows, periods), volatility, strict=True)
    ]
    dates = pl.Series("date", plan.calendar.dates)
    rows, tally = (each.with_columns(dates.gather(each["period"])) for each in (add_ranks(rows, periods), tally))
    return Prepared(records, rows, tally.drop("period"))
