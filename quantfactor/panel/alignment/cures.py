"""The settings that keep bad observations out of a dataset. None of them reads a later period."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import polars as pl
from annotated_types import Interval

from quantfactor.errors import InputError, suggest
from quantfactor.panel.alignment.closures import own_neighbour
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.rows.columns import KEY, count_by_period
from quantfactor.settings import Settings

STALE = "price unchanged for stale_after periods"


@dataclass(frozen=True)
class Excluded:
    """An item of `exclude`: one observation, or all those of an entity or of a date."""

    entity: str | int | None = None
    date: datetime.date | None = None

    def __post_init__(self) -> None:
        if self.entity is None and self.date is None:
            raise InputError('An item of exclude names an entity, a date or both: { entity = "A", date = 2024-01-11 }.')

    @classmethod
    def of(cls, item: Mapping[str, Any]) -> "Excluded":
        """From a dictionary, whose date may be a timestamp or text such as 2024-01-11."""
        if not isinstance(item, Mapping) or not item.keys() <= {"entity", "date"}:
            raise InputError(f'An item of exclude is like {{"entity": "A", "date": "2024-01-11"}}, and not {item!r}.')
        try:
            day = item.get("date") and datetime.date.fromisoformat(str(item["date"])[:10])
        except ValueError:
            raise InputError(f"exclude has the date {item['date']!r}. Write it as 2024-01-11.") from None
        return cls(item.get("entity"), day)


@dataclass(frozen=True)
class Cures(Settings):
    """The keys `stale_after`, `max_return` and `exclude`."""

    stale_after: Annotated[int, Interval(ge=1, le=1_000)] | None = None
    max_return: Annotated[float, Interval(gt=0), "It is a decimal, such as 0.5 for 50%."] | None = None
    exclude: tuple[Excluded, ...] = ()

    def reach(self, step: int) -> int:
        """How many earlier periods the cures read, if an entity's previous row may lie `step` periods back."""
        return (2 * self.stale_after + step if self.stale_after else 0) + (step if self.max_return else 0)

    def is_excluded(self, calendar: Calendar) -> pl.Expr:
        """True for the rows that `exclude` names."""
        entities, periods, pairs = list[str](), list[int](), list[str]()
        for item in self.exclude:
            if item.date is None:
                entities.append(str(item.entity))
            elif (period := _period_of(item.date, calendar)) is None:
                continue
            elif item.entity is None:
                periods.append(period)
            else:
                pairs.append(f"{period} {item.entity}")
        is_pair = pl.format("{} {}", "period", "entity").is_in(pairs) if pairs else pl.lit(False)
        return pl.col("entity").is_in(entities) | pl.col("period").is_in(periods) | is_pair

    def apply(self, rows: pl.DataFrame, calendar: Calendar) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
        """The sorted `rows` after the cures, and tallies of what was set aside.

        A row whose return is taken away is marked `blanked`, so that it stays in the universe.
        """
        rows, tallies = rows.with_columns(blanked=False), []
        if self.exclude:
            is_excluded = self.is_excluded(calendar)
            tallies.append(count_by_period(rows.filter(is_excluded), "named in exclude"))
            rows = rows.filter(~is_excluded)
        if self.max_return:
            rows, lost = _without_large(rows, self.max_return, calendar)
            tallies += lost
        if self.stale_after:
            rows = _bar_stale(rows, self.stale_after, max(calendar.closure, 1))
        return rows, tallies

    def unmatched(self, entities: Iterable[str], calendar: Calendar) -> Iterator[str]:
        """A sentence for each item of `exclude` that names an entity or a date that the dataset lacks."""
        known = set(entities)
        for item in self.exclude:
            if item.entity is not None and str(item.entity) not in known:
                advice = suggest(str(item.entity), sorted(known), most=5)
                yield f'exclude names "{item.entity}", which is no entity here. {advice}'
            elif item.date and item.date <= calendar.dates[-1] and _period_of(item.date, calendar) is None:
                yield f"exclude names {item.date}, which is no date here. Correct it, or remove that item."


def _period_of(day: datetime.date, calendar: Calendar) -> int | None:
    source = calendar.source or calendar
    located = source.locate(pl.Series([day]))
    is_label = calendar.source is not None and day in calendar.dates
    period: int | None = calendar.dates.index(day) if is_label else pl.select(calendar.holding(pl.lit(located))).item()
    return period


def _without_large(rows: pl.DataFrame, limit: float, calendar: Calendar) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Blank returns over `limit`, and those that reverse one. The fall after a spike is often within the limit."""
    value = pl.col("value")
    returns = rows.select(*KEY, "value").drop_nulls()
    before = pl.when(own_neighbour(calendar, -1).is_not_null()).then(value.shift().over("entity"))
    is_large = value.abs() > limit
    reverses = (before.abs() > limit) & (((1 + before) * (1 + value)).log().abs() < before.log1p().abs() / 4)
    large = returns.filter(is_large)
    reversing = returns.filter(~is_large & reverses & (before > -1) & (value > -1))
    tallies = [
        count_by_period(large, "no return: larger than max_return"),
        count_by_period(reversing, "no return: it reverses one that is larger than max_return"),
    ]
    blanked = pl.concat([large, reversing]).select(*KEY, blanked=True)
    rows = rows.drop("blanked").join(blanked, on=KEY, how="left", maintain_order="left")
    is_blanked = pl.col("blanked").is_not_null()
    return rows.with_columns(value=pl.when(~is_blanked).then("value"), blanked=is_blanked), tallies


def _bar_stale(rows: pl.DataFrame, n_periods: int, step: int) -> pl.DataFrame:
    """Bar each row that ends a run of `n_periods` zero returns. A run's span is capped, to keep updates local."""
    n_zeros = (pl.col("value") == 0).cast(pl.Int32).rolling_sum(n_periods).over("entity")
    length = pl.col("period") - pl.col("period").shift(n_periods - 1).over("entity")
    stale = rows.select(*KEY, "value").drop_nulls().filter(n_zeros == n_periods, length <= 2 * n_periods + step)
    marked = rows.join(stale.select(*KEY, stale=pl.lit(STALE)), on=KEY, how="left", maintain_order="left")
    return marked.with_columns(barred=pl.coalesce("barred", "stale")).drop("stale")
