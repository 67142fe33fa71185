"""Quantiles, shortfalls and the mean of an equal mixture of distributions.

Each distribution, or scenario, is given by its values at the quantiles of `GRID`. Between those quantiles and in the
tails, the value is linear in the logit of the quantile. Equal neighbouring values are a point mass.

An entity's `curves` have shape (`GRID`, scenarios). Every loop over the scenarios vectorises, because the loops
within it have lengths that are known when it is compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats, Positions
from quantfactor.forecast.returns.elementary import decay, softplus
from quantfactor.forecast.returns.risk import Risk
from quantfactor.solver.compilation import inline_step, kernel, step, strict_step

GRID = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
_LAST = len(GRID) - 1
_LOGITS = np.log(np.array(GRID) / (1 - np.array(GRID)))
_RISES = np.diff(_LOGITS)
_RUNS = 1 / _RISES
# The integral of the logistic function up to each point. The first segment reaches back without end.
_AREAS = np.append(0.0, np.logaddexp(0.0, _LOGITS[1:]))
_HEIGHTS = np.diff(_AREAS) / _RISES
# The integral of 1 - logistic beyond the last point, for a last segment of unit width.
_BEYOND = math.log1p(math.exp(-_LOGITS[_LAST])) / _RISES[-1]

# Halley's method stops after a step from within this distance of the target, in logits, even if it passes a kink.
_CLOSE = 1e-9
# It also stops after a step this short that passes no kink, since the error is then near the step's cube.
_SMOOTH = 1e-5
# At a point mass the distribution jumps over its target, and bisection stops at this share of the first bracket.
_NARROW = 1e-15
_MOST_STEPS = 200


class _Segments(NamedTuple):
    """For each scenario, the segment that holds the value last tried."""

    points: Positions
    """The point of the grid at which the segment begins."""
    logits: Floats
    """The logit of the scenario's distribution function at the value. At a point mass it is infinite."""
    slopes: Floats
    """The slope of that logit against the value. At a point mass it is zero."""
    spare: Floats
    """A buffer for intermediate results."""


def mixture_risk(x: Floats, scenarios: Floats, levels: Floats) -> Risk:
    """Each entity's risk at the ascending `levels`, under the mixture of its curves `scenarios @ x[entity]`.

    `x` is entities by terms, and `scenarios` is scenarios by `GRID` by terms.
    """
    by_term = np.ascontiguousarray(scenarios.transpose(2, 1, 0)).reshape(x.shape[1], -1)
    quantiles, deficits, means = np.empty((len(x), len(levels))), np.empty((len(x), len(levels))), np.empty(len(x))
    _fill(np.ascontiguousarray(x), by_term, np.log(levels / (1 - levels)), quantiles, deficits, means)
    # Exact quantiles ascend; this keeps two at one point mass from crossing in the last digit.
    quantiles = np.maximum.accumulate(quantiles, axis=1)
    surpluses = np.maximum(deficits + means[:, None] - quantiles, 0)
    return Risk(quantiles, quantiles + np.where(levels <= 0.5, -deficits / levels, surpluses / (1 - levels)), means)


def compile_inversion() -> None:
    mixture_risk(np.ones((1, 1)), np.ones((1, len(GRID), 1)), np.array([0.5]))


@kernel
def _fill(x: Floats, by_term: Floats, targets: Floats, quantiles: Floats, deficits: Floats, means: Floats) -> None:
    pair, n = np.empty((2, by_term.shape[1])), by_term.shape[1] // (_LAST + 1)
    segments = _Segments(np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n))
    for entity in range(len(x)):
        if entity % 2 == 0:
            _combine_two(by_term, x[entity], x[min(entity + 1, len(x) - 1)], pair[0], pair[1])
        curves = pair[entity % 2].reshape(_LAST + 1, n)
        _sort(curves)
        means[entity] = _mean(curves)
        for level in range(len(targets)):
            value = quantiles[entity, level] = _invert(curves, targets[level], segments)
            deficits[entity, level] = _deficit(curves, value, segments)


@inline_step
def _combine_two(by_term: Floats, x: Floats, y: Floats, of_x: Floats, of_y: Floats) -> None:
    """`x @ by_term` and `y @ by_term` in one pass, since reading the matrix costs as much as both products."""
    for i in range(len(of_x)):
        of_x[i] = of_y[i] = 0.0
    for group in range(len(x) // 4):
        j = 4 * group
        x0, x1, x2, x3, y0, y1, y2, y3 = x[j], x[j + 1], x[j + 2], x[j + 3], y[j], y[j + 1], y[j + 2], y[j + 3]
        for i in range(len(of_x)):
            a, b, c, d = by_term[j, i], by_term[j + 1, i], by_term[j + 2, i], by_term[j + 3, i]
            of_x[i], of_y[i] = of_x[i] + x0 * a + x1 * b + x2 * c + x3 * d, of_y[i] + y0 * a + y1 * b + y2 * c + y3 * d
    for j in range(len(x) - len(x) % 4, len(x)):
        x0, y0 = x[j], y[j]
        for i in range(len(of_x)):
            of_x[i], of_y[i] = of_x[i] + x0 * by_term[j, i], of_y[i] + y0 * by_term[j, i]


@strict_step
def _sort(curves: Floats) -> None:
    """Bubble-sort the values of every scenario at once."""
    for last in range(_LAST, 0, -1):
        n_crossed = 0
        for k in range(last):
            lower, upper = curves[k], curves[k + 1]
            for s in range(len(lower)):
                a, b = lower[s], upper[s]
                # Without the zeros LLVM stores only the values that change, which takes five times as long.
                lower[s], upper[s] = min(a, b) + 0.0, max(a, b) + 0.0
                n_crossed += a > b
        if not n_crossed:
            break


@strict_step
def _invert(curves: Floats, target: float, segments: _Segments) -> float:
    """Halley's method on the logit of the mixture, which is nearly straight, kept inside a shrinking bracket.

    It leaves `segments` at the quantile.
    """
    low, value, high = _own_quantiles(curves, target)
    narrow = _NARROW * max(high - low, abs(low), abs(high))
    last_move = earlier_move = high - low
    n_passed = _locate(curves, value, segments)
    for _ in range(_MOST_STEPS):
        if high - low <= narrow:
            break
        below, density, bend, steepness = _mixture(segments)
        gap, spread = math.log(below / (1 - below)) - target, below * (1 - below)
        move = -gap * spread / density
        move /= min(max(1 + move * (bend / density - density * (1 - 2 * below) / spread) / 2, 0.5), 2.0)
        if gap < 0:
            low = value
        else:
            high = value
        is_close = abs(gap) < _CLOSE and low <= value + move <= high
        is_sound = is_close or (low < value + move < high and 2 * abs(move) <= earlier_move)
        if not is_sound:
            move = (low + high) / 2 - value
        earlier_move, last_move = last_move, abs(move)
        value += move
        n_before, n_passed = n_passed, _locate(curves, value, segments)
        if is_close or (is_sound and n_passed == n_before and last_move * steepness < _SMOOTH):
            return value
    _locate(curves, high, segments)
    return high


@strict_step
def _own_quantiles(curves: Floats, target: float) -> tuple[float, float, float]:
    """The least, mean and greatest of the scenarios' own quantiles. The mixture's lies between the two ends."""
    k = 1
    while k < _LAST and _LOGITS[k] <= target:
        k += 1
    share = (target - _LOGITS[k - 1]) / _RISES[k - 1]
    low, total, high = math.inf, 0.0, -math.inf
    for s in range(curves.shape[1]):
        own = curves[k - 1, s] + share * (curves[k, s] - curves[k - 1, s])
        low, total, high = min(low, own), total + own, max(high, own)
    return low, min(max(total / curves.shape[1], low), high), high


@strict_step
def _locate(curves: Floats, value: float, segments: _Segments) -> int:
    """Move `segments` to `value`, and count the kinks of all the scenarios up to it."""
    points, logits, slopes, gaps = segments
    total = 0
    for s in range(len(points)):
        n_passed = 0
        for k in range(1, _LAST):
            n_passed += curves[k, s] <= value
        points[s] = n_passed
        total += n_passed
    for s in range(len(points)):
        start, stop = np.uint64(points[s]), np.uint64(points[s] + 1)
        logits[s], gaps[s] = _LOGITS[start], value - curves[start, s]
        slopes[s] = (curves[stop, s] - curves[start, s]) * _RUNS[start]
    for s in range(len(points)):
        slope = 1 / slopes[s]
        logits[s] = logits[s] + slope * gaps[s] if slope < math.inf else math.copysign(math.inf, gaps[s] + 0.0)
        slopes[s] = slope if slope < math.inf else 0.0
    return total


@step
def _mixture(segments: _Segments) -> tuple[float, float, float, float]:
    """The mixture's distribution function and its first two derivatives; and the root mean square of the slopes."""
    _, logits, slopes, odds = segments
    for s in range(len(logits)):
        odds[s] = decay(logits[s])
    below = density = bend = squares = 0.0
    for s in range(len(logits)):
        greater = 1 / (1 + odds[s])
        share, own = greater * (1.0 if logits[s] > 0 else odds[s]), slopes[s] * odds[s] * greater * greater
        below += share
        density += own
        bend += own * slopes[s] * (1 - 2 * share)
        squares += slopes[s] * slopes[s]
    return below / len(logits), density / len(logits), bend / len(logits), math.sqrt(squares / len(logits))


@step
def _deficit(curves: Floats, value: float, segments: _Segments) -> float:
    """E max(value - X, 0), which is the integral of the distribution function up to `value`, where `segments` are."""
    points, logits, slopes, areas = segments
    for s in range(len(points)):
        areas[s] = _AREAS[np.uint64(points[s])]
    for s in range(len(points)):
        areas[s] = (softplus(logits[s]) - areas[s]) / slopes[s]
    total = 0.0
    for s in range(len(points)):
        area, at_mass = areas[s], max(value - curves[_LAST, s], 0.0)
        total += area if slopes[s] else at_mass
    return max((total + _whole_segments(curves, _LAST - 1, value)) / len(points), 0.0)


@step
def _mean(curves: Floats) -> float:
    """The mixture's mean: each curve's last value, less the deficit at that value, plus the mean excess beyond it."""
    total = 0.0
    for s in range(curves.shape[1]):
        total += curves[_LAST, s] + _BEYOND * (curves[_LAST, s] - curves[_LAST - 1, s])
    return (total - _whole_segments(curves, _LAST, math.inf)) / len(curves[0])


@step
def _whole_segments(curves: Floats, n_segments: int, value: float) -> float:
    """Sum each scenario's integrated distribution function over its first `n_segments`, if they end by `value`."""
    total = 0.0
    for k in range(n_segments):
        width = 0.0
        for s in range(curves.shape[1]):
            gap = curves[k + 1, s] - curves[k, s]
            width += gap if curves[k + 1, s] <= value else 0.0
        total += _HEIGHTS[k] * width
    return total
