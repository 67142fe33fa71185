"""Figure 1 of Cattaneo, Crump, Farrell and Schaumburg, and a small version of benchmarks/cattaneo_tables.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.cattaneo_tables import VARIANCES, exponents, samples, scores
from quantfactor import InputError, PortfolioSort
from quantfactor.simulate.cattaneo import POINTS, expected_return, figure_one, true_spread

# The chance that a check of a distribution fails when the code is right.
FALSE_ALARM = 1e-3


def arrays(panel):
    return np.array([[each.column("z"), each.values] for each in panel.sections]).swapaxes(0, 1)


def test_the_curve_is_the_papers():
    assert_allclose(expected_return([0, 0.5, 1]), [0.50625, 1.0125, 1.63125])
    assert true_spread() == pytest.approx(0.7056)


def test_the_characteristic_alternates_between_two_betas_and_the_errors_are_standard_normal():
    z, returns = arrays(figure_one())
    assert z.shape == (50, 500)
    assert stats.kstest(z[::2].ravel(), stats.beta(1, 1).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(z[1::2].ravel(), stats.beta(1.2, 1.2).cdf).pvalue > FALSE_ALARM
    assert stats.kstest((returns - expected_return(z)).ravel(), "norm").pvalue > FALSE_ALARM


def test_a_shock_moves_all_of_a_periods_returns_alike():
    (z, calm), (same, shaken) = (arrays(figure_one(5, 400, shock)) for shock in (0, 2))
    assert_array_equal(z, same)
    assert_allclose(np.ptp(shaken - calm, axis=1), 0, atol=1e-14)
    assert stats.kstest((shaken - calm)[:, 0], stats.norm(0, 2).cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("setting", [{"shock": -1}, {"shock": np.nan}, {"n_entities": 0}, {"n_periods": 0}])
def test_an_impossible_design_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        figure_one(**setting)


def test_under_a_shock_the_default_interval_covers_and_fama_and_macbeths_is_far_too_wide():
    outcomes = np.array([scores(panel) for panel in samples(30, 0, n_periods=20, shock=1.0)])
    own = dict(zip(VARIANCES, outcomes.transpose(1, 2, 0), strict=True))
    _, errors, std_errors, covered = own["spread_series"]
    assert covered.sum() >= stats.binom.ppf(FALSE_ALARM, len(covered), 0.93)
    least, most = stats.chi2.interval(1 - FALSE_ALARM, len(errors))
    assert least < ((errors / std_errors) ** 2).sum() < most
    assert (own["fama_macbeth"][2] > 2 * std_errors).all()


def count_by_appendix(z, returns, rule, most):
    """Appendix A.1 with one sort for each count and period. Remark 10 does not divide by the root of a leg's size."""
    slopes = np.zeros((len(z), 2))
    for t, end in np.ndindex(slopes.shape):
        near = np.argsort(np.abs(z[t] - POINTS[end]))[:40]
        slopes[t, end] = np.polyfit(z[t, near], returns[t, near], 1)[0]
    errors = {}
    for count in range(2, most + 1):
        biases, legs = np.zeros((2, len(z), 2))
        for t, end in np.ndindex(slopes.shape):
            edges = np.sort(z[t])[z.shape[1] * np.arange(1, count) // count - 1]
            inside = np.searchsorted(edges, z[t]) == np.searchsorted(edges, POINTS[end])
            biases[t, end] = slopes[:, end].mean() * (z[t, inside].mean() - POINTS[end])
            legs[t, end] = returns[t, inside].mean() / (np.sqrt(inside.sum()) if rule == "inference" else 1)
        errors[count] = np.diff(biases).mean() ** 2 + np.diff(legs).var() / len(z)
    return min(errors, key=errors.get)


@pytest.mark.parametrize("rule", ["inference", "factor"])
def test_the_chosen_count_is_the_appendixs(rule):
    sort = PortfolioSort(n_portfolios=rule, at=POINTS, max_portfolios=30)
    for panel in samples(3, 0, n_periods=20):
        assert sort.fit(panel).n_portfolios == count_by_appendix(*arrays(panel), rule, 30)


def test_the_exponents_of_an_exact_power_law_are_recovered():
    sizes = [(100, 10), (400, 10), (100, 90), (900, 50)]
    logs = np.log([[3 * n**0.5 * t**0.25] for n, t in sizes])
    assert_allclose(exponents(sizes, logs), [[0.5], [0.25]])
