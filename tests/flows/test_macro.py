"""FRED and French files, from file to warehouse."""

import csv
import math
import tomllib
from datetime import date

import pytest
from numpy.testing import assert_allclose

from quantfactor import InputError
from quantfactor.simulate.macro import simulate_macro
from tests.workspace import real_file

OLD = "sasdate,A,B,GONE\nTransform:,1,2,1\n1/1/2020,1,10,7\n2/1/2020,2,20,7\n3/1/2020,3,,7\n"
NEW = "sasdate,A,B\nTransform:,2,2\n1/1/2020,,10\n2/1/2020,2.5,20\n3/1/2020,3,25\n4/1/2020,5,\n"


def series(workspace, name, column="value"):
    return workspace.frame(f"FROM observations WHERE entity = '{name}' ORDER BY date")[column].to_list()


def test_all_seven_codes_recover_the_simulated_series(workspace):
    macro = simulate_macro(8, 24)
    assert set(macro.codes) == set(range(1, 8))
    lines = ["sasdate," + ",".join("ABCDEFGH"), "Transform:," + ",".join(map(str, macro.codes))]
    lines += [
        f"{t % 12 + 1}/1/{2000 + t // 12}," + ",".join(map(repr, row)) for t, row in enumerate(macro.levels.tolist())
    ]
    workspace.write("\n".join(lines)).configure().run()
    for column, (name, code) in enumerate(zip("ABCDEFGH", macro.codes, strict=True)):
        n_lost = {1: 0, 4: 0, 2: 1, 5: 1}.get(code, 2)
        assert series(workspace, name)[:n_lost] == [None] * n_lost
        assert_allclose(series(workspace, name)[n_lost:], macro.values[n_lost:, column], atol=1e-12)
        assert series(workspace, name, "level") == macro.levels[:, column].tolist()


@pytest.mark.parametrize("names", [("2020-04.csv", "2020-05.csv"), ("z.csv", "a.csv")])
def test_the_newest_vintage_wins_with_its_own_codes_and_gaps(workspace, names):
    summary = workspace.write(OLD, names[0]).write(NEW, names[1]).configure(files=["*.csv"]).run()
    assert series(workspace, "A", "level") == [2.5, 3, 5]
    assert series(workspace, "A") == [None, 0.5, 2]
    assert series(workspace, "GONE") == [7, 7, 7]
    assert f"{names[1]} is the newest vintage: 1 value revised since {names[0]}" in str(summary)
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason = 'replaced by a newer vintage'") == [(5,)]


@pytest.mark.parametrize("newest", ["FRED-MD_2020m10.csv", "current.csv"])
def test_vintages_that_end_alike_go_by_their_names(workspace, newest):
    workspace.write(OLD, "FRED-MD_2020m9.csv").write(OLD.replace(",7", ",8"), newest).configure(files=["*.csv"]).run()
    assert series(workspace, "GONE") == [8, 8, 8]


def test_a_file_that_is_overwritten_has_its_revisions_counted(workspace):
    workspace.write(OLD).configure().run()
    assert "2 values revised since the last run" in str(workspace.write(OLD.replace("2,20,", "2.5,21,")).run())


def test_a_new_vintage_gives_what_a_first_run_gives(workspace):
    workspace.write(OLD, "data1.csv").configure().run()
    workspace.write(NEW, "data2.csv").run()
    updated = workspace.frame("FROM observations ORDER BY ALL")
    workspace.warehouse.unlink()
    workspace.run()
    assert updated.equals(workspace.frame("FROM observations ORDER BY ALL"))


@pytest.mark.parametrize(("header", "gap"), [("DATE", "."), ("observation_date", "")])
def test_both_graph_downloads_take_a_transform(workspace, header, gap):
    workspace.write(f"{header},GDP,UNRATE\n2020-01-01,100,4\n2020-02-01,200,{gap}\n2020-03-01,0,6\n2020-04-01,5,9\n")
    workspace.configure(transform={"GDP": 5}).run()
    assert series(workspace, "GDP") == [None, pytest.approx(math.log(2)), None, None]
    assert series(workspace, "UNRATE") == [4, 6, 9]
    workspace.configure(transform=2).run()
    assert series(workspace, "UNRATE") == [None, None, 3]


@pytest.mark.parametrize(("transform", "message"), [(8, "The codes are: 1 level"), ({"GON": 5}, 'Did you mean "GONE"')])
def test_a_bad_transform_is_refused(workspace, transform, message):
    with pytest.raises(InputError, match=message):
        workspace.write(OLD).configure(transform=transform).run()


def test_fred_qd_takes_its_codes_from_the_transform_row(workspace):
    workspace.configure(files=[str(real_file("fred/FRED-QD_2023m06.csv"))]).run()
    [(day, value)] = workspace.rows(
        "SELECT date, value FROM observations WHERE entity = 'GDPC1' ORDER BY 1 LIMIT 1 OFFSET 1"
    )
    assert (day, round(value, 6)) == (date(1959, 6, 30), 0.022301)


def test_the_revisions_between_two_real_vintages_are_counted(workspace):
    files = [real_file(f"fred/2024-0{month}.csv") for month in (1, 2)]
    old, new = (
        {
            (row["sasdate"], name): float(cell)
            for row in list(csv.DictReader(file.read_text().splitlines()))[1:]
            for name, cell in row.items()
            if cell and name != "sasdate"
        }
        for file in files
    )
    n_revised = sum(old[key] != new[key] for key in old.keys() & new.keys())
    assert f"{n_revised:,} values revised" in str(workspace.configure(files=list(map(str, files))).run())
    assert sorted(workspace.frame("FROM observations")["level"]) == sorted(new.values())


def test_init_and_run_load_every_real_fred_and_french_file(workspace):
    files = [
        file for folder in ("fred", "french") for file in sorted(real_file(folder).iterdir()) if "Sic" not in file.name
    ]
    assert workspace.command("init", *map(str, files)).returncode == 0
    datasets = tomllib.loads(workspace.project.read_text())["datasets"]
    assert "warning" not in str(workspace.configure_all(datasets, {}).run())
    assert workspace.rows("SELECT count(*) FROM sources") == [(len(files),)]
    first = "SELECT value FROM observations WHERE dataset = '{}' AND entity = '{}' ORDER BY date LIMIT 1"
    assert workspace.rows(first.format("f_f_research_data_factors", "Mkt-RF")) == [(0.0296,)]
    assert workspace.rows(first.format("f_f_momentum_factor", "Mom")) == [(0.0036,)]
