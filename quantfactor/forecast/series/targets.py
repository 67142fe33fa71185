"""A study's forecasts: each target of a window, from its own values as they were read and the window's factors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, first_few, join_sentences
from quantfactor.forecast.series.diffusion import LONGEST_DELAY, DiffusionIndex, Row, frame
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.study.stages import Result, Window

_NAMES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class TargetSettings(DiffusionIndex):
    """The `forecast` key of a latent-factor study. With no `targets`, every series is one."""

    targets: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.targets is not None and not self.targets:
            raise InputError("forecast.targets is empty. Name a series, or remove targets to forecast them all.")


def keep_factors(fit: LatentFit, dates: Sequence[date | int], used: Sequence[str]) -> dict[str, NDArray[Any]]:
    """What a window's fit leaves for its forecasts."""
    factors = fit.factor_estimates.among(fit.dates, dates).value
    return {f"factors {fit.quantile}": factors, f"entities {fit.quantile}": np.array(used)}


def forecast_targets(settings: TargetSettings, window: Window, fitted: Sequence[float | None]) -> Result:
    """Each quantile uses the factors of the `fitted` quantile nearest to it, and the mean those nearest the median."""
    nearest = {each: _nearest(fitted, 0.5 if each is None else each) for each in (None, *(settings.quantiles or ()))}
    if any(f"factors {quantile}" not in window.kept for quantile in nearest.values()):
        raise FitError("its window could not be fitted.")
    factors: Mapping[float | None, Floats] = {each: window.kept[f"factors {at}"] for each, at in nearest.items()}
    used = set(window.kept[f"entities {nearest[None]}"].tolist())
    sample = PanelMatrix.of(window.sections)
    levels = (
        PanelMatrix.of([replace(each, values=each.levels) for each in window.sections]).values if window.codes else None
    )
    columns = {name: column for column, name in enumerate(sample.entities)}

    rows, owners, failed = list[Row](), list[str](), dict[str, str]()
    for name in sorted(set(settings.targets or sample.entities)):
        try:
            if name not in used:
                raise FitError("it is not in the window's fit")
            y = sample.values[:, columns[name]]
            if window.codes and levels is not None:
                own = settings.rows(y, factors, levels[:, columns[name]], window.codes.of(name), LONGEST_DELAY)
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
    dates = pl.Series("date", [window.dates[-1], *window.ahead])
    table = frame(rows).with_columns(pl.Series("entity", owners, pl.String))
    table = table.with_columns(dates.gather(table["horizon"]))
    key, kind = ["date", "horizon", "entity", "quantile"], pl.format("{}_{}", "method", "measure")
    tables = {"forecasts": table.with_columns(kind=kind).pivot("kind", index=key, values="value", maintain_order=True)}
    set_aside = Counter(f"no forecast: {reason}" for reason in failed.values())
    return Result(tables, set_aside=set_aside, n_entities=len(set(owners)), message=message)


def _nearest(fitted: Sequence[float | None], wanted: float) -> float | None:
    return min(fitted, key=lambda quantile: 0.0 if quantile is None else abs(quantile - wanted))


def _explain(reason: str, failed: Mapping[str, str]) -> str:
    names = [name for name, own in failed.items() if own == reason]
    return f"No forecast of {first_few(names, _NAMES_SHOWN)}: {reason}."
