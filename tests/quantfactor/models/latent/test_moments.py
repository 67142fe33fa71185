"""Sandwich standard errors of CQFM and QFA, where volatilities differ."""

import numpy as np
import pytest
from scipy import stats

from quantfactor import CQFM, QFA, Panel
from quantfactor.models.latent.moments import Residuals, sandwich_moments
from quantfactor.simulate.huang import three_factors

BY_PERIOD, BY_ENTITY = np.geomspace(0.6, 1.7, 80), np.geomspace(0.4, 2.5, 100)
SCALES = np.outer(BY_PERIOD, BY_ENTITY)


def coverage_by_fifth(model):
    """The factors' in each fifth of the periods, and the loadings' in each fifth of the entities. Volatility rises."""
    shares = []
    for seed in range(10):
        sample = three_factors(*SCALES.shape, "normal", seed)
        sample = sample.with_errors(sample.errors * SCALES)
        shares.append([each.reshape(5, -1).mean(axis=1) for each in sample.covered(model.fit(sample.panel))])
    return np.mean(shares, axis=0)


@pytest.mark.parametrize("model", [CQFM, QFA])
def test_intervals_cover_in_every_fifth_of_volatility(model):
    np.testing.assert_allclose(coverage_by_fifth(model(n_factors=3)), 0.95, atol=0.035)


def test_pooled_intervals_are_too_narrow_for_the_most_volatile():
    assert (coverage_by_fifth(CQFM(n_factors=3, variance="pooled"))[:, -1] < 0.85).all()


def test_the_moments_are_those_of_each_observations_own_distribution():
    scales = np.repeat([[0.5, 1.0, 3.0]], 100, axis=1) * np.repeat([[1.0], [2.0]], 200, axis=0)
    errors = scales * np.random.default_rng(0).normal(size=scales.shape)
    levels = np.array([0.2, 0.5, 0.8])
    offsets = np.quantile(errors, levels)
    moments = sandwich_moments(Residuals(errors, errors, offsets, levels, 0))
    for scale in np.unique(scales):
        own, shares = scales == scale, stats.norm.cdf(offsets, scale=scale)
        variance = (np.minimum.outer(shares, shares) - np.outer(shares, shares)).sum()
        assert moments.curvature[own].mean() == pytest.approx(stats.norm.pdf(offsets, scale=scale).sum(), rel=0.05)
        assert moments.variance[own].mean() == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("model", [CQFM, QFA])
def test_a_perfect_fit_has_no_standard_errors(model):
    sample = three_factors(20, 15)
    fit = model(n_factors=1).fit(Panel.from_arrays(np.outer(sample.factors[:, 0], sample.loadings[:, 0])))
    assert not (fit.loadings_std_error > 1e-6).any()


@pytest.mark.parametrize("model", [CQFM, QFA])
def test_an_entity_that_takes_a_factor_for_itself_is_named(model):
    sample = three_factors(40, 50, "normal")
    wild = sample.with_errors(sample.errors * np.where(np.arange(50) == 7, 60, 1))
    plain, captured = (model(n_factors=3).fit(each.panel) for each in (sample, wild))
    assert f"one entity: {captured.entities[7]}." in captured.message
    assert "one entity" not in (plain.message or "")


def test_a_volatile_entity_takes_no_factor_where_the_true_ones_have_the_lower_loss():
    sample = three_factors(60, 150, "normal")
    wild = sample.with_errors(sample.errors * np.where(np.arange(150) == 7, 30, 1))
    assert sample.adjusted_r2(CQFM(n_factors=3).fit(wild.panel)).min() > 0.95


def test_no_variance_is_zero_for_an_entity_whose_errors_all_lie_between_two_offsets():
    errors = np.random.default_rng(0).normal(size=(30, 30)) * np.where(np.arange(30) == 0, 1e-3, 1)
    moments = sandwich_moments(Residuals(errors, errors, np.array([-0.4, 0.4]), np.array([1 / 3, 2 / 3]), 0))
    assert (moments.variance > 0).all()
