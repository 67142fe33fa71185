"""The evaluation of a study's windows, against another study's factors and other datasets' series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from quantfactor.columns import Floats
from quantfactor.errors import FitError, InputError, suggest
from quantfactor.evaluation import evaluate as evaluate_factors
from quantfactor.periods import Calendar
from quantfactor.study import Result, join_sentences, stack_tables

from ..schemas.evaluation import EvaluationSettings, Series
from ..warehouse.panels import PanelStore
from ..warehouse.results import Batch
from .estimate import gather
from .keys import key_of
from .schedule import StudyPlan

_Fits = dict[tuple[date, float | None], pl.DataFrame]


@dataclass(frozen=True)
class Yardsticks:
    """`series` has a matrix for each key of `evaluate` that names datasets, with a row per period of the study."""

    settings: EvaluationSettings
    series: Mapping[str, Floats]

    def keys(self, plan: StudyPlan, mean_keys: Mapping[date, str]) -> dict[date, str]:
        """An evaluation reads its window, the other study's window with the same end, and those periods' series."""
        dates = plan.calendar.dates
        rows = [key_of([_known(matrix[at]) for matrix in self.series.values()]) for at in range(len(dates))]
        return {
            dates[end]: key_of(
                self.settings,
                plan.keys["window"][dates[end]],
                mean_keys.get(dates[end]),
                "".join(rows[window.start : window.stop]),
            )
            for end, window in plan.windows.items()
        }


def read_yardsticks(settings: EvaluationSettings, calendar: Calendar, stores: Mapping[str, PanelStore]) -> Yardsticks:
    series = {
        key: np.hstack([_read(key, each, calendar, stores[each.dataset]) for each in items])
        for key, items in settings.series.items()
    }
    return Yardsticks(settings, series)


def evaluate(
    plan: StudyPlan, ends: Sequence[int], yardsticks: Yardsticks, factors: pl.DataFrame, mean_factors: pl.DataFrame
) -> Batch:
    """Each frame has the window_end, quantile, date, factor and value of one study's windows at `ends`."""
    own, others = (each.partition_by("window_end", "quantile", as_dict=True) for each in (factors, mean_factors))
    results = {plan.calendar.dates[end]: _window(plan, end, yardsticks, own, others) for end in ends}
    return gather(plan, "evaluation", results)


def _window(plan: StudyPlan, end: int, yardsticks: Yardsticks, own: _Fits, others: _Fits) -> Result:
    periods, settings = plan.windows[end], yardsticks.settings
    dates = pl.Series(plan.calendar.dates[periods.start : periods.stop])
    day = plan.calendar.dates[end]
    # A series that has not begun by the window's end, or has ended before its start, is no part of it.
    sliced = {key: matrix[periods.start : periods.stop] for key, matrix in yardsticks.series.items()}
    series = {key: matrix[:, ~np.isnan(matrix).all(axis=0)] for key, matrix in sliced.items()}
    tables, faults = [], [f"{key}: no series covers the window." for key, matrix in series.items() if not matrix.size]
    for quantile in plan.study.fit_quantiles:
        if (day, quantile) not in own:
            faults.append("It has no factors.")
            continue
        given = {key: matrix for key, matrix in series.items() if matrix.size}
        mean = others.get((day, None), others.get((day, quantile)))
        if mean is not None:
            given["mean_factors"] = _wide(mean, dates)
        elif settings.mean_factors:
            faults.append(
                f'mean_factors: the study "{settings.mean_factors}" has no factors for a window with this end.'
            )
        try:
            if given:
                found = evaluate_factors(
                    _wide(own[day, quantile], dates), **given, training_periods=settings.training_periods
                )
                tables.append(found.statistics.with_columns(quantile=pl.lit(quantile, pl.Float64)))
                faults += filter(None, [found.message])
        except FitError as error:
            faults.append(str(error))
    message = join_sentences(f"The window to {day}:", *dict.fromkeys(faults)) if faults else None
    return Result({"statistics": stack_tables(tables)} if tables else {}, message=message, skipped=not tables)


def _wide(factors: pl.DataFrame, dates: pl.Series) -> Floats:
    """Periods by factors. Another study's window may begin earlier or later."""
    factors = factors.filter(factors["date"].is_in(dates.implode()))
    numbers = factors["factor"].to_numpy()
    matrix = np.full((len(dates), numbers.max(initial=1)), np.nan)
    matrix[dates.search_sorted(factors["date"]).to_numpy(), numbers - 1] = factors["value"].to_numpy()
    return matrix


def _read(key: str, series: Series, calendar: Calendar, store: PanelStore) -> Floats:
    if store.frequency != calendar.frequency:
        raise InputError(
            f'evaluate.{key} names the {store.frequency} dataset "{series.dataset}", and this study is '
            f"{calendar.frequency}. Use a {calendar.frequency} file."
        )
    available = store.entities()
    names = series.entities or [name for name in available if name != "RF" or len(available) == 1]
    for name in names:
        if name not in available:
            raise InputError(f'The dataset "{series.dataset}" has no series "{name}". {suggest(name, available)}')
    rows = store.values(names, calendar.dates)
    matrix = np.full((len(calendar.dates), len(set(names))), np.nan)
    columns = rows["entity"].cast(pl.Enum(sorted(set(names)))).to_physical().to_numpy()
    matrix[pl.Series(calendar.dates).search_sorted(rows["date"]).to_numpy(), columns] = rows["value"].to_numpy()
    return matrix


def _known(row: Floats) -> tuple[bytes, bytes]:
    return np.flatnonzero(~np.isnan(row)).tobytes(), row[~np.isnan(row)].tobytes()
