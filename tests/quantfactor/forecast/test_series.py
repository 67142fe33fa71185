"""Preparation, diffusion-index forecasts and their scores, against plain loops."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog

import quantfactor as qf
from benchmarks.fred_qd import prepare
from benchmarks.late_targets import equal_forecasts, size
from quantfactor.forecast.scoring.scores import diebold_mariano, score
from quantfactor.panel.alignment.transforms import undo
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.simulate.macro import simulate_macro
from tests.workspace import real_file

RANDOM = np.random.default_rng(0)
FACTORS = RANDOM.standard_normal((80, 2))
TARGET = np.r_[0, FACTORS[:-1] @ [1, -0.5]] + RANDOM.standard_normal(80)


def pick(rows, method, measure, horizon=1):
    return rows.filter(method=method, measure=measure, horizon=horizon)["value"].to_numpy()


def by_hand(y, factors, step, lags):
    """The design, the response and today's row, where `lags` lists how far back the target is read."""

    def row(t):
        return [1, *(y[t - lag] for lag in lags), *factors[t]]

    periods = [
        t for t in range(max(lags), len(y)) if 0 <= t + step < len(y) and np.isfinite([*row(t), y[t + step]]).all()
    ]
    return np.array([row(t) for t in periods]), y[np.array(periods) + step], np.array(row(len(y) - 1))


def mean_by_hand(*arguments):
    x, y, today = by_hand(*arguments)
    return today @ np.linalg.solve(x.T @ x, x.T @ y)


def test_fred_qd_is_prepared_to_the_known_figures():
    prepared = prepare(real_file("fred/FRED-QD_2023m06.csv"))
    values = prepared.sample.values
    assert (values.shape, prepared.n_outliers, prepared.converged) == ((255, 245), 89, True)
    assert np.linalg.eigvalsh(np.corrcoef(values.T))[:-3:-1].round(1).tolist() == [54.3, 18.9]
    fit = qf.PCA(n_factors="ic_p1", max_factors=20).fit(prepared.panel)
    assert (fit.n_factors, abs(fit.skewness[0]).round(2), fit.kurtosis[0].round(1)) == (12, 2.25, 24.6)


def test_outliers_are_those_of_numpys_midpoint_quartiles():
    values = RANDOM.standard_t(1, (61, 30))
    values[RANDOM.random(values.shape) < 0.1] = np.nan
    low, median, high = np.nanpercentile(values, [25, 50, 75], axis=0, method="hazen")
    expected = np.where(np.abs(values - median) > 3 * (high - low), np.nan, values)
    prepared = qf.Preparation(outliers=3, impute=False, standardize=False).apply(qf.Panel.from_arrays(values))
    assert_allclose(prepared.sample.values, expected, rtol=0)
    assert prepared.n_outliers == np.isnan(expected).sum() - np.isnan(values).sum() > 0


def test_a_dummy_is_not_blanked_to_a_constant():
    values = np.column_stack([np.arange(41) >= 31, FACTORS[:41], TARGET[:41]])
    prepared = qf.Preparation(outliers=3).apply(qf.Panel.from_arrays(values))
    assert_allclose(prepared.sample.values, stats.zscore(values, ddof=1))


def test_imputation_recovers_a_factor_structure_in_any_units():
    truth = FACTORS @ RANDOM.standard_normal((2, 40)) + 5
    values = truth + 0.1 * RANDOM.standard_normal(truth.shape)
    gaps = RANDOM.random(truth.shape) < 0.1
    values[gaps] = np.nan
    filled = qf.Preparation(standardize=False).apply(qf.Panel.from_arrays(values))
    assert np.abs(filled.sample.values - truth)[gaps].mean() < 0.06
    assert (filled.sample.values[~gaps] == values[~gaps]).all()
    standard, rescaled = (qf.Preparation().apply(qf.Panel.from_arrays(values * k)) for k in (1, np.logspace(-6, 6, 40)))
    assert_allclose(standard.sample.values, rescaled.sample.values, atol=1e-9)
    assert standard.n_passes == rescaled.n_passes


def test_empty_constant_and_short_series_are_left_out_with_their_reasons():
    values = RANDOM.standard_normal((30, 8))
    values[:, 0], values[:, 1], values[3:, 2] = np.nan, np.diff(np.arange(31) * 0.1), np.nan
    left_out = qf.Preparation().apply(qf.Panel.from_arrays(values)).sample.left_out
    assert left_out == {"0": "it has no value", "1": "it is constant", "2": "it has too few values"}


def test_two_period_averages_use_no_later_value():
    values = RANDOM.standard_normal((10, 4))
    plain = qf.Preparation(outliers=False, impute=False, standardize=False, average=2)
    panel = plain.apply(qf.Panel.from_arrays(values)).panel
    assert panel.dates == tuple(range(1, 10))
    assert_allclose([section.values for section in panel.sections], (values[1:] + values[:-1]) / 2)


def test_undoing_each_code_gives_the_simulated_levels():
    macro = simulate_macro(8, 30)
    for column, code in enumerate(macro.codes):
        assert_allclose(undo(code, macro.levels[18:20, column], macro.values[20:, column]), macro.levels[20:, column])


@pytest.mark.parametrize("horizon", [1, 3])
def test_means_are_those_of_the_normal_equations(horizon):
    rows = qf.DiffusionIndex(lags=3, horizons=(horizon,)).forecast(TARGET, FACTORS)
    assert_allclose(pick(rows, "model", "mean", horizon), mean_by_hand(TARGET, FACTORS, horizon, range(3)))
    assert_allclose(
        pick(rows, "autoregression", "mean", horizon), mean_by_hand(TARGET, FACTORS[:, :0], horizon, range(3))
    )


def test_quantiles_are_those_of_highs():
    x, y, today = by_hand(TARGET, FACTORS, 1, range(2))
    rows = qf.DiffusionIndex(lags=2, quantiles=np.array([0.9, 0.1])).forecast(TARGET, FACTORS)
    duals = [linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=(q - 1, q)).eqlin.marginals for q in (0.1, 0.9)]
    assert_allclose(pick(rows, "model", "quantile"), [-today @ each for each in duals], rtol=1e-8)


def test_a_late_target_is_forecast_from_what_is_published_and_its_level_counts_the_gap():
    y = np.r_[TARGET[:-2], np.nan, np.nan]
    rows = qf.DiffusionIndex(lags=2, horizons=(0, 1)).forecast(y, FACTORS, levels=np.cumsum(y), code=2)
    steps = [mean_by_hand(y, FACTORS, step, [2, 3]) for step in (-1, 0, 1)]
    assert_allclose([*pick(rows, "model", "mean", 0), *pick(rows, "model", "mean")], steps[1:])
    assert_allclose(pick(rows, "model", "level"), np.nansum(y) + sum(steps))
    assert qf.DiffusionIndex(horizons=(0,)).forecast(TARGET, FACTORS).is_empty()


def test_a_lag_that_is_missing_today_is_not_a_regressor():
    y = TARGET.copy()
    y[-2] = np.nan
    assert_allclose(
        pick(qf.DiffusionIndex(lags=3).forecast(y, FACTORS), "model", "mean"), mean_by_hand(y, FACTORS, 1, [0, 2])
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qf.DiffusionIndex(lags=-1), "lags cannot be .* a whole number"),
        (lambda: qf.DiffusionIndex(horizons=(10**9,)), "from 0 to 120"),
        (lambda: qf.DiffusionIndex(horizons=[]), "horizons is empty"),
        (lambda: qf.DiffusionIndex(quantiles="low"), "quantiles cannot be"),
        (lambda: qf.DiffusionIndex(quantiles=(5,)), "Did you mean 0.05"),
        (lambda: qf.DiffusionIndex().forecast(TARGET[:9], FACTORS[:9]), "too few periods"),
        (lambda: qf.DiffusionIndex().forecast(TARGET, FACTORS[1:]), "one row for each period"),
        (lambda: qf.Preparation(outliers=0.1), "interquartile ranges"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(qf.InputError, match=message):
        make()


def test_dates_ahead_run_past_the_calendar():
    days = Calendar("daily", (date(2024, 1, 3), date(2024, 1, 4), date(2024, 1, 5)))
    assert days.ahead(1, 3) == (date(2024, 1, 5), date(2024, 1, 8), date(2024, 1, 9))
    assert Calendar("quarterly", (date(2023, 9, 30),)).ahead(0, 2) == (date(2023, 12, 31), date(2024, 3, 31))


def test_one_step_diebold_mariano_is_the_paired_t_test():
    expected = stats.ttest_1samp(TARGET, 0)
    assert_allclose(diebold_mariano(TARGET), (expected.statistic, expected.pvalue))


def test_diebold_mariano_holds_its_size_for_overlapping_forecasts():
    shocks = np.random.default_rng(1).standard_normal((2000, 102))
    overlapping = shocks[:, 2:] + shocks[:, 1:-1] + shocks[:, :-2]
    rates = [np.mean([diebold_mariano(each, horizon)[1] < 0.05 for each in overlapping]) for horizon in (3, 1)]
    assert 0.035 < rates[0] < 0.075 < 0.2 < rates[1]


def test_scores_equal_a_worked_case_and_use_only_what_both_methods_forecast():
    errors = {"model": {"A": [1, -1, 2, 9], "B": [10, 20, -10]}, "rival": {"A": [2, 2, -2], "B": [10, 10, 40]}}
    rows = [
        (method, entity, measure, quantile, 1, date(2020, 1, 1) + timedelta(t), -float(error), 0.0)
        for method, series in errors.items()
        for entity, own in series.items()
        for t, error in enumerate(own)
        for measure, quantile in (("mean", None), ("quantile", 0.1))
    ]
    names = ["method", "entity", "measure", "quantile", "horizon", "origin", "value", "outcome"]
    scores = score(pl.DataFrame(rows, schema=names, orient="row").with_columns(delay=0), "rival")
    found = {tuple(row[:-1]): row[-1] for row in scores.select("method", "entity", "measure", "metric", "value").rows()}
    expected = {
        ("model", "A", "mean", "n_forecasts"): 3,
        ("model", "A", "mean", "rmse"): 2**0.5,
        ("model", None, "mean", "rmse"): 101**0.5,
        ("model", None, "mean", "mean_rmse"): (2**0.5 + 200**0.5) / 2,
        ("rival", "A", "mean", "rmse_ratio"): 0.5**0.5,
        ("rival", None, "mean", "rmse_ratio"): (0.5 / 3) ** 0.25,
        ("rival", "A", "mean", "dm_statistic"): -2,
        ("rival", None, "mean", "dm_statistic"): stats.ttest_1samp([-1, -1 + 0.75, -3.75], 0).statistic,
        ("model", "A", "quantile", "pinball"): 0.4,
        ("model", "B", "quantile", "hit_rate"): 1 / 3,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_scores_test_holds_its_size_for_a_late_target():
    outcomes = equal_forecasts(horizon=1, delay=2, n_origins=60, n_series=1000)
    assert 0.02 < size(outcomes) < 0.08 < 0.13 < size(outcomes.with_columns(delay=0))
