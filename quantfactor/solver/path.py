"""Fit one response at many quantiles in a single call, so that Python stays out of the loop."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.solver.approach import approach
from quantfactor.solver.compilation import kernel, step
from quantfactor.solver.design import Whitened
from quantfactor.solver.exact import minimise
from quantfactor.solver.products import combine, project
from quantfactor.solver.selection import rough_quantile

CENTRE_PASSES = 5
# Nearer than this to 0 or 1, the smaller of a row's two costs is lost in the rounding error of the larger ones.
# With an intercept, the fit has stopped changing anyway once the quantile is under every row's share of the weight.
REMOTEST = 1e-12


@kernel
def fit_path(design: Whitened, y: Floats, weights: Floats, levels: Floats, coef: Floats, loss: Floats) -> int:
    """Fill `coef` (Q, p), for `design.columns`, and `loss` (Q,). Returns how many fits passed before one failed.

    `levels` is (Q, 1), or (Q, n) for a quantile a row. Weights are positive and at most about 1.
    Every fit starts from the same rough median, so none depends on the other quantiles in the call.
    """
    p, n = design.whitened.shape
    above, below, centre, start, constant = np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        above[i] = below[i] = weights[i] / 2
        centre[i], start[i] = y[i], 1.0
    # The fit nearest to a constant, which is the constant itself if the design has an intercept.
    overlap = np.empty(p)
    project(design.whitened, start, overlap)
    combine(design.whitened, overlap, constant)
    _shift(centre, constant, 0.5)
    approach(design, centre, above, below, 0.8, np.int64(CENTRE_PASSES))

    stride = 1 if levels.shape[1] > 1 else 0
    for fit in range(loss.size):
        level = 0.0
        for i in range(n):
            quantile = min(max(levels[fit, i * stride], REMOTEST), 1 - REMOTEST)
            above[i], below[i], start[i] = weights[i] * quantile, weights[i] * (1 - quantile), centre[i]
            level += quantile
        level /= n
        _shift(start, constant, level)
        approach(design, start, above, below, first_share(level, p, n), n_passes(p))
        if not minimise(design, y, above, below, start, coef[fit]):
            return fit
        loss[fit] = _check_loss(start, weights, levels[fit], stride)
    return loss.size


@step
def first_share(level: float, p: int, n: int) -> float:
    """The share of the rows over which the approach to a quantile first smooths the loss."""
    return min(max(0.6 * min(level, 1 - level), 3 * p / n), 0.8)


@step
def n_passes(p: int) -> np.int64:
    """The number of passes of `approach`. With few columns, pivots are cheap and fewer passes pay off."""
    return np.int64(min(5 + p // 4, 10))


@step
def _shift(residual: Floats, constant: Floats, level: float) -> None:
    """Move the fit along `constant` until about the share `level` of the rows lie below it."""
    offset = rough_quantile(residual, level)
    for i in range(residual.size):
        residual[i] -= offset * constant[i]


@step
def _check_loss(residual: Floats, weights: Floats, levels: Floats, stride: int) -> float:
    """The summed cost of the residuals. `stride` is 1 for a level a row, and 0 for one level."""
    total = 0.0
    for i in range(residual.size):
        level = levels[i * stride]
        total += weights[i] * residual[i] * (level if residual[i] > 0 else level - 1)
    return total
