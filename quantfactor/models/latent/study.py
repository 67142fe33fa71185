"""A latent-factor model as a rolling study: prepare each window, fit it, and forecast from its factors."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from quantfactor.errors import FitError, InputError, first_few, join_sentences, suggest
from quantfactor.forecast.series.targets import TargetSettings, keep_factors, series_forecaster
from quantfactor.models.latent.estimator import LatentEstimator
from quantfactor.models.latent.preparation import MOST_PASSES, Preparation, Prepared, Ranges
from quantfactor.panel.matrix import PanelMatrix, largest_count
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, NOT_A_MEMBER, CrossSection
from quantfactor.results.moments import MOMENTS
from quantfactor.results.rows import Rows
from quantfactor.results.scree import panel_eigenvalues, scree
from quantfactor.results.statistic import statistic_rows
from quantfactor.settings import Count, read_by
from quantfactor.solver import compile_kernels
from quantfactor.solver.alternation import compile_alternation
from quantfactor.study.contract import DatasetFacts, Forecaster, Measure, Produces, Reads, Runs
from quantfactor.study.counts import COUNT_MEASURES
from quantfactor.study.estimator import at_quantile
from quantfactor.study.rotation import RotatableStudy
from quantfactor.study.stages import Result, Window

_FEWEST_FOR_RULE = 4
_UNSETTLED = f"The imputation stopped at its {MOST_PASSES} passes. With impute = false, gaps stay out of the loss."
_DOUBTS = {
    **COUNT_MEASURES,
    "starts": Measure("Starts tried", is_test=False, unit="whole"),
    "starts_agreeing": Measure("Starts that found these factors", is_test=False, unit="whole"),
    "rival_loss": Measure("Extra loss of the best other factors", is_test=False, unit="percent"),
    "rival_correlation": Measure("Their least correlation with these", is_test=False, unit="ratio"),
}


def latent_results(title: str, eigenvalues_of: str = "the prepared panel", **statistics: Measure) -> Produces:
    """What a latent-factor study produces. `statistics` are the model's own."""
    moments = {name: Measure(name.title(), is_test=False, term="factor {}") for name in MOMENTS}
    return Produces(title, "entities", None, "series", eigenvalues_of, statistics | moments | _DOUBTS)


@dataclass(frozen=True, kw_only=True)
class LatentStudy(RotatableStudy):
    """Each window is fitted from its data alone. A setting that is None is on for levels, and off for returns."""

    _kernels: ClassVar[tuple[Callable[[], None], ...]] = (compile_alternation,)

    estimator: LatentEstimator
    outliers: bool | Ranges | None = read_by("window", default=None)
    impute: bool | None = read_by("window", default=None)
    standardize: bool | None = read_by("window", default=None)
    average: Count = read_by("window", default=1)
    vintages: Literal["newest", "real_time"] | None = read_by("window", default=None)
    forecast: bool | TargetSettings | None = read_by("forecast", default=None)

    @property
    def reads(self) -> Reads:
        return Reads(columns=["level"], sections=True, vintages=self.vintages or "dataset")

    @property
    def runs(self) -> Runs:
        count = self.estimator.n_factors
        for_factors = _FEWEST_FOR_RULE if isinstance(count, str) else count + 1
        fewest = max(for_factors + self._n_regressors, 2) + self.average - 1
        kernels = [*self._kernels, compile_kernels] if self.forecast and self._targets.quantiles else self._kernels
        return Runs(fewest_periods=fewest, quantiles=self._quantiles, kernels=kernels, average=self.average)

    @property
    def forecaster(self) -> Forecaster | None:
        return series_forecaster(self._targets, self._quantiles) if self.forecast else None

    def check(self, n_periods: int | None, dataset: DatasetFacts | None = None) -> Self:
        longest = n_periods or self.runs.fewest_periods
        if dataset is None:
            self._check_count(longest, longest + 1, f"a window of {longest} periods supports")
            return self
        available = dataset.entities()
        periods = f"{n_periods} periods of " if n_periods else ""
        self._check_count(longest, len(available), f"{periods}{len(available)} entities support")
        for target in self._targets.targets or ():
            if target not in available:
                raise InputError(
                    f'forecast.targets names "{target}", which is no series here. {suggest(target, available)}'
                )
        unset = [key for key in ("outliers", "impute", "standardize", "forecast") if getattr(self, key) is None]
        return replace(self, **dict.fromkeys(unset, dataset.kind == "levels"))  # type: ignore[arg-type]

    def fit_period(self, section: CrossSection) -> Result:
        """Nothing is estimated a period at a time: this only counts the values that cannot be used."""
        has_value = ~np.isnan(section.values)
        barred, incomplete = has_value & ~section.members, has_value & section.members & ~section.complete
        counts = {NOT_A_MEMBER: barred.sum(), NO_CHARACTERISTIC: incomplete.sum()}
        set_aside = {reason: int(count) for reason, count in counts.items() if count}
        return Result(set_aside=set_aside, n_entities=int(has_value.sum()) - sum(set_aside.values()))

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        whole, prepared = window.once("prepared", lambda: self._prepare(window))
        fit = at_quantile(self.estimator, quantile).fit_matrix(prepared.sample)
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
        tables = self.rows_of(fit) | {"fits": Rows.of(1, **row)}
        eigenvalues = window.once("eigenvalues", lambda: panel_eigenvalues(prepared.sample.values))
        leading = statistic_rows(scree(eigenvalues, fit.n_factors, "panel"), quantile)
        return Result(
            tables | {"statistics": Rows.stack([tables["statistics"], leading])},
            keep_factors(quantile, fit.factor_estimates.among(fit.dates, window.dates).value, used),
            +set_aside,
            message=join_sentences(_unobserved(window), fit.message, unsettled),
        )

    @property
    def _quantiles(self) -> Sequence[float | None]:
        """The estimator's own quantile, if it has one. A study with the key `quantiles` returns those instead."""
        return (getattr(self.estimator, "quantile", None),)

    @property
    def _n_regressors(self) -> int:
        """The coefficients that each entity is known to have beside its loadings, before any data are seen."""
        return 0

    @property
    def _targets(self) -> TargetSettings:
        """A model that is fitted at quantiles forecasts those, unless `forecast` lists others."""
        settings = self.forecast if isinstance(self.forecast, TargetSettings) else TargetSettings()
        if settings.quantiles is not None:
            return settings
        return replace(settings, quantiles=tuple(each for each in self._quantiles if each is not None))

    def _check_count(self, n_periods: int, n_entities: int, size: str) -> None:
        count = self.estimator.n_factors
        largest = largest_count(n_periods - self.average + 1, n_entities, self._n_regressors)
        if isinstance(count, int) and count > largest:
            cure = f"Set n_factors to {largest} or fewer" if largest else "Use more periods or entities"
            raise InputError(f"n_factors = {count} is too many: {size} at most {largest}. {cure}.")

    def _prepare(self, window: Window) -> tuple[PanelMatrix, Prepared]:
        if self.reads.series and not window.observed:
            raise FitError("No observed factor covers the window. Use a file that does, or set start later.")
        preparation = Preparation(
            outliers=self.outliers or False,
            impute=bool(self.impute),
            standardize=bool(self.standardize),
            average=self.average,
            min_observations=self.estimator.min_observations,
        )
        whole = PanelMatrix.of(window.sections, regressors=True, observed=window.observed)
        return whole, preparation.apply_to(whole)


def _unobserved(window: Window) -> str | None:
    gaps = np.isnan(sum(window.observed.values(), np.zeros(len(window.dates))))
    days = [str(day) for day, gap in zip(window.dates, gaps, strict=True) if gap]
    return f"An observed factor is missing on {first_few(days, 3)}." if days else None
