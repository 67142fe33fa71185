"""The sampler's traces: that they are its draws, of the worst parameters, in bounded memory."""

import numpy as np
import pytest

from quantfactor import InputError, InteractiveQuantile
from quantfactor.models.interactive.trace import Record
from quantfactor.simulate.ando_bai import scale_factor

PANEL = scale_factor(20, 30).panel


def test_whole_traces_average_to_the_estimates_with_the_largest_r_hat():
    fit = InteractiveQuantile(0.25, n_factors=2, method="bayes", chains=3, draws=40).fit(PANEL)
    coef, loading, factor = (
        np.unravel_index(fit.r_hat[name].argmax(), fit.r_hat[name].shape) for name in ("coef", "loadings", "factors")
    )
    expected = {
        f"coefficient of {fit.entities[coef[0]]} on {fit.terms[coef[1]]}": fit.coef[coef],
        f"loading of {fit.entities[loading[0]]} on factor {loading[1] + 1}": fit.loadings[loading],
        f"factor {factor[1] + 1}, Period {fit.dates[factor[0]]}": fit.factors[factor],
    }
    rows = fit.trace_frame()
    assert len(rows) == 4 * 3 * 40
    for name, estimate in expected.items():
        assert rows.filter(parameter=name)["value"].mean() == pytest.approx(estimate)
    drawn = [line.get_ydata() for axes in fit.plot("trace").axes for line in axes.lines if line.get_gid() == "data"]
    np.testing.assert_array_equal(np.concatenate(drawn), rows["value"])
    np.testing.assert_array_equal(fit.statistics_frame().filter(name="trace")["estimate"], rows["value"])


def test_a_record_does_not_grow_with_the_draws_chains_or_rows():
    assert Record((10**6, 2), 50, 10**6).values.shape == (8, 100, 500, 2)
    record = Record((999, 1), 9, 199)
    for chain, position in np.ndindex(9, 199):
        record.add(np.arange(999.0)[:, None] + 1000 * position + chain / 10, chain, position)
    row, column, draws = record.worst(np.arange(999.0)[:, None], slice(None))
    assert (row, column) == (998, 0)
    np.testing.assert_allclose(draws, 998 + 1000 * np.arange(0, 199, 2) + np.arange(8)[:, None] / 10)


def test_a_fit_without_factors_or_without_a_sampler():
    fit = InteractiveQuantile(n_factors=0, method="bayes", chains=1, draws=20).fit(PANEL)
    assert fit.trace_frame()["parameter"].n_unique() == 2
    with pytest.raises(InputError, match='method = "bayes"'):
        InteractiveQuantile(n_factors=0).fit(PANEL).plot("trace")
