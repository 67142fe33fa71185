from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

from quantfactor import InputError, Panel
from quantfactor.panel.calendar.building import CalendarRules, build_calendar
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.characteristics.ranks import rank
from quantfactor.panel.rows.ordering import numbered
from quantfactor.study.windows import Schedule
from tests.workspace import month_ends

DATES = month_ends(3)
ROWS = pl.DataFrame(
    {
        "entity": ["A", "B", "C"] * 3,
        "date": [day for day in DATES for _ in range(3)],
        "value": [0.1, 0.2, 0.3, 0.4, 0.5, None, 0.7, 0.8, 0.9],
        "z": [30.0, 10.0, 20.0, 1.0, None, 2.0, 5.0, 5.0, 5.0],
    }
)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.sampled_from([-1.0, -1 - 2e-16, -0.0, 0.0, 0.5, 2.0, 2 + 5e-16, np.nan]), max_size=12))
def test_ranks_equal_scipys(values):
    values = np.array(values)
    known = ~np.isnan(values)
    assert_allclose(rank(values)[known], rankdata(values[known]) / (known.sum() + 1) - 0.5)
    assert np.isnan(rank(values)[~known]).all()


def test_characteristics_are_ranked_when_known_and_meet_the_next_return():
    february, march = Panel.from_frame(ROWS).sections
    assert (february.date, march.date) == tuple(DATES[1:])
    assert_array_equal(february.values, [0.4, 0.5, np.nan])
    # C has no February return, and is ranked in January all the same.
    assert_array_equal(february.regressors[:, 0], [0.25, -0.25, 0])
    assert_allclose(march.regressors[:, 0], [-1 / 6, 0, 1 / 6])
    assert np.isnan(Panel.from_frame(ROWS, missing="drop").sections[1].regressors[1, 0])


@pytest.mark.parametrize(
    ("timing", "column", "shift"), [("forward_return", "value", -1), ("lagged_characteristics", "z", 1)]
)
def test_each_timing_gives_the_same_panel(timing, column, shift):
    shifted = ROWS.with_columns(pl.col(column).shift(shift).over("entity"))
    for one, other in zip(
        Panel.from_frame(shifted, timing=timing).sections, Panel.from_frame(ROWS).sections, strict=True
    ):
        assert one.date == other.date
        assert_array_equal(one.values, other.values)
        assert_array_equal(one.regressors, other.regressors)


def test_a_pandas_frame_with_an_index_and_first_of_month_dates():
    frame = ROWS.with_columns(pl.col("date").dt.month_start()).to_pandas().set_index(["entity", "date"])
    assert Panel.from_frame(frame).dates == tuple(DATES[1:])
    periods = ROWS.to_pandas().assign(date=lambda rows: pd.PeriodIndex(rows["date"], freq="M"))
    assert Panel.from_frame(periods).dates == tuple(DATES[1:])


def test_a_price_after_a_gap_gives_no_return():
    prices = ROWS.with_columns(value=pl.Series([1.0, 1, 1, 2, 4, None, 3, 1, 9])).drop("z")
    panel = Panel.from_frame(prices, values="prices")
    assert_array_equal(panel.sections[1].values, [0.5, -0.75])
    assert panel.exclusions == {"no return: no price in the previous period": 4}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": "vlaue"}, 'no column "vlaue". Did you mean "value"'),
        ({"timing": "forward"}, 'Did you mean "forward_return"'),
        ({"value": "entity"}, "Row 0, column entity: 'A' is not a number"),
        ({"derive": ["momentum"]}, "No return follows a period in which all of z, momentum exist"),
    ],
)
def test_a_bad_request_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        Panel.from_frame(ROWS, **change)


def test_arrays_are_taken_as_they_are():
    y, z = np.arange(6.0).reshape(2, 3), np.array([[5.0], [7.0], [6.0]])
    panel = Panel.from_arrays(y, z)
    assert panel.names == ("z1",)
    assert_array_equal(panel.sections[0].values, y[0])
    assert_array_equal(panel.sections[1].regressors, z)
    with pytest.raises(InputError, match=r"shape \(2, 3, M\) or \(3, M\)"):
        Panel.from_arrays(y, np.ones((2, 1)))
    with pytest.raises(InputError, match=r"y\[0, 0\] is infinite"):
        Panel.from_arrays([[np.inf]])


@pytest.mark.parametrize(
    ("every", "frequency"), [("1d", "daily"), ("1w", "weekly"), ("1mo", "monthly"), ("1q", "quarterly")]
)
def test_the_frequency_is_recognised(every, frequency):
    rows = pl.LazyFrame({"date": pl.date_range(date(2020, 1, 1), date(2022, 1, 1), every, eager=True), "entity": "A"})
    assert build_calendar(rows.with_columns(value=0.0), CalendarRules()).frequency == frequency


def test_a_mistyped_year_is_refused():
    with pytest.raises(InputError, match="gap of over 25 years"):
        Panel.from_frame(pl.concat([ROWS, ROWS.head(1).with_columns(date=date(2202, 1, 31))]))


def test_the_day_after_a_friday_is_a_monday():
    assert Calendar("daily", (date(2021, 1, 7), date(2021, 1, 8))).following(1) == date(2021, 1, 11)


def test_windows():
    dates = month_ends(7)
    assert Schedule(3, step=2).windows(dates, 2) == [range(3), range(2, 5), range(4, 7)]
    assert Schedule(3, step=2, start=date(2020, 4, 1)).windows(dates, 2) == [range(1, 4), range(3, 6)]
    assert Schedule("expanding").windows(dates, 6) == [range(6), range(7)]
    assert Schedule().windows(dates, 2) == [range(7)]
    assert Schedule(8).windows(dates, 2) == []


def test_each_row_is_ranked_alone_even_among_values_that_differ_in_the_last_bit():
    pool = [1.0, np.nextafter(1, 2), np.nextafter(1, 0), -1.0, -np.nextafter(1, 2), 0.0, -0.0, 5e-324, np.nan, -np.nan]
    values = np.random.default_rng(0).choice(pool, (6, 40))
    values[2], values[3], values[4] = np.nan, 7.0, 7.0
    expected = rankdata(values, axis=1, nan_policy="omit") / (np.isfinite(values).sum(axis=1, keepdims=True) + 1) - 0.5
    np.testing.assert_array_equal(rank(values), expected)
    np.testing.assert_array_equal(rank(np.asfortranarray(values)), expected)


def test_entities_that_share_a_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda names: names.str.len_bytes())
    distinct, positions = numbered(pl.Series(["b", "cc", "a", "b"]))
    assert (distinct.to_list(), positions.tolist()) == (["a", "b", "cc"], [1, 2, 0, 1])


def test_a_masked_entry_is_missing():
    panel = Panel.from_arrays(np.ma.masked_equal([[1.0, -99.0]], -99))
    np.testing.assert_array_equal(panel.sections[0].values, [1, np.nan])
