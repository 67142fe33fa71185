"""Canonical correlations, regressions on observed factors and clusters, against textbook forms."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import quantfactor as qf
from quantfactor.analysis.clusters import cluster_entities
from quantfactor.analysis.comparison import canonical_correlations, regress_factors
from quantfactor.errors import FitError, InputError
from quantfactor.results.averaging import moving_average

COLUMNS = ["name", "term", "estimate", "std_error", "statistic", "p_value", "method"]


def related(n_periods=80, seed=0):
    """Two sets of series that share one factor."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n_periods, 1))
    return shared + rng.normal(size=(n_periods, 3)), shared + rng.normal(size=(n_periods, 4))


def test_canonical_correlations_solve_the_eigenproblem():
    x, y = related()
    s = np.cov(x.T, y.T)
    squares = np.linalg.eigvals(np.linalg.solve(s[:3, :3], s[:3, 3:]) @ np.linalg.solve(s[3:, 3:], s[3:, :3]))
    result = canonical_correlations(np.vstack([x * [1e-6, -1, 1e6], [np.nan, 0, 0]]), np.vstack([y, np.ones(4)]))
    np.testing.assert_allclose(result.correlations**2, np.sort(squares)[::-1])
    assert result.wilks[0] == pytest.approx(np.linalg.det(s) / np.linalg.det(s[:3, :3]) / np.linalg.det(s[3:, 3:]))
    assert result.statistics.columns == COLUMNS
    assert "over 80 periods" in result.summary()


def test_wilks_tests_have_their_size():
    x, y = np.random.default_rng(0).normal(size=(2, 15))
    assert canonical_correlations(x, y).p_values[0] == pytest.approx(stats.pearsonr(x, y).pvalue)
    counts = np.array([canonical_correlations(*related(200, seed)).n_significant for seed in range(400)])
    assert counts.min() == 1
    assert 0.02 < np.mean(counts > 1) < 0.08


def test_the_same_factors_correlate_perfectly():
    x, _ = related()
    result = canonical_correlations(x, np.column_stack([x[:, ::-1], x.sum(axis=1), np.full(80, 0.1)]))
    assert result.n_significant == 3
    assert result.statistics["statistic"].to_list() == [0, 0, 0, None]


@pytest.mark.parametrize("lags", [None, 0, 3])
def test_regressions_equal_the_matrix_formulas(lags):
    y, x = related()
    result = regress_factors(y, np.column_stack([x, x[:, 0] * 2]), list("abcde"), lags=lags)
    design = np.column_stack([np.ones(80), x])
    bread = np.linalg.inv(design.T @ design)
    for row, factor in enumerate(y.T):
        coef = bread @ design.T @ factor
        e = factor - design @ coef
        middle = np.eye(80) * np.mean(e**2)
        if lags is not None:
            middle = np.outer(e, e) * np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(80)] * 2)) / (lags + 1), 0)
        errors = np.sqrt(np.diag(bread @ design.T @ middle @ design @ bread) * 80 / 75)
        np.testing.assert_allclose(result.slopes[row], [*coef[1:], np.nan])
        np.testing.assert_allclose(result.p_values[row, :4], 2 * stats.t.sf(np.abs(coef / errors)[1:], 75))
        assert result.r_squared[row] == pytest.approx(1 - e.var() / factor.var())
    assert result.share_significant(["a", "b"]) == np.mean(result.p_values[:, :2] < 0.05)
    assert result.statistics.filter(name="factor_slope", term="2:c")["estimate"].item() == result.slopes[1, 2]
    assert "significant at 5%" in result.summary()


def blobs():
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [30, 20, 10])
    return np.array([[0, 0], [8, 0], [0, 8]])[truth] + rng.normal(size=(60, 2)), truth


def test_clusters_are_found_whatever_the_units_and_signs():
    features, truth = blobs()
    features[0] = np.nan
    groups = [*"a" * 30, *"b" * 20, *"c" * 9, None]
    for scale in ([1, 1], [-1e4, 1e-4]):
        result = cluster_entities(features * scale, groups)
        assert result.labels.tolist() == [0, *(truth[1:] + 1)]
        assert result.table.tolist() == np.diag([29, 20, 9]).tolist()
        assert (result.adjusted_rand_index, result.cramers_v) == pytest.approx((1, 1))
    assert result.statistics.columns == COLUMNS
    assert "Rand index 1.000" in result.summary()


def test_agreement_equals_a_count_of_pairs_and_scipy():
    features, truth = blobs()
    groups = np.where(np.random.default_rng(1).random(60) < 0.5, truth, 3)
    result = cluster_entities(features, groups, n_clusters=3)
    same = np.array([(truth[i] == truth[j], groups[i] == groups[j]) for i, j in combinations(range(60), 2)])
    chance = same.mean(axis=0).prod()
    assert result.adjusted_rand_index == pytest.approx((same.all(axis=1).mean() - chance) / (same.mean() - chance))
    assert result.p_value == pytest.approx(stats.chi2_contingency(result.table).pvalue)
    assert result.cramers_v == pytest.approx(stats.contingency.association(result.table))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x, y: canonical_correlations(x[:8], y[:8]), FitError, "needs 9 periods"),
        (lambda x, y: canonical_correlations(x[:, :0], y), FitError, "no factor"),
        (lambda x, y: canonical_correlations(x, y[1:]), InputError, "same periods"),
        (lambda x, y: regress_factors(x[:5], y[:5]), FitError, "needs 6 periods"),
        (lambda x, y: regress_factors(x, y, ["a"]), InputError, "4 different names"),
        (lambda x, y: cluster_entities(x, ["a"] * 80), FitError, "two groups"),
        (lambda x, y: cluster_entities(x, range(80)), FitError, "too many"),
        (lambda x, y: cluster_entities(x[:, :0], "ab" * 40), FitError, "at least one factor"),
        (lambda x, y: cluster_entities(x, "ab"), InputError, "a row for each"),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call(*related())


def rejections(n_periods, span, told):
    """How often Wilks' test and the slopes' tests reject, on two independent sets of three moving averages."""
    draws = np.random.default_rng(0).normal(size=(400, n_periods, 6))
    sets = [np.hsplit(moving_average(each, span), 2) for each in draws]
    wilks = np.mean([canonical_correlations(*each, average=told).n_significant > 0 for each in sets])
    return wilks, np.mean([regress_factors(*each, average=told).share_significant() for each in sets])


@pytest.mark.parametrize("span", [2, 5])
def test_tests_on_moving_averages_have_their_size(span):
    assert min(rejections(150, span, 1)) > 0.09
    assert all(0.02 < rate < 0.08 for rate in rejections(150, span, span))


def test_overlap_counts_by_the_calendar_and_leaves_the_estimates():
    x, y = (moving_average(each, 2) for each in related(4000))
    result = canonical_correlations(x, 100 * y, average=2)
    assert result.effective_periods == pytest.approx(3999 / 1.5, rel=0.03)
    assert result.n_significant >= 1 and "independent ones" in result.summary()
    np.testing.assert_allclose(result.correlations, canonical_correlations(x, y).correlations)
    x[::2] = np.nan  # The periods that remain do not overlap.
    assert canonical_correlations(x, y, average=2).effective_periods == pytest.approx(2000, rel=0.01)


def test_fits_and_panels_tell_their_own_average():
    values = np.random.default_rng(0).normal(size=(80, 12))
    panel = qf.Preparation(average=3).apply(qf.Panel.from_arrays(values)).panel
    fit, plain = qf.PCA(n_factors=2).fit(panel), values[2:, :2]
    assert canonical_correlations(plain, fit).average == regress_factors(plain, panel).average == 3
    assert canonical_correlations(plain, fit.factors).average == 1
    assert set(regress_factors(fit, plain).statistics["method"]) == {"least_squares", "least_squares_average_3"}


def test_averages_that_leave_too_few_periods_are_refused():
    x, y = (moving_average(each, 20) for each in related(40))
    with pytest.raises(FitError, match="overlapping averages are worth"):
        canonical_correlations(x, y, average=20)
    with pytest.raises(InputError, match="average cannot be 0"):
        regress_factors(x, y, average=0)
