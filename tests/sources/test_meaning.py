"""What columns mean, with no setting: by their names and their contents together."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor.errors import InputError
from tests.sources.panels import bars, economy, named
from tests.workspace import month_ends

BARS = bars()
OHLC = "open,high,low,close"
# Each header, then the entity, the value and the column of BARS that must be read.
VENDORS = {
    "kaggle": (f"date,{OHLC},volume,Name=code", "Name", "close", "close"),
    "nse": (f"date,Symbol=code,Prev Close=previous,{OHLC},VWAP=open,Turnover=volume", "Symbol", "close", "close"),
    "sharadar": (f"ticker=code,date,{OHLC},volume,closeadj=adjusted", "ticker", "closeadj", "adjusted"),
    "tiingo": ("symbol=code,date,close,adjClose=adjusted,splitFactor=factor,volume", "symbol", "adjClose", "adjusted"),
    "tidyquant": (f"symbol=code,date,{OHLC},volume,adjusted", "symbol", "adjusted", "adjusted"),
    "stooq": ("<TICKER>=code,<DATE>=date,<OPEN>=open,<CLOSE>=close,<VOL>=volume", "<TICKER>", "<CLOSE>", "close"),
    "tushare": (
        f"ts_code=code,trade_date=date,{OHLC},pre_close=previous,change,pct_chg=percent,vol=volume,amount=volume",
        "ts_code",
        "pct_chg",
        "ret",
    ),
    "a change in percent": (f"symbol=code,date,{OHLC},Change %=percent", "symbol", "Change %", "ret"),
    "pandas' decimal pct_change": ("ticker=code,date,close,pct_change=ret", "ticker", "pct_change", "ret"),
    "csmar": ("Stkcd=number,Trddt=date,Clsprc=close,Dretwd=ret,Dretnd=ret,Dnshrtrd=volume", "Stkcd", "Dretwd", "ret"),
    "chinese": (
        "日期=date,股票代码=number,开盘=open,收盘=close,涨跌幅=percent,成交量=volume",
        "股票代码",
        "涨跌幅",
        "ret",
    ),
    "japanese": ("コード=number,日付=date,始値=open,高値=high,終値=close,出来高=volume", "コード", "終値", "close"),
    "korean": ("날짜=date,종목코드=number,시가=open,종가=close,등락률=percent", "종목코드", "등락률", "ret"),
    "german": ("Aktie=code,Datum=date,Schlusskurs (EUR)=close,Umsatz=volume", "Aktie", "Schlusskurs (EUR)", "close"),
    "german percent": ("WKN=code,Datum=date,Rendite in %=percent", "WKN", "Rendite in %", "ret"),
    "french": ("Séance=date,Titre=code,Ouverture=open,Cloture=close", "Titre", "Cloture", "close"),
    "spanish": ("fecha=date,empresa=code,cierre=close,volumen=volume", "empresa", "cierre", "close"),
    "russian": ("Тикер=code,Дата=date,Цена=close,Объём=volume", "Тикер", "Цена", "close"),
    "unknown bar": ("a=volume,b=close,c=date,d=high,e=number,f=open,g=low", "e", "b", "close"),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_price_bars_of_any_vendor_give_one_value_and_no_characteristic(files, vendor):
    header, entity, value, truth = VENDORS[vendor]
    reading = files.read(named(BARS, header))
    layout = reading.source.layout
    assert (layout.format, layout.entity, layout.value, layout.characteristics) == ("long", entity, value, ())
    assert (layout.values == "prices") == (truth != "ret")
    assert_allclose(reading["value"], BARS[truth], atol=1e-12)
    assert any(reason.startswith(f'value "{value}"') for reason in layout.reasons)


@pytest.mark.parametrize("vendor", VENDORS)
def test_the_settings_that_init_writes_read_the_same(files, vendor):
    text = named(BARS.sort("date", descending=True), VENDORS[vendor][0])
    assert files.read(text, **files.guess(text).model_dump()).frame.equals(files.read(text).frame)


@pytest.mark.parametrize(
    "header", ["Datum=date,Erster=open,Hoch=high,Tief=low,Schlusskurs=close", "t=date,w=low,x=close,y=open,z=high"]
)
def test_one_securitys_bar_is_not_four_securities(files, header):
    own = BARS.filter(code="S01")
    reading = files.read(named(own, header))
    assert (reading.source.layout.format, reading["value"]) == ("ticker", own["close"].to_list())


def test_characteristics_stay_beside_a_bar_and_a_lone_price_stays_beside_a_return(files):
    rows = BARS.with_columns(small=pl.col("ret").abs(), flag=pl.col("number") % 2)
    beside_bar = named(rows, f"id=code,date,{OHLC},bm=signal,vol=small,nyse=flag")
    assert files.read(beside_bar).source.layout.characteristics == ("bm", "vol", "nyse")
    beside_return = named(rows, "id=code,date,ret,price=close,volume")
    assert files.read(beside_return).source.layout.characteristics == ("price", "volume")
    assert files.read(beside_bar, characteristics=["open"])["z:open"] == BARS["open"].to_list()


def test_a_change_since_the_open_is_not_taken_for_the_return(files):
    rows = BARS.with_columns(intraday=100 * (pl.col("close") / pl.col("high") - 1))
    assert files.read(named(rows, f"symbol=code,date,{OHLC},changePercent=intraday")).source.layout.value == "close"


def test_compustats_monthly_file_is_read_by_its_return_in_percent(files):
    text = "gvkey,iid,datadate,tic,prccm,ajexm,trfm,trt1m\n" + "".join(
        f"00100{firm},01,{day},T{firm},{10 * firm * 1.1**at:.4f},1,1,10\n"
        for firm in (1, 2, 3)
        for at, day in enumerate(month_ends(4))
    )
    reading = files.read(text)
    assert (reading["value"], reading.source.layout.characteristics) == ([0.1] * 12, ())
    assert any("read as percent" in remark for remark in reading.source.remarks)


def test_compustats_daily_prices_are_adjusted_and_its_issues_are_told_apart(files):
    rows = BARS.with_columns(gvkey=pl.col("number") // 2, iid=pl.col("number") % 2 + 1, trfd=None)
    text = named(rows, "gvkey,iid,datadate=date,prccd=close,ajexdi=factor,trfd,cshtrd=volume")
    for settings in ({}, files.guess(text).model_dump()):
        reading = files.read(text, **settings)
        assert sorted(set(reading["entity"])) == ["300000-1", "300000-2", "300001-1", "300001-2"]
        assert_allclose(reading["value"], BARS["adjusted"])
    assert files.read(text, value="prccd")["value"] == BARS["close"].to_list()


@pytest.mark.parametrize(
    "name", ["log_ret", "Log-Rendite", "Stetige Rendite", "rendement logarithmique", "对数收益率", "로그수익률"]
)
def test_log_returns_become_simple_ones(files, name):
    text = named(BARS.with_columns(log=pl.col("ret").log1p()), f"id=code,date,{name}=log")
    assert_allclose(files.read(text, **files.guess(text).model_dump())["value"], BARS["ret"])


def test_a_name_that_may_stand_for_log_returns_is_told_how_to_say_so(files):
    reading = files.read(named(BARS, "id=code,date,lret=ret"))
    assert_allclose(reading["value"], BARS["ret"])
    assert "rename it log_ret" in " ".join(reading.source.remarks)


@pytest.mark.parametrize("name", ["log_price", "lnP", "Log Close"])
def test_logarithms_of_prices_are_not_read_as_prices(files, name):
    logs = BARS.with_columns(log=pl.col("close").log())
    text = named(logs, f"id=code,date,{name}=log")
    with pytest.raises(InputError, match="logarithm of a price"):
        files.read(text)
    assert_allclose(files.read(text, value=name, values="levels")["value"], logs["log"])


@pytest.mark.parametrize(("size", "entities"), [(0.002, {"A", "B"}), (20, {"A", "B", "RF"})])
def test_rf_among_prices_is_a_rate_if_it_is_small_and_else_a_ticker(files, size, entities):
    rows = [f"{day},{50 + at},{80 - at},{size * (1 + at / 50):.6f}\n" for at, day in enumerate(month_ends(30))]
    reading = files.read("date,A,B,RF\n" + "".join(rows), values="prices")
    assert set(reading["entity"]) == entities
    assert set(reading.source.layout.ignored) == {"RF"} - entities


def test_the_items_of_jkp_are_no_characteristics_and_its_entity_is_id(files):
    items = "exch_main,common,primary_sec,bidask,fx,adjfct,shares,me_company,prc,prc_local,dolvol,obs_main,ret_lag_dif"
    text = f"id,permno,eom,me,ret,{items},be_me\n" + "".join(
        f"{number},{number if number < 3 else ''},{day},5,0.01{',0.5' * 14}\n"
        for day in month_ends(2)
        for number in range(5)
    )
    layout = files.read(text).source.layout
    assert (layout.entity, layout.weight, layout.characteristics) == ("id", "me", ("be_me",))
    assert files.read("name,n_factors,date,ret\nvalue,5,202001,.1\n").source.layout.characteristics == ()
    assert files.read("id,eom,ret,prc,common\n1,202001,.1,5,7\n").source.layout.characteristics == ("prc", "common")


@pytest.mark.parametrize("order", ["code", "date"])
@pytest.mark.parametrize("code", ["barrid", "who"])
def test_a_unique_code_is_preferred_to_a_name_that_is_shared_far_down_the_file(files, small_pieces, order, code):
    rows = bars(12).with_columns(name=pl.col("code").replace("S11", "S10") + " LTD")
    rows = rows.filter((pl.col("code") != "S11") | (pl.col("date") > pl.col("date").median())).sort(order, "date")
    reading = files.read(named(rows, f"name,{code}=code,date,ret"))
    assert reading["entity"] == rows["code"].to_list()
    assert f'the entity is "{code}", since "name" is shared' in reading.source.remarks[0]


def test_a_name_stays_the_entity_where_it_serves(files):
    assert files.read(named(BARS, "name=code,barrid=number,date,ret")).source.layout.entity == "name"


def test_an_id_is_preferred_to_a_permno_that_is_partly_empty(files, small_pieces):
    rows = BARS.with_columns(permno=pl.when(pl.col("code") != "S03").then("number"))
    assert files.read(named(rows, "permno,id=code,date,ret"))["entity"] == BARS["code"].to_list()


def test_a_renamed_security_is_not_made_two(files):
    rows = pl.concat([BARS.with_columns(isin="code"), BARS.head(1).with_columns(isin=pl.lit("OLD"))])
    assert files.read(named(rows, "id=number,isin,date,ret")).source.layout.entity == "id"


def test_several_variables_in_one_column_are_not_taken_for_duplicates(files):
    text = BARS.unpivot(["ret", "signal"], index=["code", "date"], variable_name="item").write_csv()
    refusal = files.refusal(text)
    assert 'entity = "code+item"' in refusal and "duplicates" not in refusal
    assert files.read(text, entity="code+item").rows[0] == ("S00-ret", "2021-01-04", BARS["ret"][0])


def test_an_identifier_is_never_the_value(files):
    reading = files.read(named(BARS, "tic=code,date,firm_key=number,other=number,x=ret,y=signal"))
    assert reading["value"] == BARS["ret"].to_list()
    assert "no column has a usual name for the value" in files.refusal(named(BARS, "tic=code,date,other=number"))


def test_weak_evidence_stops_with_the_candidates_and_the_setting(files):
    text = named(BARS.with_columns(other=pl.col("ret").reverse()), "id=code,date,x=ret,y=other")
    assert 'both "x" and "y" could be the value.\nSet value = "x" or value = "y"' in files.refusal(text)
    assert files.read(text, value="x")["value"] == BARS["ret"].to_list()
    assert 'only "z" could be the value' in files.refusal(named(BARS, "id=code,date,z=signal"))


def test_a_value_that_is_empty_at_the_top_is_judged_further_down(files, small_pieces):
    rows = bars(8).with_columns(pl.when(pl.col("code") > "S05").then("percent"))
    assert_allclose(files.read(named(rows, "id=code,date,pct_chg=percent"))["value"][-60:], rows["ret"][-60:])


def wide(column, rows=BARS):
    return rows.pivot("code", index="date", values=column)


def test_wide_prices_are_read_as_prices_with_a_remark(files):
    source = files.read(wide("adjusted").write_csv()).source
    assert source.layout.values == "prices"
    assert "read as prices" in source.remarks[0]
    assert files.read(wide("adjusted").write_csv(), values="returns").source.remarks == []


def test_what_only_looks_like_percent_is_left_to_the_warning_and_to_init(files):
    for text in (wide("percent").write_csv(), named(BARS, "id=code,date,ret=percent")):
        assert sorted(files.read(text)["value"]) == sorted(BARS["percent"])
        assert files.guess(text).values == "percent"


def test_a_return_is_percent_if_the_prices_show_it(files):
    assert_allclose(files.read(named(BARS, "id=code,date,ret=percent,price=close"))["value"], BARS["ret"])


def test_returns_that_keep_the_name_of_their_price_stay_returns(files):
    assert files.read(named(BARS, "id=code,date,Adj Close=ret")).source.layout.values == "returns"


def test_the_q_factors_are_in_percent(files):
    rows = wide("percent", bars(5, monthly=True)).with_columns(rate=0.2)
    reading = files.read(named(rows, "date,R_F=rate,R_MKT=S00,R_ME=S01,R_IA=S02,R_ROE=S03,R_EG=S04"))
    assert_allclose(reading["value"], rows.select("rate", pl.col("^S.*$")).to_numpy().ravel() / 100)


GROWTH = wide("ret", bars(8, monthly=True)).with_columns(pl.col("S05", "S06") * 20, pl.col("S07") * 400)
LEVELS = {
    "trends, rates and a balance": economy(),
    "all positive": economy(names="ABCDE"),
    "changes in many units": GROWTH,
    "by their names": economy().select("date", BIP="B", Arbeitslosenquote="D"),
    "yields": economy().select("date", pl.col("D").alias("10Y"), pl.col("E").alias("2Y")),
    "annual": pl.DataFrame({"Country Code": [*"AAABBB"], "Year": [2010, 2011, 2012] * 2, "Value": [3e9, 6e9, 2e9] * 2}),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_economic_series_are_levels(files, kind):
    source = files.read(LEVELS[kind].write_csv()).source
    assert source.layout.values == "levels"
    assert "read as levels" in source.remarks[0]


def test_returns_beside_a_small_risk_free_rate_stay_returns(files):
    rates = 0.4 + np.cumsum(np.random.default_rng(0).normal(0, 0.01, 30))
    decimal, percent = wide("ret").with_columns(RF=rates / 4000), wide("percent").with_columns(RF=rates)
    assert (files.guess(decimal.write_csv()).values, files.guess(percent.write_csv()).values) == ("returns", "percent")
    assert files.read(decimal.write_csv()).source.remarks == []


def test_numbers_that_no_setting_is_sure_to_cure_are_refused(files):
    assert "gross returns" in files.refusal(wide("ret").with_columns(pl.exclude("date") + 1).write_csv())
    with_index = wide("ret", bars(30)).with_columns(SPX=wide("adjusted")["S01"])
    assert 'column "SPX" has a typical size of' in files.refusal(with_index.write_csv())


def test_a_market_value_under_an_unusual_name_is_only_suggested(files):
    layout = files.read(named(BARS, "id=code,date,ret,cap.usd=volume")).source.layout
    assert (layout.weight, layout.characteristics, layout.suggested) == (None, ("cap.usd",), {"weight": "cap.usd"})


def test_yields_under_names_that_say_nothing_are_not_taken_for_prices(files):
    chance = np.random.default_rng(0)
    level = 5 + np.cumsum(chance.normal(0, 0.05, 150))
    curve = {name: level + at / 2 + chance.normal(0, 0.005, 150) for at, name in enumerate("ABCD")}
    text = pl.DataFrame({"date": bars(1, 150)["date"]} | curve).write_csv()
    assert 'set values = "levels" if they are rates' in files.refusal(text)
    assert files.read("Yields in percent a year\n" + text).source.layout.values == "levels"


def test_four_securities_at_like_prices_are_no_bar(files):
    steps = np.arange(40) / 40
    prices = {"A": 52 + steps, "B": 50 + steps, "C": 51 - steps, "D": 49 - steps}
    assert files.read(pl.DataFrame({"date": bars(1, 40)["date"]} | prices).write_csv()).source.layout.format == "wide"


def test_an_empty_column_of_returns_gives_way_to_the_prices(files):
    text = named(BARS.with_columns(none=None), "gvkey=number,datadate=date,prccm=adjusted,trt1m=none")
    assert files.read(text)["value"] == BARS["adjusted"].to_list()


def test_numbers_with_points_between_thousands_are_judged_by_their_size(files):
    text = "Land;Jahr;Wert\n" + "".join(f"{land};{2010 + at};{at + 1}.293.011\n" for land in "AB" for at in range(3))
    reading = files.read(text)
    assert (reading.source.layout.values, reading["value"][0]) == ("levels", 1_293_011)
