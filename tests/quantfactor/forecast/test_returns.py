import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from quantfactor.forecast.returns.benchmarks import empirical
from quantfactor.forecast.returns.corrections import own_volatility, recent_hits
from quantfactor.forecast.returns.elementary import decay, softplus
from quantfactor.forecast.returns.inversion import mixture_risk
from quantfactor.forecast.returns.mixture import volatility_ratios
from quantfactor.forecast.returns.risk import Risk, risk_columns
from quantfactor.results.rows import Rows
from quantfactor.study.past_returns import PastReturns
from tests.naive import GRID, mixture_mean, mixture_quantile

LEVELS = np.array([0.0005, 0.01, 0.05, 0.3, 0.5, 0.97, 0.999])


def invert(curves, levels):
    return risk_of(curves, levels).quantiles[0]


def risk_of(curves, levels):
    return mixture_risk(np.ones((1, 1)), np.array(curves, dtype=float)[..., None], np.array(levels))


def test_the_mixture_equals_root_finding_on_crossing_curves():
    random = np.random.default_rng(0)
    x, scenarios = random.normal(size=(4, 3)), random.standard_t(2, (15, 9, 3))
    expected = [[mixture_quantile(scenarios @ row, level) for level in LEVELS] for row in x]
    assert_allclose(mixture_risk(x, scenarios, LEVELS).quantiles, expected, rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_logistic_distribution_is_exact_beyond_the_grid(scale):
    assert_allclose(invert([scale * (3 + logit(GRID))] * 3, LEVELS), scale * (3 + logit(LEVELS)), rtol=1e-12)


def test_flat_curves_are_point_masses():
    assert_allclose(invert([[-1] * 9, [0] * 9, [0] * 9, [2] * 9], [0.1, 0.3, 0.7, 0.8]), [-1, 0, 0, 2], atol=1e-14)


def test_forecasts_never_cross_on_tied_curves():
    random = np.random.default_rng(1)
    x, scenarios = random.integers(-1, 2, (300, 2)) / 3, random.integers(-2, 3, (6, 9, 2)) / 7
    risk = mixture_risk(x, scenarios, np.linspace(0.005, 0.995, 100))
    assert np.isfinite([risk.quantiles, risk.shortfalls]).all()
    assert (np.diff(risk.quantiles, axis=1) >= 0).all()
    assert ((risk.shortfalls - risk.quantiles) * np.repeat([-1, 1], 50) >= 0).all()


def test_shortfalls_and_the_mean_equal_quadrature():
    curves = np.random.default_rng(2).standard_t(2, (4, 9))
    risk = risk_of(curves, LEVELS)
    tails = [{"high" if level <= 0.5 else "low": mixture_quantile(curves, level)} for level in LEVELS]
    assert_allclose(risk.shortfalls[0], [mixture_mean(curves, **tail) for tail in tails], rtol=1e-8)
    assert_allclose(risk.means, mixture_mean(curves), rtol=1e-9)


def test_a_shortfall_takes_only_its_share_of_a_point_mass():
    risk = risk_of([[-1] * 9, [0] * 9, [0] * 9, [2] * 9], [0.1, 0.4, 0.6, 0.9])
    assert_allclose(risk.shortfalls[0], [-1, -0.25 / 0.4, 0.5 / 0.4, 2], atol=1e-13)
    assert_allclose(risk.means, 0.25)


def test_a_samples_own_risk():
    risk = empirical(np.array([[1, 2, 3, 4, 10, np.nan], [0, 0, 0, 1, 1, 4]]), [5, 6], np.array([0.3, 0.75]))
    assert_allclose(risk.quantiles, [[2.2, 4], [0, 1]])
    assert_allclose(risk.shortfalls, [[1.5, 7], [0, 2]])
    assert_allclose(risk.means, [4, 1])


@pytest.mark.parametrize("volatility", [0.0, np.nan])
def test_with_no_volatility_nothing_is_corrected(volatility):
    flat = PastReturns(pl.Series(["a", "b"]), np.zeros((3, 2)), np.full((4, 2), volatility))
    assert recent_hits(flat) == 1
    assert own_volatility(flat, np.ones(3), np.zeros(2)).tolist() == [1, 1]


def test_an_unknown_volatility_is_replaced_by_the_next_known_one():
    assert volatility_ratios(np.array([np.nan, 2.0, 0.0, 4.0, 8.0])).tolist() == [4, 4, 2, 2]
    assert volatility_ratios(np.array([2.0, np.nan])).tolist() == [1]


def test_the_polynomials_equal_the_c_librarys_functions():
    points = np.concatenate([np.linspace(-40, 40, 2001), [-699, -1e-300, 0, 1e-17, 699]])
    assert_allclose([decay(x) for x in points], np.exp(-abs(points)), rtol=5e-16)
    assert_allclose([softplus(x) for x in points], np.logaddexp(0, points), rtol=1e-15)
    assert 0 < decay(np.inf) < 1e-300


def test_an_updated_pool_equals_a_sorted_one():
    returns = np.random.default_rng(3).choice([-1.0, -0.0, 0.0, 0.5, 2.0, np.nan], (40, 7))
    whole = PastReturns(pl.Series([*"abcdefg"]), returns, np.full((41, 7), 2.0))
    windows = [range(20), range(21), range(1, 22), range(3, 24), range(20, 39), range(20, 40)]
    for window, part in zip(windows, whole.during(windows), strict=True):
        cells = returns[window] / 2
        assert part.pool.tolist() == sorted(cells[~np.isnan(cells)])


def test_a_forecast_that_is_nan_does_not_pass_for_none():
    risk = Risk(np.array([[1.0, 2.0]]), np.array([[np.nan, 3.0]]), np.array([4.0]))
    columns = risk_columns({"model": risk}, np.array([False, True]))
    assert columns["model_quantile"].to_list() == [None, None, 1, 2]
    assert columns["model_shortfall"].is_nan().to_list() == [None, None, True, False]
    assert columns["model_mean"].to_list() == [None, None, 4, None]
    assert Rows.of(4, **columns).frame()["model_shortfall"].is_nan().any()
