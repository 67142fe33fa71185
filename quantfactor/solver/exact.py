"""One exact fit: the simplex on the rows near a starting fit, then a check on all rows, until the check passes."""

import math

import numpy as np

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.solver.basis import VACANT, Vertex, new_basis, refactor, vacate
from quantfactor.solver.compilation import step
from quantfactor.solver.design import Whitened
from quantfactor.solver.optimality import check_edges, correct_sides, locate, total_pull
from quantfactor.solver.selection import rough_quantile
from quantfactor.solver.simplex import PARALLEL, RowState, descend
from quantfactor.solver.ties import break_ties

MOST_ROUNDS = 100
# Data that are tied to within rounding can send rows back and forth for ever. After this many rounds the allowance
# for rounding doubles each round, up to MOST_SLACK. The cosine that counts as parallel halves too, so that the
# simplex eventually sees every row whose crossing would fail the check.
PATIENT_ROUNDS = 12
MOST_SLACK = 1024.0
MOST_TIE_BREAKS = 4
# A basis is singular to rounding if an edge moves the fit this many times as far as it moves its own row.
SINGULAR = 1e15


@step
def minimise(design: Whitened, y: Floats, above: Floats, below: Floats, residual: Floats, coef: Floats) -> bool:
    """Set `coef`, for `design.columns`, to the minimiser that the tie rule picks. False if the final check failed.

    Row i costs above[i] for each unit of positive residual and below[i] for each unit of negative residual.
    `residual` holds the residuals of any fit; a nearer one saves time and changes nothing else. It is replaced by
    those of the minimiser, which are exactly zero in the basis.
    Assumes that both costs of a row are positive or both zero, and that the rows with a cost have full rank.
    """
    p, n = design.whitened.shape
    rows = RowState(design.whitened, design.reach, above, below, np.empty(n), np.empty(n))
    basis, working = new_basis(p), np.empty(n, np.bool_)
    pull, error, level = np.empty(p), np.empty(p), np.empty(p)
    share = max(4.0 * p, math.sqrt(n * p) / 2) / n
    restart, optimal, mass, slack, parallel, tie_breaks = True, False, 0.0, 1.0, PARALLEL, 0
    for count in range(MOST_ROUNDS):
        if restart:
            vacate(basis)
            _begin(rows, residual, share, working)
            mass = total_pull(rows, pull)
        if not optimal:
            restart = not _descend_within(rows, working, basis, pull, mass, parallel / slack)
            if restart:
                share *= 2
                continue
        if count >= PATIENT_ROUNDS:
            slack = min(2 * slack, MOST_SLACK)
        refactor(basis)
        if _is_singular(basis, design.reach):
            # Rounding let in a row that depends on the others. Start again, with a stricter test for entering rows.
            restart, optimal, parallel = True, False, 16 * parallel
            continue
        locate(design, y, basis, coef, error)
        correct_sides(design, y, rows, basis, coef, error, slack, working)
        mass = total_pull(rows, pull)
        n_level = check_edges(rows, basis, pull, mass, slack, level)
        optimal = n_level >= 0
        if optimal:
            tied = n_level > 0 and tie_breaks < MOST_TIE_BREAKS
            if not (tied and break_ties(rows, basis, design.transform, pull, level)):
                for i in range(n):
                    residual[i] = rows.side[i] * rows.gap[i]
                return True
            tie_breaks += 1
    return False


@step
def _is_singular(basis: Vertex, reach: Floats) -> bool:
    """Whether the edges are too long to trust. A NaN counts as singular."""
    total = 0.0
    for j in range(basis.rows.size):
        total += basis.lengths[j] * reach[basis.rows[j]]
    return not total < SINGULAR


@step
def _begin(rows: RowState, start: Floats, share: float, working: Mask) -> None:
    """Record each row's side and gap at the start, and mark about `share` of the rows as nearest to the fit.

    Distance is measured in each row's own reach, which prefers rows of high leverage, such as a rare dummy's.
    """
    _, reach, _, _, side, gap = rows
    distance = np.empty(start.size)
    for i in range(start.size):
        side[i], gap[i] = 1.0 if start[i] > 0 else -1.0, abs(start[i])
        distance[i] = gap[i] / (reach[i] + 1e-100)
    limit = rough_quantile(distance, share) if share < 0.7 else np.inf
    for i in range(start.size):
        working[i] = distance[i] <= limit


@step
def _descend_within(rows: RowState, working: Mask, basis: Vertex, pull: Floats, mass: float, parallel: float) -> bool:
    """Run the simplex on a compact copy of the working rows, with the sides of all others held as they are."""
    p, n = rows.whitened.shape
    for j in range(p):
        if basis.rows[j] != VACANT:
            working[basis.rows[j]] = True
    chosen, position = np.empty(n, np.int64), np.empty(n, np.int64)
    m = 0
    for i in range(n):
        chosen[m], position[i] = i, m
        m += working[i]
    part = RowState(np.empty((p, m)), np.empty(m), np.empty(m), np.empty(m), np.empty(m), np.empty(m))
    for j in range(p):
        for k in range(m):
            part.whitened[j, k] = rows.whitened[j, np.uint64(chosen[k])]
    for k in range(m):
        i = chosen[k]
        part.reach[k], part.above[k], part.below[k] = rows.reach[i], rows.above[i], rows.below[i]
        part.side[k], part.gap[k] = rows.side[i], rows.gap[i]

    _renumber(basis.rows, position)
    bounded = descend(part, basis, pull, mass, parallel)
    complete = _renumber(basis.rows, chosen)
    for k in range(m):
        rows.side[chosen[k]] = part.side[k]
    return bounded and complete


@step
def _renumber(places: Positions, numbers: Positions) -> bool:
    """Give the rows of a basis their new numbers, and say whether every place is taken."""
    complete = True
    for j in range(places.size):
        if places[j] == VACANT:
            complete = False
        else:
            places[j] = numbers[places[j]]
    return complete
