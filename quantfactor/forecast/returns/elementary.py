"""The exponential and the logarithm as polynomials. A loop that calls the C library's own cannot vectorise."""

import math

import numpy as np

from quantfactor.solver.compilation import inline_step

# Highest power first. The terms left out are below 2**-53 of the sums.
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13, -1, -1)])
_ATANH_SERIES = np.array([1 / power for power in range(21, 0, -2)])
_N_EXP, _N_ATANH = len(_EXP_SERIES), len(_ATANH_SERIES)
# ln 2 in two parts. The first has so few digits that its whole multiples are exact (Cody and Waite).
_LN2, _LN2_HEAD, _LN2_TAIL = math.log(2), 0.693145751953125, 1.4286068203094173e-06
# Adding this rounds to a whole number, and leaves that plus a double's exponent bias in the lowest bits.
_TO_EXPONENT = 1.5 * 2.0**52 + 1023
_FARTHEST = 700.0


@inline_step
def decay(x: float) -> float:
    """exp(-|x|). It stops falling near 1e-304."""
    x = max(-abs(x), -_FARTHEST)
    shifted = x * (1 / _LN2) + _TO_EXPONENT
    doublings = shifted - _TO_EXPONENT
    rest, total = x - doublings * _LN2_HEAD - doublings * _LN2_TAIL, 0.0
    for at in range(_N_EXP):
        total = total * rest + _EXP_SERIES[at]
    scale: float = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
    return total * scale


@inline_step
def softplus(x: float) -> float:
    """log(1 + exp(x)), by log(y) = 2 atanh((y - 1) / (y + 1)), with y halved where it is over √2."""
    small = decay(x)
    halved = 1.0 if small > math.sqrt(2) - 1 else 0.0
    ratio, total = (small - halved) / (small + 2 + halved), 0.0
    for at in range(_N_ATANH):
        total = total * (ratio * ratio) + _ATANH_SERIES[at]
    return max(x, 0.0) + (halved * _LN2 + 2 * ratio * total)
