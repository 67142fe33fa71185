"""Standard errors of factors and loadings: Huang's for a check loss, and Bai's for least squares."""

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.latent.components import normalise
from quantfactor.models.latent.factor_model import without_rounding
from quantfactor.models.latent.moments import Moments, Residuals
from quantfactor.models.latent.result import Estimates
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, invert_each


def n_parameters(solution: Alternation) -> int:
    """The number of free parameters in the factors and loadings, given their normalisation."""
    n_periods, n_factors = solution.factors.shape
    return int(n_factors * (n_periods + len(solution.loadings) - n_factors))


def check_loss_residuals(values: Floats, solution: Alternation, levels: Floats) -> Residuals:
    residuals = values - solution.factors @ solution.loadings.T
    return Residuals(residuals, values, solution.offsets, levels, n_parameters(solution))


def least_squares_estimates(values: Floats, solution: Alternation) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings, with White's standard errors, which allow each observation its own variance."""
    known = ~np.isnan(values)
    spare = known.sum() - n_parameters(solution)
    squares = np.nan_to_num(values - solution.factors @ solution.loadings.T) ** 2
    variances = squares * (known.sum() / spare if spare > 0 else np.nan)
    return normalised_estimates(solution, Moments(known.astype(np.float64), variances))


def normalised_estimates(solution: Alternation, moments: Moments) -> tuple[Estimates, Estimates]:
    """Normalised factors and loadings. A period's covariance is a `sandwich` in Λ, and an entity's is one in F."""
    factors, loadings = normalise(solution.factors, solution.loadings)
    loadings = without_rounding(loadings)
    real = np.asarray(loadings.any(axis=0))
    return (
        Estimates.with_covariance(factors, sandwich(loadings, moments.curvature, moments.variance, real)),
        Estimates.with_covariance(loadings, sandwich(factors, moments.curvature.T, moments.variance.T, real)),
    )


def sandwich(design: Floats, curvature: Floats, variance: Floats, used: Mask) -> Floats:
    """(X'HX)⁻¹ X'VX (X'HX)⁻¹ for each row of `curvature` H and of `variance` V, with one `design` X for all.

    `used` marks the columns that all rows fitted, or that each did. The others, and dependent ones, are NaN.
    """
    inverses, measured = invert_each(common_grams(curvature, design) * used[..., :, None] * used[..., None, :])
    covariances = inverses @ common_grams(variance, design) @ inverses
    return np.where(measured[:, :, None] & measured[:, None, :], covariances, np.nan)
