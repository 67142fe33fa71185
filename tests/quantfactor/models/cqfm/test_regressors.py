"""CQFM with characteristics and observed factors: equation 18."""

import numpy as np
import pytest

from quantfactor import CQFM, Panel
from quantfactor.errors import InputError
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.simulate.huang import SLOPES, three_factors, with_regressors

MODEL = CQFM(n_factors=3, characteristics=None)


def arrays(n_periods=50, n_entities=60, errors="skewed_t", seed=0):
    """The sample, the values with a tenth missing, the characteristics, the observed factor and its slopes."""
    rng = np.random.default_rng(seed)
    sample = three_factors(n_periods, n_entities, errors, rng)
    panel, observed, own = with_regressors(sample, rng)
    matrix = PanelMatrix.of(panel.sections, regressors=True)
    values = np.where(rng.random(matrix.values.shape) < 0.1, np.nan, matrix.values)
    return sample, values, matrix.regressors, observed, own


def test_it_recovers_the_slopes_and_their_intervals_cover():
    common, of_entities = [], []
    for seed in range(12):
        sample, values, characteristics, observed, own = arrays(seed=seed)
        fit = MODEL.fit(Panel.from_arrays(values, characteristics), observed)
        assert fit.converged and sample.adjusted_r2(fit).min() > 0.95
        common.append((fit.common_slopes - SLOPES) / fit.common_slopes_std_error)
        of_entities.append((fit.coef[:, 0] - own) / fit.coef_std_error[:, 0])
    assert 0.6 < np.sqrt(np.mean(np.square(common))) < 1.4
    assert np.mean(np.abs(of_entities) < 1.96) == pytest.approx(0.95, abs=0.03)
    np.testing.assert_allclose(fit.factors.T @ observed, 0, atol=1e-9)


def test_the_loss_is_equation_18_and_no_nearby_slopes_have_a_lower_one():
    _, values, characteristics, observed, _ = arrays()
    fit = MODEL.fit(Panel.from_arrays(values, characteristics), observed)
    residuals = values - characteristics @ fit.common_slopes - np.outer(observed, fit.coef) - fit.common
    pairs = zip(fit.offsets, fit.quantiles, strict=True)
    assert fit.loss == pytest.approx(sum(np.nansum((residuals - b) * (level - (residuals < b))) for b, level in pairs))
    assert (np.diff(fit.losses) < 1e-9).all()
    for shift in np.vstack([np.eye(2), -np.eye(2)]) * 2 * fit.common_slopes_std_error:
        held = Panel.from_arrays(values - characteristics @ (fit.common_slopes + shift))
        assert CQFM(n_factors=3).fit(held, observed).loss > fit.loss


def test_errors_that_share_a_periods_shock_widen_the_clustered_interval():
    sample, rng = three_factors(60, 150), np.random.default_rng(1)
    characteristic = rng.normal(size=(60, 150, 1))
    panel = Panel.from_arrays(sample.values + 0.3 * rng.normal(size=(60, 1)) * characteristic[:, :, 0], characteristic)
    clustered, pooled = (CQFM(n_factors=3, characteristics="z1", variance=v).fit(panel) for v in ("sandwich", "pooled"))
    assert clustered.common_slopes_std_error == pytest.approx(0.3 / np.sqrt(60), rel=0.3)
    assert pooled.common_slopes_std_error < 0.5 * clustered.common_slopes_std_error


def test_the_rule_counts_only_the_latent_factors():
    _, values, characteristics, observed, _ = arrays()
    assert (
        CQFM(characteristics=None, max_factors=4).fit(Panel.from_arrays(values, characteristics), observed).n_factors
        == 3
    )


def test_units_and_order_change_no_test():
    _, values, characteristics, observed, _ = arrays(40, 40)
    plain = MODEL.fit(Panel.from_arrays(values, characteristics), observed)
    scaled = MODEL.fit(Panel.from_arrays(100 * values[:, ::-1], characteristics[:, ::-1] * [1, 1000]), observed)
    np.testing.assert_allclose(scaled.common_slopes, plain.common_slopes * [100, 0.1], rtol=1e-6)
    np.testing.assert_allclose(scaled.common_slopes_std_error, plain.common_slopes_std_error * [100, 0.1], rtol=1e-4)
    np.testing.assert_allclose(scaled.coef[::-1], 100 * plain.coef, rtol=1e-4)


def test_a_regressor_that_adds_nothing_has_no_slope():
    _, values, characteristics, observed, _ = arrays(40, 40)
    shared = np.broadcast_to(observed[:, None], values.shape)
    idle = np.stack([2 * characteristics[:, :, 0], np.ones(values.shape), shared], axis=2)
    panel = Panel.from_arrays(values, np.concatenate([characteristics, idle], axis=2))
    fit = MODEL.fit(panel, {"market": observed, "twice": 2 * observed})
    alone = MODEL.fit(Panel.from_arrays(values, characteristics), observed)
    assert np.isnan(fit.common_slopes[2:]).all() and np.isnan(fit.coef[:, 1]).all()
    assert "no slope on z3, z4, z5" in fit.message and "twice" in fit.message
    np.testing.assert_allclose(fit.common_slopes[:2], alone.common_slopes, atol=alone.common_slopes_std_error.min())
    np.testing.assert_allclose(fit.coef[:, 0], alone.coef[:, 0], atol=alone.coef_std_error.min())


def test_tables_and_a_period_without_its_observed_factor():
    _, values, characteristics, observed, _ = arrays(30, 30)
    observed[4] = np.nan
    panel = Panel.from_arrays(values, characteristics)
    fit = CQFM(n_factors=3, characteristics="z2").fit(panel, {"market": observed})
    assert fit.n_periods == 29 and fit.tables()["slopes"]["regressor"].to_list() == ["market"] * 30
    assert fit.statistics_frame().filter(name="slope")["term"].to_list() == ["z2"]
    assert "slope z2" in fit.summary() and "market" in fit.summary()
    plain = CQFM(n_factors=3).fit(panel)
    assert plain.characteristics == () and "slopes" not in plain.tables()
    with pytest.raises(InputError, match='no characteristic "z3"'):
        CQFM(characteristics="z3").fit(panel)
