"""Choose one vertex where many minimise the loss.

The choice has the least weighted sum of fitted values, which is the limit as the quantile rises to its level;
then the least first coefficient, then the least second, and so on. The data alone define it.
"""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.solver.basis import Vertex
from quantfactor.solver.compilation import step
from quantfactor.solver.products import norm, project
from quantfactor.solver.simplex import PARALLEL, RowState, new_scratch, pivot


@step
def break_ties(rows: RowState, basis: Vertex, transform: Floats, pull: Floats, level: Floats) -> bool:
    """Move from an optimal vertex to the chosen one, and say whether that took any pivot.

    `level[j]` is the sign of the step along edge j that keeps the loss, or 0 if none does. Such pivots leave the
    dual solution as it is, so a row that enters may only return to the side that it came from.
    """
    p, n = rows.whitened.shape
    criteria, scratch, came_from = _criteria(rows, transform), new_scratch(p, n), np.empty(n)
    moved = False
    for count in range(100 * p + 2 * n):
        place = _preferred_edge(basis, criteria, level)
        if place < 0:
            break
        for i in range(n):
            came_from[i] = rows.side[i]
        if pivot(rows, basis, pull, place, level[place], 0.0, PARALLEL, count, scratch) < 0:
            level[place] = 0.0
        else:
            level[place], moved = -came_from[basis.rows[place]], True
    return moved


@step
def _criteria(rows: RowState, transform: Floats) -> Floats:
    """The gradients of the p + 1 criteria in whitened coordinates, each divided by the size of its terms."""
    p, n = rows.whitened.shape
    criteria, weights = np.empty((p + 1, p)), np.empty(n)
    mass = 0.0
    for i in range(n):
        weights[i] = rows.above[i] + rows.below[i]
        mass += weights[i] * rows.reach[i]
    project(rows.whitened, weights, criteria[0])
    for k in range(p + 1):
        if k > 0:
            for j in range(p):
                criteria[k, j] = transform[j, k - 1]
            mass = norm(criteria[k])
        for j in range(p):
            criteria[k, j] /= mass
    return criteria


@step
def _preferred_edge(basis: Vertex, criteria: Floats, level: Floats) -> int:
    """Among the edges that leave the loss unchanged, the one that lowers the earliest criterion most steeply.

    It must change no criterion before that one. Returns -1 if there is none.
    """
    p = level.size
    place, earliest, steepest = -1, p + 1, 0.0
    for j in range(p):
        if level[j] == 0:
            continue
        for rank in range(p + 1):
            slope = 0.0
            for k in range(p):
                slope += criteria[rank, k] * basis.edges[j, k]
            slope *= level[j] / basis.lengths[j]
            if abs(slope) > PARALLEL:
                if slope < 0 and (rank < earliest or (rank == earliest and slope < steepest)):
                    place, earliest, steepest = j, rank, slope
                break
    return place
