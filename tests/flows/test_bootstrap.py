"""Splines and the bootstrap in a rolling study."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import QRPCA, BSpline, Panel
from quantfactor.simulate.market import simulate_market
from tests.workspace import Workspace, assert_identical

ROWS = simulate_market(60, 10, 1).rows.select("entity", "date", "ret", "leverage", "book_to_market")
DATES = ROWS["date"].unique().sort().to_list()
COMMON = {"window": 6, "n_factors": 2, "basis": "spline", "degree": 1, "knots": [0.1], "bootstrap": 9}


def studies(**changes):
    return {
        "tail": {"model": "qr_pca", "quantiles": [0.25], "forecast": False, **COMMON, **changes},
        "mean": {"model": "regressed_pca", **COMMON, **changes},
    }


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("built")).write(ROWS).configure(studies())
    workspace.run()
    return workspace.snapshot()


def test_only_the_newest_window_is_tested_and_every_window_has_curves(built):
    for name, column in (("factors", "std_error"), ("loadings", "std_error"), ("curves", "upper")):
        assert built[name]["window_end"].n_unique() == 4
        assert (built[name][column].is_not_null() == (built[name]["window_end"] == DATES[-1])).all()
    tests = built["statistics"].filter(method="weighted_bootstrap")
    assert set(tests["study", "window_end"].rows()) == {("tail", DATES[-1]), ("mean", DATES[-1])}
    assert built["curves"].select(pl.col("value").is_between("lower", "upper").all()).item()


def test_the_study_and_the_library_agree(built):
    panel = Panel.from_frame(ROWS.filter(pl.col("date") >= DATES[-7]), value="ret")
    fit = QRPCA(0.25, n_factors=2, basis=BSpline(1, [0.1]), bootstrap=9).fit(panel)
    stored = built["statistics"].filter(study="tail", window_end=DATES[-1]).sort("name", "term")
    for column in ("estimate", "p_value"):
        assert_allclose(stored[column], fit.statistics_frame().sort("name", "term")[column])


def test_an_update_moves_the_bootstrap_on_and_equals_a_rebuild(built, workspace):
    workspace.configure(studies()).write(ROWS.filter(pl.col("date") < DATES[-1])).run()
    earlier = workspace.snapshot()
    summary = workspace.write(ROWS).run()
    assert (summary.periods_fitted, summary.windows_fitted) == (2, 4)
    assert_identical(workspace.snapshot(), built)
    workspace.write(ROWS.filter(pl.col("date") < DATES[-1])).run(allow_shrink=True)
    assert_identical(workspace.snapshot(), earlier)


def test_changing_the_bootstrap_refits_no_period(built, workspace):
    workspace.write(ROWS).configure(studies(bootstrap=0)).run()
    assert set(workspace.snapshot()["statistics"]["name"]) == {"alpha_time", "eigenvalue"}
    assert workspace.configure(studies(bootstrap_windows="all")).run().periods_fitted == 0
    everywhere = workspace.snapshot()["statistics"]
    assert everywhere.filter(method="weighted_bootstrap")["window_end"].n_unique() == 4
    assert everywhere.filter(window_end=DATES[-1]).equals(built["statistics"].filter(window_end=DATES[-1]))


def test_a_characteristic_too_coarse_for_its_spline_is_recorded_and_later_windows_go_on(workspace):
    coarse = pl.when(pl.col("date") < DATES[6]).then(pl.col("entity").hash() % 2).otherwise("leverage")
    workspace.write(ROWS.with_columns(leverage=coarse)).configure(studies()).run()
    fits = workspace.rows("SELECT status, message FROM fits WHERE study = 'tail' ORDER BY window_end")
    assert [status for status, _ in fits] == ["skipped", "skipped", "skipped", "ok"]
    assert "leverage has 2 distinct values, and its spline needs 3" in fits[0][1]


def test_changing_the_bootstrap_refits_no_forecast_and_changing_the_forecast_no_window(workspace):
    workspace.write(ROWS)
    for changes in ({"bootstrap": 0}, {"seed": 3}, {"seed": 3, "forecast": {"quantiles": [0.05]}}):
        workspace.configure({"tail": studies(**{"forecast": True, **changes})["tail"]}).run()
    costs = workspace.rows("SELECT periods_fitted, windows_fitted, forecasts_fitted FROM runs ORDER BY run_id")
    assert costs == [(9, 4, 4), (0, 4, 0), (0, 0, 4)]
