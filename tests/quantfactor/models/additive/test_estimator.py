"""The additive model's fit: each step against HiGHS, its invariances, and what it says of bad input."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import linprog

from quantfactor import AdditiveMean, AdditiveQuantile
from quantfactor.errors import FitError, InputError
from quantfactor.models.additive.sample import StackedSample
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import PeriodRegressions
from quantfactor.models.additive.steps import CurveProblem, fit_curves
from quantfactor.panel.panel import Panel
from quantfactor.simulate.ma_linton_gao import NAMES, simulate_additive
from quantfactor.study.stages import as_window


def check_loss(residuals, quantile):
    return np.nansum(residuals * (quantile - (residuals < 0)))


def least_loss(x, y, quantile):
    """By HiGHS, from the dual programme."""
    solved = linprog(-y, A_eq=sparse.csr_array(x.T), b_eq=np.zeros(x.shape[1]), bounds=(quantile - 1, quantile))
    assert solved.success
    return -solved.fun


def moving(n_periods=12, n_entities=150, noise=0.3):
    """Characteristics that change each period, factors of mean zero, and a tenth of the returns missing."""
    rng = np.random.default_rng(0)
    z = rng.uniform(-0.5, 0.5, (n_periods, n_entities, 2))
    factors = rng.normal(size=(n_periods, 3))
    factors -= factors.mean(axis=0)
    curves = np.stack([12 * z[..., 0] ** 2 - 1, 20 * z[..., 1] ** 3], axis=-1)
    y = factors[:, :1] + (curves * factors[:, None, 1:]).sum(axis=-1) + noise * rng.standard_t(3, z.shape[:2])
    return np.where(rng.random(y.shape) < 0.1, np.nan, y), z, factors


def exposures(fit, z):
    return np.stack([np.ones(z.shape[:-1]), *(fit.curve(name, z[..., j]) for j, name in enumerate(fit.names))], axis=-1)


def residuals(fit, y, z):
    return y - (exposures(fit, z) * fit.factors[:, None]).sum(axis=-1)


@pytest.mark.parametrize("quantile", [0.1, 0.5])
def test_factors_minimise_each_period_given_normalised_curves(quantile):
    y, z, _ = moving()
    fit = AdditiveQuantile(quantile, knots=1).fit(Panel.from_arrays(y, z))
    x, seen = exposures(fit, z), ~np.isnan(y)
    assert fit.loss == pytest.approx(check_loss(residuals(fit, y, z), quantile))
    assert fit.loss == pytest.approx(sum(least_loss(x[t, seen[t]], y[t, seen[t]], quantile) for t in range(len(y))))
    assert_allclose(x[seen][:, 1:].mean(axis=0), 0, atol=1e-12)
    assert_allclose(x[seen][:, 1:].std(axis=0), 1)
    assert_allclose(fit.splines.matrix(z[0]) @ fit.loadings, x[0], atol=1e-12)


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("guess", ["good", "wild"])
@pytest.mark.parametrize("quantile", [0.05, 0.5, None])
def test_the_pooled_step_is_exact_whatever_the_guess(quantile, guess, constant):
    y, z, factors = moving(n_entities=250)
    if constant:
        y, z = np.nan_to_num(y), z[0]
    panel, splines = Panel.from_arrays(y, z), CurveSplines.on_ranks(2, 1)
    sample = StackedSample.of(as_window(PeriodRegressions([splines], None).fit, panel.sections), panel.names)
    problem = CurveProblem.of(sample, splines)
    start = fit_curves(problem, sample.y, factors, None, np.zeros((2, 5))) * (1 if guess == "good" else -3)
    found = sample.y - problem.fitted(
        problem.exposures(fit_curves(problem, sample.y, factors, quantile, start)), factors
    )

    periods, entities = np.nonzero(~np.isnan(y))
    basis = splines.matrix(np.broadcast_to(z, (*y.shape, 2))[periods, entities])[:, 1:]
    x = (basis - basis.mean(axis=0)) * factors[periods, 1:].repeat(5, axis=1)
    response = y[periods, entities] - factors[periods, 0]
    if quantile is None:
        assert_allclose(found, response - x @ np.linalg.lstsq(x, response, rcond=1e-10)[0], atol=1e-9)
    else:
        assert check_loss(found, quantile) == pytest.approx(least_loss(x, response, quantile), rel=1e-9)


@pytest.mark.parametrize("model", [AdditiveQuantile, AdditiveMean])
def test_cubic_curves_are_recovered_from_data_without_noise(model):
    y, z, factors = moving(noise=0)
    fit = model(knots=0, tolerance=1e-8).fit(Panel.from_arrays(y, z))
    assert np.nanmax(np.abs(residuals(fit, y, z))) < 1e-6
    assert_allclose([abs(np.corrcoef(fit.factors[:, j], factors[:, j])[0, 1]) for j in (1, 2)], 1)


def test_the_loss_never_rises_and_a_fixed_count_stops_there():
    panel = Panel.from_arrays(*moving()[:2])
    fits = [AdditiveQuantile(knots=2, initial="mean", iterations=count).fit(panel) for count in (1, 2, 3, 4)]
    assert [fit.n_iterations for fit in fits] == [1, 2, 3, 4]
    assert not fits[0].converged
    assert (np.diff([fit.loss for fit in fits]) <= 1e-9).all()


def test_only_the_papers_start_needs_factors_with_a_mean():
    centred, data = Panel.from_arrays(*moving()[:2]), simulate_additive(2, 100, 10)
    ours, papers = (AdditiveQuantile(knots=1, initial=rule, iterations=1) for rule in ("singular_vector", "mean"))
    assert ours.fit(centred).loss < papers.fit(centred).loss
    panel = data.panel.select(NAMES)
    assert_allclose(ours.fit(panel).coefficients, papers.fit(panel).coefficients, atol=0.1)


def test_bic_is_the_papers_and_picks_the_least():
    panel = simulate_additive(2, 150, 10).panel.select(NAMES)
    fit = AdditiveQuantile(max_knots=3).fit(panel)
    for knots in range(4):
        loss = AdditiveQuantile(knots=knots, iterations=2).fit(panel).loss
        assert fit.bic[knots] == pytest.approx(np.log(loss / 1500) + np.log(1500) / 3000 * 2 * (knots + 4))
    assert fit.n_knots == min(fit.bic, key=fit.bic.get) > 0


@pytest.mark.parametrize("model", [AdditiveQuantile(0.25, max_knots=2), AdditiveMean(max_knots=2)])
def test_units_change_no_choice_or_p_value(model):
    y, z, _ = moving()
    one, other = (model.fit(Panel.from_arrays(y * unit, z * unit)) for unit in (1, 100))
    assert (one.n_knots, one.n_iterations) == (other.n_knots, other.n_iterations)
    assert_allclose(other.factors, 100 * one.factors, rtol=1e-7)
    assert_allclose(other.p_values, one.p_values, rtol=1e-5)
    assert other.pseudo_r2 == pytest.approx(one.pseudo_r2)


def test_the_absolute_rule_depends_on_units():
    y, z, _ = moving()
    small, large = (AdditiveMean(knots=1, scale="absolute").fit(Panel.from_arrays(y * unit, z)) for unit in (1, 1e4))
    assert small.n_iterations < large.n_iterations


@pytest.mark.parametrize("quantile", [0.3, None])
def test_pseudo_r2_against_a_loop(quantile):
    y, z, _ = moving()
    y[3:, 0] = np.nan
    fit = (AdditiveQuantile(quantile, knots=1) if quantile else AdditiveMean(knots=1)).fit(Panel.from_arrays(y, z))

    def loss(values):
        return check_loss(values, quantile) if quantile else np.nansum(values**2)

    def constant_loss(values):
        return min(loss(values - level) for level in (*values[~np.isnan(values)], np.nanmean(values)))

    own = [1 - loss(left) / constant_loss(series) for left, series in zip(residuals(fit, y, z).T, y.T, strict=True)]
    assert fit.pseudo_r2 == pytest.approx(np.mean(own[1:]))
    assert fit.cross_sectional_r2 == pytest.approx(1 - fit.loss / sum(map(constant_loss, y)))


def test_a_thin_period_and_a_constant_characteristic_are_reported_and_not_zero():
    y, z, _ = moving()
    y[2, 5:], z[4, :, 1] = np.nan, 0.1
    fit = AdditiveQuantile(knots=1).fit(Panel.from_arrays(y, z))
    assert np.argwhere(np.isnan(fit.factors)).tolist() == [[2, 0], [2, 1], [2, 2], [4, 2]]
    assert_array_equal(np.isnan(fit.p_values), np.isnan(fit.factors))
    assert np.flatnonzero(np.isnan(fit.f_test().p_value)).tolist() == [2, 4]
    assert len(fit.factors_frame()) == fit.factors.size - 4
    assert "z2 has no factor in 1 of the periods" in fit.summary()
    assert "Period 2 was skipped" in fit.summary()
    with pytest.raises(ValueError, match="read-only"):
        fit.factors[0, 0] = 0


def test_bic_tries_only_the_knots_that_the_data_support():
    y, z, _ = moving()
    assert list(AdditiveMean().fit(Panel.from_arrays(y, (4 * z).round())).bic) == [0, 1]
    assert list(AdditiveMean(iterations=1).fit(Panel.from_arrays(np.nan_to_num(y[:, :10]), z[:, :10])).bic) == [0, 1]


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda y, z: (y[:1], z[:1]), {}, "need 2 periods .* has 1. Give more periods"),
        (lambda y, z: (y[:, :9], z[:, :9]), {"knots": 3}, "too few for 13 basis terms. Use fewer"),
        (lambda y, z: (y * np.nan, z), {}, "0 entities are too few"),
        (lambda y, z: (y, z > 0), {}, "z1 has at most 2 distinct values .* Leave it out"),
        (lambda y, z: (y, z * [1, 0]), {}, "z2 has at most 1 distinct value in"),
        (lambda y, z: (y, (4 * z).round()), {"knots": 3}, "needs 7. Set knots = 1"),
        (lambda y, z: (y, z[..., [0, 0]]), {}, "z2 has no effect .* repeats other"),
        (lambda y, z: (0 * y, z), {}, "Every return is the same"),
        (lambda y, z: (y, z), {"max_iterations": 1}, "did not converge in 1 iterations.* Raise max_iterations"),
    ],
)
def test_data_that_cannot_be_fitted_say_why_and_what_to_change(change, settings, message):
    with pytest.raises(FitError, match=message):
        AdditiveQuantile(**settings).fit(Panel.from_arrays(*change(*moving()[:2])))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantile": 5}, "Did you mean 0.05"),
        ({"knots": "BIC"}, 'Did you mean "bic"'),
        ({"knots": -1}, "knots cannot be .* a whole number"),
        ({"max_knots": 500}, "max_knots .* from 0 to 50"),
        ({"iterations": 0}, "iterations cannot be .* a whole number"),
        ({"b": 2}, "at most 1"),
        ({"kappa": float("nan")}, "kappa .* a number above 0"),
        ({"bootstrap": 5}, "too few draws"),
        ({"correct_ordering": "no"}, "true or false"),
        ({"order_by": "size"}, 'order_by is "size", which is no characteristic'),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        replace(AdditiveQuantile(), **settings).fit(Panel.from_arrays(*moving()[:2]))
