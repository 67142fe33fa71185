"""The two parts of a check loss's sandwich, for each observation: the loss's curvature, and its slope's variance.

Huang's Theorem 1 has one distribution for all errors. Its Remark 4 lets the density differ between observations.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.regression.bandwidth import hall_sheather

Variance = Literal["sandwich", "pooled"]

# Two residuals count as tied if they differ by under this share of the median absolute value.
_TIED = 1e-9
_SCALE_PASSES, _NEWTON_STEPS = 2, 4
# A density's window stops short of the farthest residuals, whose outliers would set its width.
_MOST_OF_TAIL = 0.75


@dataclass(frozen=True, eq=False)
class Moments:
    """Periods by entities, with 0 for a missing observation, and NaN throughout if there is no density to measure.

    `curvature` is the sum of the error's densities at the offsets. `variance` is that of the loss's slope.
    """

    curvature: Floats
    variance: Floats


@dataclass(frozen=True, eq=False)
class Residuals:
    """A fit's residuals before the `offsets`, periods by entities. The loss has a kink at each offset.

    `data` are the values that were fitted, and say what is rounding error.
    """

    values: Floats
    data: Floats
    offsets: Floats
    levels: Floats
    n_parameters: int

    @property
    def known(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def tied(self) -> float:
        return _TIED * float(np.median(np.abs(self.data[self.known & (self.data != 0)])))

    def moments(self, variance: Variance) -> Moments:
        return sandwich_moments(self) if variance == "sandwich" else pooled_moments(self)

    def slopes(self) -> Floats:
        """The loss's slope at each residual: the mean of both sides on a kink, and 0 where there is no residual."""
        below = sum(np.searchsorted(self.offsets, self.values + side * self.tied) for side in (-1, 1)) / 2
        return np.where(self.known, self.levels.sum() - len(self.levels) + below, 0.0)


def pooled_moments(residuals: Residuals) -> Moments:
    """Theorem 1's: the same for all observations."""
    density, variance = _pooled(residuals)
    return Moments(np.where(residuals.known, density, 0.0), np.where(residuals.known, variance, 0.0))


def pooled_variance(residuals: Residuals) -> float:
    """Theorem 1's ratio: the sum of min(τ, τ')(1 - max(τ, τ')) over the square of the summed densities at the τ."""
    density, variance = _pooled(residuals)
    return variance / density**2


def sandwich_moments(residuals: Residuals) -> Moments:
    """Each error is its entity's scale times its period's, times a draw from one distribution of any shape.

    That distribution is the standardised residuals'. An observation's scale says where the offsets lie in it, and so
    what the densities and the shares below them are.
    """
    known, levels, free = residuals.known, residuals.levels, _off_kinks(residuals)
    unmeasured = Moments(np.full(known.shape, np.nan), np.full(known.shape, np.nan))
    if np.isnan(pooled_variance(residuals)) or free.sum() < 2:
        return unmeasured
    centre = np.median(residuals.offsets)
    deviations = np.where(free, residuals.values - centre, 0.0)
    scales = _scales(np.abs(deviations), free)
    ordered = np.sort((deviations / scales)[free])
    grid = np.linspace(0, 1, len(ordered))
    # Both moments are smooth in the scale, so they are computed for a few scales and interpolated.
    knots = np.geomspace(scales.min(), scales.max(), 257)
    shares = np.interp(np.outer(residuals.offsets - centre, 1 / knots), ordered, grid)
    # The fit crowds residuals near the kinks, so the bandwidth lies between the whole panel's and one regression's.
    bandwidths = np.array([hall_sheather(level, len(ordered) ** 0.75) for level in levels])
    reach = np.minimum(bandwidths, _MOST_OF_TAIL * np.minimum(levels, 1 - levels))[:, None]
    low, high = np.maximum(shares - reach, 0), np.minimum(shares + reach, 1)
    widths = (np.interp(high, grid, ordered) - np.interp(low, grid, ordered)) * knots
    if widths.min() <= _TIED * residuals.tied:
        return unmeasured
    curvature = ((high - low) / widths).sum(axis=0) * free.sum() / known.sum()
    # With one quantile, the model itself says what share of each error lies below the kink.
    variance = _slope_variance(shares if len(levels) > 1 else np.full(shares.shape, levels[0]))
    # A calm observation may have every residual between two kinks. Its slope still varies, by about one in a series.
    variance = np.maximum(variance, min(1 / min(known.shape), float(_slope_variance(levels))))
    return Moments(*(np.interp(scales, knots, each) * known for each in (curvature, variance)))


def _pooled(residuals: Residuals) -> tuple[float, float]:
    """The summed densities at the offsets, and the variance of the loss's slope.

    Each density is the share of the residuals in an interval around that offset, over the interval's width. The fit
    puts one residual exactly on an offset for each parameter, and those are not counted. The sum is NaN if an interval
    is empty or holds only ties.
    """
    levels, offsets, tied = residuals.levels, residuals.offsets, residuals.tied
    ordered = np.sort(residuals.values[residuals.known])
    n_known = len(ordered)
    on_kink = residuals.n_parameters / len(levels)
    half = n_known * np.array([hall_sheather(level, n_known) for level in levels]) + on_kink / 2
    # With no intercept, the share of the residuals below an offset need not equal its quantile.
    middle = (ordered.searchsorted(offsets - tied) + ordered.searchsorted(offsets + tied) - 1) / 2
    low = np.maximum(np.floor(middle - half), 0).astype(np.int64)
    high = np.minimum(np.ceil(middle + half), n_known - 1).astype(np.int64)
    counts, widths = high - low - on_kink, ordered[high] - ordered[low]
    is_measured = counts.min() >= 1 and widths.min() > tied
    return float((counts / widths / n_known).sum()) if is_measured else np.nan, float(_slope_variance(levels))


def _slope_variance(shares: Floats) -> Floats:
    """The sum of min(p, p')(1 - max(p, p')) over all pairs of the shares below the kinks, which rise along axis 0."""
    times_least = np.arange(2 * len(shares) - 1, 0, -2)
    return np.asarray(np.maximum(times_least @ shares - shares.sum(axis=0) ** 2, 0))


def _off_kinks(residuals: Residuals) -> Mask:
    """Mark the residuals that the fit did not put on a kink.

    Each step of a sweep shifts those of the step before a little. So the nearest to a kink count as on it too, up to
    three quarters of the number of parameters.
    """
    distances = np.full(residuals.values.shape, np.inf)
    for offset in residuals.offsets:
        np.minimum(distances, np.abs(residuals.values - offset), out=distances)
    ordered = np.sort(distances[residuals.known])
    return np.asarray(distances > ordered[min(3 * residuals.n_parameters // 4, len(ordered) - 1)] + residuals.tied)


def _scales(sizes: Floats, free: Mask) -> Floats:
    """Each observation's scale, as an entity's times a period's, from the `sizes` of the `free` residuals.

    The scales give every entity and period the same mean of size / (size + scale). That is bounded, so outliers count
    for little, and is less noisy than a median.
    """
    scales = np.ones(sizes.shape)
    for axis in (0, 1) * _SCALE_PASSES:
        scales *= np.median((sizes / scales)[free]) or 1.0
        # One more than the count keeps the scale of a nearly empty row near the usual one.
        counts = free.sum(axis=axis, keepdims=True) + 1
        for _ in range(_NEWTON_STEPS):
            bounded = sizes / (sizes + scales)
            mean, slope = bounded[free].mean(), (bounded * (1 - bounded))[free].mean()
            scales *= np.exp(((bounded - mean) * free).sum(axis=axis, keepdims=True) / counts / (slope or 1.0))
    return scales
