"""Whatever a release supported still works. Each JSON file here is one release's record; add to them, change none."""

import gzip
import json
import pkgutil
import shutil
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

from quantfactor.simulate import simulate_market
from tests.release import usage
from tests.workspace import HISTORY, Workspace

RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*.json")}


def recorded(part):
    cases = {
        f"{version} {name}": (name, each) for version in RELEASES for name, each in RELEASES[version][part].items()
    }
    return pytest.mark.parametrize(("name", "released"), cases.values(), ids=cases)


def assert_calls_work(released, now):
    """Each argument keeps its name, place and default, and a new one is optional."""
    by_name = {name: (kind, default) for name, kind, default in now}
    for position, (name, kind, default) in enumerate(released):
        assert name in by_name
        assert default in ("required", by_name[name][1]), name
        if kind == "POSITIONAL_OR_KEYWORD":
            assert now[position][:2] == [name, kind]
    required = {name for name, kind, default in now if default == "required" and not kind.startswith("VAR")}
    assert required <= {name for name, _, default in released if default == "required"}


@recorded("calls")
def test_functions_and_classes_take_the_same_arguments(name, released):
    assert_calls_work(released, usage.parameters(pkgutil.resolve_name(name)))


@recorded("errors")
def test_errors_keep_their_bases(name, released):
    assert set(released) <= {base.__name__ for base in pkgutil.resolve_name(name).__mro__}


@recorded("attributes")
def test_results_keep_their_attributes_and_methods(name, released):
    for attribute, before in released.items():
        now = usage.member(getattr(usage.objects()[name], attribute))
        if "parameters" in before:
            assert_calls_work(before["parameters"], now["parameters"])
        assert set(before.get("columns", ())) <= set(now.get("columns", ())), attribute
        assert before.get("ndim") in (None, now.get("ndim")), attribute


@recorded("frames")
def test_frames_keep_their_columns(name, released):
    assert set(released) <= set(usage.objects()[name].columns)


@recorded("flags")
def test_commands_keep_their_flags(workspace, name, released):
    assert set(released) <= set(usage.flags(workspace, name))


@recorded("keys")
def test_projects_keep_their_keys_and_choices(workspace, name, released):
    assert [own for own in released if not usage.accepts(workspace, usage.project(name, own))] == []
    assert not usage.accepts(workspace, usage.project(name, {"unheard_of": 1}))


@pytest.mark.parametrize("version", RELEASES)
def test_tables_keep_their_columns_in_order_and_a_run_its_summary(workspace, version):
    summary = workspace.write(simulate_market(20, 6).rows).configure().run()
    assert (summary.run_id, summary.warehouse) == (1, workspace.warehouse)
    assert (summary.periods_fitted, summary.windows_fitted, summary.forecasts_fitted) == (0, 0, 0)
    now = usage.columns(workspace)
    for table, columns in RELEASES[version]["tables"].items():
        assert now[table][: len(columns)] == columns
    assert set(RELEASES[version]["status"]) <= set(json.loads(workspace.command("status", "--format", "json").stdout))


def test_the_project_of_release_0_3_0_gives_the_results_that_it_stored(tmp_path, monkeypatch):
    """Within rounding, since the stored ones came from another processor. That release had no floor at -100%."""
    monkeypatch.setattr("quantfactor.forecast.returns.risk.Risk.floored", lambda risk: risk)
    workspace = Workspace(shutil.copytree(Path(__file__).parents[1] / "warehouse" / "formats" / "3", tmp_path / "own"))
    workspace.warehouse.write_bytes(gzip.decompress((workspace.folder / "warehouse.duckdb.gz").read_bytes()))
    names = [name for name in RELEASES["0.3.0"]["tables"] if name not in HISTORY]
    stored = {name: workspace.frame(f"FROM {name} ORDER BY ALL") for name in names}
    project = workspace.project.read_text(encoding="utf-8")
    recipe = '[studies.tails]\nforecast = { recipe = "mixture" }'  # That release's only one.
    workspace.write(project.replace("[studies.tails]", recipe), workspace.project.name).run(rebuild=True)
    for name, rows in stored.items():
        numbers = [column for column in rows.columns if column != "message"]
        now = workspace.frame(f"FROM {name} ORDER BY ALL")
        if name == "statistics":  # Later releases add statistics, under new names.
            now = now.join(rows, on=["study", "name"], how="semi", maintain_order="left")
        assert_frame_equal(now.select(numbers), rows.select(numbers), rel_tol=1e-7, abs_tol=1e-10)
