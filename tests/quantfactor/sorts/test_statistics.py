from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from quantfactor import InputError, Panel, PortfolioSort
from quantfactor.sorts.monotonicity import monotonicity
from tests import naive_sorts as naive

DATA = naive.generate(40, 50)
FIT = PortfolioSort("a", 4).fit(DATA.panel)
FACTORS = np.column_stack([np.nanmean(DATA.y, axis=1), np.random.default_rng(1).normal(0.01, 0.03, 40)])
FACTORS[7, 1] = np.nan
KNOWN = np.arange(40) != 7


@pytest.mark.parametrize("lags", [None, 3])
def test_alphas_and_betas_equal_least_squares(lags):
    fit = FIT if lags is None else PortfolioSort("a", 4, variance="newey_west", lags=lags).fit(DATA.panel)
    frame, x = fit.alphas(FACTORS, ["market", "other"]), np.insert(FACTORS, 0, 1, axis=1)
    bread = np.linalg.inv(x[KNOWN].T @ x[KNOWN])
    for label in ("2", "spread"):
        coef = bread @ x[KNOWN].T @ fit.series(label)[KNOWN]
        residuals = fit.series(label) - x @ coef
        if lags is None:
            covariance = bread * np.nansum(residuals**2) / 36
        else:
            covariance = bread @ naive.newey_west(x * residuals[:, None], lags) @ bread * 39 / 36
        errors = np.sqrt(np.diag(covariance))
        terms = [("alpha", label), ("beta", f"{label}:market"), ("beta", f"{label}:other")]
        found = [[naive.row(frame, *term)[key] for term in terms] for key in ("estimate", "std_error", "p_value")]
        assert_allclose(found, [coef, errors, 2 * stats.t.sf(abs(coef / errors), 36)])


def test_the_joint_test_is_that_of_gibbons_ross_and_shanken():
    y, factors, (t, n, k) = FIT.returns[KNOWN], FACTORS[KNOWN], (39, 4, 2)
    x, mean = np.insert(factors, 0, 1, axis=1), factors.mean(axis=0)
    coef = np.linalg.lstsq(x, y, rcond=None)[0]
    distance = coef[0] @ np.linalg.solve(np.cov((y - x @ coef).T, ddof=0), coef[0])
    statistic = (t - n - k) / n * distance / (1 + mean @ np.linalg.solve(np.cov(factors.T, ddof=0), mean))
    found = naive.row(FIT.alphas(FACTORS), "grs")
    expected = [abs(coef[0]).mean(), statistic, stats.f.sf(statistic, n, t - n - k)]
    assert_allclose([found["estimate"], found["statistic"], found["p_value"]], expected)


def test_a_spread_regressed_on_itself_has_no_test():
    frame = FIT.alphas(FIT.spreads)
    assert naive.row(frame, "beta", "spread:x1")["estimate"] == pytest.approx(1)
    assert naive.row(frame, "alpha", "spread")["p_value"] is None
    grs = naive.row(frame, "grs")
    assert_allclose(grs["p_value"], stats.f.sf(grs["statistic"], 3, 36))


@pytest.mark.parametrize(
    ("factors", "names", "message"),
    [(FACTORS[1:], None, "each of 40"), (FACTORS, ["m"], "2 different names"), (FACTORS * np.nan, None, "shares over")],
)
def test_bad_factors_are_refused(factors, names, message):
    with pytest.raises(InputError, match=message):
        FIT.alphas(factors, names)


@pytest.mark.parametrize(("days", "per_year"), [(1, 252), (7, 52), (30, 12), (91, 4)])
@pytest.mark.parametrize(
    ("returns", "drawdown"),
    [([0.1, -0.5, np.nan, 0.2, -0.5, 3], 0.7), ([-0.2, 0.1, 0.5], 0.2), ([0.1, 0.2], 0), ([0.1, -1.5, 0.3], 1)],
)
def test_volatility_sharpe_ratio_and_drawdown(returns, drawdown, days, per_year):
    panel = Panel.from_arrays(np.array(returns)[:, None], [[1.0]])
    sections = [replace(each, date=date(2020, 1, 1) + timedelta(days * each.date)) for each in panel.sections]
    frame = PortfolioSort(n_portfolios=1).fit(replace(panel, sections=sections)).statistics_frame()
    volatility = np.nanstd(returns, ddof=1)
    sharpe = np.nanmean(returns) / volatility
    names = ("volatility", "sharpe_ratio", "annual_sharpe_ratio", "max_drawdown")
    found = [naive.row(frame, name)["estimate"] for name in names]
    assert found == pytest.approx([volatility, sharpe, sharpe * np.sqrt(per_year), drawdown])


def test_monotonicity_is_found_in_the_direction_of_each_characteristic():
    data = naive.generate(60, 200)
    fit = PortfolioSort(["a", "b"], [3, 2]).fit(data.panel)
    frame = fit.statistics_frame()
    rejects = {term: p_value < 0.05 for term, p_value in frame.filter(name="monotonicity")["term", "p_value"].rows()}
    assert rejects == {"a:increasing": True, "a:decreasing": False, "b:increasing": False, "b:decreasing": True}
    least = np.diff(fit.returns.mean(axis=0).reshape(3, 2), axis=0).min()
    assert naive.row(frame, "monotonicity", "a:increasing")["estimate"] == pytest.approx(least)


@pytest.mark.parametrize(("means", "is_flat"), [([0, 0, 0, 0], True), ([0, 1, 0.5, 2], False)])
def test_the_monotonicity_test_holds_its_size(means, is_flat):
    samples = np.diff(np.random.default_rng(0).normal(means, 1, (600, 200, 4)))
    rejections = sum(next(monotonicity(rises, "", 499, None, 0)).p_value <= 0.05 for rises in samples)
    least, most = stats.binom.interval(0.999, 600, 0.05)
    assert least * is_flat <= rejections <= most


def test_the_rank_correlation_is_the_mean_of_spearmans():
    each = [stats.spearmanr(period.z["a"], period.y, nan_policy="omit").statistic for period in DATA.periods()]
    found = naive.row(FIT.statistics_frame(), "rank_correlation", "a")
    assert (found["estimate"], found["std_error"]) == pytest.approx((np.mean(each), stats.sem(each)))


def test_each_characteristic_is_sorted_alone_and_its_p_value_adjusted():
    data = naive.generate(8, 40)
    data.z |= {f"noise{k}": each for k, each in enumerate(np.random.default_rng(1).normal(size=(3, 8, 40)))}
    data.z |= {"absent": data.y * np.nan, "constant": np.ones_like(data.y)}
    fits = PortfolioSort(n_portfolios=2, bootstrap=0).fit_each(data.panel)
    assert_allclose(fits["b"].returns, naive.sort(data, ["b"], [2]))
    assert list(fits.skipped) == ["absent"]
    raw = np.array([fit.p_value for fit in fits.values() if not np.isnan(fit.p_value)])
    m, ascending = len(raw), sorted(raw)
    expected = {
        "bonferroni": raw * m,
        "holm": [max((m - k) * q for k, q in enumerate(ascending) if q <= p) for p in raw],
        "benjamini_hochberg": stats.false_discovery_control(raw),
        "benjamini_yekutieli": stats.false_discovery_control(raw, method="by"),
    }
    frame = fits.statistics_frame().filter(name="spread_adjusted")
    for method, p_values in expected.items():
        assert_allclose(frame.filter(method=method)["p_value"], np.minimum(p_values, 1), err_msg=method)
    assert all(name in fits.summary() for name in data.z)
