from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantfactor as qf
from quantfactor import IPCA, FitError, InputError, Panel
from quantfactor.simulate.chen import heavy_tails, zero_intercept
from tests.quantfactor.models.ipca.reference.panels import simulated


def fitted_coefficients(fit):
    return fit.alpha + fit.factors @ fit.loadings.T


def test_it_recovers_a_simulations_truth():
    sample = heavy_tails(500, 30, freedom=30)
    fit = IPCA(n_factors=2, basis="polynomial", intercept=False).fit(sample.panel)
    assert_allclose(fit.alpha, sample.alpha, atol=0.03)
    assert_allclose(fitted_coefficients(fit), sample.alpha + sample.factors @ sample.loadings.T, atol=0.2)
    assert qf.evaluate(fit, observed_factors=sample.factors).statistics_frame()["estimate"].max() > 0.99


@pytest.mark.parametrize("alpha", [True, False])
def test_the_loss_and_the_curves_are_those_of_the_entities(alpha):
    y, z = simulated()
    fit = IPCA(n_factors=2, alpha=alpha, basis="spline", degree=1).fit(Panel.from_arrays(y, z))
    intercepts, loadings = (np.array(each) for each in zip(*map(fit.functions, z), strict=True))
    errors = y - intercepts - np.einsum("tik,tk->ti", loadings, fit.factors)
    assert fit.loss == pytest.approx(np.nansum(errors**2))
    assert_allclose(np.nansum(errors[:, :, None] * loadings, axis=1), 0, atol=1e-6)
    assert fit.alpha.any() == alpha
    other = qf.RegressedPCA(n_factors=2, basis="spline", degree=1).fit(Panel.from_arrays(y, z))
    for table in ("factors", "loadings", "curves"):
        labels = [name for name in other.tables()[table].columns if name != "value"]
        assert fit.tables()[table][labels].equals(other.tables()[table][labels])


def test_units_and_the_order_of_entities_change_nothing():
    y, z = simulated()
    model = IPCA(n_factors=1, bootstrap=19)
    fit, percent = model.fit(Panel.from_arrays(y, z)), model.fit(Panel.from_arrays(100 * y[:, ::-1], z[:, ::-1]))
    assert_allclose(percent.factors, 100 * fit.factors, rtol=1e-8)
    assert [test.p_value for test in percent.tests] == [test.p_value for test in fit.tests]
    stretched = IPCA(n_factors=1).fit(Panel.from_arrays(y, z * [1, 1e9, 1]))
    assert stretched.loss == pytest.approx(fit.loss, rel=1e-10)


def test_the_tests_equal_refits_to_returns_whose_residuals_take_random_signs():
    random = np.random.default_rng(2)
    z = random.standard_normal((12, 30, 2))
    y = 3 * random.standard_normal((12, 1)) * (1 + z[..., 0]) + random.standard_normal((12, 30))
    y[random.random(y.shape) < 0.2] = np.nan
    fit = IPCA(bootstrap=19, seed=3, joint_tests={"second": "z2"}).fit(Panel.from_arrays(y, z))
    x = np.concatenate([np.ones((12, 30, 1)), z], axis=2)
    residuals = y - np.einsum("tip,tp->ti", x, fitted_coefficients(fit))
    regressors = np.column_stack([fit.factors, np.ones(12)])
    residuals /= np.sqrt(1 - np.diag(regressors @ np.linalg.pinv(regressors)))[:, None]

    def p_value(null, noise, blocks, size):
        expected = np.einsum("tip,tp->ti", x, fitted_coefficients(null))
        signs = np.sign(np.random.default_rng(3).random((19, max(blocks) + 1)) - 0.5)[:, blocks, None]
        sizes = [size(IPCA().fit(Panel.from_arrays(expected + each * noise, z))) for each in signs]
        return (1 + np.sum(np.array(sizes) >= size(fit))) / 20

    no_alpha, no_z2 = replace(fit, alpha=np.zeros(3)), replace(fit, loadings=fit.loadings * [[1], [1], [0]])
    blocks = [0, 1, 1, 2, 3, 3, 4, 5, 5, 6, 7, 7]
    of_alpha = p_value(no_alpha, residuals + x @ fit.alpha, blocks, lambda each: each.alpha @ each.alpha)
    absorbed = z[..., 1] * fit.loadings[2, 0] * fit.factors
    of_z2 = p_value(no_z2, residuals + absorbed, list(range(12)), lambda each: each.loadings[2, 0] ** 2)
    assert {(test.name, test.term): test.p_value for test in fit.tests} == {
        ("alpha", None): of_alpha,
        ("loadings", "z1"): 0.05,
        ("loadings", "z2"): of_z2,
        ("loadings_joint", "second"): of_z2,
    }
    assert min(of_alpha, of_z2) > 0.05


def test_alphas_test_tells_a_true_null_from_a_false_one():
    model = IPCA(n_factors=2, basis="polynomial", bootstrap=19)
    assert model.fit(heavy_tails(60, 20).panel).alpha_test.p_value == 0.05
    assert np.mean([model.fit(zero_intercept(60, 20, seed=seed).panel).alpha_test.p_value for seed in range(8)]) > 0.25
    with pytest.raises(InputError, match="alpha=True and bootstrap=True"):
        _ = replace(model, alpha=False).fit(heavy_tails(60, 20).panel).alpha_test


@pytest.mark.parametrize("n_varying", [0, 2])
def test_a_term_that_hardly_ever_varies_is_left_out(n_varying):
    y, z = simulated()
    z[n_varying:, :, 1] = 0
    fit, without = (IPCA(n_factors=2).fit(Panel.from_arrays(y, each)) for each in (z, z[:, :, [0, 2]]))
    assert_array_equal(np.isnan(fit.alpha), [False, False, True, False])
    assert_allclose(fit.factors, without.factors, atol=1e-10)
    assert "There is no estimate for z2" in fit.message


def test_periods_that_cannot_determine_the_factors_are_skipped():
    y, z = simulated()
    y[3, 4:], z[5] = np.nan, 0.0
    fit = IPCA(n_factors=2).fit(Panel.from_arrays(y, z))
    others = IPCA(n_factors=2).fit(Panel.from_arrays(*(np.delete(each, [3, 5], axis=0) for each in (y, z))))
    assert_allclose(np.delete(fit.factors, [3, 5], axis=0), others.factors, atol=1e-10)
    assert fit.n_periods == 18
    assert "than factors: Period 5." in fit.message
    assert "Period 3 was skipped" in fit.message


def test_what_cannot_be_fitted_is_refused_with_its_cure():
    y, z = simulated()
    one_factor = np.arange(20.0)[:, None] * z[:, :, 0]
    for returns, n_periods, count, cure in [
        (0 * y, 20, 1, "Check the returns"),
        (y, 2, 2, "Lengthen the window"),
        (y, 20, 5, "Lower n_factors"),
        (one_factor, 20, 2, "Lower n_factors"),
    ]:
        with pytest.raises(FitError, match=cure):
            IPCA(n_factors=count).fit(Panel.from_arrays(returns[:n_periods], z[:n_periods]))
    with pytest.raises(InputError, match="100,000"):
        IPCA(bootstrap=10**6)
    stopped = IPCA(max_iterations=1).fit(Panel.from_arrays(y, z))
    assert not stopped.converged
    assert "max_iterations = 1. Raise that" in stopped.message


def test_a_null_that_leaves_some_periods_factors_undetermined_is_still_tested():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(30, 60, 2))
    z[10:15, :, 1] = 0
    y = rng.normal(size=(30, 1)) + z[:, :, 0] * rng.normal(size=(30, 1)) + rng.normal(size=(30, 60))
    plain, tested = (IPCA(n_factors=2, bootstrap=draws).fit(Panel.from_arrays(y, z)) for draws in (0, 99))
    assert_array_equal(tested.factors, plain.factors)
    assert [test.p_value <= 0.05 for test in tested.tests[1:]] == [True, False]
