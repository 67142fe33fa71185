"""Get near the minimum cheaply, by conjugate gradients on a smoothed loss in single precision.

Only speed depends on this file: the simplex reaches the same vertex from any start.
"""

import math

import numpy as np

from quantfactor.arrays import Floats, Singles
from quantfactor.solver.compilation import step
from quantfactor.solver.design import Whitened
from quantfactor.solver.products import combine, project
from quantfactor.solver.selection import rough_quantile

# Residuals are measured in units of the first bandwidth and clipped here, far inside the range of single precision.
FAR = 1e12
LINE_TRIALS = 4
# Each pass multiplies the band by NARROWING, until it holds only FEWEST_INSIDE rows for each column.
NARROWING, FEWEST_INSIDE = 0.65, 3.0
# After WHOLE_PASSES, only the rows in the first band are read, but at least NEAR_ROWS * sqrt(n * p) of them.
WHOLE_PASSES, NEAR_ROWS = 3, 1.5


@step
def approach(design: Whitened, residual: Floats, above: Floats, below: Floats, share: float, passes: np.int64) -> None:
    """Replace `residual` by the residuals of a better fit.

    The kink of the loss is rounded over a band that holds about `share` of the rows at first, and then narrows.
    After the first few `passes` the fit moves little, so later passes read only the rows near it.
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
    for i in range(n):
        rows[0, i] = min(max(residual[i] / unit, -FAR), FAR)
        rows[1, i], rows[2, i] = (above[i] - below[i]) / 2, (above[i] + below[i]) / 2
    frozen, travelled = np.empty(p, np.float32), np.empty(p)
    for j in range(p):
        frozen[j] = travelled[j] = 0.0

    near = max(NEAR_ROWS * math.sqrt(p / n), share)
    n_whole = int(passes) if near > 0.5 else min(int(passes), WHOLE_PASSES)
    band = _descend(design.coarse, rows, frozen, 1.0, n_whole, travelled)
    if n_whole < passes:
        columns, rows = _near_rows(design.coarse, rows, near, band, work, frozen)
        _descend(columns, rows, frozen, band, int(passes) - n_whole, travelled)
    for j in range(p):
        travelled[j] *= unit
    combine(design.whitened, travelled, work)
    for i in range(n):
        residual[i] -= work[i]


@step
def _descend(columns: Singles, rows: Singles, frozen: Singles, band: float, passes: int, travelled: Floats) -> float:
    """Add the steps to `travelled`, and return the last band. `frozen` is the pull of any rows that were left out.

    `rows` is (5, n): the residuals, half the difference and half the sum of each row's two costs, and two buffers.
    """
    p, n = columns.shape
    scaled, tilt, half, score, move = rows[0], rows[1], rows[2], rows[3], rows[4]
    pull, previous, direction = np.empty(p, np.float32), np.empty(p, np.float32), np.empty(p, np.float32)
    for j in range(p):
        previous[j] = direction[j] = 0.0
    for _ in range(passes):
        inside = _smooth_scores(scaled, tilt, half, band, score)
        project(columns, score, pull)
        for j in range(p):
            pull[j] += frozen[j]
        slope, steady = _conjugate(pull, previous, direction), np.float32(0)
        for j in range(p):
            steady += frozen[j] * direction[j]
        combine(columns, direction, move)
        length = np.float32(_line_search(scaled, move, tilt, half, band, slope, steady))
        if not 0 < length < FAR:
            break
        for i in range(n):
            scaled[i] -= length * move[i]
        for j in range(p):
            travelled[j] += length * direction[j]
        band *= min(max(FEWEST_INSIDE * p / (inside + 1), NARROWING), 1.0)
    return band


@step
def _near_rows(
    columns: Singles, rows: Singles, share: float, band: float, work: Floats, frozen: Singles
) -> tuple[Singles, Singles]:
    """`columns` and `rows` for the `share` of the rows nearest to the fit. Sets `frozen` to the other rows' pull."""
    p, n = columns.shape
    for i in range(n):
        work[i] = abs(rows[0, i])
    # Where many rows are tied, more than that share lie in the band, and their sides are still open.
    limit = max(rough_quantile(work, share), 2 * band)
    for i in range(n):
        rows[3, i] = (rows[1, i] + math.copysign(rows[2, i], rows[0, i])) * np.float32(work[i] > limit)
    project(columns, rows[3], frozen)
    chosen, m = np.empty(n, np.uint64), np.uint64(0)
    for i in range(n):
        chosen[m] = i
        m += np.uint64(work[i] <= limit)
    own_columns, own_rows = np.empty((p, np.int64(m)), np.float32), np.empty((5, np.int64(m)), np.float32)
    for j in range(p):
        for k in range(m):
            own_columns[j, k] = columns[j, chosen[k]]
    for j in range(3):
        for k in range(m):
            own_rows[j, k] = rows[j, chosen[k]]
    return own_columns, own_rows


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
def _line_search(
    residual: Singles, move: Singles, tilt: Singles, half: Singles, band: float, slope: float, steady: np.float32
) -> float:
    """A step near the smoothed minimum along `move`, by Newton's method kept inside a bracket.

    `steady` is the rate at which the loss of the frozen rows falls.
    """
    zero, one, inverse = np.float32(0), np.float32(1), np.float32(1 / band)
    low, high, length = 0.0, np.inf, 0.0
    for _ in range(LINE_TRIALS):
        fall, curvature, trial = steady, zero, np.float32(length)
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
