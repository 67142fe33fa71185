"""The check of optimality that every fit must pass. It covers all rows, and uses freshly computed numbers.

A vertex is optimal if each row lies on its recorded side or on the fit, and no edge leads down.
The first is tested in the data's own coordinates, where one huge value cannot blur the other rows.
"""

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.solver.basis import Vertex
from quantfactor.solver.compilation import step
from quantfactor.solver.design import Whitened
from quantfactor.solver.products import combine, combine_precisely, project
from quantfactor.solver.simplex import INFINITESIMAL, PARALLEL, RowState, allowance, slope_noise

# Rounding error allowed in a residual, relative to the terms that were summed to give it.
RESIDUAL_NOISE = 2.0**-51
# A refinement gains about 15 digits, or as few as 3 on a nearly singular basis. A coefficient of exactly zero
# has to fall through most of the range of a double.
LEAST_REFINEMENTS = 3
MOST_REFINEMENTS = 150
# A row inherits the error of a place magnified at most this much. Otherwise a nearly singular basis would excuse
# rows that are plainly on the wrong side.
MOST_INHERITED = 1024.0


@step
def locate(design: Whitened, y: Floats, basis: Vertex, coef: Floats, error: Floats) -> None:
    """Set `coef` to fit the rows of the basis, by iterative refinement, and `error` to a bound on each one's misfit."""
    p = coef.size
    # With the responses as a last column, of factor 1, one product gives the misfits.
    table, factors = np.empty((p + 1, p)), np.empty(p + 1)
    misfit, shift, change = np.empty(p), np.empty(p), np.empty(p)
    for j in range(p):
        coef[j], table[p, j] = 0.0, y[basis.rows[j]]
        for k in range(p):
            table[k, j] = design.columns[k, basis.rows[j]]
    before = np.inf
    for count in range(MOST_REFINEMENTS + 1):
        for k in range(p + 1):
            factors[k] = -coef[k] if k < p else 1.0
        # Twice the precision finds the vertex itself even where two rows of the basis are nearly the same.
        combine_precisely(table, factors, misfit)
        worst, settled = 0.0, count >= LEAST_REFINEMENTS
        for j in range(p):
            terms = 0.0
            for k in range(p + 1):
                terms += abs(table[k, j] * factors[k])
            error[j] = 2 * abs(misfit[j]) + RESIDUAL_NOISE * terms
            # Refining away the rounding error of a huge row would spread that error to the small rows.
            if settled and abs(misfit[j]) <= RESIDUAL_NOISE * terms:
                misfit[j] = 0.0
            worst = max(worst, abs(misfit[j]))
        if count == MOST_REFINEMENTS or (settled and not INFINITESIMAL < worst < before / 2):
            return
        before = worst if settled else np.inf
        combine(basis.edges, misfit, shift)
        combine(design.transform, shift, change)
        for k in range(p):
            coef[k] += change[k]


@step
def correct_sides(
    design: Whitened, y: Floats, rows: RowState, basis: Vertex, coef: Floats, error: Floats, slack: float, working: Mask
) -> None:
    """Recompute every gap. Flip the side of each row that lies on the wrong one, and add it to `working`.

    A row within `slack` times its rounding error of the fit is on it, and keeps its side.
    """
    _, reach, above, below, side, gap = rows
    p = coef.size
    combine(design.columns, coef, gap)
    for i in range(y.size):
        gap[i] = side[i] * (y[i] - gap[i])
    point, along = np.empty(p), np.empty(p)
    spread = size = 0.0
    for j in range(p):
        spread += basis.lengths[j] * error[j]
        size += abs(coef[j])
    for i in range(y.size):
        if gap[i] >= 0:
            continue
        noise = reach[i] * spread + RESIDUAL_NOISE * (abs(y[i]) + size)
        if -gap[i] <= slack * noise:
            # That bound was cheap but loose. A row inherits error only from the basis rows that it depends on.
            noise = RESIDUAL_NOISE * abs(y[i]) + INFINITESIMAL
            for j in range(p):
                point[j] = design.whitened[j, i]
                noise += RESIDUAL_NOISE * abs(design.columns[j, i] * coef[j])
            project(basis.edges, point, along)
            for j in range(p):
                if abs(along[j]) > PARALLEL * reach[i] * basis.lengths[j]:
                    noise += min(abs(along[j]), MOST_INHERITED * reach[i] / reach[basis.rows[j]]) * error[j]
        if -gap[i] <= slack * noise:
            gap[i] = 0.0
        else:
            side[i], gap[i] = -side[i], -gap[i]
            if above[i] + below[i] > 0:
                working[i] = True


@step
def total_pull(rows: RowState, pull: Floats) -> float:
    """Set `pull` to minus the gradient of the loss outside the basis, and return the summed length of its terms."""
    whitened, reach, above, below, side, _ = rows
    score = np.empty(side.size)
    mass = 0.0
    for i in range(side.size):
        score[i] = above[i] * max(side[i], 0.0) + below[i] * min(side[i], 0.0)
        mass += abs(score[i]) * reach[i]
    project(whitened, score, pull)
    return mass


@step
def check_edges(rows: RowState, basis: Vertex, pull: Floats, mass: float, slack: float, level: Floats) -> int:
    """The number of level edges, or -1 if one leads down by over `slack` times its rounding error.

    Sets `level[j]` to the sign of the step along edge j that keeps the loss, or to 0.
    """
    p = pull.size
    dual, imbalance, correction = np.empty(p), np.empty(p), np.empty(p)
    project(basis.edges, pull, dual)
    for _ in range(LEAST_REFINEMENTS):
        combine(basis.points, dual, imbalance)
        for j in range(p):
            imbalance[j] = pull[j] - imbalance[j]
        project(basis.edges, imbalance, correction)
        for j in range(p):
            dual[j] += correction[j]
    noise = slope_noise(rows, basis, dual, mass)
    count = 0
    for j in range(p):
        row, value = basis.rows[j], dual[j]
        rising, falling = value - rows.below[row], -value - rows.above[row]
        fall, allowed = max(rising, falling), allowance(noise, basis.lengths[j], rows.reach[row])
        # Written so that a NaN fails.
        if not fall <= 2 * slack * allowed:
            return -1
        level[j] = 0.0 if fall < -allowed else 1.0 if rising >= falling else -1.0
        count += level[j] != 0
    return count
