"""`qf.read` gives the panel that a project's studies are fitted on."""

import ast
import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.flows import reading
from quantfactor.simulate import simulate_market
from quantfactor.simulate.crsp import simulate_crsp
from tests.workspace import month_ends

MARKET = simulate_market(80, 30, seed=2)
RETURNS = MARKET.rows.select("entity", "date", "ret")


@pytest.fixture(autouse=True)
def in_workspace(workspace, monkeypatch):
    monkeypatch.chdir(workspace.folder)


def assert_same_factors(workspace, fit):
    """A study may turn a factor's sign."""
    stored = workspace.frame("SELECT date, factor, value FROM factors ORDER BY 1, 2")
    own = fit.factors_frame().sort("date", "factor")
    assert own["date"].to_list() == stored["date"].to_list()
    assert_allclose(own["value"].abs(), stored["value"].abs(), atol=1e-12)


def test_fits_on_crsp_files_with_signals_and_a_risk_free_rate_equal_a_projects(workspace):
    crsp = simulate_crsp(MARKET)
    signals = crsp.truth.select(permno="entity", yyyymm=pl.col("date").dt.strftime("%Y%m"), bm=pl.col("weight").sin())
    rates = crsp.truth.select("date", RF=pl.col("date").dt.month() / 10_000).unique()
    early = pl.col("date") < "2011"
    workspace.write(crsp.legacy.filter(early), "data_1.csv").write(crsp.legacy.filter(~early), "data_2.csv")
    workspace.write(signals, "signals.csv").write(rates, "rates.csv")
    settings = {"derive": ["size", "reversal"], "missing": "drop"}
    stocks = {"files": ["data*.csv"], "signals": [{"files": ["signals.csv"]}], "risk_free": {"dataset": "rates"}}
    sort = {"by": ["bm"], "n_portfolios": 2, "weighting": "value", "breakpoints_from": "NYSE"}
    studies = {
        "tails": {"dataset": "stocks", "model": "qr_pca", "quantiles": [0.25], "n_factors": 2, "forecast": False},
        "sort": {"dataset": "stocks", "model": "sort", **sort},
    }
    workspace.configure_all({"stocks": stocks | settings, "rates": {"files": ["rates.csv"]}}, studies).run()

    panel = qf.read("data*.csv", signals="signals.csv", risk_free={"dataset": "rates.csv"}, **settings)
    assert_same_factors(workspace, qf.QRPCA(0.25, n_factors=2).fit(panel))
    stored = workspace.frame("SELECT date, value FROM portfolio_returns WHERE portfolio = 'spread' ORDER BY 1")
    spreads = qf.PortfolioSort(**sort).fit(panel).spreads
    assert_allclose(spreads, stored.filter(pl.col("date") >= panel.dates[0])["value"], atol=1e-14)
    query = "SELECT reason, n_rows FROM exclusions WHERE dataset = 'stocks' AND study IS NULL"
    assert panel.exclusions == dict(workspace.rows(query))


def test_a_fit_on_a_fred_file_equals_a_projects(workspace):
    steps = RETURNS.pivot("entity", index="date", values="ret").drop("date").fill_null(0.01)[:, :12]
    levels = steps.select((pl.all() + 1).cum_prod() * 100)
    lines = [",".join(["sasdate", *levels.columns]), "Transform:" + ",1,2,5,6" * 3]
    lines += [
        f"{day.month}/1/{day.year}," + ",".join(map(str, row))
        for day, row in zip(month_ends(30), levels.rows(), strict=True)
    ]
    study = {"model": "pca", "n_factors": 2, "forecast": False}
    workspace.write("\n".join(lines)).configure({"macro": study}).run()
    prepared = qf.Preparation().apply(qf.read(workspace.folder / "data.csv"))
    assert_same_factors(workspace, qf.PCA(n_factors=2).fit(prepared.panel))


def test_a_file_and_its_frame_give_a_projects_sort_across_a_closure(workspace):
    days = pd.bdate_range("2021-01-04", periods=30, name="date")
    prices = pd.DataFrame(np.random.default_rng(0).normal(1, 0.01, (30, 12)).cumprod(axis=0), days).add_prefix("S")
    prices.iloc[[9, 20], :6] = np.nan
    settings, sort = {"values": "prices", "derive": ["reversal"], "spans": {"reversal": 2}}, {"n_portfolios": 2}
    workspace.write(prices.to_csv()).configure(
        {"sort": {"model": "sort", "by": ["reversal"], **sort}}, **settings
    ).run()
    stored = workspace.frame("SELECT date, portfolio, value FROM portfolio_returns ORDER BY 1, 2")
    for panel in (qf.read("data.csv", **settings), qf.Panel.from_wide(prices, **settings)):
        assert any(section.closed is not None and section.closed.any() for section in panel.sections)
        own = qf.PortfolioSort(**sort).fit(panel).returns_frame().sort("date", "portfolio")
        assert own["date"].to_list() == stored["date"].to_list()
        assert_allclose(own["value"], stored["value"], atol=1e-14)


def test_a_finding_is_a_warning_and_its_cure_is_an_argument(workspace, recwarn):
    workspace.write(RETURNS.with_columns(pl.col("ret") * 100))
    with pytest.warns(qf.DataWarning, match="percent") as caught:
        qf.read("data.csv")
    assert not any("datasets" in str(each.message) for each in caught)
    first = qf.read(["data.csv"], values="percent").sections[0]
    assert_allclose(first.values, RETURNS.filter(date=first.date).sort("entity")["ret"].drop_nulls())
    assert not any("percent" in str(each.message) for each in recwarn)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"derve": ["momentum"]}, 'Did you mean "derive"'),
        ({"value": "rett"}, "Correct value in the arguments of qf.read"),
        ({"strict": True}, "belongs to the runs of a project"),
        ({"derive": ("momentum",), "spans": {"momentum": 99}}, "No return follows"),
    ],
)
def test_a_bad_request_speaks_of_the_call(workspace, settings, message):
    workspace.write(RETURNS)
    with pytest.raises(qf.InputError, match=message):
        qf.read("data.csv", **settings)


def test_the_advised_exclusion_is_python_and_removes_the_spike(workspace):
    prices = pd.DataFrame({"A": [10, 10.1, 1020, 10.3, 10.2], "B": [5, 5.1, 5.2, 5.1, 5]}, month_ends(5))
    workspace.write(prices.rename_axis("date").to_csv())
    with pytest.warns(qf.DataWarning, match="exclude") as caught:
        qf.read("data.csv", values="prices")
    advised = ast.literal_eval(re.search(r"exclude = (\[.*?\])", str(caught[0].message))[1])
    panel = qf.read("data.csv", values="prices", exclude=advised)
    assert max(np.abs(section.values).max() for section in panel.sections) < 0.03


def test_a_frame_is_not_a_path():
    with pytest.raises(qf.InputError, match="from_frame"):
        qf.read(RETURNS)


def test_the_examples_print_what_the_manual_shows(capsys):
    outcome = doctest.testmod(reading, extraglobs={"Path": Path})
    assert outcome.attempted and not outcome.failed
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    shown = re.findall(r"```python\n([^`]*)```\n\n```text\n([^`]*)```", page)
    assert shown
    for code, printed in shown:
        exec(code, {})
        assert capsys.readouterr().out == printed


def test_it_needs_no_prefect_and_leaves_no_file(workspace):
    workspace.write(RETURNS)
    script = "import sys, quantfactor as qf; qf.read('data.csv'); assert 'prefect' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert [path.name for path in workspace.folder.iterdir()] == ["data.csv"]


def test_the_panel_has_the_notes_on_how_its_files_were_read(workspace):
    workspace.write(RETURNS, "returns.csv").write(MARKET.rows.select("entity", "date", "leverage"), "signals.csv")
    panel = qf.read("returns.csv", signals="signals.csv")
    assert any(note.startswith(f"signals.csv matched {len(RETURNS):,} of") for note in panel.notes)
    assert panel.select("leverage").notes == panel.notes
