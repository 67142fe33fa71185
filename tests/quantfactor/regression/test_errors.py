"""A regression's standard errors, against R's quantreg, whose output reference/quantreg.R wrote; and its frames."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import quantfactor as qf
from benchmarks.regression_errors import coverage
from quantfactor import solver

REFERENCE = Path(__file__).parent / "reference"
DATA = pl.read_csv(REFERENCE / "data.csv")
TERMS = ["size", "value"]
METHODS = pytest.mark.parametrize(
    "settings",
    [
        {"std_errors": method, "clusters": by, "draws": 30}
        for method in ("kernel", "bootstrap")
        for by in (None, "firm")
    ],
)


def regress(data=DATA, quantiles=0.25, **settings):
    return qf.quantile_regression(TERMS, "ret", quantiles, data=data, **settings)


def in_r(method, weights, least=0.0):
    rows = pl.read_csv(REFERENCE / "errors.csv").filter(
        pl.col("quantile") > least, method=method, weighted=bool(weights)
    )
    return rows["quantile"], rows["intercept", *TERMS].to_numpy()


@pytest.mark.parametrize("weights", [None, "weight"])
def test_kernel_errors_are_quantregs(weights):
    quantiles, expected = in_r("kernel", weights)
    fit = regress(quantiles=quantiles, weights=weights, std_errors="kernel")
    assert_allclose(fit.coef_std_error, expected, rtol=1e-9)
    assert_allclose(fit.coef_p_value, in_r("kernel_p_value", weights)[1], atol=1e-10)
    clustered = regress(quantiles=quantiles, weights=weights, clusters="firm")
    assert_allclose(clustered.coef_std_error, in_r("clustered_kernel", weights)[1], rtol=1e-9)
    assert fit.message.startswith("The standard errors at quantile 0.02 are unreliable: the tail")


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(("method", "by", "rtol"), [("bootstrap", None, 0.07), ("clustered_bootstrap", "firm", 0.15)])
def test_bootstrap_errors_are_near_quantregs(weights, method, by, rtol):
    """The draws differ, and for clusters so does the method: quantreg's is Hagemann's wild gradient bootstrap."""
    quantiles, expected = in_r(method, weights, least=0.1)
    fit = regress(quantiles=quantiles, weights=weights, std_errors="bootstrap", clusters=by, draws=2000)
    assert_allclose(fit.coef_std_error, expected, rtol=rtol)


def test_only_clustered_intervals_cover_when_rows_are_dependent():
    plain, clustered = (coverage(0.5, 0.7, "kernel", 150, clustered=each, spread=0.5) for each in (False, True))
    assert plain < 0.9 < clustered < 0.99


@METHODS
def test_errors_follow_the_units_and_mirror_and_skip_what_is_not_fitted(settings):
    fit = regress(weights="weight", **settings)
    scaled = DATA.with_columns(ret=-100 * pl.col("ret"), weight=1e6 * pl.col("weight"), twice=2 * pl.col("size"))
    padded = pl.concat([scaled, scaled.head(9).with_columns(weight=0.0, firm=pl.lit(-1, pl.Int64))])
    other = qf.quantile_regression([*TERMS, "twice"], "ret", 0.75, "weight", data=padded, **settings)
    assert_allclose(other.coef_std_error[:, :3], 100 * fit.coef_std_error)
    assert_allclose(other.coef_p_value[:, :3], fit.coef_p_value)
    assert np.isnan(other.coef_std_error[0, 3]) and "dropped" in other.summary()


def test_polars_pandas_and_arrays_give_one_fit():
    fit, frame = regress(clusters="firm"), DATA.to_pandas().rename("row {}".format)
    labels = frame["firm"].map("firm {}".format)
    others = [
        regress(DATA.lazy().reverse(), clusters="firm"),
        regress(frame.assign(firm=labels.astype("category")).set_index("firm"), clusters="firm"),
        qf.quantile_regression(frame[TERMS], frame["ret"], 0.25, intercept=True, clusters=labels[::-1]),
        qf.quantile_regression(DATA[TERMS], DATA["ret"], 0.25, intercept=True, clusters=labels.tolist()),
    ]
    for other in others:
        assert other.names == ("intercept", *TERMS) and other.n_clusters == 80
        assert_allclose(other.coef_covariance, fit.coef_covariance)
    design = np.column_stack([np.ones(400), DATA[TERMS]])
    assert_array_equal(fit.coef, solver.quantile_regression(design, DATA["ret"], 0.25).coef)
    for new in (DATA["value", "firm", "size"], frame, design[:, 1:]):
        assert_allclose(fit.predict(new), design @ fit.coef.T)


def test_the_tidy_frame_and_the_summary_hold_the_tests():
    fit = regress(quantiles=[0.75, 0.25], clusters="firm")
    rows = fit.coef_frame()
    assert rows.columns == ["quantile", "term", "estimate", "std_error", "statistic", "p_value", "lower", "upper"]
    assert rows["quantile", "term"].rows()[2:4] == [(0.75, "value"), (0.25, "intercept")]
    assert_allclose(rows["upper"], (fit.coef + stats.t.ppf(0.975, 79) * fit.coef_std_error).ravel())
    assert_allclose(rows["p_value"], 2 * stats.t.sf(np.abs(fit.coef / fit.coef_std_error).ravel(), 79))
    assert "clustered kernel, with 80 clusters" in fit.summary() and f"{fit.coef_std_error[1, 2]:.4g}" in fit.summary()
    assert regress().coef_frame()["lower"].null_count() == 3


def test_rows_with_a_missing_value_are_left_out_and_counted():
    row = pl.int_range(pl.len())
    gaps = DATA.with_columns(size=pl.when(row > 0).then("size").otherwise(np.nan), firm=pl.when(row != 1).then("firm"))
    fit = regress(gaps, clusters="firm")
    assert_array_equal(fit.coef_std_error, regress(DATA[2:], clusters="firm").coef_std_error)
    assert (fit.n_rows, fit.message) == (398, "Left out for a missing value: 2 rows.")


def test_very_unequal_weights_are_flagged_for_the_kernel():
    data = DATA.with_columns(pl.col("weight") ** 15)
    assert 'Use std_errors="bootstrap"' in regress(data, 0.5, weights="weight", std_errors="kernel").message
    assert regress(data, 0.5, weights="weight", std_errors="bootstrap", draws=20).message is None


@METHODS
def test_a_tied_response_is_flagged(settings):
    fit = regress(DATA.with_columns(ret=pl.col("ret") * (pl.col("firm") < 10)), 0.5, **settings)
    assert "rows lie exactly on the fit" in fit.message
    assert np.isnan(fit.coef_p_value).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"std_errors": "kernal"}, 'Did you mean "kernel"'),
        ({"std_errors": "bootstrap", "draws": 10**9}, "from 20 to 100,000"),
        ({"clusters": "firms"}, 'Did you mean "firm"'),
        ({"clusters": DATA["firm"]}, "With data, clusters takes the name of a column"),
        ({"weights": "size"}, "is negative"),
        ({"data": DATA.with_columns(firm=1), "clusters": "firm"}, "one cluster"),
        ({"data": DATA.with_columns(size=pl.lit("big"))}, "is not a number"),
        ({"data": None}, "no frame was given"),
        ({"row_quantiles": "value", "std_errors": "kernel"}, "one quantile for all rows"),
    ],
)
def test_bad_arguments_are_refused(settings, message):
    with pytest.raises(qf.InputError, match=message):
        regress(**settings)
