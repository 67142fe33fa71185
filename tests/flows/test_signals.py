"""Signal files and risk-free rates, joined to a dataset; and the warnings about what looks wrong."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from quantfactor import InputError
from quantfactor.flows.status import status
from quantfactor.simulate.market import simulate_market
from tests.workspace import month_ends

RETURNS = pl.DataFrame(
    [(stock, day, 0.25) for stock in (10001, 10002) for day in month_ends(8)], ["permno", "date", "ret"], orient="row"
)


def joined(workspace, signals, returns=RETURNS, **settings):
    workspace.write(returns).write(signals, "signals.csv").configure(signals=[{"files": ["signals.csv"], **settings}])
    return str(workspace.run())


def known(workspace):
    return workspace.rows(
        "SELECT month(date), name, value FROM characteristics WHERE entity = '10001' ORDER BY date, name"
    )


def test_the_first_and_the_last_day_are_one_month(workspace):
    summary = joined(workspace, "permno,date,bm\n10001.0,2020-01-01,0.5\n99999,2020-01-01,1\n10001,2031-01-01,1\n")
    assert known(workspace) == [(1, "bm", 0.5)]
    assert "signals.csv matched 1 of 16 rows (6.2%)" in summary
    assert workspace.rows("SELECT reason, n_rows FROM exclusions") == [
        ("signals: no row of that entity and period to join", 2)
    ]


def test_a_join_that_matches_nothing_shows_both_key_forms(workspace):
    with pytest.raises(
        InputError,
        match=r'(?s)No row of signals.csv matches.*"AAPL", from 2020-01-01.*"10001", "10002", from 2020-01-31',
    ):
        joined(workspace, "ticker,date,bm\nAAPL,2020-01-01,0.5\n")
    assert not workspace.warehouse.exists()


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ("permno,yyyymm,BM,Empty\n10001,202003,0.5,\n", [(3, "BM", 0.5)]),
        ("permno,DATE,mvel1,sic2\n10001,20200331,0.5,35\n", [(2, "mvel1", 0.5)]),
        ("PERMNO,date,mom1m,SIC2\n10001,20200331,0.5,35\n", [(2, "mom1m", 0.5)]),
        ("permno,date,bm,sic2\n10001,20200331,0.5,35\n", [(3, "bm", 0.5)]),
        (
            "id,permno,eom,me,ret_exc,ret_exc_lead1m\n10001,10001,20200331,7,.1,.2\n3000,,20200331,8,.1,.2\n",
            [(3, "me", 7)],
        ),
    ],
)
def test_published_layouts_get_their_timing_unasked(workspace, signals, expected):
    joined(workspace, signals)
    assert known(workspace) == expected


def test_a_set_timing_overrides_the_layouts(workspace):
    joined(workspace, "permno,DATE,mvel1\n10001,20200331,0.5\n", timing="same_period")
    assert known(workspace) == [(3, "mvel1", 0.5)]


def test_a_lead_return_alone_is_a_forward_return(workspace):
    workspace.write("id,eom,me,be_me,ret_exc_lead1m\n1,20200131,7,.5,.2\n1,20200229,8,.6,.3\n").configure().run()
    assert workspace.rows("SELECT month(date), value, weight FROM observations ORDER BY 1") == [
        (1, None, 7),
        (2, 0.2, 8),
        (3, 0.3, None),
    ]


def test_accounts_come_into_use_after_a_lag_and_expire(workspace):
    accounts = "permno,datadate,assets,sales\n10001,2019-11-30,1,5\n10001,2020-02-29,2,\n"
    joined(workspace, accounts, available_after=3, expires_after=2)
    assert [row for row in known(workspace) if row[1] == "assets"] == [
        (2, "assets", 1),
        (3, "assets", 1),
        (5, "assets", 2),
        (6, "assets", 2),
    ]
    joined(workspace, accounts, available_after=3, expires_after=12)
    assert [month for month, name, _ in known(workspace) if name == "sales"] == [2, 3, 4]


def test_a_month_named_by_its_first_day_is_not_known_until_its_end_in_daily_data(workspace):
    days = [date(2020, 3, 30), date(2020, 3, 31), date(2020, 4, 1), date(2020, 4, 2)]
    joined(
        workspace,
        "permno,date,bm\n10001,2020-03-01,3\n10001,2020-04-01,4\n",
        pl.DataFrame({"permno": 10001, "date": days, "ret": 0.01}),
        expires_after=30,
    )
    assert workspace.rows("SELECT date, value FROM characteristics ORDER BY 1") == [(day, 3) for day in days[1:]]


def test_an_infinite_signal_is_missing_and_counted(workspace):
    joined(workspace, "permno,yyyymm,BM\n10001,202001,inf\n10001,202002,2\n10001,202003,-Inf\n")
    assert known(workspace) == [(2, "BM", 2)]
    assert workspace.rows("SELECT reason, n_rows FROM exclusions") == [("signals: infinite, read as missing", 2)]


def test_conflicting_signal_rows_follow_duplicates(workspace):
    signals = "permno,yyyymm,BM\n10001,202001,1\n10001,202001,2\n"
    with pytest.raises(InputError, match=r"signals.csv, line 2 and line 3, column BM"):
        joined(workspace, signals)
    joined(workspace, signals, duplicates="last")
    assert known(workspace) == [(1, "BM", 2)]


def test_a_name_in_two_files_is_refused(workspace):
    with pytest.raises(InputError, match=r'data.csv and signals.csv both have the characteristic "bm"'):
        joined(workspace, "permno,yyyymm,bm\n10001,202001,1\n", RETURNS.with_columns(bm=1.5))


def test_a_signal_file_under_files_is_pointed_to_signals(workspace):
    with pytest.raises(InputError, match=r"holds characteristics and no return.*signals = \["):
        workspace.write("permno,yyyymm,BM\n10001,202001,1\n").configure().run()


RATES = "This file was created by hand.\n\n,Mkt-RF,RF\n" + "".join(
    f"2020{month:02d},  1.00,  6.25\n" for month in range(1, 8)
)


def with_rates(workspace, rates=RATES, **risk_free):
    stocks = {"files": ["data.csv"], "risk_free": {"dataset": "rates", **risk_free}, "derive": ["reversal"]}
    studies = {"s": {"dataset": "stocks", "model": "sort", "n_portfolios": 1}}
    return (
        workspace.write(RETURNS)
        .write(rates, "rates.csv")
        .configure_all({"stocks": stocks, "rates": {"files": ["rates.csv"]}}, studies)
    )


def test_excess_returns_are_stored_and_total_returns_are_derived_from(workspace):
    summary = with_rates(workspace).run(study="s")
    assert workspace.frame("FROM observations WHERE entity = '10001' ORDER BY date")["value"].to_list() == [
        0.1875
    ] * 7 + [None]
    assert workspace.rows("SELECT DISTINCT value FROM characteristics") == [(0.25,)]
    assert "no risk-free rate, and so no excess return, in 1 period; the last is 2020-08-31" in str(summary)

    with_rates(workspace, RATES + "202008,  1.00, 12.50\n")
    assert "dataset stocks" in str(status(workspace.project))
    assert workspace.run().periods_fitted == 1
    assert workspace.rows("SELECT value FROM portfolio_returns WHERE date = '2020-08-31'") == [(0.125,)]


@pytest.mark.parametrize(
    ("rates", "settings", "message"),
    [
        (RATES, {"entity": "rf"}, 'Did you mean "RF"'),
        (RATES, {"dataset": "stocks"}, "must come from another dataset"),
        (RATES.replace("2020", "1990"), {}, "shares no date"),
        ("date,RF\n2020-01-02,0.0001\n2020-01-03,0.0001\n", {}, "is monthly, and its risk-free dataset .* is daily"),
        ("observation_date,RF\n2020-01-01,1.5\n2020-02-01,1.5\n", {}, "A yield in percent a year is no return"),
    ],
)
def test_a_rate_that_does_not_fit_is_refused(workspace, rates, settings, message):
    with pytest.raises(InputError, match=message):
        with_rates(workspace, rates, **settings).run()


MARKET = simulate_market(30, 12).rows


def test_returns_in_percent_get_a_warning_that_names_values(workspace):
    workspace.write(MARKET.with_columns(ret=5 * np.sign(MARKET["ret"])))
    assert 'returns whose median size is 5 look like percent. If so, set values = "percent"' in str(
        workspace.configure().run()
    )
    assert "warning" not in str(workspace.configure(values="percent").run())


def test_a_characteristic_equal_to_the_next_return_gets_a_warning_that_names_timing(workspace):
    summary = str(workspace.write(MARKET.with_columns(tip=pl.col("ret").shift(-1).over("entity"))).configure().run())
    assert 'warning: "tip" looks ahead: its rank correlation with the next return is 1.00. Check timing' in summary
    assert summary.count("warning") == 1
