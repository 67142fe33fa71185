"""Standard errors of factors and loadings: Huang's Theorem 1 for a check loss, and Bai's for least squares."""

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.latent.bandwidth import hall_sheather
from quantfactor.models.latent.components import normalise
from quantfactor.models.latent.factor_model import without_rounding
from quantfactor.models.latent.result import Estimates
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, invert_each

# Residuals within this share of the typical value of one another are tied.
_TIED = 1e-9


def n_parameters(solution: Alternation) -> int:
    """Those of the common component, less the ones that the normalisation fixes."""
    n_periods, n_factors = solution.factors.shape
    return int(n_factors * (n_periods + len(solution.loadings) - n_factors))


def residuals_of(values: Floats, solution: Alternation) -> Floats:
    return values - solution.factors @ solution.loadings.T


def check_loss_variance(values: Floats, solution: Alternation, levels: Floats) -> float:
    """Theorem 1's ratio: the sum of min(τ, τ')(1 - max(τ, τ')) over the square of the summed densities at the τ.

    Each density is the share of the pooled residuals in a window around its kink, over the window's width. The fit
    has put one residual on a kink for each parameter, and those are not counted. NaN if a window is empty or all tied.
    """
    known = ~np.isnan(values)
    ordered = np.sort(residuals_of(values, solution)[known])
    n_cells, on_kink = len(ordered), n_parameters(solution) / len(levels)
    half = n_cells * np.array([hall_sheather(level, n_cells) for level in levels]) + on_kink / 2
    tied = _TIED * np.median(np.abs(values[known & (values != 0)]))
    # With no intercept, the share of the residuals below a kink need not be its quantile.
    middle = (ordered.searchsorted(solution.offsets - tied) + ordered.searchsorted(solution.offsets + tied) - 1) / 2
    low = np.maximum(np.floor(middle - half), 0).astype(np.int64)
    high = np.minimum(np.ceil(middle + half), n_cells - 1).astype(np.int64)
    counts, widths = high - low - on_kink, ordered[high] - ordered[low]
    if counts.min() < 1 or widths.min() <= tied:
        return np.nan
    covariance = np.minimum.outer(levels, levels) * (1 - np.maximum.outer(levels, levels))
    return float(covariance.sum() / (counts / widths / n_cells).sum() ** 2)


def check_loss_estimates(values: Floats, solution: Alternation, variance: float) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings. A period's covariance is `variance` (Λ'Λ)⁻¹ over its own entities, and so on."""
    factors, loadings = _normalised(solution)
    weights = (~np.isnan(values)).astype(np.float64)

    def errors(own_weights: Floats, design: Floats) -> Floats:
        inverses, measured = invert_each(common_grams(own_weights, design))
        return _roots(variance * inverses, measured & loadings.any(axis=0))

    return Estimates.normal(factors, errors(weights, loadings)), Estimates.normal(loadings, errors(weights.T, factors))


def least_squares_estimates(values: Floats, solution: Alternation) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings, with White's errors: each cell has its own variance, and none are correlated."""
    factors, loadings = _normalised(solution)
    weights = (~np.isnan(values)).astype(np.float64)
    spare = weights.sum() - n_parameters(solution)
    squares = np.nan_to_num(residuals_of(values, solution)) ** 2 * (weights.sum() / spare if spare > 0 else np.nan)

    def errors(own_weights: Floats, own_squares: Floats, design: Floats) -> Floats:
        inverses, measured = invert_each(common_grams(own_weights, design))
        return _roots(inverses @ common_grams(own_squares, design) @ inverses, measured & loadings.any(axis=0))

    return (
        Estimates.normal(factors, errors(weights, squares, loadings)),
        Estimates.normal(loadings, errors(weights.T, squares.T, factors)),
    )


def _normalised(solution: Alternation) -> tuple[Floats, Floats]:
    factors, loadings = normalise(solution.factors, solution.loadings)
    return factors, without_rounding(loadings)


def _roots(covariances: Floats, measured: Mask) -> Floats:
    return np.where(measured, np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0)), np.nan)
