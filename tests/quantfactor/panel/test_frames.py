"""Long and wide frames, as users hold them."""

import doctest
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quantfactor as qf
from quantfactor.panel import panel as panel_module
from tests.workspace import month_ends

DATES = month_ends(24)
WIDE = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.05, (24, 8)), pd.DatetimeIndex(DATES), columns=list("HGFEDCBA")
)
LONG = WIDE.rename_axis("date").reset_index().melt("date", var_name="entity")
LONG["z"] = np.random.default_rng(1).normal(size=len(LONG))
MIXED = [1, "B", 2.5, None] * (len(LONG) // 4)


def values_of(panel):
    return pd.DataFrame([dict(zip(each.entities, each.values, strict=True)) for each in panel.sections], panel.dates)


def test_an_unused_column_may_hold_anything():
    frame = LONG.assign(code=MIXED, things=[object()] * len(LONG), lists=[[1], "a"] * 96, flag=True)
    frame = pd.concat([frame, frame[["code"]].rename(columns={"code": 7}), frame[["code"]]], axis=1)
    panel = qf.Panel.from_frame(frame)
    assert panel.names == ("z",)
    assert_array_equal(values_of(panel)[WIDE.columns], WIDE[1:])


@pytest.mark.parametrize("use", [{"value": "code"}, {"weight": "code"}, {"characteristics": ["code"]}])
def test_a_bad_cell_in_a_used_column_is_named_by_its_row(use):
    with pytest.raises(qf.InputError, match="Row 1, column code: 'B' is not a number"):
        qf.Panel.from_frame(LONG.assign(code=MIXED), **use)


def test_entities_may_mix_numbers_and_letters():
    frame = LONG.assign(entity=[10001 if name == "A" else name for name in LONG["entity"]])
    assert_array_equal(values_of(qf.Panel.from_frame(frame))["10001"], WIDE["A"][1:])


@pytest.mark.parametrize("kind", [bool, "boolean", object])
def test_listed_booleans_are_one_and_zero(kind):
    panel = qf.Panel.from_frame(LONG.assign(nyse=(LONG["entity"] < "C").astype(kind)), characteristics="nyse")
    assert_array_equal(panel.sections[0].column("nyse"), [1, 1, 0, 0, 0, 0, 0, 0])


def test_an_identifier_is_no_characteristic_and_another_return_is_warned_of():
    frame = LONG.assign(GVKEY=np.arange(len(LONG)) // 24, retx=LONG["value"] - 0.001)
    with pytest.warns(qf.DataWarning, match=r'"retx" \(another form of the return\)'):
        assert qf.Panel.from_frame(frame).names == ("z", "retx")
    assert qf.Panel.from_frame(frame, characteristics=["GVKEY"]).names == ("GVKEY",)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%Y/%m/%d", "%Ym%m", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%b %Y"])
def test_dates_as_text(form):
    assert qf.Panel.from_frame(LONG.assign(date=LONG["date"].dt.strftime(form))).dates == tuple(DATES[1:])


def test_dates_that_could_be_read_two_ways_are_refused():
    with pytest.raises(qf.InputError, match="may have the day or the month first"):
        qf.Panel.from_frame(LONG.assign(date=LONG["date"].dt.strftime("01/%m/%Y")))


def test_years_are_annual_dates():
    annual = WIDE.set_axis(range(1990, 2014))
    expected = tuple(date(year, 12, 31) for year in range(1990, 2014))
    assert qf.Panel.from_wide(annual).dates == expected
    assert (
        qf.Panel.from_frame(annual.rename_axis("date").reset_index().melt("date", var_name="entity")).dates == expected
    )


@pytest.mark.parametrize("as_text", [False, True])
def test_a_timezone_puts_a_markets_midnights_on_their_own_day(as_text):
    stamps = (LONG["date"] - pd.offsets.MonthBegin()).dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")
    frame = LONG.assign(date=stamps.astype(str) if as_text else stamps)
    assert qf.Panel.from_frame(frame, timezone="Europe/Berlin").dates == tuple(DATES[1:])
    with pytest.raises(qf.InputError, match="timezone"):
        qf.Panel.from_frame(frame, timezone="Berlin")


WIDE_FORMS = {
    "dated index": WIDE,
    "newest first": WIDE[::-1],
    "periods": WIDE.to_period("M"),
    "column": WIDE.rename_axis("when").reset_index(),
    "nullable": WIDE.astype("Float64"),
    "polars": pl.from_pandas(WIDE.rename_axis("date").reset_index()).lazy(),
}


@pytest.mark.parametrize("frame", WIDE_FORMS.values(), ids=WIDE_FORMS)
def test_a_wide_frame_gives_its_values_by_date(frame):
    panel = qf.Panel.from_wide(frame)
    assert panel.dates == tuple(DATES)
    assert_array_equal(values_of(panel)[WIDE.columns], WIDE)


def test_wide_prices_give_returns_and_what_derives_from_them():
    panel = qf.Panel.from_wide(100 * (1 + WIDE).cumprod(), values="prices", derive="reversal")
    assert_allclose(values_of(panel)[WIDE.columns], WIDE[2:], atol=1e-12)
    assert_allclose(panel.sections[0].column("reversal"), WIDE.iloc[1].sort_index(), atol=1e-12)


def test_a_wide_frame_is_resampled():
    panel = qf.Panel.from_wide(WIDE, resample="quarterly")
    assert_allclose(values_of(panel)[WIDE.columns], (1 + WIDE).resample("QE").prod() - 1, atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (WIDE.reset_index(drop=True), {}, "has no dates"),
        (WIDE.assign(A=MIXED[:24]), {}, "Row 1, column A: 'B' is not a number"),
        (WIDE.abs().assign(C=[1, 1, 0] * 8), {"values": "prices"}, "Row 2, column C: 0.0 is not a positive price"),
        (pd.concat({"Close": WIDE, "Open": WIDE}, axis=1), {}, r'frame\["Close"\]'),
        (WIDE.to_numpy(), {}, "from_arrays"),
        (WIDE, {"resampel": "annual"}, 'Did you mean "resample"'),
    ],
)
def test_a_bad_wide_frame_is_refused(frame, settings, message):
    with pytest.raises(qf.InputError, match=message):
        qf.Panel.from_wide(frame, **settings)


LATENT = [kind(n_factors=1) for kind in (qf.PCA, qf.RTS, qf.QFA, qf.CQFM, qf.InteractiveMean, qf.InteractiveQuantile)]
BY_CHARACTERISTICS = [
    kind()
    for kind in (qf.QRPCA, qf.RegressedPCA, qf.AdditiveQuantile, qf.AdditiveMean, qf.PortfolioSort, qf.FamaMacBeth)
]


@pytest.mark.parametrize("model", LATENT, ids=lambda model: type(model).__name__)
def test_a_latent_model_fits_a_wide_frame_as_it_is(model):
    expected = model.fit(qf.Panel.from_arrays(WIDE.to_numpy()))
    for frame in WIDE_FORMS.values():
        fit = model.fit(frame)
        assert (fit.dates, fit.entities) == (tuple(DATES), tuple(WIDE.columns))
        assert_allclose(fit.common, expected.common, atol=1e-10)


def test_a_frame_without_dates_is_fitted_and_prepared_by_its_rows():
    frame = WIDE.reset_index(drop=True)
    assert qf.PCA(n_factors=1).fit(frame).dates == tuple(range(24))
    assert_allclose(qf.Preparation().apply(frame).sample.values, (WIDE - WIDE.mean()) / WIDE.std())


@pytest.mark.parametrize("frame", [LONG, LONG.assign(entity=np.arange(192) // 24), LONG.set_index(["date", "entity"])])
def test_a_long_frame_is_not_taken_for_a_wide_one(frame):
    with pytest.raises(qf.InputError, match=r"Panel\.from_frame"):
        qf.PCA(n_factors=1).fit(frame)


@pytest.mark.parametrize("model", LATENT + BY_CHARACTERISTICS, ids=lambda model: type(model).__name__)
def test_the_wrong_type_is_refused_with_what_to_do(model):
    wrong = [(WIDE.to_numpy(), "from_arrays"), ("returns.csv", "qf.read"), (None, "from_frame")]
    if model in BY_CHARACTERISTICS:
        wrong.append((LONG, "from_frame"))
    for data, cure in wrong:
        with pytest.raises(qf.InputError, match=cure):
            model.fit(data)


def test_the_examples_in_the_docstrings():
    outcome = doctest.testmod(panel_module, extraglobs={"pl": pl})
    assert outcome.attempted and not outcome.failed


def test_only_shifted_dates_bring_advice_on_time_zones():
    midnights = pd.date_range("2024-01-01", periods=30, freq="B", tz="Europe/Berlin").tz_convert("UTC")
    with pytest.raises(qf.InputError, match="from_wide takes timezone"):
        qf.Panel.from_arrays(pd.DataFrame({"A": 0.01, "B": 0.02}, index=midnights))
    with pytest.raises(qf.InputError, match=r"not a number\. Correct it, or make it missing\.$"):
        qf.Panel.from_arrays(pd.DataFrame({"A": [0.01], "timezone": ["oops"]}))
