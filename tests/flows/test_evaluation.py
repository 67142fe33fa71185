"""A study's `evaluate` key, from the project file to `statistics`."""

import polars as pl
import pytest

import quantfactor as qf
from quantfactor.flows.status import status
from quantfactor.simulate.market import simulate_market
from tests.workspace import assert_identical, real_file

MARKET = simulate_market(40, 20, seed=3)
PORTFOLIOS = MARKET.rows.group_by("date", entity=pl.col("entity").str.tail(1)).agg(pl.col("ret").mean().round(6))
STUDY = {"dataset": "stocks", "n_factors": 2, "window": 12}
EVALUATE = {
    "mean_factors": "mean",
    "observed_factors": {"dataset": "truth", "entities": ["market", "value"]},
    "portfolios": "tests",
}


def configure(workspace, evaluate=EVALUATE, portfolios=PORTFOLIOS, last=None):
    for name, rows in (("stocks", MARKET.rows), ("truth", MARKET.factors), ("tests", portfolios)):
        workspace.write(rows.filter(pl.col("date") <= (last or rows["date"].max())), f"{name}.csv")
    tails = {**STUDY, "model": "qr_pca", "quantiles": [0.1, 0.5], "forecast": False}
    studies = {
        "tails": tails | ({"evaluate": evaluate} if evaluate else {}),
        "mean": {**STUDY, "model": "regressed_pca"},
    }
    return workspace.configure_all({name: {"files": [f"{name}.csv"]} for name in ("stocks", "truth", "tests")}, studies)


def test_stored_measures_are_the_librarys_and_use_nothing_later(workspace):
    cut = MARKET.factors["date"][15]
    configure(workspace, last=cut).run(study="tails")
    where = f"quantile = 0.5 AND window_end = '{cut}' AND name LIKE 'r2%'"
    query = f"SELECT name, term, estimate FROM statistics WHERE {where} ORDER BY ALL"
    before = workspace.frame(query)
    assert "8 evaluations (4 computed now)" in str(configure(workspace).run())
    assert workspace.frame(query).equals(before)

    panel = qf.Panel.from_frame(MARKET.rows, value="ret", weight="market_cap")
    window = qf.Panel(panel.sections[3:15], panel.names)
    expected = qf.evaluate(
        qf.QRPCA(n_factors=2).fit(window).factors,
        mean_factors=qf.RegressedPCA(n_factors=2).fit(window).factors,
        observed_factors=MARKET.factors.select("market", "value")[4:16],
        portfolios=PORTFOLIOS.pivot("entity", index="date", values="ret").sort("date").drop("date")[4:16],
    ).statistics.sort("name", "term")
    assert before["name"].equals(expected["name"]) and len(before) == 24
    assert before["estimate"].to_list() == pytest.approx(expected["estimate"].to_list(), abs=1e-9)


def test_a_revised_portfolio_refits_no_window_and_gives_a_rebuild(workspace):
    configure(workspace).run()
    revised = PORTFOLIOS.with_columns(
        ret=pl.when(pl.col("date") == MARKET.factors["date"][18]).then(0.1).otherwise("ret")
    )
    configure(workspace, portfolios=revised)
    assert "study tails" in str(status(workspace.project))
    summary = workspace.run()
    assert summary.windows_fitted == 0 and "8 evaluations (2 computed now)" in str(summary)
    updated = workspace.snapshot()
    workspace.run(rebuild=True)
    assert_identical(workspace.snapshot(), updated)
    assert configure(workspace, None).run().windows_fitted == 0
    assert workspace.rows("SELECT DISTINCT name FROM statistics ORDER BY name") == [("alpha_time",), ("eigenvalue",)]


def test_windows_that_the_portfolios_do_not_cover_are_skipped_with_the_reason(workspace):
    late = PORTFOLIOS.filter(pl.col("date") >= MARKET.factors["date"][14])
    summary = str(configure(workspace, {"portfolios": "tests"}, late).run())
    assert "5 evaluations skipped, first: The window to 2011-01-31: portfolios: no series covers the window." in summary
    assert "evaluated in part" in summary


@pytest.mark.parametrize(
    ("evaluate", "message"),
    [
        ({"portfolios": "test"}, 'Did you mean "tests"'),
        ({"mean_factors": "tails"}, "Choose from: mean"),
        ({"training_periods": 5}, "nothing to compare with"),
        ({"observed_factors": {"dataset": "truth", "entities": "Market"}}, 'no series "Market". Did you mean "market"'),
    ],
)
def test_a_bad_evaluation_is_refused(workspace, evaluate, message):
    with pytest.raises(qf.InputError, match=rf"\[studies.tails\].*{message}"):
        configure(workspace, evaluate).run()


def test_real_factors_explain_frenchs_portfolios(workspace):
    datasets = {
        "stocks": {
            "files": [str(real_file("stocks/sp500_monthly_returns.csv"))],
            "derive": ["momentum", "volatility", "beta"],
        },
        "french": {"files": [str(real_file("french/F-F_Research_Data_5_Factors_2x3.csv"))]},
        "tests": {"files": [str(real_file("french/25_Portfolios_5x5.CSV"))], "risk_free": {"dataset": "french"}},
    }
    evaluate = {"observed_factors": "french", "portfolios": "tests"}
    study = {"dataset": "stocks", "model": "qr_pca", "quantiles": [0.5], "n_factors": 2, "evaluate": evaluate}
    workspace.configure_all(datasets, {"median": study}).run()
    found = dict(workspace.rows("SELECT name || term, estimate FROM statistics"))
    # The median's leading factor is the market's level, more or less.
    assert found["r2_on_observed_factors1"] > 0.5
    assert found["r2_total2"] >= found["r2_total1"] > found["r2_factor_total1"] > found["r2_predictive_total1"]


def test_a_study_of_moving_averages_allows_for_the_overlap_as_the_library_does(workspace):
    for name, rows in (("stocks", MARKET.rows), ("truth", MARKET.factors)):
        workspace.write(rows, f"{name}.csv")
    study = {"dataset": "stocks", "model": "pca", "n_factors": 1, "window": "full"}
    evaluate = {"observed_factors": {"dataset": "truth", "entities": ["market"]}, "canonical": ["daily"]}
    studies = {"smooth": study | {"average": 2, "evaluate": evaluate}, "daily": study}
    workspace.configure_all({name: {"files": [f"{name}.csv"]} for name in ("stocks", "truth")}, studies).run()

    panel = MARKET.rows.pivot("entity", index="date", values="ret")
    averages = qf.Preparation(outliers=False, impute=False, standardize=False, average=2).apply(panel).panel
    smooth, daily = (qf.PCA(n_factors=1).fit(each) for each in (averages, panel))
    slopes = qf.regress_factors(smooth, MARKET.factors.select("date", pl.col("market").rolling_mean(2)))
    tests = "SELECT method, p_value FROM statistics WHERE p_value IS NOT NULL ORDER BY name"
    assert workspace.rows(tests) == [
        ("wilks_average_2", pytest.approx(qf.canonical_correlations(smooth, daily).correlations_p_value[0])),
        ("least_squares_average_2", pytest.approx(slopes.slopes_p_value[0, 0], rel=1e-6, abs=0)),
    ]
