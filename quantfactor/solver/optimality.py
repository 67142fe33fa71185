"""The check that every result passes: on all the rows, from freshly computed numbers.

A vertex is optimal if each row lies on its recorded side or on the fit, and no edge leads down.
The first is tested in the data's own coordinates, where one huge value cannot blur the other rows.
"""

import numpy as np

from quantfactor.solver.basis import Basis
from quantfactor.solver.compilation import Doubles, Mask, step
from quantfactor.solver.design import Design
from quantfactor.solver.products import combine, project
from quantfactor.solver.simplex import INFINITESIMAL, PARALLEL, Rows, slope_noise

# Rounding error allowed in a residual, relative to the terms that were summed to give it.
RESIDUAL_NOISE = 2.0**-51
# Each refinement gains about 15 digits, so this many span the range of a double.
MOST_REFINEMENTS = 30


@step
def locate(design: Design, y: Doubles, basis: Basis, coef: Doubles, error: Doubles) -> None:
    """Set `coef` to fit the rows of the basis, by iterative refinement, and `error` to a bound on each one's misfit."""
    p = coef.size
    points, misfit, shift, change = np.empty((p, p)), np.empty(p), np.empty(p), np.empty(p)
    for j in range(p):
        coef[j] = 0.0
        for k in range(p):
            points[j, k] = design.columns[k, basis.rows[j]]
    before = np.inf
    for count in range(MOST_REFINEMENTS + 1):
        worst = 0.0
        for j in range(p):
            target = y[basis.rows[j]]
            fit, terms = 0.0, abs(target)
            for k in range(p):
                fit += points[j, k] * coef[k]
                terms += abs(points[j, k] * coef[k])
            misfit[j] = target - fit
            error[j] = 2 * abs(misfit[j]) + RESIDUAL_NOISE * terms
            # Chasing the rounding error of a huge row would spill it over the small ones.
            if count > 1 and abs(misfit[j]) <= RESIDUAL_NOISE * terms:
                misfit[j] = 0.0
            worst = max(worst, abs(misfit[j]))
        if count == MOST_REFINEMENTS or (count > 1 and not INFINITESIMAL < worst < before / 2):
            return
        before = worst if count > 1 else np.inf
        combine(basis.edges, misfit, shift)
        combine(design.transform, shift, change)
        for k in range(p):
            coef[k] += change[k]


@step
def correct_sides(
    design: Design, y: Doubles, rows: Rows, basis: Basis, coef: Doubles, error: Doubles, slack: float, working: Mask
) -> None:
    """Recompute every gap. Turn the rows that lie on the wrong side, and add them to `working`.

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
            # That bound was cheap but loose. The row inherits error only from the places that it is made of.
            noise = RESIDUAL_NOISE * abs(y[i]) + INFINITESIMAL
            for j in range(p):
                point[j] = design.whitened[j, i]
                noise += RESIDUAL_NOISE * abs(design.columns[j, i] * coef[j])
            project(basis.edges, point, along)
            for j in range(p):
                if abs(along[j]) > PARALLEL * reach[i] * basis.lengths[j]:
                    noise += abs(along[j]) * error[j]
        if -gap[i] <= slack * noise:
            gap[i] = 0.0
        else:
            side[i], gap[i] = -side[i], -gap[i]
            if above[i] + below[i] > 0:
                working[i] = True


@step
def total_pull(rows: Rows, pull: Doubles) -> float:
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
def check_edges(rows: Rows, basis: Basis, pull: Doubles, mass: float, slack: float, level: Doubles) -> int:
    """The number of level edges, or -1 if one leads down by over `slack` times its rounding error.

    Sets `level[j]` to the sign of the step along edge j that keeps the loss, or to 0.
    """
    p = pull.size
    dual, imbalance, correction = np.empty(p), np.empty(p), np.empty(p)
    project(basis.edges, pull, dual)
    combine(basis.points, dual, imbalance)
    for j in range(p):
        imbalance[j] = pull[j] - imbalance[j]
    project(basis.edges, imbalance, correction)
    noise = slope_noise(rows, basis, dual, mass)
    count = 0
    for j in range(p):
        row, value = basis.rows[j], dual[j] + correction[j]
        rising, falling = value - rows.below[row], -value - rows.above[row]
        fall, allowed = max(rising, falling), noise * basis.lengths[j]
        # Written so that a NaN fails.
        if not fall <= 2 * slack * allowed:
            return -1
        level[j] = 0.0 if fall < -allowed else 1.0 if rising >= falling else -1.0
        count += level[j] != 0
    return count
