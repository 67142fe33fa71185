"""The sampler, against posteriors that are known by numerical integration, and its diagnostics."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import signal, stats

from quantfactor import InteractiveQuantile, Panel
from quantfactor.models.interactive.design import PanelDesign, Parameters
from quantfactor.models.interactive.posterior import BATCHES, _Sums
from quantfactor.models.interactive.sampler import LOADING_PRIOR, SCALE_PRIOR, chain, latent_variances, spreads
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.simulate.ando_bai import scale_factor


def check_loss(residuals, quantile):
    return residuals * (quantile - (residuals < 0))


def assert_mean_is(draws, expected):
    """Within four Monte Carlo standard errors, by batch means."""
    batches = draws.reshape(20, -1).mean(axis=1)
    assert abs(batches.mean() - expected) < 4 * stats.sem(batches)


@pytest.mark.parametrize("size", [0.0, 0.05, 3.0])
def test_the_latent_weight_is_inverse_gaussian(size):
    draws = latent_variances(np.full(20_000, size), np.random.default_rng(0))
    assert stats.kstest(1 / draws, (stats.invgauss(1 / size) if size else stats.levy()).cdf).pvalue > 0.001


def test_a_regression_has_the_posterior_that_integration_gives():
    rng, quantile = np.random.default_rng(0), 0.2
    x = rng.normal(size=15)
    y = 1 + x + rng.standard_t(3, 15)
    a, b = np.meshgrid(np.linspace(-6, 6, 301), np.linspace(-5, 7, 301))
    total = check_loss(y - a[..., None] - b[..., None] * x, quantile).sum(axis=2) + SCALE_PRIOR * spreads(y)
    weights = total**-16 / (total**-16).sum()
    design = PanelDesign(np.append(y, np.nan)[:, None], np.column_stack([np.ones(16), np.append(x, 9.0)])[:, None])
    start = Parameters(np.zeros((1, 2)), np.empty((16, 0)), np.empty((1, 0)))
    draws = np.array([[*draw.coef[0], scale] for draw, scale in islice(chain(design, quantile, start, rng), 100, 6100)])
    for drawn, grid in zip(draws.T[:2], (a, b), strict=True):
        mean = (weights * grid).sum()
        assert_mean_is(drawn, mean)
        assert_mean_is((drawn - mean) ** 2, (weights * (grid - mean) ** 2).sum())
    assert_mean_is(draws[:, 2], (weights * total).sum() / 15)


def test_a_factor_model_has_the_posterior_that_integration_gives(monkeypatch):
    """With one entity, the periods' factors integrate out one by one, given the loading and the scale."""
    monkeypatch.setattr("quantfactor.models.interactive.sampler.SCALE_PRIOR", 1.0)
    monkeypatch.setattr("quantfactor.models.interactive.sampler.LOADING_PRIOR", LOADING_PRIOR / 20)
    y, quantile = np.array([-2.0, 0.5, 1.0, 3.0]), 0.3
    loading, scale = np.meshgrid(np.linspace(0.03, 9, 150), np.geomspace(0.1, 40, 80))
    f, spread = np.linspace(-6, 6, 241), spreads(y)
    common = loading[..., None, None] * f
    joint = np.exp(-check_loss(y[:, None] - common, quantile) / scale[..., None, None] - f**2 / 2)
    weights = joint.sum(axis=3).prod(axis=2) * scale**-5 * np.exp(-spread / scale - 2 * (loading / spread) ** 2)
    weights /= weights.sum()
    fitted = (joint * common).sum(axis=3) / joint.sum(axis=3)
    design = PanelDesign(y[:, None], np.empty((4, 1, 0)))
    start = Parameters(np.empty((1, 0)), y[:, None], np.ones((1, 1)))
    draws = [draw for draw, _ in islice(chain(design, quantile, start, np.random.default_rng(0)), 100, 6100)]
    assert_mean_is(np.array([draw.loadings.item() ** 2 for draw in draws]), (weights * loading**2).sum())
    for period in range(4):
        drawn = np.array([draw.factors[period, 0] * draw.loadings.item() for draw in draws])
        assert_mean_is(drawn, (weights * fitted[:, :, period]).sum())


def test_running_sums_equal_the_diagnostics_of_stored_draws():
    draws = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(4, 1000, 100, 2)), axis=1)
    draws[0, :, 0, 0] += 3
    sums = _Sums(np.ones((100, 2)), 4)
    for number, position in np.ndindex(4, 1000):
        sums.add(draws[number, position], number, position * BATCHES // 1000)
    mean, covariance, r_hat, size = sums.summarise()
    halves = draws.reshape(8, 500, 100, 2)
    ratio = halves.mean(axis=1).var(axis=0, ddof=1) / halves.var(axis=1, ddof=1).mean(axis=0)
    np.testing.assert_allclose(r_hat, np.sqrt(499 / 500 + ratio), rtol=1e-3)
    np.testing.assert_allclose(mean, draws.mean(axis=(0, 1)))
    np.testing.assert_allclose(covariance[3], np.cov(draws[:, :, 3].reshape(-1, 2).T, ddof=0))
    assert np.median(size) == pytest.approx(4000 * (1 - 0.5) / (1 + 0.5), rel=0.1)


def test_corrected_intervals_cover():
    sample = scale_factor(100, 100, 0.25)
    fit = InteractiveQuantile(0.25, n_factors=3, method="bayes", chains=2, draws=400).fit(sample.panel)
    signs = np.sign((fit.factors * sample.factors).sum(axis=0))
    pairs = zip(
        (fit.coef_estimates, fit.loading_estimates, fit.factor_estimates),
        (sample.coef, sample.loadings * signs, sample.factors * signs),
        strict=True,
    )
    inside = np.concatenate([((each.lower <= truth) & (truth <= each.upper)).ravel() for each, truth in pairs])
    assert 0.90 <= inside.mean() <= 0.98
    np.testing.assert_allclose(fit.factors.T @ fit.factors / 100, np.eye(3), atol=1e-10)


def test_draws_follow_the_seed_and_the_units_and_short_chains_are_reported():
    sample = PanelMatrix.of(scale_factor(20, 30).panel.sections, regressors=True)
    model = InteractiveQuantile(0.1, n_factors=1, method="bayes", draws=20, burn_in=0)

    def fit(seed, units):
        return replace(model, seed=seed).fit(Panel.from_arrays(sample.values * units, sample.regressors))

    with ThreadPoolExecutor(4) as pool:
        first, again, other, scaled = pool.map(fit, [0, 0, 1, 0], [1, 1, 1, 100])
    assert np.array_equal(first.coef, again.coef)
    assert not np.array_equal(first.coef, other.coef)
    np.testing.assert_allclose(scaled.coef_estimates.lower, first.coef_estimates.lower * 100, rtol=1e-5)
    assert not first.converged
    assert "The chains disagree" in first.summary()
    assert first.statistics[0].estimate == max(each.max() for each in first.r_hat.values())
