"""The published file, as other processes meet it."""

import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pytest

from quantfactor import InputError
from quantfactor.schemas.tables import TABLES
from quantfactor.warehouse import connection, locking, queries

ONE_MONTH = "entity,date,ret,z\nA,2020-01-31,0.1,1\nB,2020-01-31,0.2,2\n"
TWO_MONTHS = ONE_MONTH + "A,2020-02-29,0.3,1\n"


@pytest.fixture
def project(workspace):
    workspace.write(ONE_MONTH).configure().run()
    return workspace.write(TWO_MONTHS)


@contextmanager
def other_process(before, after=""):
    """A process that has run `before`, and runs `after` when it is sent a line."""
    code = f"import duckdb, filelock\n{before}\nprint('ready', flush=True)\ninput()\n{after}"
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.kill()


def test_every_table_view_and_column_is_as_declared_and_has_a_comment(project):
    for name, table in TABLES.items():
        stored = project.rows(
            "SELECT column_name, data_type, comment FROM duckdb_columns() WHERE database_name = 'warehouse' "
            f"AND schema_name = 'main' AND table_name = '{name}' ORDER BY column_index"
        )
        assert stored == [(column.name, column.kind, column.comment) for column in table.columns]
    comments = project.rows(
        "SELECT table_name, comment FROM duckdb_tables() WHERE schema_name = 'main' "
        "UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal"
    )
    assert dict(comments) == {name: table.comment for name, table in TABLES.items()}


def test_the_file_keeps_a_storage_version_that_duckdb_1_opens(project):
    project.run()
    [(version,)] = project.rows(
        "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = 'warehouse'"
    )
    assert version.startswith("v1.0.0")


def test_an_open_reader_neither_blocks_a_run_nor_sees_it(project):
    opening = f"c = duckdb.connect({str(project.warehouse)!r}, read_only=True)"
    with other_process(opening, "print(c.sql('SELECT count(*) FROM observations').fetchall())") as reader:
        project.run()
        assert reader.communicate("\n")[0] == "[(2,)]\n"
    assert project.rows("SELECT count(*) FROM observations") == [(3,)]


def test_a_reader_in_the_same_process_does_not_block_a_run(project):
    with duckdb.connect(project.warehouse, read_only=True):
        assert [project.run().run_id for _ in range(2)] == [2, 3]
    assert project.rows("SELECT count(*) FROM observations") == [(3,)]


def test_a_writer_is_waited_for_and_then_named(project, monkeypatch):
    monkeypatch.setattr(connection, "WAIT_FOR_WRITER_SECONDS", 0.3)
    with (
        other_process(f"c = duckdb.connect({str(project.warehouse)!r})") as writer,
        pytest.raises(InputError, match=rf"open for writing in .*PID {writer.pid}"),
    ):
        project.run()


def test_a_writer_in_the_same_process_is_refused_so_that_its_rows_are_not_lost(project):
    with duckdb.connect(project.warehouse) as writer, pytest.raises(InputError, match="open for writing"):
        writer.execute("CREATE TABLE mine AS SELECT 42")
        project.run()
    assert project.rows("FROM mine") == [(42,)]


def test_a_users_table_survives_even_if_its_writer_was_killed(project):
    with other_process(f"c = duckdb.connect({str(project.warehouse)!r}); c.execute('CREATE TABLE mine AS SELECT 42')"):
        pass
    assert project.warehouse.with_name("warehouse.duckdb.wal").exists()
    project.run(rebuild=True)
    assert project.rows("FROM mine") == [(42,)]
    assert not project.warehouse.with_name("warehouse.duckdb.wal").exists()


def test_a_second_run_is_refused_until_the_first_one_dies(project, monkeypatch):
    monkeypatch.setattr(locking, "WAIT_FOR_RUN_SECONDS", 0.3)
    lock = project.folder / ".quantfactor" / "warehouse.duckdb" / "lock"
    with (
        other_process(f"l = filelock.FileLock({str(lock)!r}); l.acquire()"),
        pytest.raises(InputError, match="Another run"),
    ):
        project.run()
    assert project.run().run_id == 2


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE qf_internal.format SET version = 999", "format version 999"),
        ("DROP SCHEMA qf_internal CASCADE", "quantfactor did not make"),
        (None, "cannot be opened as a warehouse"),
    ],
)
def test_a_file_that_is_newer_or_not_ours_is_refused_untouched(project, statement, message):
    if statement:
        with duckdb.connect(project.warehouse) as own:
            own.execute(statement)
    else:
        project.warehouse.write_text("some notes")
    before = project.warehouse.read_bytes()
    with pytest.raises(InputError, match=message):
        project.run()
    assert project.warehouse.read_bytes() == before


@pytest.mark.parametrize("name", ["warehouse", "sql", "connection"])
def test_an_unknown_table_is_not_taken_for_a_python_variable(project, name):
    with pytest.raises(InputError, match="does not exist"), queries.query(project.warehouse, f"FROM {name}"):
        pass
