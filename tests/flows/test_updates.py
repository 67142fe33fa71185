"""What a run does when settings, files or the project change."""

import shutil

import polars as pl
import pytest

from quantfactor import InputError
from quantfactor.flows.status import status
from quantfactor.simulate.market import simulate_market
from quantfactor.tasks.inputs import ingest
from tests.workspace import Workspace, assert_identical

ROWS = simulate_market(40, 14, seed=5).rows
TAILS = {"model": "qr_pca", "quantiles": [0.05, 0.5], "n_factors": 1, "window": 6}
SORT = {"model": "sort", "by": ["leverage"], "n_portfolios": 2}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("first"))
    workspace.write(ROWS).configure({"tails": TAILS, "sort": SORT}).run()
    return workspace


@pytest.fixture
def project(first_run, tmp_path):
    return Workspace(shutil.copytree(first_run.folder, tmp_path / "project"))


def assert_equals_first_run(workspace):
    fresh = Workspace(workspace.folder.with_name("fresh"))
    for file in [workspace.project, *workspace.folder.glob("*.csv")]:
        shutil.copy(file, fresh.folder)
    fresh.run()
    assert_identical(workspace.snapshot(), fresh.snapshot())


@pytest.mark.parametrize(
    ("change", "work"),
    [
        ({"n_factors": 2}, (0, 8, 0)),
        ({"window": 12}, (0, 2, 2)),
        ({"step": 2}, (0, 0, 0)),
        ({"forecast": {"quantiles": [0.02]}}, (0, 0, 8)),
        ({"characteristics": ["leverage"]}, (13, 8, 8)),
        ({"forecast": False}, (13, 8, 0)),
    ],
)
def test_a_changed_setting_refits_only_the_stages_that_read_it(project, change, work):
    summary = project.configure({"tails": TAILS | change, "sort": SORT}).run()
    assert (summary.periods_fitted, summary.windows_fitted, summary.forecasts_fitted) == work
    assert_equals_first_run(project)


def test_a_study_that_changes_its_model_leaves_nothing_of_the_old_one(project):
    project.configure({"tails": SORT, "sort": TAILS}).run()
    assert_equals_first_run(project)


def test_a_new_characteristic_refits_only_the_studies_that_read_it(project):
    assert project.configure({"tails": TAILS, "sort": SORT}, derive=["reversal"]).run().periods_fitted == 13
    assert_equals_first_run(project)


def test_unchanged_files_are_not_parsed_again(project, monkeypatch):
    opened, real = [], ingest.open_source
    monkeypatch.setattr(ingest, "open_source", lambda path, *a, **k: opened.append(path.name) or real(path, *a, **k))
    newest = ROWS.filter(pl.col("date") == ROWS["date"].max())
    project.write(newest.with_columns(pl.col("date").dt.offset_by("1mo")), "data_new.csv").run()
    assert opened == ["data_new.csv"]


def test_a_damaged_cache_is_parsed_again(project):
    for file in project.folder.glob(".quantfactor/*/parsed/*/*.parquet"):
        file.write_bytes(b"cut off")
    project.configure({"tails": TAILS, "sort": SORT}, duplicates="drop").run()
    assert_equals_first_run(project)


def test_a_moved_project_has_nothing_to_do(project):
    moved = Workspace(project.folder.rename(project.folder.with_name("moved")))
    assert moved.configure({"tails": TAILS, "sort": SORT}, duplicates="drop").run().periods_fitted == 0


def test_one_study_can_run_alone_and_status_names_the_other(project):
    project.write(ROWS.with_columns(pl.col("ret") * 0.5))
    assert "data.csv is changed" in str(status(project.project))
    assert project.run(study="sort").periods_fitted == 13
    assert str(status(project.project)).endswith(
        "until `quantfactor run`:\n  study tails: its data or settings changed"
    )
    project.run()
    assert str(status(project.project)).endswith("Everything is up to date.")
    with pytest.raises(InputError, match='Did you mean "tails"'):
        project.run(study="tail")


def test_status_names_the_studies_behind_changed_data_or_settings_and_refuses_bad_ones(project):
    project.write(ROWS, "other.csv")
    datasets = {"stocks": {"files": ["data.csv"]}, "other": {"files": ["other.csv"]}}
    studies = {"tails": {"dataset": "stocks", **TAILS}, "sort": {"dataset": "other", **SORT}}
    project.configure_all(datasets, studies).run()
    project.write(ROWS.head(-1), "other.csv")
    stale = ["dataset other: other.csv is changed", "study sort: its data or settings changed"]
    assert status(project.project).stale == stale
    project.write(ROWS, "other.csv").configure_all(datasets, studies | {"tails": studies["tails"] | {"window": 7}})
    assert status(project.project).stale == ["study tails: its data or settings changed"]
    with pytest.raises(InputError, match="window cannot be"):
        status(project.configure({"tails": TAILS | {"window": "long"}}).project)


def test_a_study_taken_out_of_the_project_keeps_its_results(project):
    before = project.snapshot()
    project.configure({"sort": SORT}).run()
    assert_identical(project.snapshot(), before)
    assert "Study tails: not in the project file" in str(status(project.project))


def test_the_forecast_log_keeps_what_was_forecast_before_a_revision(project):
    first = project.frame("FROM latest_forecasts ORDER BY ALL")
    project.write(ROWS.with_columns(pl.col("ret") * 0.5)).run(rebuild=True)
    second = project.frame("FROM latest_forecasts ORDER BY ALL")
    assert not first.equals(second)
    for run_id, expected in ((1, first), (2, second)):
        assert project.frame(f"SELECT * EXCLUDE run_id FROM forecast_log WHERE run_id = {run_id} ORDER BY ALL").equals(
            expected
        )


def test_bad_input_leaves_the_warehouse_as_it_was_and_status_tells_of_it(project):
    before = project.warehouse.read_bytes()
    project.write(ROWS.head(2).with_columns(ret=0.5), "data_more.csv")
    with pytest.raises(InputError, match="duplicates"):
        project.run()
    assert project.warehouse.read_bytes() == before
    assert "Last failure" in str(status(project.project))
    (project.folder / "data_more.csv").unlink()
    assert project.run().periods_fitted == 0


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (SORT | {"by": ["levrage"]}, r'\[studies.s\]: There is no characteristic "levrage". Did you mean "leverage"'),
        (SORT | {"weighting": "value"}, "Value weights need a weight column"),
        (TAILS | {"n_factors": 5}, "more than the 3 terms"),
    ],
)
def test_a_study_that_does_not_fit_its_dataset_is_refused(workspace, study, message):
    with pytest.raises(InputError, match=message):
        workspace.write(ROWS.drop("market_cap")).configure({"s": study}).run()
    assert not workspace.warehouse.exists()


def test_a_window_longer_than_the_data_is_a_warning(workspace):
    summary = workspace.write(ROWS).configure({"tails": TAILS | {"window": 60}}).run()
    assert "warning: no window ends within the study's 13 periods" in str(summary)


def test_a_missing_file_is_named_with_the_nearest(workspace):
    with pytest.raises(InputError, match=r'No file matches "date.csv".*Did you mean "data.csv"'):
        workspace.write(ROWS).configure(files=["date.csv"]).run()


def test_a_file_that_changes_while_it_is_read_is_refused(workspace, monkeypatch):
    real = ingest.open_source
    monkeypatch.setattr(ingest, "open_source", lambda *a, **k: workspace.write(ROWS) and real(*a, **k))
    with pytest.raises(InputError, match="changed while it was being read"):
        workspace.write(ROWS.head(50)).configure().run()
