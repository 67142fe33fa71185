"""Scales, outliers and tails beyond HiGHS's tolerances, checked against fits that must be equal."""

import numpy as np
import pytest

from quantfactor.solver import quantile_regression
from tests.quantfactor.solver import problems

with_an_intercept = pytest.mark.parametrize(
    "kind",
    [problems.continuous, problems.whole_numbers, problems.zero_returns, problems.two_way_groups],
    ids=lambda kind: kind.__name__,
)
LEVELS = [0.1, 0.5]


@with_an_intercept
@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
def test_units_scale_the_answer(kind, unit):
    for seed in range(15):
        problem = problems.generate(kind, seed)
        units = unit ** np.random.default_rng(seed).integers(-1, 2, problem.x.shape[1])
        plain = quantile_regression(problem.x, problem.y, LEVELS)
        scaled = quantile_regression(problem.x * units, problem.y * unit, LEVELS, np.full(len(problem.y), unit))
        np.testing.assert_allclose(scaled.coef * units / unit, plain.coef, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(scaled.loss / unit**2, plain.loss, rtol=1e-10, atol=1e-10)


@with_an_intercept
@pytest.mark.parametrize("outlier", [1e8, -1e16, 1e300])
def test_the_size_of_an_outlier_does_not_matter(kind, outlier):
    for seed in range(15):
        problem = kind(np.random.default_rng(seed), 400, 8)
        problem.y[seed] = np.sign(outlier) * 1e3
        plain = quantile_regression(problem.x, problem.y, LEVELS)
        problem.y[seed] = outlier
        np.testing.assert_allclose(quantile_regression(problem.x, problem.y, LEVELS).coef, plain.coef, atol=1e-10)


@pytest.mark.parametrize("outlier", [1e8, -1e16, 1e100])
def test_an_outlier_with_its_own_dummy_leaves_the_other_rows_alone(outlier):
    for seed in range(15):
        problem = problems.continuous(np.random.default_rng(seed), 300, 5)
        problem.y[0] = outlier
        fit = quantile_regression(np.column_stack([problem.x, np.arange(300) == 0]), problem.y, LEVELS)
        without = quantile_regression(problem.x[1:], problem.y[1:], LEVELS)
        np.testing.assert_allclose(fit.coef[:, :5], without.coef, atol=1e-10)
        np.testing.assert_allclose(fit.loss, without.loss, rtol=1e-12)


@with_an_intercept
def test_the_fit_stops_moving_once_no_row_is_expected_beyond_it(kind):
    for seed in range(150):
        problem = problems.generate(kind, seed, most_rows=500)
        edge = 0.3 / len(problem.y)
        coef = quantile_regression(problem.x, problem.y, [edge, 1e-9, 1e-300, 1 - edge, 1 - 1e-9, 1 - 1e-16]).coef
        np.testing.assert_allclose(coef, coef[[0, 0, 0, 3, 3, 3]], rtol=1e-8, atol=1e-8)


def test_the_loss_is_that_of_the_quantile_given_however_small():
    fit = quantile_regression(np.ones((3, 1)), [1, 2, 4], 1e-30)
    assert fit.loss[0] == pytest.approx(4e-30, rel=1e-12, abs=0)


@pytest.mark.parametrize("weight", [1e-8, 1e8])
def test_a_group_with_far_smaller_or_larger_weights_keeps_its_quantile(weight):
    rng = np.random.default_rng(0)
    group, y = np.arange(205) % 5, rng.normal(size=205)
    fit = quantile_regression(np.eye(5)[group], y, 0.5, np.where(group == 2, weight, 1))
    np.testing.assert_allclose(fit.coef[0], np.median(y.reshape(41, 5), axis=0), rtol=1e-14)


def test_as_many_rows_as_columns_are_fitted_exactly():
    problem = problems.continuous(np.random.default_rng(0), 12, 12)
    fit = quantile_regression(problem.x, problem.y, [0.05, 0.5])
    np.testing.assert_allclose(fit.coef, [np.linalg.solve(problem.x, problem.y)] * 2, rtol=1e-10)
    assert fit.loss.tolist() == [0, 0]
