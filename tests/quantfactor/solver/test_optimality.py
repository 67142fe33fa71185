"""The check of optimality passes the minimum and fails every other vertex. Its steps run here as plain Python."""

import itertools

import numpy as np
import pytest

from quantfactor.solver.basis import new_basis, refactor
from quantfactor.solver.design import prepare
from quantfactor.solver.optimality import check_edges, correct_sides, locate, total_pull
from quantfactor.solver.simplex import RowState
from tests.quantfactor.solver import problems
from tests.quantfactor.solver.oracle import check_loss, highs_coef


def examine(design, y, level, vertex):
    """The coefficients through these rows, and whether they pass, from a record that has every other row above."""
    p, n = design.columns.shape
    rows = RowState(design.whitened, design.reach, np.full(n, level), np.full(n, 1 - level), np.ones(n), np.empty(n))
    rows.side[vertex] = 0
    basis = new_basis(p)
    basis.rows[:], basis.points[:] = vertex, design.whitened.T[vertex]
    coef, error, pull, level_edges = np.empty((4, p))
    refactor(basis)
    locate(design, y, basis, coef, error)
    correct_sides(design, y, rows, basis, coef, error, 1.0, np.zeros(n, bool))
    mass = total_pull(rows, pull)
    return np.ldexp(coef, design.powers), check_edges(rows, basis, pull, mass, 1.0, level_edges) >= 0


@pytest.mark.parametrize("level", [0.1, 0.5, 0.7])
def test_only_the_minimum_passes(level):
    problem = problems.continuous(np.random.default_rng(0), 11, 3)
    design, _ = prepare(problem.x)
    least = check_loss(problem.x, problem.y, highs_coef(problem.x, problem.y, level), level)
    for vertex in itertools.combinations(range(11), 3):
        coef, passed = examine(design, problem.y, level, list(vertex))
        assert passed == (check_loss(problem.x, problem.y, coef, level) < least * (1 + 1e-12))
