"""Theorem 2: sandwich covariances of each entity's coefficients and loadings, and of each period's factors."""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.interactive.design import PanelDesign, Parameters
from quantfactor.models.latent.components import effective_shape
from quantfactor.regression.bandwidth import hall_sheather
from quantfactor.solver.least_squares import common_grams, entity_grams, invert_each

_ROUNDING = 1e-9
_SCALE_PASSES, _CLIPPED_SHARE = 3, 0.02
# The pooled density counts for as much as this many residuals near 0, for each parameter of an entity or a period.
_POOLED_WEIGHT = 10.0


@dataclass(frozen=True, eq=False)
class Blocks:
    """A square matrix for each entity, over its coefficients and then its loadings, and one for each period."""

    entities: Floats
    periods: Floats

    def around(self, middle: "Blocks") -> "Blocks":
        return Blocks(self.entities @ middle.entities @ self.entities, self.periods @ middle.periods @ self.periods)

    def inverse(self) -> "Blocks":
        return Blocks(invert_each(self.entities)[0], invert_each(self.periods)[0])

    def std_errors(self, n_regressors: int) -> Parameters:
        """The roots of the diagonals, with NaN where a variance is not positive."""
        variances = (np.diagonal(each, axis1=1, axis2=2) for each in (self.entities, self.periods))
        entities, periods = (np.sqrt(np.where(each > 0, each, np.nan)) for each in variances)
        return Parameters(entities[:, :n_regressors], periods, entities[:, n_regressors:])


def grams(design: PanelDesign, point: Parameters, weights: Floats, period_weights: Floats | None = None) -> Blocks:
    """Σ_t w z z' for each entity, with z = (x, f), and Σ_i w λ λ' for each period."""
    used = np.hstack([~np.isnan(point.coef), np.ones(point.loadings.shape, np.bool_)])
    entities = entity_grams(weights, design.regressors, point.factors) * (used[:, :, None] & used[:, None, :])
    return Blocks(entities, common_grams(weights if period_weights is None else period_weights, point.loadings))


def mean_covariance(design: PanelDesign, point: Parameters) -> Blocks:
    """White's covariance, with each squared residual corrected for its entity's and period's degrees of freedom."""
    known = design.known
    entity_shares = ((~np.isnan(point.coef)).sum(axis=1) + point.factors.shape[1]) / known.sum(axis=0)
    period_shares = point.factors.shape[1] / known.sum(axis=1)
    squares = np.nan_to_num(design.residuals(point)) ** 2 / np.outer(1 - period_shares, 1 - entity_shares)
    return grams(design, point, known.astype(np.float64)).inverse().around(grams(design, point, squares))


def quantile_covariance(design: PanelDesign, point: Parameters, quantile: float) -> Blocks:
    """τ(1 - τ) Γ⁻¹ V Γ⁻¹, where Γ weights each observation by its error's density at 0."""
    curvature = grams(design, point, *_densities(design, point, quantile))
    return curvature.inverse().around(grams(design, point, np.where(design.known, quantile * (1 - quantile), 0)))


def allow_for_fitted_noise(covariance: Blocks, design: PanelDesign, quantile: float) -> Blocks:
    """Widen Theorem 2's covariances for the noise that factors fit at the least loss. In a large panel it is little.

    The residuals are too small where the factors' parameters are many beside the values in the tail. The allowance for
    that was fitted to simulations. And a weak factor's loadings are too large, so its values seem too precise.
    """
    n_factors, (n_periods, n_entities) = covariance.periods.shape[1], effective_shape(design.known)
    crowding = n_factors * (1 / n_periods + 1 / n_entities) / (2 * quantile * (1 - quantile))
    entities, periods = (1 + crowding**2) * covariance.entities, (1 + crowding**2) * covariance.periods
    variances, directions = np.linalg.eigh(periods.mean(axis=0))
    widen = directions * (1 + _loading_noise(variances, n_entities / n_periods)) @ directions.T
    return Blocks(entities, widen @ periods @ widen)


def _loading_noise(variances: Floats, aspect: float) -> Floats:
    """The ratio of noise to signal in the loadings of factors whose values seem to have these `variances`.

    If x is that ratio for the values, it is cx for the loadings, where c = N / T. Noise inflates a squared singular
    value by (1 + x)(1 + cx), so a variance seems to be x over that. At cx² = 1 the factor is lost in the noise.
    """
    seeming = np.clip(variances, 0, (1 + np.sqrt(aspect)) ** -2)
    middle = 1 - (1 + aspect) * seeming
    return np.asarray(2 * aspect * seeming / (middle + np.sqrt(np.maximum(middle**2 - 4 * aspect * seeming**2, 0))))


def adjusted_covariance(design: PanelDesign, point: Parameters, quantile: float, drawn: Blocks, scale: float) -> Blocks:
    """The sandwich of `quantile_covariance`, with Γ⁻¹ estimated by the posterior covariance `drawn` over `scale`.

    This is Yang, Wang and He's adjustment for a working likelihood that is not the true one.
    """
    return drawn.around(grams(design, point, np.where(design.known, quantile * (1 - quantile) / scale**2, 0)))


def _densities(design: PanelDesign, point: Parameters, quantile: float) -> tuple[Floats, Floats]:
    """Two estimates of each error's density at 0: one for the entities' covariances, and one for the periods'.

    In a tail, Powell's kernel for one entity or period rests on a handful of residuals. So it is shrunk toward the
    density of all the standardised residuals, by less as the sample grows. Residuals that the fit makes exactly 0 are
    left out. If all the others have one sign, the density is unknown and is returned as 0.
    """
    residuals, known = np.nan_to_num(design.residuals(point)), design.known
    free = np.abs(residuals) > _ROUNDING * np.nanmean(np.abs(design.values), axis=0)
    if not ((residuals[free] < 0).any() and (residuals[free] > 0).any()):
        return np.zeros(known.shape), np.zeros(known.shape)
    scales = _scales(residuals, free)
    standardised = residuals / scales
    pooled = np.sort(standardised[free])
    n_factors = point.factors.shape[1]
    blends = []
    for axis, n_parameters in enumerate([point.coef.shape[1] + n_factors, max(n_factors, 1)]):
        low, high = _window(pooled, hall_sheather(quantile, known.sum(axis=axis).mean()))
        near = free & (standardised >= low) & (standardised <= high)
        share, counts = near.sum() / len(pooled), free.sum(axis=axis, keepdims=True)
        prior = _POOLED_WEIGHT * n_parameters / share
        relative = (near / share * known.sum(axis=axis, keepdims=True) + prior * known) / (counts + prior)
        # A tail's density falls steeply, so its two sides are averaged in logs.
        below, at_zero, above = np.searchsorted(pooled, [low, 0.0, np.nextafter(high, np.inf)])
        density = np.sqrt((at_zero - below) / -low * (above - at_zero) / high) / len(pooled)
        blends.append(relative * density / scales)
    return blends[0], blends[1]


def _window(ordered: Floats, half_share: float) -> tuple[float, float]:
    """An interval around 0 that holds `half_share` of the sorted residuals on each side, and at least one."""
    below, reach = int(np.searchsorted(ordered, 0.0)), half_share * len(ordered)
    # The farthest residuals of a tail would make the interval as wide as their outliers.
    down, up = (max(int(min(reach, 0.75 * side)), 1) for side in (below, len(ordered) - below))
    return ordered[below - down], ordered[below + up - 1]


def _scales(residuals: Floats, free: Mask) -> Floats:
    """Each residual's scale, as an entity's times a period's, from mean absolute deviations with outliers clipped."""
    scales = np.ones(residuals.shape)
    for axis in (0, 1) * _SCALE_PASSES:
        standardised, counts = residuals / scales, free.sum(axis=axis, keepdims=True)
        limits = np.quantile(standardised[free], [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE])
        clipped = np.clip(standardised, *limits) * free
        deviations = np.abs(clipped - clipped.sum(axis=axis, keepdims=True) / np.maximum(counts, 1)) * free
        if (usual := deviations.sum() / free.sum()) > _ROUNDING * np.abs(limits).max():
            # Adding one deviation of the usual size keeps every scale above 0.
            scales *= (deviations.sum(axis=axis, keepdims=True) / usual + 1) / (counts + 1)
    return scales
