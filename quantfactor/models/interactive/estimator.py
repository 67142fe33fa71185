"""Ando and Bai, "Quantile Co-Movement in Financial Markets": the τ quantile of y_it is x_it'b_i + f_t'λ_i.

Entities and periods are fitted in turn (section 3.1), the number of factors is chosen by equation 9, and the standard
errors are those of Theorem 2. The sampler of section 3.2 can then go on from that estimate.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.models.interactive.covariance import (
    Blocks,
    adjusted_covariance,
    allow_for_fitted_noise,
    mean_covariance,
    quantile_covariance,
)
from quantfactor.models.interactive.design import (
    Identification,
    Normalization,
    PanelDesign,
    Parameters,
)
from quantfactor.models.interactive.posterior import BATCHES, default_draws, sample_posterior
from quantfactor.models.interactive.result import InteractiveFit
from quantfactor.models.interactive.search import FactorPath, least_check_loss, least_squares
from quantfactor.models.latent.count import FactorCount
from quantfactor.models.latent.estimator import LatentEstimator, Tolerance
from quantfactor.models.latent.overlap import allow_for_overlap
from quantfactor.models.latent.regressors import among_regressors, sample_of, terms_of
from quantfactor.models.latent.result import Estimates
from quantfactor.models.latent.search import QuantileSearch, Starts
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation.result import Alternation

MOST_R_HAT = 1.1


@dataclass(frozen=True, eq=False)
class _Solution:
    """An identified estimate, before its standard errors.

    - `used`, `design`: the part of the sample that was fitted, and its regressors.
    - `point`: the estimate. `identify` puts other parameters, such as the sampler's draws, in the same form.
    - `fit`, `choice`: where the search ended, and its number of factors.
    - `fault`: why the fit did not converge, or None if it did.
    """

    used: PanelMatrix
    design: PanelDesign
    identify: Identification
    point: Parameters
    fit: Alternation
    choice: FactorCount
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
        return among_regressors(self.characteristics, available)

    @abstractmethod
    def _minimise(self, design: PanelDesign, most: int) -> tuple[Alternation, FactorCount]:
        """The fit with `most` factors, or if `n_factors` names a rule, with up to that many."""

    def _solve(self, sample: PanelMatrix) -> _Solution:
        used, count = self._screen(sample)
        design = PanelDesign.of(used)
        fit, choice = self._minimise(design, count)
        identify = Identification(design, ~np.isnan(fit.coef), self.normalization)
        point = identify(Parameters(fit.coef, fit.factors, fit.loadings))
        fault = f"The loss was still falling after {self.max_sweeps} sweeps. Raise max_sweeps, or tolerance."
        return _Solution(used, design, identify, point, fit, choice, None if fit.converged else fault)

    def _screen(self, sample: PanelMatrix) -> tuple[PanelMatrix, int]:
        """Return the usable part of the sample and the most factors to fit. All counts use the same observations."""
        n_regressors = len(terms_of(sample))
        if isinstance(self.n_factors, str):
            return self._candidates(sample, n_regressors)
        return sample.screen(self.n_factors, n_regressors, self.min_observations), self.n_factors

    def _result(
        self, sample: PanelMatrix, quantile: float | None, found: _Solution, covariance: Blocks
    ) -> InteractiveFit:
        used, point = found.used, found.point
        n_regressors = point.coef.shape[1]
        errors = covariance.std_errors(n_regressors)
        factors = Estimates(point.factors, errors.factors, covariance.periods)
        loadings = Estimates(point.loadings, errors.loadings, covariance.entities[:, n_regressors:, n_regressors:])
        fitted = np.full(sample.values.shape, np.nan)
        fitted[np.ix_(*_kept(sample, used))] = used.values - found.design.residuals(point)
        fitted.setflags(write=False)
        doubts, figures = self._doubts(found.fit, found.choice)
        unmeasured = None
        if np.isnan(errors.coef).all():
            unmeasured = "There are no standard errors, since no value lies beyond the fit. Lengthen the window."
        fit = InteractiveFit(
            model="Interactive mean model" if quantile is None else "Interactive quantile model",
            quantile=quantile,
            dates=sample.dates,
            entities=sample.entities,
            terms=terms_of(sample),
            coef_estimates=Estimates.normal(point.coef, errors.coef).among(used.entities, sample.entities),
            factor_estimates=factors.among(used.dates, sample.dates),
            loading_estimates=loadings.among(used.entities, sample.entities),
            fitted=fitted,
            losses=found.fit.losses,
            converged=found.fault is None,
            criteria=found.choice.criteria,
            statistics=tuple(figures),
            left_out=used.left_out,
            message=join_sentences(found.fault, *doubts, unmeasured, used.remarks),
        )
        return allow_for_overlap(fit, sample)


@dataclass(frozen=True, kw_only=True)
class InteractiveMean(InteractiveModel):
    """A panel regression with interactive effects: each entity has its own slopes, and loadings on latent factors.

    This is `InteractiveQuantile`, from Ando and Bai's "Quantile Co-Movement in Financial Markets", with least squares
    and White's standard errors. The mean of y_it is

        x_it'b_i + f_t'λ_i

    where the regressors x are an intercept, the characteristics and any observed factors given to `fit`. The latent
    factors f may be correlated with the characteristics. They are identified to have mean zero and to be orthogonal to
    the observed factors. The method needs many periods and many entities.

    Parameters
    ----------
    characteristics : str or sequence of str, default None
        The characteristics among the regressors. None means all of the panel's, and [] means none.
    n_factors : int or "ic", default "ic"
        The number of latent factors, where 0 is a separate regression for each entity. "ic" minimises Bai and Ng's
        IC_p1.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a quarter of the median period's entities, or
        of the median entity's observations less its regressors.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    normalization : {"principal", "triangular"}, default "principal"
        How the factors are rotated, given F'F / T = I. "principal" makes Λ'Λ diagonal and falling. "triangular" is the
        paper's step 4, in which the first entities' loadings form a lower triangle.
    tolerance : float, default 1e-8
        The fit has converged when a sweep over the entities and periods lowers the loss by less than this share.
    max_sweeps : int, default 500
        The most sweeps. A fit that stops at this limit has `converged` False.

    Examples
    --------
    >>> import numpy as np
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ando_bai import scale_factor
    >>> panel = scale_factor(n_entities=40, n_periods=60).panel
    >>> market = np.random.default_rng(0).normal(size=60)
    >>> fit = qf.InteractiveMean(characteristics=[], n_factors=2).fit(panel, {"market": market})
    >>> fit.terms, fit.coef.shape
    (('intercept', 'market'), (40, 2))
    """

    tolerance: Tolerance = 1e-8

    def fit(self, panel: Panel | Any, observed_factors: Any = None) -> InteractiveFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel or DataFrame
            A panel, or a wide pandas or polars frame with a row per period and a column per entity. An observation that
            lacks its value or a regressor is left out of the loss.
        observed_factors : DataFrame, Panel, mapping of series or array of shape (periods, series), default None
            Regressors that all entities share. Those with dates are joined on the panel's, and the others need a row
            for each period. An array's columns are named x1, x2, ...

        Returns
        -------
        fit
            `coef` (entities by `terms`), `factors` (periods by factors) and `loadings` (entities by factors), with
            their `_std_error`. A period or entity that was left out has a row of NaN. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If there are too few usable periods or entities for the number of factors.
        """
        return self.fit_matrix(sample_of(panel, self.choose, observed_factors))

    def fit_matrix(self, sample: PanelMatrix) -> InteractiveFit:
        found = self._solve(sample)
        return self._result(sample, None, found, mean_covariance(found.design, found.point))

    def _minimise(self, design: PanelDesign, most: int) -> tuple[Alternation, FactorCount]:
        path = FactorPath(design, None, self.tolerance, self.max_sweeps)
        return least_squares(path, most, choose=self.n_factors == "ic")


@dataclass(frozen=True)
class InteractiveQuantile(InteractiveModel):
    """A panel quantile model with interactive effects: each entity has its own slopes, and loadings on latent factors.

    From Ando and Bai, "Quantile Co-Movement in Financial Markets". The τ quantile of y_it is

        x_it'b_i + f_t'λ_i

    where the regressors x are an intercept, the characteristics and any observed factors given to `fit`. The latent
    factors f may be correlated with the characteristics. They are identified to have mean zero and to be orthogonal to
    the observed factors. The method needs many periods and many entities.

    Parameters
    ----------
    quantile : float, default 0.5
        τ, strictly between 0 and 1.
    characteristics : str or sequence of str, default None
        The characteristics among the regressors. None means all of the panel's, and [] means none.
    n_factors : int or "ic", default "ic"
        The number of latent factors, where 0 is a separate regression for each entity. "ic" minimises the criterion of
        equation 9, over fits that add one factor at a time, and then searches for that number's least loss.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a quarter of the median period's entities, or
        of the median entity's observations less its regressors.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    normalization : {"principal", "triangular"}, default "principal"
        How the factors are rotated, given F'F / T = I. "principal" makes Λ'Λ diagonal and falling. "triangular" is the
        paper's step 4, in which the first entities' loadings form a lower triangle.
    tolerance : float, default 1e-6
        The fit has converged when a sweep over the entities and periods lowers the loss by less than this share.
    max_sweeps : int, default 500
        The most sweeps. A fit that stops at this limit has `converged` False.
    method : {"frequentist", "bayes"}, default "frequentist"
        "bayes" runs a Gibbs sampler from the frequentist estimate, with its number of factors, and reports posterior
        means. The next three settings affect only the sampler.
    chains : int, default 4
        The number of chains. An R-hat over 1.1 for any parameter makes `converged` False.
    draws : int, default None
        The draws kept from each chain, at least 20. None means 125 / τ(1 - τ), to the nearest hundred and at most
        10,000: 500 at the median, and 2,600 at 0.05.
    burn_in : int, default None
        The draws dropped from the start of each chain. None means a fifth of `draws`.
    seed : int, default 0
        Fixes the draws, and the added starts.
    starts : int, default 1
        Eight starts, the paper's among them, are always carried downhill on a smoothed loss, and exact sweeps go on
        from the best. Each number above 1 adds a random start, up to 10,000. `message` says if other factors fit about
        as well.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ando_bai import scale_factor
    >>> panel = scale_factor(n_entities=40, n_periods=60).panel
    >>> fit = qf.InteractiveQuantile(0.25, n_factors=2).fit(panel)
    >>> fit.terms
    ('intercept', 'z1', 'z2')
    >>> fit.coef.shape, fit.factors.shape
    ((40, 3), (60, 2))
    """

    quantile: Quantile = 0.5
    _: KW_ONLY
    method: Literal["frequentist", "bayes"] = "frequentist"
    chains: Count = 4
    draws: Annotated[int, Interval(ge=2 * BATCHES)] | None = None
    burn_in: Whole | None = None
    seed: Whole = 0
    starts: Starts = 1

    def fit(self, panel: Panel | Any, observed_factors: Any = None) -> InteractiveFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel or DataFrame
            A panel, or a wide pandas or polars frame with a row per period and a column per entity. An observation that
            lacks its value or a regressor is left out of the loss.
        observed_factors : DataFrame, Panel, mapping of series or array of shape (periods, series), default None
            Regressors that all entities share. Those with dates are joined on the panel's, and the others need a row
            for each period. An array's columns are named x1, x2, ...

        Returns
        -------
        fit
            `coef` (entities by `terms`), `factors` (periods by factors) and `loadings` (entities by factors), with
            their `_std_error`. A period or entity that was left out has a row of NaN. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If there are too few usable periods or entities for the number of factors.
        """
        return self.fit_matrix(sample_of(panel, self.choose, observed_factors))

    def fit_matrix(self, sample: PanelMatrix) -> InteractiveFit:
        quantile = self.quantile
        found = self._solve(sample)
        covariance = quantile_covariance(found.design, found.point, quantile)
        if self.method == "bayes":
            return self._sample(sample, quantile, found, covariance.std_errors(found.point.coef.shape[1]))
        return self._result(sample, quantile, found, allow_for_fitted_noise(covariance, found.design, quantile))

    def _minimise(self, design: PanelDesign, most: int) -> tuple[Alternation, FactorCount]:
        limits = self.tolerance, self.max_sweeps
        search = QuantileSearch(design.values, design.regressors, self.quantile, *limits, self.starts, self.seed)
        return least_check_loss(search, most, choose=self.n_factors == "ic")

    def _sample(self, sample: PanelMatrix, quantile: float, found: _Solution, errors: Parameters) -> InteractiveFit:
        draws = self.draws or default_draws(quantile)
        burn_in = draws // 5 if self.burn_in is None else self.burn_in
        lengths = {"chains": self.chains, "draws": draws, "burn_in": burn_in, "seed": self.seed}
        posterior = sample_posterior(found.design, quantile, found.point, errors, found.identify, **lengths)
        mean = posterior.mean
        covariance = adjusted_covariance(found.design, mean, quantile, posterior.covariance, posterior.scale)
        r_hat = float(np.fmax.reduce(_flat(posterior.r_hat)))
        size = float(np.fmin.reduce(_flat(posterior.effective_size)))
        unmixed = f"The chains disagree: the largest R-hat is {r_hat:.2f}, over {MOST_R_HAT}. Raise draws from {draws}."
        fault = join_sentences(found.fault, None if r_hat <= MOST_R_HAT else unmixed)
        fit = self._result(sample, quantile, replace(found, point=mean, fault=fault), covariance)
        return replace(
            fit,
            r_hat=_among(sample, found.used, posterior.r_hat),
            effective_size=_among(sample, found.used, posterior.effective_size),
            traces=posterior.records.traces(found.used, posterior.r_hat),
            statistics=(
                Statistic("r_hat", estimate=r_hat if np.isfinite(r_hat) else np.nan, method="largest"),
                Statistic("effective_size", estimate=size, method="least"),
                *fit.statistics,
            ),
        )


def _kept(whole: PanelMatrix, used: PanelMatrix) -> tuple[list[bool], list[bool]]:
    """Mark the periods and the entities of `whole` that are in `used`."""
    dates, entities = set(used.dates), set(used.entities)
    return [day in dates for day in whole.dates], [name in entities for name in whole.entities]


def _among(whole: PanelMatrix, used: PanelMatrix, parameters: Parameters) -> dict[str, Floats]:
    """Each array of `parameters` by name, with a row of NaN for each period or entity of `whole` that was not used."""
    (periods, entities), arrays = _kept(whole, used), {}
    for name, array in asdict(parameters).items():
        rows = periods if name == "factors" else entities
        arrays[name] = np.full((len(rows), array.shape[1]), np.nan)
        arrays[name][rows] = array
    return arrays


def _flat(parameters: Parameters) -> Floats:
    return np.concatenate([array.ravel() for array in asdict(parameters).values()])
