import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from quantfactor.forecast.inversion import mixture_quantiles
from quantfactor.forecast.mixture import volatility_ratios
from tests.naive import GRID, mixture_quantile

LEVELS = np.array([0.0005, 0.01, 0.05, 0.3, 0.5, 0.97, 0.999])


def invert(curves, levels):
    return mixture_quantiles(np.ones((1, 1)), np.array(curves, dtype=float)[..., None], GRID, np.array(levels))[0]


def test_the_mixture_equals_root_finding_on_crossing_curves():
    random = np.random.default_rng(0)
    x, scenarios = random.normal(size=(4, 3)), random.standard_t(2, (15, 9, 3))
    expected = [[mixture_quantile(scenarios @ row, level) for level in LEVELS] for row in x]
    assert_allclose(mixture_quantiles(x, scenarios, GRID, LEVELS), expected, rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_a_logistic_distribution_is_exact_beyond_the_grid(scale):
    assert_allclose(invert([scale * (3 + logit(GRID))] * 3, LEVELS), scale * (3 + logit(LEVELS)), rtol=1e-12)


def test_flat_curves_are_point_masses():
    assert_allclose(invert([[-1] * 9, [0] * 9, [0] * 9, [2] * 9], [0.1, 0.3, 0.7, 0.8]), [-1, 0, 0, 2], atol=1e-14)


def test_forecasts_never_cross_on_tied_curves():
    random = np.random.default_rng(1)
    x, scenarios = random.integers(-1, 2, (300, 2)) / 3, random.integers(-2, 3, (6, 9, 2)) / 7
    values = mixture_quantiles(x, scenarios, GRID, np.linspace(0.005, 0.995, 100))
    assert np.isfinite(values).all()
    assert (np.diff(values, axis=1) >= 0).all()


def test_an_unknown_volatility_is_replaced_by_the_next_known_one():
    assert volatility_ratios(np.array([np.nan, 2.0, 0.0, 4.0, 8.0])).tolist() == [4, 4, 2, 2]
    assert volatility_ratios(np.array([2.0, np.nan])).tolist() == [1]
