"""`init` writes a project that suits the data and runs, or says why there is no study."""

import tomllib
from datetime import date

import polars as pl
import pytest
from numpy.testing import assert_allclose

from quantfactor import InputError
from quantfactor.cli.check import run_check
from quantfactor.cli.init import write_project
from tests.sources.panels import bars, economy, named


@pytest.fixture
def init(workspace, monkeypatch):
    monkeypatch.chdir(workspace.folder)

    def write(content, *assignments):
        workspace.write(content)
        told = write_project(["data*.csv"], workspace.project, assignments, force=True)
        project = tomllib.loads(workspace.project.read_text(encoding="utf-8"))
        [dataset] = project["datasets"].values()
        return told, dataset, project.get("studies", {})

    return write


def wide(rows, column="ret"):
    return rows.pivot("code", index="date", values=column)


def assert_all_is_fitted(workspace, studies):
    assert "skipped" not in str(workspace.run())
    assert set(workspace.rows("SELECT study, status FROM fits")) == {(study, "ok") for study in studies}


def test_long_price_bars_get_the_project_of_a_wide_file_of_those_prices(workspace, init):
    rows = bars(11, 35).filter(pl.col("code") != "S00")
    _, dataset, studies = init(wide(rows, "close"))
    told, long_dataset, long_studies = init(named(rows, "date,open,high,low,close,volume,Name=code"))
    assert (long_dataset["values"], long_dataset["derive"], long_studies) == ("prices", dataset["derive"], studies)
    assert "not used (part of a price bar): open, high, low, volume" in told
    assert_all_is_fitted(workspace, ["tails", "sort"])


def test_a_bare_project_check_and_init_agree_and_say_why(workspace, init, capsys):
    rows = bars(2, 12)
    workspace.write(named(rows, "ts_code=code,trade_date=date,open,high,low,close,pct_chg=percent"))
    run_check(workspace.folder / "data.csv", None, [], as_csv=False)
    workspace.configure().run()
    query = "SELECT value FROM observations ORDER BY entity, date"
    assert_allclose(workspace.frame(query)["value"], rows["ret"])
    told, *_ = init((workspace.folder / "data.csv").read_text())
    checked = capsys.readouterr().out
    for line in ('entity "ts_code", date "trade_date", value "pct_chg"', 'they are 100 times the changes of "close"'):
        assert line in told and line in checked
    workspace.run()
    assert_allclose(workspace.frame(query)["value"], rows["ret"])


@pytest.mark.parametrize("n_periods", [10, 30, 60])
def test_levels_get_latent_factors_of_their_changes(workspace, init, n_periods):
    _, dataset, studies = init(economy(n_periods))
    assert (dataset["values"], "derive" in dataset) == ("levels", False)
    assert n_periods < 60 or dataset["transform"] == {"A": 5, "B": 5, "C": 5, "D": 2, "E": 2}
    assert [(each["model"], each["standardize"]) for each in studies.values()] == [("cqfm", True)]
    assert_all_is_fitted(workspace, studies)


def test_annual_levels_of_countries(workspace, init):
    rows = economy(25).select("A", "B", "C", Year=pl.int_range(1990, 2015))
    _, dataset, studies = init(rows.unpivot(index="Year", variable_name="Country Code", value_name="Value"))
    assert (dataset["entity"], dataset["values"], dataset["transform"]) == ("Country Code", "levels", 5)
    assert_all_is_fitted(workspace, studies)


def test_a_series_that_starts_long_before_the_others_does_not_hold_back_the_study(workspace, init):
    rows = bars(12, 150, monthly=True).filter((pl.col("code") == "S00") | (pl.col("date") >= date(2027, 1, 1)))
    _, _, studies = init(wide(rows))
    assert_all_is_fitted(workspace, studies)
    assert workspace.rows("SELECT min(window_start), min(n_entities) FROM fits") == [(date(2028, 1, 31), 12)]


def test_few_entities_get_what_they_support(workspace, init):
    told, *_ = init(wide(bars(5, 40, monthly=True)))
    assert "No sort on stocks: a sort on past returns needs 8 entities" in told
    assert_all_is_fitted(workspace, ["factors"])


def test_a_shared_name_brings_no_advice_to_drop_duplicates(workspace, init):
    rows = bars(4, 3, monthly=True).with_columns(name=pl.col("code").replace("S01", "S02"))
    told, dataset, studies = init(named(rows, "barrid=code,name,return=ret,date,momentum=signal,cap.usd=volume"))
    assert (dataset["entity"], dataset["weight"], list(studies)) == ("barrid", "cap.usd", ["sort"])
    assert "duplicates" not in told
    assert "12 rows of 4 entities" in str(workspace.run())


def test_with_no_study_the_reason_is_told_and_written(workspace, init):
    told, _, studies = init(wide(bars(2, 40)))
    assert not studies
    assert "No study on stocks: " in told and "# No study on stocks: " in workspace.project.read_text()
    assert "80 rows" in str(workspace.run())


def test_a_flag_is_not_sorted_on_and_a_constant_is_in_no_study(init):
    rows = bars(20, 12, monthly=True).with_columns(flag=pl.col("number") % 2, one=1)
    _, _, studies = init(named(rows, "id=code,date,ret,one,nyse=flag,bm=signal"))
    assert (studies["sort"]["by"], studies["tails"]["characteristics"]) == (["bm"], ["nyse", "bm"])


def test_the_warnings_of_the_data_checks_are_shown(init):
    rows = bars(20, 12, monthly=True).with_columns(signal=pl.col("ret").shift(-1).over("code"))
    told, *_ = init(named(rows, "id=code,date,ret,signal"))
    assert any("warning" in line and "signal" in line for line in told.splitlines())


def test_a_name_that_one_file_shows_to_be_shared_is_the_entity_of_none(workspace, init):
    rows = bars(4, 6, monthly=True).with_columns(name=pl.col("code").replace("S01", "S02"))
    is_early = pl.col("date") < date(2020, 4, 1)
    workspace.write(named(rows.filter(is_early, pl.col("code") != "S01"), "name,barrid=number,date,ret"), "data0.csv")
    _, dataset, _ = init(named(rows.filter(~is_early), "name,barrid=number,date,ret"))
    assert (dataset["files"], dataset["entity"]) == (["data*.csv"], "barrid")


def test_the_settings_offered_in_comments_can_be_switched_on(workspace, init):
    init(wide(bars(2, 70), "adjusted"))
    text = workspace.project.read_text()
    for key in ("resample", "stale_after", "max_return", "exclude", "strict"):
        assert f"# {key} = " in text
        text = text.replace(f"# {key} = ", f"{key} = ")
    workspace.write(text, "quantfactor.toml")
    assert "2 entities" in str(workspace.run())


def test_studies_are_sized_for_resampled_data(workspace, init):
    _, dataset, studies = init(wide(bars(10, 600)), "resample=monthly")
    assert (dataset["resample"], studies["tails"]["window"]) == ("monthly", "expanding")
    assert dataset["derive"] == ["momentum", "reversal", "volatility", "ewma_volatility"]
    assert_all_is_fitted(workspace, ["tails", "sort"])


def test_check_reads_with_the_projects_resampling_and_cures(workspace, capsys, monkeypatch):
    monkeypatch.chdir(workspace.folder)
    workspace.write(wide(bars(3, 70))).configure(resample="monthly", exclude=[{"entity": "S00"}])
    run_check(workspace.folder / "data.csv", None, [], as_csv=False)
    told = capsys.readouterr().out
    assert "monthly periods" in told and "exclude" in told


def test_a_near_copy_of_a_characteristic_is_left_out_of_the_model(init):
    rows = bars(20, 12, monthly=True).with_columns(copy=pl.col("signal") * 2)
    _, _, studies = init(named(rows, "id=code,date,ret,signal,copy,liquidity=volume"))
    assert studies["tails"]["characteristics"] == ["signal", "liquidity"]


def test_prices_classes_and_flags_are_studied_only_if_nothing_better_is_there(init):
    rows = bars(20, 30, monthly=True).with_columns(flag=pl.col("number") % 2 == 0, kind=pl.col("number") % 3)
    header = "id=code,date,ret,nyse=flag,prc=close,FundId=kind"
    _, dataset, studies = init(named(rows, header))
    assert (studies["sort"]["by"], studies["tails"]["characteristics"]) == (["momentum"], dataset["derive"])
    _, dataset, studies = init(named(rows, f"{header},bm=signal"))
    assert (studies["sort"]["by"], studies["tails"]["characteristics"], "derive" in dataset) == (["bm"], ["bm"], False)
    _, _, studies = init(named(rows.filter(pl.col("code") < "S05"), "id=code,date,ret,prc=close"))
    assert studies["sort"]["by"] == ["prc"]


def test_a_characteristic_that_knows_the_next_return_is_left_out_of_the_studies(init):
    rows = bars(12, 30, monthly=True).select("code", "date", "ret", y=pl.col("ret").shift(-1).over("code"), bm="low")
    told, _, studies = init(rows)
    assert '"y" looks ahead' in told
    assert (studies["sort"]["by"], studies["tails"]["characteristics"]) == (["bm"], ["bm"])


@pytest.mark.parametrize(("shift", "doubt"), [(-1, 'its timing looks like "forward_return"'), (5, "does not follow")])
def test_a_return_that_does_not_move_with_the_price_is_pointed_out(init, shift, doubt):
    rows = bars(12, 30, monthly=True).select("code", "date", "close", pl.col("ret").shift(shift).over("code"))
    assert doubt in init(rows)[0]


def test_files_that_choose_different_entities_are_refused(workspace):
    header = "barrid,name,date,ret\n"
    shared = "".join(f"{code},Beta,2020-0{month},.01\n" for code in ("CH1", "SE2") for month in range(1, 7))
    workspace.write(header + shared).write(header + "CH1,Beta,2020-07,.01\nCH1,Beta,2020-08,.01\n", "data_b.csv")
    with pytest.raises(InputError, match='Set entity = "barrid"'):
        workspace.configure().run()
    workspace.configure(entity="barrid").run()
    assert workspace.rows("SELECT entity, count(*) FROM observations GROUP BY 1 ORDER BY 1") == [("CH1", 8), ("SE2", 6)]
