"""The eigenvalues in `statistics`."""

import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.results.scree import panel_eigenvalues
from quantfactor.simulate import simulate_market
from tests.workspace import month_ends

QUERY = "SELECT estimate, statistic FROM statistics WHERE name = 'eigenvalue' ORDER BY term::INTEGER"


def eigenvalues(matrix):
    return np.linalg.eigvalsh(np.cov(matrix.T, bias=True))[::-1]


def test_a_study_of_characteristics_stores_those_of_its_coefficients(workspace):
    rows = simulate_market(60, 20).rows
    workspace.write(rows).configure({"mean": {"model": "regressed_pca", "n_factors": 1}}).run()
    panel = qf.Panel.from_frame(rows, value="ret", weight="market_cap")
    expected = eigenvalues(qf.RegressedPCA(n_factors=1).fit(panel).coefficients)
    assert_allclose(workspace.frame(QUERY), np.c_[expected, expected / expected.sum()])


def test_a_latent_study_stores_the_first_twelve_of_its_panel_as_shares_of_all(workspace):
    returns = np.random.default_rng(0).normal(0, 0.01, (30, 16))
    wide = pl.DataFrame(returns).insert_column(0, pl.Series("date", month_ends(30)))
    workspace.write(wide).configure({"pca": {"model": "pca", "n_factors": 2}}).run()
    expected = eigenvalues(returns)
    assert_allclose(workspace.frame(QUERY), np.c_[expected, expected / expected.sum()][:12])


def test_a_gap_counts_as_its_entitys_mean_and_an_empty_entity_not_at_all():
    values = np.array([[1, 2, np.nan], [3, np.nan, np.nan], [8, 6, np.nan]])
    assert_allclose(panel_eigenvalues(values), eigenvalues(np.array([[1, 2], [3, 4], [8, 6]])))
