"""One exact step of a sweep: a composite regression for each entity or each period, with zeros or a lasso penalty."""

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.solver.alternation.loss import SHADE
from quantfactor.solver.alternation.series import fit_series
from quantfactor.solver.basis import VACANT

# Penalised regressions are solved together while their designs hold no more than this many numbers.
_MOST_CELLS = 2_000_000
# A coefficient that moves the fit by under this share of the responses' size is zero, but for rounding error.
_ROUNDING = 1e-11


def restricted_regressions(
    responses: Floats, design: Floats, offsets: Floats, levels: Floats, start: Floats, free: Mask
) -> tuple[Floats, int]:
    """Regress each row of `responses` on the columns of `design` that its row of `free` marks. NaN is left out.

    Returns the coefficients, and the number of regressions that failed their check of optimality. A coefficient is 0
    where it is not free, and NaN where its column depends on earlier ones.
    """
    coef, failures = np.zeros(start.shape), 0
    no_own = np.empty((1, len(design), 0))
    if not np.ptp(offsets):
        offsets, levels = offsets[:1], levels.mean(keepdims=True)
    for pattern in np.unique(free[free.any(axis=1)], axis=0):
        rows = (free == pattern).all(axis=1)
        part = np.ix_(rows, pattern)
        coef[part], failed = _solve(responses[rows], no_own, design[:, pattern], offsets, levels, start[part])
        failures += failed
    return coef, failures


def lasso_regressions(
    responses: Floats, design: Floats, offsets: Floats, levels: Floats, start: Floats, penalties: Floats
) -> tuple[Floats, int]:
    """Like `restricted_regressions`, with each coefficient's absolute value times its penalty added to the loss.

    Each is one ordinary quantile regression. Up to a constant, the composite loss is the check loss at the mean level
    of the responses less each offset in turn. And a penalty c|b| is that loss at two more rows, with ±c as regressor.
    """
    width = design.shape[1]
    # The loss's slope cannot reach this, so any larger penalty gives the same zero.
    penalties = np.minimum(penalties, len(levels) * np.abs(design).sum(axis=0))
    repeated = np.tile(design, (len(levels), 1))
    size = max(_MOST_CELLS // repeated.size, 1)
    coef, failures = np.empty(start.shape), 0
    for first in range(0, len(responses), size):
        rows = slice(first, first + size)
        added = penalties[rows, :, None] * np.eye(width)
        own = np.concatenate([np.broadcast_to(repeated, (len(added), *repeated.shape)), added, -added], axis=1)
        stacked = np.hstack([*(responses[rows] - offset for offset in offsets), np.zeros((len(added), 2 * width))])
        no_shared, level = np.empty((own.shape[1], 0)), levels.mean(keepdims=True)
        coef[rows], failed = _solve(stacked, own, no_shared, np.zeros(1), level, start[rows])
        failures += failed
    sizes = np.nanmean(np.abs(responses), axis=1, keepdims=True) + np.abs(offsets).max()
    return np.where(np.abs(coef) * np.abs(design).mean(axis=0) < _ROUNDING * sizes, 0.0, coef), failures


def _solve(
    responses: Floats, own: Floats, shared: Floats, offsets: Floats, levels: Floats, start: Floats
) -> tuple[Floats, int]:
    # The kernel is compiled once, for writable arrays in C order.
    responses, own, shared, offsets, coef = (
        np.array(each, order="C") for each in (responses, own, shared, offsets, start)
    )
    bases, residuals = np.full(coef.shape, VACANT), np.empty(responses.shape)
    failures = fit_series(responses, own, shared, offsets, levels * SHADE, True, coef, bases, residuals)
    return coef, failures
