"""The search for the least check loss, what it must not depend on, and what a fit says of its starts and its count."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import subspace_angles

from quantfactor import CQFM, PCA, QFA, RTS, InteractiveMean, InteractiveQuantile, Panel
from quantfactor.errors import InputError
from quantfactor.models.latent.agreement import Agreement
from quantfactor.models.latent.components import leading_components
from quantfactor.simulate.huang import three_factors
from quantfactor.solver.alternation import alternate


def returns(n_periods=60, n_entities=40, gaps=0.0):
    """One market factor and heavy-tailed errors of unequal size, so that further factors have many minima."""
    rng = np.random.default_rng(0)
    market = rng.normal(size=(n_periods, 1)) * rng.normal(1, 0.3, n_entities)
    values = 0.04 * (market + rng.standard_t(4, market.shape) * rng.lognormal(0, 0.4, n_entities))
    return np.where(rng.random(values.shape) < gaps, np.nan, values)


def figures(fit):
    return {row.name: row for row in fit.statistics}


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.95])
@pytest.mark.parametrize(("model", "gaps"), [(QFA, 0.0), (InteractiveQuantile, 0.2)])
def test_the_loss_is_below_that_of_exact_sweeps_from_many_starts(model, gaps, quantile):
    values, rng = returns(gaps=gaps), np.random.default_rng(1)
    ones = np.ones((*values.shape, int(model is InteractiveQuantile)))
    centred = np.nan_to_num(values - ones[0].sum(axis=1) * np.nanquantile(values, quantile, axis=0))
    starts = [leading_components(centred, 3)[0], *rng.normal(size=(10, 60, 3))]
    least = min(alternate(values, start, [quantile], regressors=ones).losses[-1] for start in starts)
    fit = model(quantile, n_factors=3).fit(Panel.from_arrays(values))
    residuals = values - getattr(fit, "fitted", fit.common)
    assert np.nansum(residuals * (quantile - (residuals < 0))) == pytest.approx(fit.loss)
    assert fit.loss < least


@pytest.mark.parametrize("quantile", [0.05, 0.5])
@pytest.mark.parametrize("n_factors", [5, None])
@pytest.mark.parametrize("kind", [QFA, InteractiveQuantile])
def test_units_order_and_mirroring_change_nothing(kind, n_factors, quantile):
    """Rounded values have ties, and 5% of 60 periods is a whole number, so many regressions have no single solution."""
    values, rng = returns(gaps=0.1 * (n_factors is None)).round(3), np.random.default_rng(1)
    own, order = rng.normal(size=(60, 40, 1)), rng.permutation(40)
    model = kind(quantile, n_factors=n_factors) if n_factors else kind(quantile, max_factors=5)
    plain = model.fit(Panel.from_arrays(values, own))
    other = replace(model, quantile=1 - quantile).fit(Panel.from_arrays(-100 * values[:, order], 7 * own[:, order]))
    # An array's entities are named by their places, so a message that names one differs in that.
    assert len({re.sub(r"one entity: [^.]*", "", fit.message or "") for fit in (plain, other)}) == 1
    assert other.loss == pytest.approx(100 * plain.loss, rel=1e-9)
    np.testing.assert_allclose(other.factors, -plain.factors, atol=1e-8)
    np.testing.assert_allclose(other.loadings, 100 * plain.loadings[order], atol=1e-8)
    np.testing.assert_allclose(other.loadings_std_error, 100 * plain.loadings_std_error[order], rtol=1e-6)
    np.testing.assert_allclose(*([row.estimate for row in fit.statistics] for fit in (plain, other)), rtol=1e-6)


@pytest.mark.parametrize("quantiles", [(0.25, 0.5, 0.75), (0.1, 0.6)])
def test_units_order_and_mirroring_do_not_change_the_composite_fit(quantiles):
    values, order = returns(gaps=0.1).round(3), np.random.default_rng(1).permutation(40)
    plain = CQFM(quantiles, n_factors=6).fit(Panel.from_arrays(values))
    other = CQFM([1 - each for each in quantiles], n_factors=6).fit(Panel.from_arrays(-100 * values[:, order]))
    assert other.loss == pytest.approx(100 * plain.loss, rel=1e-9)
    np.testing.assert_allclose(other.factors, -plain.factors, atol=1e-8)
    np.testing.assert_allclose(other.offsets, -100 * plain.offsets[::-1], atol=1e-8)
    np.testing.assert_allclose(other.loadings_std_error, 100 * plain.loadings_std_error[order], rtol=1e-6)


def test_tied_quantiles_mirror_without_factors():
    values = returns()
    for quantile in (0.05, 0.5):
        low = InteractiveQuantile(quantile, n_factors=0).fit(Panel.from_arrays(values))
        high = InteractiveQuantile(1 - quantile, n_factors=0).fit(Panel.from_arrays(-values))
        np.testing.assert_allclose(high.coef, -low.coef)


def test_no_start_wins_by_fitting_an_outlier():
    sample = three_factors(50, 60, "normal")
    values = sample.values.copy()
    values[7, 9] = 1e6
    clean, spoilt = (QFA(n_factors=3).fit(Panel.from_arrays(each)) for each in (sample.values, values))
    assert sample.squared_error(spoilt) < 1.1 * sample.squared_error(clean)


def test_cauchy_errors_seldom_take_a_factor_in_a_small_panel():
    """At the least loss, an outlier takes a factor in a third of such panels, and the error is then above 1."""
    samples = [three_factors(50, 50, "t1", seed) for seed in range(30)]
    errors = np.array([sample.squared_error(QFA(n_factors=3).fit(sample.panel)) for sample in samples])
    assert (errors > 1).mean() <= 0.1


@pytest.mark.parametrize("model", [QFA(0.05), InteractiveQuantile(0.05)])
def test_a_chosen_count_is_fitted_as_if_it_were_given(model):
    panel = Panel.from_arrays(returns())
    chosen = replace(model, max_factors=3).fit(panel)
    np.testing.assert_array_equal(chosen.factors, replace(model, n_factors=chosen.n_factors).fit(panel).factors)


def test_starts_agree_on_true_factors_and_not_on_spare_ones():
    panel = three_factors(60, 50, "normal").panel
    true, spare = (QFA(n_factors=count, starts=3).fit(panel) for count in (3, 6))
    assert [(row.name, row.estimate) for row in true.statistics] == [("starts", 10), ("starts_agreeing", 10)]
    assert true.message is None
    assert "10 of 10 starts found these factors" in true.summary()
    assert figures(spare)["starts_agreeing"].estimate < 5
    assert "of 10 starts found these factors" in spare.message
    assert "starts" not in figures(CQFM(n_factors=1).fit(panel))
    assert figures(CQFM(n_factors=3, starts=2).fit(panel))["starts_agreeing"].estimate == 2


def test_the_rival_is_the_best_start_with_other_factors():
    first, second, third = np.random.default_rng(0).normal(size=(3, 50, 2))
    ends = [second, first @ [[1, 2], [3, -1]], first, third]
    agreement = Agreement.of(ends, np.array([10.5, 10.01, 10.0, 10.03]), 2)
    assert (agreement.n_agreeing, agreement.rival_loss) == (2, pytest.approx(0.003))
    assert agreement.rival_correlation == pytest.approx(np.cos(subspace_angles(first, third).max()))
    assert "within 0.30% of the loss" in agreement.warning
    assert Agreement.of(ends, np.array([10.5, 10.01, 10.0, 11.0]), 2).warning is None
    assert "Only 1 of 2 starts" in Agreement.of([first, second], np.array([1.0, 2.0]), 0).warning


@pytest.mark.parametrize("kind", [CQFM, QFA, RTS, PCA, InteractiveQuantile, InteractiveMean])
def test_a_rule_says_when_it_stops_at_its_maximum(kind):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 30)) + 0.1 * rng.normal(size=(40, 30))
    free, capped = (kind(max_factors=most).fit(Panel.from_arrays(values)) for most in (3, 2))
    assert (free.n_factors, figures(free)["most_factors"].estimate, free.message) == (2, 3, None)
    assert "stopped at max_factors = 2" in capped.message
    assert "the most that it tries on so few data" in kind().fit(Panel.from_arrays(values[:, :5])).message
    assert "most_factors" not in figures(kind(n_factors=2).fit(Panel.from_arrays(values)))


def panel_with_singular_values(*sizes):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(40, 40)))[0] for _ in range(2))
    return Panel.from_arrays(left * np.pad(sizes, (0, 40 - len(sizes)), constant_values=1.0) @ right)


@pytest.mark.parametrize(("gain", "count", "other"), [(1.05, 2, 1), (0.95, 1, 2), (1.5, 2, 1)])
def test_the_margin_of_a_criterion_is_a_share_of_the_penalty(gain, count, other):
    """The second factor lowers the log of the loss by `gain` penalties."""
    second = np.sqrt(38 * np.expm1(gain * np.log(20) / 20))
    fit = PCA().fit(panel_with_singular_values(30, second))
    margin = figures(fit)["count_margin"]
    assert (fit.n_factors, margin.term, margin.estimate) == (count, str(other), pytest.approx(abs(gain - 1)))
    assert (f"near tie: the rule chose {count}, and nearly {other}." in (fit.message or "")) == (gain < 1.1)


def test_the_margins_of_the_ratio_and_rank_rules():
    panel = panel_with_singular_values(60, 33, 5)
    ratio, rank = RTS(max_factors=4).fit(panel), QFA(max_factors=4).fit(panel)
    *_, second, largest = sorted(ratio.criteria["ratio"].values())
    assert figures(ratio)["count_margin"].estimate == pytest.approx(1 - second / largest)
    assert figures(rank)["count_margin"].estimate == pytest.approx(abs(rank.criteria["rank"][2] * 40 ** (1 / 3) - 1))
    assert {rank.n_factors, int(figures(rank)["count_margin"].term)} == {1, 2}
    assert "near tie" in rank.message


@pytest.mark.parametrize("kind", [QFA, InteractiveQuantile])
def test_starts_have_a_limit(kind):
    with pytest.raises(InputError, match="from 1 to 10,000"):
        kind(starts=10**6)
