"""The pipeline as a Prefect flow, with each step a task run."""

import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from textwrap import indent
from typing import Any

import httpx
from prefect import flow, get_run_logger, runtime
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact
from prefect.task_runners import ThreadPoolTaskRunner

from ..schemas.location import PROJECT_FILE
from ..schemas.project import load_project
from ..tasks.registered import task_for
from ..tasks.steps import Call, Outcome
from ..warehouse.failures import attempt, describe
from .job import Options
from .pipeline import update
from .runtime.cluster import dask_workers
from .runtime.executor import Executor, Pending, Workers, usable_cores
from .summary import RunSummary

# Nobody is there to start a scheduled run again, so it waits its turn.
_WAIT_FOR_RUN_SECONDS = 3600
_REPORT_SECONDS = 2


class PrefectExecutor(Executor):
    def __init__(self, threads: int, workers: Workers | None, runner: ThreadPoolTaskRunner[Any]) -> None:
        super().__init__(threads, workers, runtime.flow_run.id)
        self._runner, self._reported_at = runner, time.monotonic()
        self._progress: Any = create_progress_artifact(0, "quantfactor-progress", "Datasets and studies done")

    def run(self, call: Call[Outcome]) -> Outcome:
        outcome: Outcome = task_for(call)(call)
        return outcome

    def submit(self, call: Call[Outcome]) -> Pending[Outcome]:
        pending: Pending[Outcome] = self._runner.submit(task_for(call), {"call": call})
        return pending

    def report(self, share: float) -> None:
        if share == 1 or time.monotonic() > self._reported_at + _REPORT_SECONDS:
            with suppress(httpx.HTTPError):
                update_progress_artifact(self._progress, round(100 * share))
            self._reported_at = time.monotonic()


@flow(name="quantfactor-update", persist_result=False)
def update_flow(
    project: str = PROJECT_FILE,
    studies: list[str] | None = None,
    rebuild: bool = False,
    threads: int | None = None,
    progress: bool = False,
    as_of: date | None = None,
    dask: str | None = None,
    prune: bool = False,
    allow_shrink: bool = False,
    accept_findings: bool = False,
) -> RunSummary:
    """Bring the warehouse of a quantfactor project up to date."""
    try:
        settings, threads = load_project(Path(project), as_of), usable_cores() if threads is None else threads
        options = Options(tuple(studies or ()), rebuild, threads, progress, dask, prune, allow_shrink, accept_findings)
        runner: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=threads)
        with attempt(settings.warehouse, _WAIT_FOR_RUN_SECONDS), dask_workers(dask, threads, True) as workers, runner:
            summary = update(settings, options, PrefectExecutor(threads, workers, runner))
    except Exception as error:
        _leave_summary("Failed", describe(error))
        raise
    get_run_logger().info("%s", summary)
    _leave_summary("Published", str(summary))
    return summary


def _leave_summary(title: str, text: str) -> None:
    """Indented, the names of users' files and studies are never read as Markdown."""
    with suppress(httpx.HTTPError):
        create_markdown_artifact(f"# {title}\n\n{indent(text, '    ')}", "quantfactor-summary")
