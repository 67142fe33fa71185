"""A study's forecasts of each target series, from its unprepared values and the window's factors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, first_few, join_sentences
from quantfactor.forecast.series.diffusion import LONGEST_DELAY, DiffusionIndex, ForecastRow, delay_of, frame
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.study.contract import Forecaster
from quantfactor.study.stages import ForecastOrigin, Result

_NAMES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class TargetSettings(DiffusionIndex):
    """The `forecast` key of a latent-factor study. If `targets` is None, every series is forecast."""

    targets: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.targets is not None and not self.targets:
            raise InputError("forecast.targets is empty. Name a series, or remove targets to forecast them all.")


def keep_factors(quantile: float | None, factors: Floats, used: Sequence[str]) -> dict[str, NDArray[Any]]:
    """The arrays that a window's fit leaves for its forecasts: its factors on all its dates, and its entities."""
    return {f"factors {quantile}": factors, f"entities {quantile}": np.array(used)}


def series_forecaster(settings: TargetSettings, fitted: Sequence[float | None]) -> Forecaster:
    """The forecaster of a study that fits each window at the quantiles `fitted`."""
    function = partial(forecast_targets, settings, fitted)
    return Forecaster(function, ("sections", "fit", "codes"), horizon=max(settings.horizons))


def forecast_targets(settings: TargetSettings, fitted: Sequence[float | None], origin: ForecastOrigin) -> Result:
    """Forecast each target. A quantile uses the factors of the nearest `fitted` one, and the mean counts as 0.5."""
    window = origin.window
    nearest = {each: _nearest(fitted, 0.5 if each is None else each) for each in (None, *(settings.quantiles or ()))}
    if any(f"factors {quantile}" not in origin.fit for quantile in nearest.values()):
        raise FitError("its window could not be fitted.")
    factors: Mapping[float | None, Floats] = {each: origin.fit[f"factors {at}"] for each, at in nearest.items()}
    used = set(origin.fit[f"entities {nearest[None]}"].tolist())
    sample = PanelMatrix.of(window.sections)
    levels = (
        PanelMatrix.of([replace(each, values=each.levels) for each in window.sections]).values if origin.codes else None
    )
    columns = {name: column for column, name in enumerate(sample.entities)}

    rows, owners, failed = list[ForecastRow](), list[str](), dict[str, str]()
    for name in sorted(set(settings.targets or sample.entities)):
        try:
            if name not in used:
                raise FitError("it is not in the window's fit")
            y = sample.values[:, columns[name]]
            if origin.codes and levels is not None:
                own = settings.rows(y, factors, levels[:, columns[name]], origin.codes.of(name), LONGEST_DELAY)
            else:
                # Returns are not published late: an entity with none today has left.
                own = settings.rows(y, factors, None, 1, 0)
        except FitError as error:
            failed[name] = str(error)
        else:
            rows += own
            owners += [name] * len(own)
    message = join_sentences(*(_explain(reason, failed) for reason in sorted(set(failed.values()))))
    if not rows and message:
        raise FitError(f"{message} Lengthen the window, or use fewer lags or factors.")
    delays = {name: delay_of(sample.values[:, columns[name]]) for name in set(owners)}
    dates = pl.Series("date", [window.dates[-1], *origin.ahead])
    table = frame(rows).with_columns(pl.Series("entity", owners, pl.String))
    table = table.with_columns(dates.gather(table["horizon"]), pl.Series("delay", map(delays.get, owners), pl.Int32))
    key, kind = ["date", "horizon", "entity", "quantile", "delay"], pl.format("{}_{}", "method", "measure")
    tables = {"forecasts": table.with_columns(kind=kind).pivot("kind", index=key, values="value", maintain_order=True)}
    set_aside = Counter(f"no forecast: {reason}" for reason in failed.values())
    return Result(tables, set_aside=set_aside, n_entities=len(set(owners)), message=message)


def _nearest(fitted: Sequence[float | None], wanted: float) -> float | None:
    return min(fitted, key=lambda quantile: 0.0 if quantile is None else abs(quantile - wanted))


def _explain(reason: str, failed: Mapping[str, str]) -> str:
    names = [name for name, own in failed.items() if own == reason]
    return f"No forecast of {first_few(names, _NAMES_SHOWN)}: {reason}."
