"""`quantfactor sql`: its exports, its refusals, and what it says of an empty result."""

import csv
import json
import shutil
import zipfile
from datetime import date, datetime, time, timedelta
from xml.etree import ElementTree

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape

from quantfactor import InputError
from quantfactor.cli import spreadsheet
from quantfactor.cli.sql import run_query
from quantfactor.simulate import simulate_market
from quantfactor.warehouse import layout
from quantfactor.warehouse.connection import literal, writing
from tests.workspace import Workspace

FORMULAS = ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", "\r=1", " =1+1", "\n=1", "\uff1d1+1"]
HARMLESS = ["<script>alert(1)</script>", "#N/A", "007", "a\r=1+1", 'a,"b"\n', "a\x01b\x1f\uffff", "_x0041_", " é🦆 "]
ENDINGS = ["csv", "parquet", "xlsx"]


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("loaded"))
    workspace.write("entity,date,ret\n=1+1,2020-01-31,-0.5\n<script>,2020-01-31,\n").configure().run()
    return workspace


@pytest.fixture
def project(loaded, tmp_path, monkeypatch):
    workspace = Workspace(shutil.copytree(loaded.folder, tmp_path / "copy"))
    monkeypatch.chdir(workspace.folder)
    return workspace


def ask(project, sql, form="table"):
    run_query(project.project, sql, form, None)


def save(project, sql, name, as_of=None):
    run_query(project.project, sql, "table", project.folder / name, as_of)
    return project.folder / name


def sheet(project, sql):
    return openpyxl.load_workbook(save(project, sql, "out.xlsx")).active


def contents(project):
    return {path: path.is_file() and path.read_bytes() for path in project.folder.rglob("*")}


def as_columns(texts):
    """Each text as a header and as the value under it."""
    return "SELECT " + ", ".join(f'''{literal(text)} AS "{text.replace('"', '""')}"''' for text in texts)


def test_the_command_writes_a_workbook_of_the_warehouses_rows(project):
    result = project.command("sql", "SELECT entity, date, value FROM observations ORDER BY 1", "--output", "Out.XLSX")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "Wrote 2 rows to Out.XLSX\n")
    assert list(openpyxl.load_workbook("Out.XLSX").active.values) == [
        ("entity", "date", "value"),
        ("<script>", datetime(2020, 1, 31), None),
        ("=1+1", datetime(2020, 1, 31), -0.5),
    ]


def test_text_and_headers_stay_text_in_a_workbook(project):
    with zipfile.ZipFile(save(project, as_columns(FORMULAS + HARMLESS), "out.xlsx")) as archive:
        cells = ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml")).findall(".//{*}c")
    assert {cell.get("t") for cell in cells} == {"inlineStr"}
    assert [unescape("".join(cell.itertext())) for cell in cells] == (FORMULAS + HARMLESS) * 2


def test_text_and_headers_stay_text_in_a_csv_file(project):
    with save(project, as_columns(FORMULAS + HARMLESS), "out.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [[f"'{text}" for text in FORMULAS] + HARMLESS] * 2


def test_a_csv_file_leaves_negative_numbers_alone_and_writes_lists_as_json(project):
    path = save(project, "SELECT -1 AS a, -0.5::DOUBLE AS b, [DATE '2020-01-31'] AS c, 'A'::BLOB AS d", "out.csv")
    assert path.read_bytes() == b'a,b,c,d\n-1,-0.5,"[""2020-01-31""]",41\n'


def test_each_kind_of_value_in_a_workbook(project):
    expected = {
        "NULL": None,
        "true": True,
        "0.1::DOUBLE + 0.2": 0.30000000000000004,
        "1.7976931348623157e308": 1.7976931348623157e308,
        "1.25::DECIMAL(9, 2)": 1.25,
        "'nan'::DOUBLE": "nan",
        "'-inf'::DOUBLE": "-inf",
        "999999999999999": 999_999_999_999_999,
        "-9007199254740993": "-9007199254740993",
        "DATE '1900-03-01'": datetime(1900, 3, 1),
        "DATE '1900-02-28'": "1900-02-28",
        "DATE '1871-01-31'": "1871-01-31",
        "TIMESTAMP '1871-01-31 12:00:00'": "1871-01-31 12:00:00",
        "TIMESTAMP '2020-01-31 12:30:15'": datetime(2020, 1, 31, 12, 30, 15),
        "TIMESTAMPTZ '2020-01-31 22:00:00-05'": datetime(2020, 2, 1, 3),
        "TIME '12:30:00'": time(12, 30),
        "TIMETZ '12:30:00+02'": "12:30:00+02:00",
        "INTERVAL 36 HOUR": timedelta(hours=36),
        "['=1', NULL]": '["=1", null]',
        "{'day': DATE '2020-01-31', 'x': [1.5]}": '{"day": "2020-01-31", "x": [1.5]}',
        "'AB'::BLOB": "4142",
    }
    _, row = sheet(project, "SELECT " + ", ".join(expected)).values
    assert [(value, type(value)) for value in row] == [(value, type(value)) for value in expected.values()]


def test_the_extremes_of_every_type_can_be_exported(project, capsys):
    sql = "FROM test_all_types()"
    ask(project, sql, "json")
    names = tuple(json.loads(capsys.readouterr().out)[0])
    assert next(sheet(project, sql).values) == names
    assert pl.read_csv(save(project, sql, "out.csv"), infer_schema=False).shape == (3, len(names))


def test_a_workbook_keeps_repeated_headers_and_the_order_of_rows(project):
    rows = list(sheet(project, "SELECT range AS a, -range AS a FROM range(3000) ORDER BY 1 DESC; -- note").values)
    assert rows == [("a", "a"), *((n, -n) for n in reversed(range(3000)))]


def test_a_workbook_takes_what_is_just_within_the_limits(project, monkeypatch):
    monkeypatch.setattr(spreadsheet, "MOST_ROWS", 2)
    monkeypatch.setattr(spreadsheet, "MOST_COLUMNS", 1)
    assert list(sheet(project, "SELECT repeat('x', 32767) FROM range(2)").values)[1:] == [("x" * 32_767,)] * 2
    with pytest.raises(InputError, match=r"2 columns.*\nSelect fewer"):
        sheet(project, "SELECT 1, 2")


@pytest.mark.parametrize(
    ("sql", "ending", "message"),
    [
        ("FROM range(1048576)", "xlsx", r"more than the 1,048,575 rows.*\n.*LIMIT.*\.parquet"),
        ("FROM range(1000000000000)", "xlsx", "1,048,575 rows"),
        ("SELECT repeat('x', 32767 + range) AS note FROM range(2)", "xlsx", r"Row 2, column note: .*32,768.*\n.*left"),
        ("SELECT repeat('🦆', 16384) AS note", "xlsx", "32,768 characters"),
        *(("SELECT 1 // (range - 9000) FROM range(9001)", ending, "Division by zero") for ending in ENDINGS),
        ("SELECT 1", "xls", r"ends in \.csv, \.parquet or \.xlsx"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_failed_export_leaves_the_earlier_file_and_nothing_else(project, sql, ending, message):
    before = contents(project.write("earlier", f"out.{ending}"))
    with pytest.raises(InputError, match=message):
        save(project, sql, f"out.{ending}")
    assert contents(project) == before


@pytest.mark.parametrize("name", ["absent/out.xlsx", "folder.csv"])
def test_an_output_that_cannot_be_written_is_named(project, name):
    (project.folder / "folder.csv").mkdir()
    with pytest.raises(InputError, match=f"{name} cannot be written"):
        save(project, "SELECT 1", name)


def test_replacing_a_private_export_keeps_it_private(project):
    save(project, "SELECT 1", "out.csv").chmod(0o600)
    assert save(project, "SELECT 2", "out.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "sql",
    [
        "INSERT INTO runs FROM runs",
        "UPDATE runs SET version = ''",
        "TRUNCATE runs",
        "MERGE INTO runs USING (SELECT 1 AS run_id) USING (run_id) WHEN MATCHED THEN DELETE",
        "WITH gone AS (DELETE FROM runs RETURNING *) FROM gone",
        "EXPLAIN ANALYZE DELETE FROM runs",
        "CREATE TABLE mine AS FROM runs",
        "CREATE TEMP TABLE mine AS PIVOT runs ON version",
        "CREATE OR REPLACE VIEW factors AS SELECT 1",
        "ALTER TABLE runs ADD COLUMN x INTEGER DEFAULT random()",
        "DROP VIEW factors",
        "COMMENT ON TABLE runs IS 'mine'",
        "CHECKPOINT",
        "FROM force_checkpoint('warehouse')",
        "VACUUM",
        "SELECT 1; SELECT 2",
        "USE memory; DETACH warehouse; ATTACH 'warehouse.duckdb' AS w; DELETE FROM w.runs",
        "ATTACH 'warehouse.duckdb' AS again (READ_WRITE)",
        "ATTACH 'new.duckdb'",
        "SET access_mode = 'read_write'",
        "COPY observations FROM 'data.csv'",
        "COPY runs TO 'warehouse.duckdb.wal'",
        "COPY FROM DATABASE warehouse TO memory",
        "/* é */ WITH saved AS (copy runs TO 'warehouse.duckdb.wal') SELECT 1",
        "FROM json_execute_serialized_sql(json_serialize_sql('WITH x AS (COPY (SELECT 1) TO ''a.csv'') SELECT 1'))",
        "FROM query('DELETE FROM runs')",
        "FROM enable_logging(storage = 'file', storage_path = 'log.csv', storage_buffer_size = 0)",
        "FROM enable_profiling(format = 'json', save_location = 'profile.json')",
        "EXPORT DATABASE '.'",
        "IMPORT DATABASE '.'",
        "-- nothing",
    ],
)
def test_whatever_would_write_is_refused_and_changes_no_file(project, sql):
    before = contents(project)
    with pytest.raises(InputError, match=r"only reads|read-only|locked|single SELECT|Cannot FORCE CHECKPOINT"):
        ask(project, sql)
    assert contents(project) == before


@pytest.mark.parametrize("as_of", [None, date(2020, 1, 31)])
@pytest.mark.parametrize("name", ["warehouse.duckdb", "symbolic.csv", "hard.xlsx", "here/warehouse.duckdb"])
def test_the_output_cannot_be_the_warehouse_or_a_link_to_it(project, name, as_of):
    shutil.copy(project.warehouse, "warehouse_as_of_2020_01_31.duckdb")
    (project.folder / "symbolic.csv").symlink_to(project.warehouse)
    (project.folder / "hard.xlsx").hardlink_to(project.warehouse)
    (project.folder / "here").symlink_to(project.folder)
    before = project.warehouse.read_bytes()
    with pytest.raises(InputError, match="that is the warehouse"):
        save(project, "SELECT 1", name, as_of)
    assert project.warehouse.read_bytes() == before


@pytest.mark.parametrize(
    ("sql", "shown"),
    [
        ("SELECT 'é; DROP' AS \"copy\"; -- a comment", "é; DROP"),
        ("-- first\nPIVOT observations ON entity USING count(*) GROUP BY date;", "=1+1"),
        ("WITH own AS (FROM observations) PIVOT own ON entity", "=1+1"),
        ("DESCRIBE wide_factors", "factor_10"),
        ("SHOW TABLES", "latest_risk"),
        ("SUMMARIZE observations", "null_percentage"),
        ("FROM 'data.csv'", "<script>"),
        ("FROM range(1000000000000)", ">9999 rows"),
    ],
)
def test_every_way_of_reading_is_allowed(project, capsys, sql, shown):
    ask(project, sql)
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize(("sql", "message"), [("SELECT 1 AS copy", 'as "copy"'), ("SELECT '\udce9'", "character 9")])
def test_an_innocent_query_that_is_refused_gets_its_cure(project, sql, message):
    with pytest.raises(InputError, match=message):
        ask(project, sql)


@pytest.mark.parametrize(("form", "printed"), [("table", "study"), ("csv", "study,window_end\n"), ("json", "[]\n")])
def test_a_warehouse_without_a_study_says_so_apart_from_the_rows(project, capsys, form, printed):
    ask(project, "FROM latest_windows", form)
    out, err = capsys.readouterr()
    assert printed in out
    assert "no rows" not in out
    assert err.startswith("The query gave no rows.\nThe warehouse holds data but no results. Add a study")
    ask(project, "FROM observations", form)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_empty_warehouse_says_so_and_exports_the_header(project, capsys, ending):
    project.warehouse.unlink()
    with writing(project.warehouse, 1) as connection:
        layout.create(connection)
    path = save(project, "FROM latest_windows", f"out.{ending}")
    assert "The warehouse is empty. Fill it with `quantfactor run`." in capsys.readouterr().err
    if ending == "xlsx":
        assert list(openpyxl.load_workbook(path).active.values) == [("study", "window_end")]
    else:
        assert getattr(pl, f"read_{ending}")(path).columns == ["study", "window_end"]


def test_studies_with_no_fitted_window_are_named_with_the_reason(workspace, capsys):
    sort = {"model": "sort", "by": ["leverage"], "n_portfolios": 2}
    studies = {"fine": sort, "long": {**sort, "window": 60}, "thin": {**sort, "n_portfolios": 50}}
    workspace.write(simulate_market(20, 5).rows).configure(studies).run()
    capsys.readouterr()
    ask(workspace, "FROM factors")
    [(reason,)] = workspace.rows("SELECT message FROM fits WHERE study = 'thin'")
    assert "Lower n_portfolios" in reason
    assert capsys.readouterr().err.splitlines() == [
        "The query gave no rows.",
        "Study long has no fitted window. None ends within its data. Check window and start in the project file.",
        f"Study thin has no fitted window. {reason}",
    ]
