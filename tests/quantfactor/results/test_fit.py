"""Every kind of result follows the same conventions, and its older spellings give the same numbers."""

import dataclasses
import subprocess
import sys
from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

import quantfactor as qf
from quantfactor.results.fit import Fit
from quantfactor.simulate import simulate_market

PANEL = qf.Panel.from_frame(simulate_market(60, 31).rows, value="ret", weight="market_cap")
X, Y = np.random.default_rng(0).standard_normal((2, 40, 2))
ESTIMATORS = {
    "QRPCA": {"quantile": 0.25, "n_factors": 1, "bootstrap": 9},
    "RegressedPCA": {"n_factors": 1},
    "IPCA": {"n_factors": 1, "bootstrap": 9},
    "AdditiveQuantile": {"quantile": 0.25, "knots": 0, "iterations": 2},
    "AdditiveMean": {"knots": 0, "iterations": 2, "bootstrap": 20},
    "InteractiveQuantile": {"quantile": 0.25, "n_factors": 1},
    "InteractiveMean": {"n_factors": 1},
    "CQFM": {"n_factors": 1},
    "QFA": {"quantile": 0.25, "n_factors": 1},
    "RTS": {"n_factors": 1},
    "PCA": {"n_factors": 1},
    "PortfolioSort": {"by": "leverage", "n_portfolios": 3},
    "FamaMacBeth": {},
}
OTHERS = {
    "fit_each": lambda: qf.PortfolioSort(n_portfolios=3).fit_each(PANEL),
    "quantile_regression": lambda: qf.quantile_regression(X, Y[:, 0], 0.25),
    "evaluate": lambda: qf.evaluate(X, observed_factors=Y),
    "canonical_correlations": lambda: qf.canonical_correlations(X, Y),
    "regress_factors": lambda: qf.regress_factors(X, Y),
    "cluster_entities": lambda: qf.cluster_entities(X, ["a", "b"] * 20),
}
OF_PANELS = [*ESTIMATORS, "fit_each"]
WITH_CURVES = ["QRPCA", "RegressedPCA", "IPCA", "AdditiveQuantile", "AdditiveMean", "PortfolioSort", "fit_each"]
FRAMES = {"portfolio_returns": "returns_frame"} | {
    table: f"{table}_frame" for table in ("factors", "loadings", "slopes", "curves", "statistics")
}
WITH_FACTORS = set(ESTIMATORS) - {"PortfolioSort", "FamaMacBeth"}
TABLES = {
    "factors": WITH_FACTORS,
    "loadings": WITH_FACTORS,
    "slopes": ["InteractiveQuantile", "InteractiveMean"],
    "curves": WITH_CURVES,
    "portfolio_returns": ["PortfolioSort", "fit_each", "FamaMacBeth"],
}
NUMBERS = ("estimate", "std_error", "statistic", "p_value")
STATISTICS = {"quantile": pl.Float64, "name": pl.String, "term": pl.String}
STATISTICS |= dict.fromkeys(NUMBERS, pl.Float64) | {"method": pl.String}
CURVES = {"quantile": pl.Float64, "characteristic": pl.String, "factor": pl.Int64}
CURVES |= dict.fromkeys(("x", "value", "lower", "upper"), pl.Float64)


@cache
def fit_of(name):
    return OTHERS[name]() if name in OTHERS else getattr(qf, name)(**ESTIMATORS[name]).fit(PANEL)


def test_no_estimator_escapes_these_tests():
    assert {name for name in qf.__all__ if name not in ("read", "run") and hasattr(getattr(qf, name), "fit")} == set(
        ESTIMATORS
    )


@pytest.mark.parametrize("name", [*ESTIMATORS, *OTHERS])
def test_every_fit_follows_the_conventions(name):
    fit = fit_of(name)
    assert isinstance(fit, Fit)
    assert fit.quantile == (0.25 if name == "quantile_regression" else ESTIMATORS.get(name, {}).get("quantile"))
    assert fit.converged in (True, False)
    assert fit.message is None or fit.summary().endswith(f"\n\n{fit.message}")
    assert fit.summary().startswith(repr(fit))
    assert "<table>" in fit._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.message = "changed"
    with pytest.raises(qf.InputError, match='kind cannot be "zzz"'):
        fit.plot("zzz")

    statistics = fit.statistics_frame()
    assert statistics.schema == pl.Schema(STATISTICS)
    assert statistics["quantile"].unique().to_list() == [fit.quantile]
    tables = fit.tables()
    assert set(tables) == {"statistics", *(table for table, names in TABLES.items() if name in names)}
    for table, rows in tables.items():
        assert_frame_equal(rows, getattr(fit, FRAMES[table])(), check_exact=True)

    attributes = {key: getattr(fit, key) for key in dir(fit) if not key.startswith("_") and key != "alpha_test"}
    for key, value in attributes.items():
        if key in ("factors", "loadings"):  # The frames and standard errors are computed from these.
            assert not (value.flags.writeable and np.shares_memory(value, getattr(fit, key))), key
        for suffix in ("_std_error", "_p_value"):
            if key.endswith(suffix):
                assert np.shape(value) == np.shape(attributes[key.removesuffix(suffix)]), key
    assert {f"{key}_std_error" for key in ("factors", "loadings") if key in attributes} <= set(attributes)


@pytest.mark.parametrize("name", OF_PANELS)
def test_a_fit_to_a_panel_has_all_its_dates_and_counts_those_that_were_fitted(name):
    assert fit_of(name).dates == tuple(PANEL.dates)
    random = np.random.default_rng(1)
    y, z = random.standard_normal((12, 60)), random.uniform(-0.5, 0.5, (12, 60, 2))
    y[3] = np.nan
    panel = qf.Panel.from_arrays(y, z, names=["leverage", "size"])
    if name == "fit_each":
        fit = qf.PortfolioSort(n_portfolios=3).fit_each(panel)
    else:
        fit = getattr(qf, name)(**ESTIMATORS[name]).fit(panel)
    assert (fit.dates, fit.n_periods) == (tuple(range(12)), 11)


@pytest.mark.parametrize(
    ("name", "older", "uniform"),
    [
        ("AdditiveMean", "p_values", "factors_p_value"),
        ("PortfolioSort", "std_error", "spread_std_error"),
        ("PortfolioSort", "t_statistic", "spread_statistic"),
        ("PortfolioSort", "p_value", "spread_p_value"),
        ("FamaMacBeth", "std_errors", "coef_std_error"),
        ("canonical_correlations", "p_values", "correlations_p_value"),
        ("regress_factors", "std_errors", "slopes_std_error"),
        ("regress_factors", "p_values", "slopes_p_value"),
    ],
)
def test_an_older_spelling_gives_the_same_numbers(name, older, uniform):
    fit = fit_of(name)
    assert np.isfinite(getattr(fit, uniform)).all()
    assert_array_equal(getattr(fit, older), getattr(fit, uniform))
    assert getattr(type(fit), older).__doc__ == f"The older spelling of `{uniform}`."


@pytest.mark.parametrize("name", ["evaluate", "canonical_correlations", "regress_factors", "cluster_entities"])
def test_an_analysis_keeps_statistics_as_a_frame(name):
    older = fit_of(name).statistics
    assert_frame_equal(older, fit_of(name).statistics_frame().select(older.columns), check_exact=True)


def test_the_arrays_of_errors_and_p_values_agree_with_the_frames():
    premia = fit_of("FamaMacBeth").statistics_frame().filter(name="premium")
    assert_array_equal(premia["p_value"], fit_of("FamaMacBeth").coef_p_value)
    additive = fit_of("AdditiveMean")
    assert_array_equal(additive.loadings_std_error[1:5, 1], additive.draws[:, 0].std(axis=0, ddof=1))
    assert np.isnan(additive.loadings_std_error[additive.loadings == 0]).all()
    regression = qf.quantile_regression(X, Y[:, 0], [0.9, 0.1])
    rows = regression.statistics_frame()
    assert regression.quantile is None
    assert_array_equal(rows.filter(name="coef", quantile=0.1)["estimate"], regression.coef[1])
    assert_array_equal(rows.filter(name="loss")["estimate"], regression.loss)


@pytest.mark.parametrize("name", WITH_CURVES)
def test_curves_frame_has_the_same_columns_everywhere_and_the_numbers_of_curve(name):
    fit, x = fit_of(name), [0.3, -0.2, 0.1]
    whole, rows = fit.curves_frame(), fit.curves_frame("leverage", x)
    assert whole.schema == rows.schema == pl.Schema(CURVES)
    assert_frame_equal(fit.curves_frame("leverage"), whole.filter(characteristic="leverage"))
    assert fit.curves_frame(x=0.1)["x"].unique().to_list() == [0.1]
    assert rows["x"].to_list() == x * rows["factor"].n_unique()
    if name == "IPCA":
        older = {}
    elif "PCA" in name:
        curve = fit.curve("leverage", x)
        older = {"value": curve.values.T.ravel(), "lower": curve.lower.T.ravel(), "upper": curve.upper.T.ravel()}
    elif "Additive" in name:
        older = {"value": fit.curve("leverage", x)}
    else:
        older = (fit["leverage"] if name == "fit_each" else fit).curve(x)["value", "lower", "upper"].to_dict()
    for column, values in older.items():
        assert_array_equal(rows[column].to_numpy(), values)
    with pytest.raises(qf.InputError, match='Did you mean "leverage"'):
        fit.curves_frame("leverge")
    for bad in ([], [0.1, np.nan], [[0.1, 0.2]]):
        with pytest.raises(qf.InputError, match="x must be"):
            fit.curves_frame(x=bad)


def test_a_joint_sort_sends_given_points_to_curve():
    fit = qf.PortfolioSort(["leverage", "book_to_market"], 2).fit(PANEL)
    assert fit.curves_frame("leverage")["characteristic"].unique().to_list() == ["leverage"]
    with pytest.raises(qf.InputError, match=r"call curve\(points\)"):
        fit.curves_frame("leverage", [0.0])


def test_the_base_class_adds_no_heavy_import_to_the_solver():
    code = "import sys, quantfactor.solver; print({'polars', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
