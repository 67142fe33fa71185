"""Each result's `plot()` and its display in a notebook."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from quantfactor.charts.coverage import matches_by_year
from quantfactor.charts.factors import factor_paths
from quantfactor.charts.forecasts import fans
from quantfactor.charts.svg import inline_svg
from tests.report.pages import MATHS, ROWS, SCRIPT

PANEL = qf.Panel.from_frame(ROWS, value="ret", weight="market_cap")
RANDOM = np.random.default_rng(0)
X, Y = RANDOM.standard_normal((2, 40, 2))
# How to get each result, its kinds of chart, and something that its HTML must show.
RESULTS = {
    "qr_pca": (lambda: qf.RegressedPCA(n_factors=1, bootstrap=9).fit(PANEL), "factors loadings curves scree", "&lt;"),
    "ipca": (lambda: qf.IPCA().fit(PANEL), "factors loadings curves", "Total R²"),
    "additive": (lambda: qf.AdditiveMean(knots=0, iterations=1).fit(PANEL), "curves factors", "&lt;script"),
    "latent": (lambda: qf.PCA().fit(qf.Panel.from_arrays(_latent())), "factors loadings criteria", "kurtosis"),
    "sort": (lambda: qf.PortfolioSort(SCRIPT, "inference").fit(PANEL), "curve spreads error", "&lt;script"),
    "sorts": (lambda: qf.PortfolioSort(n_portfolios=3).fit_each(PANEL), "", "&lt;script"),
    "fama_macbeth": (lambda: qf.FamaMacBeth().fit(PANEL), "", "&lt;script"),
    "evaluation": (lambda: qf.evaluate(X, observed_factors=Y), "", "r2_on_observed_factors"),
    "canonical": (lambda: qf.canonical_correlations(X, Y), "", "canonical_correlation"),
    "slopes": (lambda: qf.regress_factors(X, Y, [SCRIPT, MATHS]), "", "&lt;script"),
    "clusters": (lambda: qf.cluster_entities(X, [SCRIPT, MATHS] * 20), "", "&lt;script"),
    "regression": (lambda: qf.quantile_regression(X, Y[:, 0], [0.9, 0.1]), "", "check loss"),
}


def _latent():
    random = np.random.default_rng(1)
    return X @ random.standard_normal((2, 30)) + 0.3 * random.standard_normal((40, 30))


def data_lines(axes):
    return [line for line in axes.lines if line.get_gid() == "data"]


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_draws_and_displays(name):
    make, kinds, shown = RESULTS[name]
    result = make()
    assert shown in result._repr_html_() and "<script" not in result._repr_html_()
    for chart in [result.plot(kind) for kind in kinds.split()] or [result.plot()]:
        assert chart.get_supylabel() and chart.axes[-1].get_xlabel()
        for axes in chart.axes:
            assert any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in data_lines(axes))
    assert ElementTree.fromstring(chart._repr_svg_()).tag.endswith("svg")


def test_a_plot_draws_the_results_own_numbers_whatever_the_users_settings():
    fit = qf.RegressedPCA(n_factors=2).fit(PANEL.select([SCRIPT]))
    with matplotlib.rc_context({"text.usetex": True, "lines.marker": "x"}):
        chart = fit.plot()
        assert matplotlib.rcParams["text.usetex"]
    assert_allclose([data_lines(axes)[0].get_ydata() for axes in chart.axes], fit.factors.T)
    assert inline_svg(chart, "a") == inline_svg(fit.plot(), "a")
    chart.savefig(image := io.BytesIO(), format="png")
    assert image.getvalue().startswith(b"\x89PNG")


def test_a_chart_that_the_result_cannot_give_is_refused_with_the_cure():
    sort = qf.PortfolioSort(SCRIPT, 3).fit(PANEL)
    with pytest.raises(qf.InputError, match='Did you mean "spreads"'):
        sort.plot("spread")
    with pytest.raises(qf.InputError, match="No rule chose the number of portfolios"):
        sort.plot("error")


def test_a_line_breaks_where_its_factor_did_not_exist():
    rows = pl.DataFrame({"quantile": 0.5, "factor": [1, 1, 1, 2, 2], "date": [1, 2, 3, 1, 3], "value": 1.0})
    assert_allclose(data_lines(factor_paths(rows, True).axes[1])[0].get_ydata(), [1, np.nan, 1])


def test_a_fan_marks_the_outcomes_beyond_its_outermost_quantiles():
    levels = pl.DataFrame({"quantile": [0.01, 0.05, 0.95], "value": [-2.0, -1.0, 1.0]})
    days = pl.DataFrame({"entity": "A", "date": [1, 2, 3, 4, 5], "outcome": [-3.0, -1.5, 0.0, 2.0, None]})
    [crosses] = [line for line in fans(days.join(levels, how="cross"), True).axes[0].lines if line.get_marker() == "X"]
    assert crosses.get_xydata().tolist() == [[1, -3], [4, 2]]


def test_years_have_no_thousands_separator():
    chart = matches_by_year(pl.DataFrame({"year": [2010, 2011, 2012], "with accounts": 0.8}))
    assert "2011" in [label.get_text() for label in chart.axes[0].get_xticklabels()]
