"""Section 8's test that a characteristic has a factor: that the time mean of its unrestricted curves is not zero.

The paper's statistic is the mean square of that mean curve, less a constant and over another, and it leaves both open.
Here they come from the mean curve's covariance, which allows for dependence within a period and within an entity.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.special import fdtrc

from quantfactor.arrays import Floats
from quantfactor.models.additive.alternation import Iterate
from quantfactor.models.additive.covariance import moving_sums
from quantfactor.models.additive.sample import ROUNDING
from quantfactor.models.additive.steps import ROWS_AT_ONCE, CurveProblem
from quantfactor.regression.bandwidth import hall_sheather
from quantfactor.results.fit import freeze_arrays
from quantfactor.results.means import choose_lags
from quantfactor.solver.least_squares import invert_each

FEWEST_PERIODS = 5
_MOST_FREEDOM = 1e6


@dataclass(frozen=True, eq=False)
class PresenceTest:
    """Tests that the time mean of a curve times its factor is zero everywhere, with an entry for each of `terms`.

    `terms` are the characteristics, and then all of them together. `estimate` is the root mean square of the mean
    curve, in the returns' units. `statistic` is its square over what chance would give, so it is near 1 if there is no
    factor. `statistic` and `p_value` are NaN with under 5 periods.
    """

    terms: tuple[str, ...]
    estimate: Floats
    statistic: Floats
    p_value: Floats

    def __post_init__(self) -> None:
        freeze_arrays(self)


def presence_test(fit: Iterate, by_period: Floats, terms: tuple[str, ...]) -> PresenceTest:
    """`by_period` has the unrestricted coefficients, as periods by characteristics by B-splines, and may have NaN."""
    problem = fit.problem
    is_known = ~np.isnan(by_period).any(axis=(1, 2))
    # In these coordinates, a centred curve's mean square over the rows is its sum of squares.
    to_curves = block_diag(*_roots(problem))
    curves = by_period[is_known, :, 1:].reshape(is_known.sum(), -1) @ to_curves
    mean, n_periods = curves.mean(axis=0), len(curves)
    over_time, freedom = _over_time(curves - mean)
    within_entities = to_curves.T @ _within_entities(fit) @ to_curves
    least = (ROUNDING * problem.sample.scale) ** 2
    rows = []
    for at in (*np.split(np.arange(len(mean)), len(problem.bases)), np.arange(len(mean))):
        square, block = float(mean[at] @ mean[at]), np.ix_(at, at)
        covariance = over_time[block] + _positive_part(within_entities[block])
        is_tested = n_periods >= FEWEST_PERIODS and covariance.trace() > least
        test = _f_test(square, covariance, over_time[block], freedom) if is_tested else (math.nan, math.nan)
        rows.append((math.sqrt(square), *test))
    return PresenceTest(terms, *np.array(rows).T)


def _f_test(square: float, covariance: Floats, noisy: Floats, freedom: float) -> tuple[float, float]:
    """A mean square over its expected value, and its p-value with Satterthwaite's two degrees of freedom.

    `noisy` is the part of `covariance` that was estimated from few observations, with these degrees of `freedom`.
    """
    expected, noise = float(covariance.trace()), float(np.sum(noisy**2)) / freedom
    # Noise raises the covariance's sum of squares, which cannot be less than that of equal eigenvalues.
    squares = max(np.sum(covariance**2) - noise - noisy.trace() ** 2 / freedom, expected**2 / len(covariance))
    below = expected**2 / max(noise, expected**2 / _MOST_FREEDOM)
    return square / expected, float(fdtrc(expected**2 / squares, below, square / expected))


def _roots(problem: CurveProblem) -> Iterator[Floats]:
    """For each characteristic, a root R R' of the covariance over the rows of its B-splines but the first."""
    for basis, means in zip(problem.bases, problem.means, strict=True):
        gram = (basis.T @ (basis * problem.sample.shares[:, None])).toarray()
        values, vectors = np.linalg.eigh((gram - np.outer(means, means))[1:, 1:])
        yield vectors * np.sqrt(values.clip(0))


def _over_time(deviations: Floats) -> tuple[Floats, float]:
    """Newey and West's covariance of the mean of the periods' curves, and its degrees of freedom."""
    n_periods, lags = len(deviations), choose_lags(len(deviations), None)
    b = min((lags + 1) / n_periods, 1.0)
    sums = moving_sums(deviations.T, b)
    weights = 1 - np.abs(np.arange(-lags, lags + 1)) / (lags + 1)
    # Centring shrinks the Bartlett sum by the share b - b²/3.
    return sums @ sums.T / (n_periods**2 * (1 - b + b * b / 3)), n_periods / float(weights @ weights)


def _within_entities(fit: Iterate) -> Floats:
    """What each entity's errors in different periods add to the covariance of the mean coefficients.

    A stock that is volatile throughout moves a tail's curves the same way in every period, so their variation over time
    does not show it. This is the sandwich clustered by entity, less the terms that pair a row with itself.
    """
    problem, sample = fit.problem, fit.problem.sample
    densities, scores = _densities_and_scores(fit)
    entities, codes = sample.numbered_entities
    width = 1 + len(problem.bases) * (problem.splines.size - 1)
    curvature, own = np.zeros((2, width, width))
    by_entity = np.zeros((len(entities), width))
    for first in range(0, len(scores), ROWS_AT_ONCE):
        at = slice(first, first + ROWS_AT_ONCE)
        points = sample.point_of[at]
        x = np.hstack([np.ones((len(points), 1)), *(basis[points].toarray()[:, 1:] for basis in problem.bases)])
        near, terms = densities[at] > 0, x * scores[at, None]
        curvature += x[near].T * densities[at][near] @ x[near]
        own += terms.T @ terms
        members = codes[at], np.arange(len(x))
        by_entity += csr_array((np.ones(len(x)), members), shape=(len(entities), len(x))) @ terms
    inverse = invert_each(curvature[None])[0][0]
    return np.asarray((inverse @ (by_entity.T @ by_entity - own) @ inverse)[1:, 1:])


def _densities_and_scores(fit: Iterate) -> tuple[Floats, Floats]:
    """Each row's weight in the loss's curvature and its slope, scaled so that every period counts equally."""
    sample, residuals = fit.problem.sample, fit.residuals
    shares = sample.spread(1 / sample.counts)
    if fit.quantile is None:
        return shares, shares * residuals
    densities, scores = np.hstack([_in_one_period(residuals[at], fit.quantile) for at in sample.periods])
    return shares * densities, shares * scores


def _in_one_period(residuals: Floats, quantile: float) -> Floats:
    """Two rows: weights with mean 1 on the residuals near the quantile, and the scores times the sparsity.

    A period's curve moves in proportion to that period's sparsity (one over the density), here a difference quotient
    of its quantiles. A density pooled over periods would understate it in a tail, whose length varies between periods.
    """
    bandwidth = hall_sheather(quantile, len(residuals))
    below, above = max(quantile - bandwidth, 0.0), min(quantile + bandwidth, 1.0)
    low, high = np.quantile(residuals, [below, above])
    is_near, is_on_fit = (low <= residuals) & (residuals <= high), residuals == 0
    scores = (quantile - (residuals < 0)) * ~is_on_fit
    # The rows that the fit passes through are a good share of a tail. Their scores bring the period's sum to zero.
    scores -= is_on_fit * scores.sum() / max(is_on_fit.sum(), 1)
    return np.array([is_near * len(residuals) / max(is_near.sum(), 1), scores * (high - low) / (above - below)])


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(0) @ vectors.T)
