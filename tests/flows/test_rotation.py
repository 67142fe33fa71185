"""`align = "rotate"`, against SciPy's Procrustes solution and fits that are rotated by hand."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import orthogonal_procrustes
from scipy.stats import kurtosis, norm, skew

import quantfactor as qf
from quantfactor.simulate.market import simulate_market
from tests.workspace import Workspace, assert_identical, month_ends

N_PERIODS, N_STOCKS, WINDOW = 72, 40, 24
DATES = month_ends(N_PERIODS)
STOCKS = [f"S{number:02d}" for number in range(N_STOCKS)]
rng = np.random.default_rng(0)
LOADINGS = np.linalg.qr(rng.normal(size=(N_STOCKS, 3)))[0]
SHOCKS = rng.normal(size=(N_PERIODS, 3))
NOISE = rng.normal(size=(N_PERIODS, N_STOCKS)) / 500
# The first two factors trade places in strength, and the third comes and goes.
RISE = np.linspace(0.05, 0.15, N_PERIODS)
FACTORS = SHOCKS * np.column_stack([RISE, RISE[::-1], 0.04 * (np.abs(np.arange(N_PERIODS) - 36) > 20)])
RETURNS = pl.DataFrame(FACTORS @ LOADINGS.T + NOISE, schema=STOCKS).with_columns(date=pl.Series(DATES))
PCA = {"model": "pca", "n_factors": 2, "window": WINDOW, "step": 4}
OBSERVED = {"observed_factors": [{"dataset": "stocks", "entities": ["S00"]}]}
STUDIES = {
    "signed": PCA,
    "rotated": {**PCA, "align": "rotate", "evaluate": OBSERVED},
    "chosen": {**PCA, "n_factors": "ic_p2", "max_factors": 4, "align": "rotate"},
    "sorted": {"model": "sort", "by": [{"study": "rotated", "factor": 2}], "n_portfolios": 2},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("rotation")).write(RETURNS).configure(STUDIES)
    workspace.run()
    return workspace


def windows(workspace, table, study, column="value"):
    """Each window's matrix, with a column for each factor."""
    label = {"factors": "date", "loadings": "term", "curves": "characteristic, x"}[table]
    rows = workspace.frame(f"FROM {table} WHERE study = '{study}' AND factor > 0 ORDER BY window_end, {label}, factor")
    return [part[column].to_numpy().reshape(-1, part["factor"].max()) for part in rows.partition_by("window_end")]


def statistic(workspace, study, condition):
    rows = workspace.frame(f"FROM statistics WHERE study = '{study}' AND {condition} ORDER BY window_end, term")
    return [part["estimate"].to_numpy() for part in rows.partition_by("window_end")]


def test_each_window_is_the_procrustes_rotation_of_its_own_fit(built):
    own = zip(windows(built, "loadings", "signed"), windows(built, "factors", "signed"), strict=True)
    rotated = zip(windows(built, "loadings", "rotated"), windows(built, "factors", "rotated"), strict=True)
    target = None
    for (loadings, factors), found in zip(own, rotated, strict=True):
        matrix = np.eye(2) if target is None else orthogonal_procrustes(loadings, target)[0]
        target = loadings @ matrix
        assert_allclose(found[0], target, atol=1e-12)
        assert_allclose(found[1], factors @ matrix, atol=1e-12)


def test_rotation_follows_true_factors_that_signs_alone_let_swap(built):
    def likeness(study):
        first, *_, last = (each / np.linalg.norm(each, axis=0) for each in windows(built, "loadings", study))
        return np.abs((first * last).sum(axis=0))

    assert likeness("signed").max() < 0.5
    assert likeness("rotated").min() > 0.95


def test_a_factor_that_vanishes_leaves_the_others_alone_and_returns_as_it_was(built):
    loadings = [each / np.linalg.norm(each, axis=0) for each in windows(built, "loadings", "chosen")]
    counts = [each.shape[1] for each in loadings]
    assert (counts[0], min(counts), counts[-1]) == (3, 2, 3)
    assert counts == [n for (n,) in built.rows("SELECT n_factors FROM fits WHERE study = 'chosen' ORDER BY window_end")]
    assert min((loadings[0][:, :2] * each[:, :2]).sum(axis=0).min() for each in loadings) > 0.95
    assert loadings[0][:, 2] @ loadings[-1][:, 2] > 0.9


def test_the_stored_matches_and_moments_are_those_of_the_rotated_factors(built):
    loadings, factors = windows(built, "loadings", "rotated"), windows(built, "factors", "rotated")
    cosines = [(a * b).sum(0) / np.sqrt((a * a).sum(0) * (b * b).sum(0)) for a, b in pairwise(loadings)]
    assert_allclose(statistic(built, "rotated", "name = 'alignment' AND method = 'loadings'"), cosines)
    correlations = [np.diag(np.corrcoef(a[4:].T, b[:-4].T), 2) for a, b in pairwise(factors)]
    assert_allclose(statistic(built, "rotated", "name = 'alignment' AND method = 'factors'"), correlations)
    assert_allclose(statistic(built, "rotated", "name = 'skewness'"), skew(factors, axis=1))
    assert_allclose(statistic(built, "rotated", "name = 'kurtosis'"), kurtosis(factors, axis=1, fisher=False))
    slopes = np.polyfit(RETURNS["S00"][-WINDOW:], factors[-1], 1)[0]
    assert_allclose(statistic(built, "rotated", "name = 'factor_slope'")[-1], slopes)


def test_whites_standard_errors_are_those_of_a_regression_on_the_rotated_factors(built):
    factors, loadings = (windows(built, table, "rotated")[-1] for table in ("factors", "loadings"))
    residuals = RETURNS[-WINDOW:].select(STOCKS).to_numpy() - factors @ loadings.T
    squares = residuals**2 * residuals.size / (residuals.size - 2 * (WINDOW + N_STOCKS - 2))
    for table, design, own in (("loadings", factors, squares), ("factors", loadings, squares.T)):
        errors = np.sqrt(np.linalg.pinv(design) ** 2 @ own).T
        assert_allclose(windows(built, table, "rotated", "std_error")[-1], errors)
        value, upper = (windows(built, table, "rotated", column)[-1] for column in ("value", "upper"))
        assert_allclose(upper, value + norm.ppf(0.975) * errors)


def test_bootstrap_errors_and_bands_turn_with_the_factors(workspace):
    rows = simulate_market(60, 14, seed=3).rows.select("entity", "date", "ret", "leverage", "book_to_market")
    settings = {"n_factors": 2, "bootstrap": 30}
    study = {"model": "regressed_pca", "window": 8, "step": 5, **settings}
    workspace.write(rows).configure({"signed": study, "rotated": {**study, "align": "rotate"}}).run()
    last = rows.filter(pl.col("date").rank("dense") > 5)
    fit = qf.RegressedPCA(**settings).fit(qf.Panel.from_frame(last, value="ret"))
    matrix = np.linalg.lstsq(fit.factors, windows(workspace, "factors", "rotated")[-1])[0]
    assert_allclose(matrix.T @ matrix, np.eye(2), atol=1e-10)
    assert np.abs(matrix).min() > 0.01

    def errors(draws):
        return (draws @ matrix).std(axis=0, ddof=1)

    order = np.argsort(fit.terms)
    assert_allclose(windows(workspace, "factors", "rotated", "std_error")[-1], errors(fit.draws.factors))
    assert_allclose(windows(workspace, "loadings", "rotated", "std_error")[-1], errors(fit.draws.loadings)[order])
    assert np.isnan(windows(workspace, "loadings", "rotated", "std_error")[0]).all()
    curve = workspace.frame(
        "FROM curves WHERE study = 'rotated' AND characteristic = 'leverage' AND x = -0.5 AND factor > 0 "
        "AND lower IS NOT NULL ORDER BY factor"
    )
    at = fit.terms.index("leverage")
    assert_allclose(curve["value"], -0.5 * fit.loadings[at] @ matrix)
    assert_allclose(curve["value"] - curve["lower"], 0.5 * norm.ppf(0.975) * errors(fit.draws.loadings)[at])
    for table in ("loadings", "curves"):
        query = f"SELECT * EXCLUDE (study) FROM {table} WHERE factor = 0 AND study = '{{}}' ORDER BY ALL"
        assert workspace.rows(query.format("rotated")) == workspace.rows(query.format("signed")) != []


def test_updates_revisions_and_a_change_of_align_give_a_rebuild(built, workspace):
    workspace.write(RETURNS[:48]).configure(STUDIES | {"signed": {**PCA, "align": "rotate"}}).run()
    # The third factor is absent from the last stored window, and must be recalled from an older one.
    assert workspace.rows("SELECT arg_max(n_factors, window_end) FROM fits WHERE study = 'chosen'") == [(2,)]
    workspace.write(RETURNS).configure(STUDIES).run()
    assert_identical(workspace.snapshot(), built.snapshot())

    # Only the first window holds this return. All later ones turn with it, and so do their evaluations.
    revised = RETURNS.with_columns(S01=pl.when(pl.col("date") == DATES[0]).then(0.2).otherwise("S01"))
    workspace.write(revised).run()
    assert not np.allclose(windows(workspace, "factors", "rotated")[-1], windows(built, "factors", "rotated")[-1])
    updated = workspace.snapshot()
    workspace.run(rebuild=True)
    assert_identical(updated, workspace.snapshot())


def test_a_run_says_when_the_newest_factor_is_unlike_the_last(workspace):
    returns = np.vstack([np.outer(SHOCKS[:WINDOW, k], LOADINGS[:, k]) for k in (0, 0, 1)]) / 10 + NOISE
    rows = pl.DataFrame(returns, schema=STOCKS).with_columns(date=pl.Series(DATES))
    workspace.configure({"study": {**PCA, "n_factors": 1, "step": WINDOW, "align": "rotate"}})
    assert "cosine" not in str(workspace.write(rows[: 2 * WINDOW]).run())
    assert "The loadings of factor 1 have a cosine under 0.5" in str(workspace.write(rows).run())


def test_the_report_shows_the_matches(built):
    assert built.command("report", "--output", "report.html").returncode == 0
    page = (built.folder / "report.html").read_text()
    assert page.count("Each window is rotated onto the one before.") == 2
