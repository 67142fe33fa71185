"""Earlier states, pruning, provenance, and the status that a monitor reads."""

import hashlib
import json
from datetime import date

import polars as pl
import pytest

from quantfactor import InputError, __version__
from quantfactor.flows.status import status
from quantfactor.warehouse.failures import attempt
from tests.flows.projects import DATES, EARLIER, NEWEST, ROWS, STUDIES, prepared
from tests.flows.test_latent import DATES as MONTHS, MACRO, STUDY, fred
from tests.workspace import Workspace, assert_identical


def as_of(workspace, day):
    """The earlier state's tables, but for its count of the rows that came later."""
    earlier = Workspace(workspace.folder)
    earlier.warehouse = workspace.run(as_of=day).warehouse
    return without_exclusions(earlier)


def without_exclusions(workspace):
    return {name: rows for name, rows in workspace.snapshot().items() if name != "exclusions"}


def test_an_earlier_state_has_its_own_file_and_leaves_the_present_one(project):
    expected = without_exclusions(project)
    project.write(NEWEST, "data_new.csv").run()
    present = project.warehouse.read_bytes()
    assert_identical(as_of(project, DATES[-2]), expected)
    assert project.warehouse.read_bytes() == present
    query = "SELECT as_of, n_rows FROM runs, exclusions WHERE reason LIKE '%--as-of%'"
    assert project.command("sql", "--as-of", str(DATES[-2]), "--format", "csv", query).stdout.split() == [
        "as_of,n_rows",
        f"{DATES[-2]},{len(NEWEST)}",
    ]


def test_an_earlier_state_knows_no_forward_return_and_no_month_under_way(tmp_path):
    """The rows are dated by the month's first day, so the last one's date is before the 15th."""
    rows = ROWS.with_columns(pl.col("date").dt.month_start())
    known = rows.filter(pl.col("date") <= DATES[-2]).with_columns(pl.when(pl.col("date") <= DATES[-3]).then("ret"))
    then = prepared(tmp_path / "then", known, timing="forward_return")
    then.run()
    now = prepared(tmp_path / "now", rows, timing="forward_return")
    assert_identical(as_of(now, DATES[-1].replace(day=15)), without_exclusions(then))


def test_an_earlier_state_reads_no_later_vintage(tmp_path):
    now, then = (Workspace(tmp_path / name).configure({"study": STUDY}) for name in ("now", "then"))
    for workspace in (now, then):
        workspace.write(fred(MACRO.levels, 58), "data58.csv")
    then.run()
    assert_identical(as_of(now.write(fred(MACRO.levels * 1.1), "data60.csv"), MONTHS[57]), without_exclusions(then))


@pytest.mark.parametrize(("day", "message"), [("June", "Give a date"), (date(2009, 1, 1), "Move --as-of later")])
def test_an_impossible_date_is_refused(project, day, message):
    with pytest.raises(InputError, match=message):
        project.run(as_of=day)


def test_pruning_leaves_what_a_first_run_of_the_smaller_project_gives(project, tmp_path):
    sort = {"sort": {"dataset": "other", **STUDIES["sort"]}}
    fresh = Workspace(tmp_path / "fresh").write(EARLIER)
    for workspace in (project, fresh):
        workspace.configure_all({"other": {"files": ["data.csv"]}}, sort).run()
    assert project.rows("FROM factors")
    summary = str(project.run(prune=True))
    assert "Dataset stocks: pruned\nStudy tails: pruned" in summary
    assert_identical(project.snapshot(), fresh.snapshot())
    assert project.rows("SELECT DISTINCT study, dataset FROM provenance") == [("sort", "other")]
    assert project.rows("SELECT DISTINCT study FROM forecast_log") == [("tails",)]


def test_each_result_names_the_files_settings_and_version_that_made_it(project):
    def digest():
        return hashlib.sha256((project.folder / "data.csv").read_bytes()).hexdigest()

    old = digest()
    project.write(ROWS).configure(STUDIES | {"sort": STUDIES["sort"] | {"n_portfolios": 3}}).run(study="sort")
    query = "SELECT study, run_id, hash, version, settings ->> '$.studies.sort.n_portfolios' FROM provenance"
    assert sorted(project.rows(query)) == [("sort", 2, digest(), __version__, "3"), ("tails", 1, old, __version__, "2")]
    assert project.rows("SELECT run_id, hash FROM sources") == [(2, digest())]
    assert project.rows("SELECT run_id, hash FROM source_log ORDER BY 1") == [(1, old), (2, digest())]


def test_a_monitor_gets_an_exit_status_and_json(project):
    def ask():
        result = project.command("status", "--format", "json")
        return result.returncode, json.loads(result.stdout)

    code, report = ask()
    assert (code, report["state"], report["studies"]["tails"]["origin"]) == (0, "ok", str(DATES[-2]))
    project.write("entity,date,ret\nA,2011-01-31,oops\n", "data_new.csv")
    assert (status(project.project).state, status(project.project).is_healthy) == ("out_of_date", False)
    with attempt(project.warehouse):
        assert status(project.project).state == "running"
    with pytest.raises(InputError):
        project.run()
    code, report = ask()
    assert (code, report["state"], report["out_of_date"][0]) == (1, "failed", "dataset stocks: data_new.csv is new")
    assert "oops" in report["last_failure"]["message"]
