"""One regression whose rows each have K kinks, solved by the simplex from the previous sweep's solution.

Row i costs the sum over k of the check loss, at levels[k], of its residual less offsets[k]. The design is held once.
Kink k of row i has the number k * n + i, and only the kinks near the fit become rows of the simplex.
"""

import math
from typing import NamedTuple

import numpy as np

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.solver.basis import VACANT, Vertex, new_basis, refactor, vacate
from quantfactor.solver.compilation import step
from quantfactor.solver.exact import MOST_SLACK, PATIENT_ROUNDS
from quantfactor.solver.products import combine, norm, project
from quantfactor.solver.selection import rough_quantile
from quantfactor.solver.simplex import PARALLEL, SLOPE_NOISE, RowState, allowance, descend

MOST_ROUNDS = 60
RESIDUAL_NOISE = 2.0**-49
# A basis is not trusted if an edge moves the fit this many times as far as it moves its own row.
SINGULAR = 1e11
# The old basis is a worse start than the old coefficients once its vertex is this many working widths from them.
FARTHEST_VERTEX = 2.0


class KinkedLoss(NamedTuple):
    """A whitened design (p, n) with the length of each row, the responses, and the kinks."""

    whitened: Floats
    reach: Floats
    y: Floats
    offsets: Floats
    levels: Floats


@step
def minimise_kinks(problem: KinkedLoss, point: Floats, places: Positions, near: bool) -> bool:
    """Move `point`, in whitened coordinates, to a minimiser. False if it failed the check of optimality on all kinks.

    `places` holds the kinks of an earlier basis, or VACANT, and receives the new one. `near` says that `point` is
    likely to be close already.
    """
    p, n = problem.whitened.shape
    basis, pull, trial = new_basis(p), np.empty(p), np.empty(p)
    residual, score = np.empty(n), np.empty(n)
    side, working = np.empty(n * problem.levels.size), np.empty(n * problem.levels.size, np.bool_)
    share = max(5.0 * p, math.sqrt(n * p)) / n if near else 1.0
    restart, at_vertex, slack, parallel, spread = True, False, 1.0, PARALLEL, 0.0
    for count in range(MOST_ROUNDS):
        if restart:
            _residuals(problem, point, residual)
            width = _begin(problem, residual, share, score, side, working)
            at_vertex = count == 0 and near and _recall(problem, places, basis)
        if at_vertex:
            spread = _locate(problem, basis, trial)
            if restart:
                for j in range(p):
                    pull[j] = trial[j] - point[j]
                at_vertex = spread >= 0 and norm(pull) <= FARTHEST_VERTEX * width
            elif spread < 0:
                restart, parallel = True, 16 * parallel
                continue
        if at_vertex:
            _residuals(problem, trial, residual)
            _correct_sides(problem, residual, RESIDUAL_NOISE * slack, spread, side, working)
            for j in range(p):
                side[basis.rows[j]], working[basis.rows[j]] = 0.0, True
        else:
            vacate(basis)
        mass = _total_pull(problem, side, score, pull)
        if at_vertex and _is_optimal(problem, basis, pull, mass, slack):
            for j in range(p):
                point[j], places[j] = trial[j], basis.rows[j]
            return True
        at_vertex = _descend_within(problem, residual, side, working, basis, pull, mass, parallel / slack)
        restart = not at_vertex
        if restart:
            share *= 2
        if count >= PATIENT_ROUNDS:
            slack = min(2 * slack, MOST_SLACK)
    return False


@step
def _residuals(problem: KinkedLoss, point: Floats, residual: Floats) -> None:
    combine(problem.whitened, point, residual)
    for i in range(residual.size):
        residual[i] = problem.y[i] - residual[i]


@step
def _begin(problem: KinkedLoss, residual: Floats, share: float, distance: Floats, side: Floats, working: Mask) -> float:
    """Record each kink's side, and mark those of about `share` of the rows. Returns the marked band's width."""
    _, reach, _, offsets, _ = problem
    n, width = residual.size, np.inf
    if share < 1:
        for i in range(n):
            distance[i] = np.inf
        for offset in offsets:
            for i in range(n):
                distance[i] = min(distance[i], abs(residual[i] - offset))
        for i in range(n):
            distance[i] /= reach[i] + 1e-100
        width = rough_quantile(distance, share)
    for k in range(offsets.size):
        offset, sides, marks = offsets[k], side[k * n :], working[k * n :]
        for i in range(n):
            sides[i] = 1.0 if residual[i] > offset else -1.0
            marks[i] = abs(residual[i] - offset) <= width * (reach[i] + 1e-100)
    return width


@step
def _recall(problem: KinkedLoss, places: Positions, basis: Vertex) -> bool:
    """Put the kinks of an earlier basis in their places, and say whether there was one for each."""
    p, n = problem.whitened.shape
    for j in range(p):
        if places[j] == VACANT:
            return False
        basis.rows[j], row = places[j], places[j] % n
        for k in range(p):
            basis.points[j, k] = problem.whitened[k, row]
    return True


@step
def _locate(problem: KinkedLoss, basis: Vertex, point: Floats) -> float:
    """Set `point` to the vertex. Returns the size of the terms that its rounding error scales with; -1 if singular."""
    p, n = problem.whitened.shape
    refactor(basis)
    for k in range(p):
        point[k] = 0.0
    terms = condition = 0.0
    # The second pass refines the first.
    for _ in range(2):
        for j in range(p):
            misfit = problem.y[basis.rows[j] % n] - problem.offsets[basis.rows[j] // n]
            for k in range(p):
                misfit -= basis.points[j, k] * point[k]
            for k in range(p):
                point[k] += misfit * basis.edges[j, k]
    for j in range(p):
        condition += basis.lengths[j] * problem.reach[basis.rows[j] % n]
        terms += basis.lengths[j] * abs(problem.offsets[basis.rows[j] // n])
    return terms + condition * norm(point) if condition < SINGULAR else -1.0


@step
def _correct_sides(
    problem: KinkedLoss, residual: Floats, noise: float, spread: float, side: Floats, working: Mask
) -> None:
    """Flip and mark the kinks that lie on the wrong side by more than their rounding error."""
    _, reach, y, offsets, _ = problem
    n = residual.size
    for k in range(offsets.size):
        offset, sides, marks = offsets[k], side[k * n :], working[k * n :]
        for i in range(n):
            wrong = sides[i] * (offset - residual[i]) > noise * (abs(y[i]) + abs(offset) + reach[i] * spread)
            sides[i] = -sides[i] if wrong else sides[i]
            marks[i] |= wrong


@step
def _total_pull(problem: KinkedLoss, side: Floats, score: Floats, pull: Floats) -> float:
    """Set `pull` to minus the gradient of the loss outside the basis, and return the summed length of its terms."""
    n, mass = score.size, 0.0
    for i in range(n):
        score[i] = 0.0
    for k in range(problem.levels.size):
        level, sides = problem.levels[k], side[k * n :]
        for i in range(n):
            cost = level if sides[i] > 0 else 1 - level
            score[i] += cost * sides[i]
            mass += cost * problem.reach[i]
    project(problem.whitened, score, pull)
    return mass


@step
def _is_optimal(problem: KinkedLoss, basis: Vertex, pull: Floats, mass: float, slack: float) -> bool:
    """Whether no edge leads down by over its rounding error. Written so that a NaN fails."""
    p, n = problem.whitened.shape
    for j in range(p):
        dual, level = 0.0, problem.levels[basis.rows[j] // n]
        for k in range(p):
            dual += basis.edges[j, k] * pull[k]
        allowed = allowance(SLOPE_NOISE * mass, basis.lengths[j], problem.reach[basis.rows[j] % n])
        if not max(dual - (1 - level), -dual - level) <= 4 * slack * allowed:
            return False
    return True


@step
def _descend_within(
    problem: KinkedLoss,
    residual: Floats,
    side: Floats,
    working: Mask,
    basis: Vertex,
    pull: Floats,
    mass: float,
    parallel: float,
) -> bool:
    """Run the simplex on the working kinks, with the sides of all others held. False if it found no vertex."""
    p, n = problem.whitened.shape
    chosen = np.empty(side.size + 1, np.int64)
    count = np.uint64(0)
    for kink in range(side.size):
        chosen[count] = kink
        count += np.uint64(working[kink])
    m = int(np.int64(count))
    table = np.empty((p + 5, m))
    part = RowState(table[:p], table[p], table[p + 1], table[p + 2], table[p + 3], table[p + 4])
    k = 0
    for row in range(m):
        kink = chosen[row]
        while kink >= (k + 1) * n:
            k += 1
        i = np.uint64(kink - k * n)
        for j in range(p):
            table[j, row] = problem.whitened[j, i]
        part.reach[row], part.above[row], part.below[row] = problem.reach[i], problem.levels[k], 1 - problem.levels[k]
        part.side[row], part.gap[row] = side[kink], max(side[kink] * (residual[i] - problem.offsets[k]), 0.0)
        if side[kink] == 0:
            # Kinks come in rising order and row <= kink, so a place that has its new number is not matched again.
            for j in range(p):
                if basis.rows[j] == kink:
                    basis.rows[j] = row
    if not descend(part, basis, pull, mass, parallel):
        return False
    for row in range(m):
        side[chosen[row]] = part.side[row]
    for j in range(p):
        if basis.rows[j] == VACANT:
            return False
        basis.rows[j] = chosen[basis.rows[j]]
    return True
