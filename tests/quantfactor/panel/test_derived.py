"""Derived characteristics against pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import Panel
from quantfactor.simulate.market import simulate_market

ROWS = simulate_market(25, 40, seed=2).rows.filter(pl.int_range(pl.len()) % 97 != 50)
WIDE = ROWS.to_pandas().pivot(index="date", columns="entity", values="ret")
MARKET = WIDE.mean(axis=1)

EXPECTED = {
    "reversal": WIDE,
    "momentum": (1 + WIDE).shift(1).rolling(11).apply(np.prod) - 1,
    "volatility": WIDE.rolling(12).std(),
    "ewma_volatility": np.sqrt((WIDE**2).ewm(alpha=0.1, min_periods=3).mean()),
    "beta": WIDE.rolling(24).cov(MARKET).div(MARKET.rolling(24).var(), axis=0),
    "size": np.log(ROWS.to_pandas().pivot(index="date", columns="entity", values="market_cap")),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_characteristic_is_its_formula_at_the_previous_period(name):
    panel = Panel.from_frame(ROWS, value="ret", weight="market_cap", characteristics=[], derive=[name])
    expected = EXPECTED[name].where(WIDE.notna()).shift(1).dropna(how="all")
    assert list(panel.dates) == [day.date() for day in expected.index]
    for section in panel.sections:
        row = expected.loc[pd.Timestamp(section.date), section.entities.to_list()]
        assert_allclose(section.characteristics[:, 0], row, rtol=1e-9, atol=1e-13)


def test_a_span_can_be_set():
    panel = Panel.from_frame(ROWS, value="ret", characteristics=[], derive=["volatility"], spans={"volatility": 3})
    first = panel.sections[0]
    assert_allclose(first.characteristics[:, 0], WIDE[first.entities.to_list()].head(3).std(skipna=False))
