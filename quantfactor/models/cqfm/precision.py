"""The standard errors of a composite fit, whose entities may have slopes on observed factors, and zero loadings."""

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.latent.moments import Moments, Residuals, pooled_variance
from quantfactor.models.latent.precision import n_parameters, sandwich
from quantfactor.models.latent.result import Estimates
from quantfactor.solver.alternation.result import Alternation


def residuals_of(problem: CompositeProblem, fit: Alternation, n_zeros: int = 0) -> Residuals:
    """`n_zeros` loadings were held at zero. The first few only fix the rotation, and save no parameter."""
    n_factors = fit.factors.shape[1]
    n_slopes = np.isfinite(problem.own_slopes(fit)).sum() + len(problem.sample.names)
    count = n_parameters(fit) + n_slopes - max(n_zeros - n_factors * (n_factors - 1), 0)
    return Residuals(problem.residuals(fit), problem.sample.values, fit.offsets, problem.levels, int(count))


def estimates_of(
    problem: CompositeProblem, fit: Alternation, free: Mask, moments: Moments
) -> tuple[Estimates, Estimates, Estimates]:
    """The factors, the loadings and each entity's slopes. Only the loadings that `free` marks have standard errors."""
    slopes = problem.own_slopes(fit)
    n_slopes, design = slopes.shape[1], np.hstack([problem.sample.observed, fit.factors])
    of_entities = sandwich(design, moments.curvature.T, moments.variance.T, np.hstack([~np.isnan(slopes), free]))
    of_periods = sandwich(fit.loadings, moments.curvature, moments.variance, np.asarray(free.any(axis=0)))
    return (
        Estimates.with_covariance(fit.factors, of_periods),
        Estimates.with_covariance(fit.loadings, of_entities[:, n_slopes:, n_slopes:]),
        Estimates.with_covariance(slopes, of_entities[:, :n_slopes, :n_slopes]),
    )


def efficiency_of(residuals: Residuals) -> float:
    """Equation 9: the variance of PCA's estimates over that of Theorem 1."""
    known: Floats = residuals.values[residuals.known]
    spent = residuals.n_parameters + 1
    return float(known.var(ddof=spent)) / pooled_variance(residuals) if len(known) > spent else np.nan
