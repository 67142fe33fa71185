"""The uniform band of a sort's curve, and the tests of its shape."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import stats

from benchmarks.sorts_count import panel_of
from benchmarks.sorts_shape import TESTS, shocked
from quantfactor import PortfolioSort
from quantfactor.sorts.band import uniform_band
from quantfactor.sorts.curves import ReturnCurve
from quantfactor.sorts.settings import SortSettings
from quantfactor.sorts.shape import shape_tests
from quantfactor.sorts.signs import draw_signs

# The chance that a check of a distribution fails when the code is right.
FALSE_ALARM = 1e-3


def curve_of(returns):
    value, n = np.nanmean(returns, axis=0), np.isfinite(returns).sum(axis=0)
    margin = stats.t.ppf(0.975, n - 1) * np.nanstd(returns, axis=0, ddof=1) / np.sqrt(n)
    return ReturnCurve("z", np.arange(len(value)), returns, value, value - margin, value + margin)


def sample(curve, size=(40, 200)):
    random = np.random.default_rng(0)
    z = random.random(size)
    return curve(z) + shocked(random, size), z


def rows_of(fit):
    return fit.statistics_frame().filter(pl.col("name").is_in([*TESTS, "uniform_band"]))


def test_the_p_values_are_those_of_every_possible_choice_of_signs():
    returns = shocked(np.random.default_rng(0), (10, 4)) + np.array([1.0, 0, 0.3, 1.2])
    returns[0, 1] = np.nan
    signs = np.array(list(product([1, -1], repeat=10)))
    rises = {(i, j): np.nan_to_num(returns[:, j] - returns[:, i]) for i, j in combinations(range(4), 2)}
    ratios = {pair: signs @ rise / np.linalg.norm(rise) for pair, rise in rises.items()}
    redrawn, seen = np.array(list(ratios.values())), {pair: own[0] for pair, own in ratios.items()}
    sides = np.array([(-seen[i, j], seen[j, k]) for i, j, k in combinations(range(4), 3)])
    expected = [
        (abs(redrawn[:, 0]).max(), abs(redrawn)),
        (redrawn[:, 0].max(), redrawn),
        (-redrawn[:, 0].min(), -redrawn),
        (sides.min(axis=1).max(), abs(redrawn)),
        ((-sides).min(axis=1).max(), abs(redrawn)),
    ]
    found = list(shape_tests(curve_of(returns), draw_signs(SortSettings(bootstrap=20_000), 10)))
    assert [row.name for row in found] == list(TESTS)
    for row, (ratio, null) in zip(found, expected, strict=True):
        assert row.statistic == pytest.approx(ratio)
        # Four standard errors of a share of 20,000 draws.
        assert row.p_value == pytest.approx(np.mean(null.max(axis=0) >= ratio - 1e-9), abs=0.015)
    low, high = max(seen, key=seen.get)
    assert found[1].estimate == pytest.approx(np.nanmean(returns[:, high] - returns[:, low]))


def test_the_band_of_independent_points_is_sidaks_and_that_of_one_shock_is_pointwise():
    errors, draws = np.random.default_rng(0).normal(size=(300, 10)), draw_signs(SortSettings(bootstrap=10_000), 300)
    [apart], [together] = (uniform_band(curve_of(each), draws) for each in (errors, errors + 1e3 * errors[:, :1]))
    # The quantile of 10,000 draws has a standard error of at most 1%.
    assert apart.estimate == pytest.approx(stats.norm.ppf((1 + 0.95**0.1) / 2) / stats.norm.ppf(0.975), rel=0.04)
    assert together.estimate == pytest.approx(1, rel=0.04)


def test_under_a_shock_the_band_and_the_tests_hold_their_level():
    random, draws, n_samples = np.random.default_rng(0), draw_signs(SortSettings(), 24), 500
    wrong = np.zeros(len(TESTS) + 1)
    for _ in range(n_samples):
        curve = curve_of(shocked(random, (24, 15)))
        [band] = uniform_band(curve, draws)
        misses = (abs(curve.value) > band.estimate * (curve.upper - curve.value)).any()
        wrong += [misses, *(row.p_value <= 0.05 for row in shape_tests(curve, draws))]
    least, most = stats.binom.interval(1 - FALSE_ALARM, n_samples, 0.05)
    assert (wrong <= most).all()
    assert (wrong[:4] >= least).all()


@pytest.mark.parametrize(
    ("curve", "supported"),
    [
        (lambda z: 2 * z, {"varies", "rises"}),
        (lambda z: -2 * z, {"varies", "falls"}),
        (lambda z: 8 * (z - 0.5) ** 2, {"varies", "rises", "falls", "u_shape"}),
        (lambda z: -8 * (z - 0.5) ** 2, {"varies", "rises", "falls", "hump"}),
    ],
)
def test_a_sort_finds_its_curves_shape(curve, supported):
    rows = rows_of(PortfolioSort(n_portfolios=5).fit(panel_of(*sample(curve)))).filter(pl.col("p_value") < 0.01)
    assert set(rows["name"].str.strip_prefix("curve_")) == supported


def test_the_band_allows_for_a_shock_that_the_plug_in_variance_ignores():
    panel = panel_of(*sample(np.zeros_like))
    usual, plug_in = (PortfolioSort(variance=each).fit(panel).bands_frame() for each in ("spread_series", "plug_in"))
    assert ((plug_in["upper"] - plug_in["value"]) < (usual["upper"] - usual["value"]) / 2).all()
    widths = [(each["uniform_upper"] - each["uniform_lower"]).mean() for each in (usual, plug_in)]
    assert widths[1] == pytest.approx(widths[0], rel=0.15)


def test_each_characteristic_has_its_own_multiple_of_the_pointwise_band():
    returns, z = sample(lambda z: z, (12, 100))
    panel = panel_of(returns - returns.mean(axis=1, keepdims=True), z, z[::-1])
    for fit in (PortfolioSort(["z1", "z2"], [2, 5]).fit(panel), PortfolioSort().fit_each(panel)):
        bands, rows = fit.bands_frame(), rows_of(fit).filter(name="uniform_band")
        assert_frame_equal(bands.drop("uniform_lower", "uniform_upper"), fit.curves_frame())
        assert rows["term"].to_list() == ["z1", "z2"]
        for name, multiple in rows["term", "estimate"].rows():
            own = bands.filter(characteristic=name)
            assert_allclose(own["uniform_upper"] - own["uniform_lower"], multiple * (own["upper"] - own["lower"]))


def test_units_and_order_change_no_test_and_no_multiple():
    returns, z = sample(lambda z: 0.2 * z)
    returns[3], z[5:9, 120:] = np.nan, np.nan
    fits = (PortfolioSort().fit(panel_of(*each)) for each in ((returns, z), (100 * returns[:, ::-1], z[:, ::-1])))
    first, second = map(rows_of, fits)
    assert first["p_value"].equals(second["p_value"])
    assert_allclose(second["estimate"], first["estimate"] * np.array([100] * len(TESTS) + [1]))


def test_blocks_of_repeated_periods_give_the_tests_of_the_periods_themselves():
    returns, z = sample(lambda z: 0.2 * z, (12, 100))
    once = rows_of(PortfolioSort().fit(panel_of(returns, z)))
    thrice = panel_of(returns.repeat(3, axis=0), z.repeat(3, axis=0))
    for settings in ({"block_length": 3}, {"variance": "newey_west", "lags": 2}):
        rows = rows_of(PortfolioSort(**settings).fit(thrice))
        assert rows["p_value"].equals(once["p_value"])
        assert set(rows["method"]) == {"wild_bootstrap_3"}


@pytest.mark.parametrize(
    ("n_periods", "settings", "names"),
    [
        (7, {}, []),
        (15, {"block_length": 2}, []),
        (8, {"bootstrap": 0}, []),
        (8, {"bootstrap": 18}, TESTS),
        (8, {"bootstrap": 19}, [*TESTS, "uniform_band"]),
        (8, {"n_portfolios": 1}, ["uniform_band"]),
    ],
)
def test_what_cannot_be_estimated_has_no_row(n_periods, settings, names):
    fit = PortfolioSort(**settings).fit(panel_of(*sample(np.zeros_like, (n_periods, 50))))
    assert rows_of(fit)["name"].to_list() == list(names)
    assert fit.bands_frame()["uniform_lower"].is_null().all() == ("uniform_band" not in names)


def test_portfolios_that_differ_only_by_rounding_are_not_tested():
    returns, z = sample(np.zeros_like, (30, 73))
    fit = PortfolioSort().fit(panel_of(np.broadcast_to(returns[:, :1], z.shape), z))
    assert rows_of(fit)["name"].to_list() == ["uniform_band"]


def test_the_plot_draws_the_uniform_band():
    fit = PortfolioSort().fit(panel_of(*sample(np.zeros_like, (12, 50))))
    drawn = [line.get_ydata() for line in fit.plot().axes[0].lines if line.get_linestyle() == "--"]
    assert_allclose(drawn, fit.bands_frame()["uniform_lower", "uniform_upper"].to_numpy().T)
