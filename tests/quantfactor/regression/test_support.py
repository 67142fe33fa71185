"""The warning for coefficients that rest on few clusters or rows."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.regression import support

ROW = np.arange(400)
NOISE = np.random.default_rng(0).normal(size=(3, 400))
DATA = pl.DataFrame({"y": NOISE[0], "size": NOISE[1], "market": NOISE[2][ROW // 10], "month": ROW // 10})


def message(dummy, quantile, **settings):
    data = DATA.with_columns(event=dummy, weight=np.where(ROW == 0, 30.0, 1.0))
    return qf.quantile_regression(["size", "market", "event"], "y", quantile, data=data, draws=20, **settings).message


@pytest.mark.parametrize("method", ["kernel", "bootstrap"])
def test_only_the_rare_dummy_is_named(method):
    for rows in (10, 30):
        assert "errors of event: " in message(rows > ROW, 0.5, clusters="month", std_errors=method)
    for quantile in (0.05, 0.95):
        assert f"errors of event at quantile {quantile}: " in message(ROW < 8, quantile, std_errors=method)
    assert "errors of event at" in message(ROW < 10, 0.5, weights="weight", std_errors=method)
    assert message(ROW < 10, 0.5, std_errors=method) is None
    for quantile in (0.05, 0.5):
        assert message(ROW < 120, quantile, clusters="month", std_errors=method) is None


def test_effective_counts_are_those_of_a_difference_of_means():
    shares = support.variance_shares(np.column_stack([np.ones(400), 1e9 * (ROW < 20)]))
    rows = (1 / 20 + 1 / 380) ** 2 / (1 / 20**3 + 1 / 380**3)
    assert_allclose(support.effective_rows(shares, np.ones(400)), [380, rows])
    assert_allclose(support.effective_clusters(shares, ROW // 10), [38, rows / 10])


def test_a_long_list_of_terms_is_cut():
    dummies = np.eye(40)[ROW // 10]
    assert "x4, x5 and 35 more: " in qf.quantile_regression(dummies, NOISE[0], clusters=ROW // 10).message
