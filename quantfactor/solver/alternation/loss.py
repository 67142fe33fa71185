"""The check loss summed over quantiles, its best offsets, and the gain that counts as none. Residuals come sorted."""

import numpy as np

from quantfactor.arrays import Floats

# Fitting just below each quantile picks, of many minimisers, the one with the least sum of fitted values. That is the
# solver's tie rule, and keeps the result from depending on the order of the rows.
SHADE = 1 - 1e-10
_ROUNDING = 1e-12
# The share of residuals in each tail that are clipped in the loss against which a sweep's gain is judged.
_TAIL = 0.01


def composite_loss(ordered: Floats, shifts: Floats, levels: Floats) -> float:
    total = 0.0
    for shift, level, split in zip(shifts, levels, np.searchsorted(ordered, shifts), strict=True):
        total += level * (ordered[split:] - shift).sum() + (1 - level) * (shift - ordered[:split]).sum()
    return float(total)


def order_statistics(ordered: Floats, levels: Floats) -> Floats:
    """The least minimiser of the check loss at each level."""
    return ordered[np.ceil(levels * SHADE * len(ordered)).astype(np.int64) - 1]


def least_gain(ordered: Floats, shifts: Floats, levels: Floats, tolerance: float) -> float:
    """`tolerance` times the loss of the clipped residuals."""
    return tolerance * composite_loss(_clipped(ordered), shifts, levels)


def rounding_loss(ordered_values: Floats) -> float:
    """The loss that rounding error leaves in a perfect fit of these values."""
    return _ROUNDING * float(np.abs(_clipped(ordered_values)).sum())


def _clipped(ordered: Floats) -> Floats:
    tail = min(int(_TAIL * len(ordered)) + 1, (len(ordered) - 1) // 2)
    return np.clip(ordered, ordered[tail], ordered[-1 - tail])
