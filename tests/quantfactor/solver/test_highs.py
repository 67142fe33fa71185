"""The solver reaches the same minimum as HiGHS, on every kind of hard problem."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import rankdata

from quantfactor.solver import quantile_regression
from tests.quantfactor.solver import problems
from tests.quantfactor.solver.oracle import check_loss, highs_coef

# Losses are compared on the scale of the terms that are summed to give the residuals.
LOSS_ROUNDING = 1e-12
PRICES = Path(__file__).parents[4] / "shared" / "data" / "stocks" / "nasdaq_weekly_prices.csv.gz"

every_kind = pytest.mark.parametrize(
    "kind", [*problems.KINDS, problems.nearly_dependent], ids=lambda kind: kind.__name__
)


def assert_minimal(x, y, level, weights, coef, loss):
    """The coefficients give the reported loss, and HiGHS finds none lower on the whole design."""
    terms = np.abs(y) + np.abs(x) @ np.abs(np.nan_to_num(coef))
    allowed = LOSS_ROUNDING * np.sum(terms if weights is None else weights * terms)
    reached = check_loss(x, y, coef, level, weights)
    assert abs(reached - loss) <= allowed
    assert reached <= check_loss(x, y, highs_coef(x, y, level, weights), level, weights) + allowed


@every_kind
def test_generated_problems(kind):
    for seed in range(12):
        problem = problems.generate(kind, seed)
        fit = quantile_regression(problem.x, problem.y, problem.quantiles, problem.weights)
        for level, coef, loss in zip(problem.quantiles, fit.coef, fit.loss, strict=True):
            assert_minimal(problem.x, problem.y, level, problem.weights, coef, loss)


@every_kind
def test_a_wide_problem_with_many_rows(kind):
    problem = kind(np.random.default_rng(0), 2000, 30)
    fit = quantile_regression(problem.x, problem.y, 0.4, problem.weights)
    assert_minimal(problem.x, problem.y, 0.4, problem.weights, fit.coef[0], fit.loss[0])


@every_kind
def test_a_quantile_and_a_weight_for_each_row(kind):
    for seed in range(5):
        problem = problems.generate(kind, seed)
        rng = np.random.default_rng(seed)
        levels = rng.choice([0.05, 0.25, 0.5, 0.75, 0.95], len(problem.y))
        weights = rng.exponential(size=len(levels)) * (1 if problem.weights is None else problem.weights)
        fit = quantile_regression(problem.x, problem.y, weights=weights, row_quantiles=levels)
        assert_minimal(problem.x, problem.y, levels, weights, fit.coef[0], fit.loss[0])


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(problems.blurred(6278), id="long level edges hide a steep one"),
        pytest.param(problems.blurred(8738), id="a tie is broken along a long edge"),
        pytest.param(problems.blurred(155861), id="rounding makes the basis singular"),
        pytest.param(problems.blurred(60938), id="refinement reaches zero slowly"),
        pytest.param(problems.generate(problems.nearly_tied_design, 6168), id="the vertex needs twice the precision"),
        pytest.param(problems.generate(problems.nearly_tied_design, 4854, 500, 8), id="a nearly parallel row crosses"),
    ],
)
def test_two_rows_of_a_basis_are_nearly_the_same(problem):
    for seed in range(8):
        order = np.random.default_rng(seed).permutation(len(problem.y)) if seed else slice(None)
        fit = quantile_regression(problem.x[order], problem.y[order], problem.quantiles)
        for level, coef, loss in zip(problem.quantiles, fit.coef, fit.loss, strict=True):
            assert_minimal(problem.x, problem.y, level, None, coef, loss)


@pytest.mark.skipif(not PRICES.exists(), reason="../shared/data/stocks/nasdaq_weekly_prices.csv.gz is absent")
def test_weekly_returns_on_tied_ranks():
    prices = pl.read_csv(PRICES, infer_schema_length=None).drop("date").to_numpy().astype(float)
    returns = prices[1:] / prices[:-1] - 1
    levels = [0.1, 0.45, 0.5]
    for week in range(20, len(returns), 60):
        past, y = returns[week - 13 : week], returns[week]
        signals = np.column_stack([past[-1], np.sign(past[-2]), (past == 0).sum(axis=0), prices[week]])
        ranks = rankdata(signals, axis=0) / (len(y) + 1)
        quintiles = np.eye(5)[(5 * ranks).astype(int)].reshape(len(y), -1)
        order = np.random.default_rng(week).permutation(len(y))
        assert (y == 0).sum() > 20
        for terms in (np.hstack([ranks, ranks**2]), quintiles):
            x = np.column_stack([np.ones(len(y)), terms])
            fit = quantile_regression(x, y, levels)
            np.testing.assert_allclose(quantile_regression(x[order], y[order], levels).coef, fit.coef, atol=1e-11)
            for level, coef, loss in zip(levels, fit.coef, fit.loss, strict=True):
                assert_minimal(x, y, level, None, coef, loss)
