"""Quantiles, shortfalls and the mean of an equal mixture of distributions.

Each is given by its values at a grid of quantiles. Between the grid's points, and beyond its ends, a value is linear
in the logit of its quantile. Equal neighbouring values are a point mass.
"""

import math
from typing import NamedTuple

import numpy as np

from quantfactor.columns import Floats
from quantfactor.forecast.risk import Risk
from quantfactor.solver.compilation import Indices, kernel, step, strict_step
from quantfactor.solver.products import combine

# Newton's step from within this distance, in logits, leaves an error near its square.
_CLOSE = 1e-9
# At a point mass the distribution jumps over its target, and halving stops at this share of the first bracket.
_NARROW = 1e-15
_MOST_STEPS = 200


class _Curves(NamedTuple):
    """One entity's scenarios. They run along each row, so that loops over them vectorise."""

    logits: Floats
    """Of the grid's points."""
    values: Floats
    """Points by scenarios."""
    slopes: Floats
    """Of the logit against the value, on the segment that ends at each point. Infinite at a point mass."""
    segments: Indices
    """For each scenario, the segment that holds the value last tried."""


def mixture_risk(x: Floats, scenarios: Floats, grid: Floats, levels: Floats) -> Risk:
    """`x` is entities by terms, and `scenarios` is scenarios by `grid` by terms. `levels` ascend."""
    by_term = np.ascontiguousarray(scenarios.transpose(2, 1, 0)).reshape(x.shape[1], -1)
    quantiles, deficits, means = np.empty((len(x), len(levels))), np.empty((len(x), len(levels))), np.empty(len(x))
    logits, targets = (np.log(shares / (1 - shares)) for shares in (grid, levels))
    _fill(np.ascontiguousarray(x), by_term, logits, targets, quantiles, deficits, means)
    # Exact quantiles ascend; this keeps two at one point mass from crossing in the last digit.
    quantiles = np.maximum.accumulate(quantiles, axis=1)
    surpluses = np.maximum(deficits + means[:, None] - quantiles, 0)
    return Risk(quantiles, quantiles + np.where(levels <= 0.5, -deficits / levels, surpluses / (1 - levels)), means)


def compile_inversion() -> None:
    mixture_risk(np.ones((1, 1)), np.ones((1, 2, 1)), np.array([0.25, 0.75]), np.array([0.5]))


@kernel
def _fill(
    x: Floats,
    by_term: Floats,
    logits: Floats,
    targets: Floats,
    quantiles: Floats,
    deficits: Floats,
    means: Floats,
) -> None:
    flat = np.empty(by_term.shape[1])
    values = flat.reshape(len(logits), -1)
    curves = _Curves(logits, values, np.empty(values.shape), np.empty(values.shape[1], np.int64))
    # The integral of the logistic function up to each point. The first segment reaches back without end.
    areas, heights = np.zeros(len(logits)), np.zeros(len(logits))
    for k in range(1, len(logits)):
        areas[k] = _softplus(logits[k])
        heights[k] = (areas[k] - areas[k - 1]) / (logits[k] - logits[k - 1])
    for entity in range(len(x)):
        combine(by_term, x[entity], flat)
        _arrange(curves)
        means[entity] = _mean(curves, heights)
        for level in range(len(targets)):
            value = quantiles[entity, level] = _invert(curves, targets[level])
            deficits[entity, level] = _deficit(curves, areas, heights, value)


@strict_step
def _arrange(curves: _Curves) -> None:
    """Sort every scenario's values at once, by exchanges of neighbours, and find the slopes."""
    logits, values, slopes, _ = curves
    for last in range(len(logits) - 1, 0, -1):
        n_crossed = 0
        for k in range(last):
            lower, upper = values[k], values[k + 1]
            for s in range(len(lower)):
                a, b = lower[s], upper[s]
                lower[s], upper[s] = min(a, b), max(a, b)
                n_crossed += a > b
        if not n_crossed:
            break
    for k in range(1, len(logits)):
        rise, lower, upper, slope = logits[k] - logits[k - 1], values[k - 1], values[k], slopes[k]
        for s in range(len(slope)):
            slope[s] = rise / abs(upper[s] - lower[s])


@strict_step
def _invert(curves: _Curves, target: float) -> float:
    """Newton's method on the logit of the mixture, which is nearly straight, kept inside a shrinking bracket."""
    low, value, high = _own_quantiles(curves, target)
    narrow = _NARROW * max(high - low, abs(low), abs(high))
    last_move = earlier_move = high - low
    for _ in range(_MOST_STEPS):
        if high - low <= narrow:
            break
        below, density = _mixture(curves, value)
        gap = math.log(below / (1 - below)) - target
        move = -gap * below * (1 - below) / density
        if gap < 0:
            low = value
        else:
            high = value
        if abs(gap) < _CLOSE and low <= value + move <= high:
            return value + move
        if not (low < value + move < high and 2 * abs(move) <= earlier_move):
            move = (low + high) / 2 - value
        earlier_move, last_move = last_move, abs(move)
        value += move
    return high


@strict_step
def _own_quantiles(curves: _Curves, target: float) -> tuple[float, float, float]:
    """The least, mean and greatest of the scenarios' own quantiles. The mixture's lies between the two ends."""
    logits, values, _, segments = curves
    k = 1
    while k < len(logits) - 1 and logits[k] <= target:
        k += 1
    share = (target - logits[k - 1]) / (logits[k] - logits[k - 1])
    low, total, high = math.inf, 0.0, -math.inf
    for s in range(len(segments)):
        own = values[k - 1, s] + share * (values[k, s] - values[k - 1, s])
        low, total, high = min(low, own), total + own, max(high, own)
    return low, min(max(total / len(segments), low), high), high


@strict_step
def _find_segments(curves: _Curves, value: float) -> None:
    logits, values, _, segments = curves
    for s in range(len(segments)):
        segments[s] = 1
    for k in range(1, len(logits) - 1):
        for s in range(len(segments)):
            segments[s] += values[k, s] <= value


@strict_step
def _mixture(curves: _Curves, value: float) -> tuple[float, float]:
    """The mixture's probability of at most `value`, and its density there."""
    logits, values, slopes, segments = curves
    _find_segments(curves, value)
    below = density = 0.0
    for s in range(len(segments)):
        k, before = np.uint64(segments[s]), np.uint64(segments[s] - 1)
        slope = slopes[k, s]
        if slope < math.inf:
            share = 1 / (1 + math.exp(-logits[before] - slope * (value - values[before, s])))
            below += share
            density += slope * share * (1 - share)
        elif value >= values[k, s]:
            below += 1.0
    return below / len(segments), density / len(segments)


@strict_step
def _deficit(curves: _Curves, areas: Floats, heights: Floats, value: float) -> float:
    """E max(value - X, 0), which is the integral of the distribution function up to `value`."""
    logits, values, slopes, segments = curves
    _find_segments(curves, value)
    total = _whole_segments(values[:-1], heights, value)
    for s in range(len(segments)):
        k, before = np.uint64(segments[s]), np.uint64(segments[s] - 1)
        slope = slopes[k, s]
        if slope < math.inf:
            total += (_softplus(logits[before] + slope * (value - values[before, s])) - areas[before]) / slope
        else:
            total += max(value - values[k, s], 0.0)
    return max(total / len(segments), 0.0)


@strict_step
def _mean(curves: _Curves, heights: Floats) -> float:
    """The last value, less the deficit there, plus the surplus beyond it."""
    logits, values, _, segments = curves
    last = len(logits) - 1
    beyond, total = _softplus(-logits[last]) / (logits[last] - logits[last - 1]), 0.0
    for s in range(len(segments)):
        total += values[last, s] + beyond * (values[last, s] - values[last - 1, s])
    return (total - _whole_segments(values, heights, np.float64(math.inf))) / len(segments)


@step
def _whole_segments(values: Floats, heights: Floats, value: float) -> float:
    """The integrals of the scenarios' distribution functions, summed over the segments that end by `value`."""
    total = 0.0
    for k in range(1, len(values)):
        width = 0.0
        for s in range(values.shape[1]):
            gap = values[k, s] - values[k - 1, s]
            width += gap if values[k, s] <= value else 0.0
        total += heights[k] * width
    return total


@strict_step
def _softplus(logit: float) -> float:
    return max(logit, 0.0) + math.log1p(math.exp(-abs(logit)))
