from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata, ttest_1samp, zscore

from quantfactor import InputError, Panel, PortfolioSort
from tests import naive_sorts as naive

DATA = naive.generate()
PANEL = DATA.panel


@pytest.mark.parametrize("weighting", ["equal", "value"])
def test_returns_and_the_spread_test_equal_a_naive_loop(weighting):
    random = np.random.default_rng(0)
    y, signal, weights = random.normal(size=(30, 43)), random.integers(0, 12, (30, 43)) * 1.0, random.random((30, 43))
    for array in (y, signal, weights):
        array[random.random(y.shape) < 0.1] = np.nan
    data = naive.Data(y, weights, {"a": signal})
    fit = PortfolioSort("a", 7, weighting).fit(data.panel)

    expected = naive.sort(data, ["a"], [7], weighting)
    assert np.isnan(expected).any()
    assert_allclose(fit.returns, expected)
    spreads = expected[:, -1] - expected[:, 0]
    test = ttest_1samp(spreads, 0, nan_policy="omit")
    assert (fit.spread, fit.t_statistic, fit.p_value) == pytest.approx(
        (np.nanmean(spreads), test.statistic, test.pvalue)
    )
    assert fit.statistics_frame().filter(name="spread")["statistic"].item() == fit.t_statistic
    assert_allclose(fit.returns_frame().filter(portfolio="spread")["value"], spreads)
    assert f"{fit.spread:.5f}" in fit.summary()


def test_ten_stocks_make_five_pairs():
    panel = Panel.from_arrays([np.arange(10.0)], np.arange(10.0)[:, None])
    assert PortfolioSort(n_portfolios=5).fit(panel).returns.tolist() == [[0.5, 2.5, 4.5, 6.5, 8.5]]


def test_value_weights_need_weights():
    with pytest.raises(InputError, match="no weights"):
        PortfolioSort(n_portfolios=1, weighting="value").fit(Panel.from_arrays([[1.0]], [[1.0]]))


def one_period(returns, signal, weights=None):
    return Panel.from_arrays([returns], np.array(signal, float)[:, None], weights=weights)


@pytest.mark.parametrize("weighting", ["equal", "value"])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"ties": "upper"},
        {"breakpoints": "interpolated"},
        {"breakpoints": "interpolated", "ties": "upper"},
        {"breakpoints_from": "flag"},
        {"combine": "dependent"},
        {"combine": "dependent", "breakpoints_from": "flag", "breakpoints": "interpolated"},
    ],
    ids=str,
)
@pytest.mark.parametrize("counts", [[7], [3, 4], [2, 2, 2], [[0.1, 0.9]], [[0.5], [0.3, 0.7]]], ids=str)
def test_every_convention_equals_a_naive_loop(counts, rules, weighting):
    by, setting = ["a", "b", "x"][: len(counts)], "n_portfolios" if isinstance(counts[0], int) else "percentiles"
    fit = PortfolioSort(by, weighting=weighting, **{setting: counts}, **rules).fit(PANEL)
    expected = naive.sort(DATA, by, counts, weighting, **rules).reshape(len(DATA.y), -1)
    assert_allclose(fit.returns, expected)
    assert_allclose(fit.spreads, expected[:, -1] - expected[:, 0])


def test_interpolated_breakpoints_are_those_of_numpy():
    signal = np.random.default_rng(0).normal(size=37)
    fit = PortfolioSort(n_portfolios=5, breakpoints="interpolated").fit(one_period(signal, signal))
    portfolios = np.digitize(signal, np.quantile(signal, [0.2, 0.4, 0.6, 0.8]), right=True)
    assert_allclose(fit.returns[0], [signal[portfolios == each].mean() for each in range(5)])


@pytest.mark.parametrize("combine", ["independent", "dependent"])
def test_a_double_sort_has_partial_means_conditional_spreads_and_a_difference_in_differences(combine):
    fit = PortfolioSort(["a", "b"], [3, 4], "value", combine=combine).fit(PANEL)
    cells = naive.sort(DATA, ["a", "b"], [3, 4], "value", combine=combine)
    expected = {
        "2x3": cells[:, 1, 2],
        "a:high": cells[:, 2].mean(axis=1),
        "b:low": cells[:, :, 0].mean(axis=1),
        "a:spread": (cells[:, 2] - cells[:, 0]).mean(axis=1),
        "b:spread": (cells[:, :, 3] - cells[:, :, 0]).mean(axis=1),
        "2xspread": cells[:, 1, 3] - cells[:, 1, 0],
        "spreadx2": cells[:, 2, 1] - cells[:, 0, 1],
        "diff_in_diff": cells[:, 2, 3] - cells[:, 2, 0] - cells[:, 0, 3] + cells[:, 0, 0],
    }
    for label, series in expected.items():
        assert_allclose(fit.series(label), series, err_msg=label)
    statistics = fit.statistics_frame()
    for name, term, label in [
        ("partial_spread", "b", "b:spread"),
        ("conditional_spread", "2xspread", "2xspread"),
        ("diff_in_diff", None, "diff_in_diff"),
    ]:
        assert naive.row(statistics, name, term)["estimate"] == pytest.approx(np.nanmean(expected[label]))


def test_a_group_too_small_to_sort_again_is_counted():
    z = np.array([[0, 0, 0, 0, 0, 1], [1, 2, 3, 4, 5, 6]]).T
    fit = PortfolioSort(["z1", "z2"], 2, combine="dependent").fit(Panel.from_arrays([np.arange(6.0)], z))
    assert_allclose(fit.returns, [[0.5, 3, np.nan, np.nan]])
    assert fit.exclusions == {"its first portfolio is too small to sort again": 1}


def test_distinct_values_keep_their_columns_when_a_period_lacks_one():
    grades = np.array([[2, 10, 10, 2], [-1.5, 2, 10, np.nan], [-1.5, -1.5, 2, 2]])
    panel = Panel.from_arrays(np.arange(12.0).reshape(3, 4) ** 2, grades[..., None])
    fit = PortfolioSort(breakpoints="distinct").fit(panel)
    assert fit.portfolios == ("-1.5", "2", "10")
    assert_allclose(fit.returns, [[np.nan, 4.5, 2.5], [16, 25, 36], [72.5, 110.5, np.nan]])
    assert_allclose(fit.spreads, [-2, 20, 38])
    assert_allclose(PortfolioSort(breakpoints="distinct", at=[2, 10]).fit(panel).spreads, [-2, 11, np.nan])
    assert fit.curve([10, 3])["value"].to_list() == [19.25, None]
    assert_allclose(fit.curves_frame()["value"], np.nanmean(fit.returns, axis=0))


@pytest.mark.parametrize("subset", [None, "flag"])
def test_value_weights_are_capped_at_a_percentile_of_those_that_set_the_breakpoints(subset):
    sets = ~np.isnan(DATA.z["a"]) & (DATA.z[subset] == 1 if subset else True)
    caps = np.nanquantile(np.where(sets, DATA.w, np.nan), 0.8, axis=1, keepdims=True)
    capped = naive.Data(DATA.y, np.minimum(DATA.w, caps), DATA.z)
    fit = PortfolioSort("a", 4, "value", weight_cap=0.8, breakpoints_from=subset).fit(PANEL)
    assert_allclose(fit.returns, naive.sort(capped, ["a"], [4], "value", breakpoints_from=subset))


def at_point(data, name, count, point):
    """Each period's return of the portfolio that holds `point`."""
    places = [naive.place(point, naive.edges(z[~np.isnan(z)], count)) for z in data.z[name]]
    return naive.sort(data, [name], [count])[np.arange(len(places)), places]


@pytest.mark.parametrize("transform", ["none", "rank", "zscore", "log_zscore"])
def test_points_are_in_the_units_of_the_transform(transform):
    a = DATA.z["a"]
    units = {
        "none": a,
        "rank": rankdata(a, axis=1, nan_policy="omit") / (np.isfinite(a).sum(axis=1, keepdims=True) + 1) - 0.5,
        "zscore": zscore(a, axis=1, ddof=1, nan_policy="omit"),
        "log_zscore": zscore(np.log(np.where(a > 0, a, np.nan)), axis=1, ddof=1, nan_policy="omit"),
    }
    data = naive.Data(DATA.y, DATA.w, {"a": units[transform]})
    low, high = at_point(data, "a", 8, -0.4), at_point(data, "a", 8, 0.3)
    fit = PortfolioSort("a", 8, at=[-0.4, 0.3], transform=transform).fit(PANEL)
    assert_allclose([fit.series("low"), fit.series("high"), fit.spreads], [low, high, high - low])
    assert_allclose(fit.curve([-0.4, 0.3])["value"], np.nanmean([low, high], axis=1))
    assert fit.exclusions.get("characteristic has no logarithm", 0) == (a <= 0).sum() * (transform == "log_zscore")


def test_the_drawn_curve_is_the_curve_at_its_points():
    fit = PortfolioSort("a", 6, at=[-1, 1], ties="upper", variance="plug_in").fit(PANEL)
    drawn = fit.curves_frame()
    assert {-1, 1} <= set(drawn["x"])
    assert_allclose(drawn["value", "lower", "upper"], fit.curve(drawn["x"])["value", "lower", "upper"])


def test_points_of_a_double_sort_pick_cells_and_partial_means():
    fit = PortfolioSort(["a", "b"], 4, at=[[-0.4, -2], [2, 0.3]]).fit(PANEL)
    every = naive.sort(DATA, ["a", "b"], [4, 4])
    for t, (period, cells) in enumerate(zip(DATA.periods(), every, strict=True)):
        a, b = (naive.edges(period.z[name][naive.ranked(period, "ab")], 4) for name in "ab")
        (low_a, low_b), (high_a, high_b) = ((naive.place(p, a), naive.place(q, b)) for p, q in [(-0.4, -2), (2, 0.3)])
        found = [fit.series(label)[t] for label in ("spread", "a:low", "b:spread")]
        partial = (cells[:, high_b] - cells[:, low_b]).mean()
        assert_allclose(found, [cells[high_a, high_b] - cells[low_a, low_b], cells[low_a].mean(), partial])
    assert fit.curve([[2, 0.3]])["value"].item() == pytest.approx(np.nanmean(fit.series("high")))


@pytest.mark.parametrize(("by", "power"), [(["a"], 1 / 2), (["a", "b"], 1 / 3)])
def test_the_count_follows_each_periods_size(by, power):
    data = naive.generate(5, 120)
    data.z["a"][np.arange(120) >= np.array([[120], [90], [60], [30], [8]])] = np.nan
    fit = PortfolioSort(by, 4, reference_size=50, at=[-9, 9]).fit(data.panel)
    counts = [max(round(4 * (len(naive.ranked(period, by)) / 50) ** power), 2) for period in data.periods()]
    assert fit.portfolio_counts.tolist() == counts
    assert len(set(counts)) > 2
    expected = [naive.sort(data, by, [count] * len(by))[t].ravel()[[0, -1]] for t, count in enumerate(counts)]
    assert_allclose(fit.returns, expected)


def test_an_additive_sort_whose_count_varies_has_each_characteristics_legs():
    fit = PortfolioSort(["a", "b"], 4, combine="additive", reference_size=50).fit(PANEL)
    assert fit.portfolios == ("a:low", "a:high", "b:low", "b:high")
    assert_allclose(fit.returns @ [-1, 1, -1, 1], fit.spreads)


def test_ties_stay_together_in_any_row_order():
    for signal in set(permutations([0, 0, 0, 0, 1])):
        fit = PortfolioSort(n_portfolios=5).fit(one_period(signal, signal))
        assert fit.returns_frame()["value"].to_list() == [0, None, None, None, 1, 1]
        assert fit.counts.tolist() == [[4, 0, 0, 0, 1]]


def test_a_stock_without_the_signal_is_in_no_portfolio():
    fit = PortfolioSort(n_portfolios=2).fit(one_period([1, 2, 3, 4, 50], [1, 2, 3, 4, np.nan]))
    assert fit.returns.tolist() == [[1.5, 3.5]]
    assert fit.exclusions == {"missing characteristic": 1}


@pytest.mark.parametrize("turnover", [False, True])
def test_a_period_with_one_stock_is_skipped_and_the_others_run(turnover):
    signal = np.array([[1, 2], [1, np.nan], [2, 1]])
    fit = PortfolioSort(n_portfolios=2, turnover=turnover).fit(Panel.from_arrays(signal, signal[..., None]))
    assert_allclose(fit.spreads, [1, np.nan, 1])
    assert "Period 1 was skipped: 1 entity is too few for 2 portfolios" in fit.message


@pytest.mark.parametrize(("weighting", "expected"), [("value", 0.1), ("equal", 0.3)])
def test_a_missing_weight_matters_only_to_value_weights(weighting, expected):
    fit = PortfolioSort(n_portfolios=1, weighting=weighting).fit(one_period([0.1, 0.5], [1, 2], [2, np.nan]))
    assert fit.returns.item() == pytest.approx(expected)


def test_a_stock_with_no_next_return_is_counted_and_still_sets_breakpoints():
    fit = PortfolioSort(n_portfolios=2).fit(one_period([1, 2, 3, 4, np.nan, np.nan], [1, 2, 3, 4, 5, 6]))
    assert (fit.returns.tolist(), fit.counts.tolist()) == ([[2, 4]], [[3, 1]])
    assert fit.exclusions == {"no return in the next period": 2}


def test_a_spread_within_one_portfolio_is_null_with_its_reason():
    fit = PortfolioSort(n_portfolios=2, at=[1, 2]).fit(one_period([1, 2, 3, 4], [1, 2, 3, 4]))
    [spread] = fit.returns_frame().filter(portfolio="spread").to_dicts()
    assert spread["value"] is None
    assert spread["message"].startswith("Both points fall in one portfolio")
    assert spread["message"] in fit.message


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": None}, "Say which characteristic"),
        ({"by": "flags"}, 'Did you mean "flag"'),
        ({"n_portfolios": 0}, "n_portfolios cannot be .* a whole number"),
        ({"n_portfolios": 2.5}, "n_portfolios cannot be .* a whole number"),
        ({"n_portfolios": "infer"}, 'Did you mean "inference"'),
        ({"n_portfolios": [2, 3]}, "2 values for 1 characteristic"),
        ({"n_portfolios": 100}, "too few for 100 portfolios"),
        ({"by": ["a", "b"], "n_portfolios": 60}, "at most 2,500 portfolios"),
        ({"percentiles": [30, 70]}, "between 0 and 1"),
        ({"percentiles": [0.7, 0.3]}, "must rise"),
        ({"percentiles": ["30%"]}, "percentiles cannot be .* a number"),
        ({"percentiles": [[[0.3]]]}, "percentiles cannot be .* a number"),
        ({"at": 0.5}, "a low point and a high one"),
        ({"at": [1, -1]}, "then a higher one"),
        ({"at": ["low", "high"]}, "at cannot be .* a number"),
        ({"at": [-1, 1], "transform": "rank"}, "Ranks run from"),
        ({"breakpoints": "distinct", "transform": "rank"}, "takes no transform"),
        ({"breakpoints_from": "NYSE"}, "no entity is known to be on NYSE"),
        ({"weight_cap": 0.8}, "does nothing without"),
        ({"weight_cap": 80, "weighting": "value"}, "is a share"),
        ({"cost": 10}, "is a share"),
        ({"cost": "10bp"}, "cost cannot be .* a number"),
        ({"holding": None}, "holding cannot be .* a whole number"),
        ({"variance": ["plug_in", "newey_west"]}, "variance cannot be"),
        ({"lags": 3}, "does nothing without"),
        ({"lags": -1, "variance": "newey_west"}, "lags cannot be .* a whole number"),
        ({"max_portfolios": 5}, "does nothing without a rule"),
        ({"by": "flag", "n_portfolios": 50, "breakpoints_from": "flag"}, "entities in flag are too few"),
        ({"holding": 3, "controls": ["x"]}, "cannot be used with"),
        ({"rebalance": "annual"}, "needs dates"),
        ({"combine": "each"}, "Call fit_each"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_with_the_cure(settings, message):
    with pytest.raises(InputError, match=message):
        PortfolioSort(**{"by": "a"} | settings).fit(PANEL)


def test_a_lone_percentile_and_no_controls_need_no_list():
    fit = PortfolioSort("a", percentiles=0.5, controls=None).fit(PANEL)
    assert_allclose(fit.returns, naive.sort(DATA, ["a"], [2]))
    assert fit.message is None


def test_an_additive_sort_by_distinct_value_keeps_the_order_of_its_characteristics():
    data = naive.generate(3)
    data.z["flag"][1, :5] = -1
    fit = PortfolioSort(["flag", "a"], 2, combine="additive", breakpoints=["distinct", "order"]).fit(data.panel)
    assert fit.portfolios == ("flag:-1", "flag:0", "flag:1", "a:1", "a:2")
