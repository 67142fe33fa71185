"""`model = "sort"`: returns belong to periods, and their means, tests and curves to windows."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from typing import Any, Literal
from weakref import WeakKeyDictionary

from numpy.typing import NDArray

from quantfactor.errors import FitError, join_sentences, label
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.sorts import records, steps
from quantfactor.sorts.choice import CountChoice, CountTable, choose
from quantfactor.sorts.curves import curves_of
from quantfactor.sorts.history import SortHistory
from quantfactor.sorts.holding import recall
from quantfactor.sorts.period import SortedPeriod
from quantfactor.sorts.sample import draw
from quantfactor.sorts.settings import Recipe, SortSettings
from quantfactor.sorts.statistics import adjusted, describe
from quantfactor.study.base import Study
from quantfactor.study.outputs import Output
from quantfactor.study.stages import Result, Window, skip_period
from quantfactor.study.windows import Schedule

_REMARKS_KEPT = 3
_Records = dict[str, dict[str, NDArray[Any]]]
_parts_of: WeakKeyDictionary[Result, _Records] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Part:
    """One sort of a period. Under a rule it has no `sorted` until some window has made a choice."""

    record: Mapping[str, NDArray[Any]]
    set_aside: Mapping[str, int]
    n_entities: int
    sorted: SortedPeriod | None


@dataclass(frozen=True)
class SortStudy(SortSettings, Study):
    """A period's arrays are named by the sort's position, then the conventional sort's if they are of one."""

    by: tuple[str | Output, ...] | None = None
    controls: tuple[str | Output, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by is not None:
            self.recipes([*map(str, self.by)])

    @property
    def fewest_periods(self) -> int:
        return 2

    @property
    def has_factors(self) -> bool:
        return False

    @property
    def forms(self) -> tuple[Literal["values"]]:
        return ("values",)

    @property
    def holds_gil(self) -> bool:
        return self.rule is None

    @property
    def has_portfolios(self) -> bool:
        return True

    @property
    def uses_weights(self) -> bool:
        return self.weighting == "value"

    @property
    def outputs(self) -> Sequence[Output]:
        return [*dict.fromkeys(each for each in (*(self.by or ()), *self.controls) if isinstance(each, Output))]

    @property
    def waits_for_all(self) -> bool:
        return self.combine != "each"

    @property
    def period_settings(self) -> object:
        variance: Any = "plug_in" if self.variance == "plug_in" else "spread_series"
        return replace(self, variance=variance, lags=None, bootstrap=0, block_length=None, seed=0)

    def columns(self, names: Sequence[str]) -> tuple[Literal["exchange", "total"], ...]:
        needed: dict[Literal["exchange", "total"], bool] = {
            "exchange": self.breakpoints_from not in (None, *names),
            "total": self.keeps_books,
        }
        return tuple(column for column, is_needed in needed.items() if is_needed)

    def reads_sections(self, stage: Literal["window", "forecast"], is_newest: bool) -> bool:
        return self.rule is not None

    def recall(self, dates: Sequence[date], schedule: Schedule) -> Sequence[range] | None:
        """Under a rule, a stored return uses the choice of the last window to end before it.

        A full window ends after all of them, so the choice is then made from all the earlier periods.
        """
        if not self.rule:
            return recall(self, dates) if self.keeps_books else None
        windows = (Schedule("expanding") if schedule.window == "full" else schedule).windows(dates, self.fewest_periods)
        stops, none = [window.stop for window in windows], range(0)
        return [windows[n_ended - 1] if (n_ended := bisect_right(stops, at)) else none for at in range(len(dates))]

    def fit_period(self, section: CrossSection) -> Result:
        return self.fit_run({0: section}, {0: range(0)})[0]

    def fit_run(self, sections: Mapping[int, CrossSection], recalled: Mapping[int, range]) -> dict[int, Result]:
        recipes = self.recipes(next(iter(sections.values())).names)
        parts = [(_by_rule if self.rule else _by_count)(recipe, sections, recalled) for recipe in recipes]
        return {at: _period(recipes, sections[at], [own[at] for own in parts]) for at in recalled}

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        if not window.fitted:
            raise FitError("No period could be fitted.")
        kept = [_by_part(period) for period in window.periods]
        statistics, curves, faults = list[Statistic](), [], []
        for position, recipe in enumerate(self.recipes(window.names)):
            try:
                history, choice = _history(recipe, [each.get(f"{position}", {}) for each in kept], window)
            except FitError as error:
                faults.append(f"{recipe.prefix} {error}".lstrip())
                continue
            conventional = [
                SortHistory(plain, [each.get(f"{position}.{number}", {}) for each in kept])
                for number, plain in enumerate(recipe.conventional())
            ]
            statistics += describe(history, conventional, choice, window.dates)
            curves.append(curves_of(history))
        if not curves:
            raise FitError(faults[0])
        statistics += adjusted(statistics) if self.combine == "each" else []
        tables = {"fits": Rows.of(1, converged=True), "statistics": statistic_rows(statistics)}
        return Result(tables | {"curves": Rows.stack(curves)}, message=_first_few(faults))


def _by_count(
    recipe: Recipe, sections: Mapping[int, CrossSection], recalled: Mapping[int, range]
) -> dict[int, _Part | FitError]:
    parts: dict[int, _Part | FitError] = {}
    for _, pairs in groupby(enumerate(sections), lambda pair: pair[1] - pair[0]):
        run = [at for _, at in pairs]
        for at, period in zip(run, steps.sort_sections(recipe, [sections[at] for at in run]), strict=True):
            if isinstance(period, FitError):
                parts[at] = period
            elif at in recalled:
                parts[at] = _Part(steps.record_sort(recipe, period), period.set_aside, period.n_entities, period)
    return parts


def _by_rule(
    recipe: Recipe, sections: Mapping[int, CrossSection], recalled: Mapping[int, range]
) -> dict[int, _Part | FitError]:
    tables = {at: steps.attempt(steps.tabulate_section, recipe, section) for at, section in sections.items()}
    choices = {
        window: steps.attempt(choose, recipe, [table for at in window if isinstance(table := tables[at], CountTable)])
        for window in set(recalled.values())
    }
    parts: dict[int, _Part | FitError] = {}
    for at, window in recalled.items():
        table, choice = tables[at], choices[window]
        if isinstance(table, FitError):
            parts[at] = table
            continue
        sample = draw(recipe, sections[at])
        period = steps.sort_section(recipe, sections[at], choice) if isinstance(choice, CountChoice) else None
        parts[at] = _Part(records.of_table(table), sample.set_aside, int(sample.held.sum()), period)
    return parts


def _period(recipes: Sequence[Recipe], section: CrossSection, parts: Sequence[_Part | FitError]) -> Result:
    if isinstance(parts[0], FitError) and all(isinstance(part, FitError) for part in parts):
        return skip_period(section, parts[0])
    arrays, rows, set_aside, remarks = dict[str, NDArray[Any]](), [], Counter[str](), []
    for position, (recipe, part) in enumerate(zip(recipes, parts, strict=True)):
        if isinstance(part, FitError):
            remarks.append(f"{label(section.date)} has no sort on {recipe.axes[0].name}: {part}")
            n_rows = sum(skip_period(section, part).set_aside.values())
            set_aside += Counter({f"{recipe.prefix} the period could not be sorted": n_rows})
            continue
        own = {f"{position}": {**part.record, **steps.record_sample(recipe, section)}}
        for number, plain in enumerate(recipe.conventional()):
            own[f"{position}.{number}"] = steps.record_conventional(plain, section)
        arrays |= {f"{owner}.{name}": array for owner, record in own.items() for name, array in record.items()}
        set_aside += Counter({f"{recipe.prefix} {reason}".lstrip(): n for reason, n in part.set_aside.items()})
        if part.sorted:
            rows += records.return_rows(recipe, part.sorted)
            remarks += filter(None, [part.sorted.remarks(recipe, section.date)])
    n_entities = max(part.n_entities for part in parts if isinstance(part, _Part))
    tables = {"portfolio_returns": records.as_rows(rows)} if rows else {}
    return Result(tables, arrays, set_aside, n_entities, _first_few(remarks))


def _by_part(period: Result) -> _Records:
    """Kept while the period is, since many windows hold it."""
    if (parts := _parts_of.get(period)) is None:
        parts = {}
        for key, array in period.arrays.items():
            owner, _, name = key.rpartition(".")
            parts.setdefault(owner, {})[name] = array
        _parts_of[period] = parts
    return parts


def _history(recipe: Recipe, kept: Sequence[records.Record], window: Window) -> tuple[SortHistory, CountChoice | None]:
    """Under a rule, the window sorts its periods again, with the count that it chooses from them."""
    if not any(kept):
        raise FitError("No period could be sorted.")
    if not recipe.settings.rule:
        return SortHistory(recipe, kept), None
    choice = choose(recipe, [records.as_table(record) for record in kept if record])
    periods = steps.sort_sections(recipe, window.sections, choice)
    own = [
        {**record, **steps.record_sort(recipe, each)} if record else {}
        for record, each in zip(kept, periods, strict=True)
    ]
    return SortHistory(recipe, own), choice


def _first_few(sentences: Sequence[str]) -> str | None:
    more = len(sentences) - _REMARKS_KEPT
    return join_sentences(*sentences[:_REMARKS_KEPT], f"And {more} more characteristics." if more > 0 else None)
