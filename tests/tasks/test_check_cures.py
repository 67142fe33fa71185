"""Each cure that a warning advises, taken from its own words, ends the warning and gives the right numbers."""

import ast
import re
import tomllib
from datetime import date

import numpy as np
import polars as pl
import pytest

import quantfactor as qf
from tests.markets import DAYS, MONTHS, VALUE, changed, findings, prices, returns, warnings_of

KEY = ["entity", "date"]
SETTING = {"exclude": r"\[.*?\]", "missing_values": r"\[.*?\]", "values": '".*?"', "resample": '".*?"'}


def follow(workspace, rows, key, studies=None, **settings):
    """Run, set `key` as the warning says, and run again. Gives the stored values."""
    summary = str(workspace.write(rows).configure(studies, **settings).run())
    advice = re.search(f"warning: .*({key} = {SETTING.get(key, '[0-9.]*[0-9]')})", summary)[1]
    workspace.configure(studies, **settings | tomllib.loads(advice)).run()
    assert not findings(workspace)
    return workspace.frame("SELECT entity, date, value FROM observations WHERE value IS NOT NULL")


def assert_right(stored, truth, most_lost):
    both = stored.join(truth.drop_nulls(), on=KEY, how="left")
    assert both["value"].to_list() == pytest.approx(both["value_right"].to_list(), abs=1e-9)
    assert len(truth.drop_nulls()) - len(stored) <= most_lost


def made(rows):
    return rows.with_columns(VALUE.pct_change().over("entity"))


SPLIT = changed(prices(), VALUE / 10, "S01", DAYS[20])
TOO_HIGH, TOO_LOW = (changed(prices(), VALUE * factor, "S01", DAYS[20], DAYS[20]) for factor in (100, 0.01))


@pytest.mark.parametrize(
    ("rows", "key"),
    [(SPLIT, "exclude"), (TOO_HIGH, "exclude"), (TOO_HIGH, "max_return"), (TOO_LOW, "max_return")],
)
@pytest.mark.parametrize("values", ["prices", "returns"])
def test_the_cure_for_a_jump_leaves_only_true_returns(workspace, rows, key, values):
    stored = follow(workspace, rows if values == "prices" else made(rows), key, values=values)
    assert_right(stored, made(prices()), 2)


def test_no_max_return_is_advised_that_would_leave_half_of_a_spike():
    rows = changed(prices(MONTHS), VALUE / 100, "S01", MONTHS[20], MONTHS[20])
    assert "max_return" not in warnings_of(rows, values="prices")["spike"]


def test_a_frame_is_told_its_cure_in_python():
    exclude = ast.literal_eval(re.search(r"exclude = (\[.*?\])", warnings_of(TOO_HIGH, values="prices")["spike"])[1])
    assert not warnings_of(TOO_HIGH, values="prices", exclude=exclude)
    panel = qf.Panel.from_frame(TOO_HIGH, values="prices", exclude=exclude)
    assert max(abs(section.values).max() for section in panel.sections) < 0.1


@pytest.mark.parametrize(
    ("rows", "key", "settings", "most_lost"),
    [
        (changed(returns(), -99.0, "S01", MONTHS[3], MONTHS[4]), "missing_values", {}, 2),
        (changed(returns(scale=6), -99.99, "S01", MONTHS[3], MONTHS[4]), "missing_values", {"values": "percent"}, 2),
        (changed(returns(), -1.3, "S01", MONTHS[3], MONTHS[3]), "exclude", {}, 1),
        (changed(returns(), VALUE * 100, "S01"), "exclude", {"values": "returns"}, len(MONTHS)),
        (returns(scale=6), "values", {}, 0),
        (returns(), "values", {"values": "percent"}, 0),
    ],
)
def test_the_cure_for_a_code_or_a_unit_leaves_only_true_returns(workspace, rows, key, settings, most_lost):
    assert_right(follow(workspace, rows, key, **settings), returns(), most_lost)


def test_stale_after_leaves_live_stocks_in_the_portfolio_of_low_volatility(workspace):
    rows = changed(changed(prices(MONTHS, 6, 0.05), 48.0, "S00", MONTHS[2]), 51.0, "S01", MONTHS[2])
    sort = {"s": {"model": "sort", "by": ["volatility"], "n_portfolios": 2}}
    follow(workspace, rows, "stale_after", sort, values="prices", derive=["volatility"])
    live = made(rows).filter(pl.col("entity") > "S01").with_columns(risk=VALUE.rolling_std(12).shift().over("entity"))
    calmest = live.drop_nulls().filter(pl.col("risk").rank().over("date") <= 2)
    expected = calmest.group_by("date").agg(VALUE.mean()).sort("date")["value"]
    stored = workspace.frame("SELECT value FROM portfolio_returns WHERE portfolio = '1' ORDER BY date")["value"]
    assert stored.to_list() == pytest.approx(expected.to_list())


def test_sparse_daily_prices_are_cured_by_resampling(workspace):
    rows = prices(DAYS, 40).sample(fraction=0.25, seed=0).sort(KEY)
    stored = follow(workspace, rows, "resample", values="prices")
    last = rows.group_by("entity", pl.col("date").dt.month_end(), maintain_order=True).last()
    assert len(stored) > 30
    assert_right(stored, made(last), 45)


def test_returns_that_fill_a_holiday_are_found_and_can_be_excluded(workspace):
    days = pl.date_range(date(2024, 1, 1), date(2024, 1, 20), eager=True)
    returns = np.random.default_rng(0).normal(0, 0.01, (20, 5))
    returns[7] = returns[6]
    workspace.write(pl.DataFrame(returns, list("ABCDE")).with_columns(date=days))
    assert "exclude = [{ date = 2024-01-08 }]" in str(workspace.configure().run())
    assert "warning" not in str(workspace.configure(exclude=[{"date": days[7]}]).run())
    total = workspace.rows("SELECT sum(value) FROM observations")
    assert total == [(pytest.approx(np.delete(returns, 7, axis=0).sum()),)]
