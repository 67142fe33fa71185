from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantfactor import InputError, Panel, PortfolioSort
from quantfactor.sorts.choice import by_running_sums, by_sorting, choose
from quantfactor.sorts.sample import draw
from quantfactor.sorts.steps import tabulate_section
from tests import naive_sorts as naive


@pytest.mark.parametrize("points", [(-1.0, 1.0), (-9.0, 9.0), (0.0, 0.25)], ids=str)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"by": "x", "breakpoints": "interpolated"},
        {"ties": "upper", "weighting": "value"},
        {"breakpoints": "interpolated", "ties": "upper", "breakpoints_from": "flag"},
        {"controls": ["x", "b"], "weighting": "value", "max_portfolios": 25},
        {"controls": ["x"], "control_degree": 2, "breakpoints_from": "flag"},
    ],
    ids=str,
)
def test_running_sums_equal_one_sort_for_each_count(settings, points):
    panel = naive.generate(2).panel
    [recipe] = PortfolioSort(**{"by": "a", "n_portfolios": "inference"} | settings).recipes(panel.names)
    for section in panel.sections:
        sample = draw(recipe, section)
        arguments = recipe, sample, np.array(points)[:, None], np.arange(2, recipe.most(sample.n_setters) + 1)
        expected = by_sorting(*arguments)
        assert np.isfinite(expected).any()
        assert_allclose(by_running_sums(*arguments), expected, atol=1e-11)


def local_slope(period, by, point, w):
    z = np.column_stack([period.z[name] for name in by])
    known = ~np.isnan(z.sum(axis=1) + period.y + w)
    z, y = z[known], period.y[known]
    distance = (((z - point) / z.std(axis=0)) ** 2).sum(axis=1)
    near = distance <= sorted(distance)[39]
    return np.linalg.lstsq(np.insert(z[near], 0, 1, axis=1), y[near], rcond=None)[0][1:]


def leg(period, by, count, point, w):
    """The return, size and mean distance from `point` of the portfolio that holds it."""
    z = np.column_stack([period.z[name] for name in by])
    inside = ~np.isnan(z.sum(axis=1) + period.y + w)
    for own in z.T:
        cuts = naive.edges(own[~np.isnan(z.sum(axis=1))], count)
        inside &= np.searchsorted(cuts, own) == naive.place(point, cuts)
    if not inside.any():
        return np.full(2 + len(by), np.nan)
    shares = w[inside] / w[inside].sum()
    return np.array([shares @ period.y[inside], inside.sum(), *(shares @ (z[inside] - point))])


@pytest.mark.parametrize("rule", ["inference", "factor"])
@pytest.mark.parametrize(("by", "weighting", "most"), [("a", "equal", 20), ("a", "value", 20), ("ab", "equal", 7)])
def test_the_chosen_count_equals_a_naive_search(by, weighting, most, rule):
    data, points = naive.generate(12, 200), (-1.23, 1.23)
    data.z["a"][np.arange(200) >= np.linspace(90, 200, 12)[:, None]] = np.nan
    periods = [(period, naive.weights_of(period, weighting)) for period in data.periods()]
    sizes = np.array([len(naive.ranked(period, by)) for period, _ in periods])
    growth = (sizes / sizes.max()) ** (1 / (len(by) + (1 if rule == "inference" else 2)))
    slopes = [np.mean([local_slope(period, by, point, w) for period, w in periods], axis=0) for point in points]
    errors, spreads = {}, {}
    for count in range(2, most + 1):
        own = [(*each, max(round(count * share), 2)) for each, share in zip(periods, growth, strict=True)]
        low, high = (np.array([leg(period, by, n, point, w) for period, w, n in own]) for point in points)
        spreads[count], power = high[:, 0] - low[:, 0], 0.5 if rule == "inference" else 0
        if (n_known := np.isfinite(spreads[count]).sum()) >= 0.9 * 12:
            bias = np.nanmean(high[:, 2:] @ slopes[1] - low[:, 2:] @ slopes[0])
            variance = np.nanvar(high[:, 0] / high[:, 1] ** power - low[:, 0] / low[:, 1] ** power) / n_known
            errors[count] = bias**2 + variance
    best = min(errors, key=errors.get)

    fit = PortfolioSort([*by], rule, weighting, at=points, max_portfolios=most, bootstrap=0).fit(data.panel)
    statistics = fit.statistics_frame()
    found = {int(term): error for term, error in statistics.filter(name="mse")["term", "estimate"].rows()}
    assert found == pytest.approx(errors)
    assert fit.n_portfolios == naive.row(statistics, "n_portfolios")["estimate"] == best
    assert naive.row(statistics, "reference_size")["estimate"] == sizes.max()
    assert_allclose(fit.spreads, spreads[best])


def test_with_a_known_slope_the_errors_and_counts_are_those_of_the_papers_formulas():
    """With a straight curve, a uniform characteristic and unit errors, B is the slope and both variances V are 2."""
    n, t, slope, random = 1200, 400, 0.2, np.random.default_rng(0)
    z = random.random((t, n))
    panel = Panel.from_arrays(slope * z + random.normal(size=z.shape), z[..., None])
    [inference], [factor] = (
        PortfolioSort(n_portfolios=rule, at=(0, 1), max_portfolios=120).recipes(panel.names)
        for rule in ("inference", "factor")
    )
    tables = [replace(tabulate_section(factor, each), slopes=np.full((2, 1), slope)) for each in panel.sections]
    counts = np.arange(2, 121)
    for recipe, variance, best in [
        (inference, 2 * counts**2 / (n**2 * t), (slope**2 / 2 * n**2 * t) ** (1 / 4)),
        (factor, 2 * counts / (n * t), (slope**2 * n * t) ** (1 / 3)),
    ]:
        choice = choose(recipe, tables)
        # Four standard errors of a variance from t periods.
        assert_allclose(choice.mse, (slope / counts) ** 2 + variance, rtol=4 * np.sqrt(2 / t))
        assert best / 1.5 < choice.count < best * 1.5


def test_without_points_the_legs_are_at_each_periods_outer_percentiles():
    data = naive.generate(6, 150)
    fit = PortfolioSort("x", "factor").fit(data.panel)
    for period, count, found in zip(data.periods(), fit.portfolio_counts, fit.returns, strict=True):
        points = np.nanquantile(period.z["x"], [0.05, 0.95])
        assert_allclose(found, [leg(period, "x", int(count), point, np.ones(150))[0] for point in points])
    deciles = naive.sort(data, ["x"], [10])
    conventional = naive.row(fit.statistics_frame(), "conventional_spread", "10-1")
    assert conventional["estimate"] == pytest.approx(np.mean(deciles[:, -1] - deciles[:, 0]))


@pytest.mark.parametrize(
    ("n_periods", "at", "message"), [(1, None, "needs two periods"), (5, (8, 9), "Move the points")]
)
def test_a_count_that_cannot_be_chosen_says_why(n_periods, at, message):
    with pytest.raises(InputError, match=message):
        PortfolioSort("a", "inference", at=at).fit(naive.generate(n_periods).panel)
