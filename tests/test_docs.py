"""The manual's examples run."""

import re
import tomllib
from pathlib import Path

import pytest

from quantfactor.cli.demo import PROJECT
from quantfactor.cli.demo_files import demo_files
from quantfactor.simulate import simulate_market

ROOT = Path(__file__).parents[1]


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


def test_the_example_project_and_every_query(workspace):
    (workspace.folder / "returns").mkdir()
    simulate_market(40, 76).rows.write_csv(workspace.folder / "returns" / "all.csv.gz", compression="gzip")
    workspace.write(examples("docs/project.md", "toml")[0], "quantfactor.toml").run()
    queries = [query for page in (ROOT / "docs").glob("*.md") for query in examples(page, "sql")]
    assert queries
    for query in queries:
        assert workspace.rows(query), query


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))])
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([\w./]+)[#)]", (ROOT / page).read_text(encoding="utf-8"))
    assert [target for target in targets if not (ROOT / page).parent.joinpath(target).exists()] == []
