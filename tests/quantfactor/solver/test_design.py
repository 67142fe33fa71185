"""Dependent columns are dropped and named."""

import numpy as np
import pytest

from quantfactor.solver import independent_columns, quantile_regression
from tests.quantfactor.solver import problems


def test_an_intercept_with_a_full_set_of_dummies():
    group, y = np.arange(33) % 3, np.random.default_rng(0).normal(size=33)
    x = np.column_stack([np.ones(33), np.eye(3)[group]])
    fit = quantile_regression(x, y, names=["intercept", "banks", "mines", "shops"])
    medians = np.median(y.reshape(11, 3), axis=0)
    assert fit.dropped == ("shops",)
    np.testing.assert_allclose(fit.coef[0], [medians[2], *(medians[:2] - medians[2]), np.nan])
    np.testing.assert_allclose(fit.predict(x)[:, 0], medians[group])
    assert fit.loss[0] == pytest.approx(np.abs(y - medians[group]).sum() / 2, rel=1e-13)
    assert fit.summary().endswith("dependent on earlier columns: shops.")


def test_a_column_is_kept_if_it_raises_the_rank_of_those_before_it():
    for seed in range(50):
        x = problems.generate(problems.dependent_columns, seed).x
        ranks = [np.linalg.matrix_rank(x[:, : count + 1]) for count in range(x.shape[1])]
        expected = (np.diff(ranks, prepend=0) > 0).tolist()
        assert independent_columns(x).tolist() == expected
        units = 1e8 ** np.random.default_rng(seed).integers(-1, 2, x.shape[1])
        assert independent_columns(x * units).tolist() == expected


@pytest.mark.parametrize(("difference", "kept"), [(1e-8, True), (1e-12, False)])
def test_a_near_copy_is_dropped_only_if_it_agrees_to_ten_digits(difference, kept):
    first, noise = np.random.default_rng(0).normal(size=(2, 100))
    assert independent_columns(np.column_stack([first, first + difference * noise])).tolist() == [True, kept]


def test_more_columns_than_rows_keeps_as_many_as_there_are_rows():
    assert independent_columns(np.random.default_rng(0).normal(size=(3, 6))).tolist() == [True] * 3 + [False] * 3
    assert independent_columns(np.empty((0, 2))).tolist() == [False, False]


def test_a_dummy_whose_rows_have_no_weight_is_dropped():
    fit = quantile_regression([[1, 0], [1, 0], [1, 0], [1, 1]], [1, 2, 3, 9], weights=[1, 1, 1, 0])
    assert (fit.dropped, fit.n_rows, fit.coef[0, 0]) == (("x2",), 3, 2)


def test_a_design_of_zeros_leaves_the_response_as_the_residual():
    fit = quantile_regression(np.zeros((3, 2)), [1, -2, 3], 0.25)
    assert fit.dropped == ("x1", "x2")
    assert fit.loss.tolist() == [0.25 * 4 + 0.75 * 2]
