"""Signals whose frequency, or whose spelling of identifiers, is not the dataset's."""

from datetime import date

import polars as pl
import pytest

from tests.workspace import Workspace, assert_identical, month_ends

DAYS = [day for day in pl.date_range(date(2020, 1, 1), date(2020, 6, 30), eager=True) if day.weekday() < 5]
MONTHLY = "id,yyyymm,bm\n1,202001,1\n1,202002,2\n1,202003,3\n"


def served(workspace, dates, signals, item=None, **dataset):
    """The first and last date on which each value of the signal is in use."""
    workspace.write(pl.DataFrame({"id": 1, "date": dates, "ret": 0.01})).write(signals, "signals.csv")
    workspace.configure(signals=[{"files": ["signals.csv"], **(item or {})}], **dataset).run()
    return workspace.rows("SELECT value, min(date)::TEXT, max(date)::TEXT FROM characteristics GROUP BY 1 ORDER BY 1")


def test_a_monthly_signal_serves_daily_returns_until_its_next_value(workspace):
    assert served(workspace, DAYS, MONTHLY) == [
        (1, "2020-01-31", "2020-02-28"),
        (2, "2020-03-02", "2020-03-30"),
        (3, "2020-03-31", "2020-05-29"),
    ]


def test_expires_after_still_counts_the_datasets_periods(workspace):
    assert served(workspace, DAYS, MONTHLY, {"expires_after": 2})[0] == (1, "2020-01-31", "2020-02-03")


def test_annual_accounts_outlast_one_missing_year_and_no_more(workspace):
    accounts = "id,date,bm\n1,2019-12-31,1\n1,2020-12-31,2\n1,2021-12-31,3\n1,2025-12-31,4\n"
    assert served(workspace, month_ends(84), accounts, {"available_after": 6}) == [
        (1, "2020-06-30", "2021-05-31"),
        (2, "2021-06-30", "2022-05-31"),
        (3, "2022-06-30", "2024-05-31"),
        (4, "2026-06-30", "2026-12-31"),
    ]


def test_quarters_dated_by_their_first_day_get_a_warning(workspace):
    served(workspace, month_ends(9), "id,date,bm\n1,2020-01-01,1\n1,2020-04-01,2\n1,2020-07-01,3\n")
    assert "that looks ahead" in str(workspace.run())


@pytest.mark.parametrize("timing", ["same_period", "lagged_characteristics"])
def test_a_daily_signal_gives_each_month_its_last_value(workspace, timing):
    signals = pl.DataFrame({"id": 1, "date": DAYS[:43], "bm": [*range(42), None]}).reverse()
    assert served(workspace, DAYS, signals, {"timing": timing}, resample="monthly") == [
        (22, "2020-01-31", "2020-01-31"),
        (41, "2020-02-29", "2020-02-29"),
    ]


def test_an_update_with_a_lower_frequency_equals_a_rebuild(workspace, tmp_path):
    served(workspace, DAYS[:50], MONTHLY.rsplit("1,", 1)[0])
    served(workspace, DAYS, MONTHLY)
    served(whole := Workspace(tmp_path / "whole"), DAYS, MONTHLY)
    assert_identical(workspace.snapshot(), whole.snapshot())


def test_identifiers_match_whatever_their_leading_zeros(workspace):
    returns = "gvkey,date,ret\n001001,2020-01,.01\n100002,2020-01,.01\n07,2020-01,.01\n007,2020-01,.01\n"
    workspace.write(returns).write("gvkey,date,bm\n1001,2020-01,1\n100002,2020-01,2\n7,2020-01,3\n", "signals.csv")
    summary = workspace.configure(signals=[{"files": ["signals.csv"]}]).run()
    assert workspace.rows("SELECT entity, value FROM characteristics ORDER BY 1") == [("001001", 1), ("100002", 2)]
    assert 'but for leading zeros, as "1001" does "001001"' in str(summary)


def test_files_of_one_dataset_that_differ_in_leading_zeros_get_a_warning(workspace):
    workspace.write("gvkey,date,ret\n001001,2020-01,.01\n").write("gvkey,date,ret\n1001,2020-02,.01\n", "data_b.csv")
    assert 'data_b.csv has the entity "1001" and an earlier file has "001001"' in str(workspace.configure().run())


def test_a_signal_that_is_merely_sparse_is_not_carried_forward(workspace):
    months = [month_ends(30)[at] for at in (0, 1, 3, 9, 10, 13, 15, 22, 25)]
    found = served(workspace, month_ends(30), pl.DataFrame({"id": 1, "date": months, "bm": range(9)}))
    assert found == [(value, str(day), str(day)) for value, day in enumerate(months)]


def test_a_daily_signal_may_have_rows_for_weekends(workspace):
    days = pl.date_range(date(2020, 1, 2), date(2020, 1, 7), eager=True)
    found = served(workspace, DAYS[1:5], pl.DataFrame({"id": 1, "date": days, "bm": range(2, 8)}))
    assert [value for value, *_ in found] == [2, 3, 6, 7]
