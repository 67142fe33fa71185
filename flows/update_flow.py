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

# Nobody would restart a scheduled run that gave up, so it waits long for the lock.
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
    """Bring the warehouse of a quantfactor project up to date.

    This is the Prefect flow `quantfactor-update`, for use in your own deployments. Elsewhere call `quantfactor.run`,
    which also finds a server. The flow waits up to an hour for another run of the same project to end, and leaves the
    artifacts `quantfactor-progress` and `quantfactor-summary`.

    Parameters
    ----------
    project : str, default "quantfactor.toml"
        The project file, or its folder.
    studies : list of str, default None
        Update only these studies and what they read. By default, all.
    rebuild : bool, default False
        Parse and fit everything afresh.
    threads : int, default None
        By default, one per core.
    progress : bool, default False
        Show progress on stderr.
    as_of : date, default None
        Build the state at this earlier date, in a warehouse of its own.
    dask : str, default None
        Fit on Dask workers: "local", or a scheduler's address.
    prune : bool, default False
        Delete the studies and datasets that are no longer in the project file.
    allow_shrink : bool, default False
        Accept files that have lost data since the last run.
    accept_findings : bool, default False
        Publish a dataset with `strict = true` although its checks have new findings.

    Returns
    -------
    RunSummary
        What the run read and fitted.

    Examples
    --------
    >>> from quantfactor.flows.update_flow import update_flow
    >>> update_flow.to_deployment("monthly", cron="0 6 1 * *", parameters={"project": "quantfactor.toml"}).flow_name
    'quantfactor-update'
    """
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
    """Store an artifact. The text is indented, so that names of files and studies are not read as Markdown."""
    with suppress(httpx.HTTPError):
        create_markdown_artifact(f"# {title}\n\n{indent(text, '    ')}", "quantfactor-summary")
