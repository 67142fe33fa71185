import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

from quantfactor import InputError, Panel, PortfolioSort


def naive_sort(returns, signal, weights, n_portfolios):
    ordered = sorted(value for value in signal if not np.isnan(value))
    breakpoints = [ordered[len(ordered) * j // n_portfolios - 1] for j in range(1, n_portfolios)]
    gains, capital = np.zeros(n_portfolios), np.zeros(n_portfolios)
    for outcome, value, weight in zip(returns, signal, weights, strict=True):
        if not np.isnan(outcome + value + weight):
            portfolio = sum(point < value for point in breakpoints)
            gains[portfolio] += weight * outcome
            capital[portfolio] += weight
    return [gain / total if total else np.nan for gain, total in zip(gains, capital, strict=True)]


@pytest.mark.parametrize("weighting", ["equal", "value"])
def test_returns_and_the_spread_test_equal_a_naive_loop(weighting):
    random = np.random.default_rng(0)
    y, signal, weights = random.normal(size=(30, 43)), random.integers(0, 12, (30, 43)) * 1.0, random.random((30, 43))
    for array in (y, signal, weights):
        array[random.random(y.shape) < 0.1] = np.nan
    fit = PortfolioSort("z1", 7, weighting).fit(Panel.from_arrays(y, signal[..., None], weights=weights))

    used = weights if weighting == "value" else np.ones_like(y)
    expected = np.array([naive_sort(*period, 7) for period in zip(y, signal, used, strict=True)])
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
