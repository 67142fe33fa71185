"""A regression's dated arguments, its clusters' labels, and its predictions for frames."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantfactor as qf

A, Y = np.random.default_rng(0).normal(size=(2, 120))
GROUP = np.arange(120) // 4
DAYS = pd.date_range("2000-01-01", periods=120, freq="MS", name="date")
PANDAS = pd.DataFrame({"date": DAYS, "a": A, "y": Y, "g": GROUP})
POLARS = pl.from_pandas(PANDAS).with_columns(pl.col("date").dt.date())
DATED = POLARS["date", "a"]
EXPECTED = qf.quantile_regression(A[:, None], Y, clusters=GROUP)


@pytest.mark.parametrize(
    "x",
    [
        DATED,
        DATED.lazy(),
        DATED.with_columns(pl.col("date").cast(pl.String)),
        pl.DataFrame({"yyyymm": DAYS.year * 100 + DAYS.month, "a": A}),
        pl.DataFrame({"year": DAYS.year, "month": DAYS.month, "a": A}),
        PANDAS[["date", "a"]],
        PANDAS[["date", "a"]].assign(date=DAYS.to_period("M")),
    ],
)
def test_dates_are_never_regressors(x):
    for y in (Y, POLARS["y"], PANDAS["y"], POLARS["date", "y"].reverse(), pd.Series(Y, DAYS)):
        for fit in (qf.quantile_regression(x, y), qf.quantile_regression(x, y, intercept=False)):
            assert_allclose(fit.coef, EXPECTED.coef)
            assert_allclose(fit.predict(x), EXPECTED.predict(A[:, None]))


def test_numbers_that_look_like_dates_are_reported():
    x = pl.DataFrame({"year": 1900 + np.arange(120), "a": A})
    trend = qf.quantile_regression(x, Y)
    assert_array_equal(trend.predict(x), qf.quantile_regression(x.to_numpy(), Y).predict(x.to_numpy()))
    assert trend.message == "Fitted as a trend, since no other argument has dates: year."
    joined = qf.quantile_regression(x, x.select("year", y=Y).reverse())
    assert_allclose(joined.coef, EXPECTED.coef)
    assert joined.message == "Read as dates, and not fitted: year."


def test_clusters_and_weights_follow_dated_arguments():
    months = POLARS.select("date", first=pl.col("date").min().over("g"))
    for clusters in (POLARS["g"], GROUP, POLARS["date", "g"].reverse(), months, pd.Series(GROUP, DAYS)[::-1]):
        for y in (POLARS["date", "y"], POLARS["date", "y"].reverse()):
            fit = qf.quantile_regression(DATED, y, weights=np.ones(120), clusters=clusters)
            assert_allclose(fit.coef_std_error, EXPECTED.coef_std_error)
    shorter = qf.quantile_regression(DATED, POLARS["date", "y"][8:], clusters=GROUP)
    assert_allclose(
        shorter.coef_std_error, qf.quantile_regression(A[8:, None], Y[8:], clusters=GROUP[8:]).coef_std_error
    )


def test_pandas_indexes_still_match_rows_beside_a_column_of_dates():
    frame = PANDAS.rename("row {}".format)[::-1]
    assert_allclose(qf.quantile_regression(frame[["date", "a"]], frame["y"][::-1]).coef, EXPECTED.coef)
    binned = PANDAS.set_axis(pd.qcut(A, 4))
    assert_allclose(qf.quantile_regression(binned[["a"]], binned["y"]).coef, EXPECTED.coef)


HOURS = POLARS.with_columns(date=pl.Series(pd.date_range("2000-01-01", periods=120, freq="h")))
PANEL = POLARS.with_columns(pl.col("date").min().over("g"))


@pytest.mark.parametrize(
    ("x", "y", "settings", "message"),
    [
        (DATED.reverse(), Y, {}, "oldest first"),
        (DATED, Y[1:], {}, "as many rows"),
        (POLARS[["date"]], Y, {}, "only dates"),
        (A[:, None], POLARS["date"], {}, "y holds dates"),
        (POLARS.select("a", age=pl.col("date").diff()), Y, {}, "x holds dates or times"),
        (["a", "date"], "y", {"data": POLARS}, '"date" holds dates'),
        (HOURS["date", "a"], HOURS["date", "y"][[1, 0, *range(2, 120)]], {}, "two rows for one period"),
        (PANDAS[["date", "a"]], PANDAS[["date", "y"]], {"weights": PANDAS["g"][::-1]}, "nor the index"),
        (PANEL["date", "a"], Y, {"clusters": PANEL["date", "g"]}, "Combine several columns"),
        (A[:, None], Y, {"clusters": [[each] for each in GROUP]}, "one label for each row"),
    ],
)
def test_what_cannot_be_fitted_or_matched_is_refused(x, y, settings, message):
    with pytest.raises(qf.InputError, match=message):
        qf.quantile_regression(x, y, **settings)


@pytest.mark.parametrize(
    "labels",
    [
        pd.qcut(np.arange(120), 30),
        pd.to_timedelta(GROUP, "D"),
        DAYS[GROUP].to_period("M"),
        pd.MultiIndex.from_arrays([GROUP // 5, GROUP % 5]).to_flat_index(),
        pd.Index([each // 2 if each % 2 else str(each // 2) for each in GROUP.tolist()]),
        pd.Index([frozenset([each]) for each in GROUP]),
    ],
)
def test_any_hashable_labels_are_clusters(labels):
    for form in (labels, list(labels), np.asarray(labels), pd.Series(labels)):
        assert_allclose(qf.quantile_regression(A[:, None], Y, clusters=form).coef_std_error, EXPECTED.coef_std_error)
    data = PANDAS.assign(label=labels)
    assert qf.quantile_regression("a", "y", data=data.set_index("label"), clusters="label").n_clusters == 30
    fit = qf.quantile_regression("a", "y", data=data.assign(label=data["label"].where(GROUP > 0)), clusters="label")
    assert (fit.n_clusters, fit.n_missing) == (29, 4)


def test_polars_durations_and_structs_are_clusters():
    for label in (pl.duration(days="g"), pl.struct(one=pl.col("g") // 5, two=pl.col("g") % 5)):
        assert qf.quantile_regression("a", "y", data=POLARS.with_columns(by=label), clusters="by").n_clusters == 30


@pytest.mark.parametrize("data", [POLARS.with_columns(pl.col("a").shift()), PANDAS.assign(a=PANDAS["a"].shift())])
def test_a_prediction_has_a_row_for_each_row(data):
    assert_array_equal(qf.quantile_regression([], "y", data=data).predict(data), np.full((120, 1), np.sort(Y)[59]))
    fit = qf.quantile_regression("a", "y", [0.1, 0.9], data=data)
    assert_allclose(fit.predict(data), np.column_stack([np.ones(120), data["a"]]) @ fit.coef.T)
    assert np.isnan(fit.predict([[np.nan], [1.0]])).tolist() == [[True, True], [False, False]]
