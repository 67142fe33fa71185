"""Latent-factor studies and macro forecasts, from file to warehouse."""

import shutil
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.forecast.scoring.scores import diebold_mariano
from quantfactor.report.page import write_report
from quantfactor.simulate.macro import simulate_macro
from tests.workspace import Workspace, assert_identical, month_ends, real_file

MACRO = simulate_macro(16, 60)
NAMES = [f"S{number:02d}" for number in range(16)]
DATES = month_ends(60)
STUDY = {"model": "pca", "n_factors": 2, "window": 40, "start": DATES[55], "forecast": {"lags": 2}}
RANDOM = np.random.default_rng(4)
FACTORS = RANDOM.standard_normal((60, 2))
LOADINGS = np.repeat([[2.0, 0], [0, 2.0]], 10, axis=0) + 0.2 * RANDOM.standard_normal((20, 2))
RETURNS = (FACTORS @ LOADINGS.T + RANDOM.standard_t(4, (60, 20))) / 100
STOCKS = [f"A{number:02d}" for number in range(20)]


def fred(levels, n_months=60):
    lines = ["sasdate," + ",".join(NAMES), "Transform:," + ",".join(map(str, MACRO.codes))]
    for day, row in zip(DATES[:n_months], levels.tolist(), strict=False):
        lines.append(f"{day.month}/1/{day.year}," + ",".join(repr(cell).replace("nan", "") for cell in row))
    return "\n".join(lines) + "\n"


def wide(values, names):
    return pl.DataFrame(values, schema=names, nan_to_null=True).insert_column(0, pl.Series("date", DATES))


def matrix(workspace, query):
    return workspace.frame(query).pivot("factor", values="value").sort(pl.first()).drop(pl.first()).to_numpy()


def test_stored_forecasts_are_the_librarys_with_a_ragged_edge(workspace):
    levels = MACRO.levels.copy()
    levels[-1, :2] = np.nan
    forecast = {"targets": ["S00", "S03"], "lags": 2, "horizons": [0, 2], "quantiles": [0.2]}
    workspace.write(fred(levels)).configure({"study": {**STUDY, "forecast": forecast}}).run()
    values = np.where(np.isnan(levels), np.nan, MACRO.values)[20:]
    factors = qf.PCA(n_factors=2).fit(qf.Preparation().apply(qf.Panel.from_arrays(values)).panel).factors
    method = qf.DiffusionIndex(lags=2, horizons=(0, 2), quantiles=(0.2,))
    for column in (0, 3):
        expected = method.forecast(values[:, column], factors, levels=levels[20:, column], code=MACRO.codes[column])
        stored = workspace.frame(
            "SELECT method, horizon, measure, value, date FROM forecast_outcomes "
            f"WHERE origin = '{DATES[-1]}' AND entity = '{NAMES[column]}' ORDER BY ALL"
        )
        assert_allclose(stored["value"], expected.sort("method", "horizon", "measure")["value"], rtol=1e-6)
        assert set(stored["date"]) == {date(2025, 2, 28), *[DATES[-1]] * (column == 0)}


def test_scores_equal_plain_sql_and_follow_new_outcomes(workspace):
    workspace.write(fred(MACRO.levels, 59)).configure({"study": STUDY}).run()
    assert workspace.write(fred(MACRO.levels)).run().forecasts_fitted == 1
    by_hand = workspace.frame(
        "SELECT entity, sqrt(avg((f.value - level) ** 2)) AS rmse, count(*) AS n FROM forecasts f "
        "JOIN observations USING (entity, date) WHERE measure = 'level' GROUP BY ALL ORDER BY ALL"
    )
    scores = workspace.frame(
        "FROM forecast_scores WHERE method = 'model' AND measure = 'level' AND metric = 'rmse' AND entity NOT NULL "
        "ORDER BY entity"
    )
    assert by_hand["n"].to_list() == [4] * 16
    assert_allclose(scores["value"], by_hand["rmse"])
    summary = workspace.configure({"study": {**STUDY, "forecast": False}}).run()
    assert (summary.windows_fitted, workspace.rows("FROM forecast_scores")) == (0, [])


def test_unusable_series_are_left_out_of_that_window_alone(workspace):
    levels = MACRO.levels.copy()
    levels[19:, 4], levels[:55, 12] = 3.0, np.nan
    workspace.write(fred(levels)).configure({"study": STUDY}).run()
    left_out = "SELECT term, method FROM statistics WHERE name = 'left_out' AND window_end = '{}' ORDER BY term"
    assert workspace.rows(left_out.format(DATES[55])) == [("S12", "it has too few values")]
    assert workspace.rows(left_out.format(DATES[59])) == [("S04", "it is constant"), ("S12", "it has too few values")]
    [(n_entities, message)] = workspace.rows("SELECT n_entities, message FROM fits ORDER BY window_end DESC LIMIT 1")
    assert n_entities == 14 and "it is constant: S04" in message
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason LIKE 'left out%too few values'") == [(15,)]


def test_a_fit_that_stops_early_says_so(workspace):
    study = {"model": "cqfm", "n_factors": 2, "max_sweeps": 1}
    summary = workspace.write(wide(RETURNS, STOCKS)).configure({"study": study}).run()
    assert workspace.rows("SELECT converged, message LIKE '%did not converge%' FROM fits") == [(False, True)]
    assert "1 fit did not converge, last: The fit did not converge (max_sweeps = 1)" in str(summary)
    assert workspace.rows("FROM forecasts") == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_factors": 16}, "40 periods of 16 entities support at most 15"),
        ({"n_factors": 12, "window": 10}, "a window of 10 periods supports at most 9"),
        ({"forecast": {"targets": ["S1"]}}, 'names "S1", which is no series here. Did you mean'),
        ({"forecast": {"horizon": 2}}, 'Did you mean "horizons"'),
        ({"model": "interactive_mean", "observed_factors": "french"}, "A dataset of observed_factors"),
        ({"evaluate": {"groups": "industry"}}, "takes 0 values"),
        ({"evaluate": {"groups": {"a": ["S01"], "b": ["S01"]}}}, 'in "a" and in "b"'),
    ],
)
def test_bad_settings_are_refused(workspace, change, message):
    with pytest.raises(qf.InputError, match=message):
        workspace.write(fred(MACRO.levels)).configure({"study": STUDY | change}).run()


def test_in_real_time_each_origin_reads_the_earliest_vintage_that_covers_it(workspace, tmp_path):
    vintages = {n: MACRO.levels * (1 + 0.001 * np.random.default_rng(n).random((60, 16))) for n in (57, 58, 60)}
    vintages[58][57, 0] = np.nan
    origins = {57: DATES[55:57], 58: DATES[57:58], 60: DATES[58:]}
    workspace.configure({"study": STUDY, "revised": {**STUDY, "vintages": "newest"}}, vintages="real_time")
    query = "SELECT * EXCLUDE (study) FROM forecasts WHERE study = '{}' AND origin BETWEEN '{}' AND '{}' ORDER BY ALL"
    for n_months, levels in vintages.items():
        workspace.write(fred(levels, n_months), f"data{n_months}.csv").run()
    assert workspace.rows("SELECT windows_fitted FROM runs WHERE run_id = 3") == [(2 + 5,)]
    for n_months, levels in vintages.items():
        alone = Workspace(tmp_path / str(n_months)).write(fred(levels, n_months)).configure({"study": STUDY})
        alone.run()
        span = origins[n_months][0], origins[n_months][-1]
        assert workspace.frame(query.format("study", *span)).equals(alone.frame(query.format("study", *span)))
        assert workspace.frame(query.format("revised", *span)).equals(alone.frame(query.format("study", *span))) == (
            n_months == 60
        )
    messages = workspace.frame("FROM fits WHERE study = 'study' ORDER BY window_end")["message"]
    assert ["later revisions" in message for message in messages] == [True, False, False, True, False]

    updated = workspace.snapshot()
    shutil.rmtree(workspace.folder / ".quantfactor")
    workspace.configure({"study": {**STUDY, "n_factors": 1}}, vintages="real_time").run()
    workspace.configure({"study": STUDY}, vintages="real_time").run()
    assert_identical(workspace.snapshot(), updated)


def test_real_time_needs_vintages_of_one_fred_panel(workspace):
    study = {"study": {"model": "pca", "n_factors": 1, "vintages": "real_time"}}
    with pytest.raises(qf.InputError, match="needs FRED files"):
        workspace.write(wide(RETURNS, STOCKS)).configure(study).run()
    workspace.write(fred(MACRO.levels)).write(fred(MACRO.levels).replace("S", "X"), "data2.csv")
    with pytest.raises(qf.InputError, match="share no series"):
        workspace.run()


def test_observed_factors_slopes_and_the_analyses_are_the_librarys(workspace):
    workspace.write(wide(RETURNS, STOCKS)).write(wide(FACTORS / 100, ["Mkt", "Other"]), "factors.csv")
    groups = {"first": STOCKS[:10], "second": STOCKS[10:]}
    common = {"dataset": "stocks", "n_factors": 1, "observed_factors": [{"dataset": "factors", "entities": ["Mkt"]}]}
    evaluate = {"canonical": ["mean", "tails"], "groups": groups, "observed_factors": "factors"}
    tails = {**common, "model": "interactive_quantile", "quantiles": [0.3, 0.5], "evaluate": evaluate}
    datasets = {"stocks": {"files": ["data.csv"]}, "factors": {"files": ["factors.csv"]}}
    workspace.configure_all(datasets, {"tails": tails, "mean": {**common, "model": "interactive_mean"}}).run(
        study="tails"
    )

    panel, market = qf.Panel.from_arrays(RETURNS), FACTORS[:, :1] / 100
    low, median = (qf.InteractiveQuantile(quantile=each, n_factors=1).fit(panel, market) for each in (0.3, 0.5))
    slopes = workspace.frame("FROM slopes WHERE quantile = 0.3 ORDER BY entity")
    assert_allclose(slopes.select("value", "std_error"), np.c_[low.coef[:, 1], low.coef_std_error[:, 1]], rtol=1e-7)
    loadings = "SELECT term, factor, value FROM loadings WHERE quantile = 0.3 ORDER BY factor"
    assert_allclose(matrix(workspace, loadings), np.c_[low.coef[:, 0], low.loadings], rtol=1e-7)
    rows = workspace.rows("SELECT name, term, estimate FROM statistics WHERE quantile = 0.3")
    found = {(name, term): estimate for name, term, estimate in rows}
    mean = qf.InteractiveMean(n_factors=1).fit(panel, market)
    for term, other in (("tails@0.5:1", median), ("mean:1", mean)):
        assert_allclose(found["canonical_correlation", term], abs(np.corrcoef(low.factors.T, other.factors.T)[0, 1]))
    assert found["adjusted_rand_index", None] == 1 and found["cluster", "A00"] != found["cluster", "A19"]
    slope = np.linalg.lstsq(np.c_[np.ones(60), FACTORS / 100], low.factors)[0][2, 0]
    assert_allclose(found["factor_slope", "1:Other"], slope)

    workspace.write(wide(FACTORS[::-1] / 100, ["Mkt", "Other"]), "factors.csv")
    assert workspace.run().windows_fitted == 2


def test_cqfm_stores_and_reports_its_slopes_and_zeros(workspace):
    workspace.write(wide(RETURNS, STOCKS)).write(wide(FACTORS[:, :1] / 100, ["Mkt"]), "factors.csv")
    common = {"dataset": "stocks", "model": "cqfm", "n_factors": 1, "observed_factors": ["factors"], "window": "full"}
    datasets = {"stocks": {"files": ["data.csv"], "derive": ["reversal"]}, "factors": {"files": ["factors.csv"]}}
    studies = {"zeros": {**common, "sparse": 8}, "shared": {**common, "characteristics": ["reversal"]}}
    workspace.configure_all(datasets, studies).run()

    fit = qf.CQFM(n_factors=1, sparse=8).fit(qf.Panel.from_arrays(RETURNS), FACTORS[:, :1] / 100)
    slopes = workspace.frame("SELECT value, std_error FROM slopes WHERE study = 'zeros' ORDER BY entity")
    assert_allclose(slopes, np.c_[fit.coef, fit.coef_std_error], rtol=1e-6)
    zeros = workspace.rows("SELECT term FROM loadings WHERE value = 0 AND std_error IS NULL ORDER BY term")
    assert zeros and [term for (term,) in zeros] == [STOCKS[at] for at in np.flatnonzero(fit.loadings == 0)]
    [(term, p_value)] = workspace.rows("SELECT term, p_value FROM statistics WHERE name = 'slope'")
    assert term == "reversal" and p_value > 0.01
    write_report(workspace.warehouse, workspace.folder / "report.html", "CQFM")
    page = (workspace.folder / "report.html").read_text("utf-8")
    assert "Slope on a characteristic" in page and "Loadings that are zero" in page


def test_skewness_and_intervals_turn_with_their_factor(workspace):
    signs = np.tile([1, -1], 10)
    workspace.write(wide(RETURNS * signs, STOCKS)).configure({"study": {"model": "pca", "n_factors": 2, "window": 30}})
    workspace.run()
    assert workspace.rows("SELECT min(sign) FROM qf_internal.signs") == [(-1,)]
    pairs = workspace.frame(
        "SELECT skewness(value) * 28 / sqrt(30 * 29), first(s.estimate), bool_and(lower < value AND value < upper) "
        "FROM factors f JOIN statistics s ON s.window_end = f.window_end AND s.term = f.factor::VARCHAR "
        "WHERE s.name = 'skewness' GROUP BY f.window_end, factor"
    ).to_numpy()
    assert_allclose(pairs[:, 0], pairs[:, 1], atol=1e-9)
    assert pairs[:, 2].all()


def test_a_return_after_a_period_outside_the_universe_is_left_out(workspace):
    rows = wide(RETURNS, STOCKS).unpivot(index="date", variable_name="entity", value_name="ret")
    crsp = rows.select("date", "ret", permno=pl.col("entity").str.slice(1).cast(pl.Int64) + 10001, shrout=1, shrcd=11)
    cheap = (pl.col("permno") == 10001) & (pl.col("date") == DATES[10])
    workspace.write(crsp.with_columns(prc=pl.when(cheap).then(1).otherwise(9)))
    workspace.configure({"study": {"model": "pca", "n_factors": 2}}, min_price=5).run()
    values = RETURNS.copy()
    values[11, 0] = np.nan
    expected = qf.PCA(n_factors=2).fit(qf.Panel.from_arrays(values)).factors
    assert_allclose(matrix(workspace, "SELECT date, factor, value FROM factors ORDER BY factor"), expected, atol=1e-9)


def test_the_example_gives_the_exact_autoregression_figures_on_fred_qd(workspace):
    """The benchmark does not depend on the factors, so the cheapest study stands in for the four."""
    example = tomllib.loads((Path(__file__).parents[2] / "examples" / "huang_fred_qd.toml").read_text())
    assert {study["model"] for study in example["studies"].values()} == {"cqfm", "qfa", "rts", "pca"}
    forecast = {"targets": ["GDPC1", "UNRATE", "CPIAUCSL"]} | example["studies"]["pca"]["forecast"]
    study = example["studies"]["pca"] | {"forecast": forecast, "impute": False, "n_factors": 1}
    workspace.configure_all({"macro": {"files": [str(real_file("fred/FRED-QD_2023m06.csv"))]}}, {"pca": study}).run()
    where = "method = 'autoregression' AND measure = 'level' AND entity NOT NULL"
    scores = f"SELECT round(value, 3) FROM forecast_scores WHERE {where} AND metric = '{{}}' ORDER BY entity"
    assert workspace.rows(scores.format("rmse")) == [(1.464,), (357.938,), (2.557,)]
    assert workspace.rows(scores.format("n_forecasts")) == [(93,)] * 3
    before_2020 = workspace.rows(
        f"SELECT round(sqrt(avg((value - outcome) ** 2)), 3) FROM forecast_outcomes WHERE {where} "
        "AND date < '2020-01-01' GROUP BY entity ORDER BY entity"
    )
    assert before_2020 == [(1.296,), (85.648,), (0.212,)]


def test_a_late_targets_test_counts_the_periods_that_its_vintages_lacked(workspace):
    for n_months in range(53, 61):
        levels = MACRO.levels.copy()
        levels[n_months - 2 :, 0] = np.nan
        workspace.write(fred(levels, n_months), f"data{n_months}.csv")
    study = STUDY | {"start": DATES[52], "forecast": {"targets": ["S00", "S01"], "lags": 1}}
    workspace.configure({"study": study}, vintages="real_time").run()
    outcomes = workspace.frame("FROM forecast_outcomes WHERE measure = 'mean' AND outcome IS NOT NULL ORDER BY origin")
    query = "SELECT entity, value FROM forecast_scores WHERE measure = 'mean' AND metric = 'dm_p_value'"
    found = dict(workspace.rows(query))
    for name, span in (("S00", 3), ("S01", 1)):
        own = outcomes.filter(entity=name).with_columns(loss=(pl.col("value") - pl.col("outcome")) ** 2)
        model, benchmark = (own.filter(method=each)["loss"].to_numpy() for each in ("model", "autoregression"))
        assert found[name] == pytest.approx(diebold_mariano(model - benchmark, span)[1])
