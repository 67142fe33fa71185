"""The summary views, on rows whose answers can be worked by hand."""

from datetime import date

import duckdb
import numpy as np
import polars as pl
import pytest

from quantfactor.warehouse import layout
from quantfactor.warehouse.connection import insert
from tests.workspace import month_ends

JAN, FEB, MAR, APR = month_ends(4)


@pytest.fixture(scope="module")
def laid_out():
    with duckdb.connect() as connection:
        layout.create(connection)
        yield connection


@pytest.fixture
def warehouse(laid_out):
    laid_out.begin()
    yield laid_out
    laid_out.rollback()


def fill(warehouse, table, names, rows, **constants):
    frame = pl.DataFrame(rows, schema=names.split(), orient="row")
    insert(warehouse, table, frame.with_columns(**{name: pl.lit(value) for name, value in constants.items()}))


def test_the_latest_window_is_each_studys_newest_that_was_fitted(warehouse):
    rows = [("a", JAN, "ok"), ("a", FEB, "ok"), ("a", FEB, "ok"), ("a", MAR, "skipped"), ("b", JAN, "ok")]
    fill(warehouse, "fits", "study window_end status", [*rows, ("c", MAR, "skipped")])
    assert warehouse.sql("FROM latest_windows ORDER BY ALL").fetchall() == [("a", FEB), ("b", JAN)]


def test_wide_factors_keep_their_signs_and_count_those_without_a_column(warehouse):
    rows = [("many", 0.5, k, k / 10) for k in range(1, 13)] + [("mean", None, 1, 7.0), ("mean", None, 2, 8.0)]
    fill(warehouse, "qf_internal.factors", "study quantile factor value", rows, window_end=FEB, date=JAN)
    fill(warehouse, "qf_internal.signs", "study window_end factor sign", [("mean", FEB, 2, -1)])
    assert warehouse.sql("FROM wide_factors ORDER BY study").fetchall() == [
        ("many", FEB, 0.5, JAN, 12, *(k / 10 for k in range(1, 11))),
        ("mean", FEB, None, JAN, 2, 7.0, -8.0, *[None] * 8),
    ]


def test_latest_risk_puts_each_quantile_beside_its_own_shortfall_and_mean(warehouse):
    rows = [
        (JAN, FEB, 1, "A", 0.05, -9.0, None, None, None),
        (FEB, MAR, 1, "A", 0.01, -0.3, -0.4, 0.01, 100.0),
        (FEB, MAR, 1, "A", 0.05, -0.2, -0.25, None, None),
        (FEB, APR, 2, "A", 0.05, -0.5, None, None, None),
        (FEB, APR, 2, "A", None, None, None, 0.02, None),
        (FEB, MAR, 1, "B", 0.05, -0.1, None, None, None),
        (FEB, MAR, 1, "C", None, None, None, 0.03, None),
    ]
    names = "origin date horizon entity quantile model_quantile model_shortfall model_mean model_level"
    fill(warehouse, "qf_internal.forecasts", names, rows, study="s")
    assert warehouse.sql("FROM latest_risk ORDER BY entity, date, quantile").fetchall() == [
        ("s", FEB, MAR, 1, "A", 0.01, -0.3, -0.4, 0.01),
        ("s", FEB, MAR, 1, "A", 0.05, -0.2, -0.25, 0.01),
        ("s", FEB, APR, 2, "A", 0.05, -0.5, None, 0.02),
        ("s", FEB, MAR, 1, "B", 0.05, -0.1, None, None),
    ]


@pytest.mark.parametrize(
    ("returns", "growth", "drawdown"),
    [
        ([-0.2, 0.5, None, -0.25], [0.8, 1.2, 1.2, 0.9], [0.2, 0, 0, 0.25]),
        ([None, 0.5, -1.0, 3.0], [1, 1.5, 0, 0], [0, 0, 1, 1]),
        ([0.5, -1.5, -1.5, 3.0], [1.5, 0, 0, 0], [0, 1, 1, 1]),
        ([1e200, 1e200, -0.5, 0.0], [1e200, None, None, None], [0, 0, 0.5, 0.5]),
    ],
)
def test_growth_through_gaps_ruin_and_overflow(warehouse, returns, growth, drawdown):
    rows = list(zip(month_ends(4), returns, strict=True))
    fill(warehouse, "portfolio_returns", "date value", rows, study="s", portfolio="1")
    found = warehouse.sql("FROM portfolio_growth ORDER BY date").pl()
    np.testing.assert_allclose(found["growth"], np.array(growth, dtype=float), rtol=1e-12)
    assert found["drawdown"].to_list() == pytest.approx(drawdown, rel=1e-12)
    assert found["net_growth"].is_null().all()


def test_net_growth_begins_with_the_first_net_return(warehouse):
    rows = [(JAN, 0.5, None), (FEB, 0.2, 0.1), (MAR, 0.2, 0.1)]
    fill(warehouse, "portfolio_returns", "date value net_value", rows, study="s", portfolio="1")
    found = warehouse.sql("FROM portfolio_growth ORDER BY date").pl()
    assert found["net_growth"][0] is None
    assert found["net_growth"][1:].to_list() == pytest.approx([1.1, 1.21], rel=1e-12)


def test_growth_has_the_same_digits_whatever_other_rows_there_are(warehouse):
    returns = np.random.default_rng(0).normal(0, 0.02, 5_000)
    days = pl.date_range(date(2000, 1, 1), date(2020, 1, 1), eager=True).head(len(returns))
    rows = pl.DataFrame({"study": "s", "portfolio": "1", "date": days, "value": returns})
    query = f"FROM portfolio_growth WHERE date <= '{days[2_999]}' ORDER BY date"
    insert(warehouse, "portfolio_returns", rows.head(3_000))
    alone = warehouse.sql(query).pl()
    np.testing.assert_allclose(alone["growth"], np.cumprod(1 + returns[:3_000]), rtol=1e-12)
    insert(warehouse, "portfolio_returns", rows.tail(2_000).reverse())
    for other in range(2, 12):
        insert(warehouse, "portfolio_returns", rows.tail(-other).with_columns(portfolio=pl.lit(str(other))))
    assert warehouse.sql(query).pl().filter(portfolio="1").equals(alone)


def test_pooled_scores_take_each_measures_own_loss_and_no_entitys_rows(warehouse):
    scores = {
        ("model", None, "quantile", 0.05): {"n_forecasts": 9, "pinball": 1, "hit_rate": 0.04, "coverage_p_value": 0.3},
        ("model", "A", "quantile", 0.05): {"n_forecasts": 99, "pinball": 99},
        ("other", None, "quantile", 0.05): {"pinball": 2, "pinball_ratio": 0.5, "dm_statistic": -2, "dm_p_value": 0.05},
        ("other", None, "shortfall", 0.05): {"fz0": -3, "fz0_difference": -0.1},
        ("other", None, "mean", None): {"rmse": 4, "mean_rmse": 99, "rmse_ratio": 1.1},
    }
    rows = [(*key, metric, float(value)) for key, metrics in scores.items() for metric, value in metrics.items()]
    fill(warehouse, "forecast_scores", "method entity measure quantile metric value", rows, study="s", horizon=1)
    assert warehouse.sql("SELECT * EXCLUDE (study, horizon) FROM pooled_scores ORDER BY ALL").fetchall() == [
        ("mean", None, "other", None, 4, 1.1, None, None, None, None, None),
        ("quantile", 0.05, "model", 9, 1, None, 0.04, 0.3, None, None, None),
        ("quantile", 0.05, "other", None, 2, 0.5, None, None, None, -2, 0.05),
        ("shortfall", 0.05, "other", None, -3, None, None, None, -0.1, None, None),
    ]
