"""What each check finds in a frame, and what it rightly lets pass."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st

import quantfactor as qf
from tests.markets import DAYS, MONTHS, VALUE, changed, prices, returns, warnings_of, weekdays

NEXT_RETURN = VALUE.shift(-1).over("entity")


def noise(rows, seed):
    return pl.Series(np.random.default_rng(seed).normal(size=len(rows)))


def test_clean_data_give_no_warning():
    rows = returns()
    assert not warnings_of(rows.with_columns(a=noise(rows, 1), b=noise(rows, 2)), derive=["momentum"])
    assert not warnings_of(rows.with_columns(VALUE * 100), values="percent")
    assert not warnings_of(prices(), values="prices")


@pytest.mark.parametrize(
    ("ratio", "event"),
    [(2, "2 for 1"), (3, "3 for 1"), (10, "10 for 1"), (0.2, "reverse split of 1 for 5"), (100, "of unit")],
)
@pytest.mark.parametrize("day", [DAYS[30], DAYS[-1]])
def test_a_split_is_named_in_prices_and_in_returns_made_from_them(ratio, event, day):
    rows = changed(prices(), VALUE / ratio, "S03", day)
    made = rows.with_columns(VALUE.pct_change().over("entity"))
    for found in (warnings_of(rows, values="prices"), warnings_of(made)):
        assert list(found) == ["split"]
        assert f"S03 on {day}" in found["split"] and event in found["split"]


@pytest.mark.parametrize(("ratio", "share"), [(1.5, 0.8), (2, 0.95)])
def test_nearly_every_split_is_found_wherever_it_falls(ratio, share):
    splits = [changed(prices(), VALUE / ratio, f"S0{number}", day) for number in range(8) for day in DAYS[1::14]]
    assert np.mean(["split" in warnings_of(rows, values="prices") for rows in splits]) >= share


def test_a_crash_of_the_whole_market_is_no_split():
    rows = changed(changed(prices(), 0.88 * VALUE, None, DAYS[30]), VALUE * 0.5 / 0.88, "S03", DAYS[30])
    assert not warnings_of(rows, values="prices")


def test_a_halving_among_many_real_jumps_is_no_split_but_many_halvings_are():
    rows = prices(n_entities=90)
    for number, ratio in enumerate([1.36, 1.38, 1.4, 1.65, 1.7, 1.75, 2.3, 2.4, 2.5, 3.5] * 4):
        rows = changed(rows, VALUE / ratio, f"S{number:02d}", DAYS[10 + number])
    assert not warnings_of(changed(rows, VALUE / 2, "S50", DAYS[5]), values="prices")
    for number in range(50, 80):
        rows = changed(rows, VALUE / 2, f"S{number}", DAYS[number - 45])
    assert "2 for 1" in warnings_of(rows, values="prices")["split"]


def test_a_lone_halving_is_a_split_though_smaller_real_jumps_are_common():
    rows = prices(n_entities=90)
    for number in range(30):
        rows = changed(rows, VALUE * (1.4 + number / 200), f"S{number:02d}", DAYS[10 + number])
    assert not warnings_of(rows, values="prices")
    assert f"S50 on {DAYS[5]}" in warnings_of(changed(rows, VALUE / 2, "S50", DAYS[5]), values="prices")["split"]


def test_a_jump_in_the_newest_period_may_be_a_wrong_price_and_its_cure_removes_it():
    rows = changed(prices(), VALUE * 10, "S03", DAYS[-1])
    assert "one wrong price" in warnings_of(rows, values="prices")["split"]
    assert not warnings_of(rows, values="prices", exclude=[{"entity": "S03", "date": str(DAYS[-1])}])


def test_a_loss_that_the_market_value_shares_is_no_split():
    rows, cap = changed(returns(), -0.9, "S01", MONTHS[20], MONTHS[20]), (1 + VALUE).cum_prod().over("entity")
    assert not warnings_of(rows.with_columns(cap=cap), weight="cap")
    assert "split" in warnings_of(rows.with_columns(returns().select(cap=cap)), weight="cap")


def test_a_last_return_before_delisting_is_no_split():
    rows = changed(returns(), -0.9, "S01", MONTHS[20]).filter(
        (pl.col("entity") != "S01") | (pl.col("date") <= MONTHS[20])
    )
    assert not warnings_of(rows)


@pytest.mark.parametrize("factor", [100, 0.01, 2, 1.5])
def test_one_wrong_price_is_one_spike_and_no_split(factor):
    found = warnings_of(changed(prices(), factor * VALUE, "S02", DAYS[20], DAYS[20]), values="prices")
    assert list(found) == ["spike"]
    assert f"S02 on {DAYS[20]}" in found["spike"] and "(spike: 1 finding)" in found["spike"]


def test_the_ticks_of_a_penny_stock_are_no_spikes():
    rows = changed(changed(prices(DAYS[:9]), 0.01, "S00"), 0.02, "S00", DAYS[4], DAYS[4])
    assert not warnings_of(rows, values="prices")


def test_a_long_run_of_zero_returns_is_stale_and_a_short_one_is_not():
    found = warnings_of(changed(returns(), 0.0, "S04", MONTHS[10], MONTHS[15]))
    assert f"S04 has a return of zero for 6 periods, from {MONTHS[10]} to {MONTHS[15]}" in found["stale"]
    assert not warnings_of(changed(returns(), 0.0, "S04", MONTHS[10], MONTHS[14]))
    assert "36 periods" in warnings_of(changed(returns(), 0.0, "S04"))["stale"]


def test_a_rate_or_a_level_may_be_flat():
    cash = changed(changed(returns(), 0.0002, "S00"), 0.0, "S00", MONTHS[12])
    assert not warnings_of(cash)
    assert not warnings_of(changed(prices(), 5.25, "S00"), values="levels")
    named = returns().with_columns(pl.col("entity").replace("S00", "RF"))
    assert not warnings_of(changed(named, 0.0, "RF"))
    # A stock may have that ticker too.
    assert list(warnings_of(changed(named, 0.0, "RF", MONTHS[12]))) == ["stale"]


@pytest.mark.parametrize(
    ("rows", "values", "code"),
    [
        (returns(), "returns", -99),
        (returns(), "returns", -66),
        (returns(scale=6), "percent", -99.99),
        (prices(MONTHS), "prices", 99999),
        (prices(MONTHS), "levels", -999),
    ],
)
def test_a_code_for_a_missing_value_is_named_as_it_was_written(rows, values, code):
    found = warnings_of(changed(rows, code, "S05", MONTHS[7], MONTHS[7]), values=values)
    assert list(found) == ["missing_code"]
    assert f"S05 on {MONTHS[7]} has the value {code}," in found["missing_code"]


def test_a_price_that_passes_through_999_is_no_code():
    assert not warnings_of(changed(prices().with_columns(VALUE + 950), 999, "S00", DAYS[5], DAYS[5]), values="prices")


def test_a_code_in_a_characteristic_is_found():
    rows = returns()
    rows = changed(rows.with_columns(bm=noise(rows, 1)), -999, "S01", column="bm")
    assert '"bm" has the value -999' in warnings_of(rows)["characteristic_code"]


def test_a_return_below_minus_one_is_impossible_and_a_total_loss_is_not():
    assert list(warnings_of(changed(returns(), -1.3, "S01", MONTHS[4], MONTHS[4]))) == ["impossible_return"]
    assert not warnings_of(changed(returns(), -1.0, "S01", MONTHS[4], MONTHS[4]))


@pytest.mark.parametrize(
    ("rows", "values", "advice"),
    [
        (returns(scale=6), "returns", 'set values = "percent".'),
        (returns(DAYS, scale=1.5), "returns", 'set values = "percent".'),
        (prices(), "returns", '"prices"'),
        (returns().with_columns(VALUE + 1), "returns", "subtract 1"),
        (returns(), "percent", 'set values = "returns".'),
    ],
)
def test_data_in_other_units_give_one_warning(rows, values, advice):
    found = warnings_of(rows, values=values)
    assert list(found) == ["units"] and advice in found["units"]


@pytest.mark.parametrize(
    ("part", "named"),
    [
        (("S03",), "of S03"),
        ((None, MONTHS[30]), f"from {MONTHS[30]} to {MONTHS[-1]}"),
        ((None, MONTHS[18]), f"from {MONTHS[18]} to {MONTHS[-1]}"),
        ((None, MONTHS[-1]), f"from {MONTHS[-1]} to {MONTHS[-1]}"),
    ],
)
def test_a_part_in_other_units_is_named_and_no_setting_is_advised(part, named):
    in_percent, in_decimals = changed(returns(), 100 * VALUE, *part), changed(returns(scale=6), VALUE / 100, *part)
    for rows, values in ((in_percent, "returns"), (in_decimals, "returns"), (in_decimals, "percent")):
        found = warnings_of(rows, values=values)
        assert list(found) == ["units"] and "values =" not in found["units"]
    assert named in warnings_of(in_percent)["units"] and named in warnings_of(in_decimals, values="percent")["units"]


def test_prices_in_a_stretch_of_one_entitys_returns_are_found():
    found = warnings_of(changed(returns(), 50 + VALUE, "S03", MONTHS[10], MONTHS[17]))
    assert f"S03 from {MONTHS[10]} to {MONTHS[17]}" in found["units"]


def test_a_characteristic_that_knows_part_of_the_next_return_looks_ahead_and_a_good_signal_does_not():
    rows = returns(n_entities=60)
    leak, signal = (NEXT_RETURN + scale * noise(rows, 1) for scale in (0.05, 0.3))
    assert '"leak" looks ahead' in warnings_of(rows.with_columns(leak=leak))["look_ahead"]
    assert not warnings_of(rows.with_columns(signal=signal, own=VALUE))


def test_a_leak_is_found_in_a_characteristic_that_few_periods_have():
    rows = returns(n_entities=30).with_columns(a=pl.col("entity").hash() / 1.0)
    rows = rows.with_columns(tip=pl.when(pl.col("date").is_in(MONTHS[2:4])).then(NEXT_RETURN))
    assert '"tip" looks ahead' in warnings_of(rows)["look_ahead"]


@pytest.mark.parametrize("n_entities", [3, 5])
def test_a_noisy_leak_and_a_copy_are_found_among_a_few_entities(n_entities):
    rows = returns(weekdays(120), n_entities, scale=0.015)
    assert list(warnings_of(rows.with_columns(leak=NEXT_RETURN + 0.0075 * noise(rows, 1)))) == ["look_ahead"]
    copies = rows.with_columns(a=noise(rows, 1), b=noise(rows, 1).exp())
    assert list(warnings_of(copies)) == ["repeated_characteristic"]
    place = pl.col("entity").rank("dense")
    assert not warnings_of(rows.with_columns(a=place + 0.1 * noise(rows, 1), b=place + 0.1 * noise(rows, 2)))


def test_characteristics_with_nearly_equal_ranks_are_named_as_a_pair():
    rows = returns(n_entities=40)
    rows = rows.with_columns(size=noise(rows, 1), other=noise(rows, 2))
    found = warnings_of(rows.with_columns(small=-(pl.col("size") + 0.02 * noise(rows, 3)).exp()))
    assert list(found) == ["repeated_characteristic"]
    assert '"size" and "small" nearly repeat' in found["repeated_characteristic"]
    assert not warnings_of(rows.with_columns(kin=pl.col("size") + 0.5 * noise(rows, 3)))


@pytest.mark.parametrize(
    ("is_known", "cause"),
    [
        (pl.col("entity") < "S04", "the data have no value there"),
        (pl.col("date").dt.month() % 3 == 0, "it has values in only 11 of 33 periods"),
        (pl.col("date") <= MONTHS[28], f"its values stop after {MONTHS[28]}"),
    ],
)
def test_a_characteristic_that_is_often_missing_has_its_cause(is_known, cause):
    rows = returns()
    assert cause in warnings_of(rows.with_columns(bm=pl.when(is_known).then(noise(rows, 1))))["missing_characteristic"]


def test_a_sparse_sample_of_daily_rows_is_found():
    rows = prices(n_entities=40).sample(fraction=0.15, seed=0)
    assert "The rows are sparse" in warnings_of(rows, values="prices", frequency="daily")["sparse_rows"]


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(qf.DataWarning) as caught:
        qf.Panel.from_frame(returns(scale=6))
    assert [each.filename for each in caught] == [__file__]


CELLS = st.one_of(
    st.none(), st.sampled_from([0.0, 0.0, -1.0, -99.0, 999.0, 0.01, -0.5, 1.0, 1e30, 1e-30]), st.floats(-3, 3)
)


@settings(max_examples=60, deadline=None)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=30), st.integers(1, 4), st.data())
def test_no_numbers_break_the_checks_and_the_order_of_rows_does_not_matter(cells, n_entities, data):
    values = data.draw(st.sampled_from(["returns", "percent", "prices", "levels"]))
    keyed = [(str(at % n_entities), MONTHS[at // n_entities], *pair) for at, pair in enumerate(cells)]
    rows = pl.DataFrame(
        keyed, {"entity": pl.String, "date": pl.Date, "value": pl.Float64, "z": pl.Float64}, orient="row"
    )
    if values == "prices":
        rows = rows.with_columns(pl.when(VALUE.abs() > 1e-40).then(VALUE.abs()))
    try:
        found = warnings_of(rows, values=values)
    except qf.InputError:
        return
    assert found == warnings_of(rows.reverse(), values=values)
