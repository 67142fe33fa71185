"""The manual's examples run."""

import os
import re
import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from docs.update_sql import COMMAND, PAGE, updated
from quantfactor.cli.demo import PROJECT
from quantfactor.cli.demo_files import demo_files
from quantfactor.simulate import simulate_market
from quantfactor.warehouse.queries import query
from tests.workspace import Workspace

ROOT = Path(__file__).parents[1]
MARKET = simulate_market(40, 76).rows


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_notebook_example(capsys):
    [code] = examples("README.md", "python")
    exec(code, {})
    assert "QR-PCA at quantile 0.05" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["macro", "cqfm", "baselines", "interactive", "sorts"])
def test_a_pages_python_example(capsys, page):
    [code] = examples(f"docs/{page}.md", "python")
    exec(code, {})
    assert capsys.readouterr().out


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
    workspace.write(examples("docs/project.md", "toml")[0] + series, "quantfactor.toml").run()
    return workspace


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


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))])
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([\w./]+)[#)]", (ROOT / page).read_text(encoding="utf-8"))
    assert [target for target in targets if not (ROOT / page).parent.joinpath(target).exists()] == []
