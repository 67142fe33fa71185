"""Ando and Bai's estimator and its mean version: against the truth, plain regressions and awkward panels."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from quantfactor import InteractiveMean, InteractiveQuantile, Panel, Preparation, quantile_regression
from quantfactor.errors import DataWarning, FitError, InputError
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.simulate.ando_bai import scale_factor

MODELS = [InteractiveQuantile(0.25), InteractiveMean()]


def ragged(n_periods=60, n_entities=40):
    """Values with gaps, two regressors of each entity's own, and an observed factor."""
    sample = PanelMatrix.of(scale_factor(n_entities, n_periods).panel.sections, regressors=True)
    rng = np.random.default_rng(1)
    market = rng.normal(size=n_periods)
    values = sample.values + np.outer(market, rng.normal(size=n_entities))
    return np.where(rng.random(values.shape) < 0.1, np.nan, values), sample.regressors, market


def covered(estimates, truth):
    return np.mean((estimates.lower <= truth) & (truth <= estimates.upper))


@pytest.mark.parametrize("model", [InteractiveQuantile(0.5), InteractiveQuantile(0.05), InteractiveMean()])
def test_the_design_is_recovered_and_intervals_cover(model):
    sample = scale_factor(200, 200, getattr(model, "quantile", 0.5))
    fit, by_series = replace(model, max_factors=4).fit(sample.panel), replace(model, n_factors=0).fit(sample.panel)
    assert fit.n_factors == sample.factors.shape[1]
    assert fit.converged
    assert (np.diff(fit.losses) <= 1e-9 * fit.loss).all()
    errors = [np.mean((each.coef - sample.coef)[:, 1:] ** 2) for each in (fit, by_series)]
    assert errors[0] < errors[1] / 5
    signs = np.sign((fit.factors * sample.factors).sum(axis=0))
    assert 0.90 <= covered(fit.coef_estimates, sample.coef) <= 0.98
    assert 0.90 <= covered(fit.loading_estimates, sample.loadings * signs) <= 0.98
    assert 0.90 <= covered(fit.factor_estimates, sample.factors * signs) <= 0.98


def test_intervals_cover_with_five_values_in_each_tail():
    shares = []
    for seed in range(8):
        sample = scale_factor(100, 100, 0.05, seed=seed)
        fit = InteractiveQuantile(0.05, n_factors=3).fit(sample.panel)
        signs = np.sign((fit.factors * sample.factors).sum(axis=0))
        pairs = (fit.loading_estimates, sample.loadings), (fit.factor_estimates, sample.factors)
        shares.append([covered(estimates, truth * signs) for estimates, truth in pairs])
    assert 0.90 <= np.mean(shares) <= 0.98


def test_no_entity_can_lower_its_loss_and_the_criterion_is_equation_9():
    values, own, market = ragged()
    fit = InteractiveQuantile(0.25, n_factors=2, tolerance=1e-10).fit(Panel.from_arrays(values, own), market)
    residuals = values - fit.fitted
    losses = np.nansum(residuals * (0.25 - (residuals < 0)), axis=0)
    assert losses.sum() == pytest.approx(fit.loss)
    for entity, known in enumerate(~np.isnan(values.T)):
        design = np.column_stack([np.ones(60), own[:, entity], market, fit.factors])[known]
        assert losses[entity] == pytest.approx(quantile_regression(design, values[known, entity], [0.25]).loss[0])
    chosen = InteractiveQuantile(tolerance=1e-4).fit(scale_factor(40, 60).panel)
    expected = np.log(chosen.loss / 2400) + chosen.n_factors * np.log(24) / 24
    assert min(chosen.criteria["ic"].values()) == pytest.approx(expected)


def test_without_factors_the_mean_model_is_least_squares_with_whites_errors():
    values, own, _ = ragged()
    fit = InteractiveMean(n_factors=0).fit(Panel.from_arrays(values, own))
    for entity, known in enumerate(~np.isnan(values.T)):
        x, y = np.column_stack([np.ones(60), own[:, entity]])[known], values[known, entity]
        influence = np.linalg.pinv(x)
        variances = influence**2 @ (y - x @ influence @ y) ** 2 * len(y) / (len(y) - 3)
        np.testing.assert_allclose([fit.coef[entity], fit.coef_std_error[entity] ** 2], [influence @ y, variances])


@pytest.mark.parametrize("model", MODELS)
def test_identification_changes_no_fitted_value(model):
    values, own, market = ragged()
    own[:, 5, 0], own[:, 6, 1] = 0.3, 2 * market
    panel = Panel.from_arrays(values, own)
    fits = [
        replace(model, n_factors=2, normalization=kind).fit(panel, {"market": market})
        for kind in ("principal", "triangular")
    ]
    for fit in fits:
        assert fit.terms == ("intercept", "z1", "z2", "market")
        assert np.argwhere(np.isnan(fit.coef)).tolist() == [[5, 1], [6, 3]]
        assert np.array_equal(np.isnan(fit.coef_std_error), np.isnan(fit.coef))
        np.testing.assert_allclose(fit.factors.T @ fit.factors / 60, np.eye(2), atol=1e-10)
        np.testing.assert_allclose(fit.factors.T @ np.column_stack([np.ones(60), market]), 0, atol=1e-9)
        residuals = values - fit.fitted
        losses = residuals**2 if fit.quantile is None else residuals * (0.25 - (residuals < 0))
        np.testing.assert_allclose(np.nansum(losses), fit.loss, rtol=1e-9)
    assert fits[0].loadings[:, 0] @ fits[0].loadings[:, 1] == pytest.approx(0, abs=1e-9)
    assert fits[1].loadings[0, 1] == 0
    assert (np.diag(fits[1].loadings) > 0).all()


@pytest.mark.parametrize("model", MODELS)
def test_units_change_no_choice(model):
    values, own, market = ragged()
    one, other = (model.fit(Panel.from_arrays(values * k, own * k**0.5), market / k) for k in (1, 100))
    assert (one.n_factors, len(one.losses)) == (other.n_factors, len(other.losses))
    np.testing.assert_allclose(other.fitted, one.fitted * 100, atol=1e-6)
    np.testing.assert_allclose(other.coef_std_error, one.coef_std_error * [100, 10, 10, 1e4], rtol=1e-6)
    np.testing.assert_allclose(other.factors_std_error, one.factors_std_error, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_what_is_left_out_keeps_its_row_and_changes_nothing(model):
    values, own, market = ragged()
    values[:, 0], values[3:, 1], market[0] = 1.0, np.nan, np.nan
    model = replace(model, n_factors=2)
    fit = model.fit(Panel.from_arrays(values, own), pl.DataFrame({"market": market}))
    rest = model.fit(Panel.from_arrays(values[1:, 2:], own[1:, 2:]), market[1:])
    assert set(fit.left_out) == {"0", "1"}
    assert "it is constant" in fit.summary()
    np.testing.assert_allclose(fit.fitted, np.pad(rest.fitted, [(1, 0), (2, 0)], constant_values=np.nan), atol=1e-8)
    assert fit.n_periods == replace(model, n_factors=0).fit(Panel.from_arrays(values, own), market).n_periods == 59
    tables = fit.tables()
    assert tables["slopes"].columns == ["quantile", "entity", "regressor", "value", "std_error", "lower", "upper"]
    assert (len(tables["slopes"]), len(tables["loadings"]), len(tables["factors"])) == (38 * 3, 38 * 3, 59 * 2)
    assert tables["slopes"].filter(entity="7", regressor="market")["value"].item() == fit.coef[7, 3]
    assert tables["loadings"].filter(term="7", factor=0)["std_error"].item() == fit.coef_std_error[7, 0]


@pytest.mark.parametrize(
    "model", [InteractiveQuantile(0.05), InteractiveQuantile(0.05, method="bayes", draws=20), InteractiveMean()]
)
@pytest.mark.parametrize("n_entities", [1, 55])
def test_a_tiny_panel_of_ties(model, n_entities):
    rng = np.random.default_rng(0)
    values, ranks = rng.normal(0, 0.05, (8, n_entities)).round(2), rng.uniform(-0.5, 0.5, (8, n_entities, 1))
    values[:4, 1::5], ranks[:, ::3] = np.nan, 0.25
    fit = model.fit(Panel.from_arrays(values, ranks))
    assert fit.n_factors <= 1
    assert np.isnan(fit.coef[::3, 1]).all()
    assert np.array_equal(np.isfinite(fit.fitted), np.isfinite(values))
    assert not fit.statistics_frame().select("name", "term", "method").is_duplicated().any()
    assert all(not table[column].is_infinite().any() for table in fit.tables().values() for column in ["std_error"])


@pytest.mark.parametrize("model", MODELS)
def test_an_exact_panel_gets_its_rank_and_too_few_sweeps_are_reported(model):
    rng = np.random.default_rng(0)
    assert model.fit(Panel.from_arrays(np.outer(rng.normal(size=30), rng.normal(size=20)))).n_factors == 1
    fit = replace(model, n_factors=2, max_sweeps=1).fit(scale_factor(30, 30).panel)
    assert not fit.converged
    assert "Raise max_sweeps" in fit.message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"n_factors": -1}, "at least 0"),
        ({"n_factors": "bic"}, '"ic"'),
        ({"quantile": 5}, "0.05"),
        ({"quantile": [0.05, 0.95]}, "one number"),
        ({"method": "bayesian"}, '"bayes"'),
        ({"draws": 5}, "at least 20"),
        ({"tolerance": 0}, "share of the loss"),
        ({"normalization": "triangle"}, '"triangular"'),
    ],
)
def test_bad_settings_name_the_cure(settings, words):
    with pytest.raises(InputError, match=words):
        InteractiveQuantile(**settings)


def test_bad_data_name_the_cure():
    panel = scale_factor(10, 12).panel
    with pytest.raises(FitError, match="at most 8"):
        InteractiveMean(n_factors=9).fit(panel)
    with pytest.raises(InputError, match="12 periods"):
        InteractiveMean().fit(panel, np.zeros((11, 2)))
    with pytest.raises(InputError, match='named "z1"'):
        InteractiveMean().fit(panel, {"z1": np.arange(12)})


AVERAGE = Preparation(average=2, outliers=False, impute=False, standardize=False)


def test_an_average_is_not_explained_by_a_return_that_it_holds():
    returns = np.random.default_rng(0).normal(size=(301, 20))
    panel = AVERAGE.apply(Panel.from_arrays(returns[1:], returns[:-1, :, None])).panel
    assert abs(InteractiveMean(n_factors=0).fit(panel).coef[:, 1].mean()) < 0.05


@pytest.mark.filterwarnings("error")
def test_an_averaged_panel_warns_of_observed_factors_that_are_not_averaged():
    rng = np.random.default_rng(0)
    market = rng.normal(size=200)
    panel = AVERAGE.apply(Panel.from_arrays(market[:, None] + rng.normal(size=(200, 20)))).panel
    with pytest.warns(DataWarning, match="market in observed_factors seems not to"):
        InteractiveMean(n_factors=0).fit(panel, {"market": market[1:]})
    cured = InteractiveMean(n_factors=0).fit(panel, {"market": (market[1:] + market[:-1]) / 2})
    assert cured.coef[:, 1].mean() == pytest.approx(1, abs=0.05)
