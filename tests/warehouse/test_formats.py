"""Warehouses that earlier versions wrote. Each folder of formats/ has one, with the simulated data and project."""

import gzip
import shutil
from pathlib import Path

import duckdb
import pytest

from quantfactor import InputError
from quantfactor.schemas.tables import TABLES
from quantfactor.warehouse.connection import FORMAT_VERSION
from tests.workspace import Workspace, assert_identical

FORMATS = Path(__file__).with_name("formats")


@pytest.fixture(params=sorted(int(folder.name) for folder in FORMATS.iterdir()))
def old(request, tmp_path):
    workspace = Workspace(shutil.copytree(FORMATS / str(request.param), tmp_path / "old"))
    workspace.warehouse.write_bytes(gzip.decompress((workspace.folder / "warehouse.duckdb.gz").read_bytes()))
    assert workspace.rows("FROM qf_internal.format") == [(request.param,)]
    return workspace


def test_every_earlier_format_has_a_stored_warehouse():
    assert {int(folder.name) for folder in FORMATS.iterdir()} >= set(range(1, FORMAT_VERSION))


def test_an_old_warehouse_is_read_as_it_is(old):
    before = old.warehouse.read_bytes()
    assert "tails" in old.command("sql", "SELECT DISTINCT study FROM factors").stdout
    assert "3 windows" in old.command("status").stdout
    assert old.warehouse.read_bytes() == before


def test_migrating_keeps_every_row_of_studies_that_are_not_run(old):
    query = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'main'"
    before = {name: old.frame(f"FROM {name} ORDER BY ALL") for (name,) in old.rows(query)}
    old.configure(weight="market_cap").run()
    assert old.rows("FROM qf_internal.format") == [(FORMAT_VERSION,)]
    for name, rows in before.items():
        kept = old.frame(f"FROM {name} {'WHERE run_id = 1' * (name in ('runs', 'source_log'))} ORDER BY ALL")
        columns = [column for column in rows.columns if (name, column) != ("sources", "run_id")]
        assert kept.select(columns).equals(rows.select(columns)), name
    assert old.rows("SELECT DISTINCT horizon FROM forecasts UNION SELECT horizon FROM forecast_log") == [(1,)]


def test_an_updated_old_warehouse_equals_a_new_one(old):
    old.run()
    updated = old.snapshot()
    layout = "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() WHERE NOT internal ORDER BY ALL"
    columns = old.rows(layout)
    old.warehouse.unlink()
    old.run()
    assert_identical(updated, old.snapshot())
    assert columns == old.rows(layout)
    assert {name for name, *_ in columns} >= set(TABLES)


@pytest.mark.parametrize("old", [1, 2], indirect=True)
def test_a_column_that_a_user_added_to_a_table_that_becomes_a_view_is_never_dropped(old):
    with duckdb.connect(old.warehouse) as own:
        own.execute("ALTER TABLE forecasts ADD COLUMN answer INTEGER DEFAULT 42")
    with pytest.raises(InputError, match="named forecasts, or you added columns"):
        old.run()
    assert old.rows("SELECT DISTINCT answer FROM forecasts") == [(42,)]


@pytest.mark.parametrize("old", [1], indirect=True)
@pytest.mark.parametrize("name", ["slopes", "forecast_outcomes"])
def test_a_users_table_under_a_name_that_is_now_ours_is_never_replaced(old, name):
    with duckdb.connect(old.warehouse) as own:
        own.execute(f"CREATE TABLE {name} AS SELECT 42 AS answer")
    with pytest.raises(InputError, match=f"your own named {name}"):
        old.run()
    assert old.rows(f"FROM {name}") == [(42,)]
