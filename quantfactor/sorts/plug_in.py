"""The two errors that equation 11 balances, from pilot estimates that do not depend on the number of portfolios.

The pilot measures a characteristic by its percentile, in which each of J portfolios is 1/J wide. A leg's bias is the
curve's slope times the distance from the evaluation point to its portfolio's centre. Over the point's possible places
in the portfolio, that distance has a root mean square of 1 / (J √12).
"""

import math

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.means import series_means
from quantfactor.sorts.cells import centred, slopes_of
from quantfactor.sorts.grid import Places
from quantfactor.sorts.sample import PeriodSample

# The pilot regresses on this share of the entities, so that its slopes grow more precise as the cross-section grows.
_SHARE_NEAR, _FEWEST_NEAR = 0.2, 20


def pilot(sample: PeriodSample, values: Floats, points: Floats) -> tuple[Floats, Floats]:
    """One period's local slopes (points by characteristics), and each point's term of the higher-order variance.

    `values` are the returns of the held entities. That term is σ² / m², where σ² is the residual variance, and m is the
    density of entities near the point: a leg has about m / J^d of them.
    """
    setters = [sample.ordered(axis) for axis in range(len(sample.keys))]
    entities, places = _percentiles(setters, sample.keys[:, sample.held]), _percentiles(setters, points.T).T
    slopes, noise = zip(*(_local_fit(entities, values, place, 1 / sample.n_setters) for place in places), strict=True)
    return np.array(slopes), np.array(noise)


def plug_in_errors(slopes: Floats, noise: Floats, scales: Floats, counts: Places) -> tuple[Floats, Floats]:
    """The spread's squared bias and higher-order variance at each of `counts`: the two terms of equation 12.

    `slopes` and `noise` are the periods' pilots, and `scales` their numbers of portfolios as shares of the count.
    """
    n_periods, _, d = slopes.shape
    means = series_means(slopes.reshape(n_periods, -1), "spread_series")
    # A slope that is estimated near zero may not be so. Adding its variance keeps the count from collapsing by chance.
    steepness = np.hypot(np.nan_to_num(means.estimate), np.nan_to_num(means.std_error))
    # The legs' biases are added, as they do add for points that mirror each other on a monotonic curve.
    bias = steepness.sum() / math.sqrt(12) * (1 / scales).mean()
    variance = noise.sum(axis=1) @ scales ** (2 * d) / n_periods**2
    return (bias / counts) ** 2, variance * counts.astype(np.float64) ** (2 * d)


def _percentiles(setters: list[Floats], keys: Floats) -> Floats:
    """The share of each characteristic's `setters` below each of its `keys`, with ties counted as half."""
    pairs = zip(setters, keys, strict=True)
    return np.array([(own.searchsorted(x, "left") + own.searchsorted(x, "right")) / (2 * len(own)) for own, x in pairs])


def _local_fit(entities: Floats, values: Floats, place: Floats, step: float) -> tuple[Floats, float]:
    """Regress returns on percentiles, with weights that fall to zero one `step` beyond the nearest fifth of entities.

    Such weights make the estimates change gradually as `place` moves.
    """
    distance = np.abs(entities - place[:, None]).max(axis=0)
    last = min(max(round(_SHARE_NEAR * len(values)), _FEWEST_NEAR), len(values)) - 1
    reach = np.partition(distance, last)[last] + step
    near = distance < reach - step / 4  # Percentiles are multiples of half a step, so rounding cannot decide this.
    weights = 1 - distance[near] / reach
    local = centred(np.array([*entities[:, near], values[near]]), weights)
    [slopes] = slopes_of(((local * weights) @ local.T)[None], np.full(len(place), step**2))
    residuals = local[-1] - np.nan_to_num(slopes) @ local[:-1]
    density = len(weights) / np.prod(np.minimum(place + reach, 1) - np.maximum(place - reach, 0))
    return slopes, float(np.average(residuals**2, weights=weights) / density**2)
