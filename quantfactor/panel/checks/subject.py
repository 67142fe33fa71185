"""The dataset that the checks look at, whether it is stored or in memory, and the thresholds for its frequency."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.calendar.periods import Calendar, Frequency
from quantfactor.panel.characteristics.derived import Spans

# The columns that the checks read from every row.
HISTORY = ("value", "total", "level", "weight", "member", "closed")


@dataclass(frozen=True)
class Thresholds:
    """The thresholds of the checks at one frequency. A size is the absolute value of one period's return."""

    # A stock's median size, which stands in where an entity has too few returns of its own.
    ordinary: float
    # No market's median size is this large in decimals, and few are this small in percent.
    percent: float
    # A market in which a quarter of the entities move this much is crashing or rebounding.
    turmoil: float
    # A jump is this many times the entity's median size. Short periods have the heavier tails.
    jump: float
    # This many unchanged prices in a row are stale, and `stale_after` is the setting to advise.
    stale: int
    stale_after: int


_THRESHOLDS: dict[Frequency, Thresholds] = {
    "daily": Thresholds(ordinary=0.012, percent=0.15, turmoil=0.08, jump=10, stale=10, stale_after=5),
    "weekly": Thresholds(ordinary=0.03, percent=0.25, turmoil=0.12, jump=10, stale=8, stale_after=4),
    "monthly": Thresholds(ordinary=0.06, percent=0.4, turmoil=0.18, jump=7, stale=6, stale_after=3),
    "quarterly": Thresholds(ordinary=0.1, percent=0.6, turmoil=0.25, jump=7, stale=4, stale_after=2),
    "annual": Thresholds(ordinary=0.2, percent=1.0, turmoil=0.35, jump=7, stale=3, stale_after=2),
}


@dataclass(frozen=True)
class Subject:
    """A dataset to check. Its rows are those of `panel.rows.columns`, after the cures.

    `histories` gives the key and `HISTORY` of every row, in batches that each hold whole entities. `read` gives the
    rows of some periods, with their characteristics. For each period, `counts` says how many members have each raw
    column. `in_project` is false for a frame, whose messages advise Python arguments.
    """

    calendar: Calendar
    values: Values
    names: Sequence[str]
    counts: Sequence[Mapping[str, int]]
    histories: Callable[[], Iterable[pl.DataFrame]]
    read: Callable[[Sequence[int]], pl.DataFrame]
    derive: Sequence[str]
    spans: Spans
    in_project: bool = False
    # The vendor has allowed for splits, as CRSP and French do.
    is_adjusted: bool = False
    # Characteristics whose gaps another finding explains.
    explained: Collection[str] = ()

    @property
    def limits(self) -> Thresholds:
        return _THRESHOLDS[self.calendar.frequency]

    def dated(self, cases: pl.DataFrame) -> pl.DataFrame:
        """`cases` with the date of their period."""
        return cases.with_columns(pl.Series("date", self.calendar.dates).gather(cases["period"]))
