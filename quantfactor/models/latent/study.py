"""A latent-factor model as a rolling study: prepare each window, fit it, and forecast from its factors."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self, cast

import numpy as np
import polars as pl

from quantfactor.errors import FitError, InputError, check_quantiles, first_few, join_sentences, suggest
from quantfactor.forecast.series.targets import TargetSettings, forecast_targets, keep_factors
from quantfactor.models.latent.preparation import MOST_PASSES, Preparation, Prepared
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.matrix import PanelMatrix, largest_count
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, CrossSection
from quantfactor.results.scree import panel_eigenvalues, scree
from quantfactor.results.statistic import statistics_frame
from quantfactor.solver import compile_kernels
from quantfactor.solver.alternation import compile_alternation
from quantfactor.study.base import Study
from quantfactor.study.stages import Result, Window

_FEWEST_FOR_RULE = 4
_UNSETTLED = f"The imputation stopped at its {MOST_PASSES} passes. With impute = false, gaps stay out of the loss."


class _Model(Protocol):
    """What the model's settings add to a study."""

    n_factors: int | str
    min_observations: int | None

    def fit_at(self, sample: PanelMatrix, quantile: float | None) -> LatentFit: ...


@dataclass(frozen=True, kw_only=True)
class LatentStudy(Study):
    """Comes before the model's settings among a study's bases. An unset key is on for levels, and off for returns."""

    outliers: bool | float | None = None
    impute: bool | None = None
    standardize: bool | None = None
    average: int = 1
    forecast: bool | TargetSettings | None = None
    vintages: Literal["newest", "real_time"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        self._preparation()

    @property
    def _model(self) -> _Model:
        return cast(_Model, self)

    @property
    def _n_regressors(self) -> int:
        """The coefficients that each entity is known to have beside its loadings, before any data are seen."""
        return 0

    @property
    def fewest_periods(self) -> int:
        count = self._model.n_factors
        fewest = _FEWEST_FOR_RULE if isinstance(count, str) else count + 1
        return max(fewest + self._n_regressors, 2) + self.average - 1

    def check_window(self, n_periods: int) -> None:
        self._check_count(n_periods, n_periods + 1, f"a window of {n_periods} periods bears")
        super().check_window(n_periods)

    def _check_count(self, n_periods: int, n_entities: int, size: str) -> None:
        count, largest = (
            self._model.n_factors,
            largest_count(n_periods - self.average + 1, n_entities, self._n_regressors),
        )
        if isinstance(count, int) and count > largest:
            cure = f"Set n_factors to {largest} or fewer" if largest else "Use more periods or entities"
            raise InputError(f"n_factors = {count} is too many: {size} at most {largest}. {cure}.")

    def on_dataset(self, kind: Values, entities: Callable[[], Sequence[str]], n_periods: int | None) -> Self:
        available = entities()
        size = f"{n_periods} periods of " * bool(n_periods) + f"{len(available)} entities bear"
        self._check_count(n_periods or self.fewest_periods, len(available), size)
        for target in self._targets.targets or ():
            if target not in available:
                raise InputError(
                    f'forecast.targets names "{target}", which is no series here. {suggest(target, available)}'
                )
        unset = [key for key in ("outliers", "impute", "standardize", "forecast") if getattr(self, key) is None]
        return replace(self, **dict.fromkeys(unset, kind == "levels"))  # type: ignore[arg-type]

    @property
    def loads_entities(self) -> bool:
        return True

    @property
    def forecasts(self) -> bool:
        return bool(self.forecast)

    @property
    def forecasts_series(self) -> bool:
        return True

    @property
    def horizon(self) -> int:
        return max(self._targets.horizons)

    @property
    def vintage_rule(self) -> Literal["newest", "real_time"] | None:
        return self.vintages

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        return [compile_kernels] * (self.forecasts and bool(self._targets.quantiles))

    def reads_sections(self, stage: Literal["window", "forecast"], is_newest: bool) -> bool:
        return True

    @property
    def period_settings(self) -> object:
        return None

    @property
    def window_settings(self) -> object:
        return replace(self, forecast=None, vintages=None)

    @property
    def forecast_settings(self) -> object:
        return self._targets

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        return ()

    def fit_period(self, section: CrossSection) -> Result:
        """Nothing is estimated a period at a time: this only counts the values that cannot be used."""
        has_value = ~np.isnan(section.values)
        barred, incomplete = has_value & ~section.members, has_value & section.members & ~section.complete
        counts = {"not in the universe in the previous period": barred.sum(), NO_CHARACTERISTIC: incomplete.sum()}
        set_aside = {reason: int(count) for reason, count in counts.items() if count}
        return Result(set_aside=set_aside, n_entities=int(has_value.sum()) - sum(set_aside.values()))

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        whole, prepared = window.once("prepared", lambda: self._prepare(window))
        fit = self._model.fit_at(prepared.sample, quantile)
        used = [name for name in fit.entities if name not in fit.left_out]
        row = {
            "n_periods": fit.n_periods,
            "n_entities": len(used),
            "n_factors": fit.n_factors,
            "loss": fit.loss,
            "converged": fit.converged and prepared.converged,
        }
        n_values = dict(zip(whole.entities, whole.known.sum(axis=0).tolist(), strict=True))
        set_aside = Counter({"blanked in a window: an outlier": prepared.n_outliers})
        for name, reason in fit.left_out.items():
            set_aside[f"left out of a window: {reason}"] += n_values[name]
        unsettled = None if prepared.converged else _UNSETTLED
        tables = {"fits": pl.DataFrame([row]), **fit.tables()}
        eigenvalues = window.once("eigenvalues", lambda: panel_eigenvalues(prepared.sample.values))
        leading = statistics_frame(scree(eigenvalues, fit.n_factors, "panel"), quantile)
        return Result(
            tables | {"statistics": pl.concat([tables["statistics"], leading])},
            keep_factors(fit, window.dates, used),
            +set_aside,
            message=join_sentences(_unobserved(window), fit.message, unsettled),
        )

    def fit_forecast(self, window: Window, today: CrossSection) -> Result:
        return forecast_targets(self._targets, window, self.fit_quantiles)

    @property
    def _targets(self) -> TargetSettings:
        """A model that is fitted at quantiles forecasts those, unless told others."""
        settings = self.forecast if isinstance(self.forecast, TargetSettings) else TargetSettings()
        if settings.quantiles is not None:
            return settings
        return replace(settings, quantiles=tuple(each for each in self.fit_quantiles if each is not None))

    def _preparation(self) -> Preparation:
        return Preparation(
            outliers=False if self.outliers is None else self.outliers,
            impute=bool(self.impute),
            standardize=bool(self.standardize),
            average=self.average,
            min_observations=self._model.min_observations,
        )

    def _prepare(self, window: Window) -> tuple[PanelMatrix, Prepared]:
        if self.observed_series and not window.observed:
            raise FitError("No observed factor covers the window. Use a file that does, or set start later.")
        whole = PanelMatrix.of(window.sections, regressors=True, observed=window.observed)
        return whole, self._preparation().apply_to(whole)


@dataclass(frozen=True, kw_only=True)
class AtQuantiles(LatentStudy):
    """A study whose model is fitted at each of `quantiles` in turn."""

    quantiles: tuple[float, ...] = (0.05, 0.5, 0.95)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quantiles(self.quantiles)

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        return (compile_alternation, *super().kernels)

    @property
    def fit_quantiles(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.quantiles)))


def _unobserved(window: Window) -> str | None:
    gaps = np.isnan(sum(window.observed.values(), np.zeros(len(window.dates))))
    days = [str(day) for day, gap in zip(window.dates, gaps, strict=True) if gap]
    return f"An observed factor is missing on {first_few(days, 3)}." if days else None
