"""`quantfactor.run`: check the request, then hand the pipeline to an executor."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from quantfactor.errors import check_count

from ..schemas.location import PROJECT_FILE
from ..schemas.project import blame, load_project
from ..tasks.files import Inputs
from ..warehouse.failures import recording_failure
from ..warehouse.publishing import locked
from .executor import DirectExecutor, usable_cores
from .job import Options
from .pipeline import update
from .summary import RunSummary


def run(
    project: str | os.PathLike[str] = PROJECT_FILE,
    *,
    study: str | Sequence[str] | None = None,
    rebuild: bool = False,
    threads: int | None = None,
    direct: bool = False,
    progress: bool = True,
) -> RunSummary:
    """Bring a project's warehouse up to date, and return what was read, fitted and skipped.

    The run is a Prefect flow run, on the server that `PREFECT_API_URL` names or else on a temporary one. `direct` runs
    the same steps without Prefect. `study` limits the run to those studies and their datasets, and `rebuild` does
    their work afresh. Bad data or settings raise InputError, and leave the warehouse as it was.
    """
    settings = load_project(Path(project))
    threads = usable_cores() if threads is None else threads
    check_count("threads", threads)
    options = Options((study,) if isinstance(study, str) else tuple(study or ()), rebuild, threads, progress)
    datasets, _ = options.select(settings)
    with locked(settings.warehouse), recording_failure(settings.warehouse):
        # A misnamed file is found now, and not after the server has started.
        for name in datasets:
            with blame(settings.file, "datasets", name):
                Inputs.find(settings.file.parent, settings.datasets[name])
        if direct:
            with closing(DirectExecutor(threads)) as executor:
                return update(settings, options, executor)
        from .server import run_flow

        return run_flow(settings, options)
