"""The warehouse's numbers against pandas, HiGHS and NumPy, working from the file."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.simulate.market import simulate_market
from tests.naive import GRID, mixture_mean, mixture_quantile
from tests.quantfactor.solver.oracle import highs_coef
from tests.workspace import Workspace, real_file

NAMES = ["book_to_market", "leverage"]
ROWS = simulate_market(83, 30, seed=4).rows


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    tails = {"model": "qr_pca", "characteristics": NAMES, "quantiles": [0.05, 0.5], "n_factors": 2, "window": 6}
    tails["forecast"] = {"recipe": "mixture"}
    studies = {"tails": tails, "sort": {"model": "sort", "by": "leverage", "n_portfolios": 4, "weighting": "value"}}
    workspace = Workspace(tmp_path_factory.mktemp("numbers")).write(ROWS).configure(studies, weight="market_cap")
    workspace.run()
    return workspace


def ranks(values):
    return (values.rank() / (values.count() + 1) - 0.5).fillna(0)


def regress(returns, characteristics, quantile):
    """`returns` and the previous period's `characteristics`, both indexed by entity."""
    x = ranks(characteristics).assign(constant=1.0)[["constant", *characteristics]]
    both = x.join(returns.rename("y"), how="inner").dropna()
    return highs_coef(both[x.columns].to_numpy(), both["y"].to_numpy(), quantile)


def assert_factors_equal(workspace, coefficients, quantile):
    expected = coefficients @ np.linalg.eigh(np.cov(coefficients.T))[1][:, :-3:-1]
    query = f"SELECT value FROM latest_factors WHERE quantile = {quantile} ORDER BY date, factor"
    stored = workspace.frame(query)["value"].to_numpy().reshape(-1, 2)
    assert_allclose(stored, expected * np.sign((stored * expected).sum(axis=0)), atol=1e-9)


def test_forecasts_follow_the_four_steps(built):
    rows = ROWS.to_pandas()
    months = [month.set_index("entity") for _, month in rows.groupby("date")]
    wide = rows.pivot(index="date", columns="entity", values="ret")
    volatility = np.sqrt((wide**2).ewm(alpha=0.1, min_periods=3).mean()).where(wide.notna())
    market = volatility.median(axis=1).to_numpy()
    scenarios = np.array(
        [
            [regress(months[t]["ret"], months[t - 1][NAMES], level) * market[-1] / market[t - 1] for level in GRID]
            for t in range(24, 30)
        ]
    )
    today = ranks(months[-1][NAMES])
    curves = [scenarios @ [1, *row] for row in today.to_numpy()]

    def floored(scales):
        return scales[today.index].clip(lower=scales[today.index].median() / 4)

    spread = pd.Series([(curve[:, 6] - curve[:, 2]).mean() for curve in curves], today.index)
    long_run = wide[24:].abs().div(market[23:29], axis=0).mean()
    gap = np.log(floored(volatility.iloc[-1]) * floored(long_run) / floored(spread) ** 2)
    standardised = (wide / volatility.shift())[24:]
    hits = (standardised < np.nanquantile(standardised, 0.05)).sum(axis=1) / standardised.count(axis=1)
    scales = np.exp(0.2 * (gap - gap.median()).fillna(0) + 0.5 * (hits - 0.05) @ 0.8 ** np.arange(5, -1, -1))

    stored = built.frame("FROM latest_risk WHERE quantile = 0.05 ORDER BY entity")
    assert stored["entity"].to_list() == list(today.index)
    assert {str(day) for day in stored["date"]} == {"2012-07-31"}
    quantiles = [mixture_quantile(curve, 0.05) for curve in curves]
    assert_allclose(stored["value"], scales * quantiles, atol=1e-9)
    assert_allclose(stored["shortfall"][0], scales.iloc[0] * mixture_mean(curves[0], high=quantiles[0]), atol=1e-9)
    assert_allclose(stored["mean"][0], scales.iloc[0] * mixture_mean(curves[0]), atol=1e-9)


def test_signs_follow_the_previous_window_and_keep_the_fit(built):
    for quantile in (0.05, 0.5):
        query = (
            f"SELECT value FROM loadings WHERE quantile = {quantile} AND factor > 0 ORDER BY window_end, term, factor"
        )
        loadings = built.frame(query)["value"].to_numpy().reshape(-1, 3, 2)
        assert ((loadings[1:] * loadings[:-1]).sum(axis=1) > 0).all()
    assert built.rows("SELECT count(*) FROM qf_internal.signs WHERE sign = -1") != [(0,)]

    # With the sign on both the factor and its loadings, their product is that of a window fitted alone.
    panel = qf.Panel.from_frame(ROWS, value="ret", characteristics=NAMES)
    for end in range(6, 30):
        alone = qf.QRPCA(0.05, n_factors=2).fit(qf.Panel(panel.sections[end - 6 : end], panel.names))
        product = built.frame(
            "SELECT sum(f.value * l.value) AS fitted FROM realtime_factors f JOIN loadings l "
            f"USING (study, window_end, quantile, factor) WHERE quantile = 0.05 AND window_end = '{alone.dates[-1]}' "
            "GROUP BY term ORDER BY term"
        )
        assert_allclose(product["fitted"], alone.loadings @ alone.factors[-1], atol=1e-12)


def test_a_stored_sort_is_the_librarys(built):
    fit = qf.PortfolioSort("leverage", 4, "value").fit(qf.Panel.from_frame(ROWS, value="ret", weight="market_cap"))
    assert built.rows("SELECT estimate, statistic FROM statistics WHERE name = 'spread'") == [
        (fit.spread, fit.t_statistic)
    ]
    stored = built.frame("SELECT date, portfolio, value FROM portfolio_returns ORDER BY ALL")
    assert stored.equals(fit.returns_frame().select(stored.columns))


def test_starmine_factors_equal_highs(workspace):
    file = real_file("stocks/starmine_1995.csv")
    assert workspace.command("init", str(file), "--set", "duplicates=drop").returncode == 0
    # Only without rotation are the newest window's factors its own principal components.
    workspace.write(workspace.project.read_text().replace('align = "rotate"', 'align = "sign"'), "quantfactor.toml")
    workspace.run()
    rows = pd.read_csv(file, dtype={"id": str}).drop_duplicates(["id", "date"], keep=False)
    names = [name for name in rows if name not in ("id", "date", "sector", "cap.usd", "ret.0.1.m")]
    months = [month.set_index("id") for _, month in rows.groupby("date")]
    assert_factors_equal(
        workspace, np.array([regress(month["ret.0.1.m"], month[names], 0.05) for month in months]), 0.05
    )


def test_monthly_factors_equal_highs(workspace):
    file = real_file("stocks/sp500_monthly_returns.csv")
    study = {"model": "qr_pca", "quantiles": [0.05], "n_factors": 2, "window": 60, "forecast": False}
    workspace.configure({"tails": study}, files=[str(file)], derive=["momentum", "volatility"]).run()
    wide = pd.read_csv(file, index_col="date")
    derived = {
        "momentum": (1 + wide).shift(1).rolling(11).apply(np.prod, raw=True),
        "volatility": wide.rolling(12).std(),
    }
    coefficients = [
        regress(wide.loc[month], pd.DataFrame({name: each.loc[before] for name, each in derived.items()}), 0.05)
        for before, month in pairwise(wide.index[-61:])
    ]
    assert_factors_equal(workspace, np.array(coefficients), 0.05)


@pytest.mark.parametrize(
    "name", ["sp500_monthly_returns.csv", "nasdaq_weekly_prices.csv.gz", "sp500_daily_prices.csv.gz"]
)
def test_five_percent_forecasts_on_real_data_are_exceeded_four_to_seven_percent_of_the_time(workspace, name):
    assert workspace.command("init", str(real_file(f"stocks/{name}"))).returncode == 0
    workspace.run()
    [(hit_rate,)] = workspace.rows(
        "SELECT avg((o.value < f.value)::INTEGER) FROM forecasts f JOIN observations o USING (entity, date) "
        "WHERE measure = 'quantile' AND quantile = 0.05"
    )
    assert 0.04 <= hit_rate <= 0.07


def test_a_curve_and_its_band_turn_with_the_factors_sign(workspace):
    study = {"model": "regressed_pca", "characteristics": NAMES, "n_factors": 2, "window": 6}
    workspace.write(ROWS).configure({"mean": study | {"bootstrap": 20, "bootstrap_windows": "all"}}).run()
    assert workspace.rows("SELECT count(*) FROM qf_internal.signs WHERE sign = -1") != [(0,)]
    rows = workspace.frame(
        "SELECT c.value, l.value * x AS linear, c.lower, c.upper FROM curves c JOIN loadings l "
        "USING (study, window_end, factor) WHERE term = characteristic AND x != 0"
    )
    assert_allclose(rows["value"], rows["linear"], atol=1e-14)
    assert ((rows["lower"] < rows["value"]) & (rows["value"] < rows["upper"])).all()
