"""The long-step simplex method for a sum of check losses.

Every row outside the basis lies on a recorded side of the fit. A pivot releases one row of the basis, follows that
edge past as many rows as lowers the loss, and takes in the row where it stops.

Against cycling it uses Wolfe's perturbation: a row that lies on the fit but outside the basis is given a
pseudo-random gap far below the rounding error of any real one. Each step then has positive length and lowers the
perturbed loss, and a real step wipes the perturbation out.
"""

from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats, Positions
from quantfactor.solver.basis import VACANT, Vertex, exchange, refactor
from quantfactor.solver.compilation import step
from quantfactor.solver.products import combine, project
from quantfactor.solver.selection import select

# Rounding error allowed in the slope of an edge, relative to the terms that were summed to give it.
SLOPE_NOISE = 2.0**-44
# That allowance grows with an edge's length, but only this far. Two rows of a basis that are nearly the same have
# huge, opposite edges, and each may be nearly level though their sum leads steeply down.
MOST_MAGNIFIED = 2.0**16
# A row whose cosine with an edge is below this is parallel to it: it neither moves nor enters the basis.
PARALLEL = 1e-11
INFINITESIMAL = 1e-250
REFACTOR_EVERY = 100
# Edges that have shrunk by this factor still carry the rounding error of their earlier length, so are recomputed.
REFACTOR_SHRINKAGE = 1e3


class RowState(NamedTuple):
    """The m rows that the simplex may pivot on, with their costs and where they lie relative to the fit."""

    whitened: Floats
    """(p, m). The whitened design, transposed."""
    reach: Floats
    """The length of each whitened row."""
    above: Floats
    """The cost of a unit of positive residual."""
    below: Floats
    """The cost of a unit of negative residual."""
    side: Floats
    """1 above the fit, -1 below it, and 0 in the basis."""
    gap: Floats
    """The residual times the side."""


class Scratch(NamedTuple):
    """Buffers that every pivot reuses.

    `rate` is how fast each row's gap closes along the edge, and `ahead` lists the rows whose gaps close. `steps` are
    the distances to those rows. `select` overwrites the two unsorted arrays. `along` is the argument of `exchange`.
    """

    rate: Floats
    ahead: Positions
    steps: Floats
    unsorted_steps: Floats
    unsorted_gains: Floats
    along: Floats


@step
def new_scratch(p: int, m: int) -> Scratch:
    """Buffers for pivots on m rows."""
    return Scratch(np.empty(m), np.empty(m, np.int64), np.empty(m), np.empty(m), np.empty(m), np.empty(p))


@step
def descend(rows: RowState, basis: Vertex, pull: Floats, mass: float, parallel: float) -> bool:
    """Pivot until no edge leads down, or up to a limit. False if the loss is unbounded below on these rows.

    `pull` is minus the gradient of the loss outside the basis, and may include rows that are not in `rows`.
    `mass` is the summed length of its terms, which sets its rounding error.
    """
    p, m = rows.whitened.shape
    scratch, dual = new_scratch(p, m), np.empty(p)
    longest = 0.0
    for count in range(100 * p + 2 * m):
        project(basis.edges, pull, dual)
        place, sign, need = _steepest_edge(rows, basis, dual, mass)
        if place < 0:
            break
        added = pivot(rows, basis, pull, place, sign, need, parallel, count, scratch)
        if added < 0:
            return False
        mass += added
        length = 0.0
        for j in range(p):
            length += basis.lengths[j]
        longest = max(longest, length)
        if (count + 1) % (REFACTOR_EVERY + 2 * p) == 0 or longest > REFACTOR_SHRINKAGE * length:
            refactor(basis)
            longest = 0.0
    return True


@step
def slope_noise(rows: RowState, basis: Vertex, dual: Floats, mass: float) -> float:
    """The rounding error allowed in the slope of an edge of unit length."""
    for j in range(dual.size):
        if basis.rows[j] != VACANT:
            mass += abs(dual[j]) * rows.reach[basis.rows[j]]
    return SLOPE_NOISE * mass


@step
def allowance(noise: float, length: float, reach: float) -> float:
    """The rounding error allowed in the slope of an edge of this length, which releases a row of this reach."""
    return noise * min(length, MOST_MAGNIFIED / reach)


@step
def _steepest_edge(rows: RowState, basis: Vertex, dual: Floats, mass: float) -> tuple[int, float, float]:
    """The place to release (-1 if none), the sign of the step, and the fall in the loss per unit of step.

    Vacant places go first, even along a level edge.
    """
    noise = slope_noise(rows, basis, dual, mass)
    place, sign, need, steepest, vacancy = -1, 0.0, 0.0, 0.0, False
    for j in range(dual.size):
        row = basis.rows[j]
        if row == VACANT:
            rising, falling, allowed = dual[j], -dual[j], noise * basis.lengths[j]
            if not vacancy:
                vacancy, steepest = True, -1.0
        elif vacancy:
            continue
        else:
            rising, falling = dual[j] - rows.below[row], -dual[j] - rows.above[row]
            allowed = allowance(noise, basis.lengths[j], rows.reach[row])
        fall = max(rising, falling)
        if fall > steepest * basis.lengths[j] and (vacancy or fall > allowed):
            place, sign, steepest = j, 1.0 if rising >= falling else -1.0, fall / basis.lengths[j]
            need = fall - allowed / 2
    return place, sign, need


@step
def pivot(
    rows: RowState,
    basis: Vertex,
    pull: Floats,
    place: int,
    sign: float,
    need: float,
    parallel: float,
    count: int,
    scratch: Scratch,
) -> float:
    """Follow an edge until the rows crossed have raised the slope by `need`, and exchange the row that lies there.

    Returns the summed length of the changes to `pull`, or -1, having moved nothing, if the rows run out first.
    Rows whose cosine with the edge is below `parallel` stay put. `count` numbers the pivot and seeds its perturbations.
    """
    whitened, _, above, below, side, gap = rows
    rate, ahead, steps, unsorted_steps, unsorted_gains, along = scratch
    p = pull.size
    combine(whitened, basis.edges[place], rate)
    n_ahead = _rows_ahead(rows, sign, parallel * basis.lengths[place], rate, ahead)
    available = 0.0
    for k in range(n_ahead):
        i = np.uint64(ahead[k])
        if gap[i] <= 0:
            gap[i] = _infinitesimal(ahead[k], count)
        steps[k] = unsorted_steps[k] = gap[i] / rate[i]
        unsorted_gains[k] = (above[i] + below[i]) * rate[i]
        available += unsorted_gains[k]
    if n_ahead == 0 or available < need:
        return -1.0
    length, need = select(unsorted_steps, unsorted_gains, n_ahead, need)

    for row in range(gap.size):
        gap[row] -= length * rate[row]
    entering, added = -1, 0.0
    for k in range(n_ahead):
        if steps[k] > length:
            continue
        crossed = ahead[k]
        if steps[k] == length:
            # Of the rows at the very end of the step, one enters and those before it are crossed.
            if entering >= 0 and need <= 0:
                continue
            need -= (above[crossed] + below[crossed]) * rate[crossed]
            crossed, entering = entering, crossed
            if crossed < 0:
                continue
        side[crossed], gap[crossed] = -side[crossed], -gap[crossed]
        added += _add_row(rows, crossed, side[crossed] * (above[crossed] + below[crossed]), pull)

    added += _add_row(rows, entering, -above[entering] if side[entering] > 0 else below[entering], pull)
    side[entering] = gap[entering] = 0.0
    leaving = basis.rows[place]
    if leaving != VACANT:
        side[leaving], gap[leaving] = -sign, length
        added += _add_row(rows, leaving, above[leaving] if sign < 0 else -below[leaving], pull)
    basis.rows[place] = entering
    for j in range(p):
        basis.points[place, j] = whitened[j, entering]
    project(basis.edges, basis.points[place], along)
    exchange(basis.edges, basis.lengths, place, along)
    return added


@step
def _rows_ahead(rows: RowState, sign: float, parallel: float, rate: Floats, ahead: Positions) -> int:
    """Turn each row's change in fit into the `rate` at which its gap closes. Lists and counts the rows that close."""
    _, reach, above, below, side, _ = rows
    for i in range(rate.size):
        moves = (abs(rate[i]) > parallel * reach[i]) & (above[i] + below[i] > 0)
        rate[i] *= sign * side[i] * (1.0 if moves else 0.0)
    count = np.uint64(0)
    for i in range(rate.size):
        ahead[count] = i
        count += np.uint64(rate[i] > 0)
    return int(np.int64(count))


@step
def _add_row(rows: RowState, row: int, factor: float, pull: Floats) -> float:
    """Add a multiple of a row to `pull`, and return the length of the change."""
    for j in range(pull.size):
        pull[j] += factor * rows.whitened[j, row]
    return float(abs(factor) * rows.reach[row])


@step
def _infinitesimal(row: int, count: int) -> float:
    """A tiny positive gap, hashed from the row and the pivot so that no generator's state is shared."""
    bits = row * 2654435761 + count * 40503 + 1
    for _ in range(3):
        bits = ((bits ^ (bits >> 15)) & 0xFFFFFFFF) * 1103515245
    return INFINITESIMAL * (0.01 + ((bits >> 16) & 0xFFFFFFFF) / 2.0**32)
