"""`stale_after`, `max_return` and `exclude`, against values worked out by hand."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import quantfactor as qf
from quantfactor.tasks.planning import chunks
from tests.workspace import Workspace, assert_identical, month_ends

DAYS = [day for day in pl.date_range(date(2024, 1, 8), date(2024, 3, 29), eager=True) if day.weekday() < 5]


def returns_of(workspace, prices, **cures):
    rows = pl.DataFrame({"date": DAYS[: len(prices)], "A": map(float, prices), "B": 50.0 + np.arange(len(prices))})
    workspace.write(rows).configure(values="prices", **cures).run()
    found = dict(workspace.rows("SELECT date, round(value, 9) FROM observations WHERE entity = 'A'"))
    return [found.get(day) for day in DAYS[1 : len(prices)]]


def test_max_return_sets_aside_a_spike_and_the_fall_that_undoes_it(workspace):
    assert returns_of(workspace, [10, 11, 1100, 12, 6, 30, 33], max_return=2) == [0.1, None, None, -0.5, None, 0.1]
    assert workspace.rows("SELECT sum(n_rows) FROM exclusions WHERE reason LIKE '%max_return'") == [(3,)]


def test_max_return_sets_aside_a_split(workspace):
    assert returns_of(workspace, [100, 110, 11, 12.1], max_return=0.6) == [0.1, None, 0.1]


@pytest.mark.parametrize("prices", [[10, 11, 1100, 12, 15], [100, 110, 11, 12, 15]], ids=["spike", "split"])
def test_no_return_ends_at_starts_from_or_spans_an_excluded_price(workspace, prices):
    assert returns_of(workspace, prices, exclude=[{"entity": "A", "date": DAYS[2]}]) == [0.1, None, None, 0.25]
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason = 'named in exclude'") == [(1,)]


def test_exclude_takes_an_entity_or_any_day_of_a_month():
    rows = pl.DataFrame({"entity": [1, 2, 3]}).join(pl.DataFrame({"date": month_ends(3)}), how="cross")
    panel = qf.Panel.from_frame(rows.with_columns(value=0.01), exclude=[{"entity": 2}, {"date": "2020-02-03"}])
    assert [section.entities.to_list() for section in panel.sections] == [["1", "3"], [], ["1", "3"]]
    assert panel.exclusions == {"named in exclude": 5}


def test_an_item_of_exclude_that_names_nothing_is_pointed_out(workspace):
    returns_of(workspace, [10, 11, 12], exclude=[{"entity": "a"}, {"entity": "A", "date": date(2024, 1, 7)}])
    summary = str(workspace.run())
    assert 'exclude names "a", which is no entity here. Did you mean "A"?' in summary
    assert "exclude names 2024-01-07, which is no date here" in summary


def test_a_stale_stock_leaves_the_universe_until_it_moves(workspace):
    returns_of(workspace, [10, 11, 11, 11, 11, 12, 12, 13], stale_after=2)
    members = workspace.frame("SELECT in_universe FROM observations WHERE entity = 'A' ORDER BY date")["in_universe"]
    assert members.to_list() == [True, True, True, False, False, True, True, True]


def test_the_low_volatility_portfolio_holds_live_stocks(workspace):
    growth = 1 + np.outer(np.resize([0.03, -0.01], 24), [1, 2, 3, 4])
    live = {f"LIVE{at}": 10 * growth[:, at].cumprod() for at in range(4)}
    rows = pl.DataFrame({"date": month_ends(24), "DEAD1": [12, 11, *[10] * 22], "DEAD2": [22, 21, *[20] * 22], **live})
    study = {"calm": {"model": "sort", "by": ["volatility"], "n_portfolios": 2}}
    workspace.write(rows).configure(study, values="prices", derive=["volatility"], stale_after=3).run()
    low = workspace.frame("FROM portfolio_returns WHERE portfolio = '1' ORDER BY date")
    assert set(low["n_entities"]) == {2}
    np.testing.assert_allclose(low["value"], growth[13:, :2].mean(axis=1) - 1)


def test_cures_do_not_look_ahead_and_an_update_equals_a_rebuild(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    steps = rng.choice([1, 1, 1, 1.01, 0.99, 3], (len(DAYS), 6)).cumprod(axis=0)
    steps[rng.random(steps.shape) < 0.15] = np.nan
    rows = pl.DataFrame(steps, list("ABCDEF")).fill_nan(None).with_columns(date=pl.Series(DAYS))
    cures = {"stale_after": 3, "max_return": 1, "exclude": [{"date": DAYS[29]}], "derive": ["ewma_volatility"]}
    whole, grown = (Workspace(tmp_path / name).configure(values="prices", **cures) for name in ("whole", "grown"))
    whole.write(rows).run()
    monkeypatch.setattr(chunks, "LEAST_CELLS", 1)
    monkeypatch.setattr(chunks, "MOST_CELLS", 200)
    grown.write(rows[:30]).run()
    for table in ("observations", "characteristics"):
        query = f"FROM {table} WHERE date <= '{DAYS[29]}' ORDER BY ALL"
        assert grown.frame(query).equals(whole.frame(query))
    grown.write(rows[30:], "data_new.csv").run()
    assert_identical(grown.snapshot(), whole.snapshot())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_return": -1}, "max_return cannot be .* It takes a number above 0"),
        ({"stale_after": 0}, "stale_after cannot be 0. It takes a whole number from 1"),
        ({"exclude": [{}]}, "names an entity, a date or both"),
        ({"values": "levels", "max_return": 1}, "these data are levels"),
    ],
)
def test_a_bad_cure_is_refused(workspace, settings, message):
    with pytest.raises(qf.InputError, match=message):
        workspace.write("date,A\n2020-01,1\n").configure(**settings).run()
