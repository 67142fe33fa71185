"""The basis of the simplex: the p rows that a vertex fits exactly, and the inverse of their matrix."""

import math
from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats, Positions
from quantfactor.solver.compilation import step
from quantfactor.solver.products import project

# Marks a place in the basis that holds a coordinate axis, at no cost, until a row takes it.
VACANT = -1


class Vertex(NamedTuple):
    """A vertex, in whitened coordinates. It has p places, each holding one row that the vertex fits exactly."""

    rows: Positions
    """(p,). The row in each place, or VACANT."""
    points: Floats
    """(p, p). The whitened row in each place."""
    edges: Floats
    """(p, p). A step along edges[j] raises the fit of place j by one, and leaves the other places alone."""
    lengths: Floats
    """(p,). The length of each edge, which on a whitened design is that of the change in all fitted values."""


@step
def new_basis(p: int) -> Vertex:
    """Storage for a basis, to be filled by `vacate`."""
    return Vertex(np.empty(p, np.int64), np.empty((p, p)), np.empty((p, p)), np.empty(p))


@step
def vacate(basis: Vertex) -> None:
    """Put the coordinate axes in every place."""
    rows, points, edges, lengths = basis
    for j in range(rows.size):
        rows[j], lengths[j] = VACANT, 1.0
        for k in range(rows.size):
            points[j, k] = edges[j, k] = 1.0 if j == k else 0.0


@step
def exchange(edges: Floats, lengths: Floats, place: int, along: Floats) -> None:
    """Update the edges for a new row in `place`, given its inner products `along` the old edges."""
    p = lengths.size
    factor = 1 / along[place]
    for j in range(p):
        if j != place:
            share, square = along[j] * factor, 0.0
            for k in range(p):
                entry = edges[j, k] - share * edges[place, k]
                edges[j, k] = entry
                square += entry * entry
            lengths[j] = math.sqrt(square)
    for k in range(p):
        edges[place, k] *= factor
    lengths[place] *= abs(factor)


@step
def refactor(basis: Vertex) -> None:
    """Invert the points afresh, by elimination with partial pivoting, to remove the error that exchanges build up."""
    _, points, edges, lengths = basis
    p = lengths.size
    along = np.empty(p)
    for j in range(p):
        lengths[j] = 1.0
        for k in range(p):
            edges[j, k] = 1.0 if j == k else 0.0
    for place in range(p):
        project(edges, points[place], along)
        best = place
        for j in range(place + 1, p):
            if abs(along[j]) > abs(along[best]):
                best = j
        along[place], along[best] = along[best], along[place]
        lengths[place], lengths[best] = lengths[best], lengths[place]
        for k in range(p):
            edges[place, k], edges[best, k] = edges[best, k], edges[place, k]
        exchange(edges, lengths, place, along)
