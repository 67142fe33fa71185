"""Quantiles, shortfalls and the mean of an equal mixture of distributions.

Each is given by its values at a grid of quantiles. Between the grid's points, and beyond its ends, a value is linear
in the logit of its quantile. Equal neighbouring values are a point mass.
"""

import math

import numpy as np

from quantfactor.columns import Floats
from quantfactor.forecast.risk import Risk
from quantfactor.solver.compilation import kernel, step, strict_step

# Newton's step from within this distance, in logits, leaves an error near its square.
_CLOSE = 1e-9
# At a point mass the distribution jumps over its target, and halving stops at this share of the first bracket.
_NARROW = 1e-15
_MOST_STEPS = 200


def mixture_risk(x: Floats, scenarios: Floats, grid: Floats, levels: Floats) -> Risk:
    """`x` is entities by terms, and `scenarios` is scenarios by `grid` by terms. `levels` ascend."""
    by_term = np.ascontiguousarray(scenarios.transpose(2, 0, 1)).reshape(x.shape[1], -1)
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
    curves = flat.reshape(-1, len(logits))
    # The integral of the logistic function up to each point. The first segment reaches back without end.
    areas, heights = np.zeros(len(logits)), np.zeros(len(logits))
    for k in range(1, len(logits)):
        areas[k] = _softplus(logits[k])
        heights[k] = (areas[k] - areas[k - 1]) / (logits[k] - logits[k - 1])
    for entity in range(len(x)):
        _evaluate(x[entity], by_term, flat)
        _sort_rows(curves)
        means[entity] = _mean(curves, logits, heights)
        for level in range(len(targets)):
            value = quantiles[entity, level] = _invert(curves, logits, targets[level])
            deficits[entity, level] = _deficit(curves, logits, areas, heights, value)


@step
def _evaluate(x: Floats, by_term: Floats, flat: Floats) -> None:
    for k in range(len(flat)):
        flat[k] = 0.0
    for term in range(len(x)):
        for k in range(len(flat)):
            flat[k] += x[term] * by_term[term, k]


@strict_step
def _sort_rows(curves: Floats) -> None:
    """By insertion, since most curves are in order already."""
    for row in range(curves.shape[0]):
        for k in range(1, curves.shape[1]):
            value, at = curves[row, k], k
            while at > 0 and curves[row, at - 1] > value:
                curves[row, at] = curves[row, at - 1]
                at -= 1
            curves[row, at] = value


@strict_step
def _invert(curves: Floats, logits: Floats, target: float) -> float:
    """Newton's method on the logit of the mixture, which is nearly straight, kept inside a shrinking bracket."""
    low, value, high = _own_quantiles(curves, logits, target)
    narrow = _NARROW * max(high - low, abs(low), abs(high))
    last_move = earlier_move = high - low
    for _ in range(_MOST_STEPS):
        if high - low <= narrow:
            break
        below, density = _mixture(curves, logits, value)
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
def _own_quantiles(curves: Floats, logits: Floats, target: float) -> tuple[float, float, float]:
    """The least, mean and greatest of the scenarios' own quantiles. The mixture's lies between the two ends."""
    k = 1
    while k < len(logits) - 1 and logits[k] <= target:
        k += 1
    share = (target - logits[k - 1]) / (logits[k] - logits[k - 1])
    low, total, high = math.inf, 0.0, -math.inf
    for row in range(len(curves)):
        own = curves[row, k - 1] + share * (curves[row, k] - curves[row, k - 1])
        low, total, high = min(low, own), total + own, max(high, own)
    return low, min(max(total / len(curves), low), high), high


@strict_step
def _mixture(curves: Floats, logits: Floats, value: float) -> tuple[float, float]:
    """The mixture's probability of at most `value`, and its density there."""
    below = density = 0.0
    for row in range(len(curves)):
        k = 1
        for inner in range(1, len(logits) - 1):
            k += curves[row, inner] <= value
        slope = (logits[k] - logits[k - 1]) / (curves[row, k] - curves[row, k - 1])
        if slope < math.inf:
            share = 1 / (1 + math.exp(-logits[k - 1] - slope * (value - curves[row, k - 1])))
            below += share
            density += slope * share * (1 - share)
        elif value >= curves[row, k]:
            below += 1.0
    return below / len(curves), density / len(curves)


@strict_step
def _deficit(curves: Floats, logits: Floats, areas: Floats, heights: Floats, value: float) -> float:
    """E max(value - X, 0), which is the integral of the distribution function up to `value`."""
    total = 0.0
    for row in range(len(curves)):
        k, own = 1, 0.0
        while k < len(logits) - 1 and curves[row, k] <= value:
            own += heights[k] * (curves[row, k] - curves[row, k - 1])
            k += 1
        slope = (logits[k] - logits[k - 1]) / (curves[row, k] - curves[row, k - 1])
        if slope < math.inf:
            own += (_softplus(logits[k - 1] + slope * (value - curves[row, k - 1])) - areas[k - 1]) / slope
        else:
            own += max(value - curves[row, k], 0.0)
        total += own
    return max(total / len(curves), 0.0)


@strict_step
def _mean(curves: Floats, logits: Floats, heights: Floats) -> float:
    """The last value, less the deficit there, plus the surplus beyond it."""
    last = len(logits) - 1
    beyond, total = _softplus(-logits[last]) / (logits[last] - logits[last - 1]), 0.0
    for row in range(len(curves)):
        own = curves[row, last] + beyond * (curves[row, last] - curves[row, last - 1])
        for k in range(1, last + 1):
            own -= heights[k] * (curves[row, k] - curves[row, k - 1])
        total += own
    return total / len(curves)


@strict_step
def _softplus(logit: float) -> float:
    return max(logit, 0.0) + math.log1p(math.exp(-abs(logit)))
