"""The pipeline as a Prefect flow, with each step a task run."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from textwrap import indent

import httpx
from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact

from ..schemas.location import PROJECT_FILE
from ..schemas.project import load_project
from ..warehouse.failures import attempt, describe
from .job import Options
from .pipeline import update
from .runtime import open_executor, usable_cores
from .summary import RunSummary

# Nobody is there to start a scheduled run again, so it waits its turn.
_WAIT_FOR_RUN_SECONDS = 3600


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
        settings = load_project(Path(project), as_of)
        threads = usable_cores() if threads is None else threads
        options = Options(tuple(studies or ()), rebuild, threads, progress, dask, prune, allow_shrink, accept_findings)
        with attempt(settings.warehouse, _WAIT_FOR_RUN_SECONDS), open_executor(threads, dask, recorded=True) as pool:
            summary = update(settings, options, pool)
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
