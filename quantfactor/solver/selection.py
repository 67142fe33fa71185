"""Weighted selection, used for the simplex's ratio test and for sample quantiles."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.solver.compilation import step

SAMPLE = 256


@step
def select(values: Floats, weights: Floats, count: int, need: float) -> tuple[float, float]:
    """The least of the first `count` values at which the running weight reaches `need`, or else the greatest.

    Also returns what is left of `need` after the smaller values. Overwrites both arrays; assumes count > 0.
    """
    while True:
        a, b, c = values[0], values[count // 2], values[count - 1]
        guess = max(min(a, b), min(max(a, b), c))
        under = equal = 0.0
        n_under = n_over = 0
        for i in range(count):
            weight = weights[i]
            under += weight if values[i] < guess else 0.0
            equal += weight if values[i] == guess else 0.0
            n_under += values[i] < guess
            n_over += values[i] > guess
        if n_under > 0 and under >= need:
            direction = -1.0
        elif n_over > 0 and under + equal < need:
            direction = 1.0
            need -= under + equal
        else:
            return guess, need - under
        # Copy always and advance sometimes: a branch here would be mispredicted half the time.
        stay = np.uint64(0)
        for i in range(count):
            value = values[i]
            values[stay], weights[stay] = value, weights[i]
            stay += np.uint64(direction * value > direction * guess)
        count = int(np.int64(stay))


@step
def rough_quantile(values: Floats, level: float) -> float:
    """A quantile of evenly spaced entries of `values`, with more of them for a level far from a half."""
    size = max(min(SAMPLE, values.size // 5), int(8 / max(min(level, 1 - level), 1e-3)))
    stride = max(1, values.size // size)
    count = values.size // stride
    sample, ones = np.empty(count), np.empty(count)
    for i in range(count):
        sample[i], ones[i] = values[i * stride], 1.0
    return select(sample, ones, count, level * count)[0]
