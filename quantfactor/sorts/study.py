"""`model = "sort"`: returns belong to periods, and their means, tests and curves to windows."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any, Literal
from weakref import WeakKeyDictionary

from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences, label
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.sorts import records, steps
from quantfactor.sorts.alphas import find_alphas
from quantfactor.sorts.choice import CountChoice, CountTable, choose
from quantfactor.sorts.correlations import correlate
from quantfactor.sorts.curves import curves_of, rows_of
from quantfactor.sorts.estimator import PortfolioSort
from quantfactor.sorts.history import SortHistory
from quantfactor.sorts.holding import recall
from quantfactor.sorts.period import SortedPeriod
from quantfactor.sorts.sample import draw
from quantfactor.sorts.settings import Recipe, listed
from quantfactor.sorts.statistics import adjusted, describe
from quantfactor.study.base import Study
from quantfactor.study.contract import Measure, Produces, Reads, Runs
from quantfactor.study.references import Output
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


_STATISTICS = {
    "spread": Measure("Spread, a period", unit="percent"),
    "conventional_spread": Measure("Spread of conventional deciles", unit="percent"),
    "partial_spread": Measure("Spread, averaged over the other sorts", unit="percent"),
    "conditional_spread": Measure("Spread within a portfolio", unit="percent"),
    "diff_in_diff": Measure("Difference of the spreads", unit="percent"),
    "spread_adjusted": Measure("Spread, allowing for many tests", unit="percent"),
    "net_return": Measure("Spread after costs", unit="percent"),
    "alpha": Measure("Alpha of the spread", unit="percent"),
    "beta": Measure("Beta of the spread"),
    "correlation": Measure("Correlation of the spread", is_test=False, unit="ratio"),
    "grs": Measure("All alphas are zero (GRS): mean size", unit="percent"),
    "control": Measure("A control's slope"),
    "rank_correlation": Measure("Rank correlation with the return", unit="ratio"),
    "monotonicity": Measure("Monotonic returns: least step", unit="percent"),
    "curve_varies": Measure("The curve is not flat: clearest difference", unit="percent"),
    "curve_rises": Measure("The curve rises somewhere: clearest rise", unit="percent"),
    "curve_falls": Measure("The curve falls somewhere: clearest fall", unit="percent"),
    "curve_u_shape": Measure("The curve has a U: its less clear side", unit="percent"),
    "curve_hump": Measure("The curve has a hump: its less clear side", unit="percent"),
}


@dataclass(frozen=True, kw_only=True)
class SortStudy(Study):
    """One sort, or with `combine = "each"` several.

    A period's arrays are named `<sort's index>.<name>`, or `<sort's index>.<conventional sort's index>.<name>`.
    """

    produces = Produces("Portfolio sort", portfolios="sorted", statistics=_STATISTICS)
    estimator: PortfolioSort

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator.by is not None:
            self.estimator.recipes([*map(str, listed(self.estimator.by))])  # This checks the settings of each.

    @property
    def reads(self) -> Reads:
        sort, columns = self.estimator, list[Literal["weight", "total"]]()
        if sort.weighting == "value":
            columns.append("weight")
        if sort.tracks_positions:
            columns.append("total")
        outputs = [each for each in (*listed(sort.by), *listed(sort.controls)) if isinstance(each, Output)]
        return Reads(
            characteristics=sort.choose,
            form="values",
            needs_all=sort.combine != "each",
            columns=columns,
            subset=sort.breakpoints_from,
            earlier=self._earlier,
            sections=sort.rule is not None,
            outputs=[*dict.fromkeys(outputs)],
        )

    @property
    def runs(self) -> Runs:
        return Runs(holds_gil=self.estimator.rule is None, alphas=self._against_factors)

    def _against_factors(
        self, labels: Sequence[str], returns: Floats, factors: Floats, source: str, names: Sequence[str] = ()
    ) -> list[Statistic]:
        regressions = find_alphas(self.estimator, labels, returns, factors, source, names)
        return regressions + correlate(labels, returns, factors, source, names)

    def _earlier(self, dates: Sequence[date], schedule: Schedule) -> Sequence[range] | None:
        """Under a rule, a stored return uses the count chosen by the last window that ended before it.

        A full window ends after all of them, so the count is then chosen from all the earlier periods.
        """
        if not self.estimator.rule:
            return recall(self.estimator, dates) if self.estimator.tracks_positions else None
        if schedule.window == "full":
            schedule = Schedule("expanding")
        windows = schedule.windows(dates, self.runs.fewest_periods)
        stops, none = [window.stop for window in windows], range(0)
        return [windows[n_ended - 1] if (n_ended := bisect_right(stops, at)) else none for at in range(len(dates))]

    def fit_periods(self, sections: Mapping[int, CrossSection], earlier: Mapping[int, range]) -> dict[int, Result]:
        recipes = self.estimator.recipes(next(iter(sections.values())).names)
        sort_all = _by_rule if self.estimator.rule else _by_count
        parts = [sort_all(recipe, sections, earlier) for recipe in recipes]
        return {at: _period(recipes, sections[at], [own[at] for own in parts]) for at in earlier}

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        if not window.fitted:
            raise FitError("No period could be fitted.")
        kept = [_by_part(period) for period in window.periods]
        statistics, curves, faults, warnings = list[Statistic](), [], [], list[str]()
        for position, recipe in enumerate(self.estimator.recipes(window.names)):
            try:
                history, choice = _history(recipe, [each.get(f"{position}", {}) for each in kept], window)
            except FitError as error:
                faults.append(f"{recipe.prefix} {error}".lstrip())
                continue
            conventional = [
                SortHistory(plain, [each.get(f"{position}.{number}", {}) for each in kept])
                for number, plain in enumerate(recipe.conventional())
            ]
            own = curves_of(history)
            statistics += describe(history, own, conventional, choice, window.dates)
            curves.append(rows_of(own))
            if choice and (warning := choice.warning(recipe)):
                warnings.append(warning)
        if not curves:
            raise FitError(faults[0])
        if self.estimator.combine == "each":
            statistics += adjusted(statistics)
        tables = {"fits": Rows.of(1, converged=True), "statistics": statistic_rows(statistics)}
        return Result(tables | {"curves": Rows.stack(curves)}, message=_first_few(faults + warnings))


def _by_count(
    recipe: Recipe, sections: Mapping[int, CrossSection], earlier: Mapping[int, range]
) -> dict[int, _Part | FitError]:
    parts: dict[int, _Part | FitError] = {}
    # Positions are consecutive for as long as they stay the same distance from their index.
    for _, pairs in groupby(enumerate(sections), lambda pair: pair[1] - pair[0]):
        run = [at for _, at in pairs]
        for at, period in zip(run, steps.sort_sections(recipe, [sections[at] for at in run]), strict=True):
            if isinstance(period, FitError):
                parts[at] = period
            elif at in earlier:
                parts[at] = _Part(steps.record_sort(recipe, period), period.set_aside, period.n_entities, period)
    return parts


def _by_rule(
    recipe: Recipe, sections: Mapping[int, CrossSection], earlier: Mapping[int, range]
) -> dict[int, _Part | FitError]:
    tables = {at: steps.attempt(steps.tabulate_section, recipe, section) for at, section in sections.items()}
    choices = {
        window: steps.attempt(choose, recipe, [table for at in window if isinstance(table := tables[at], CountTable)])
        for window in set(earlier.values())
    }
    parts: dict[int, _Part | FitError] = {}
    for at, window in earlier.items():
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
    """A period's arrays by sort. They are cached while the period lives, since many windows hold it."""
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
