"""Markets with different holidays, against each market loaded alone and against plain loops."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import quantfactor as qf
from quantfactor.tasks.planning import chunks
from tests.workspace import Workspace, assert_identical

DAYS = [day for day in pl.date_range(date(2023, 1, 2), date(2023, 4, 14), eager=True) if day.weekday() < 5]
HOLIDAYS = {
    "US": [date(2023, 1, 16), date(2023, 2, 20), date(2023, 4, 7)],
    "DE": [date(2023, 3, 1), date(2023, 4, 7), date(2023, 4, 10)],
    "TW": [date(2023, 1, 18) + timedelta(days) for days in range(12)],
}
OWN = ["momentum", "reversal", "volatility", "ewma_volatility"]
SPANS = {"reversal": 2, "momentum": 8, "momentum_skip": 1, "volatility": 5, "beta": 6, "ewma_decay": 0.4}
STUDIES = {
    "sort": {"model": "sort", "by": ["momentum"], "n_portfolios": 2},
    "held": {"model": "sort", "by": ["momentum"], "n_portfolios": 2, "holding": 3, "turnover": True},
    "tails": {"model": "qr_pca", "characteristics": ["volatility"], "quantiles": [0.25], "n_factors": 1, "window": 15},
}


def prices(sizes=None):
    """Long rows. Each stock's prices depend on its name alone."""
    parts = []
    for market, size in (sizes or {"US": 6, "DE": 1, "TW": 3}).items():
        days = [day for day in DAYS if day not in HOLIDAYS[market]]
        for number in range(size):
            draws = np.random.default_rng([ord(market[0]), number]).normal(0, 0.01, len(days))
            parts.append(
                pl.DataFrame({"entity": f"{market}{number}", "date": days, "price": 50 * np.exp(draws.cumsum())})
            )
    return pl.concat(parts)


def as_returns(rows):
    return rows.select("entity", "date", ret=pl.col("price").pct_change().over("entity")).drop_nulls()


def load(folder, rows, studies=None, **settings):
    settings = {"derive": OWN, "spans": SPANS, "values": "prices" if "price" in rows else "returns"} | settings
    workspace = Workspace(folder).write(rows).configure(studies, **settings)
    workspace.run()
    return workspace


def of(workspace, market):
    return [
        workspace.frame(f"SELECT {columns} FROM {table} WHERE entity LIKE '{market}%' ORDER BY ALL")
        for table, columns in (
            ("observations", "entity, date, value"),
            ("characteristics", "entity, date, name, value"),
        )
    ]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return load(tmp_path_factory.mktemp("mixed"), prices(), STUDIES, derive=[*OWN, "beta"])


@pytest.mark.parametrize("form", [lambda rows: rows, as_returns], ids=["prices", "returns"])
def test_foreign_stocks_change_no_return_or_characteristic(tmp_path, form):
    together = load(tmp_path / "together", form(prices()))
    for market in HOLIDAYS:
        alone = load(tmp_path / market, form(prices().filter(pl.col("entity").str.starts_with(market))))
        for one, other in zip(of(together, market), of(alone, market), strict=True):
            assert len(one) > 60
            assert_frame_equal(one, other, rel_tol=1e-13, abs_tol=1e-16)


def test_a_return_spans_the_closure(mixed):
    expected = as_returns(prices()).sort("entity", "date")
    stored = mixed.frame("SELECT entity, date, value AS ret FROM observations WHERE value IS NOT NULL ORDER BY ALL")
    assert_frame_equal(stored, expected, rel_tol=1e-12)


def test_beta_pairs_a_return_with_the_market_over_the_same_days(mixed):
    returns = as_returns(prices())
    market = returns.group_by("date").agg(pl.col("ret").mean()).sort("date")
    wealth = dict(market.select("date", (1 + pl.col("ret")).cum_prod()).rows())
    own = returns.filter(pl.col("date") <= date(2023, 2, 1), entity="TW0").tail(7)
    spanned = np.diff([wealth[day] for day in own["date"]]) / [wealth[day] for day in own["date"][:-1]]
    stored = mixed.rows(
        "SELECT value FROM characteristics WHERE entity = 'TW0' AND date = '2023-02-01' AND name = 'beta'"
    )
    assert stored == [(pytest.approx(np.polyfit(spanned, own["ret"][1:], 1)[0]),)]


def test_every_return_is_sorted_on_the_stocks_last_momentum(mixed):
    momentum = mixed.frame("SELECT entity, date, value FROM characteristics WHERE name = 'momentum' ORDER BY date")
    returns = as_returns(prices())
    stored = mixed.frame("FROM portfolio_returns WHERE study = 'sort' AND portfolio = '1' AND date > '2023-01-13'")
    assert len(stored) == len(DAYS) - 10
    for day, value in stored.select("date", "value").rows():
        known = momentum.filter(pl.col("date") < day).group_by("entity").last().sort("value")
        low = returns.filter(pl.col("entity").is_in(known["entity"][: len(known) // 2].implode()), date=day)
        assert value == (pytest.approx(low["ret"].mean()) if len(low) else None)


def test_a_held_stock_stays_in_its_cohort_over_a_closure(mixed):
    """The stock with the lowest momentum three days ago is still held, though its market was closed yesterday."""
    day, formed = date(2023, 2, 21), [date(2023, 2, 16), date(2023, 2, 17), date(2023, 2, 20)]
    momentum = mixed.frame("SELECT entity, date, value FROM characteristics WHERE name = 'momentum' ORDER BY date")
    levels = prices().sort("date")

    def at(rows, when):
        return rows.filter(pl.col("date") <= when).group_by("entity").last().sort("entity")

    cohorts = []
    for start in formed:
        is_low = at(momentum, start)["value"].rank() <= 5
        first, before, after = (at(levels, when)["price"].filter(is_low) for when in (start, formed[-1], day))
        cohorts.append((after / first).sum() / (before / first).sum() - 1)
    stored = mixed.rows(
        f"SELECT value FROM portfolio_returns WHERE study = 'held' AND portfolio = '1' AND date = '{day}'"
    )
    assert stored == [(pytest.approx(np.mean(cohorts)),)]


def test_every_return_has_a_forecast(mixed):
    forecast = mixed.frame("SELECT entity, date FROM forecasts WHERE measure = 'quantile'")
    due = as_returns(prices()).filter(pl.col("date") >= forecast["date"].min())
    assert len(due) > 400
    assert due.join(forecast, on=["entity", "date"], how="anti").is_empty()


@pytest.mark.parametrize("cut", [date(2023, 1, 16), date(2023, 1, 24), date(2023, 2, 20), date(2023, 3, 1)])
def test_no_rule_looks_ahead_and_an_update_equals_a_rebuild(mixed, tmp_path, monkeypatch, cut):
    workspace = load(tmp_path, prices().filter(pl.col("date") <= cut), STUDIES, derive=[*OWN, "beta"])
    for table, day in (("characteristics", "date"), ("portfolio_returns", "date"), ("forecasts", "origin")):
        query = f"FROM {table} WHERE {day} <= '{cut}' ORDER BY ALL"
        assert workspace.frame(query).equals(mixed.frame(query)), table
    monkeypatch.setattr(chunks, "LEAST_CELLS", 1)
    monkeypatch.setattr(chunks, "MOST_CELLS", 900)
    workspace.write(prices().filter(pl.col("date") > cut), "data_new.csv").run()
    assert_identical(workspace.snapshot(), mixed.snapshot())


def test_a_frame_gives_the_projects_portfolios(mixed):
    panel = qf.Panel.from_frame(prices(), value="price", values="prices", derive="momentum", spans=SPANS)
    stored = mixed.frame("FROM portfolio_returns WHERE study = 'held' AND portfolio = 'spread' ORDER BY date")
    assert_allclose(
        qf.PortfolioSort("momentum", 2, holding=3).fit(panel).spreads, stored["value"].to_numpy(), rtol=1e-12
    )


def test_a_stock_that_stops_leaves_after_two_weeks_or_at_once_where_no_market_has_closed(tmp_path):
    last = date(2023, 3, 8)
    alive = (pl.col("entity") != "US0") | (pl.col("date") <= last)
    query = "SELECT max(origin) FROM forecasts WHERE entity = 'US0'"
    assert load(tmp_path / "mixed", prices().filter(alive), STUDIES).rows(query) == [(last + timedelta(13),)]
    assert load(tmp_path / "alone", prices({"US": 6}).filter(alive), STUDIES).rows(query) == [(last,)]


def test_a_long_gap_gives_no_return_and_momentum_starts_again(tmp_path):
    gap = (pl.col("entity") == "US0") & pl.col("date").is_between(date(2023, 2, 1), date(2023, 2, 14))
    returns, characteristics = of(load(tmp_path, prices().filter(~gap)), "US0")
    assert returns.filter(pl.col("value").is_null())["date"].to_list() == [date(2023, 1, 2), date(2023, 2, 15)]
    resumed = characteristics.filter(pl.col("date") > date(2023, 2, 1), name="momentum")["date"].min()
    assert resumed == returns.filter(pl.col("date") > date(2023, 2, 15))["date"][7]


@pytest.mark.parametrize("calendar", ["auto", "shared"])
def test_one_missing_day_does_not_blank_momentum(tmp_path, calendar):
    day = date(2023, 3, 8)
    rows = prices({"US": 6}).filter((pl.col("entity") != "US0") | (pl.col("date") != day))
    returns, characteristics = of(load(tmp_path, rows, calendar=calendar), "US0")
    assert (returns.filter(date=day + timedelta(1))["value"].item() is None) == (calendar == "shared")
    last = date(2023, 3, 14)
    expected = (1 + returns.filter(pl.col("date") <= last)["value"].drop_nulls()[-8:-1]).product() - 1
    assert characteristics.filter(date=last, name="momentum")["value"].item() == pytest.approx(expected)


def test_a_small_market_keeps_its_days_once_it_has_shown_a_closure_or_under_own(tmp_path):
    rows = as_returns(prices({"US": 30, "TW": 1}))
    expected = rows.filter(entity="TW0")["date"].to_list()
    workspace = load(tmp_path / "auto", rows)
    assert set(expected) - set(of(workspace, "TW")[0]["date"]) == {date(2023, 1, 16)}
    assert 'set calendar = "own"' in str(workspace.run())
    assert of(load(tmp_path / "own", rows, calendar="own"), "TW")[0]["date"].to_list() == expected


@pytest.mark.parametrize(
    ("timing", "column", "shift"), [("forward_return", "ret", -1), ("lagged_characteristics", "z", 1)]
)
def test_timings_move_a_cell_to_the_stocks_own_next_or_last_day(tmp_path, timing, column, shift):
    rows = as_returns(prices()).with_columns(z=pl.col("ret").sin())
    moved = load(
        tmp_path / "moved", rows.with_columns(pl.col(column).shift(shift).over("entity")), timing=timing, derive=[]
    )
    plain = load(tmp_path / "plain", rows, derive=[])
    for one, other in zip(of(moved, ""), of(plain, ""), strict=True):
        inside = pl.col("date").is_between(DAYS[2], DAYS[-2])
        assert one.filter(inside).equals(other.filter(inside))


def test_weeks_that_a_holiday_ends_early_cost_no_return(tmp_path):
    weekly = prices({"US": 3, "DE": 3}).filter(pl.col("date").dt.weekday() == 5)
    early = weekly.with_columns(
        pl.when(pl.col("entity").str.starts_with("DE"), pl.col("date") == date(2023, 2, 3))
        .then(date(2023, 2, 2))
        .otherwise("date")
        .alias("date")
    ).filter(pl.col("date") < date(2023, 4, 1))
    assert_allclose(
        of(load(tmp_path, early), "")[0]["value"].drop_nulls(), as_returns(early).sort("entity", "date")["ret"]
    )


def test_a_holiday_of_the_risk_free_rate_costs_foreign_stocks_no_return(workspace):
    rates = prices({"US": 1}).select("date", RF=0.0001)
    datasets = {"stocks": {"files": ["data.csv"], "risk_free": {"dataset": "rates"}}, "rates": {"files": ["rates.csv"]}}
    workspace.write(as_returns(prices())).write(rates, "rates.csv").configure_all(datasets, {}).run()
    own = as_returns(prices()).filter(entity="DE0")
    expected = own["ret"] - 0.0001 * ~own["date"].is_in(HOLIDAYS["US"])
    assert_allclose(of(workspace, "DE")[0]["value"], expected, rtol=1e-12)


def test_a_week_in_which_a_market_is_closed_costs_nothing(tmp_path):
    weekly = prices({"US": 3, "TW": 3}).filter(pl.col("date").dt.weekday() == 2, pl.col("date") != date(2023, 2, 21))
    together, alone = load(tmp_path / "all", weekly), load(tmp_path / "own", weekly.filter(pl.col("entity") < "US"))
    for one, other in zip(of(together, "TW"), of(alone, "TW"), strict=True):
        assert_frame_equal(one, other, rel_tol=1e-13)


@pytest.mark.parametrize(("weekend_return", "n_lost"), [(0.01, 1), (0.0, 28)])
def test_one_entity_that_trades_at_weekends_loses_only_its_first(workspace, weekend_return, n_lost):
    days = pl.date_range(DAYS[0], DAYS[-1], eager=True).to_list()
    moves = [0.02 * np.sin(day.day) * (weekend_return if day.weekday() > 4 else 1) for day in days]
    stocks = pl.DataFrame({"entity": map(str, range(30))}).join(pl.DataFrame({"date": DAYS, "ret": 0.01}), how="cross")
    workspace.write(pl.concat([stocks, pl.DataFrame({"entity": "coin", "date": days, "ret": moves})])).configure().run()
    assert workspace.rows("SELECT count(*) FROM observations WHERE entity = 'coin'") == [(len(days) - n_lost,)]
