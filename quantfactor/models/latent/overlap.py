"""Standard errors for a panel of moving averages, whose neighbouring periods share their errors.

An entity's loadings and slopes are sums over periods, so the overlap widens their errors. A period's factors are sums
over entities, and need no allowance.
"""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.regressors import INTERCEPT
from quantfactor.models.latent.result import Estimates, LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.results.averaging import autocorrelations, variance_inflation
from quantfactor.solver.least_squares import invert_each

AnyFit = TypeVar("AnyFit", bound=LatentFit)

# A residual under this share of its entity's mean size is on the fit.
_ROUNDING = 1e-9


def allow_for_overlap(fit: AnyFit, sample: PanelMatrix) -> AnyFit:
    """The fit of `sample`, with the errors of its loadings and of any `coef` widened by Bartlett's formula."""
    if sample.average == 1:
        return fit
    residuals = sample.values - getattr(fit, "fitted", fit.common)
    errors = _score_autocorrelations(residuals, fit.quantile, sample.average)
    terms: tuple[str, ...] = getattr(fit, "terms", ())
    multipliers = np.empty((len(fit.entities), len(terms) + fit.n_factors))
    for entity, missing in enumerate(np.isnan(residuals).T):
        columns = {INTERCEPT: np.ones(len(missing))} | dict(zip(sample.observed_names, sample.observed.T, strict=True))
        columns |= zip(sample.names, sample.regressors[:, entity].T, strict=True)
        design = np.where(missing[:, None], 0.0, np.column_stack([*(columns[term] for term in terms), fit.factors]))
        influence = design @ invert_each((design.T @ design)[None])[0][0]
        multipliers[entity] = np.sqrt(variance_inflation(autocorrelations(influence, len(errors)), errors[:, None]))
    parts = {"coef_estimates": multipliers[:, : len(terms)], "loading_estimates": multipliers[:, len(terms) :]}
    widened: dict[str, Any] = {name: _widened(getattr(fit, name), by) for name, by in parts.items() if by.size}
    return replace(fit, average=sample.average, **widened)


def _score_autocorrelations(residuals: Floats, quantile: float | None, span: int) -> Floats:
    """The autocorrelations of the loss's slope at lags 1 to `span` - 1.

    For least squares they are those of an average of independent errors, and for a composite loss nearly so. At one
    quantile they depend on the errors' tails, so they are measured on the residuals' signs, over all entities.
    """
    if quantile is None:
        return 1 - np.arange(1, span) / span
    sizes = np.nan_to_num(np.abs(residuals))
    # The fit passes through some observations, which have no sign.
    signed = sizes > _ROUNDING * sizes.mean(axis=0)
    scores = np.where(signed, quantile - (residuals < 0), 0.0)
    return np.asarray(autocorrelations(scores, span - 1)[:, signed.any(axis=0)].mean(axis=1))


def _widened(estimates: Estimates, multipliers: Floats) -> Estimates:
    covariance = estimates.covariance
    if covariance is not None:
        covariance = covariance * multipliers[:, :, None] * multipliers[:, None, :]
    return replace(estimates, std_error=estimates.std_error * multipliers, covariance=covariance)
