"""One report of every kind of study, whose names are all awkward: read as HTML, and opened in Chromium."""

import shutil

import duckdb
import pytest

from quantfactor.cli.report import run_report
from quantfactor.registry import MODELS
from quantfactor.schemas.tables import TABLES
from tests.report.pages import ENTITY, FORMULA, MATHS, QUOTED, ROWS, SCRIPT, STUDIES, Page, report_of
from tests.workspace import Workspace

CHARTS = {
    "study-1": [
        "Factors in the newest window",
        "Factors as known at the time",
        "How the tails' factors differ from the median's",
        "Scree plot",
        "Loadings in the newest window",
        "Curves in the newest window",
        "Forecasts and outcomes",
        "Loss against the benchmarks",
        "Hit rates over time",
        "Loss against the benchmarks over time",
    ],
    "study-2": ["Return curve", "Cumulative spread", "The error behind the number of portfolios"],
    "study-3": ["Factors in the newest window", "Curves in the newest window"],
    "study-4": ["Cumulative slopes"],
    "study-5": [
        "Scree plot",
        "The criteria behind the number of factors",
        "Forecasts and outcomes",
        "Hit rates over time",
        "Loss against the benchmark, by series",
    ],
    "dataset-1": ["Missing values"],
}
MEASURE_CHARTS = """() => [...document.querySelectorAll("figure.picture")].map(figure => {
    const frame = figure.querySelector("svg").getBoundingClientRect();
    const boxes = selector => [...figure.querySelectorAll(selector)].map(each => each.getBoundingClientRect());
    const outside = box => box.left < frame.left - 1 || box.right > frame.right + 1
        || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
    return {
        title: figure.querySelector("b").textContent,
        large: frame.width > 600 && frame.height > 100,
        marked: boxes(".data").some(box => box.width > 0),
        titled: [".x-title", ".y-title"].every(axis => figure.querySelector(axis)?.textContent.trim()),
        uncut: !boxes("text").some(outside),
    };
})"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("report")).write(ROWS).configure(STUDIES, weight="market_cap")
    workspace.run()
    return workspace


@pytest.fixture(scope="module")
def page(built):
    return report_of(built)


def test_each_study_has_the_charts_that_fit_it(page):
    drawn = {(each["section"], each["title"]) for each in page.figures if each["kind"] == "picture"}
    assert {(section, title) for section, titles in CHARTS.items() for title in titles} - drawn == set()
    assert f"{MATHS}: conventional deciles" in page.text


def test_an_additive_models_tests_of_presence_come_just_before_its_curves(page):
    titles = [figure["title"] for figure in page.figures]
    assert titles[titles.index("Is each factor present?") + 1] == "Curves in the newest window"


def test_every_query_shown_gives_rows_from_the_public_tables_alone(built, page):
    assert [each["title"] for each in page.figures if not each["sql"]] == ["Studies"]
    with duckdb.connect() as public:
        public.execute(f"ATTACH '{built.warehouse}' AS built (READ_ONLY)")
        for name in TABLES:
            public.execute(f"CREATE TABLE {name} AS FROM built.{name}")
        public.execute("DETACH built")
        for figure in page.figures:
            assert not figure["sql"] or public.sql(figure["sql"]).fetchall(), figure["title"]


def test_names_stay_text(page):
    assert not page.tags & {"script", "img"}
    for name in (SCRIPT, QUOTED, ENTITY, FORMULA):
        assert name in page.text
    assert f">{MATHS}</text>" in page.html
    assert len(page.ids) == len(set(page.ids))


def test_the_figures_are_the_warehouses(built, page):
    [(spread, error)] = built.rows("SELECT estimate, std_error FROM statistics WHERE name = 'spread'")
    written = [f"{value:.2%}".replace("-", "\N{MINUS SIGN}") for value in (spread, error)]
    assert page.figure("Tests", "study-2")["rows"][1][2:4] == written
    totals = built.frame(page.figure("Cumulative spread")["sql"])["total"]
    returns = built.frame("FROM portfolio_returns WHERE portfolio = 'spread' AND value IS NOT NULL ORDER BY date")
    assert totals.to_list() == pytest.approx(returns["value"].cum_sum().to_list())


def test_the_loss_saved_by_the_last_date_is_that_of_the_scores(built, page):
    saved = built.frame(page.figure("Loss against the benchmarks over time", "study-1")["sql"])
    last = saved.filter(forecast="quantile 0.1", date=saved["date"].max())
    ratios = built.rows(
        f"SELECT method, 1 - value FROM forecast_scores WHERE study = '{SCRIPT}' AND entity IS NULL "
        "AND metric = 'pinball_ratio'"
    )
    assert len(ratios) == 3
    assert dict(last["benchmark", "saved"].rows()) == pytest.approx(dict(ratios))


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed, so no report is opened in it")
def test_in_chromium_every_chart_draws_with_no_error_and_no_request(built, page):
    from playwright.sync_api import sync_playwright

    address, requests, complaints = (built.folder / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        tab.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda complaint: complaints.append(complaint))
        tab.goto(address)
        for media, width in (("screen", 1366), ("print", 700)):
            tab.emulate_media(media=media)
            tab.set_viewport_size({"width": width, "height": 768})
            charts = tab.evaluate(MEASURE_CHARTS)
            assert len(charts) == page.html.count("<svg") > 20
            assert [chart for chart in charts if not all(chart.values())] == []
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
        tab.emulate_media(media="screen")
        tab.locator(".picture summary").first.click()
        assert tab.locator(".picture pre").first.inner_text().startswith("SELECT")
    assert (requests, complaints) == ([address], [])


def test_a_model_that_has_left_the_registry_is_still_shown(built, monkeypatch, tmp_path):
    monkeypatch.delitem(MODELS, "pca")
    page = Page(run_report(built.project, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "pca on the dataset stocks." in page.text
    assert set(CHARTS["study-5"]) <= {each["title"] for each in page.figures if each["section"] == "study-5"}


def test_a_fit_that_did_not_converge_is_listed_with_its_cure(workspace):
    hurried = {"model": "interactive_mean", "characteristics": [], "n_factors": 2, "max_sweeps": 1, "tolerance": 1e-12}
    workspace.write(ROWS).configure({"hurried": hurried}).run()
    [(message,)] = workspace.rows("SELECT message FROM fits WHERE NOT converged")
    assert "Raise max_sweeps" in message
    assert f"1 of 1 fit did not converge. The last: {message}" in report_of(workspace).text
