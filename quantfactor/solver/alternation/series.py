"""Half a sweep: one exact regression for each entity, or for each period."""

import math

import numpy as np

from quantfactor.arrays import Floats, Positions
from quantfactor.solver.alternation.vertex import KinkedLoss, minimise_kinks
from quantfactor.solver.basis import VACANT
from quantfactor.solver.compilation import kernel, step
from quantfactor.solver.design import make_design
from quantfactor.solver.products import project


@kernel
def fit_series(
    responses: Floats,
    own: Floats,
    shared: Floats,
    offsets: Floats,
    levels: Floats,
    near: bool,
    coef: Floats,
    bases: Positions,
    residuals: Floats,
) -> int:
    """Regress each row of `responses` (S, n) on its `own` columns (S or 1, n, q) and then the `shared` ones (n, r).

    NaN responses are left out, and their `residuals` are not written. `coef` and `bases` (S, q + r) hold the previous
    fits and receive the new ones, with NaN for a dependent column. Returns the number of fits that failed the check
    of optimality; each of those keeps its previous fitted values.
    """
    n_series, length = responses.shape
    width = coef.shape[1]
    known, x, y, fitted = np.empty(length, np.int64), np.empty((length, width)), np.empty(length), np.empty(length)
    point = np.empty(width)
    design, kept = make_design(x[:0])
    failures, reusable = 0, False
    for series in range(n_series):
        n = 0
        for i in range(length):
            known[n], y[n] = i, responses[series, i]
            n += not math.isnan(responses[series, i])
        if not (reusable and n == length):
            _gather(own[min(series, len(own) - 1)], shared, known[:n], x)
            design, kept = make_design(x[:n])
            reusable = n == length and len(own) == 1
        p = design.powers.size
        _fitted(x, coef[series], fitted[:n])
        project(design.whitened, fitted[:n], point[:p])
        if p > 0:
            problem = KinkedLoss(design.whitened, design.reach, y[:n], offsets, levels)
            failures += not minimise_kinks(problem, point[:p], bases[series], near)
        place = 0
        for j in range(width):
            coef[series, j] = np.nan
            if j >= p:
                bases[series, j] = VACANT
            if kept[j]:
                total = 0.0
                for k in range(place, p):
                    total += point[k] * design.transform[k, place]
                coef[series, j] = math.ldexp(total, design.powers[place])
                place += 1
        _fitted(x, coef[series], fitted[:n])
        for i in range(n):
            residuals[series, known[i]] = y[i] - fitted[i]
    return failures


@step
def _gather(own: Floats, shared: Floats, known: Positions, x: Floats) -> None:
    """Fill the first rows of `x` with the regressors of the observations `known`."""
    n_own = own.shape[1]
    for i in range(known.size):
        for j in range(n_own):
            x[i, j] = own[known[i], j]
        for j in range(shared.shape[1]):
            x[i, n_own + j] = shared[known[i], j]


@step
def _fitted(x: Floats, coef: Floats, out: Floats) -> None:
    """The first rows of x @ coef, with a NaN coefficient counting for zero."""
    for i in range(out.size):
        out[i] = 0.0
    for j in range(coef.size):
        factor = coef[j]
        if not math.isnan(factor):
            for i in range(out.size):
                out[i] += factor * x[i, j]
