"""Bootstrap draws are as exact as single fits, and as independent of one another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quantfactor.errors import InputError
from quantfactor.solver import quantile_regression, reweighted_regressions
from tests.quantfactor.solver import problems
from tests.quantfactor.solver.oracle import check_loss, highs_coef
from tests.quantfactor.solver.test_highs import assert_minimal


@pytest.mark.parametrize("kind", problems.KINDS, ids=lambda kind: kind.__name__)
def test_every_draw_reaches_the_minimum_of_highs(kind):
    for seed in range(2):
        problem = problems.generate(kind, seed, most_rows=400)
        x, y = problem.x, problem.y
        weights = np.random.default_rng(seed).exponential(size=(2, len(y)))
        for level in problem.quantiles[::2]:
            for coef, own in zip(reweighted_regressions(x, y, level, [weights]), weights, strict=True):
                assert_minimal(x, y, level, own, coef, check_loss(x, y, coef, level, own))


def test_a_wide_draw_has_the_coefficients_of_highs():
    random = np.random.default_rng(0)
    problem, weights = problems.continuous(random, 1500, 37), random.exponential(size=(1, 1500))
    drawn = reweighted_regressions(problem.x, problem.y, 0.1, [weights])
    assert_allclose(drawn[0], highs_coef(problem.x, problem.y, 0.1, weights[0]), atol=1e-9)


@pytest.mark.parametrize("kind", [problems.whole_numbers, problems.dependent_columns, problems.zero_returns])
def test_ties_and_dropped_columns_are_those_of_a_single_fit(kind):
    random = np.random.default_rng(0)
    problem, weights = kind(random, 60, 4), random.integers(1, 4, (10, 60))
    expected = [quantile_regression(problem.x, problem.y, 0.5, own).coef[0] for own in weights]
    assert_allclose(reweighted_regressions(problem.x, problem.y, 0.5, [weights]), expected, atol=1e-12)


def test_blocks_order_and_the_units_of_weights_change_no_digit():
    random = np.random.default_rng(0)
    problem, weights = problems.continuous(random, 300, 8), random.exponential(size=(9, 300))
    whole = reweighted_regressions(problem.x, problem.y, 0.3, [weights])
    blocks = iter([weights[:3:-1] * 2.0**300, weights[3::-1] / 2.0**300])
    assert_array_equal(reweighted_regressions(problem.x, problem.y, 0.3, blocks)[::-1], whole)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([1.0, 1.0, 1.0], r"each of shape \(draws, 3\)"),
        ([[1.0, 0.0, 1.0]], "positive and finite"),
        ([[1.0, np.nan, 1.0]], "positive and finite"),
        ([[1.0, np.inf, 1.0]], "positive and finite"),
    ],
)
def test_bad_weights_are_refused(block, message):
    with pytest.raises(InputError, match=message):
        reweighted_regressions(np.ones((3, 1)), [1.0, 2.0, 3.0], 0.5, [block])
