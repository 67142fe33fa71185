"""Matrix-vector products as plain loops.

They stand in for BLAS so that no result, and no running time, depends on BLAS's threads.
A matrix is held with one row of the array for each column of the design.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.solver.compilation import step, strict_step

Real = TypeVar("Real", np.float32, np.float64)

# Long sums are taken in blocks of this many terms, so that their rounding error hardly grows with n.
BLOCK = 2048
# 2**27 + 1 splits a double into halves whose products are exact (Veltkamp).
SPLITTER = 134217729.0


@step
def combine(columns: NDArray[Real], factors: NDArray[Real], out: NDArray[Real]) -> None:
    """Set `out` to the sum of the first `factors.size` columns, each times its factor."""
    count = factors.size
    for i in range(out.size):
        out[i] = 0
    for group in range(count // 4):
        j = 4 * group
        a, b, c, d = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        for i in range(out.size):
            out[i] += a * columns[j, i] + b * columns[j + 1, i] + c * columns[j + 2, i] + d * columns[j + 3, i]
    for j in range(count - count % 4, count):
        a = factors[j]
        for i in range(out.size):
            out[i] += a * columns[j, i]


@step
def project(columns: NDArray[Real], vector: NDArray[Real], out: NDArray[Real]) -> None:
    """Set `out` to the inner products of `vector` with the first `out.size` columns."""
    count = out.size
    zero = out.dtype.type(0)
    for j in range(count):
        out[j] = zero
    for start in range(0, vector.size, BLOCK):
        # Unsigned indices spare the test for negative ones, which would stop the loop from vectorising.
        first, last = np.uint64(start), np.uint64(min(start + BLOCK, vector.size))
        for group in range(count // 4):
            j = 4 * group
            a = b = c = d = zero
            for i in range(first, last):
                a += columns[j, i] * vector[i]
                b += columns[j + 1, i] * vector[i]
                c += columns[j + 2, i] * vector[i]
                d += columns[j + 3, i] * vector[i]
            out[j] += a
            out[j + 1] += b
            out[j + 2] += c
            out[j + 3] += d
        for j in range(count - count % 4, count):
            a = zero
            for i in range(first, last):
                a += columns[j, i] * vector[i]
            out[j] += a


@step
def norm(vector: Floats) -> float:
    """The Euclidean length. Assumes that the squares do not overflow."""
    total = 0.0
    for i in range(vector.size):
        total += vector[i] * vector[i]
    return float(np.sqrt(total))


@strict_step
def combine_precisely(columns: Floats, factors: Floats, out: Floats) -> None:
    """`combine` in twice the working precision (Dekker's product, Knuth's sum), for columns that nearly cancel."""
    lost = np.empty(out.size)
    for i in range(out.size):
        out[i] = lost[i] = 0.0
    for j in range(factors.size):
        a = factors[j]
        a_high = SPLITTER * a - (SPLITTER * a - a)
        a_low = a - a_high
        for i in range(out.size):
            b = columns[j, i]
            b_high = SPLITTER * b - (SPLITTER * b - b)
            b_low = b - b_high
            product = a * b
            total = out[i] + product
            added = total - out[i]
            lost[i] += (out[i] - (total - added)) + (product - added)
            lost[i] += ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
            out[i] = total
    for i in range(out.size):
        out[i] += lost[i]
