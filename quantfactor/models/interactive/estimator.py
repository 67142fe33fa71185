"""Ando and Bai, "Quantile Co-Movement in Financial Markets": the τ quantile of y_it is x_it'b_i + f_t'λ_i.

Entities and periods are fitted in turn (section 3.1), the number of factors is chosen by equation 9, and the standard
errors are those of Theorem 2. The sampler of section 3.2 can then go on from that estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.models.interactive.covariance import adjusted_covariance, mean_covariance, quantile_covariance
from quantfactor.models.interactive.design import (
    Identification,
    Normalization,
    PanelDesign,
    Parameters,
    observed_series,
    terms_of,
)
from quantfactor.models.interactive.posterior import BATCHES, default_draws, sample_posterior
from quantfactor.models.interactive.result import InteractiveFit
from quantfactor.models.interactive.search import Search
from quantfactor.models.latent.estimator import LatentEstimator, Tolerance
from quantfactor.models.latent.result import Estimates
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel, choose_characteristics
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count, Quantile, Whole

MOST_R_HAT = 1.1


@dataclass(frozen=True, eq=False)
class _Solution:
    """An identified estimate for the part of a sample that is `used`."""

    used: PanelMatrix
    design: PanelDesign
    identify: Identification
    point: Parameters
    losses: Floats
    criteria: dict[str, dict[int, float]]
    fault: str | None


@dataclass(frozen=True, kw_only=True)
class InteractiveModel(LatentEstimator):
    """What `InteractiveQuantile` and `InteractiveMean` share."""

    _fewest_factors: ClassVar[int] = 0
    _values_per_factor: ClassVar[int] = 4

    characteristics: tuple[str, ...] | None = None
    n_factors: Whole | Literal["ic"] = "ic"
    normalization: Normalization = "principal"
    tolerance: Tolerance = 1e-6

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics among the regressors. There may be none."""
        wanted = available if self.characteristics is None else self.characteristics
        return choose_characteristics(wanted, available) if wanted else ()

    def _sample_of(self, data: Any, observed_factors: Any) -> PanelMatrix:
        panel = as_panel(data)
        if (names := self.choose(panel.names)) and names != panel.names:
            panel = panel.select(names)
        observed = observed_series(observed_factors, panel.dates)
        return PanelMatrix.of(panel.sections, regressors=bool(names), observed=observed)

    def _solve(self, sample: PanelMatrix, quantile: float | None) -> _Solution:
        used, count = self._screen(sample)
        design = PanelDesign.of(used)
        search, criteria = Search(design, quantile, self.tolerance, self.max_sweeps), {}
        if self.n_factors == "ic":
            fit, criteria["ic"] = search.choose(count)
        else:
            fit = search.fit(count)
        identify = Identification(design, ~np.isnan(fit.coef), self.normalization)
        point = identify(Parameters(fit.coef, fit.factors, fit.loadings))
        fault = f"The loss was still falling after {self.max_sweeps} sweeps. Raise max_sweeps, or tolerance."
        return _Solution(used, design, identify, point, fit.losses, criteria, None if fit.converged else fault)

    def _screen(self, sample: PanelMatrix) -> tuple[PanelMatrix, int]:
        """The usable part, and the most factors to fit. Every count is fitted to the same cells."""
        n_regressors = len(terms_of(sample))
        if isinstance(self.n_factors, str):
            return self._candidates(sample, n_regressors)
        return sample.screen(self.n_factors, n_regressors, self.min_observations), self.n_factors

    def _result(
        self, sample: PanelMatrix, quantile: float | None, found: _Solution, errors: Parameters
    ) -> InteractiveFit:
        used, point = found.used, found.point
        fitted = np.full(sample.values.shape, np.nan)
        fitted[np.ix_(*_kept(sample, used))] = used.values - found.design.residuals(point)
        limited = None
        if found.criteria and point.factors.shape[1] == self.max_factors:
            limited = f"The criterion is least at max_factors = {self.max_factors}, so more factors might lower it."
        unmeasured = None
        if np.isnan(errors.coef).all():
            unmeasured = "There are no standard errors, since no value lies beyond the fit. Lengthen the window."
        return InteractiveFit(
            model="Interactive mean model" if quantile is None else "Interactive quantile model",
            quantile=quantile,
            dates=sample.dates,
            entities=sample.entities,
            terms=terms_of(sample),
            coef_estimates=Estimates.normal(point.coef, errors.coef).among(used.entities, sample.entities),
            factor_estimates=Estimates.normal(point.factors, errors.factors).among(used.dates, sample.dates),
            loading_estimates=Estimates.normal(point.loadings, errors.loadings).among(used.entities, sample.entities),
            fitted=fitted,
            losses=found.losses,
            converged=found.fault is None,
            criteria=found.criteria,
            left_out=used.left_out,
            message=join_sentences(found.fault, limited, unmeasured, used.remarks),
        )


@dataclass(frozen=True, kw_only=True)
class InteractiveMean(InteractiveModel):
    """`InteractiveQuantile` with least squares in place of quantile regression. `"ic"` is Bai and Ng's IC_p1."""

    tolerance: Tolerance = 1e-8

    def fit(self, panel: Panel | Any, observed_factors: Any = None) -> InteractiveFit:
        return self.fit_matrix(self._sample_of(panel, observed_factors))

    def fit_matrix(self, sample: PanelMatrix) -> InteractiveFit:
        found = self._solve(sample, None)
        errors = mean_covariance(found.design, found.point).std_errors(found.point.coef.shape[1])
        return self._result(sample, None, found, errors)


@dataclass(frozen=True)
class InteractiveQuantile(InteractiveModel):
    """One quantile of each entity, from its own coefficients on the regressors and from latent factors.

    The regressors are an intercept, the panel's characteristics and any `observed_factors`. `n_factors` is a number,
    or `"ic"` for equation 9. An observation that lacks its value or a regressor is left out of the loss. `draws` and
    `burn_in` are for each chain.
    """

    quantile: Quantile = 0.5
    _: KW_ONLY
    method: Literal["frequentist", "bayes"] = "frequentist"
    chains: Count = 4
    draws: Annotated[int, Interval(ge=2 * BATCHES)] | None = None
    burn_in: Whole | None = None
    seed: Whole = 0

    def fit(self, panel: Panel | Any, observed_factors: Any = None) -> InteractiveFit:
        """`panel` may be a wide frame. `observed_factors` is a frame, a panel, an array, or a mapping of series.

        Those with dates are joined on them. The others need a row for each period.
        """
        return self.fit_matrix(self._sample_of(panel, observed_factors))

    def fit_matrix(self, sample: PanelMatrix) -> InteractiveFit:
        quantile = self.quantile
        found = self._solve(sample, quantile)
        errors = quantile_covariance(found.design, found.point, quantile).std_errors(found.point.coef.shape[1])
        if self.method == "bayes":
            return self._sample(sample, quantile, found, errors)
        return self._result(sample, quantile, found, errors)

    def _sample(self, sample: PanelMatrix, quantile: float, found: _Solution, errors: Parameters) -> InteractiveFit:
        draws = self.draws or default_draws(quantile)
        burn_in = draws // 5 if self.burn_in is None else self.burn_in
        lengths = {"chains": self.chains, "draws": draws, "burn_in": burn_in, "seed": self.seed}
        posterior = sample_posterior(found.design, quantile, found.point, errors, found.identify, **lengths)
        mean = posterior.mean
        covariance = adjusted_covariance(found.design, mean, quantile, posterior.covariance, posterior.scale)
        errors = covariance.std_errors(mean.coef.shape[1])
        r_hat = float(np.fmax.reduce(_flat(posterior.r_hat)))
        size = float(np.fmin.reduce(_flat(posterior.effective_size)))
        unmixed = f"The chains disagree: the largest R-hat is {r_hat:.2f}, over {MOST_R_HAT}. Raise draws from {draws}."
        fault = join_sentences(found.fault, None if r_hat <= MOST_R_HAT else unmixed)
        return replace(
            self._result(sample, quantile, replace(found, point=mean, fault=fault), errors),
            r_hat=_among(sample, found.used, posterior.r_hat),
            effective_size=_among(sample, found.used, posterior.effective_size),
            statistics=(
                Statistic("r_hat", estimate=r_hat if np.isfinite(r_hat) else np.nan, method="largest"),
                Statistic("effective_size", estimate=size, method="least"),
            ),
        )


def _kept(whole: PanelMatrix, used: PanelMatrix) -> tuple[list[bool], list[bool]]:
    dates, entities = set(used.dates), set(used.entities)
    return [day in dates for day in whole.dates], [name in entities for name in whole.entities]


def _among(whole: PanelMatrix, used: PanelMatrix, parameters: Parameters) -> dict[str, Floats]:
    (periods, entities), arrays = _kept(whole, used), {}
    for name, array in asdict(parameters).items():
        rows = periods if name == "factors" else entities
        arrays[name] = np.full((len(rows), array.shape[1]), np.nan)
        arrays[name][rows] = array
    return arrays


def _flat(parameters: Parameters) -> Floats:
    return np.concatenate([array.ravel() for array in asdict(parameters).values()])
