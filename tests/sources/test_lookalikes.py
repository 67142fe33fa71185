"""Columns that look like a return, an entity or a series, and are something else."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import quantfactor as qf
from tests.sources.panels import bars, named

ROWS = bars(6, 60, monthly=True).with_columns(
    ratio=pl.col("signal").abs() / 5,
    growth=pl.col("signal") / 20,
    rate=100 / pl.col("adjusted") - 2,
    day=pl.col("date").dt.strftime("%Y%m%d"),
)


@pytest.mark.parametrize(
    ("header", "value", "characteristics"),
    [
        ("Aktie=code,Datum=date,Kurs=adjusted,Rendite=ratio", "Kurs", ("Rendite",)),
        ("代码=code,日期=date,收盘价=adjusted,收益率=rate", "收盘价", ("收益率",)),
        ("ticker=code,date,close=adjusted,value=ratio", "close", ("value",)),
        ("RIC=code,date,OPEN_PRC=open,HIGH_1=high,LOW_1=low,TRDPRC_1=adjusted", "TRDPRC_1", ()),
        ("id=code,date,target_price=signal,share_price=adjusted", "share_price", ("target_price",)),
        ("Stkcd=number,Trddt=date,Adjprcwd=adjusted,Dretwd=ret,Dretnd=ret", "Adjprcwd", ()),
        ("col1=number,col2=day,col3=adjusted", "col3", ()),
    ],
)
def test_the_price_is_found_among_its_lookalikes(files, header, value, characteristics):
    reading = files.read(named(ROWS, header))
    layout = reading.source.layout
    assert (layout.value, layout.values, layout.characteristics) == (value, "prices", characteristics)
    assert_allclose(reading["value"], ROWS["adjusted"])
    assert reading["date"] == ROWS["date"].cast(pl.String).to_list()


@pytest.mark.parametrize("name", ["Rendite", "日增长率"])
def test_a_return_that_follows_the_price_is_the_value(files, name):
    assert_allclose(files.read(named(ROWS, f"id=code,date,price=close,{name}=percent"))["value"], ROWS["ret"])


def test_factsets_bar_gives_its_return_and_no_characteristic(files):
    header = "fsym_id=code,p_date=date,p_price=close,p_price_open=open,p_price_high=high,p_volume=volume"
    reading = files.read(named(ROWS, f"{header},one_day_pct=percent"))
    assert reading.source.layout.characteristics == ()
    assert_allclose(reading["value"], ROWS["ret"])


def test_small_numbers_that_do_not_move_with_an_unnamed_price_are_not_taken_for_its_return(files):
    text = named(ROWS, "a=code,date,b=adjusted,c=growth")
    assert 'both "b" and "c" could be the value' in files.refusal(text)
    assert files.read(text, value="b").source.layout.values == "prices"
    assert files.read(named(ROWS, "a=code,date,b=adjusted,c=ret")).source.layout.value == "c"


def test_returns_in_two_units_are_not_taken_for_levels(files):
    rows = ROWS.with_columns(value=pl.when(pl.col("code") == "S01").then("percent").otherwise("ret"))
    for text in (named(rows, "variable=code,date,value"), rows.pivot("code", index="date", values="value").write_csv()):
        refusal = files.refusal(text)
        assert "5 series look like decimal returns" in refusal and "1 like percent" in refusal


def test_a_statistical_offices_observations_are_levels(files):
    assert files.read(named(ROWS, "geo=code,TIME_PERIOD=date,OBS_VALUE=adjusted")).source.layout.values == "levels"


def test_numbers_under_an_unknown_name_part_the_securities_that_share_a_name(files):
    rows = ROWS.with_columns(pl.col("code").replace("S01", "S02"))
    reading = files.read(named(rows, "Unternehmen=code,Kennung=number,Datum=date,Rendite=ret"))
    assert reading["entity"] == rows["number"].cast(pl.String).to_list()


def test_a_year_and_a_month_beside_the_date_are_no_entities(files):
    wide = ROWS.pivot("code", index="date", values="adjusted")
    wide = wide.with_columns(Jahr=pl.col("date").dt.year(), Monat=pl.col("date").dt.month(), MO=pl.col("S01").round())
    assert set(files.read(wide.write_csv())["entity"]) == {*ROWS["code"], "MO"}


@pytest.mark.parametrize(
    ("price", "volume"),
    [("{} Schluss", "{} Umsatz"), ("Fechamento\nEm moeda orig\n{}", "Volume$\nEm moeda orig\nem milhares\n{}")],
)
def test_volumes_beside_prices_are_no_entities(files, price, volume):
    rows = ROWS.filter(pl.col("code") < "S03")
    columns = {"Data": rows["date"].unique().sort()}
    for (code,), own in rows.group_by("code", maintain_order=True):
        columns |= {price.format(code): own["adjusted"], volume.format(code): own["volume"]}
    reading = files.read(pl.DataFrame(columns).write_csv())
    expected = rows.select("code", pl.col("date").cast(pl.String), "adjusted").rows()
    assert sorted(reading.rows) == expected


def test_dates_across_the_top_are_to_be_transposed(files):
    refusal = files.refusal(ROWS.pivot("date", index="code", values="ret").write_csv())
    assert "the dates run across the top" in refusal and "Transpose" in refusal


def test_python_gets_the_refusal_of_an_ambiguous_file(files):
    with pytest.raises(qf.InputError, match="could be the value"):
        qf.read(files.write(named(ROWS, "a=code,date,b=ret,c=growth")))
