"""The manual's examples run, its links lead somewhere, and its lists of keys and names are the code's."""

import dataclasses
import inspect
import os
import pkgutil
import re
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl
import pytest
from pydantic import BaseModel

import quantfactor as qf
from docs import update_characteristics
from docs.update_sql import COMMAND, PAGE, updated
from quantfactor.cli.demo import PROJECT
from quantfactor.cli.demo_files import demo_files
from quantfactor.panel.characteristics.derived import Spans
from quantfactor.registry import MODELS
from quantfactor.report.page import write_report
from quantfactor.schemas.binding import hints_of, keys_of
from quantfactor.schemas.dataset import DatasetSettings
from quantfactor.schemas.evaluation import EvaluationSettings
from quantfactor.schemas.project import load_project
from quantfactor.simulate import simulate_market
from quantfactor.simulate.wrds import wrds_tables
from quantfactor.warehouse.queries import query
from tests.workspace import Workspace

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
MARKET = simulate_market(40, 76).rows


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def test_the_readme_notebook_example(capsys):
    [code] = examples("README.md", "python")
    exec(code, {})
    assert "QR-PCA at quantile 0.05" in capsys.readouterr().out


@pytest.mark.parametrize(
    "page",
    [
        "additive",
        "baselines",
        "cqfm",
        "forecasts",
        "interactive",
        "ipca",
        "macro",
        "python",
        "qr_pca",
        "solver",
        "sorts",
    ],
)
def test_a_pages_first_python_example(capsys, page):
    exec(examples(f"docs/{page}.md", "python")[0], {})
    assert capsys.readouterr().out


def test_one_name_stands_for_a_list_in_a_panel():
    panel = qf.Panel.from_frame(MARKET, value="ret", weight="market_cap", characteristics="leverage", derive="size")
    assert panel.names == ("leverage", "size")
    assert panel.select("size").names == ("size",)
    assert qf.Panel.from_arrays(np.eye(2), np.ones((2, 1)), names="size").names == ("size",)


def test_the_example_of_a_new_model_runs_as_a_study(workspace, monkeypatch):
    [code], names = examples("docs/architecture.md", "python"), {}
    exec(code, names)
    monkeypatch.setitem(MODELS, "upper_half", names["UpperHalfStudy"])
    rows = "A,2020-01,0,1\nB,2020-01,0,2\nC,2020-01,0,3\nD,2020-01,0,4\n"
    rows += "A,2020-02,.01,4\nB,2020-02,.02,3\nC,2020-02,.04,2\nD,2020-02,.08,1\n"
    workspace.write("entity,date,ret,debt\n" + rows)
    workspace.configure({"indebted": {"model": "upper_half", "by": "debt", "level": 0.25}}).run()
    assert workspace.rows("SELECT value FROM factors") == [(pytest.approx(0.05),)]
    assert names["UpperHalf"]("debt", 0.25).fit(qf.read(workspace.folder / "data.csv")) == pytest.approx(0.05)
    assert workspace.command("report").returncode == 0  # That process knows no such model, and must still report.
    write_report(workspace.warehouse, workspace.folder / "own.html", "Own")
    assert "Upper-half quantile on the dataset stocks" in (workspace.folder / "own.html").read_text("utf-8")


def test_the_sort_recipes_run_on_the_demos_data(workspace):
    for name, text in demo_files().items():
        workspace.write(text, name)
    recipes = examples("docs/sorts.md", "toml")[0]
    names = list(tomllib.loads(recipes)["studies"])
    workspace.write(PROJECT + recipes, "quantfactor.toml").run(study=names)
    fitted = workspace.rows("SELECT DISTINCT study FROM statistics WHERE p_value IS NOT NULL")
    assert {study for (study,) in fitted} >= set(names)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example project, and a study whose forecasts are scored as a macro study's are."""
    workspace = Workspace(tmp_path_factory.mktemp("example"))
    (workspace.folder / "returns").mkdir()
    MARKET.write_csv(workspace.folder / "returns" / "all.csv.gz", compression="gzip")
    os.utime(workspace.folder / "returns" / "all.csv.gz", (0, 0))
    series = '[studies.series]\ndataset = "stocks"\nmodel = "pca"\nwindow = 66\nn_factors = 1\nforecast = { lags = 1 }'
    series += '\nalign = "rotate"'
    workspace.write(examples("docs/project.md", "toml")[0] + series, "quantfactor.toml").run()
    return workspace


def test_the_example_of_running_a_project(example, monkeypatch, capsys):
    *_, code = examples("docs/python.md", "python")
    monkeypatch.chdir(example.folder)
    exec(code, {})
    assert capsys.readouterr().out == "2 0\n"


def recipe(workspace, heading):
    """The rows of the query under that heading, as `quantfactor sql` gets them."""
    [sql] = re.findall(rf"### {heading}\n.*?```sql\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    with query(workspace.warehouse, sql) as rows:
        return rows.pl()


def test_every_query_gives_rows_on_the_example_project(example):
    queries = [sql for page in (ROOT / "docs").glob("*.md") for sql in examples(page, "sql")]
    assert len(queries) > 12
    for sql in queries:
        with query(example.warehouse, sql) as rows:
            assert rows.fetchall(), sql


def test_the_sql_page_describes_the_present_tables():
    page = PAGE.read_text(encoding="utf-8")
    is_current = page == updated(page)
    assert is_current, f"docs/sql.md is stale. Regenerate it with: {COMMAND}"


def test_the_page_of_characteristics_has_the_present_definitions():
    page = update_characteristics.PAGE.read_text(encoding="utf-8")
    is_current = page == update_characteristics.updated(page)
    assert is_current, f"docs/characteristics.md is stale. Regenerate it with: {update_characteristics.COMMAND}"


def test_the_examples_of_accounts_and_formulas_run(workspace):
    tables = wrds_tables(30, 30)
    tables["crsp.msf_v2"].write_csv(workspace.folder / "crsp_monthly.csv.gz", compression="gzip")
    tables["comp.funda"].write_csv(workspace.folder / "funda.csv.gz", compression="gzip")
    tables["crsp.ccmxpf_lnkhist"].write_csv(workspace.folder / "ccm.csv")
    tables["crsp.dsf_v2"].write_parquet(workspace.folder / "crsp_daily_all.parquet")
    [dataset], [formulas] = (examples(f"docs/{page}.md", "toml") for page in ("accounts", "characteristics"))
    for project in (dataset, dataset.partition("formulas =")[0] + formulas):
        workspace.write(project.replace("derive =", "settle_seconds = 0\nderive ="), "quantfactor.toml").run()
        settings = tomllib.loads(project)["datasets"]["stocks"]
        found = workspace.frame("SELECT DISTINCT name FROM characteristics")["name"]
        assert set(found) == {*settings["derive"], *settings["formulas"]}


def test_the_factor_recipes_agree_with_each_other_and_with_numpy(example):
    wide = recipe(example, "The newest factors, side by side")
    assert len(wide) == 60
    assert wide["date"].max() == MARKET["date"].max()
    assert wide.rows() == recipe(example, "Any number of factors").rows()
    middle = example.frame("FROM latest_factors ORDER BY date").filter(study="tails", quantile=0.5, factor=1)
    found = recipe(example, "How tail factors differ from the median's").filter(quantile=0.05, factor=1)
    assert found["correlation"].item() == pytest.approx(np.corrcoef(wide["factor_1"], middle["value"])[0, 1])


def test_the_risk_recipes_agree_with_the_input_file(example):
    forecasts = example.frame("FROM forecasts").filter(study="tails", measure="quantile", quantile=0.05)
    newest = forecasts.filter(origin=MARKET["date"].max()).sort("value").head(10)
    riskiest = recipe(example, "The riskiest stocks next period")
    assert riskiest.select("entity", -pl.col("value_at_risk")).rows() == newest.select("entity", "value").rows()

    judged = forecasts.join(MARKET.drop_nulls("ret"), on=["entity", "date"]).with_columns(
        hit=pl.col("ret") < pl.col("value")
    )
    breaches = judged.filter("hit").sort("date", "ret", descending=[True, False]).head(20)
    assert recipe(example, "The latest breaches").rows() == breaches.select("date", "entity", "value", "ret").rows()
    yearly = judged.group_by(pl.col("date").dt.year()).agg(pl.len(), pl.col("hit").mean()).sort("date")
    found = recipe(example, "Hit rates by year").filter(method="model").drop("method")
    np.testing.assert_allclose(found.to_numpy(), yearly.to_numpy(), rtol=1e-12)


def test_the_sort_recipes_agree_with_numpy_and_with_the_sorts_own_statistics(example):
    spread = example.frame("FROM portfolio_returns WHERE portfolio = 'spread' ORDER BY date")["value"].drop_nulls()
    means = recipe(example, "A sort's mean returns and spread")
    assert means["portfolio"].to_list() == [*map(str, range(1, 11)), "10-1"]
    assert means["estimate"][-1] == pytest.approx(spread.mean())
    band = recipe(example, "A sort's curve with its uniform band")
    curve = example.frame(
        "FROM curves JOIN latest_windows USING (study, window_end) WHERE study = 'momentum' ORDER BY x"
    )
    assert band["x"].equals(curve["x"])
    assert ((band["uniform_lower"] < curve["lower"]) & (curve["upper"] < band["uniform_upper"])).all()
    growth = recipe(example, "Growth and the worst drawdown")
    assert growth["growth"][-1] == pytest.approx(np.prod(1 + spread.to_numpy()), rel=1e-12)
    assert growth["growth"][-1] == pytest.approx(
        (1 + recipe(example, "Returns by calendar year")["compounded"]).product()
    )
    own = dict(example.rows("SELECT term, estimate FROM statistics WHERE name = 'max_drawdown'"))
    assert dict(growth.select("portfolio", "max_drawdown").rows()) == pytest.approx(own, rel=1e-12)


def test_the_recipe_pairs_a_characteristic_with_the_next_months_return(example):
    dates = MARKET["date"].unique().sort().to_list()
    following = dict(pairwise(dates))
    returns = {(entity, day): value for entity, day, value in MARKET.select("entity", "date", "ret").rows()}
    pairs = recipe(example, "A characteristic beside the return that it explains")
    assert len(pairs) > 1_000
    assert pairs["next_return"].to_list() == [returns[entity, following[day]] for entity, day, *_ in pairs.rows()]


def prose_of(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


def links_in(text):
    """Each one's file and anchor, either of which may be empty. Addresses on the web are left out."""
    return re.findall(r"\]\(([^:#)]*)#?([^:)]*)\)", text)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for file, anchor in links_in(prose_of(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append((file, anchor))
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {file for file, _ in links_in(prose_of("README.md"))} == set()


def quoted(text):
    return set(re.findall(r"`([^`\n]+)`", text))


def test_the_architecture_page_names_files_that_exist():
    paths = [name for name in quoted(prose_of("docs/architecture.md")) if re.fullmatch(r"\w+/[\w/.]*", name)]
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_python_page_lists_the_exported_names_and_no_others():
    listed = set(re.findall(r"`qf\.(\w+)`", text_of("docs/python.md")))
    assert listed == {*qf.__all__, "__version__"}
    assert [name for name in listed if not hasattr(qf, name)] == []


def test_the_python_page_lists_what_the_examples_import_from_submodules():
    listed = set(re.findall(r"`(quantfactor(?:\.\w+){2,})`", text_of("docs/python.md")))
    assert all(callable(pkgutil.resolve_name(name)) for name in listed)
    code = "".join(each for page in PAGES if page != "docs/architecture.md" for each in examples(page, "python"))
    imports = re.findall(r"from (quantfactor\.\S+) import (.*)", code)
    assert {f"{module}.{name}" for module, names in imports for name in names.split(", ")} <= listed


@pytest.mark.parametrize("function", [qf.run, qf.Panel.from_frame])
def test_the_python_page_names_every_keyword(function):
    parameters = inspect.signature(function).parameters.values()
    named = {name.partition("=")[0] for name in quoted(prose_of("docs/python.md"))}
    assert {each.name for each in parameters if each.kind is each.KEYWORD_ONLY} <= named


def rows_under(heading):
    """The cells of each row in a section of the project page, less the tables' heads."""
    [section] = re.findall(rf"^## {heading}\n(.*?)(?=^## |\Z)", text_of("docs/project.md"), re.DOTALL | re.MULTILINE)
    return [row.split(" | ") for row in re.findall(r"^\| (.*) \|\n(?!\|-)", section, re.MULTILINE)]


def keys_under(heading):
    return set().union(*(quoted(row[0]) for row in rows_under(heading)))


def keys_offered(workspace):
    """Those that the refusal of an unknown key lists."""
    with pytest.raises(qf.InputError, match="Choose from") as refusal:
        load_project(workspace.project)
    return set(str(refusal.value).partition("Choose from: ")[2].rstrip(".").split(", "))


def test_the_project_page_lists_the_keys_of_each_section(workspace):
    assert keys_under("Top level") == keys_offered(workspace.write("zzz = 1", "quantfactor.toml"))
    assert keys_under("Datasets") == set(keys_of(DatasetSettings))
    of_any_study = keys_offered(workspace.configure({"one": {"model": "pca", "zzz": 1}})) - set(keys_of(MODELS["pca"]))
    assert keys_under("Studies") == of_any_study


def test_the_project_page_lists_each_model_and_its_keys():
    assert keys_under("Models") == set(MODELS)
    listed = {}
    for keys, models, _ in rows_under("Keys of each model"):
        for model in quoted(models):
            listed.setdefault(model, set()).update(quoted(keys))
    assert listed == {name: set(keys_of(model)) for name, model in MODELS.items()}


def tables_in(hint):
    """The classes of settings that a type holds, at any depth."""
    if isinstance(hint, type) and (dataclasses.is_dataclass(hint) or issubclass(hint, BaseModel)):
        hints = hints_of(hint)
        return {hint}.union(*(tables_in(hints[key]) for key in keys_of(hint)))
    return set().union(*map(tables_in, get_args(hint)))


def test_the_project_page_lists_the_keys_inside_keys():
    sections = {DatasetSettings, *MODELS.values()}
    inner = set().union(*map(tables_in, [*sections, EvaluationSettings])) - sections
    # A span that is left out takes its frequency's default.
    expected = [*map(keys_of, inner), dict.fromkeys(keys_of(Spans), False)]
    listed = [{key: f"**`{key}`**" in keys for key in quoted(keys)} for keys, *_ in rows_under("Keys inside a key")]
    assert sorted(listed, key=sorted) == sorted(expected, key=sorted)


def test_a_key_that_the_project_page_only_names_is_on_a_page_that_it_links_to():
    rows = [row for row in rows_under("Datasets") if len(row) == 2]
    rows += rows_under("Keys of each model") + rows_under("Keys inside a key")
    assert len(rows) > 20
    for keys, *_, links in rows:
        pages = "".join(text_of(f"docs/{file}") for file, _ in links_in(links))
        code = " ".join(re.findall(r"```.*?```|`.*?`", pages, re.DOTALL))
        assert quoted(keys) - set(re.findall(r"\w+", code)) == set(), links
