"""Get near the minimum cheaply, by conjugate gradients on a smoothed loss in single precision.

Only speed depends on this file: the simplex reaches the same vertex from any start.
"""

import numpy as np

from quantfactor.solver.compilation import Doubles, Singles, step
from quantfactor.solver.design import Design
from quantfactor.solver.products import combine, project
from quantfactor.solver.selection import rough_quantile

# Residuals are measured in first bandwidths and clipped here, far inside the range of single precision.
FAR = 1e12
NARROWING = 0.6
LINE_TRIALS = 4


@step
def approach(design: Design, residual: Doubles, above: Doubles, below: Doubles, share: float, passes: np.int64) -> None:
    """Replace `residual` by the residuals of a better fit.

    The kink of the loss is rounded over a band that holds about `share` of the rows at first, and then narrows.
    `passes` is a numpy integer because numba may compile a step afresh for each plain constant.
    """
    p, n = design.coarse.shape
    work = np.empty(n)
    for i in range(n):
        work[i] = abs(residual[i])
    unit = rough_quantile(work, share)
    if unit < 1e-200:
        return
    rows = np.empty((5, n), np.float32)
    scaled, tilt, half, score, move = rows[0], rows[1], rows[2], rows[3], rows[4]
    for i in range(n):
        scaled[i] = min(max(residual[i] / unit, -FAR), FAR)
        tilt[i], half[i] = (above[i] - below[i]) / 2, (above[i] + below[i]) / 2
    pull, previous, direction = np.empty(p, np.float32), np.empty(p, np.float32), np.empty(p, np.float32)
    travelled = np.empty(p)
    for j in range(p):
        previous[j] = direction[j] = travelled[j] = 0.0

    band = 1.0
    for _ in range(passes):
        inside = _smooth_scores(scaled, tilt, half, band, score)
        project(design.coarse, score, pull)
        slope = _conjugate(pull, previous, direction)
        combine(design.coarse, direction, move)
        length = np.float32(_line_search(scaled, move, tilt, half, band, slope))
        if not 0 < length < FAR:
            break
        for i in range(n):
            scaled[i] -= length * move[i]
        for j in range(p):
            travelled[j] += unit * length * direction[j]
        band *= min(max(2 * p / (inside + 1), NARROWING), 1.0)

    combine(design.whitened, travelled, work)
    for i in range(n):
        residual[i] -= work[i]


@step
def _smooth_scores(residual: Singles, tilt: Singles, half: Singles, band: float, score: Singles) -> int:
    """Fill in the derivative of each row's smoothed loss, and count the rows inside the band."""
    one, inverse = np.float32(1), np.float32(1 / band)
    inside = 0
    for i in range(residual.size):
        position = residual[i] * inverse
        score[i] = tilt[i] + half[i] * min(max(position, -one), one)
        inside += abs(position) < one
    return inside


@step
def _conjugate(pull: Singles, previous: Singles, direction: Singles) -> float:
    """Update the search direction (Polak and Ribiere), and return the rate at which the loss falls along it."""
    gain, before = 0.0, 0.0
    for j in range(pull.size):
        gain += pull[j] * (pull[j] - previous[j])
        before += previous[j] * previous[j]
    momentum = min(max(gain / before, 0.0), 1.0) if before > 0 else 0.0
    slope = 0.0
    for j in range(pull.size):
        direction[j] = pull[j] + momentum * direction[j]
        previous[j] = pull[j]
        slope += pull[j] * direction[j]
    return slope


@step
def _line_search(residual: Singles, move: Singles, tilt: Singles, half: Singles, band: float, slope: float) -> float:
    """A step near the smoothed minimum along `move`, by Newton's method kept inside a bracket."""
    zero, one, inverse = np.float32(0), np.float32(1), np.float32(1 / band)
    low, high, length = 0.0, np.inf, 0.0
    for _ in range(LINE_TRIALS):
        fall, curvature, trial = zero, zero, np.float32(length)
        for i in range(residual.size):
            position = (residual[i] - trial * move[i]) * inverse
            bend = half[i] * move[i]
            fall += tilt[i] * move[i] + bend * min(max(position, -one), one)
            curvature += bend * move[i] * (one if abs(position) < one else zero)
        if abs(fall) < 0.1 * slope:
            return length
        if fall > 0:
            low = length
        else:
            high = length
        length += band * float(fall / curvature)
        if not low < length < high:
            length = (low + high) / 2 if high < np.inf else 2 * low
    return length if high < np.inf else low
