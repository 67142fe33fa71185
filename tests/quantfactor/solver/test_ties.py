"""One answer where many minimise the loss, whatever the row order, the other quantiles or the threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from quantfactor.solver import quantile_regression
from tests.quantfactor.solver import problems
from tests.quantfactor.solver.oracle import canonical_coef

every_kind = pytest.mark.parametrize("kind", problems.KINDS, ids=lambda kind: kind.__name__)


def bits(problem, quantiles, which=slice(None)):
    fit = quantile_regression(problem.x, problem.y, quantiles, problem.weights)
    return fit.coef[which].tobytes(), fit.loss[which].tobytes()


@pytest.mark.parametrize("n", [1, 2, 4, 8, 40, 1000])
def test_an_intercept_alone_gives_the_lower_order_statistic(n):
    y = np.random.default_rng(n).permutation(n) + 1.0
    levels = np.arange(1, 8) / 8
    assert quantile_regression(np.ones((n, 1)), y, levels).coef[:, 0].tolist() == np.ceil(n * levels).tolist()


def test_a_decimal_quantile_ties_as_it_is_written():
    # In binary 0.1 is a little over a tenth, which taken at its word would give the second value.
    fit = quantile_regression(np.ones((10, 1)), np.arange(1.0, 11), np.arange(1, 10) / 10)
    assert fit.coef[:, 0].tolist() == list(range(1, 10))


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("by_row", [True, False])
def test_the_tie_rule_picks_the_same_vertex_as_a_search_of_all(intercept, by_row):
    rng = np.random.default_rng(0)
    for _ in range(150):
        p = rng.integers(1, 5)
        # The triangle of ones gives full rank.
        x = np.vstack([np.tri(p), rng.integers(-1, 3, (rng.integers(1, 8), p))])
        if intercept:
            x[:, 0] = 1
        y, weights = rng.integers(0, 4, len(x)), rng.integers(1, 3, len(x))
        level = rng.choice([0.25, 0.5, 0.75], len(x) if by_row else None)
        fit = quantile_regression(x, y, weights=weights, **{"row_quantiles" if by_row else "quantiles": level})
        np.testing.assert_allclose(fit.coef[0], canonical_coef(x, y, level, weights), atol=1e-10)


@every_kind
def test_row_order_changes_only_rounding(kind):
    for seed in range(30):
        problem = problems.generate(kind, seed)
        x, y, weights = problem.x, problem.y, problem.weights
        fit = quantile_regression(x, y, problem.quantiles, weights)
        for order in (np.random.default_rng(seed).permutation(len(y)), np.argsort(y)):
            other = quantile_regression(
                x[order], y[order], problem.quantiles, None if weights is None else weights[order]
            )
            assert other.dropped == fit.dropped
            np.testing.assert_allclose(other.predict(x), fit.predict(x), rtol=0, atol=1e-9 * np.abs(y).max())


@every_kind
def test_other_quantiles_change_no_bit(kind):
    for seed in range(10):
        problem = problems.generate(kind, seed)
        alone = bits(problem, 0.5, 0)
        assert bits(problem, [0.1, 0.25, 0.5], 2) == alone
        assert bits(problem, [0.9, 0.5, 0.5, 0.01], 1) == alone


def test_threads_change_no_bit():
    cases = [problems.generate(kind, seed) for kind in problems.KINDS for seed in range(6)]
    with threadpool_limits(1):
        serial = [bits(case, case.quantiles) for case in cases]
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda case: bits(case, case.quantiles), cases * 2)) == serial * 2


def test_whole_weights_equal_repeated_rows():
    for seed in range(40):
        problem = problems.generate(problems.zero_weights, seed)
        repeats = np.repeat(np.arange(len(problem.y)), problem.weights.astype(int))
        weighted = quantile_regression(problem.x, problem.y, problem.quantiles, problem.weights)
        repeated = quantile_regression(problem.x[repeats], problem.y[repeats], problem.quantiles)
        np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-10)
        np.testing.assert_allclose(weighted.loss, repeated.loss, atol=1e-10)
