"""examples/cattaneo_crsp.toml, on a simulated extract."""

import re
import tomllib
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from quantfactor.cli.demo_files import _INDUSTRIES
from quantfactor.simulate.crsp import simulate_crsp
from quantfactor.simulate.market import simulate_market
from quantfactor.study.windows import Schedule
from tests.workspace import Workspace

EXAMPLE = (Path(__file__).parents[2] / "examples" / "cattaneo_crsp.toml").read_text(encoding="utf-8")
STUDIES = tomllib.loads(EXAMPLE)["studies"]
LEVELS = {"975": 0.975, "95": 0.95, "90": 0.9}
# The extract runs from January 2014 to January 2016, so the two later samples are cut to fit it.
SHORTER = {588: 9, 432: 6}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = re.sub(r"window = (\d+)", lambda found: f"window = {SHORTER[int(found[1])]}", EXAMPLE)
    workspace = Workspace(tmp_path_factory.mktemp("cattaneo")).write(project, "quantfactor.toml")
    workspace.warehouse = workspace.folder / "cattaneo_crsp.duckdb"
    crsp = simulate_crsp(simulate_market(300, 25, first_year=2014))
    workspace.write(crsp.legacy, "crsp_monthly.csv").write(_INDUSTRIES, "Siccodes38.txt").run()
    return workspace


def test_the_studies_are_the_tables_rows():
    months = pl.date_range(date(1926, 1, 1), date(2030, 1, 1), "1mo", eager=True).dt.month_end().to_list()
    rows = list(product(("size", "momentum", "controlled"), (1926, 1967, 1980), LEVELS))
    assert len(STUDIES) == len(rows)
    for sort, year, level in rows:
        study = STUDIES[f"{sort}_{year}_{level}"]
        [window] = Schedule(study["window"], study["step"], study["start"]).windows(months, 2)
        assert (months[window[0]], months[window[-1]]) == (date(year, 1, 31), date(2015, 12, 31))
        assert_allclose(study["at"], norm.ppf([1 - LEVELS[level], LEVELS[level]]), atol=1e-6)
        assert study["by"] == ["size" if sort == "size" else "momentum"]


def test_the_files_own_query_gives_every_figure_of_every_study(built):
    query = re.search(r'"\n(#\s+SELECT.*?)"', EXAMPLE, re.DOTALL)[1].replace("#", "")
    table = built.frame(query)
    names = ["conventional_return"] * 2 + ["conventional_spread"] + ["mean_return"] * 2 + ["n_portfolios", "spread"]
    assert table.select("study", "name").rows() == list(product(sorted(STUDIES), names))
    assert table.filter(pl.col("name") != "n_portfolios")["statistic"].is_finite().fill_null(False).all()
    assert built.rows("SELECT DISTINCT window_end, method FROM statistics WHERE name = 'spread'") == [
        (date(2015, 12, 31), "fama_macbeth")
    ]


def legs_by_least_squares(rows, study, count):
    """Equations 6 and 7 for one month: weighted least squares on the portfolios' dummies and the controls."""
    z = rows[study["by"][0]].to_numpy()
    z = (z - z.mean()) / z.std(ddof=1)
    edges = np.sort(z)[len(z) * np.arange(1, count) // count - 1]
    powers = [rows["industry_momentum"].to_numpy() ** power for power in (1, 2, 3) if "controls" in study]
    design = np.column_stack([np.eye(count)[np.searchsorted(edges, z)], *powers, rows["value"]])
    design = design * np.sqrt(rows["weight"].to_numpy())[:, None]
    design = design[np.isfinite(design).all(axis=1)]
    return np.linalg.lstsq(design[:, :-1], design[:, -1])[0][np.searchsorted(edges, study["at"])]


@pytest.mark.parametrize("name", ["size_1967_975", "momentum_1980_95", "controlled_1967_90"])
def test_a_spread_and_its_error_are_those_of_the_papers_equations(built, name):
    study = STUDIES[name]
    stored = f"SELECT estimate, std_error FROM statistics WHERE study = '{name}' AND name = '{{}}'"
    [(count, _)], [(largest, _)] = (built.rows(stored.format(each)) for each in ("n_portfolios", "reference_size"))
    rows = built.frame(
        "SELECT later.date, later.value, formed.weight, size, momentum, industry_momentum FROM observations formed "
        "JOIN (PIVOT (SELECT entity, date, name, value FROM characteristics) ON name USING first(value)) "
        "USING (entity, date) LEFT JOIN observations later "
        "ON later.entity = formed.entity AND later.date = last_day(formed.date + 1) "
        f"WHERE formed.in_universe AND {study['by'][0]} NOT NULL AND later.date <= '2015-12-31' ORDER BY later.date"
    )
    months = rows.partition_by("date")[-SHORTER[study["window"]] :]
    legs = np.array(
        [legs_by_least_squares(each, study, max(round(count * np.sqrt(len(each) / largest)), 2)) for each in months]
    )
    expected = np.diff(legs.mean(axis=0))[0], np.sqrt(legs.var(axis=0).sum() / len(legs))
    assert_allclose(built.rows(stored.format("spread"))[0], expected, rtol=1e-8)
