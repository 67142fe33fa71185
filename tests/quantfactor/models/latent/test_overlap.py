"""Standard errors of latent-factor fits to moving averages."""

import numpy as np
import pytest

import quantfactor as qf
from quantfactor.results.averaging import moving_average

PLAIN = qf.Preparation(outliers=False, impute=False, standardize=False, average=4)


@pytest.mark.parametrize("model", [qf.InteractiveMean(n_factors=1), qf.InteractiveQuantile(0.25, n_factors=1)])
def test_slopes_cover_only_with_the_allowance(model):
    rng = np.random.default_rng(0)
    market, latent = rng.normal(size=(2, 200))
    values = market[:, None] + np.outer(latent, rng.normal(size=150)) + rng.normal(size=(200, 150))
    values[:50, :30] = np.nan
    market, latent = (moving_average(each, 4)[3:] for each in (market, latent))
    fit = model.fit(PLAIN.apply(qf.Panel.from_arrays(values)).panel, {"market": market})
    unaware = model.fit(qf.Panel.from_arrays(moving_average(values, 4)[3:]), {"market": market})
    np.testing.assert_allclose(fit.coef, unaware.coef)
    np.testing.assert_allclose(fit.factors_std_error, unaware.factors_std_error)
    # The slopes take the part of the latent factor that the market happens to explain.
    errors = fit.coef[:, 1] - 1
    errors -= fit.loadings[:, 0] * np.linalg.lstsq(fit.loadings, errors)[0]
    assert 0.85 < np.std(errors / fit.coef_std_error[:, 1]) < 1.2 < np.std(errors / unaware.coef_std_error[:, 1])


def test_loadings_errors_equal_the_matrix_formula():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 15)) + rng.normal(size=(60, 15))
    fit = qf.PCA(n_factors=2).fit(PLAIN.apply(qf.Panel.from_arrays(values)).panel)
    unaware = qf.PCA(n_factors=2).fit(qf.Panel.from_arrays(moving_average(values, 4)[3:]))
    correlation = np.maximum(1 - np.abs(np.subtract.outer(np.arange(57), np.arange(57))) / 4, 0)
    expected = unaware.loadings_std_error * np.sqrt(np.diag(fit.factors.T @ correlation @ fit.factors) / 57)
    assert (fit.average, unaware.average) == (4, 1)
    np.testing.assert_allclose(fit.loadings_std_error, expected)
    np.testing.assert_allclose(np.diagonal(fit.loading_estimates.covariance, axis1=1, axis2=2), expected**2)
