"""CQFM with sparse loadings: equation 17."""

import numpy as np
import pytest

from quantfactor import CQFM, Panel
from quantfactor.errors import InputError
from quantfactor.models.cqfm.study import CQFMStudy
from quantfactor.simulate.huang import SLOPES, HuangSample, three_factors, with_regressors, with_zeros

SAMPLE = with_zeros(three_factors(80, 60, "skewed_t"), seed=1)


@pytest.fixture(scope="module")
def chosen():
    return CQFM(n_factors=3, sparse=True).fit(SAMPLE.panel)


def share_right(sample, fit):
    return np.mean((sample.matched(fit)[0] == 0) == (sample.loadings == 0))


def test_it_finds_the_zeros_and_the_factors_themselves(chosen):
    loadings, errors = SAMPLE.matched(chosen)
    assert chosen.converged and share_right(SAMPLE, chosen) > 0.96
    assert np.mean((np.abs(loadings - SAMPLE.loadings) < 1.96 * errors)[SAMPLE.loadings != 0]) > 0.85
    assert (np.isnan(errors) == (loadings == 0)).all()
    assert SAMPLE.squared_error(chosen) < SAMPLE.squared_error(CQFM(n_factors=3).fit(SAMPLE.panel))
    np.testing.assert_allclose((chosen.factors**2).mean(axis=0), 1)


def test_a_given_penalty_fits_as_the_chosen_one_and_a_larger_one_keeps_fewer(chosen):
    low, same, high = (CQFM(n_factors=3, sparse=each).fit(SAMPLE.panel) for each in (0.1, chosen.penalty, 200))
    np.testing.assert_array_equal(same.loadings, chosen.loadings)
    assert np.count_nonzero(low.loadings) > np.count_nonzero(same.loadings) > np.count_nonzero(high.loadings)
    assert chosen.statistics_frame().filter(name="penalty_criterion", estimate=0)["term"][0] == f"{chosen.penalty:g}"
    assert f"Penalty: {chosen.penalty:g}" in chosen.summary()


def test_units_and_order_change_no_zero(chosen):
    scaled = CQFM(n_factors=3, sparse=True).fit(Panel.from_arrays(100 * SAMPLE.values[:, ::-1]))
    assert scaled.penalty == chosen.penalty
    np.testing.assert_allclose(scaled.loadings[::-1], 100 * chosen.loadings, rtol=1e-5)


def test_correlated_factors_with_gaps_and_regressors():
    mixed = SAMPLE.factors + 0.5 * SAMPLE.factors.sum(axis=1, keepdims=True) / 3
    gaps = np.where(np.random.default_rng(2).random(SAMPLE.values.shape) < 0.1, np.nan, 0)
    sample = HuangSample(mixed @ SAMPLE.loadings.T + SAMPLE.errors + gaps, mixed, SAMPLE.loadings)
    panel, observed, own = with_regressors(sample, seed=3)
    fit = CQFM(n_factors=3, sparse=8, characteristics=None).fit(panel, observed)
    assert share_right(sample, fit) > 0.95
    np.testing.assert_allclose(fit.common_slopes, SLOPES, atol=0.1)
    assert np.mean(np.abs(fit.coef[:, 0] - own) < 1.96 * fit.coef_std_error[:, 0]) > 0.85


def test_an_outlier_does_not_choose_the_penalty():
    sample = with_zeros(three_factors(60, 60, "t1"), seed=1)
    errors = sample.errors
    errors[3, 5] = 1e6
    sparse, dense = (CQFM(n_factors=3, sparse=each).fit(sample.with_errors(errors).panel) for each in (True, False))
    assert sample.squared_error(sparse) < 1.5 * sample.squared_error(dense) < 1


def test_without_errors_every_zero_is_found():
    exact = with_zeros(three_factors(30, 40), seed=1).with_errors(np.zeros((30, 40)))
    varies = exact.loadings.any(axis=1)
    fit = CQFM(n_factors=3, sparse=8).fit(exact.panel)
    np.testing.assert_allclose(exact.matched(fit)[0][varies], exact.loadings[varies], rtol=1e-4)


def test_a_penalty_that_leaves_no_loading_says_so():
    fit = CQFM(n_factors=3, sparse=1e6).fit(SAMPLE.panel)
    assert not fit.loadings.any() and "needs only 0 of its 3 factors" in fit.message


def test_bad_settings():
    with pytest.raises(InputError, match="sparse cannot be -1"):
        CQFM(sparse=-1)
    with pytest.raises(InputError, match='Set align = "sign"'):
        CQFMStudy(estimator=CQFM(sparse=True), align="rotate")
