"""The additive models as rolling studies."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import AdditiveQuantile
from quantfactor.panel.panel import Panel
from tests.workspace import Workspace, assert_identical, month_ends, real_file

N_PERIODS, N_ENTITIES, WINDOW = 12, 200, 8
STUDY = {"model": "additive_quantile", "window": WINDOW, "quantiles": [0.5], "knots": 1, "characteristics": ["size"]}
BANDS = {"model": "additive_mean", "window": WINDOW, "knots": 0, "characteristics": ["size"], "bootstrap": 20}


def market():
    """The factor of size changes sign halfway, so the windows' own signs differ. Large stocks are the more volatile."""
    rng = np.random.default_rng(0)
    size = rng.uniform(size=(N_PERIODS + 1, N_ENTITIES))
    factor = np.where(np.arange(N_PERIODS) < N_PERIODS / 2, 0.05, -0.05)[:, None]
    returns = factor * (size[:-1] - 0.5) + 0.02 * (0.2 + size[:-1]) * rng.normal(size=(N_PERIODS, N_ENTITIES))
    rows = {
        "entity": [f"S{i:03d}" for i in range(N_ENTITIES)] * (N_PERIODS + 1),
        "date": [day for day in month_ends(N_PERIODS + 1) for _ in range(N_ENTITIES)],
        "ret": np.vstack([returns[:1], returns]).ravel(),
        "size": size.ravel(),
        "listed": rng.integers(2, size=size.size),
    }
    return pl.DataFrame(rows)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = {
        "median": {**STUDY, "order_by": "listed", "forecast": {"quantiles": [0.05], "corrections": False}},
        "newest": BANDS,
        "all": {**BANDS, "bootstrap_windows": "all"},
        "dummy": {**STUDY, "characteristics": ["size", "listed"]},
        "stuck": {**BANDS, "initial": "mean", "max_iterations": 1, "tolerance": 1e-12},
    }
    workspace = Workspace(tmp_path_factory.mktemp("additive")).write(market()).configure(studies)
    workspace.run()
    return workspace


def test_a_window_is_the_librarys_fit(built):
    panel = Panel.from_frame(market().tail(N_ENTITIES * (WINDOW + 1)), value="ret")
    fit = AdditiveQuantile(knots=1, characteristics=("size",), order_by="listed").fit(panel)
    stored = built.frame("FROM latest_factors WHERE study = 'median' ORDER BY date, factor")
    assert stored["factor"].to_list() == [1, 2] * WINDOW
    assert_allclose(stored["value"].abs(), abs(fit.factors).ravel())
    assert_allclose(stored["std_error"], fit.factors_std_error.ravel())
    assert_allclose(stored.filter(factor=1)["value"], fit.factors[:, 0])


def test_curves_keep_their_sign_and_stay_inside_their_bands(built):
    ends = built.frame("FROM curves WHERE study = 'all' AND x = 0.5")
    assert len(ends) == N_PERIODS - WINDOW + 1
    assert ends.select(((pl.col("value") > 0) & pl.col("value").is_between("lower", "upper")).all()).item()
    assert built.rows("SELECT max(value) < 0 FROM realtime_factors WHERE study = 'all' AND factor = 2") == [(True,)]


def test_only_the_newest_window_has_bands_and_an_update_moves_them(built, workspace):
    newest = month_ends(N_PERIODS + 1)[-1]
    assert built.rows("SELECT DISTINCT window_end FROM curves WHERE study = 'newest' AND lower NOT NULL") == [(newest,)]
    workspace.configure({"newest": BANDS}).write(market().head(-N_ENTITIES)).run()
    workspace.write(market()).run()
    query = "FROM curves WHERE study = 'newest' ORDER BY ALL"
    assert_identical({"curves": workspace.frame(query)}, {"curves": built.frame(query)})


@pytest.mark.parametrize(("study", "reason"), [("dummy", "listed has at most 2 distinct"), ("stuck", "not converge")])
def test_a_window_that_cannot_be_fitted_is_recorded(built, study, reason):
    fits = built.frame(f"FROM fits WHERE study = '{study}'")
    assert fits["status"].to_list() == ["skipped"] * (N_PERIODS - WINDOW + 1)
    assert fits["message"].str.contains(reason).all()


def test_forecasts_follow_the_characteristic_and_cover(built):
    forecasts = built.frame(
        "SELECT f.value, o.value < f.value AS hit, c.rank FROM forecasts f JOIN observations o USING (entity, date) "
        "JOIN characteristics c ON c.entity = f.entity AND c.date = f.origin AND c.name = 'size' "
        "WHERE study = 'median' AND measure = 'quantile'"
    )
    assert len(forecasts) == N_ENTITIES * (N_PERIODS - WINDOW)
    assert forecasts.filter(pl.col("rank") > 0.4)["value"].max() < forecasts.filter(pl.col("rank") < 0)["value"].min()
    assert 0.01 < forecasts["hit"].mean() < 0.09


def test_a_median_stuck_at_zero_does_not_stop_the_forecasts(workspace):
    stale = market().with_columns(ret=pl.when(pl.col("ret").abs() > 0.04).then("ret").otherwise(0.0))
    workspace.write(stale).configure({"stale": {**STUDY, "knots": 0, "forecast": {"quantiles": [0.01]}}}).run()
    assert workspace.frame("FROM fits")["message"].str.contains("most returns are tied").all()
    assert workspace.rows("SELECT count(*), min(value) < -0.025 FROM latest_forecasts WHERE measure = 'quantile'") == [
        (N_ENTITIES, True)
    ]


def test_curves_stop_where_a_large_tie_leaves_no_ranks(workspace):
    """The lower 60% share the rank -0.2. The spline below it is noise, and must not choose a window's sign."""
    tied = market().with_columns(size=pl.col("size").rank().over("date").clip(0.6 * N_ENTITIES))
    workspace.write(tied).configure({"tied": {**BANDS, "knots": 2, "iterations": 2, "bootstrap": 0}}).run()
    assert workspace.rows("SELECT min(x), max(x), min(value) FILTER (x = 0.5) > 0 FROM curves") == [(-0.2, 0.5, True)]


def test_starmine(workspace):
    study = {**STUDY, "characteristics": ["size", "ret.12.0.m"], "quantiles": [0.05]}
    dataset = {"entity": "id", "value": "ret.0.1.m", "timing": "forward_return", "duplicates": "drop"}
    files = [str(real_file("stocks/starmine_1995.csv"))]
    workspace.configure({"tails": study}, files=files, characteristics=study["characteristics"], **dataset).run()
    assert workspace.rows("SELECT DISTINCT status, converged FROM fits") == [("ok", True)]
    [(hit_rate,)] = workspace.rows(
        "SELECT avg((o.value < f.value)::INT) FROM forecasts f JOIN observations o USING (entity, date) "
        "WHERE measure = 'quantile'"
    )
    assert 0.01 < hit_rate < 0.09
