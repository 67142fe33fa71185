"""Standard errors of factors and loadings: Huang's Theorem 1 for a check loss, and Bai's for least squares."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.bandwidth import hall_sheather
from quantfactor.models.latent.components import normalise
from quantfactor.models.latent.factor_model import without_rounding
from quantfactor.models.latent.result import Estimates
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, invert_each

# Two residuals count as tied if they differ by under this share of the median absolute value.
_TIED = 1e-9


def n_parameters(solution: Alternation) -> int:
    """The number of free parameters in the factors and loadings, given their normalisation."""
    n_periods, n_factors = solution.factors.shape
    return int(n_factors * (n_periods + len(solution.loadings) - n_factors))


def residuals_of(values: Floats, solution: Alternation) -> Floats:
    return values - solution.factors @ solution.loadings.T


def check_loss_variance(values: Floats, solution: Alternation, levels: Floats) -> float:
    """Theorem 1's ratio: the sum of min(τ, τ')(1 - max(τ, τ')) over the square of the summed densities at the τ.

    Each density is the share of the pooled residuals in an interval around that quantile's offset, over the interval's
    width. The fit puts one residual exactly on an offset for each parameter, and those are not counted. The ratio is
    NaN if an interval is empty or holds only ties.
    """
    known = ~np.isnan(values)
    ordered = np.sort(residuals_of(values, solution)[known])
    n_known = len(ordered)
    on_kink = n_parameters(solution) / len(levels)
    half = n_known * np.array([hall_sheather(level, n_known) for level in levels]) + on_kink / 2
    tied = _TIED * np.median(np.abs(values[known & (values != 0)]))
    # With no intercept, the share of the residuals below an offset need not equal its quantile.
    middle = (ordered.searchsorted(solution.offsets - tied) + ordered.searchsorted(solution.offsets + tied) - 1) / 2
    low = np.maximum(np.floor(middle - half), 0).astype(np.int64)
    high = np.minimum(np.ceil(middle + half), n_known - 1).astype(np.int64)
    counts, widths = high - low - on_kink, ordered[high] - ordered[low]
    if counts.min() < 1 or widths.min() <= tied:
        return np.nan
    covariance = np.minimum.outer(levels, levels) * (1 - np.maximum.outer(levels, levels))
    return float(covariance.sum() / (counts / widths / n_known).sum() ** 2)


def check_loss_estimates(values: Floats, solution: Alternation, variance: float) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings, with Theorem 1's standard errors. `variance` is from `check_loss_variance`."""
    return _estimates(values, solution, np.array(variance))


def least_squares_estimates(values: Floats, solution: Alternation) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings, with White's standard errors, which allow each observation its own variance."""
    n_known = np.count_nonzero(~np.isnan(values))
    spare = n_known - n_parameters(solution)
    squares = np.nan_to_num(residuals_of(values, solution)) ** 2
    return _estimates(values, solution, squares * (n_known / spare if spare > 0 else np.nan))


def _estimates(values: Floats, solution: Alternation, variances: Floats) -> tuple[Estimates, Estimates]:
    """A period's covariance is (Λ'Λ)⁻¹ Λ'VΛ (Λ'Λ)⁻¹ over its own entities, and an entity's is the same in F.

    V holds the `variances`: one for each observation, or a scalar for all.
    """
    factors, loadings = normalise(solution.factors, solution.loadings)
    loadings = without_rounding(loadings)
    weights = (~np.isnan(values)).astype(np.float64)

    def with_errors(estimate: Floats, design: Floats, known: Floats, own: Floats) -> Estimates:
        inverses, measured = invert_each(common_grams(known, design))
        covariances = inverses @ common_grams(own, design) @ inverses if own.ndim else own * inverses
        real = measured & loadings.any(axis=0)
        return Estimates.with_covariance(estimate, np.where(real[:, :, None] & real[:, None, :], covariances, np.nan))

    return with_errors(factors, loadings, weights, variances), with_errors(loadings, factors, weights.T, variances.T)
