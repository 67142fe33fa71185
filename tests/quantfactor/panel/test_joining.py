"""Whatever has dates or labels is joined on them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import quantfactor as qf
from quantfactor.simulate import simulate_market
from quantfactor.solver import reweighted_regressions

RANDOM = np.random.default_rng(0)
SORT = qf.PortfolioSort(by="leverage", n_portfolios=3).fit(
    qf.Panel.from_frame(simulate_market(60, 41).rows, value="ret", characteristics=["leverage"])
)
INDEX = pd.DatetimeIndex(SORT.dates)
SPREAD = pd.DataFrame({"own": SORT.spreads}, INDEX)
OBSERVED = pd.DataFrame(RANDOM.normal(0, 0.03, (40, 2)), INDEX, columns=["mkt", "smb"])
WIDE = (OBSERVED @ RANDOM.normal(size=(2, 9)) + RANDOM.normal(0, 0.02, (40, 9))).set_axis(list("ABCDEFGHI"), axis=1)
FIT = qf.PCA(n_factors=2).fit(WIDE)


def as_polars(frame, name="date"):
    return pl.from_pandas(frame.rename_axis(name).reset_index())


def longer(frame):
    return pd.concat([frame.set_axis(frame.index - pd.DateOffset(years=4)), frame])


FORMS = {
    "newest first": lambda frame: frame[::-1],
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
    "longer": longer,
    "first of the month": lambda frame: frame.set_axis(frame.index - pd.offsets.MonthBegin())[::-1],
    "in a zone": lambda frame: frame.tz_localize("Asia/Tokyo")[::-1],
    "periods": lambda frame: frame.to_period("M")[::-1],
    "yyyymm": lambda frame: frame.set_axis(frame.index.year * 100 + frame.index.month)[::-1],
    "text": lambda frame: frame.set_axis(frame.index.strftime("%Y-%m"))[::-1],
    "American text": lambda frame: frame.set_axis(frame.index.strftime("%m/%d/%Y"))[::-1],
    "date objects": lambda frame: frame.set_axis(frame.index.date)[::-1],
    "date column": lambda frame: frame[::-1].rename_axis("when").reset_index(),
    "year and month": lambda frame: frame.assign(Year=frame.index.year, Month=frame.index.month)[::-1].reset_index(
        drop=True
    ),
    "polars": lambda frame: as_polars(frame[::-1]),
    "polars yyyymm": lambda frame: as_polars(
        frame.set_axis(frame.index.year * 100 + frame.index.month)[::-1], "yyyymm"
    ),
    "panel": lambda frame: qf.Panel.from_wide(frame.assign(RF=0.001)),
}
forms = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@forms
@pytest.mark.parametrize("rows", [slice(None), slice(1, None), slice(-1)])
def test_a_spread_has_a_beta_of_one_on_itself(form, rows):
    found = SORT.alphas(form(SPREAD[rows])).filter(term="spread:own")
    assert found["estimate"].item() == pytest.approx(1)


@forms
def test_comparisons_equal_those_of_aligned_arrays(form):
    given, factors, plain = form(OBSERVED[3:]), FIT.factors[3:], OBSERVED[3:].to_numpy()
    slopes = np.linalg.lstsq(np.column_stack([np.ones(37), plain]), factors)[0][1:].T
    for fit in (FIT, FIT.factors_frame(), pd.DataFrame(FIT.factors, INDEX)[::-1]):
        found = qf.regress_factors(fit, given)
        assert (found.names, found.n_periods) == (("mkt", "smb"), 37)
        assert_allclose(found.slopes, slopes)
    assert_allclose(
        qf.canonical_correlations(FIT, given).correlations, qf.canonical_correlations(factors, plain).correlations
    )
    assert_frame_equal(
        qf.evaluate(FIT, observed_factors=given, portfolios=form(WIDE[3:])).statistics,
        qf.evaluate(factors, observed_factors=plain, portfolios=WIDE[3:].to_numpy()).statistics,
    )


def test_observed_factors_of_the_interactive_model():
    model = qf.InteractiveMean(n_factors=0)
    expected = np.linalg.lstsq(np.column_stack([np.ones(38), OBSERVED[2:]]), WIDE[2:])[0].T
    for given in (OBSERVED[:1:-1], as_polars(OBSERVED[2:]), {"mkt": OBSERVED["mkt"][::-1], "smb": OBSERVED["smb"][2:]}):
        fit = model.fit(WIDE, given)
        assert fit.terms == ("intercept", "mkt", "smb")
        assert_allclose(fit.coef, expected, atol=1e-10)


def test_a_target_that_is_late_and_has_a_gap_keeps_its_place_in_time():
    model, target = qf.DiffusionIndex(lags=1, horizons=(0, 1)), WIDE["A"].drop(INDEX[[10, -1]])
    expected = model.forecast(target.reindex(INDEX).to_numpy(), FIT.factors)
    assert_frame_equal(model.forecast(target[::-1], FIT), expected)
    assert_frame_equal(model.forecast(as_polars(target), FIT.factors_frame()), expected)


@pytest.mark.parametrize(("every", "shift"), [("W-FRI", 2), ("QE", -45), ("B", 0)])
def test_other_frequencies(every, shift):
    index = pd.date_range("2001-01-01", periods=40, freq=every)
    moved = OBSERVED.set_axis(index + pd.Timedelta(days=shift))[:1:-1]
    found = qf.regress_factors(OBSERVED.set_axis(index), moved)
    assert found.n_periods == 38
    assert_allclose(found.slopes, np.eye(2), atol=1e-12)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (SPREAD.set_axis(pd.bdate_range(INDEX[0], periods=40)), "the sort is monthly and factors is daily"),
        (SPREAD[::3], "the sort is monthly and factors is quarterly"),
        (SPREAD.set_axis(INDEX - pd.DateOffset(years=9)), "share no period"),
        (pd.concat([SPREAD, SPREAD[:1]]), "two rows for one period: row 0, .* and row 40"),
        (SPREAD.set_axis(INDEX.strftime("%d/%m/%y")), "is not a date"),
        (SPREAD.assign(note="x"), "factors: Row 0, column note"),
        ("factors.csv", "is not an array of real numbers"),
    ],
)
def test_what_cannot_be_joined_is_refused(factors, message):
    with pytest.raises(qf.InputError, match=message):
        SORT.alphas(factors)


def test_an_array_goes_by_position_only_beside_dates_that_are_in_order():
    expected = qf.regress_factors(FIT, OBSERVED).slopes
    assert_allclose(qf.regress_factors(FIT.factors, OBSERVED).slopes, expected)
    assert_allclose(qf.regress_factors(FIT, OBSERVED.reset_index(drop=True)).slopes, expected)
    for other in (OBSERVED[::-1], OBSERVED[1:]):
        with pytest.raises(qf.InputError, match="pass the fit in place of its factors"):
            qf.regress_factors(FIT.factors, other)


def test_arrays_from_frames_are_matched_on_dates_and_entities():
    size, z = WIDE.abs(), pd.DataFrame({"z": np.arange(9.0)}, WIDE.columns)
    panel = qf.Panel.from_arrays(WIDE[::-1], z[::-1], weights=size.iloc[1:, ::-1].to_period("M"))
    assert panel.dates == SORT.dates
    assert_array_equal([each.values for each in panel.sections], WIDE)
    assert_array_equal([each.weights for each in panel.sections], size[1:].reindex(INDEX))
    assert_array_equal(panel.sections[0].characteristics, z)
    assert_array_equal(qf.Panel.from_arrays(WIDE, weights=z["z"][::-1]).sections[0].weights, z["z"])


def test_an_array_beside_y_follows_its_rows():
    newest_first = WIDE[::-1]
    panel = qf.Panel.from_arrays(newest_first, newest_first.to_numpy()[:, :, None])
    assert_array_equal([each.characteristics[:, 0] for each in panel.sections], WIDE)


LABELS = {
    "dates": INDEX,
    "text": [f"firm {number}" for number in range(40)],
    "hours": pd.date_range("2020-01-01", periods=40, freq="h"),
    "pairs": pd.MultiIndex.from_product([INDEX[:10], list("ABCD")]),
}


@pytest.mark.parametrize("index", LABELS.values(), ids=LABELS)
def test_a_regression_matches_its_rows(index):
    x, y, weights = (each.set_axis(index) for each in (OBSERVED, WIDE["A"], WIDE["B"].abs()))
    expected = qf.quantile_regression(x[2:].to_numpy(), y[2:].to_numpy(), weights=weights[2:].to_numpy())
    assert_array_equal(qf.quantile_regression(x, y[:1:-1], weights=weights).coef, expected.coef)
    assert_allclose(reweighted_regressions(x[2:], y[::-1], 0.5, [[weights[2:]]]), expected.coef)


def test_a_regression_on_polars_frames_with_dates():
    expected = qf.quantile_regression(OBSERVED.to_numpy(), WIDE["A"].to_numpy()).coef
    assert_array_equal(qf.quantile_regression(as_polars(OBSERVED), as_polars(WIDE["A"][::-1])).coef, expected)


def test_row_numbers_go_by_position_unless_they_are_the_same_in_another_order():
    x, y = OBSERVED.reset_index(drop=True), WIDE["A"].reset_index(drop=True)
    lagged = qf.quantile_regression(x[:-1].to_numpy(), y[1:].to_numpy())
    assert_array_equal(qf.quantile_regression(x[:-1], y[1:]).coef, lagged.coef)
    with pytest.raises(qf.InputError, match="The indexes of x and y disagree"):
        qf.quantile_regression(x, y.sort_values())


def test_no_series_is_lost_to_its_name():
    assert qf.regress_factors(FIT, OBSERVED.set_axis(["index", "year"], axis=1)).names == ("index", "year")
    twice = OBSERVED.set_axis(["a", "a"], axis=1)
    assert_array_equal(qf.regress_factors(FIT, twice).slopes, qf.regress_factors(FIT, OBSERVED).slopes)
    x, y = OBSERVED.assign(year=INDEX.year).set_axis(LABELS["text"]), WIDE["A"].set_axis(LABELS["text"])
    assert_array_equal(qf.quantile_regression(x, y[::-1]).coef, qf.quantile_regression(x.to_numpy(), y.to_numpy()).coef)


def test_a_prediction_takes_columns_by_name():
    fit = qf.quantile_regression(OBSERVED, WIDE["A"], names=["mkt", "smb"])
    assert_array_equal(fit.predict(OBSERVED[["smb", "mkt"]]), fit.predict(OBSERVED.to_numpy()))


def test_groups_are_matched_on_entities():
    groups = pd.Series(list("xxxxyyyyy"), WIDE.columns).drop("C")
    expected = qf.cluster_entities(FIT.loadings, groups.reindex(WIDE.columns).to_list())
    frame = pd.DataFrame(FIT.loadings, WIDE.columns, ["one", "two"])
    for features in (FIT, frame, as_polars(frame, "ticker")):
        for given in (groups[::-1], groups[::-1].to_dict(), as_polars(groups[::-1].rename("sector"), "ticker")):
            assert_array_equal(qf.cluster_entities(features, given).table, expected.table)
    with pytest.raises(qf.InputError, match="share no entity"):
        qf.cluster_entities(FIT, groups.rename(str.lower))
    with pytest.raises(qf.InputError, match="features does not"):
        qf.cluster_entities(FIT.loadings, groups.to_dict())


def test_labelled_groups_beside_bare_loadings_go_by_position_with_a_warning():
    groups = pd.Series(list("xxxxyyyyy"), WIDE.columns)
    with pytest.warns(qf.DataWarning, match="pass the fit"):
        found = qf.cluster_entities(FIT.loadings, groups)
    assert_array_equal(found.table, qf.cluster_entities(FIT.loadings, list(groups)).table)


def test_a_regression_joins_a_polars_frame_with_a_pandas_series():
    x, y = pl.from_pandas(OBSERVED.rename_axis("date").reset_index()), SPREAD["own"]
    expected = qf.quantile_regression(OBSERVED.to_numpy(), y.to_numpy()).coef
    assert_array_equal(qf.quantile_regression(x, y[::-1]).coef, expected)
    assert_array_equal(qf.quantile_regression(x.drop("date"), y).coef, expected)
