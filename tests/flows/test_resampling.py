"""Frequencies: their recognition, and `resample` against pandas."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.tasks.planning import chunks
from tests.workspace import Workspace, assert_identical, month_ends

DAYS = [day for day in pl.date_range(date(2020, 1, 1), date(2021, 12, 31), eager=True) if day.weekday() < 5]
RULES = {"weekly": "W-FRI", "monthly": "ME", "quarterly": "QE", "annual": "YE"}


def daily():
    """Four stocks, each missing a twentieth of its days after the first week."""
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"entity": list("ABCD")}).join(pl.DataFrame({"date": DAYS}), how="cross")
    rows = rows.with_columns(ret=rng.normal(0, 0.01, len(rows)), me=rng.random(len(rows)), z=rng.random(len(rows)))
    rows = rows.with_columns(z=pl.when(pl.col("me") > 0.2).then("z"))
    return rows.filter(pl.Series(rng.random(len(rows)) > 0.05) | (rows["date"] < DAYS[5]) | (rows["date"] == DAYS[-1]))


def stored(workspace):
    return workspace.frame(
        "SELECT entity, date, observations.value, weight, characteristics.value AS z "
        "FROM observations LEFT JOIN characteristics USING (entity, date) ORDER BY ALL"
    )


@pytest.mark.parametrize("frequency", RULES)
def test_returns_compound_and_all_else_takes_its_last_value(workspace, frequency):
    rows = daily().filter(pl.col("date") > date(2020, 1, 3)) if frequency == "weekly" else daily()
    workspace.write(rows).configure(resample=frequency).run()
    periods = rows.to_pandas().set_index("date").groupby("entity").resample(RULES[frequency])
    found = stored(workspace)
    assert found["date"].to_list() == [day.date() for _, day in periods["z"].last().index]
    assert_allclose(found["value"], periods["ret"].apply(lambda own: (1 + own).prod() - 1), rtol=1e-12, atol=1e-15)
    assert_allclose(found.select("weight", "z").to_numpy(), periods[["me", "z"]].last(), rtol=0)


def test_prices_give_the_return_between_last_prices_in_a_project_and_a_frame(workspace):
    rows = daily().select("entity", "date", price=(1 + pl.col("ret")).cum_prod().over("entity"))
    expected = rows.to_pandas().pivot(index="date", columns="entity", values="price").resample("ME").last().pct_change()
    workspace.write(rows.reverse()).configure(values="prices", resample="monthly").run()
    assert_allclose(stored(workspace)["value"].to_numpy(), expected.to_numpy().T.ravel(), rtol=1e-12)
    panel = qf.Panel.from_frame(rows, value="price", values="prices", resample="monthly")
    assert_allclose([section.values for section in panel.sections], expected[1:], rtol=1e-12)


def test_levels_are_transformed_after_they_are_resampled(workspace):
    rows = pl.DataFrame({"date": month_ends(10), "GDP": [float(month**2) for month in range(1, 11)]})
    workspace.write(rows).configure(transform=2, resample="quarterly").run()
    assert workspace.rows("SELECT level, value FROM observations ORDER BY date") == [(9, None), (36, 27), (81, 45)]


@pytest.mark.parametrize(
    ("last", "newest", "n_waiting"),
    [(date(2020, 2, 27), date(2020, 1, 31), 19), (date(2020, 2, 28), date(2020, 2, 29), 0)],
    ids=["thursday", "last weekday"],
)
def test_a_period_waits_until_it_is_over(workspace, last, newest, n_waiting):
    rows = pl.DataFrame({"entity": "A", "date": DAYS, "ret": 0.01}).filter(pl.col("date") <= last)
    workspace.write(rows).configure(resample="monthly").run()
    assert workspace.rows("SELECT max(date) FROM observations") == [(newest,)]
    waiting = "SELECT coalesce(sum(n_rows), 0) FROM exclusions WHERE reason LIKE '%not over'"
    assert workspace.rows(waiting) == [(n_waiting,)]


def test_a_period_that_ends_in_a_holiday_is_over_as_of_its_last_day(workspace):
    rows = pl.DataFrame({"entity": "A", "date": DAYS, "ret": 0.01}).filter(pl.col("date") != date(2021, 5, 31))
    workspace.write(rows).configure(resample="monthly")
    workspace.warehouse = workspace.run(as_of="2021-05-31").warehouse
    assert workspace.rows("SELECT max(date) FROM observations") == [(date(2021, 5, 31),)]


def test_a_gap_or_a_late_start_costs_the_periods_return_and_an_exit_does_not(workspace):
    rows = pl.DataFrame({"entity": ["gap", "late", "exit"]}).join(pl.DataFrame({"date": DAYS[:65]}), how="cross")
    entity, day = pl.col("entity"), pl.col("date")
    rows = rows.filter(
        ~((entity == "gap") & day.is_between(date(2020, 2, 5), date(2020, 2, 24))),
        ~((entity == "late") & (day < date(2020, 1, 20))),
        ~((entity == "exit") & (day > date(2020, 3, 3))),
    )
    workspace.write(rows.with_columns(ret=0.01, me=1)).configure(resample="monthly").run()
    found = stored(workspace)
    assert found.filter(pl.col("value").is_null()).select("entity", "date").rows() == [
        ("gap", date(2020, 2, 29)),
        ("late", date(2020, 1, 31)),
    ]
    assert found.filter(entity="exit")["value"][-1] == pytest.approx(0.0201)
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason LIKE 'no resampled return%'") == [(2,)]


def test_a_missing_month_costs_its_year(workspace):
    rows = pl.DataFrame({"date": month_ends(36), "A": 0.01, "B": [None if at == 15 else 0.01 for at in range(36)]})
    workspace.write(rows[1:]).configure(resample="annual").run()
    found = workspace.rows("SELECT entity, year(date), value FROM observations WHERE value IS NOT NULL ORDER BY ALL")
    assert found == [(*key, pytest.approx(1.01**12 - 1)) for key in (("A", 2021), ("A", 2022), ("B", 2022))]


def test_a_week_of_holidays_costs_a_market_nothing(workspace):
    rows = daily().filter((pl.col("entity") < "C") | ~pl.col("date").is_between(date(2020, 10, 2), date(2020, 10, 9)))
    rows = rows.select("entity", "date", price=(1 + pl.col("ret")).cum_prod().over("entity"))
    study = {"sort": {"model": "sort", "by": ["reversal"], "n_portfolios": 2}}
    workspace.write(rows).configure(study, values="prices", resample="weekly", derive=["reversal"]).run()
    counts = "SELECT sum(n_entities) FROM portfolio_returns WHERE portfolio <> 'spread' AND date = '2020-10-16'"
    assert workspace.rows(counts) == [(4,)]


@pytest.mark.parametrize("timing", ["same_period", "forward_return", "lagged_characteristics"])
@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_an_update_equals_a_rebuild_and_changes_no_finished_period(tmp_path, monkeypatch, frequency, timing):
    rows = daily().filter(pl.col("date") < date(2020, 7, 15))
    study = {"sort": {"model": "sort", "by": ["z"], "n_portfolios": 2}}
    whole, grown = (
        Workspace(tmp_path / name).configure(study, resample=frequency, timing=timing, derive=["reversal"])
        for name in ("whole", "grown")
    )
    whole.write(rows).run()
    monkeypatch.setattr(chunks, "LEAST_CELLS", 1)
    monkeypatch.setattr(chunks, "MOST_CELLS", 400)
    added = date.min
    for cut in (date(2020, 4, 15), date(2020, 4, 30), date(2020, 5, 1), date(2020, 7, 15)):
        grown.write(rows.filter(pl.col("date").is_between(added, cut, "right")), f"data_{cut}.csv").run()
        added, earlier = cut, grown.frame("FROM portfolio_returns ORDER BY ALL")
        assert earlier.equals(
            whole.frame(f"FROM portfolio_returns WHERE date <= '{earlier['date'].max()}' ORDER BY ALL")
        )
    assert_identical(grown.snapshot(), whole.snapshot())


def test_a_forward_return_moves_a_day_and_not_a_month(workspace, tmp_path):
    rows = daily().filter(pl.col("date") < date(2020, 4, 3)).drop("z")
    workspace.write(rows).configure(resample="monthly").run()
    forward = Workspace(tmp_path / "forward").write(rows.with_columns(pl.col("ret").shift(-1).over("entity")))
    forward.configure(resample="monthly", timing="forward_return").run()
    later = pl.col("date") > date(2020, 1, 31)
    assert stored(forward).filter(later).equals(stored(workspace).filter(later))


@pytest.mark.parametrize("frequency", RULES)
def test_a_frequency_that_the_dates_contradict_is_refused(workspace, frequency):
    workspace.write(daily()).configure(frequency=frequency, duplicates="last")
    with pytest.raises(qf.InputError, match=f'the dates are daily(.|\n)*resample = "{frequency}"'):
        workspace.run()


def test_no_setting_gives_a_higher_frequency():
    rows = pl.DataFrame({"entity": "A", "date": month_ends(12), "value": 0.01})
    with pytest.raises(qf.InputError, match="the dates are monthly"):
        qf.Panel.from_frame(rows, frequency="daily")
    with pytest.raises(qf.InputError, match="can only lower the frequency"):
        qf.Panel.from_frame(rows, resample="weekly")


def test_the_last_price_of_each_month_can_still_be_picked_by_duplicates(workspace):
    rows = pl.DataFrame({"entity": "A", "date": DAYS[:43], "price": range(1, 44)})
    workspace.write(rows).configure(values="prices", frequency="monthly", duplicates="last").run()
    assert workspace.rows("SELECT level FROM observations ORDER BY date") == [(23,), (43,)]


@pytest.mark.parametrize("share", [0.03, 0.08, 0.15])
def test_a_sparse_sample_of_daily_rows_is_daily(workspace, share):
    rows = pl.DataFrame({"entity": range(40)}).join(pl.DataFrame({"date": DAYS[:120]}), how="cross")
    workspace.write(rows.sample(fraction=share, seed=0).with_columns(ret=0.01)).configure()
    assert "daily periods" in str(workspace.run())


def test_annual_data_load(workspace):
    workspace.write("entity,year,value\nA,2010,100\nA,2011,110\nA,2013,120\nA,2014,150\n").configure(values="prices")
    assert "5 annual periods" in str(workspace.run())
    assert workspace.rows("SELECT date, round(value, 9) FROM observations WHERE value IS NOT NULL ORDER BY 1") == [
        (date(2011, 12, 31), 0.1),
        (date(2014, 12, 31), 0.25),
    ]


def test_an_empty_row_on_a_dividends_date_is_set_aside(workspace):
    rows = "2020-01-01,10\n2020-02-01,11\n2020-02-07,\n2020-03-01,12\n2020-03-04,\n"
    workspace.write("Date,Adj Close\n" + rows).configure().run()
    assert workspace.rows("SELECT level, round(value, 3) FROM observations ORDER BY date") == [
        (10, None),
        (11, 0.1),
        (12, 0.091),
    ]
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason LIKE 'empty row beside%'") == [(2,)]


def test_a_gap_in_the_whole_dataset_costs_the_periods_that_it_cuts(workspace):
    rows = pl.DataFrame({"entity": "A", "date": DAYS[:160], "ret": 0.01})
    workspace.write(rows.filter(~pl.col("date").is_between(date(2020, 2, 10), date(2020, 6, 24))))
    workspace.configure(resample="monthly").run()
    assert workspace.rows("SELECT month(date) FROM observations WHERE value IS NOT NULL ORDER BY 1") == [(1,), (7,)]


def test_a_delisting_after_a_halt_counts(workspace):
    rows = "1,2020-01-31,.1,,\n1,2020-02-28,B,,\n1,2020-03-31,B,574,-.9\n"
    workspace.write("permno,date,ret,dlstcd,dlret\n" + rows).configure(resample="quarterly").run()
    assert workspace.rows("SELECT value FROM observations") == [(pytest.approx(-0.89),)]


def test_weeks_dated_by_their_mondays_get_a_warning():
    rows = pl.DataFrame({"entity": "A", "date": DAYS[3:100:5], "value": 0.01})
    with pytest.warns(qf.DataWarning, match="all are Mondays"):
        qf.Panel.from_frame(rows, resample="monthly")
