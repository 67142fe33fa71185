import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantfactor import QRPCA, FitError, InputError, Panel, Polynomial, RegressedPCA
from quantfactor.models.qr_pca.components import principal_components
from quantfactor.simulate.market import simulate_market
from tests.quantfactor.solver.oracle import highs_coef


def chen_design(seed, n=200, t=50, freedom=3):
    """Two factors whose loadings are linear and quadratic in the characteristics, and Student errors."""
    random = np.random.default_rng(seed)
    z, factors = random.standard_normal((t, n, 3)), random.standard_normal((t, 2))
    alpha = z[..., 0] + 0.5 * z[..., 0] ** 2
    common = (z[..., 1] + 0.5 * z[..., 1] ** 2) * factors[:, :1] + (2 * z[..., 2] + z[..., 2] ** 2) * factors[:, 1:]
    return alpha + common + random.standard_t(freedom, (t, n)), z, factors


def explained(target, regressors):
    x = np.column_stack([np.ones(len(target)), regressors])
    return 1 - ((target - x @ np.linalg.lstsq(x, target)[0]) ** 2).mean(axis=0) / target.var(axis=0)


@pytest.mark.parametrize("quantile", [0.1, 0.5, None])
def test_an_unbalanced_fit_equals_highs_and_an_eigendecomposition(quantile):
    y, z, _ = chen_design(0, n=90, t=12)
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    z[3, :5, 1] = np.nan
    settings = {"n_factors": 2, "basis": Polynomial(2)}
    fit = (RegressedPCA(**settings) if quantile is None else QRPCA(quantile, **settings)).fit(Panel.from_arrays(y, z))

    coefficients = []
    for returns, (a, b, c) in zip(y, z.transpose(0, 2, 1), strict=True):
        x = np.column_stack([np.ones(len(a)), a, a**2, b, b**2, c, c**2])
        used = ~np.isnan(returns + x.sum(axis=1))
        x, returns = x[used], returns[used]
        coefficients.append(np.linalg.lstsq(x, returns)[0] if quantile is None else highs_coef(x, returns, quantile))
    coefficients = np.array(coefficients)
    loadings = np.linalg.eigh(np.cov(coefficients.T))[1][:, :-3:-1]
    loadings *= np.sign((loadings * fit.loadings).sum(axis=0))

    assert fit.terms == ("(constant)", "z1", "z1^2", "z2", "z2^2", "z3", "z3^2")
    assert_allclose(fit.loadings, loadings, atol=1e-9)
    assert_allclose(fit.factors, coefficients @ loadings, atol=1e-9)
    assert_allclose(fit.alpha, (np.eye(7) - loadings @ loadings.T) @ coefficients.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("rule", ["ratio", "threshold"])
@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_both_rules_find_the_two_factors_at_any_scale(rule, scale):
    for seed in range(3):
        y, z, factors = chen_design(seed)
        fit = QRPCA(n_factors=rule, basis=Polynomial(2), intercept=False).fit(Panel.from_arrays(scale * y, z))
        assert fit.n_factors == 2
        assert explained(factors, fit.factors).min() > 0.98


def test_the_median_survives_cauchy_errors_and_the_mean_does_not():
    y, z, factors = chen_design(0, freedom=1)
    panel, settings = Panel.from_arrays(y, z), {"n_factors": 2, "basis": Polynomial(2)}
    assert explained(factors, QRPCA(**settings).fit(panel).factors).min() > 0.95
    assert explained(factors, RegressedPCA(**settings).fit(panel).factors).min() < 0.5


def test_the_simulated_tail_factor_shows_in_the_tail_and_not_at_the_median():
    market = simulate_market()
    panel = Panel.from_frame(market.rows, value="ret", characteristics=["book_to_market", "leverage"])
    tail = market.factors["tail"].to_numpy()[1:]
    assert explained(tail, QRPCA(0.05, n_factors=2).fit(panel).factors) > 0.6
    assert explained(tail, QRPCA(0.5, n_factors=2).fit(panel).factors) < 0.1


def test_the_simulated_market_has_fat_tails_clustered_volatility_entries_and_exits():
    wide = simulate_market().rows.pivot("entity", index="date", values="ret").drop("date").to_numpy()
    standard = (wide - np.nanmean(wide, axis=1, keepdims=True)) / np.nanstd(wide, axis=1, keepdims=True)
    spread = np.nanstd(wide, axis=1)
    assert np.nanmean(standard**4) > 5
    assert np.corrcoef(spread[1:], spread[:-1])[0, 1] > 0.3
    assert np.isnan(wide[0]).any() and np.isnan(wide[-1]).any()


def test_a_coefficient_that_a_period_could_not_measure_is_not_taken_for_zero():
    random = np.random.default_rng(0)
    exact = 3 + random.standard_normal((20, 2)) @ random.standard_normal((2, 8))
    holed = exact.copy()
    holed[4, 2] = holed[9, 5] = np.nan
    assert_allclose(principal_components(holed, 2).factors, principal_components(exact, 2).factors, atol=1e-7)


def test_results_are_frozen_and_tidy():
    y, z, _ = chen_design(0, n=50, t=6)
    fit = QRPCA(n_factors=2).fit(Panel.from_arrays(y, z))
    assert_allclose(fit.factors_frame().filter(factor=2)["value"], fit.factors[:, 1])
    assert_allclose(fit.loadings_frame().filter(factor=0)["value"], fit.alpha)
    assert "QR-PCA at quantile 0.5: 2 factors, 6 periods, 4 terms" in fit.summary()
    with pytest.raises(ValueError, match="read-only"):
        fit.factors[0, 0] = 1


@pytest.mark.parametrize(
    ("shape", "settings", "message"),
    [
        ((2, 50), {"n_factors": 2}, "2 factors need 3 fitted periods"),
        ((9, 50), {"n_factors": 5}, "5 factors need as many basis terms, and there are 4"),
        ((3, 50), {}, "Choosing the number of factors needs 4"),
        ((9, 3), {}, "3 entities are too few for 4 regressors"),
    ],
)
def test_data_that_cannot_support_the_model_say_what_to_change(shape, settings, message):
    y, z, _ = chen_design(0, t=shape[0], n=shape[1])
    with pytest.raises(FitError, match=message):
        QRPCA(**settings).fit(Panel.from_arrays(y, z))


def test_a_quantile_in_percent_is_refused():
    with pytest.raises(InputError, match=r"Did you mean 0\.05"):
        QRPCA(5)
    with pytest.raises(InputError, match="Fit once for each"):
        QRPCA([0.05, 0.5])
