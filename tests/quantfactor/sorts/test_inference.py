import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from quantfactor import FamaMacBeth, InputError, Panel, PortfolioSort
from tests import naive_sorts as naive

DATA = naive.generate(20)
PANEL = DATA.panel
WEIGHTINGS = pytest.mark.parametrize("weighting", ["equal", "value"])


def usable(period, by, counts, weighting, controls):
    """The intervals, controls, returns and weights of the entities that have them all."""
    cells, w = naive.assign(period, by, counts), naive.weights_of(period, weighting)
    x = np.reshape([period.z[name] ** power for name, power in controls], (-1, len(w))).T
    kept = [i for i in cells if not np.isnan(period.y[i] + w[i] + x[i].sum())]
    return np.array([cells[i] for i in kept]), x[kept], period.y[kept], w[kept]


@WEIGHTINGS
@pytest.mark.parametrize("counts", [[5], [2, 3]], ids=str)
def test_controls_equal_a_regression_on_dummies(counts, weighting):
    by, n_cells, expected = ["a", "b"][: len(counts)], np.prod(counts), []
    for period in DATA.periods():
        cells, x, y, w = usable(period, by, counts, weighting, [("x", 1), ("x", 2)])
        dummies = np.eye(n_cells)[np.ravel_multi_index(cells.T, counts)]
        expected.append(naive.least_squares(np.hstack([dummies, x]), y, w))
    returns, slopes = np.split(np.array(expected), [n_cells], axis=1)
    fit = PortfolioSort(by, counts, weighting, controls=["x"], control_degree=2, variance="fama_macbeth").fit(PANEL)
    assert_allclose(fit.returns, returns)
    for term, own in zip(["x", "x^2"], slopes.T, strict=True):
        found = naive.row(fit.statistics_frame(), "control", term)
        assert (found["estimate"], found["std_error"]) == pytest.approx((own.mean(), stats.sem(own, ddof=0)))


def test_a_control_that_the_portfolios_absorb_is_named_and_changes_nothing():
    fit = PortfolioSort("flag", breakpoints="distinct", controls=["flag"]).fit(PANEL)
    assert_allclose(fit.returns, PortfolioSort("flag", breakpoints="distinct").fit(PANEL).returns)
    assert "no slope for flag" in fit.message


@WEIGHTINGS
@pytest.mark.parametrize("controls", [[], ["x"]], ids=str)
def test_the_additive_model_equals_a_regression_on_two_sets_of_dummies(controls, weighting):
    fit = PortfolioSort(["a", "b"], [3, 4], weighting, combine="additive", controls=controls).fit(PANEL)
    corners = []
    for t, period in enumerate(DATA.periods()):
        cells, x, y, w = usable(period, "ab", [3, 4], weighting, [(name, 1) for name in controls])
        coef = naive.least_squares(np.hstack([np.eye(3)[cells[:, 0]], np.eye(4)[cells[:, 1]], x]), y, w)
        a, b = coef[:3], coef[3:7]
        expected = [*(a + np.average(b[cells[:, 1]], weights=w)), *(b + np.average(a[cells[:, 0]], weights=w))]
        assert_allclose(fit.returns[t], expected)
        assert_allclose([fit.series("a:spread")[t], fit.spreads[t]], [a[2] - a[0], a[2] - a[0] + b[3] - b[0]])
        corners.append(a[2] + b[0])
    assert fit.curve([[9, -9]])["value"].item() == pytest.approx(np.mean(corners))


def test_an_additive_model_of_one_ordering_twice_is_unidentified():
    z = np.arange(12.0)
    panel = Panel.from_arrays([z], np.column_stack([z, 2 * z]))
    fit = PortfolioSort(["z1", "z2"], 3, combine="additive").fit(panel)
    assert np.isnan(fit.returns).all()
    assert "overlap too far" in fit.message


def with_a_gap():
    """The last quintile has no return in one period."""
    data = naive.generate(20)
    data.y[4, data.z["a"][4] > 0] = np.nan
    cells = naive.sort(data, ["a"], [5])
    return data.panel, cells[:, 0], cells[:, -1]


def test_the_fama_macbeth_variance_adds_those_of_the_legs_over_the_spreads_periods():
    panel, low, high = with_a_gap()
    low, high = np.delete([low, high], 4, axis=1)
    fit = PortfolioSort("a", 5, variance="fama_macbeth").fit(panel)
    error = np.sqrt((low.var() + high.var()) / 19)
    assert (fit.spread, fit.std_error) == pytest.approx(((high - low).mean(), error))
    assert_allclose(fit.p_value, 2 * stats.norm.sf(fit.spread / error))


@pytest.mark.parametrize(("lags", "used"), [(None, 2), (0, 0), (5, 5), (30, 30)])
def test_the_newey_west_variance_keeps_a_gap_in_its_place(lags, used):
    panel, low, high = with_a_gap()
    fit = PortfolioSort("a", 5, variance="newey_west", lags=lags).fit(panel)
    error = np.sqrt(naive.newey_west(high - low - np.nanmean(high - low), used) / (19 * 18))
    assert fit.std_error == pytest.approx(error)
    assert_allclose(fit.p_value, 2 * stats.t.sf(fit.spread / error, 18))
    assert naive.row(fit.statistics_frame(), "spread")["method"] == f"newey_west_{used}"


@WEIGHTINGS
def test_the_plug_in_variance_is_equation_10(weighting):
    legs = {0: [], 4: []}
    for period in DATA.periods():
        cells, x, y, w = usable(period, "a", [5], weighting, [("x", 1)])
        net = y - x[:, 0] * naive.least_squares(np.hstack([np.eye(5)[cells[:, 0]], x]), y, w)[-1]
        for cell, own in legs.items():
            inside = cells[:, 0] == cell
            own.append((w[inside] / w[inside].sum(), net[inside]))
    variances = []
    for own in legs.values():
        mean = np.mean([shares @ net for shares, net in own])
        variances.append(sum(shares**2 @ (net - mean) ** 2 for shares, net in own) / len(own) ** 2)
    fit = PortfolioSort("a", 5, weighting, controls=["x"], variance="plug_in").fit(PANEL)
    assert fit.std_error == pytest.approx(np.sqrt(sum(variances)))
    curve = fit.curve([-9, 9])
    assert_allclose(curve["upper"] - curve["value"], stats.norm.ppf(0.975) * np.sqrt(variances))


def test_the_default_bands_are_students():
    lowest = naive.sort(DATA, ["a"], [5])[:, 0]
    curve = PortfolioSort("a", 5).fit(PANEL).curve([-9])
    assert_allclose(curve["lower", "upper"].row(0), stats.ttest_1samp(lowest, 0).confidence_interval())


@WEIGHTINGS
@pytest.mark.parametrize("transform", ["none", "zscore"])
def test_fama_macbeth_regressions_equal_a_loop(transform, weighting):
    slopes, shares = [], []
    for period in DATA.periods():
        x, w = np.column_stack([period.z["x"], period.z["a"]]), naive.weights_of(period, weighting)
        x[np.isnan(x).any(axis=1)] = np.nan
        x = stats.zscore(x, ddof=1, nan_policy="omit") if transform == "zscore" else x
        kept = ~np.isnan(x[:, 0] + period.y + w)
        x, y, w = np.insert(x[kept], 0, 1, axis=1), period.y[kept], w[kept]
        slopes.append(naive.least_squares(x, y, w))
        shares.append(1 - w @ (y - x @ slopes[-1]) ** 2 / (w @ (y - np.average(y, weights=w)) ** 2))
    fit = FamaMacBeth(["x", "a"], transform=transform, weighting=weighting).fit(PANEL)
    assert_allclose(fit.slopes, slopes)
    assert_allclose(fit.r_squared, shares)
    assert_allclose([fit.coef, fit.std_errors], [np.mean(slopes, axis=0), stats.sem(slopes)])
    assert_allclose(fit.statistics_frame().filter(name="premium")["p_value"], stats.ttest_1samp(slopes, 0).pvalue)
    robust = FamaMacBeth(["x", "a"], transform=transform, weighting=weighting, variance="newey_west", lags=3).fit(PANEL)
    assert_allclose(robust.std_errors**2, np.diag(naive.newey_west(slopes - fit.coef, 3)) / (20 * 19))


def test_fama_macbeth_names_a_period_too_small_and_a_constant_characteristic():
    data = naive.generate(4)
    data.y[0, 2:], data.z["b"][1] = np.nan, 1.0
    model = FamaMacBeth(["a", "b"])
    fit = model.fit(data.panel)
    assert np.isnan(fit.slopes).tolist() == [[True] * 3, [False, False, True], [False] * 3, [False] * 3]
    assert "too few for 3 regressors" in fit.message
    assert "Period 1 has no slope for b" in fit.summary()
    rows = model.fit_period(data.panel.select(["a", "b"]).sections[1]).tables["portfolio_returns"]
    assert rows["value"].is_null().to_list() == [False, False, True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": 2}, "does nothing without"),
        ({"transform": None}, "transform cannot be"),
        ({"transform": ["rank", "none"]}, "2 values for 4 characteristics"),
    ],
)
def test_fama_macbeth_refuses_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        FamaMacBeth(**settings).fit(PANEL)
