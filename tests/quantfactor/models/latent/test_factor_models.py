"""CQFM, QFA, RTS and PCA: their definitions, what they share, and bad input."""

import itertools

import numpy as np
import pytest

from quantfactor import CQFM, PCA, QFA, RTS
from quantfactor.errors import FitError, InputError
from quantfactor.models.baselines.rts import kendall_spectrum
from quantfactor.panel.panel import Panel
from quantfactor.simulate.huang import three_factors

MODELS = [CQFM, QFA, RTS, PCA]


def fit(model, values):
    return model.fit(Panel.from_arrays(values))


def with_gaps(values, share=0.15):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def tiny_returns():
    rng = np.random.default_rng(0)
    market = 0.04 * rng.normal(size=(8, 1)) * rng.normal(1, 0.3, 55)
    return with_gaps(np.round(market + 0.06 * rng.standard_t(4, market.shape), 2))


@pytest.mark.parametrize("model", [CQFM, QFA, PCA])
def test_the_normalisation_of_equation_6(model):
    result = fit(model(n_factors=3), with_gaps(three_factors(40, 30).values))
    np.testing.assert_allclose(result.factors.T @ result.factors / 40, np.eye(3), atol=1e-10)
    gram = result.loadings.T @ result.loadings
    np.testing.assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-9)


def test_the_loss_is_equation_5_and_the_criteria_are_12_and_13():
    values = with_gaps(three_factors(40, 30, "log_normal").values)
    n_periods, n_entities = (round(np.isfinite(values).sum() / side) for side in (30, 40))
    size = n_periods * n_entities / (n_periods + n_entities)
    chosen = fit(CQFM(quantiles=[0.8, 0.3, 0.5], max_factors=3), values)
    assert chosen.quantiles == (0.3, 0.5, 0.8)
    for count in (1, 2, 3):
        given = fit(CQFM(quantiles=chosen.quantiles, n_factors=count), values)
        residuals = (values - given.common)[:, :, None] - given.offsets
        mean = np.nanmean((residuals * (np.array(given.quantiles) - (residuals < 0))).sum(axis=2))
        assert chosen.criteria["ic_log"][count] == pytest.approx(np.log(mean) + count * np.log(size) / size)
        assert chosen.criteria["ic_loglog"][count] == pytest.approx(np.log(mean) + count * np.log(np.log(size)) / size)


def test_standard_errors_follow_each_entitys_own_count():
    values = three_factors(200, 60, "normal").values
    values[50:, 0] = np.nan
    result = fit(CQFM(n_factors=3, variance="pooled"), values)
    own = np.sqrt(np.diag(np.linalg.inv(result.factors[:50].T @ result.factors[:50])) * 200)
    np.testing.assert_allclose(result.loadings_std_error[0] / result.loadings_std_error[1], own)


def test_more_starts_keep_the_least_loss():
    panels = [three_factors(30, 30, "t1", seed).values for seed in range(5)]
    losses = np.array([[fit(CQFM(n_factors=4, starts=starts), each).loss for each in panels] for starts in (1, 3, 6)])
    assert (np.diff(losses, axis=0) <= 0).all()
    assert (losses[2] < losses[0]).any()


def test_qfa_finds_a_scale_factor_in_a_tail_only():
    rng = np.random.default_rng(0)
    scale = rng.uniform(0.5, 2, (150, 1))
    values = 2 * rng.normal(size=(150, 1)) * rng.normal(size=150) + scale * rng.normal(size=(150, 150))
    tail = fit(QFA(quantile=0.1), values)
    assert (fit(QFA(), values).n_factors, tail.n_factors) == (1, 2)
    spanned = tail.factors @ (tail.factors.T @ scale[:, 0])
    assert np.corrcoef(spanned, scale[:, 0])[0, 1] > 0.8
    assert np.mean(values < tail.common) == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("shape", [(12, 30), (270, 5)])
def test_the_kendall_matrix_against_a_loop_over_pairs(shape):
    values = three_factors(*shape, "t1").values
    values[7] = values[2]
    differences = np.array([a - b for a, b in itertools.combinations(values, 2) if (a != b).any()])
    signs = differences / np.linalg.norm(differences, axis=1, keepdims=True)
    eigenvalues, vectors = kendall_spectrum(values)
    np.testing.assert_allclose((vectors * eigenvalues) @ vectors.T, signs.T @ signs / len(signs), atol=1e-10)


def test_rts_projects_each_period_on_the_kendall_eigenvectors():
    values = three_factors(60, 80).values
    vectors, result = kendall_spectrum(values)[1][:, :3], fit(RTS(), values)
    np.testing.assert_allclose(result.common, values @ vectors @ vectors.T, atol=1e-10)
    np.testing.assert_allclose((result.factors**2).mean(axis=0), 1)


@pytest.mark.parametrize("shape", [(40, 60), (60, 40)])
def test_pca_against_numpy(shape):
    values = three_factors(*shape).values + 0.1
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    result = fit(PCA(n_factors="ic_p2"), values)
    np.testing.assert_allclose(result.common, (left[:, :3] * sizes[:3]) @ right[:3], atol=1e-10)
    expected = np.log((sizes[5:] ** 2).sum() / 2400) + 5 * np.log(40) * 100 / 2400
    assert result.criteria["ic_p2"][5] == pytest.approx(expected)


@pytest.mark.parametrize("model", MODELS)
def test_gaps_cost_only_their_share_of_accuracy(model):
    sample = three_factors(80, 80)
    whole, ragged = (fit(model(n_factors=3), each) for each in (sample.values, with_gaps(sample.values, 0.3)))
    # 70% of the cells give 1 / 0.7 times the variance.
    assert sample.squared_error(whole) < sample.squared_error(ragged) < 1.8 * sample.squared_error(whole)


@pytest.mark.parametrize(("model", "share"), [(PCA, 0.5), (CQFM, 0.6)])
def test_gaps_add_no_factor_to_the_count(model, share):
    # At these shares, a penalty for the panel's whole shape chooses seven or eight.
    assert fit(model(), with_gaps(three_factors(60, 80, "normal").values, share)).n_factors == 3


@pytest.mark.parametrize("model", [CQFM(), CQFM(starts=3), QFA(), QFA(quantile=0.05), RTS(), PCA()], ids=repr)
@pytest.mark.parametrize("values", [tiny_returns(), three_factors(30, 24, "mixture").values], ids=["tiny", "whole"])
def test_units_and_the_order_of_entities_change_nothing(model, values):
    plain, scaled = fit(model, values), fit(model, 100 * values[:, ::-1])
    assert (plain.n_factors, plain.converged, len(plain.losses)) == (scaled.n_factors, True, len(scaled.losses))
    np.testing.assert_allclose(scaled.factors, plain.factors, atol=1e-6)
    np.testing.assert_allclose(scaled.factors_std_error, plain.factors_std_error, rtol=1e-5)
    np.testing.assert_allclose(scaled.loadings_std_error[::-1] / 100, plain.loadings_std_error, rtol=1e-5)
    assert plain.statistics_frame().select("name", "term", "method").is_unique().all()


@pytest.mark.parametrize("model", MODELS)
def test_unusable_series_and_periods_are_left_out(model):
    values = three_factors(30, 20).values
    values[:, 0], values[2:, 1], values[:, 2], values[9] = 1.0, np.nan, np.nan, np.nan
    result, inner = fit(model(), values), fit(model(), np.delete(values[:, 3:], 9, axis=0))
    assert list(result.left_out) == ["0", "1", "2"]
    assert "constant" in result.message
    assert np.isnan(result.loadings[:3]).all()
    assert np.isnan(result.factors[9]).all()
    np.testing.assert_allclose(result.loadings[3:], inner.loadings, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_an_exact_panel_has_one_factor_and_says_that_a_second_is_idle(model):
    rng = np.random.default_rng(0)
    values = np.outer(rng.normal(size=20), rng.normal(size=15))
    assert fit(model(), values).n_factors == 1
    if model is not CQFM:
        result = fit(model(n_factors=2), values)
        np.testing.assert_allclose(result.common, values, atol=1e-8)
        assert "only 1 of its 2" in result.message


@pytest.mark.parametrize("model", MODELS)
def test_the_smallest_panel_and_too_many_factors(model):
    assert fit(model(), np.array([[1.0, 2.0], [3.0, -1.0]])).n_factors == 1
    with pytest.raises(FitError, match="at most 7"):
        fit(model(n_factors=8), three_factors(8, 20).values)


@pytest.mark.parametrize("model", MODELS)
def test_non_convergence_is_reported(model):
    result = fit(model(n_factors=2, max_sweeps=1), with_gaps(three_factors(30, 20).values))
    assert not result.converged
    assert "Raise max_sweeps" in result.message


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (CQFM, {"n_factors": "ratio"}, "ic_log"),
        (CQFM, {"n_factors": 0}, "at least 1"),
        (CQFM, {"quantiles": 0.5}, "a whole number from 1 to 199 or a list"),
        (CQFM, {"quantiles": "five"}, "a whole number from 1 to 199 or a list"),
        (CQFM, {"quantiles": True}, "whole number"),
        (CQFM, {"quantiles": []}, "has 0 items"),
        (CQFM, {"quantiles": [5, 50]}, "0.05"),
        (CQFM, {"quantiles": [0.5, 0.5]}, "twice"),
        (CQFM, {"quantiles": 10**6}, "from 1 to 199"),
        (CQFM, {"starts": 0}, "starts"),
        (QFA, {"quantile": 1.0}, "between 0 and 1"),
        (QFA, {"quantile": [0.5]}, "one number"),
        (QFA, {"seed": -1}, "seed"),
        (RTS, {"max_factors": 0}, "max_factors"),
        (PCA, {"tolerance": float("nan")}, "tolerance"),
        (PCA, {"min_observations": 0.5}, "min_observations"),
    ],
)
def test_bad_settings(model, settings, words):
    with pytest.raises(InputError, match=words):
        model(**settings)
