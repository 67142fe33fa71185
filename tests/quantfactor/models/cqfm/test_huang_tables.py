"""Huang's design, and small versions of the paper's tables."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.huang_figures import ADJUSTED_R2, SIZES, SQUARED_ERRORS
from quantfactor import CQFM, PCA, QFA, RTS
from quantfactor.simulate.huang import ERRORS, three_factors

ROW = SIZES.index((100, 200))


def samples(errors, count=6):
    return [three_factors(*SIZES[ROW], errors, seed) for seed in range(count)]


@pytest.mark.parametrize(
    ("errors", "variance", "skewness"),
    [("skewed_normal", 1, 0.99), ("skewed_t", 1, 0.99), ("asymmetric_laplace", 8.03, -1.99), ("mixture", 1.8, 1.48)],
)
def test_the_errors_have_the_moments_of_table_1(errors, variance, skewness):
    draws = ERRORS[errors](np.random.default_rng(0), (1000, 1000)).ravel()
    assert draws.mean() == pytest.approx(0, abs=0.01)
    assert (draws.var(), stats.skew(draws)) == pytest.approx((variance, skewness), rel=0.04)


@pytest.mark.parametrize("errors", SQUARED_ERRORS)
def test_cqfm_matches_tables_2_and_3_and_its_intervals_cover(errors):
    pairs = [(sample, CQFM(n_factors=3).fit(sample.panel)) for sample in samples(errors)]
    assert np.mean([sample.squared_error(fit) for sample, fit in pairs]) < 1.15 * SQUARED_ERRORS[errors][ROW][2]
    r2 = np.mean([sample.adjusted_r2(fit) for sample, fit in pairs], axis=0)
    np.testing.assert_allclose(r2, ADJUSTED_R2[errors][ROW][6:], atol=0.005)
    coverage = np.mean([sample.coverage(fit) for sample, fit in pairs], axis=0)
    assert ((coverage > 0.9) & (coverage < 0.98)).all()


@pytest.mark.parametrize(("model", "column"), [(RTS, 0), (QFA, 1), (PCA, 3)])
def test_the_baselines_match_table_3(model, column):
    errors = [sample.squared_error(model(n_factors=3).fit(sample.panel)) for sample in samples("asymmetric_laplace")]
    assert np.mean(errors) == pytest.approx(SQUARED_ERRORS["asymmetric_laplace"][ROW][column], rel=0.15)


@pytest.mark.parametrize("model", [QFA, PCA])
def test_the_baselines_intervals_cover(model):
    coverage = np.mean([each.coverage(model(n_factors=3).fit(each.panel)) for each in samples("normal")], axis=0)
    assert ((coverage > 0.9) & (coverage < 0.98)).all()


@pytest.mark.parametrize("model", [CQFM, QFA, RTS, PCA])
def test_each_rule_finds_three_factors(model):
    assert [model(max_factors=5).fit(sample.panel).n_factors for sample in samples("skewed_t", 2)] == [3, 3]


def test_efficiency_and_offsets_under_normal_errors():
    fit = CQFM(n_factors=3).fit(three_factors(300, 300, "normal").panel)
    levels = np.arange(1, 6) / 6
    covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    assert fit.efficiency == pytest.approx(
        stats.norm.pdf(stats.norm.ppf(levels)).sum() ** 2 / covariance.sum(), rel=0.1
    )
    np.testing.assert_allclose(fit.offsets, stats.norm.ppf(levels), atol=0.03)
