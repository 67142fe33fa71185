"""The covariance of each period's factors (section 5): a sandwich of Powell's kernel and a Bartlett sum."""

import math

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.additive.alternation import Iterate
from quantfactor.models.additive.sample import robust_scale
from quantfactor.models.additive.settings import AdditiveSettings


def factor_covariances(fit: Iterate, keys: Floats, settings: AdditiveSettings) -> Floats:
    """Periods by factors by factors, NaN where unmeasured. `keys` order the entities for the Bartlett weights."""
    n_periods, n_factors = fit.factors.shape
    covariances = np.full((n_periods, n_factors, n_factors), np.nan)
    x = np.vstack([np.ones(len(keys)), fit.exposures])
    last = np.empty(0)
    for period, at in enumerate(fit.problem.sample.periods):
        order, kept = np.argsort(keys[at], kind="stable"), np.flatnonzero(~np.isnan(fit.factors[period]))
        ordered = x[kept, at].take(order, axis=1)
        if not np.array_equal(ordered, last):
            last = ordered
            correction = ordering_correction(ordered, settings.b) if settings.correct_ordering else 1.0
        covariance = sandwich(ordered, fit.residuals[at][order], fit.quantile, settings)
        covariances[period, kept[:, None], kept] = covariance * np.outer(correction, correction)
    return covariances


def first_component(z: Floats, shares: Floats) -> Floats:
    """Scores on the first principal component of the standardised characteristics. `shares` weight the rows of `z`."""
    centred = z - shares @ z
    standard = centred / np.sqrt(shares @ centred**2)
    direction = np.linalg.eigh(standard.T * shares @ standard)[1][:, -1]
    # Rounded, so that entities whose ranks have the same sum are tied and keep their order.
    return np.asarray((standard @ direction * np.copysign(1, direction[0])).round(9))


def sandwich(x: Floats, residuals: Floats, quantile: float | None, settings: AdditiveSettings) -> Floats:
    """Λ⁻¹ Ω Λ⁻¹ / N from equations 5.1 and 5.2, where `x` is factors by entities. NaN if Λ cannot be estimated.

    An entity with a zero residual has a zero score. Scores are centred, as the fixed-b limit assumes.
    """
    unknown = np.full((len(x), len(x)), np.nan)
    if not residuals.any():
        return unknown
    if quantile is None:
        density, signs = np.ones(len(residuals)), residuals
    else:
        density = _kernel_weights(residuals, len(x), settings)
        signs = (quantile - (residuals < 0)) * (residuals != 0)
    try:
        influence = np.linalg.inv((x * density) @ x.T) @ x
    except np.linalg.LinAlgError:
        return unknown
    scores = influence * signs
    sums = moving_sums(scores - scores.mean(axis=1, keepdims=True), settings.b)
    return np.asarray(sums @ sums.T)


def _kernel_weights(residuals: Floats, n_factors: int, settings: AdditiveSettings) -> Floats:
    """Powell's uniform kernel. The bandwidth is κ N^(-1/5), times the residuals' scale if `scale` is "relative".

    The regression interpolates one entity for each factor. In a tail those zero residuals are a large part of what lies
    within the bandwidth, so the relative form does not count them.
    """
    relative = settings.scale == "relative"
    bandwidth = settings.kappa * len(residuals) ** -0.2 * (robust_scale(residuals) if relative else 1.0)
    inside = np.abs(residuals) <= bandwidth
    counted = np.count_nonzero(inside) - (n_factors if relative else 0)
    if not (bandwidth and counted > 0):
        return np.zeros(len(residuals))
    return np.asarray(inside * (counted / np.count_nonzero(inside) / (2 * bandwidth)))


def moving_sums(series: Floats, b: float) -> Floats:
    """A matrix S for which S S' is the sum of (1 - |i - k| / M)₊ v_i v_k' over the columns v, with M = b N.

    For an integer M, the weight is the share of the moving windows of M entities that contain k, among those that
    contain i. So S holds moving sums, at a cost linear in N. Any other M mixes the integers on either side of it.
    """
    n_series, n_entities = series.shape
    lags = b * n_entities
    low = math.floor(lags)
    totals = np.zeros((n_series, n_entities + 2 * low + 1))
    np.cumsum(series, axis=1, out=totals[:, low + 1 : low + 1 + n_entities])
    totals[:, low + 1 + n_entities :] = totals[:, low + n_entities, None]
    mix = ((low, low + 1 - lags), (low + 1, lags - low))
    end = totals.shape[1]
    return np.hstack([(totals[:, width:] - totals[:, : end - width]) * math.sqrt(part / lags) for width, part in mix])


def ordering_correction(x: Floats, b: float) -> Floats:
    """The multiplier that gives each squared standard error the mean that the fixed-b limit assumes.

    If the entities' order is unrelated to the regressors, using residuals for errors shrinks the Bartlett sum by the
    share b - b²/3, which the limit allows for. Ordered by a characteristic, neighbours have similar exposures and the
    sum shrinks more. The share is then Σ_ik K_ik a_i a_k P_ik / Σ_i a_i², for Bartlett weights K, a factor's influence
    a and the projection P on the regressors. That is exact for least squares with independent errors of one variance.
    """
    rotation, sizes, orthonormal = np.linalg.svd(x, full_matrices=False)
    influence = rotation / sizes @ orthonormal
    sums = moving_sums((influence[:, None] * orthonormal).reshape(-1, x.shape[1]), b).reshape(len(x), -1)
    left = 1 - np.einsum("kn,kn->k", sums, sums) / np.einsum("kn,kn->k", influence, influence)
    return np.sqrt((1 - b + b * b / 3) / np.where(left > 0, left, np.nan))
