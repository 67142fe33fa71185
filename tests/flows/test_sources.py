"""What a run does about files that shrink, are still being written, or must be fetched first."""

import threading
import time

import polars as pl
import pytest

from quantfactor import InputError, RunError
from quantfactor.tasks.inputs import settling
from tests.flows.projects import DATES, EARLIER, NEWEST, ROWS, STUDIES, prepared
from tests.sources.test_fetch import reply, server  # noqa: F401
from tests.workspace import assert_identical

IN_MARCH = pl.col("date") == DATES[2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (EARLIER.filter(pl.col("date") > DATES[1]), r"lost 2 periods \(2010-01-31, 2010-02-28\) since the last run"),
        (ROWS.filter(~IN_MARCH), r"lost 1 period \(2010-03-31\)"),
        (EARLIER.filter(pl.col("entity") < "SIM00012"), "lost most of the rows of 11 periods .*: data.csv is changed"),
        (EARLIER.with_columns(pl.when(~IN_MARCH).then("ret")), "lost most of the values of 1 period"),
    ],
)
def test_a_source_that_shrank_stops_every_run_until_it_is_allowed(project, tmp_path, rows, message):
    before = project.warehouse.read_bytes()
    project.write(rows)
    for _ in range(2):
        with pytest.raises(InputError, match=f"(?s){message}.*--allow-shrink"):
            project.run()
    assert project.warehouse.read_bytes() == before
    project.run(allow_shrink=True)
    fresh = prepared(tmp_path / "fresh", rows)
    fresh.run()
    assert_identical(project.snapshot(), fresh.snapshot())


def test_a_restored_source_costs_nothing_and_a_small_loss_passes(project):
    with pytest.raises(InputError, match="lost"):
        project.write(NEWEST).run()
    assert project.write(EARLIER).run().periods_fitted == 0
    assert project.write(EARLIER.filter(pl.col("entity") != EARLIER["entity"][0])).run().run_id == 3


def test_a_file_of_signals_that_shrank_stops_the_run(workspace):
    signals = EARLIER.select("entity", "date", score="leverage")
    workspace.write(EARLIER).write(signals, "signals.csv").configure(signals=[{"files": ["signals.csv"]}]).run()
    with pytest.raises(InputError, match='most of the values of "score" of 1 period'):
        workspace.write(signals.filter(~IN_MARCH), "signals.csv").run()


def test_periods_that_a_setting_removes_need_no_leave(workspace):
    workspace.write(EARLIER).configure(timing="forward_return").run()
    workspace.configure(timing="same_period").run()
    assert workspace.rows("SELECT max(date) FROM observations") == [(DATES[-2],)]


@pytest.mark.parametrize("stays_open", [True, False], ids=["a stalled writer", "a writer that reopens"])
def test_a_file_is_read_only_once_it_is_complete(project, whole, stays_open):
    project.configure(STUDIES, settle_seconds=0.01 if stays_open else 2)
    lines, path = NEWEST.write_csv().splitlines(keepends=True), project.folder / "data_new.csv"
    file = path.open("w")
    file.writelines(lines[:10])
    file.flush() if stays_open else file.close()

    def finish():
        time.sleep(1)
        with file if stays_open else path.open("a") as rest:
            rest.writelines(lines[10:])

    writer = threading.Thread(target=finish)
    writer.start()
    project.run()
    writer.join()
    assert_identical(project.snapshot(), whole)


def test_a_writer_that_never_finishes_is_named(project, monkeypatch):
    monkeypatch.setattr(settling, "PATIENCE_SECONDS", 0.3)
    project.configure(STUDIES, settle_seconds=0.01)
    with (project.folder / "data_new.csv").open("w"), pytest.raises(RunError, match=r"data_new.csv is open .*PID"):
        project.run()


def test_a_pattern_passes_over_a_download_in_progress(project):
    project.write(NEWEST.head(3), "data_new.csv.part").configure(STUDIES, files=["data*"])
    assert project.run().periods_fitted == 0


@pytest.fixture
def publisher(server, monkeypatch):  # noqa: F811
    monkeypatch.setenv("no_proxy", "*")
    return server


def test_a_source_is_fetched_first_and_a_passing_fault_is_retried(workspace, publisher, whole):
    address = publisher.serving(reply(EARLIER.write_csv()), reply(status=503), reply(ROWS.write_csv()))
    workspace.configure(STUDIES, fetch=address.replace("//", "//team:hunter2@"), settle_seconds=0).run()
    assert workspace.run().periods_fitted == 2
    assert len(publisher.paths) == 3
    assert_identical(workspace.snapshot(), whole)
    assert workspace.rows("SELECT DISTINCT settings LIKE '%hunter2%' FROM runs") == [(False,)]


@pytest.mark.parametrize(("answer", "error"), [(reply(status=404), InputError), (reply("<html>"), RunError)])
def test_a_bad_download_is_not_asked_for_again_and_replaces_nothing(project, publisher, answer, error):
    before = (project.folder / "data.csv").read_bytes()
    with pytest.raises(error):
        project.configure(STUDIES, fetch=publisher.serving(answer)).run()
    assert len(publisher.paths) == 1
    assert (project.folder / "data.csv").read_bytes() == before


def test_a_download_that_the_dataset_would_not_read_is_refused_unasked(project, publisher):
    with pytest.raises(InputError, match=r'would write "fred-md.csv", which files does not match'):
        project.configure(STUDIES, fetch={"source": "fred-md", "url": publisher.serving(reply())}).run()
    assert not publisher.paths


@pytest.mark.parametrize("names", [("2026-08-qd.csv", "2026-rev-08-qd.csv"), ("2026-rev-08-qd.csv", "2026-09-qd.csv")])
def test_a_reissued_vintage_ranks_just_after_its_month(workspace, names):
    for level, name in enumerate(names, 1):
        workspace.write(f"sasdate,A\ntransform,1\n3/1/2026,{level}\n6/1/2026,{level}\n", name)
    workspace.configure(files=["*.csv"]).run()
    assert workspace.rows("SELECT level FROM observations") == [(2,), (2,)]
