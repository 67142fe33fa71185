"""CRSP exports, from file to warehouse."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import InputError
from quantfactor.schemas.dataset import FileSettings
from quantfactor.simulate.crsp import simulate_crsp
from quantfactor.simulate.market import simulate_market
from tests.sources.reading import read_path
from tests.workspace import Workspace, assert_identical

CRSP = simulate_crsp(simulate_market(300, 30, seed=1))
INDUSTRIES = " 1 Goods  Goods\n   0100-2999\n   3700-3799\n\n 2 Money  Finance\n   6000-6999\n\n 3 Other  The rest\n"
SORT = {"sort": {"model": "sort", "by": ["size"], "n_portfolios": 3, "weighting": "value"}}


def read(tmp_path, text, **settings):
    (tmp_path / "crsp.csv").write_text(text)
    return read_path(tmp_path / "crsp.csv", FileSettings(**settings))


@pytest.fixture(scope="module")
def layouts(tmp_path_factory):
    built = {}
    for name in ("legacy", "ciz"):
        built[name] = Workspace(tmp_path_factory.mktemp(name)).write(getattr(CRSP, name)).write(INDUSTRIES, "sic.txt")
        built[name].configure(SORT, derive=["size", "momentum", "industry_momentum"], industries="sic.txt").run()
    return built


def test_the_simulated_legacy_file_has_every_trap():
    cells = {name: set(column) for name, column in CRSP.legacy.to_dict().items()}
    assert cells["RET"] >= {None, "B", "C", "-66.0", "-77", "-88", "-99"}
    assert cells["DLRET"] >= {"A", "P", "S", "T", "-55"}
    assert cells["SICCD"] >= {None, "0", "Z"}
    assert cells["EXCHCD"] >= {-2, 1, 2, 3, 4, 31, 33}
    assert 0 in cells["SHROUT"] and 0 in cells["PRC"] and {-66.25, -99} <= cells["PRC"]
    assert len(CRSP.legacy) > len(CRSP.truth)


def test_the_simulated_ciz_file_leaves_out_the_delisting_returns_that_crsp_does():
    rows = CRSP.ciz.with_columns(truth=CRSP.truth["value"])
    differing = rows.filter(pl.col("MthRet").ne_missing(pl.col("truth")))
    assert set(rows["MthDelFlg"]) == {"N", "A", "G", "M"}
    assert set(differing["MthDelFlg"]) == {"G", "M"}


@pytest.mark.parametrize("rule", ["bali", "none"])
def test_both_layouts_give_the_same_returns_under_the_other_rules(tmp_path, rule):
    legacy, ciz = (
        read(tmp_path, rows.write_csv(), delisting=rule).frame.select("entity", "date", "value").unique()
        for rows in (CRSP.legacy, CRSP.ciz)
    )
    known = legacy.join(ciz, on=["entity", "date"]).drop_nulls("value")
    assert len(legacy) == len(ciz)
    assert_allclose(known["value_right"], known["value"], atol=1e-10)


def test_both_layouts_give_the_same_panel_and_it_is_the_truth(layouts):
    legacy, ciz = (layouts[name].snapshot() for name in ("legacy", "ciz"))
    legacy["exclusions"] = legacy["exclusions"].filter(pl.col("reason") != "repeat of an equal row")
    for tables in (legacy, ciz):
        # A repeated row's missing return is counted with each repeat.
        tables["exclusions"] = tables["exclusions"].filter(pl.col("reason") != "missing value")
    assert_identical(legacy, ciz)
    assert ciz["observations"].select(CRSP.truth.columns).equals(CRSP.truth.sort("entity", "date"))


def test_filters_apply_at_formation_so_a_delisting_return_counts(layouts):
    truth = CRSP.truth.to_pandas()
    held, weight, value = (
        truth.pivot(index="date", columns="entity", values=name) for name in ("in_universe", "weight", "value")
    )
    used = held.astype(float).shift(1).eq(1) & weight.shift(1).notna() & value.notna()
    assert (used & held.astype(float).eq(0)).any(axis=None)
    stored = layouts["ciz"].frame(
        "SELECT sum(n_entities)::INT AS n FROM portfolio_returns WHERE portfolio != 'spread' "
        "GROUP BY date ORDER BY date"
    )
    assert stored["n"].to_list() == used.sum(axis=1).tolist()[1:]


def test_industry_momentum_weighs_momentum_by_market_value_of_twelve_months_before(layouts):
    rows = layouts["legacy"].frame("FROM observations").to_pandas()
    wide = {name: rows.pivot(index="date", columns="entity", values=name) for name in ("value", "weight")}
    momentum = ((1 + wide["value"]).shift(1).rolling(11).apply(np.prod, raw=True) - 1).iloc[-1]
    today = (
        rows[(rows["date"] == rows["date"].max()) & rows["in_universe"]].dropna(subset="industry").set_index("entity")
    )
    sic = today["industry"]
    group = pd.Series(
        np.select([(sic < 3000) | sic.between(3700, 3799), sic.between(6000, 6999)], [1, 2], 3), sic.index
    )
    both = pd.DataFrame({"momentum": momentum, "weight": wide["weight"].iloc[-13], "group": group}).dropna()
    averages = {name: np.average(part["momentum"], weights=part["weight"]) for name, part in both.groupby("group")}
    stored = layouts["legacy"].frame(
        "SELECT entity, value FROM characteristics WHERE name = 'industry_momentum' AND date = '2012-06-30' ORDER BY 1"
    )
    assert stored["entity"].to_list() == sorted(group.index)
    assert_allclose(stored["value"], group.sort_index().map(averages), rtol=1e-10)


DELISTINGS = """PERMNO,date,RET,DLRET,DLSTCD
1,20200131,-.6,-.7,552
2,20200131,,-.7,552
3,20200131,.1,S,584
4,20200131,.1,-55,530
5,20200131,.1,P,231
6,20200131,.1,A,100
7,20200131,B,,500
8,20200131,-1,,
"""


@pytest.mark.parametrize(
    ("rule", "returns"),
    [
        (None, [-0.88, -0.7, -0.23, -0.23, 0.1, 0.1, -0.3, -1]),
        ("bali", [-0.7, -0.7, -0.3, -1, -1, 0.1, -0.3, -1]),
        ("none", [-0.6, None, 0.1, 0.1, 0.1, 0.1, None, -1]),
    ],
)
def test_each_delisting_rule(tmp_path, rule, returns):
    reading = read(tmp_path, DELISTINGS, delisting=rule)
    assert reading["value"] == returns
    assert reading["barred"] == ["delisted"] * 5 + [None, "delisted", None]


@pytest.mark.parametrize("name", ["mth", "dly_signal", "MthsListed", "dispersion"])
def test_a_users_column_does_not_make_a_legacy_file_ciz(tmp_path, name):
    rows = f"PERMNO,date,RET,DLSTCD,DLRET,{name}\n1,20200331,-.5,574,-.9,3\n2,20200331,-.1,552,,3\n"
    reading = read(tmp_path, rows)
    assert reading["value"] == [-0.95, -0.37]
    assert reading.source.layout.characteristics == (() if name == "mth" else (name,))


CIZ_DELISTINGS = """PERMNO,MthCalDt,MthRet,MthDelFlg,DelRet,DelActionType,DelStatusType,DelReasonType,DelPaymentType
1,20200331,-.5,G,-.9,GDR,VCL,BKPY,PRCF
2,20200331,-.1,M,,GDR,VCL,LP,PRCF
3,20200331,-.1,M,,GDR,VCL,MTMK,PRCF
4,20200331,.1,M,,MER,FPAY,UNAV,CASH
5,20200331,-.88,A,-.7,GDR,VCL,LP,PRCF
6,20200331,.32,P,.2,MER,FPAY,UNAV,CASH
7,20200331,-1,V,-1,GDR,VCL,BKPY,PRCF
8,20200331,,M,,GDR,VCL,UNAV,PRCF
9,20200331,.1,N,-.9,GDR,VCL,BKPY,PRCF
"""


@pytest.mark.parametrize("name", ["MthRet", "ret"])
@pytest.mark.parametrize(
    ("rule", "returns"),
    [
        (None, [-0.95, -0.37, -0.37, 0.1, -0.88, 0.32, -1, -0.3, 0.1]),
        ("bali", [-0.9, -0.3, -1, -1, -0.7, 0.2, -1, -0.3, 0.1]),
        ("none", [-0.5, -0.1, -0.1, 0.1, -0.6, 0.1, None, None, 0.1]),
    ],
)
def test_each_delisting_rule_in_ciz(tmp_path, rule, returns, name):
    reading = read(tmp_path, CIZ_DELISTINGS.replace("MthRet", name), delisting=rule)
    assert reading["value"] == returns
    assert reading["barred"] == ["delisted"] * 8 + [None]


@pytest.mark.parametrize(
    ("rule", "returns"),
    [(None, [-0.1, -0.6, -0.3, None]), ("bali", [-0.1, -0.6, -0.3, -1]), ("none", [-0.1, None, None, None])],
)
def test_a_daily_delisting_return_has_a_row_of_its_own(tmp_path, rule, returns):
    rows = """PERMNO,DlyCalDt,DlyRet,DlyDelFlg,DelRet,DelActionType,DelReasonType
1,20200302,-.1,N,-.6,GDR,LP
1,20200303,-.6,Y,-.6,GDR,LP
2,20200303,,Y,,GDR,LP
3,20200303,,Y,,MER,UNAV
"""
    assert read(tmp_path, rows, delisting=rule)["value"] == returns


def test_the_reason_for_a_delisting_may_be_on_the_stocks_earlier_rows(tmp_path):
    rows = """PERMNO,MthCalDt,MthRet,MthDelFlg,DelActionType,DelReasonType,bm
1,20200331,-.1,M,N/A,N/A,1
1,20200228,.2,N,GDR,LP,2
2,20200228,-.1,M,N/A,N/A,3
2,20200331,.2,N,GDR,LP,4
"""
    reading = read(tmp_path, rows)
    assert reading.frame.sort("line").select("value", "z:bm").rows() == [(-0.37, 1), (0.2, 2), (-0.1, 3), (0.2, 4)]
    assert "none is imputed: 1, such as PERMNO 2" in reading.source.remarks[-1]


@pytest.mark.parametrize(
    ("absent", "returns", "remark"),
    [
        ("MthDelFlg", [-0.5, -0.1], "delisting is not applied, for lack of MthDelFlg"),
        ("DelRet", [-0.65, -0.37], "for lack of DelRet"),
        ("^Del.*Type$", [-0.95, -0.1], "merge in DelActionType"),
    ],
)
def test_what_a_ciz_file_lacks_for_the_rule_is_remarked_on(tmp_path, absent, returns, remark):
    rows = pl.read_csv(CIZ_DELISTINGS.encode()).head(2).select(pl.exclude(absent))
    reading = read(tmp_path, rows.write_csv(), delisting="shumway")
    assert reading["value"] == returns
    assert any(remark in line for line in reading.source.remarks)


@pytest.mark.parametrize("prefix", ["Mth", "Dly"])
def test_a_ciz_return_holds_its_delisting_return_already(tmp_path, prefix):
    reading = read(
        tmp_path, f"PERMNO,{prefix}CalDt,{prefix}Ret,{prefix}Cap,{prefix}Vol,DelRet\n1,2020-01-31,-.5,7,9,-.5\n"
    )
    assert (reading["value"], reading["equity"], reading.source.layout.characteristics) == ([-0.5], [7], ())


def test_no_cusip_or_date_of_a_ciz_export_is_a_characteristic(tmp_path):
    """Most CUSIPs are all digits. Some have a letter, which may look like an exponent."""
    cusips = ["68391610", "36720410", "05978R10", "12345E10"]
    rows = [f"{at},{cusip},{cusip}1,{cusip}1,20200131,.1,20200203,.5" for at, cusip in enumerate(cusips, 10001)]
    reading = read(tmp_path, "\n".join(["PERMNO,HdrCUSIP,HdrCUSIP9,CUSIP9,MthCalDt,MthRet,DelNextDt,bm", *rows]))
    assert (reading["value"], reading.source.layout.characteristics) == ([0.1] * 4, ("bm",))


def test_a_letter_after_30000_numbers_is_one_missing_return(workspace):
    lines = [f"{stock},20200131,0.01" for stock in range(30_000)]
    workspace.write("\n".join(["PERMNO,date,RET", *lines, "30000,20200131,C"])).configure().run()
    assert workspace.rows("SELECT count(*), count(value) FROM observations") == [(30_001, 30_000)]
    assert workspace.rows("SELECT reason, n_rows FROM exclusions") == [("missing value", 1)]


LISTINGS = """permno;date;ret;prc;shrout;shrcd;exchcd;bm
1;31.01.2020;-99;-99;2;10;1;0,5
2;31.01.2020;0,1;4,5;1.000;11;33;0,5
3;31.01.2020;0,1;0;5;11;2;0,5
4;31.01.2020;0,1;10;0;73;4;0,5
"""


def test_prices_market_equity_and_a_column_of_the_users_own(tmp_path):
    reading = read(tmp_path, LISTINGS)
    assert reading["value"] == [None, 0.1, 0.1, 0.1]
    assert reading["level"] == [99, 4.5, None, 10]
    assert reading["equity"] == [198, 4500, None, None]
    assert reading["exchange"] == ["NYSE", "Nasdaq", "AMEX", None]
    assert reading.source.layout.characteristics == ("bm",)


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({}, "123"),
        ({"min_price": 5}, "1"),
        ({"exchanges": ["NYSE", "AMEX"]}, "13"),
        ({"common_stock": False}, "123"),
        ({"common_stock": False, "exchanges": []}, "1234"),
    ],
)
def test_each_filter(tmp_path, settings, kept):
    assert "".join(read(tmp_path, LISTINGS, **settings).frame.filter(pl.col("barred").is_null())["entity"]) == kept


def test_a_filter_needs_its_column_if_it_is_set_and_is_remarked_on_if_not(tmp_path):
    text = "PERMNO,date,RET\n1,20200131,.1\n"
    assert "for lack of SHRCD, EXCHCD, DLRET" in read(tmp_path, text).source.remarks[0]
    with pytest.raises(InputError, match="min_price is set, and there is no price column"):
        read(tmp_path, text, min_price=5)


def test_delistings_merged_on_permno_alone_are_remarked_on(tmp_path):
    reading = read(tmp_path, "PERMNO,date,RET,DLRET\n1,20200131,.1,-.5\n1,20200228,.1,-.5\n")
    assert "PERMNO 1 is delisted on several dates" in reading.source.remarks[-1]


def test_lagged_characteristics_do_not_take_market_equity_back_with_them(workspace):
    rows = "permno,DATE,RET,PRC,SHROUT,mvel1\n1,20200131,.1,10,1,9\n1,20200228,.1,11,1,10\n"
    workspace.write(rows).configure().run()
    assert workspace.rows("SELECT month(date), weight FROM observations ORDER BY date") == [
        (12, None),
        (1, 10),
        (2, 11),
    ]
    assert workspace.rows("SELECT month(date), value FROM characteristics ORDER BY date") == [(12, 9), (1, 10)]


def test_a_crsp_setting_on_another_format_is_refused(workspace):
    with pytest.raises(InputError, match=r'min_price belongs to format = "crsp", and data.csv is read as "long"'):
        workspace.write("id,date,ret\nA,2020-01-31,.1\n").configure(min_price=5).run()
