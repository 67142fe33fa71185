"""What the solver accepts, what it refuses, and what it says."""

import re

import numpy as np
import pytest

from quantfactor.errors import FitError, InputError
from quantfactor.solver import SolverError, independent_columns, quantile_regression, regression
from quantfactor.solver.design import prepare
from quantfactor.solver.path import fit_path

X = np.array([[1.0, 0], [1, 1], [1, 2], [1, 4]])
Y = np.array([1.0, 3, 2, 9])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, np.nan, np.nan, 4]}, "y, row 1 (from 0): nan is not a finite number (1 more like it)"),
        ({"y": [1, None, 3, 4]}, "y, row 1 (from 0): nan"),
        ({"y": np.ma.masked_equal(Y, 2)}, "y, row 2 (from 0): nan"),
        ({"x": np.where(X == 4, np.inf, X), "names": ["one", "size"]}, "x, row 3 (from 0), column size: inf is not"),
        ({"weights": [1, 1, -np.inf, 1]}, "weights, row 2 (from 0): -inf is not a finite number"),
        ({"weights": [1, -2, 1, 1]}, "weights, row 1 (from 0): -2 is negative"),
        ({"x": X[:, 1]}, "use x.reshape(-1, 1)"),
        ({"x": X[:, :0]}, "x has no columns"),
        ({"x": [[1, 2], [1]]}, "x is not an array of real numbers"),
        ({"y": ["a", "b", "c", "d"]}, "y is not an array of real numbers"),
        ({"y": Y + 1j}, "its type is complex128"),
        ({"y": Y[:3]}, "y has shape (3,), but x has 4 rows"),
        ({"quantiles": 0}, "strictly between 0 and 1, and 0 does not"),
        ({"quantiles": [0.5, 1]}, "strictly between 0 and 1, and 1 does not"),
        ({"quantiles": np.nan}, "strictly between 0 and 1, and nan does not"),
        ({"quantiles": 5}, "Did you mean 0.05?"),
        ({"quantiles": []}, "The list of quantiles is empty"),
        ({"quantiles": [[0.1, 0.5]]}, "quantiles has shape (1, 2)"),
        ({"row_quantiles": [0.5, 0.5, 1, 0.5]}, "row_quantiles, row 2 (from 0): A quantile lies strictly"),
        ({"quantiles": 0.5, "row_quantiles": [0.5] * 4}, "Give only one of them"),
        ({"names": ["one"]}, "names has length 1, but x has 2 columns"),
        ({"names": ["size", "size"]}, 'names has "size" 2 times'),
        ({"x": X * 1e-200, "y": Y * 1e200}, "exceed the range of a double"),
    ],
)
def test_bad_input_is_refused_with_its_place(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        quantile_regression(**({"x": X, "y": Y} | change))


def test_independent_columns_refuses_nan():
    with pytest.raises(InputError, match="column x2: nan"):
        independent_columns([[1, np.nan]])


def test_three_stocks_and_twenty_regressors_give_both_counts():
    with pytest.raises(FitError, match=re.escape("fewer rows (3) than columns (20)")):
        quantile_regression(np.random.default_rng(0).normal(size=(3, 20)), [0.1, 0.2, 0.3])


def test_rows_without_weight_do_not_count():
    with pytest.raises(FitError, match=re.escape("fewer rows of positive weight (0) than columns (2)")):
        quantile_regression(X, Y, weights=np.zeros(4))


def test_any_layout_gives_the_same_bits_from_the_same_kernels():
    frozen = X.copy()
    frozen.flags.writeable = False
    expected = quantile_regression(X, Y).coef.tobytes()
    for x in (X.tolist(), X.astype(int), X.astype("f4"), np.asfortranarray(X), X.repeat(2, axis=0)[::2], frozen):
        assert quantile_regression(x, Y.repeat(2)[::2]).coef.tobytes() == expected
    assert quantile_regression(X, Y, row_quantiles=[0.5] * 4).coef.tobytes() == expected
    assert len(prepare.compiled.signatures) == len(fit_path.compiled.signatures) == 1


def test_the_arguments_are_left_as_they_were():
    x, y, levels, weights = X.copy(), Y.copy(), np.array([0.7, 0.2]), np.ones(4)
    fit = quantile_regression(x, y, levels, weights)
    for given, before in [(x, X), (y, Y), (levels, [0.7, 0.2]), (weights, 1), (fit.quantiles, [0.7, 0.2])]:
        np.testing.assert_array_equal(given, before)
    assert levels.flags.writeable
    assert not fit.coef.flags.writeable


def test_predict_needs_the_fitted_columns():
    with pytest.raises(InputError, match="x has 1 columns, but the fit has 2"):
        quantile_regression(X, Y).predict(X[:, :1])


def test_a_fit_that_fails_its_check_is_not_returned(monkeypatch):
    monkeypatch.setattr(regression, "fit_path", lambda *arguments: 1)
    with pytest.raises(SolverError, match=re.escape("4 rows on 2 columns at quantile 0.9 failed its check")):
        quantile_regression(X, Y, [0.1, 0.9])
