"""Slow, plain answers to compare the solver with."""

import itertools

import numpy as np
from scipy.optimize import linprog


def check_loss(x, y, coef, level, weights=None):
    """The summed weighted check loss, with dropped columns counting for zero."""
    residual = y - x @ np.nan_to_num(coef)
    return float(np.sum((1 if weights is None else weights) * residual * (level - (residual < 0))))


def highs_coef(x, y, level, weights=None):
    """A minimiser from HiGHS, read from the multipliers of the dual programme."""
    weights = np.ones(len(y)) if weights is None else weights
    # On a few problems whose rows are nearly the same HiGHS gives up unless it presolves.
    for presolve in (False, True):
        solution = linprog(
            -y,
            A_eq=x.T,
            b_eq=np.zeros(x.shape[1]),
            bounds=np.column_stack([weights * (level - 1), weights * level]),
            method="highs-ds",
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": presolve},
        )
        if solution.success:
            break
    assert solution.success, solution.message
    return -solution.eqlin.marginals


def canonical_coef(x, y, level, weights):
    """The tie rule applied to every vertex in turn. For a few rows of small whole numbers, of full rank."""
    subsets = np.array(list(itertools.combinations(range(len(y)), x.shape[1])))
    subsets = subsets[np.abs(np.linalg.det(x[subsets])) > 0.5]
    vertices = np.linalg.solve(x[subsets], y[subsets][..., None])[..., 0]
    losses = [check_loss(x, y, vertex, level, weights) for vertex in vertices]
    table = np.column_stack([losses, vertices @ (weights @ x), vertices])
    for criterion in range(table.shape[1]):
        table = table[table[:, criterion] <= table[:, criterion].min() + 1e-9]
    return table[0, 2:]
