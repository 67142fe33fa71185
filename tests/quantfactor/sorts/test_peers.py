"""Sorts against tidyfinance, and regressions against linearmodels, on real stocks. reference/peers.py ran those."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import FamaMacBeth, Panel, PortfolioSort
from tests.workspace import real_file

PEERS = pl.read_csv(Path(__file__).parent / "reference" / "peers.csv", comment_prefix="#", infer_schema_length=None)
# Rounding in a sum of some thousands of returns, and in a regression on them.
RETURN_TOLERANCE, REGRESSION_TOLERANCE = 1e-14, 1e-11
CHARACTERISTICS = ["size", "smi", "ret.12.0.m"]
SORTS = {
    "deciles": {"by": "ret.12.0.m", "n_portfolios": 10},
    "tied": {"by": "smi", "n_portfolios": 5},
    "percentiles": {"by": "size", "percentiles": [0.3, 0.7]},
    "independent": {"by": ["size", "smi"], "n_portfolios": [4, 3]},
    "dependent": {"by": ["size", "smi"], "n_portfolios": [4, 3], "combine": "dependent"},
}

pytestmark = pytest.mark.parametrize("weighting", ["equal", "value"])


@pytest.fixture(scope="module")
def panel():
    """A stock with no return is given no characteristics, so that it sets no breakpoint: the peers never saw it."""
    rows = pl.read_csv(
        real_file("stocks/starmine_1995.csv"), schema_overrides={"id": pl.String}, infer_schema_length=None
    )
    return Panel.from_frame(
        rows.with_columns(pl.when(pl.col("ret.0.1.m").is_not_null()).then(pl.col(CHARACTERISTICS))),
        entity="id",
        value="ret.0.1.m",
        weight="cap.usd",
        characteristics=CHARACTERISTICS,
        timing="forward_return",
        duplicates="drop",
    )


def theirs(case, weighting):
    return PEERS.filter(case=case, weighting=weighting).pivot("column", index="row", values="value")


@pytest.mark.parametrize("case", SORTS)
def test_each_months_portfolio_returns_are_those_of_tidyfinance(panel, case, weighting):
    fit = PortfolioSort(**SORTS[case], weighting=weighting, breakpoints="interpolated", ties="upper").fit(panel)
    expected = theirs(case, weighting).drop("row").to_numpy()
    # Of a double sort it reports only the averages over size.
    averages = fit.returns.reshape(len(fit.dates), -1, expected.shape[1]).mean(axis=1)
    assert_allclose(averages, expected, rtol=0, atol=RETURN_TOLERANCE, equal_nan=False)
    spreads = fit.spreads if len(fit.by) == 1 else fit.series("smi:spread")
    assert_allclose(spreads, expected[:, -1] - expected[:, 0], rtol=0, atol=RETURN_TOLERANCE)


@pytest.mark.parametrize(("variance", "lags"), [("fama_macbeth", None), ("newey_west", 2)])
def test_premiums_and_their_errors_are_those_of_linearmodels(panel, variance, lags, weighting):
    fit = FamaMacBeth(CHARACTERISTICS, weighting=weighting, variance=variance, lags=lags).fit(panel)
    expected = theirs("regression", weighting).select("row", "constant", *CHARACTERISTICS)
    figures = {name: np.array(values) for name, *values in expected.iter_rows()}
    assert_allclose(fit.coef, figures["estimate"], rtol=REGRESSION_TOLERANCE)
    assert_allclose(fit.std_errors, figures[variance], rtol=REGRESSION_TOLERANCE)
