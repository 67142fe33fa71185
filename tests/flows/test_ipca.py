"""IPCA and the tests on chosen terms, from the project file."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.simulate.market import simulate_market
from tests.workspace import assert_identical

ROWS = simulate_market(60, 11, 1).rows.select("entity", "date", "ret", "leverage", "book_to_market")
DATES = ROWS["date"].unique().sort().to_list()
MODEL = {"n_factors": 2, "basis": "polynomial", "bootstrap": 9, "joint_tests": {"value": ["book_to_market^2"]}}
STUDIES = {
    "ipca": {"model": "ipca", "window": 8, **MODEL},
    "mean": {"model": "regressed_pca", "window": 8, **MODEL, "evaluate": {"mean_factors": "ipca"}},
}


def test_an_update_reads_one_period_and_gives_the_librarys_numbers(workspace):
    workspace.configure(STUDIES).write(ROWS.filter(pl.col("date") < DATES[-1])).run()
    assert workspace.write(ROWS).run().periods_fitted == len(STUDIES)
    updated = workspace.snapshot()
    workspace.run(rebuild=True)
    assert_identical(updated, workspace.snapshot())

    panel = qf.Panel.from_frame(ROWS.filter(pl.col("date") >= DATES[-9]), value="ret")
    for study, model in (("ipca", qf.IPCA), ("mean", qf.RegressedPCA)):
        expected = model(**MODEL).fit(panel).statistics_frame().sort("name", "term")
        own = updated["statistics"].filter(pl.col("name").is_in(expected["name"].to_list()), study=study)
        assert own.filter(name="loadings_joint")["window_end", "term"].rows() == [(DATES[-1], "value")]
        for column in ("estimate", "p_value"):
            assert_allclose(own.filter(window_end=DATES[-1]).sort("name", "term")[column], expected[column], rtol=1e-6)
    everywhere = updated["statistics"].group_by("name").agg(pl.col("window_end").n_unique()).filter(window_end=3)
    assert {"alpha_time", "total_r_squared", "r2_on_mean_factors"} <= set(everywhere["name"])


def test_a_joint_test_of_an_unknown_term_is_refused_before_any_fit(workspace):
    workspace.write(ROWS).configure({"ipca": STUDIES["ipca"] | {"joint_tests": {"value": ["leverage^3"]}}})
    with pytest.raises(qf.InputError, match=r'"leverage\^3", which is no term'):
        workspace.run()
