"""Two characteristics whose ranks are equal in most periods."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantfactor as qf
from tests.workspace import month_ends

PAIR = "open and high nearly repeat each other"


def bars(n_stocks=8, n_months=40, swap_every=9, sign=1):
    """`high` has the ranks of `open`, but for two neighbours that change places now and then."""
    random = np.random.default_rng(0)
    opens = np.array([random.permutation(n_stocks) for _ in range(n_months)], dtype=float)
    highs = opens.copy()
    highs[::swap_every] += (opens[::swap_every] == 3) * 1.5
    return pl.DataFrame(
        {
            "entity": np.tile(np.arange(n_stocks), n_months),
            "date": [day for day in month_ends(n_months) for _ in range(n_stocks)],
            "value": random.normal(0, 0.05, opens.size),
            "open": opens.ravel(),
            "high": sign * highs.ravel(),
            "other": random.normal(size=opens.size),
        }
    )


@pytest.mark.parametrize(
    "model",
    [
        qf.QRPCA(0.25, n_factors=2, bootstrap=9),
        qf.RegressedPCA(n_factors=2, bootstrap=9),
        qf.RegressedPCA(basis=qf.Polynomial(2)),
    ],
)
@pytest.mark.parametrize(("swap_every", "sign"), [(9, 1), (2, -1)])
def test_the_fit_is_that_without_the_repeat_and_names_the_pair(model, swap_every, sign):
    panel = qf.Panel.from_frame(bars(12, swap_every=swap_every, sign=sign))
    fit, alone = model.fit(panel), model.fit(panel.select(["open", "other"]))
    kept = [not term.startswith("high") for term in fit.terms]
    assert fit.converged
    assert fit.message.startswith(PAIR) and "high is left out" in fit.message
    assert np.isnan(fit.loadings[np.logical_not(kept)]).all()
    assert_allclose(fit.factors, alone.factors, atol=1e-12)
    assert_allclose(fit.loadings_std_error[kept], alone.loadings_std_error, atol=1e-12)
    assert fit.loss == pytest.approx(alone.loss)


def test_a_pair_that_every_period_tells_apart_is_named_and_kept():
    panel = qf.Panel.from_frame(bars(swap_every=1))
    fit = qf.RegressedPCA(n_factors=1).fit(panel)
    first = panel.sections[0]
    expected = np.linalg.lstsq(np.column_stack([np.ones(8), first.regressors]), first.values)[0]
    assert fit.message.startswith(PAIR) and "Remove one" in fit.message
    assert_allclose(fit.coefficients[0], expected)


def test_distinct_characteristics_get_no_message():
    assert qf.QRPCA(n_factors=1).fit(qf.Panel.from_frame(bars().drop("high"))).message is None


def test_the_other_characteristic_models_name_the_pair():
    panel = qf.Panel.from_frame(bars(30).drop("other"))
    assert qf.FamaMacBeth().fit(panel).message.startswith(PAIR)
    assert qf.AdditiveMean(iterations=2).fit(panel).message.startswith(PAIR)
    with pytest.raises(qf.FitError, match=f"^{PAIR}.*did not converge"):
        qf.AdditiveMean(max_iterations=2).fit(panel)


def test_every_window_of_a_study_converges_and_names_the_pair(workspace):
    study = {"model": "qr_pca", "window": 30, "n_factors": 2, "forecast": False}
    studies = {"both": study, "one": study | {"characteristics": ["open"]}, "slopes": {"model": "fama_macbeth"}}
    workspace.write(bars().drop("other")).configure(studies, characteristics=["open", "high"]).run()
    fits = workspace.frame("FROM fits WHERE study != 'one'")
    assert fits["converged"].all() and fits["message"].str.starts_with(PAIR).all()
    both, one = (
        workspace.frame(f"SELECT value FROM factors WHERE study = '{name}' ORDER BY window_end, quantile, date, factor")
        for name in ("both", "one")
    )
    assert len(both) > 0
    assert_array_equal(both, one)
