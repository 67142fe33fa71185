"""Each step of a sweep with regressors, zeros or a penalty, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime, linprog

from quantfactor.models.cqfm import steps
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.cqfm.rotation import _criterion
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.simulate.huang import three_factors, with_regressors
from quantfactor.solver.alternation.result import Alternation

LEVELS, OFFSETS = np.array([0.1, 0.4, 0.6]), np.array([-1.2, -0.3, 0.4])


def highs(y, x, penalties):
    """The least composite loss plus penalties, as the linear programme that the formula reads as."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    stacked, levels = np.tile(x, (len(LEVELS), 1)), np.repeat(LEVELS, len(y))
    identity = sparse.eye(len(stacked))
    equations = sparse.hstack([stacked, -stacked, identity, -identity])
    costs = np.concatenate([penalties, penalties, levels, 1 - levels])
    return linprog(costs, A_eq=equations, b_eq=(y - OFFSETS[:, None]).ravel(), method="highs").fun


def check_loss(residuals):
    return sum(np.nansum((residuals - b) * (level - (residuals < b))) for b, level in zip(OFFSETS, LEVELS, strict=True))


@pytest.fixture
def regressions():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 3))
    responses = rng.normal(size=(12, 3)) @ design.T + rng.standard_t(2, (12, 30))
    responses[rng.random(responses.shape) < 0.15] = np.nan
    return responses, design, OFFSETS, LEVELS, rng.normal(size=(12, 3))


def test_lasso_regressions_reach_the_minimum(regressions, monkeypatch):
    monkeypatch.setattr(steps, "_MOST_CELLS", 1500)
    responses, design, *_ = regressions
    penalties = np.random.default_rng(1).choice([0, 2, 10, 25, 1e9], (12, 3))
    coef, failures = steps.lasso_regressions(*regressions, penalties)
    assert not failures and (coef[penalties == 25] == 0).any() and coef[penalties == 0].all()
    for y, own, each in zip(responses, coef, penalties, strict=True):
        assert check_loss(y - design @ own) + each @ np.abs(own) == pytest.approx(highs(y, design, each), rel=1e-8)


def test_restricted_regressions_reach_the_minimum(regressions):
    responses, design, *_ = regressions
    free = np.random.default_rng(1).random((12, 3)) < 0.5
    coef, failures = steps.restricted_regressions(*regressions, free)
    assert not failures and ((coef != 0) == free).all()
    for y, own, each in zip(responses, coef, free, strict=True):
        assert check_loss(y - design @ own) == pytest.approx(highs(y, design * each, np.zeros(3)), rel=1e-8)


def test_each_half_of_a_sweep_minimises_equation_17_which_no_scaling_lowers():
    sample = three_factors(14, 10)
    panel, observed, own = with_regressors(sample)
    matrix = PanelMatrix.of(panel.sections, regressors=True, observed={"market": observed})
    problem, weights = CompositeProblem(matrix, LEVELS, 1e-6, 50), np.random.default_rng(0).uniform(0, 9, (10, 3))
    coef = np.column_stack([np.full(10, 0.9), np.full(10, -2.0), own])
    start = Alternation(sample.factors, sample.loadings, coef, OFFSETS, np.empty(0), False)
    values = matrix.values - matrix.regressors @ coef[0, :2]

    def objective(fit):
        residuals = values - np.outer(observed, fit.coef[:, 2]) - fit.factors @ fit.loadings.T
        return check_loss(residuals) + (weights * np.abs(fit.loadings)).sum(axis=0) @ np.abs(fit.factors).mean(axis=0)

    design, sizes = np.column_stack([observed, sample.factors]), np.abs(sample.factors).mean(axis=0)
    least = sum(highs(y, design, [0, *each * sizes]) for y, each in zip(values.T, weights, strict=True))
    assert objective(problem.fit_entities(start, None, weights)[0]) == pytest.approx(least, rel=1e-8)
    penalties = (weights * np.abs(sample.loadings)).sum(axis=0) / 14
    least = sum(highs(y, sample.loadings, penalties) for y in values - np.outer(observed, own))
    assert objective(problem.fit_periods(start, weights)[0]) == pytest.approx(least, rel=1e-8)
    losses = problem.descend(start, weights=weights).losses
    assert (np.diff(losses) < 1e-9).all()
    scaled = replace(start, factors=50 * sample.factors, loadings=sample.loadings / 50)
    assert problem.descend(scaled, weights=weights).losses[-1] == pytest.approx(losses[-1], rel=1e-8)


def test_the_rotations_gradient():
    rng = np.random.default_rng(0)
    point, ratios = rng.normal(size=9), 3 * rng.normal(size=(20, 3))
    expected = approx_fprime(point, lambda each: _criterion(each, ratios)[0])
    np.testing.assert_allclose(_criterion(point, ratios)[1], expected, atol=1e-5)
