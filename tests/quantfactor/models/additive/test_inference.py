"""The additive model's standard errors, tests and bands, and small versions of the paper's simulations."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.additive_tables import PAPER, PAPER_TEST, errors, rejections
from quantfactor import AdditiveMean, AdditiveQuantile
from quantfactor.errors import InputError
from quantfactor.models.additive import fixed_b
from quantfactor.models.additive.bands import wild_errors
from quantfactor.models.additive.covariance import ordering_correction
from quantfactor.models.additive.fixed_b import critical_value, p_values
from quantfactor.panel.panel import Panel
from quantfactor.simulate.ma_linton_gao import NAMES, simulate_additive


def bartlett(n, b):
    return np.array([[max(1 - abs(i - k) / (b * n), 0) for k in range(n)] for i in range(n)])


@pytest.fixture(scope="module")
def fit():
    return AdditiveQuantile(characteristics=NAMES, knots=2).fit(simulate_additive(1, 60, 8).panel)


@pytest.mark.parametrize("order_by", ["z2", None])
@pytest.mark.parametrize(
    ("quantile", "b", "scale"), [(0.3, 0.2, "relative"), (0.5, 1, "absolute"), (None, 0.01, "relative")]
)
def test_covariances_against_a_loop(quantile, b, scale, order_by):
    data, n = simulate_additive(1, 47, 3), 47
    settings = {"knots": 1, "kappa": 1.5, "b": b, "scale": scale, "order_by": order_by, "correct_ordering": False}
    model = AdditiveQuantile(quantile, **settings) if quantile else AdditiveMean(**settings)
    fit = model.fit(data.panel.select(NAMES))
    order = np.argsort(data.z[:, 1] if order_by else np.linalg.svd(stats.zscore(data.z))[0][:, 0])
    x = np.column_stack([np.ones(n), fit.curve("z1", data.z[:, 0]), fit.curve("z2", data.z[:, 1])])[order]
    kernel = bartlett(n, b)
    for y, factors, found in zip(data.y[:, order], fit.factors, fit.covariances, strict=True):
        residuals = (y - x @ factors).round(11)
        h = 1.5 * n**-0.2 * (1.4826 * stats.median_abs_deviation(residuals) if scale == "relative" else 1)
        density = (abs(residuals) <= h) / (2 * h) if quantile else np.ones(n)
        if quantile and scale == "relative":
            density *= 1 - 3 / np.count_nonzero(density)
        bread = np.linalg.inv(sum(density[i] * np.outer(x[i], x[i]) for i in range(n)) / n)
        scores = x * (np.where(residuals == 0, 0, quantile - (residuals < 0)) if quantile else residuals)[:, None]
        scores -= scores.mean(axis=0)
        meat = sum(kernel[i, k] * np.outer(scores[i], scores[k]) for i in range(n) for k in range(n)) / n
        assert_allclose(found, bread @ meat @ bread / n, rtol=1e-6)


def test_the_ordering_correction_restores_the_mean_of_the_limit():
    n, b = 80, 0.4
    x = np.column_stack([np.ones(n), np.linspace(-1, 1, n), np.cos(np.linspace(0, 6, n))])
    influence = np.linalg.pinv(x)
    residual_covariance = np.eye(n) - x @ influence
    expected = np.array([row @ (bartlett(n, b) * residual_covariance) @ row for row in influence])
    share = expected / (influence**2).sum(axis=1)
    assert (share < 1 - b + b**2 / 3).all()
    assert_allclose(share * ordering_correction(x.T, b) ** 2, 1 - b + b**2 / 3)


@pytest.mark.parametrize("b", [0.02, 0.2, 0.4, 0.6, 1.0])
def test_critical_values_are_kiefer_and_vogelsangs(b):
    assert critical_value(b) == pytest.approx(1.96 + 2.9694 * b + 0.416 * b**2 - 0.5324 * b**3, rel=0.02)


def test_f_p_values_are_uniform_for_a_test_of_normal_means():
    n, q, b = 100, 3, 0.4
    draws = np.random.default_rng(0).normal(size=(4000, q, n))
    means = draws.mean(axis=2, keepdims=True)
    covariances = (draws - means) @ bartlett(n, b) @ (draws - means).transpose(0, 2, 1) / n**2
    statistics = (means * np.linalg.solve(covariances, means)).mean(axis=(1, 2))
    assert stats.kstest(p_values(statistics, q, b), "uniform").pvalue > 0.01


def test_t_and_f_tests_agree_with_their_formulas(fit):
    assert_allclose(fit.t_test("z2", 1.5).statistic, (fit.factors[:, 2] - 1.5) / fit.factors_std_error[:, 2])
    assert_allclose(fit.t_test("(level)").p_value, fit.p_values[:, 0])
    matrix = np.array([[0, 1, -1], [1, 0, 0]])
    gaps = fit.factors @ matrix.T - [0, 1.5]
    expected = [g @ np.linalg.inv(matrix @ v @ matrix.T) @ g / 2 for g, v in zip(gaps, fit.covariances, strict=True)]
    assert_allclose(fit.f_test(matrix, [0, 1.5]).statistic, expected)
    assert_array_equal(fit.p_values < 0.05, abs(fit.factors) > fit.critical_value * fit.factors_std_error)


def test_the_summary_of_tables_4_to_6(fit):
    table = fit.significance(periods_per_year=252)
    p = np.column_stack([fit.p_values, fit.f_test().p_value])
    assert_allclose(table["volatility"][:3], fit.factors.std(axis=0, ddof=1) * math.sqrt(252))
    assert_allclose(table["share_significant"], (p < 0.05).mean(axis=0))
    assert_allclose(table["median_p_value"], np.median(p, axis=0))


def test_statistics_do_not_depend_on_a_factors_sign(fit):
    signs = np.array([1, -1, 1])
    turned = replace(fit, factors=fit.factors * signs, covariances=fit.covariances * np.outer(signs, signs))
    assert turned.statistics_frame().equals(fit.statistics_frame())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.curve("z3", 0), 'characteristic cannot be "z3"'),
        (lambda fit: fit.t_test("level"), r'Did you mean "\(level\)"'),
        (lambda fit: fit.t_test("z1", [1, 2, 3]), "one value, one per restriction"),
        (lambda fit: fit.f_test([[0, 1]]), "a column each for"),
        (lambda fit: fit.f_test(["z1", "z1"]), "independent rows"),
        (lambda fit: fit.band("z1", 0), "Fit again with bootstrap"),
    ],
)
def test_bad_questions_are_refused(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)


def test_wild_errors_keep_the_quantile_or_three_moments():
    shares = (np.arange(100_000) + 0.5) / 100_000
    assert (wild_errors(np.full(len(shares), -2.0), shares, 0.1) < 0).mean() == pytest.approx(0.1)
    weights = wild_errors(np.ones(len(shares)), shares, None)
    assert_allclose([(weights**power).mean() for power in (1, 2, 3)], [0, 1, 1], atol=1e-4)


def test_draws_follow_the_seed_and_the_entitys_name():
    data = simulate_additive(2, 50, 4)
    panel, model = Panel.from_arrays(data.y, data.z), AdditiveMean(knots=0, bootstrap=20)
    fields = ("entities", "values", "characteristics", "regressors")
    backwards = [replace(each, **{name: getattr(each, name)[::-1] for name in fields}) for each in panel.sections]
    draws = model.fit(panel).draws
    assert_allclose(model.fit(replace(panel, sections=tuple(backwards))).draws, draws, atol=1e-9)
    assert abs(replace(model, seed=1).fit(panel).draws - draws).max() > 0.01


@pytest.mark.parametrize("model", [AdditiveQuantile(0.3, knots=2), AdditiveMean(knots=2)])
def test_the_bootstrap_has_the_spread_of_new_samples(model):
    data, rng, x = simulate_additive(2, 120, 8), np.random.default_rng(0), np.linspace(-0.9, 0.9, 19)
    common = data.factors[:, :1] + data.factors[:, 1:] @ data.exposures.T
    panels = [Panel.from_arrays(common + rng.normal(size=common.shape), data.z) for _ in range(40)]
    spread = np.std([model.fit(panel).curve("z1", x) for panel in panels], axis=0)
    lower, upper = replace(model, bootstrap=79).fit(panels[0]).band("z1", x)
    assert (upper - lower).mean() / (2 * 1.96) == pytest.approx(spread.mean(), rel=0.3)


@pytest.mark.parametrize("case", [1, 2])
def test_simulated_errors_have_a_zero_quantile(case):
    data = simulate_additive(case, 100, 2000, quantile=0.3)
    assert (data.y < data.factors[:, :1] + data.factors[:, 1:] @ data.exposures.T).mean() == pytest.approx(
        0.3, abs=0.01
    )


def test_table_2_case_2():
    found = np.median([errors(simulate_additive(2, 200, 40, seed=seed), 0.5) for seed in range(7)], axis=0)
    factors, curves = PAPER[0.5, 2, 200, 40]
    assert max(found[:2]) < 1.15 * factors
    assert found[3] < 1.15 * curves


@pytest.mark.parametrize("case", [1, 2])
def test_size_and_power(case):
    found = []
    for seed in range(20):
        data = simulate_additive(case, 200, 20, seed=seed)
        fit, truth = replace(PAPER_TEST, knots=2).fit(data.panel), data.normalised().factors
        found.append([rejections(fit, truth - c / math.sqrt(200)) for c in (0, 30)])
    size, power = np.mean(found, axis=0)
    assert 0.01 <= size <= 0.09
    assert power > 0.95


def test_the_limits_table_is_the_same_whoever_asks_first():
    """A notebook's fit may fill the cache with every BLAS thread, and a run then reads it."""
    tables = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            tables.append(fixed_b._log_tails.__wrapped__(1, 0.2))
    assert_array_equal(*tables)
