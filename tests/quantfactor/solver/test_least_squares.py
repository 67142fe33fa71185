"""Alternating least squares, against the singular value decomposition and plain loops."""

import numpy as np
import pytest

from quantfactor.models.latent.means import alternate_means


def panel(missing=0.0):
    rng = np.random.default_rng(0)
    regressors = np.dstack([np.ones((40, 30)), rng.normal(size=(40, 30))])
    values = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)) + regressors.sum(axis=2) + rng.normal(size=(40, 30))
    values[rng.random(values.shape) < missing] = np.nan
    return values, regressors, rng.normal(size=(40, 2))


def test_a_full_panel_gives_its_principal_components():
    values, _, start = panel()
    fit = alternate_means(values, start, tolerance=1e-14)
    left, sizes, right = np.linalg.svd(values)
    np.testing.assert_allclose(fit.factors @ fit.loadings.T, left[:, :2] * sizes[:2] @ right[:2], atol=1e-5)
    assert fit.converged
    assert fit.losses[-1] == pytest.approx((sizes[2:] ** 2).sum())


def test_with_missing_cells_no_entity_or_period_can_do_better():
    values, regressors, start = panel(missing=0.2)
    regressors[np.isnan(values)] = np.nan
    fit = alternate_means(values, start, regressors, tolerance=1e-14)
    rest = values - np.einsum("tnp,np->tn", regressors, fit.coef)
    for entity, known in enumerate(~np.isnan(values.T)):
        best = np.linalg.lstsq(np.hstack([regressors[:, entity], fit.factors])[known], values[known, entity])[0]
        np.testing.assert_allclose([*fit.coef[entity], *fit.loadings[entity]], best, atol=1e-9)
    for period, known in enumerate(~np.isnan(values)):
        best = np.linalg.lstsq(fit.loadings[known], rest[period, known])[0]
        np.testing.assert_allclose(fit.factors[period], best, atol=1e-5)
    assert (np.diff(fit.losses) <= 1e-10).all()
    assert fit.losses[-1] == pytest.approx(np.nansum((rest - fit.factors @ fit.loadings.T) ** 2))


def test_a_dependent_regressor_has_no_coefficient():
    values, regressors, start = panel()
    regressors[:, 3, 1] = 0.3
    fit = alternate_means(values, start[:, :0], regressors)
    assert np.argwhere(np.isnan(fit.coef)).tolist() == [[3, 1]]
    assert fit.coef[3, 0] == pytest.approx(values[:, 3].mean())
    assert fit.converged


def test_units_do_not_change_the_sweeps_and_too_few_are_reported():
    values, regressors, start = panel(missing=0.1)
    small, large = (alternate_means(values * scale, start, regressors) for scale in (1e-4, 100))
    np.testing.assert_allclose(large.losses, small.losses * 1e12)
    assert not alternate_means(values, start, regressors, max_sweeps=2).converged
