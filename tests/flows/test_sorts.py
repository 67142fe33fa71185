"""Sorts in a project: factors from CRSP, alphas, counts chosen window by window, and sorts on outputs."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from quantfactor import FamaMacBeth, InputError, Panel, PortfolioSort
from quantfactor.simulate import simulate_market
from tests.workspace import Workspace

ROWS = simulate_market(120, 30, 4).rows
DATES = ROWS["date"].unique().sort().to_list()
RULE = {"by": ["book_to_market"], "n_portfolios": "factor", "transform": "rank", "at": [-0.4, 0.4]}
TAIL = {"study": "tails", "quantile": 0.05}
STUDIES = {
    "on_forecast": {"model": "sort", "by": [TAIL], "n_portfolios": 2},
    "tails": {"model": "qr_pca", "quantiles": [0.05], "n_factors": 1, "window": 20},
    "latent": {"model": "pca", "n_factors": 1, "window": 20, "step": 4, "forecast": False},
    "on_loading": {"model": "sort", "by": [{"study": "latent", "factor": 1}], "n_portfolios": 2},
    "rule": {"model": "sort", "window": 12, **RULE},
    "capped": {"model": "sort", "window": "full", **RULE, "n_portfolios": "plug_in", "max_portfolios": 4},
    "each": {"model": "sort", "combine": "each", "n_portfolios": 3},
    "value": {
        "model": "sort",
        "by": ["book_to_market"],
        "n_portfolios": 3,
        "window": 20,
        "evaluate": {"observed_factors": ["market"], "factor_studies": ["tails", "levered"]},
    },
    "levered": {"model": "sort", "by": ["leverage"], "n_portfolios": 2},
    "premia": {"model": "fama_macbeth", "variance": "newey_west", "lags": 2},
}
MARKET = ROWS.group_by("date").agg(MKT=pl.col("ret").mean()).sort("date")


def panel(rows=ROWS):
    return Panel.from_frame(rows, value="ret", weight="market_cap")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("sorts")).write(ROWS).write(MARKET, "market.csv")
    datasets = {"stocks": {"files": ["data.csv"], "weight": "market_cap"}, "market": {"files": ["market.csv"]}}
    workspace.configure_all(datasets, {name: {"dataset": "stocks", **study} for name, study in STUDIES.items()}).run()
    return workspace


def series(workspace, study, portfolio):
    query = f"SELECT date, value FROM portfolio_returns WHERE study = '{study}' AND portfolio = '{portfolio}'"
    return dict(workspace.rows(query + " ORDER BY date"))


def lower_half(signal, day):
    """The mean return at `day` of the entities with the lower half of `signal`."""
    chosen = signal.sort("value").head(len(signal) // 2)
    return ROWS.filter(date=day).join(chosen, on="entity")["ret"].mean()


def test_a_sort_on_a_forecast_uses_the_one_made_a_period_before(built):
    forecasts, returns = (
        built.frame("FROM forecasts WHERE study = 'tails' AND measure = 'quantile'"),
        series(built, "on_forecast", "1"),
    )
    assert list(returns) == DATES[21:]
    for day, value in returns.items():
        assert value == pytest.approx(lower_half(forecasts.filter(date=day), day))


def test_a_sort_on_loadings_uses_the_last_window_to_end_before_the_return(built):
    loadings = built.frame(
        "SELECT window_end, term AS entity, value FROM loadings WHERE study = 'latent' AND factor = 1"
    )
    returns = series(built, "on_loading", "1")
    assert list(returns) == DATES[20:]
    for day, value in returns.items():
        known = loadings.filter(pl.col("window_end") < day).filter(pl.col("window_end") == pl.max("window_end"))
        members = ROWS.filter(date=DATES[DATES.index(day) - 1]).select("entity")
        assert value == pytest.approx(lower_half(known.join(members, on="entity"), day))


def test_each_window_chooses_its_count_and_the_next_return_uses_it(built):
    stored = series(built, "rule", "spread")
    assert list(stored) == DATES[13:]
    for end in (12, 20, 28):
        fit = PortfolioSort(**RULE).fit(panel(ROWS.filter(pl.col("date").is_between(DATES[end - 12], DATES[end]))))
        query = f"SELECT name, estimate FROM statistics WHERE study = 'rule' AND window_end = '{DATES[end]}'"
        found = dict(built.rows(query))
        assert (found["n_portfolios"], found["spread"]) == pytest.approx((fit.n_portfolios, fit.spread))
        count = round(found["n_portfolios"] * (len(ROWS.filter(date=DATES[end])) / found["reference_size"]) ** (1 / 3))
        later = PortfolioSort(**RULE | {"n_portfolios": count}).fit(panel())
        assert stored[DATES[end + 1]] == pytest.approx(later.spreads[end])


def test_a_plug_in_study_stores_the_librarys_tests_and_band_and_warns_of_its_cap(built):
    fit = PortfolioSort(**RULE | {"n_portfolios": "plug_in", "max_portfolios": 4}).fit(panel())
    stored = dict(built.rows("SELECT name, coalesce(p_value, estimate) FROM statistics WHERE study = 'capped'"))
    expected = dict(fit.statistics_frame().select("name", pl.coalesce("p_value", "estimate")).rows())
    for name in ("n_portfolios", "near_cap", "uniform_band", "curve_varies", "curve_u_shape"):
        assert stored[name] == pytest.approx(expected[name])
    [(message,)] = built.rows("SELECT message FROM fits WHERE study = 'capped'")
    assert message.startswith('The rule "plug_in" chose 4 portfolios of book_to_market, and max_portfolios is 4.')


def test_one_study_sorts_on_each_characteristic_and_adjusts_for_their_number(built):
    rows = built.frame("FROM statistics WHERE study = 'each' ORDER BY term")
    spreads = rows.filter(name="spread")
    assert spreads["term"].to_list() == sorted(panel().names)
    assert_allclose(spreads["estimate"], [PortfolioSort(name, 3).fit(panel()).spread for name in spreads["term"]])
    assert_allclose(rows.filter(method="benjamini_hochberg")["p_value"], false_discovery_control(spreads["p_value"]))


def test_alphas_on_observed_factors_a_models_factors_and_another_sorts_spread(built):
    days, last = DATES[-20:], f"window_end = '{DATES[-1]}'"
    factors = {
        "observed_factors": dict(MARKET.rows()),
        "tails@0.05": dict(built.rows(f"SELECT date, value FROM factors WHERE study = 'tails' AND {last}")),
        "levered": series(built, "levered", "spread"),
    }
    rows, spread = built.frame(f"FROM statistics WHERE study = 'value' AND {last}"), series(built, "value", "spread")
    for source, factor in factors.items():
        _, alpha = np.polyfit([factor[day] for day in days], [spread[day] for day in days], 1)
        assert rows.filter(name="alpha", term="spread", method=source)["estimate"].item() == pytest.approx(alpha)
        assert 0 < rows.filter(name="grs", method=source)["p_value"].item() < 1
        correlation = np.corrcoef([factor[day] for day in days], [spread[day] for day in days])[0, 1]
        expected = [] if source == "tails@0.05" else [pytest.approx(correlation)]
        assert rows.filter(name="correlation", method=source)["estimate"].to_list() == expected


def test_a_fama_macbeth_study_gives_what_the_library_does(built):
    fit = FamaMacBeth(variance="newey_west", lags=2).fit(panel())
    rows = built.frame("FROM statistics WHERE study = 'premia' AND name = 'premium'")
    for at, term in enumerate(fit.terms):
        found = rows.filter(term=term).select("estimate", "std_error").row(0)
        assert found == pytest.approx((fit.coef[at], fit.std_errors[at]))
        assert_allclose(list(series(built, "premia", term).values()), fit.slopes[:, at])


def test_size_and_value_factors_on_nyse_breakpoints(workspace):
    crsp = ROWS.select(
        "date",
        "ret",
        permno=pl.col("entity").str.slice(3).cast(pl.Int64),
        prc="market_cap",
        shrout=1000,
        shrcd=11,
        bm="book_to_market",
    ).with_columns(exchcd=1 + pl.col("permno") % 3)
    study = {
        "model": "sort",
        "by": ["size", "bm"],
        "percentiles": [[0.5], [0.3, 0.7]],
        "breakpoints": "interpolated",
        "breakpoints_from": "NYSE",
        "weighting": "value",
    }
    workspace.write(crsp.drop("bm")).write(crsp.select("permno", "date", "bm"), "signals.csv")
    workspace.configure({"ff": study}, signals=[{"files": ["signals.csv"]}], derive=["size"]).run()

    formed = crsp.filter(date=DATES[6]).drop_nulls("bm")
    nyse = formed.filter(exchcd=1)
    held = formed.join(crsp.filter(date=DATES[7]).select("permno", earned="ret").drop_nulls(), on="permno")
    cells = held.group_by(
        big=pl.col("prc") > nyse["prc"].median(),
        value=sum((pl.col("bm") > nyse["bm"].quantile(share, "linear")).cast(pl.Int8) for share in (0.3, 0.7)),
    ).agg(pl.col("earned").dot("prc") / pl.sum("prc"))
    grid = cells.sort("big", "value")["earned"].to_numpy().reshape(2, 3)
    assert series(workspace, "ff", "size:spread")[DATES[7]] == pytest.approx(grid[1].mean() - grid[0].mean())
    assert series(workspace, "ff", "bm:spread")[DATES[7]] == pytest.approx(grid[:, 2].mean() - grid[:, 0].mean())


@pytest.mark.parametrize(
    ("source", "sort", "message"),
    [
        ({"window": "full"}, {"by": [TAIL]}, "none of its results was known at any formation"),
        ({"forecast": False}, {"by": [TAIL]}, "makes no forecasts"),
        ({}, {"by": [{"study": "tials"}]}, 'Did you mean "tails"'),
        ({}, {"by": [{"study": "tails", "factor": 1}]}, "has no loadings for each entity"),
        ({"step": 9}, {"by": [TAIL | {"quantile": 0.5}]}, "quantile at quantile 0.05"),
        ({}, {"by": ["leverage"], "breakpoints_from": "NYSE"}, "has no exchange codes"),
    ],
)
def test_what_a_sort_cannot_read_is_named(workspace, source, sort, message):
    studies = {"tails": STUDIES["tails"] | source, "sorted": {"model": "sort", **sort}}
    with pytest.raises(InputError, match=message):
        workspace.write(ROWS).configure(studies).run()
