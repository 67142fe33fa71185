import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quantfactor import QRPCA, InputError, Panel, Polynomial, RegressedPCA
from quantfactor.draws import entity_seeds, uniforms
from quantfactor.simulate.chen import heavy_tails
from tests.quantfactor.solver.oracle import highs_coef

MODELS = pytest.mark.parametrize("model", [QRPCA, RegressedPCA])
SETTINGS = {"n_factors": 2, "basis": Polynomial(2), "bootstrap": 19}


def arrays(n_entities=60, n_periods=6):
    sections = heavy_tails(n_entities, n_periods).panel.sections
    return np.array([each.values for each in sections]), np.array([each.regressors for each in sections])


@pytest.mark.parametrize("quantile", [0.3, None])
def test_draws_errors_bands_and_tests_equal_a_naive_loop_over_equations_12_and_13(quantile):
    y, z = arrays()
    y[np.random.default_rng(1).random(y.shape) < 0.15] = np.nan
    model = RegressedPCA(**SETTINGS, seed=5) if quantile is None else QRPCA(quantile, **SETTINGS, seed=5)
    fit = model.fit(Panel.from_arrays(y, z))

    inverse, f, demean = np.linalg.inv, fit.factors, np.eye(6) - 1 / 6
    alphas, loadings, factors = [], [], []
    for weights in -np.log(uniforms(entity_seeds(map(str, range(60)), 5), range(19))):
        columns = []
        for returns, (a, b, c) in zip(y, z.transpose(0, 2, 1), strict=True):
            used = ~np.isnan(returns)
            x, w = np.column_stack([np.ones(60), a, a**2, b, b**2, c, c**2])[used], weights[used]
            mean = inverse(x.T * w @ x) @ (x.T * w) @ returns[used]
            columns.append(mean if quantile is None else highs_coef(x, returns[used], quantile, w))
        drawn = np.column_stack(columns)
        b = drawn @ demean @ f @ inverse(f.T @ demean @ f)
        loadings.append(b)
        alphas.append((np.eye(7) - b @ inverse(b.T @ b) @ b.T) @ drawn.mean(axis=1))
        factors.append(drawn.T @ b @ inverse(b.T @ b))
    alphas, loadings = np.array(alphas), np.array(loadings)

    for name, expected in (("alpha", alphas), ("loadings", loadings), ("factors", factors)):
        assert_allclose(getattr(fit.draws, name), expected, atol=1e-8)
        assert_allclose(getattr(fit, f"{name}_std_error"), np.std(expected, axis=0, ddof=1), atol=1e-8)
    assert_allclose(fit.factors_frame()["std_error"], fit.factors_std_error.ravel())
    assert_allclose(fit.loadings_frame().filter(factor=2)["std_error"], fit.loadings_std_error[:, 1])

    curve, at_two = fit.curve("z2", [2.0]), 2 * loadings[:, 3] + 4 * loadings[:, 4]
    assert_allclose((curve.upper - curve.lower)[0, 1:], 2 * 1.959964 * at_two.std(axis=0, ddof=1), rtol=1e-6)

    def p_value(draws, estimate):
        return (1 + sum(np.sum((draw - estimate) ** 2) >= np.sum(estimate**2) for draw in draws)) / 20

    expected = {("alpha", None): p_value(alphas, fit.alpha)}
    for j, term in enumerate(fit.terms):
        expected["alpha_coefficient", term] = p_value(alphas[:, j], fit.alpha[j])
    for name, rows in (("z1", [1, 2]), ("z2", [3, 4]), ("z3", [5, 6])):
        expected["loadings", name] = p_value(loadings[:, rows], fit.loadings[rows])
    for name, rows in ((None, [2, 4, 6]), ("z1", [2]), ("z2", [4]), ("z3", [6])):
        expected["alpha_linear", name] = p_value(alphas[:, rows], fit.alpha[rows])
        expected["loadings_linear", name] = p_value(loadings[:, rows], fit.loadings[rows])
    tests = fit.statistics_frame().filter(method="weighted_bootstrap")
    assert {(name, term): p for name, term, p in tests["name", "term", "p_value"].rows()} == expected
    assert "p = 0.050  the intercept function is zero" in fit.summary()


@MODELS
def test_the_units_of_returns_change_no_p_value(model):
    y, z = arrays()
    decimal, percent = (model(**SETTINGS).fit(Panel.from_arrays(unit * y, z)) for unit in (1, 100))
    assert [test.p_value for test in decimal.tests] == [test.p_value for test in percent.tests]
    assert_allclose(100 * decimal.factors_std_error, percent.factors_std_error)


@MODELS
def test_a_skipped_period_an_idle_entity_and_a_dead_term_change_nothing_else(model):
    y, z = arrays()
    plain = model(**SETTINGS).fit(Panel.from_arrays(y, z))
    y = np.pad(y, [(1, 0), (0, 1)], constant_values=np.nan)
    padded = model(**SETTINGS).fit(Panel.from_arrays(y, np.pad(z, [(1, 0), (0, 1), (0, 1)])))
    assert np.isnan(padded.factors_std_error[0]).all() and np.isnan(padded.loadings_std_error[7:]).all()
    assert_allclose(padded.factors_std_error[1:], plain.factors_std_error)
    assert_allclose(padded.loadings_std_error[:7], plain.loadings_std_error)
    assert [(test.term, test.p_value) for test in padded.tests] == [(test.term, test.p_value) for test in plain.tests]


def test_a_term_that_few_periods_measure_is_less_certain_and_not_more():
    y, z = arrays(200, 24)
    model = RegressedPCA(n_factors=2, basis=Polynomial(2), bootstrap=99)
    noise = np.random.default_rng(2).standard_normal((24, 200, 1))
    full = model.fit(Panel.from_arrays(y, np.dstack([z, noise])))
    noise[6:] = 0
    holed = model.fit(Panel.from_arrays(y, np.dstack([z, noise])))
    assert np.isfinite(holed.factors_std_error).all()
    assert (holed.alpha_std_error[7:] > full.alpha_std_error[7:]).all()


def test_a_null_that_the_model_rules_in_or_out_has_no_p_value():
    y, z = arrays()
    fit = QRPCA(n_factors=3, intercept=False, bootstrap=9).fit(Panel.from_arrays(y, z))
    assert fit.statistics_frame().filter(method="weighted_bootstrap")["p_value"].to_list() == [None] * 7


def test_with_no_factor_the_intercept_is_still_tested():
    fit = QRPCA(n_factors="threshold", threshold=1e9, basis=Polynomial(2), bootstrap=19).fit(heavy_tails(60, 6).panel)
    assert fit.n_factors == 0 and fit.alpha_test.p_value == 0.05
    assert fit.curves_frame()["factor"].unique().to_list() == [0]


def test_the_seed_moves_the_draws_and_not_the_estimate():
    panel, model = heavy_tails(60, 6).panel, QRPCA(**SETTINGS)
    one, again, other = (replace(model, seed=seed).fit(panel) for seed in (0, 0, 1))
    assert_array_equal(one.draws.factors, again.draws.factors)
    assert_array_equal(other.factors, replace(model, bootstrap=False).fit(panel).factors)
    assert (one.draws.factors != other.draws.factors).all()


@MODELS
def test_memory_does_not_grow_with_draws_times_rows(model):
    panel = heavy_tails(2000, 2).panel
    model(n_factors=1, bootstrap=2).fit(panel)
    peaks = []
    for n_draws in (40, 400):
        tracemalloc.start()
        model(n_factors=1, bootstrap=n_draws).fit(panel)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    extra_weights = 8 * 2000 * (400 - 40)
    assert peaks[1] - peaks[0] < extra_weights / 20


def test_true_means_the_papers_draws_and_bad_settings_are_refused():
    assert QRPCA(bootstrap=True).bootstrap == 499
    for settings in ({"bootstrap": 1}, {"bootstrap": -5}, {"bootstrap": 9.5}, {"seed": "x"}):
        with pytest.raises(InputError, match=next(iter(settings))):
            QRPCA(**settings)
    with pytest.raises(InputError, match="need a bootstrap"):
        _ = QRPCA().fit(heavy_tails(60, 6).panel).alpha_test


def test_a_draw_in_which_every_coefficient_is_zero_does_not_stop_the_rest():
    """Illiquid stocks: the median is zero but for one period, and there too in some draws."""
    y, z = np.zeros((5, 41)), np.random.default_rng(0).uniform(-0.5, 0.5, (41, 1))
    y[2, :22] = 0.01
    fit = QRPCA(n_factors=1, bootstrap=49).fit(Panel.from_arrays(y, z))
    assert not fit.draws.loadings.any(axis=(1, 2)).all()
    assert np.isfinite(fit.factors_std_error).all() and fit.factors_std_error[2, 0] > 0
