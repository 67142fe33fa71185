"""The count of equation 11, and the warning of a rule that ends near its cap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.sorts_count import panel_of
from quantfactor import PortfolioSort
from tests import naive_sorts as naive


def straight(n_periods, n_entities, slope):
    random = np.random.default_rng(0)
    z = random.random((n_periods, n_entities))
    return slope * z + random.normal(size=z.shape), z


def count_of(panel, at=(0.1, 0.9), **settings):
    return PortfolioSort(n_portfolios="plug_in", at=at, **settings).fit(panel).n_portfolios


@pytest.mark.parametrize(("n", "t", "slope"), [(500, 30, 4), (2000, 30, 4), (500, 120, 4), (500, 30, 16)])
def test_the_count_for_a_straight_curve_is_equation_11s(n, t, slope):
    """With unit errors V is 2, and B is twice the slope over the root of 12."""
    expected = (slope**2 / 3 / 2 * n**2 * t) ** (1 / 4)
    # Four standard errors of the count in the least precise design, where each pilot slope's is 0.4.
    assert count_of(panel_of(*straight(t, n, slope))) == pytest.approx(expected, rel=0.15)


def test_the_count_for_two_characteristics_is_equation_11s():
    n, t, random = 1500, 20, np.random.default_rng(0)
    first, second = random.random((2, t, n))
    panel = panel_of(first - 2 * second + random.normal(size=(t, n)), first, second)
    expected = ((2 * (1 + 2)) ** 2 / 12 / (2 * 2) * n**2 * t) ** (1 / 6)
    assert count_of(panel, (0.2, 0.9), by=["z1", "z2"], max_portfolios=25) == pytest.approx(expected, abs=1.5)


def test_on_noise_the_count_does_not_follow_the_points():
    panel = panel_of(*straight(60, 1000, 0))
    counts = [count_of(panel, (-a, a), transform="rank") for a in (0.4, 0.45, 0.475, 0.49)]
    assert max(counts) < 1.5 * min(counts)


def naive_pilot(period, point):
    z, y = period.z["a"][~np.isnan(period.z["a"])], period.y[~np.isnan(period.z["a"])]
    place, step = stats.percentileofscore(z, point, "mean") / 100, 1 / len(z)
    u, y = ((stats.rankdata(z) - 0.5) / len(z))[~np.isnan(y)], y[~np.isnan(y)]
    reach = sorted(abs(u - place))[max(round(len(u) / 5), 20) - 1] + step
    weights = np.maximum(1 - abs(u - place) / reach, 0)
    line = np.polyfit(u, y, 1, w=np.sqrt(weights))
    density = (weights > 1e-9).sum() / (min(place + reach, 1) - max(place - reach, 0))
    return line[0], np.average((y - np.polyval(line, u)) ** 2, weights=weights) / density**2


def test_the_errors_in_an_unbalanced_panel_equal_a_naive_loops():
    data, points = naive.generate(10, 200), (-1.23, 0.9)
    data.z["a"][np.arange(200) >= np.linspace(90, 200, 10)[:, None]] = np.nan
    periods = list(data.periods())
    slopes, noise = np.transpose([[naive_pilot(each, point) for point in points] for each in periods], (2, 0, 1))
    sizes = np.array([len(naive.ranked(each, "a")) for each in periods])
    fit = PortfolioSort("a", "plug_in", at=points, bootstrap=0).fit(data.panel)
    found = {int(term): error for term, error in fit.statistics_frame().filter(name="mse")["term", "estimate"].rows()}
    steepness = np.sqrt(slopes.mean(axis=0) ** 2 + stats.sem(slopes) ** 2).sum()
    for count, error in found.items():
        own = count * np.sqrt(sizes / sizes.max())
        assert_allclose(error, np.mean(steepness / own) ** 2 / 12 + np.mean(noise.sum(axis=1) * own**2) / 10)
    assert fit.n_portfolios == min(found, key=found.get)


def test_the_count_ignores_units_order_a_shock_and_the_characteristics_scale():
    returns, z = straight(20, 300, 2)
    shock = np.linspace(-9, 9, 20)[:, None]
    changed = panel_of((100 * returns + shock)[:, ::-1], np.exp(5 * z)[:, ::-1])
    assert count_of(changed, None) == count_of(panel_of(returns, z), None)


def test_a_control_is_taken_out_before_the_pilot():
    returns, z = straight(30, 500, 4)
    control = z + np.random.default_rng(1).normal(size=z.shape)
    found = count_of(panel_of(returns + 50 * control, z, control), by="z1", controls="z2", max_portfolios=100)
    assert found == pytest.approx(count_of(panel_of(returns, z)), abs=2)


@pytest.mark.parametrize("rule", ["plug_in", "inference", "factor"])
def test_a_rule_near_its_cap_says_so(rule):
    panel = panel_of(*straight(12, 400, 5))
    capped = PortfolioSort(n_portfolios=rule, at=(0, 1), max_portfolios=5, bootstrap=0)
    warning = f'The rule "{rule}" chose 5 portfolios of z1, and max_portfolios is 5. Raise it'
    assert warning in capped.fit(panel).summary()
    assert warning in capped.fit_each(panel).message
    assert naive.row(capped.fit(panel).statistics_frame(), "near_cap")["estimate"] == 5
    assert PortfolioSort(n_portfolios=rule, at=(0, 1)).fit(panel).message is None


def test_returns_without_noise_take_every_portfolio_that_the_data_allow():
    _, z = straight(5, 30, 0)
    fit = PortfolioSort(n_portfolios="plug_in").fit(panel_of(stats.rankdata(z, axis=1), z))
    assert "chose 30 portfolios of z1, and the data allow at most 30" in fit.message


def test_constant_returns_and_a_binary_characteristic_take_two_portfolios():
    returns, z = straight(5, 100, 1)
    assert count_of(panel_of(np.ones_like(z), z)) == 2
    assert count_of(panel_of(returns, np.resize([0.0, 1.0], z.shape)), (0, 1)) == 2
