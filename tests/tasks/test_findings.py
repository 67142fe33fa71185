"""Findings in the warehouse, in what the commands print and in the report; and strict datasets."""

import gzip
import html
import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from quantfactor import InputError
from quantfactor.flows.status import status
from quantfactor.report import write_report
from quantfactor.warehouse import findings as stored
from tests.markets import DAYS, MONTHS, VALUE, changed, findings, prices, returns, warnings_of
from tests.workspace import Workspace, assert_identical

SORT = {"model": "sort", "by": ["z"], "n_portfolios": 5}


def with_signal(rows):
    return rows.with_columns(z=np.random.default_rng(1).normal(size=len(rows)))


def faulty_prices():
    rows = changed(prices(), VALUE / 10, "S01", DAYS[20])
    return changed(changed(rows, 100 * VALUE, "S02", DAYS[39], DAYS[39]), 42.0, "S03", DAYS[25])


def test_each_finding_is_a_row_and_each_kind_a_line_wherever_a_dataset_is_described(workspace):
    summary = str(workspace.write(faulty_prices()).configure(values="prices").run())
    assert findings(workspace) == [("spike", "S02", DAYS[39]), ("split", "S01", DAYS[20]), ("stale", "S03", DAYS[26])]
    [(value,)] = workspace.rows("SELECT value FROM observations WHERE entity = 'S01' AND value < -0.5")
    assert workspace.rows("""SELECT value FROM data_checks WHERE "check" <> 'spike' ORDER BY 1""") == [(value,), (34,)]

    lines = [line.strip().removeprefix("warning: ") for line in summary.splitlines() if "warning: " in line]
    state, page = status(workspace.project), workspace.folder / "report.html"
    write_report(workspace.warehouse, page, "title")
    attention = html.unescape(page.read_text(encoding="utf-8")).split("What needs attention")[1].split("</ul>")[0]
    checked = workspace.command("check", "data.csv").stdout
    assert len(lines) == 3
    assert all(line in text for line in lines for text in (str(state), attention, checked))
    assert [each["message"] for each in json.loads(state.as_json())["datasets"]["stocks"]["warnings"]] == lines
    assert all(line in str(workspace.run()) for line in lines)


def test_a_frame_gets_the_warnings_that_a_project_does(workspace):
    rows = returns(scale=6).with_columns(tip=VALUE.shift(-1).over("entity"))
    workspace.write(rows).configure().run()
    assert dict(workspace.rows('SELECT "check", message FROM data_warnings')) == warnings_of(rows)
    assert set(warnings_of(rows)) == {"units", "look_ahead"}


def test_findings_depend_on_neither_updates_files_row_order_nor_batches(workspace, tmp_path, monkeypatch):
    rows = with_signal(faulty_prices()).with_columns(twin=pl.col("z") * 2)
    whole = Workspace(tmp_path / "whole").write(rows).configure(values="prices")
    whole.run()
    monkeypatch.setattr(stored, "_ROWS_AT_ONCE", 100)
    shuffled, is_early = rows.sample(fraction=1, shuffle=True, seed=0), pl.col("date") <= DAYS[39]
    workspace.write(shuffled.filter(is_early), "data1.csv").configure(values="prices").run()
    assert ("split", "S02", DAYS[39]) in findings(workspace)
    workspace.write(shuffled.filter(~is_early), "data2.csv").run()
    assert len(findings(workspace)) == 4
    assert_identical(workspace.snapshot(), whole.snapshot())


def test_the_rows_of_a_check_are_bounded_and_all_are_counted(workspace):
    rows = changed(returns(n_entities=90), -99.0, None, MONTHS[10], MONTHS[29])
    assert "the worst of 1,800 findings" in str(workspace.write(rows).configure().run())
    assert len(findings(workspace)) == 1_000
    workspace.configure(strict=True).write(changed(rows, -66.0, "S07", MONTHS[3], MONTHS[3]))
    with pytest.raises(InputError, match=f"1 new finding:\n  missing_code: S07 {MONTHS[3]}"):
        workspace.run()


def test_a_file_in_other_units_is_named(workspace):
    rows, is_late = returns(), pl.col("date") > MONTHS[29]
    workspace.write(rows.filter(~is_late), "data1.csv").write(
        rows.filter(is_late).with_columns(VALUE * 100), "data2.csv"
    )
    assert "the returns in data2.csv are far larger" in str(workspace.configure().run())
    assert findings(workspace) == [("units", None, MONTHS[30])]


@pytest.mark.parametrize(
    ("entity", "cause"),
    [
        (pl.col("entity").str.replace("S0", "X0"), "same identifiers"),
        (pl.when(pl.col("entity") > "S09").then("entity"), "cover fewer"),
    ],
)
def test_a_join_that_matches_little_has_its_cause(workspace, entity, cause):
    signals = with_signal(returns()).select(entity, "date", "z").drop_nulls()
    summary = workspace.write(returns()).write(signals, "z.csv").configure(signals=[{"files": ["z.csv"]}]).run()
    assert findings(workspace) == [("weak_join", "z", None)]
    assert "match only 72 of the dataset's 432 rows" in str(summary) and cause in str(summary)


def test_a_derived_characteristic_that_gaps_blank_says_so_and_a_shorter_span_cures_it(workspace):
    workspace.write(returns().filter((pl.col("date") != MONTHS[18]) | (pl.col("entity") > "S07")))
    summary = str(workspace.configure(derive=["momentum"]).run())
    assert findings(workspace) == [("missing_characteristic", "momentum", None)]
    # The return of one month is among the eleven that momentum compounds in each of the eleven months after it.
    assert f"in {8 * 11} rows a gap" in summary
    workspace.configure(derive=["momentum"], spans={"momentum": 3}).run()
    assert not findings(workspace)


def test_a_study_that_skips_periods_for_want_of_a_characteristic_is_not_told_to_use_fewer_portfolios(workspace):
    rows = with_signal(returns())
    rows = rows.with_columns(z=pl.when((pl.col("date") > MONTHS[5]) | (pl.col("entity") < "S02")).then("z"))
    summary = str(workspace.write(rows).configure({"s": SORT}).run())
    assert findings(workspace) == [("study_loss", "s", None)]
    assert "skips 6 of its 35 periods" in summary and "Another 10 lacked z" in summary
    assert "n_portfolios" not in summary
    workspace.configure().run()
    assert not findings(workspace)


def test_a_study_that_leaves_out_many_rows_gives_the_main_reason(workspace):
    rows = with_signal(returns()).with_columns(cap=pl.when(pl.col("entity") < "S06").then(1.0))
    summary = str(workspace.write(rows).configure({"s": SORT | {"weighting": "value"}}, weight="cap").run())
    assert "leaves out 210 of 420 rows (50%). The main reason, for 210: missing or zero weight" in summary


def test_a_latent_study_that_leaves_out_many_series_says_so(workspace):
    rows = returns().filter((pl.col("entity") < "S06") | (pl.col("date") < MONTHS[24]))
    study = {"model": "pca", "n_factors": 1, "window": "full", "min_observations": 30, "forecast": False}
    assert "leaves out 144 of 360 rows" in str(workspace.write(rows).configure({"s": study}).run())


def test_a_warehouse_from_before_the_checks_still_has_a_status_and_a_report(tmp_path):
    old = Workspace(shutil.copytree(Path(__file__).parents[1] / "warehouse" / "formats" / "3", tmp_path / "old"))
    old.warehouse.write_bytes(gzip.decompress((old.folder / "warehouse.duckdb.gz").read_bytes()))
    assert json.loads(status(old.project).as_json())["datasets"]["stocks"]["warnings"] == []
    write_report(old.warehouse, tmp_path / "report.html", "title")
    assert "What needs attention" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_pruning_a_dataset_removes_its_findings(workspace):
    workspace.write(returns(scale=6)).configure().run()
    workspace.configure_all({"other": {"files": ["data.csv"], "values": "percent"}}, {}).run(prune=True)
    assert not workspace.rows("SELECT 1 FROM data_checks UNION ALL SELECT 1 FROM data_warnings")


def test_a_new_finding_stops_a_strict_run_until_it_is_accepted(workspace):
    rows = changed(prices(), 42.0, "S03", DAYS[25])

    def deliver(last):
        return workspace.write(rows.filter(pl.col("date") <= last))

    deliver(DAYS[20]).configure(values="prices", strict=True).run()
    before = workspace.warehouse.read_bytes()
    deliver(DAYS[40])
    for _ in range(2):
        with pytest.raises(InputError, match=r"(?s)1 new finding:\n  stale: S03 .*--accept-findings"):
            workspace.run()
    assert workspace.warehouse.read_bytes() == before
    assert status(workspace.project).state == "failed" and "stale: S03" in str(status(workspace.project))
    assert workspace.command("run", "--direct").returncode == 2
    assert workspace.command("run", "--direct", "--accept-findings").returncode == 0

    # The run grows, which is no news; nor is a rebuild.
    deliver(DAYS[50]).run()
    workspace.run(rebuild=True)
    assert workspace.rows("SELECT value FROM data_checks") == [(25,)]

    rows = changed(rows, 100 * VALUE, "S05", DAYS[51], DAYS[51])
    with pytest.raises(InputError, match="split: S05"):
        deliver(DAYS[51]).run()
    workspace.run(accept_findings=True)
    deliver(date.max).run()
    assert ("spike", "S05", DAYS[51]) in findings(workspace)


def test_a_strict_first_run_with_findings_publishes_nothing_and_a_cure_lets_it_pass(workspace):
    with pytest.raises(InputError, match="look like percent"):
        workspace.write(returns(scale=6)).configure(strict=True).run()
    assert not workspace.warehouse.exists()
    assert workspace.configure(strict=True, values="percent").run().run_id == 1
