"""From a dataset's parsed files to its validated and ranked rows, some periods at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from quantfactor.panel.alignment.closures import add_stand_ins
from quantfactor.panel.alignment.signals import join_signals
from quantfactor.panel.alignment.steps import align, settle, subtract_rates
from quantfactor.panel.characteristics.derived import add_derived
from quantfactor.panel.characteristics.ranks import add_ranks
from quantfactor.panel.rows.columns import within

from ...warehouse.panels import Period
from ..inputs.parsed import locator, scan
from .digests import describe_periods
from .plan import DatasetPlan


@dataclass(frozen=True)
class PreparedChunk:
    """Some periods, ready to store: a record of each, their rows, and a `tally` of the rows set aside, by reason."""

    periods: Sequence[Period]
    rows: pl.DataFrame
    tally: pl.DataFrame

    def changed(self, stored: Mapping[date, Period], digests: Sequence[str]) -> list[date]:
        """The periods that are new, or differ in one of these `digests`."""
        return [
            new.date
            for new in self.periods
            if not (old := stored.get(new.date)) or any(old.digests.get(name) != new.digests[name] for name in digests)
        ]


def validate(plan: DatasetPlan, periods: range) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows of `periods`, one per entity and dated by when they were known, and a tally of those set aside."""
    from ...schemas.frames import check_rows

    # While an entity's market is closed, its last row stands in, with its signals. So earlier periods are read too.
    calendar = plan.calendar
    needed = range(max(periods.start - calendar.n_carried, 0), periods.stop)
    reach = plan.alignment.reach(needed, calendar)
    dates = [day for days in plan.written[max(reach.start, 0) : reach.stop] for day in days]
    rows, tally = align(scan(plan.files, dates).collect(), calendar, needed, plan.alignment, locator(plan.files))
    tallies = [tally]
    for signal in plan.signals:
        signals, tally = signal.read(needed)
        rows = join_signals(rows, signals)
        tallies.append(tally)
    rows, tally = settle(rows)
    tallies.append(tally)
    rows = within(add_stand_ins(rows, calendar, periods), periods)
    if plan.rates is not None:
        rows, tally = subtract_rates(rows, plan.rates)
        tallies.append(tally)
    check_rows(rows, plan.calendar.dates)
    return rows, within(pl.concat(tallies), periods)


def rank(periods: range, rows: pl.DataFrame, tally: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rank the characteristics that were read. Unlike derived ones, they need no earlier chunk."""
    return add_ranks(rows, periods), tally


def derive(
    plan: DatasetPlan, periods: range, rows: pl.DataFrame, tally: pl.DataFrame, earlier: pl.DataFrame
) -> PreparedChunk:
    """Derive and rank the other characteristics. `earlier` has the rows of `plan.history(periods)`."""
    industries = [industry for each in plan.industries.values() for industry in each]
    rows, volatility = add_derived(rows, earlier, plan.calendar, periods, plan.settings.derive, plan.spans, industries)
    records = [
        Period(plan.calendar.dates[period], plan.keys[period], digests, counts, float(market))
        for period, (digests, counts), market in zip(periods, describe_periods(rows, periods), volatility, strict=True)
    ]
    dates = pl.Series("date", plan.calendar.dates)
    rows, tally = (each.with_columns(dates.gather(each["period"])) for each in (add_ranks(rows, periods), tally))
    return PreparedChunk(records, rows, tally.drop("period"))
