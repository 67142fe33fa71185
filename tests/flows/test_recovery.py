"""Runs that are killed, run out of disk or fail: the published file is whole, and the next run needs no help."""

import resource
import signal
import subprocess
import sys

import duckdb
import polars as pl
import pytest

from quantfactor.flows import pipeline
from quantfactor.flows.status import status
from quantfactor.sorts.study import SortStudy
from quantfactor.warehouse import signs
from tests.flows.projects import EARLIER, NEWEST, ROWS, STUDIES, prepared
from tests.workspace import assert_identical

# A run that kills itself just before a call of `name`, the first whose arguments meet `condition`.
DOOMED = """
import os, pathlib, signal
import quantfactor.flows
from quantfactor.warehouse import panels, publishing, results

def doomed(*arguments, real={name}):
    if {condition}:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(*arguments)

{name} = doomed
quantfactor.run(direct=True, progress=False)
"""
POINTS = {
    "copying": ("publishing._flush", "True"),
    "between a period's rows and its record": ("panels.insert", "arguments[1].endswith('periods')"),
    "between a window's rows and its record": ("results.insert", "'window' in arguments[2].to_dict().get('stage', [])"),
    "before the rename": ("pathlib.Path.replace", "True"),
    "after the rename": ("publishing._flush", "arguments[0].is_dir()"),
}


def kill_a_run(workspace, point):
    name, condition = POINTS[point]
    code = DOOMED.format(name=name, condition=condition)
    assert subprocess.run([sys.executable, "-c", code], cwd=workspace.folder).returncode == -signal.SIGKILL


def fail_a_run(workspace, monkeypatch, **options):
    """Its first study stores some work, and its second fails."""
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(SortStudy, "fit_periods", lambda *_: 1 / 0)
        workspace.run(**options)


@pytest.mark.parametrize("point", POINTS)
def test_a_killed_update_leaves_the_old_state_or_the_new(project, whole, point):
    before, is_published = project.warehouse.read_bytes(), point == "after the rename"
    kill_a_run(project.write(NEWEST, "data_new.csv"), point)
    if is_published:
        assert_identical(project.snapshot(), whole)
    else:
        assert project.warehouse.read_bytes() == before
    assert status(project.project).state == ("ok" if is_published else "failed")
    assert project.run().run_id == 2 + is_published
    assert_identical(project.snapshot(), whole)
    assert project.rows("SELECT count(*) = count(DISTINCT (run_id, entity, measure, quantile)) FROM forecast_log") == [
        (True,)
    ]
    assert status(project.project).state == "ok"


def test_a_killed_first_run_resumes_from_its_finished_work(tmp_path, whole):
    workspace = prepared(tmp_path, ROWS)
    kill_a_run(workspace, "between a window's rows and its record")
    assert not workspace.warehouse.exists()
    summary = workspace.run()
    # The studies take turns, so both had stored their periods before either stored a window.
    assert (summary.periods_fitted, summary.windows_fitted) == (0, 7)
    assert "went on from the work" in str(summary)
    assert_identical(workspace.snapshot(), whole)


def test_a_users_uncheckpointed_table_survives_a_kill_at_the_rename(project):
    own = "import duckdb, os; c = duckdb.connect('warehouse.duckdb'); c.sql('CREATE TABLE mine AS SELECT 42')"
    subprocess.run([sys.executable, "-c", f"{own}; os._exit(0)"], cwd=project.folder, check=True)
    assert (project.folder / "warehouse.duckdb.wal").exists()
    kill_a_run(project, "before the rename")
    project.run()
    assert project.rows("FROM mine") == [(42,)]


@pytest.mark.parametrize("share", [0.5, 1.0], ids=["in the copy", "in the draft"])
def test_a_full_disk_is_one_message_and_loses_nothing(project, whole, share):
    """A limit on the size of files stands in for the disk: the system refuses the same writes."""
    before = project.warehouse.read_bytes()
    limit = int(share * len(before))
    result = project.write(NEWEST, "data_new.csv").command(
        "run", "--direct", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    assert result.returncode == 1
    assert "no room left" in result.stderr
    assert "Traceback" not in result.stderr
    assert project.warehouse.read_bytes() == before
    assert "no room left" in status(project.project).failure.message
    assert project.run().run_id == 2
    assert_identical(project.snapshot(), whole)


def test_a_failed_study_publishes_nothing_and_the_others_work_is_kept(project, whole, monkeypatch):
    before = project.warehouse.read_bytes()
    fail_a_run(project.write(NEWEST, "data_new.csv"), monkeypatch)
    assert project.warehouse.read_bytes() == before
    assert project.run().periods_fitted == 1
    assert_identical(project.snapshot(), whole)


def test_a_failed_runs_work_is_undone_when_its_file_is_withdrawn(project, monkeypatch):
    before = project.snapshot()
    fail_a_run(project.write(ROWS.with_columns(pl.col("ret") / 2)), monkeypatch)
    project.write(EARLIER).run()
    assert_identical(project.snapshot(), before)


def test_a_narrower_run_does_not_publish_what_a_failed_one_left_half_done(project, monkeypatch):
    query = "FROM portfolio_returns ORDER BY ALL"
    before = project.frame(query)
    fail_a_run(project.write(ROWS.with_columns(pl.col("ret") / 2)), monkeypatch)
    project.run(study="tails")
    assert project.frame(query).equals(before)


def test_a_study_is_not_done_until_it_is_evaluated(project, monkeypatch):
    project.configure(STUDIES | {"sort": STUDIES["sort"] | {"evaluate": {"factor_studies": ["tails"]}}})
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(pipeline, "update_evaluations", lambda *_: 1 / 0)
        project.run()
    project.run()
    assert project.rows("FROM statistics WHERE name = 'alpha'")


@pytest.mark.parametrize("event", ["a user's table", "damage"])
def test_a_draft_that_can_no_longer_be_trusted_is_begun_again(project, whole, monkeypatch, event):
    fail_a_run(project.write(NEWEST, "data_new.csv"), monkeypatch)
    if event == "damage":
        next(project.folder.glob(".quantfactor/*/draft.duckdb")).write_bytes(b"cut off")
    else:
        with duckdb.connect(project.warehouse) as own:
            own.execute("CREATE TABLE mine AS SELECT 42")
    assert project.run().periods_fitted == 2
    assert_identical(project.snapshot(), whole)
    assert event == "damage" or project.rows("FROM mine") == [(42,)]


def test_signs_aligned_a_few_windows_at_a_time_are_the_same(project, monkeypatch):
    project.configure({"tails": STUDIES["tails"] | {"quantiles": [0.25, 0.5], "n_factors": 2, "window": 4}}).run()
    at_once = project.snapshot()
    assert project.rows("FROM qf_internal.signs WHERE sign < 0")
    monkeypatch.setattr(signs, "_ROWS_AT_ONCE", 20)
    project.run(rebuild=True)
    assert_identical(project.snapshot(), at_once)
