"""`quantfactor.run`: check the request, then hand the pipeline to an executor."""

import os
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path

from ..schemas.location import PROJECT_FILE, read_as_of, read_toml, state_folder, warehouse_path
from ..schemas.project import Project, blame, load_project
from ..tasks.inputs.download import destination
from ..tasks.inputs.files import Inputs
from ..warehouse.failures import attempt
from .job import Options
from .pipeline import update
from .runtime import open_executor, prefect_server, usable_cores
from .summary import RunSummary


def run(
    project: str | os.PathLike[str] = PROJECT_FILE,
    *,
    study: str | Sequence[str] | None = None,
    rebuild: bool = False,
    threads: int | None = None,
    direct: bool = False,
    progress: bool = True,
    as_of: date | str | None = None,
    dask: str | None = None,
    prune: bool = False,
    allow_shrink: bool = False,
    accept_findings: bool = False,
) -> RunSummary:
    """Bring a project's warehouse up to date, and return what was read, fitted and skipped.

    The run is a Prefect flow run: a subflow of the caller's, or on the server that `PREFECT_API_URL` names, or on the
    project's own `serve`, or else on a temporary one. The arguments are the flags of `quantfactor run`. Bad data or
    settings raise InputError, and a fault that may pass raises RunError; either leaves the warehouse as it was.
    """
    settings = load_project(Path(project), read_as_of(as_of))
    threads = usable_cores() if threads is None else threads
    studies = (study,) if isinstance(study, str) else tuple(study or ())
    options = Options(studies, rebuild, threads, progress, dask, prune, allow_shrink, accept_findings)
    datasets, to_update = options.select(settings)
    with attempt(settings.warehouse):
        check_files(settings, datasets)
        if direct:
            with open_executor(threads, dask) as executor:
                return update(settings, options, executor)
        kernels = [kernel for name in to_update for kernel in settings.studies[name].study.kernels]
        # A run with `as_of` has a warehouse of its own, but uses the server of the project's present one.
        serve_state = state_folder(warehouse_path(settings.file, read_toml(settings.file)))
        with prefect_server(settings.state, serve_state, kernels, progress):
            from .update_flow import update_flow

            summary: RunSummary = update_flow(**options.flow_parameters(settings))
            return summary


def check_files(project: Project, datasets: Iterable[str]) -> None:
    """A misnamed file is found now, and not after a server has started."""
    for name in datasets:
        settings = project.datasets[name]
        with blame(project.file, "datasets", name):
            (destination if settings.fetch else Inputs.find)(project.file.parent, settings)
