"""Prepare a design once for any number of fits: scale it, drop its dependent columns and whiten the rest."""

import math
from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats, Mask, Positions, Singles
from quantfactor.solver.compilation import kernel, step
from quantfactor.solver.products import combine, combine_precisely, norm, project

# A column is dependent if its residual on earlier columns is under this share of the subtracted terms' lengths.
DEPENDENT = 1e-10
# Below this share the subtraction loses too many digits, and is done again in twice the precision.
CANCELLING = 1 / 256
MOST_PROJECTIONS = 6


class Whitened(NamedTuple):
    """A whitened design: its p independent columns, with n rows. The matrices are stored transposed."""

    columns: Floats
    """(p, n). The data, each column scaled to lie within [-1, 1]."""
    powers: Positions
    """(p,). Column j was multiplied by 2 ** powers[j], which rounds nothing."""
    whitened: Floats
    """(p, n). Orthonormal columns with the same span."""
    coarse: Singles
    """(p, n). `whitened` in single precision, which halves the memory traffic of `approach`."""
    transform: Floats
    """(p, p). whitened = transform @ columns."""
    reach: Floats
    """(n,). The length of each whitened row: the most that a unit step can move its residual."""


@kernel
def prepare(x: Floats) -> tuple[Whitened, Mask]:
    """The design of `x`, which is (n, p), finite and C-ordered, and a mask of the columns that it keeps."""
    return make_design(x)


@step
def make_design(x: Floats) -> tuple[Whitened, Mask]:
    """`prepare`, for kernels to call."""
    n, width = x.shape
    # glibc keeps free memory up to twice its largest freed block. With one block, the next fit needs no new pages.
    both = np.empty((2, width, n))
    columns, whitened, square = both[0], both[1], np.empty((width, width))
    powers, kept = np.empty(width, np.int64), np.empty(width, np.bool_)
    _scale_columns(x, columns, powers)
    p = _whiten(columns, powers, whitened, square, kept)

    coarse, transform, reach = np.empty((p, n), np.float32), np.empty((p, p)), np.empty(n)
    for i in range(n):
        reach[i] = 0.0
    for j in range(p):
        for k in range(p):
            transform[j, k] = square[j, k] if k <= j else 0.0
        for i in range(n):
            coarse[j, i] = whitened[j, i]
            reach[i] += whitened[j, i] * whitened[j, i]
    for i in range(n):
        reach[i] = math.sqrt(reach[i])
    return Whitened(columns[:p], powers[:p], whitened[:p], coarse, transform, reach), kept


@step
def _scale_columns(x: Floats, columns: Floats, powers: Positions) -> None:
    """Fill `powers`, and `columns` with the scaled transpose of `x`."""
    n, width = x.shape
    scale = np.empty(width)
    for j in range(width):
        scale[j] = 1e-300
    for i in range(n):
        for j in range(width):
            scale[j] = max(scale[j], abs(x[i, j]))
    for j in range(width):
        power = -math.frexp(scale[j])[1]
        powers[j], scale[j] = power, math.ldexp(1.0, power)
    # A band of rows at a time stays in the cache while it is read column by column.
    for start in range(0, n, 64):
        for j in range(width):
            factor = scale[j]
            for i in range(np.uint64(start), np.uint64(min(start + 64, n))):
                columns[j, i] = x[i, j] * factor


@step
def _whiten(columns: Floats, powers: Positions, whitened: Floats, transform: Floats, kept: Mask) -> int:
    """Gram-Schmidt from left to right. Moves the kept columns and powers to the front, and returns their count.

    Each whitened column is computed from the data's own columns, so that rows which are linearly dependent in
    the data stay so to rounding, however ill-conditioned the design is.
    """
    width, n = columns.shape
    lengths, overlap = np.empty(width), np.empty(width)
    p = np.int64(0)
    for j in range(width):
        column, recipe = whitened[p], transform[p, : p + 1]
        powers[p] = powers[j]
        for i in range(n):
            column[i] = columns[j, i]
        for i in range(n):
            columns[p, i] = column[i]
        for k in range(p + 1):
            recipe[k] = 1.0 if k == p else 0.0
        left = terms = lengths[p] = norm(column)
        for _ in range(MOST_PROJECTIONS):
            project(whitened, column, overlap[:p])
            for earlier in range(p):
                for k in range(earlier + 1):
                    recipe[k] -= overlap[earlier] * transform[earlier, k]
            terms = 0.0
            for k in range(p + 1):
                terms += abs(recipe[k]) * lengths[k]
            combine(columns, recipe, column)
            before, left = left, norm(column)
            if left >= CANCELLING * terms or left <= DEPENDENT * terms:
                break
            combine_precisely(columns, recipe, column)
            if left > before / 2:
                break
        kept[j] = left > DEPENDENT * terms
        if kept[j]:
            factor = 1 / left
            for i in range(n):
                column[i] *= factor
            for k in range(p + 1):
                recipe[k] *= factor
            p += 1
    return int(p)
