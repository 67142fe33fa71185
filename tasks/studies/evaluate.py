"""The evaluation of a study's windows, against other studies' factors, other datasets' series and a grouping."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from quantfactor.analysis.clusters import cluster_entities
from quantfactor.analysis.comparison import canonical_correlations, regress_factors
from quantfactor.analysis.evaluation import evaluate as evaluate_factors
from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences
from quantfactor.results.averaging import moving_average
from quantfactor.results.rows import Rows
from quantfactor.study.stages import Result

from ...schemas.evaluation import EvaluationSettings
from ...warehouse.results import Batch
from ..planning.keys import key_of
from .estimate import gather
from .groups import Groups
from .plan import StudyPlan
from .series import series_key, within

# One window's rows, by quantile.
_Fits = Mapping[float | None, pl.DataFrame]


@dataclass(frozen=True)
class Yardsticks:
    """What a study is compared with. `series` holds the data of `observed_factors` and `portfolios`, by period.

    `averages` has the length of the moving averages in the study and in each that it is compared with.
    """

    settings: EvaluationSettings
    series: Mapping[str, Mapping[str, Floats]]
    groups: Groups
    averages: Mapping[str, int]

    def part(self, ends: Sequence[int]) -> "Yardsticks":
        return replace(self, groups={end: self.groups[end] for end in ends if self.groups})

    def keys(self, plan: StudyPlan, others: Sequence[Mapping[date, str]]) -> dict[date, str]:
        """Each evaluation's key. It covers the window, the others' windows with the same end, and the series in it."""
        dates = plan.calendar.dates
        return {
            dates[end]: key_of(
                self.settings,
                [keys.get(dates[end]) for keys in (plan.keys["window"], *others)],
                [series_key(series, window) for series in self.series.values()],
                self.groups.get(end),
            )
            for end, window in plan.windows.items()
        }


def evaluate(
    plan: StudyPlan,
    ends: Sequence[int],
    yardsticks: Yardsticks,
    factors: Mapping[str, pl.DataFrame],
    exposures: pl.DataFrame,
) -> Batch:
    """Evaluate the windows at `ends`. `factors` is by study, and `exposures` are this study's loadings and slopes."""
    windows_of = {study: by_window(rows) for study, rows in factors.items()}
    features, results = by_window(exposures), {}
    for end in ends:
        day = plan.calendar.dates[end]
        fits = {study: windows.get(day, {}) for study, windows in windows_of.items()}
        results[day] = _window(plan, end, yardsticks, fits, features.get(day, {}))
    return gather(plan, "evaluation", results)


def by_window(rows: pl.DataFrame) -> dict[date, _Fits]:
    found: dict[date, dict[float | None, pl.DataFrame]] = {}
    for (day, quantile), part in rows.sort("quantile").partition_by("window_end", "quantile", as_dict=True).items():
        found.setdefault(day, {})[quantile] = part
    return dict(found)


def _window(plan: StudyPlan, end: int, yardsticks: Yardsticks, fits: Mapping[str, _Fits], features: _Fits) -> Result:
    periods = plan.windows[end]
    dates = pl.Series(plan.calendar.dates[periods.start : periods.stop])
    series = {key: within(each, periods) for key, each in yardsticks.series.items()}
    factors = {
        study: {quantile: factor_matrix(rows, dates) for quantile, rows in own.items()} for study, own in fits.items()
    }
    tables, faults = [], [f"{key}: no series covers the window." for key, each in series.items() if not each]
    for quantile in plan.runs.quantiles:
        measures: list[Callable[[], pl.DataFrame]] = []
        if quantile in factors[plan.name]:
            measures += _of_factors(plan.name, quantile, yardsticks, factors, series, faults)
        else:
            faults.append("It has no factors.")
        if yardsticks.groups and quantile in features:
            measures.append(partial(_clusters, features[quantile], yardsticks.groups[end]))
        for measure in measures:
            try:
                tables.append(measure().with_columns(quantile=pl.lit(quantile, pl.Float64)))
            except FitError as error:
                faults.append(str(error))
    message = join_sentences(f"The window to {dates[-1]}:", *dict.fromkeys(faults)) if faults else None
    return Result({"statistics": Rows.stack(tables)} if tables else {}, message=message, skipped=not tables)


def _of_factors(
    study: str,
    quantile: float | None,
    yardsticks: Yardsticks,
    factors: Mapping[str, Mapping[float | None, Floats]],
    series: Mapping[str, Mapping[str, Floats]],
    faults: list[str],
) -> Iterator[Callable[[], pl.DataFrame]]:
    """The measures of one fit's factors. What cannot be measured is added to `faults`."""
    own, settings, average = factors[study][quantile], yardsticks.settings, yardsticks.averages[study]
    given = {key: np.column_stack(list(each.values())) for key, each in series.items() if each}
    if "observed_factors" in given:
        given["observed_factors"] = moving_average(given["observed_factors"], average)
    if name := settings.mean_factors:
        if (mean := factors[name].get(None, factors[name].get(quantile))) is None:
            faults.append(f'mean_factors: the study "{name}" has no factors for a window with this end.')
        else:
            given["mean_factors"] = mean

    def shares() -> pl.DataFrame:
        found = evaluate_factors(own, **given, training_periods=settings.training_periods)
        faults.extend(filter(None, [found.message]))
        return found.statistics_frame()

    if given:
        yield shares
    if "observed_factors" in given and len(own) > given["observed_factors"].shape[1] + 1:
        slopes = partial(regress_factors, own, given["observed_factors"], list(series["observed_factors"]))
        yield lambda: slopes(average=average).statistics_frame().filter(pl.col("name") != "factor_r2")
    for name in dict.fromkeys(settings.canonical):
        if not factors[name]:
            faults.append(f'canonical: the study "{name}" has no factors for a window with this end.')
        for other, matrix in factors[name].items():
            if (name, other) != (study, quantile):
                label = name if other is None else f"{name}@{other:g}"
                yield partial(_canonical, own, matrix, label, max(average, yardsticks.averages[name]))


def _canonical(factors: Floats, others: Floats, label: str, average: int) -> pl.DataFrame:
    rows = canonical_correlations(factors, others, average=average).statistics_frame()
    return rows.with_columns(term=pl.concat_str(pl.lit(label), "term", separator=":", ignore_nulls=True))


def _clusters(exposures: pl.DataFrame, groups: Mapping[str, str]) -> pl.DataFrame:
    wide = exposures.pivot("feature", index="entity", values="value", sort_columns=True).sort("entity")
    found = cluster_entities(wide.drop("entity").to_numpy(), map(groups.get, wide["entity"]))
    members = pl.DataFrame({"term": wide["entity"], "estimate": found.labels}).filter(pl.col("estimate") > 0)
    return Rows.stack(
        [found.statistics_frame(), members.with_columns(name=pl.lit("cluster"), method=pl.lit("k_means"))]
    ).frame()


def factor_matrix(factors: pl.DataFrame, dates: pl.Series) -> Floats:
    """Periods by factors. Another study's window may begin earlier or later."""
    factors = factors.filter(factors["date"].is_in(dates.implode()))
    numbers = factors["factor"].to_numpy()
    matrix = np.full((len(dates), numbers.max(initial=1)), np.nan)
    matrix[dates.search_sorted(factors["date"]).to_numpy(), numbers - 1] = factors["value"].to_numpy()
    return matrix
