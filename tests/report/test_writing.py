"""When and where the report is written, what its summary says, and what it does with little or nothing to show."""

import gzip
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

from quantfactor import InputError
from quantfactor.cli.report import run_report
from quantfactor.flows.status import status
from quantfactor.report import page as layout
from quantfactor.simulate import simulate_market
from quantfactor.warehouse.connection import writing
from quantfactor.warehouse.layout import create
from tests.report.pages import Page, report_of
from tests.workspace import Workspace, month_ends

DATES = month_ends(4)
ROWS = pl.DataFrame(
    {"entity": list("ABCD") * 4, "date": [day for day in DATES for _ in range(4)], "ret": 0.01, "size": range(16)}
)
TOO_FEW = {"model": "regressed_pca", "n_factors": 1, "window": 3, "basis": "polynomial", "degree": 5}


def ask_for_report(workspace, name="report.html"):
    workspace.project.write_text(f'report = "{name}"\n{workspace.project.read_text()}')
    return workspace


def test_the_command_writes_beside_the_project_or_where_it_is_told(workspace):
    workspace.write(ROWS).configure().run()
    result = workspace.command("report", "--output", "other.html")
    assert (result.returncode, result.stdout, result.stderr) == (0, "Wrote other.html\n", "")
    page = report_of(workspace)
    assert page.html == (workspace.folder / "other.html").read_text(encoding="utf-8")
    assert "1 dataset, from 2020-01-31 to 2020-04-30, and no study" in page.text
    assert "What needs attention Nothing." in page.text


@pytest.mark.parametrize(
    ("name", "message"),
    [("warehouse.duckdb", "ends in .html"), ("no/report.html", "cannot be written"), ("dir.html", "cannot be written")],
)
def test_a_bad_output_is_refused_and_leaves_nothing_behind(workspace, name, message):
    workspace.write(ROWS).configure().run()
    (workspace.folder / "dir.html").mkdir()
    before = set(workspace.folder.iterdir())
    with pytest.raises(InputError, match=message):
        run_report(workspace.project, workspace.folder / name)
    assert set(workspace.folder.iterdir()) == before


def test_the_setting_must_name_an_html_file(workspace):
    with pytest.raises(InputError, match="report must name an HTML file"):
        ask_for_report(workspace.write(ROWS).configure(), "data.csv").run()


def test_no_warehouse_an_empty_one_and_an_old_one_each_get_a_sentence(workspace, tmp_path):
    with pytest.raises(InputError, match="no warehouse"):
        report_of(workspace.configure())
    with writing(workspace.warehouse, 1) as connection:
        create(connection)
    assert "The warehouse is empty." in report_of(workspace).text

    old = Workspace(shutil.copytree(Path(__file__).parents[1] / "warehouse/formats/1", tmp_path / "old"))
    old.warehouse.write_bytes(gzip.decompress((old.folder / "warehouse.duckdb.gz").read_bytes()))
    with pytest.raises(InputError, match=r"(?s)earlier quantfactor.*`quantfactor run`"):
        report_of(old)
    old.configure(weight="market_cap").run()
    assert "Study sort : It has left the project file." in report_of(old).text


def test_a_study_with_no_fitted_window_says_why(workspace):
    workspace.write(ROWS).configure({"long": TOO_FEW | {"window": 60}, "small": TOO_FEW}).run()
    text = report_of(workspace).text
    assert "Study long : No window was fitted. None ends within the data" in text
    [(message,)] = workspace.rows("SELECT message FROM fits")
    assert f"Study small : No window was fitted. {message}" in text


def test_what_the_newest_fit_says_is_shown_as_text(workspace):
    rows = simulate_market(20, 12).rows.select("entity", "date", "ret")
    constant = rows.unique("date").with_columns(entity=pl.lit("<b>flat"), ret=0.01)
    study = {"model": "qfa", "quantiles": [0.25, 0.5], "n_factors": 1}
    workspace.write(pl.concat([rows, constant])).configure({"study": study}).run()
    messages = workspace.rows("SELECT message FROM fits")
    text = report_of(workspace).text
    assert "In the newest window, at 0.25" in text
    assert len(messages) == 2 and all("<b>flat" in message and message in text for (message,) in messages)


def test_each_run_refreshes_the_report_and_it_says_what_is_new(workspace):
    workspace.write(ROWS.head(12)).configure({"small": TOO_FEW}).run()
    summary = ask_for_report(workspace).run()
    assert (summary.periods_fitted, summary.windows_fitted) == (0, 0)
    report = workspace.folder / "report.html"
    assert f"The report is in {report}" in str(summary)
    assert "Run 2 found no new file and had nothing to fit." in Page(report.read_text(encoding="utf-8")).text

    workspace.write(ROWS.tail(4).head(2), "data_april.csv").run()
    text = Page(report.read_text(encoding="utf-8")).text
    assert "hold 2 rows more: data_april.csv (new)." in text
    assert "Its newest period has 2 values, and the one before had 4." in text


def test_a_characteristic_that_goes_missing_is_flagged_but_not_the_last_period_of_forward_returns(workspace):
    workspace.write(ROWS.with_columns(age=1)).configure(timing="forward_return").run()
    assert "What needs attention Nothing." in report_of(workspace).text
    workspace.write(ROWS.with_columns(age=pl.when(pl.col("date") < DATES[-1]).then(1))).run()
    page = report_of(workspace)
    assert "Far more than usual is missing in the newest period, in age." in page.text
    assert workspace.rows(page.figure("Missing values")["sql"]) == [("age", 0.25, 1), ("size", 0, 0)]


def test_an_earlier_state_has_a_report_of_its_own(workspace):
    ask_for_report(workspace.write(ROWS).configure()).run(as_of=DATES[1])
    [report] = workspace.folder.glob("*.html")
    assert report == run_report(workspace.project, None, DATES[1]) == workspace.folder / "report_as_of_2020_02_29.html"
    assert "the state as of 2020-02-29" in report.read_text(encoding="utf-8")


def test_a_report_that_fails_keeps_the_old_one_and_the_run(workspace, monkeypatch):
    ask_for_report(workspace.write(ROWS.head(12)).configure()).run()
    before = (workspace.folder / "report.html").read_bytes()
    monkeypatch.setattr(layout, "find_contents", lambda source: 1 / 0)
    summary = workspace.write(ROWS).run()
    assert "the report was not refreshed. ZeroDivisionError" in str(summary)
    assert summary.run_id == 2 and workspace.rows("SELECT count(*) FROM observations") == [(16,)]
    assert status(workspace.project).state == "ok" and status(workspace.project).failure is None
    assert (workspace.folder / "report.html").read_bytes() == before


def test_studies_past_the_limit_of_size_are_named_and_not_drawn(workspace, monkeypatch):
    sort = {"model": "sort", "by": ["leverage"], "n_portfolios": 2}
    workspace.write(simulate_market(12, 8).rows).configure({"first": sort, "second": sort}).run()
    whole = report_of(workspace).html
    monkeypatch.setattr(layout, "MOST_BYTES", len(whole[whole.index("<section") :]) - 2000)
    page = report_of(workspace)
    assert {each["section"] for each in page.figures} - {None, "dataset-1"} == {"study-1"}
    assert "left out, to keep this file under 10 MB" in page.text


def test_a_loss_is_told_as_plainly_as_a_win(workspace):
    workspace.write(simulate_market(12, 8).rows).configure({"mean": TOO_FEW | {"degree": 1}}).run()
    scores = [
        ("worse", {"pinball_ratio": 0.9, "dm_statistic": -3, "dm_p_value": 0.01}),
        ("better", {"pinball_ratio": 1.1, "dm_statistic": 3, "dm_p_value": 0.01}),
        ("close", {"pinball_ratio": 1.01, "dm_statistic": 0.5, "dm_p_value": 0.6}),
        ("model", {"hit_rate": 0.09, "coverage_p_value": 0.002}),
    ]
    with duckdb.connect(workspace.warehouse) as connection:
        connection.execute(
            "INSERT INTO qf_internal.forecasts (study, origin, date, entity, horizon, model_mean) "
            "VALUES ('mean', '2020-01-31', '2020-02-29', 'A', 1, 0)"
        )
        for method, metrics in scores:
            for pair in metrics.items():
                row = "('mean', ?, NULL, 'quantile', 0.05, 1, ?, ?)"
                connection.execute(f"INSERT INTO forecast_scores VALUES {row}", [method, *pair])
    page = report_of(workspace)
    verdicts = [row[-1] for row in page.figure("Who wins")["rows"][1:]]
    assert verdicts == ["Model loses", "Model loses, not significantly", "Model wins"]
    assert "its forecasts win 1 (1 significantly) and lose 2 (1 significantly)" in page.text
    assert "It loses to the benchmark better on quantile 0.05, significantly." in page.text
    assert "below its 0.05 quantile 9.00% of the time, which the coverage test rejects (p = 0.002)" in page.text
