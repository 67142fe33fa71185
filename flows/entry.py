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
    """Bring a project's warehouse up to date, as `quantfactor run` does.

    Only what changed files or settings affect is read and fitted again. Unless `direct` is set, the run is a Prefect
    flow run: a subflow of the caller's flow, or else on the server that `PREFECT_API_URL` names, that of the project's
    `quantfactor serve`, or a temporary one.

    Parameters
    ----------
    project : str or path, default "quantfactor.toml"
        The project file, or its folder.
    study : str or list of str, default None
        Update only these studies and what they read. By default, all.
    rebuild : bool, default False
        Parse and fit everything afresh.
    threads : int, default None
        By default, one per core. Results do not depend on it.
    direct : bool, default False
        Run the same steps without Prefect.
    progress : bool, default True
        Show progress on stderr.
    as_of : date or str, default None
        Build the state at this earlier date, in a warehouse of its own.
    dask : str, default None
        Fit on Dask workers: "local", or a scheduler's address such as "tcp://host:8786".
    prune : bool, default False
        Delete the studies and datasets that are no longer in the project file.
    allow_shrink : bool, default False
        Accept files that have lost data since the last run.
    accept_findings : bool, default False
        Publish a dataset with `strict = true` although its checks have new findings.

    Returns
    -------
    RunSummary
        Its `run_id`, `warehouse`, `periods_fitted`, `windows_fitted` and `forecasts_fitted`. It prints as the
        command's summary.

    Raises
    ------
    InputError
        If the data or the settings are at fault. The warehouse stays as it was.
    RunError
        If the network, the disk or another process is at fault. The warehouse stays as it was.

    Examples
    --------
    >>> from pathlib import Path
    >>> import quantfactor as qf
    >>> _ = Path("returns.csv").write_text("date,A,B\\n2024-01,0.01,-0.02\\n2024-02,0.03,0.01")
    >>> _ = Path("example.toml").write_text('[datasets.stocks]\\nfiles = ["returns.csv"]\\nsettle_seconds = 0')
    >>> summary = qf.run("example.toml", direct=True, progress=False)
    >>> summary.warehouse.name, summary.windows_fitted
    ('warehouse.duckdb', 0)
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
        kernels = [kernel for name in to_update for kernel in settings.studies[name].study.runs.kernels]
        # A run with `as_of` has a warehouse of its own, but uses the server of the project's present one.
        serve_state = state_folder(warehouse_path(settings.file, read_toml(settings.file)))
        with prefect_server(settings.state, serve_state, kernels, progress):
            from .update_flow import update_flow

            summary: RunSummary = update_flow(**options.flow_parameters(settings))
            return summary


def check_files(project: Project, datasets: Iterable[str]) -> None:
    """Refuse a pattern that matches no file, before any time is spent on starting a server."""
    for name in datasets:
        settings = project.datasets[name]
        with blame(project.file, "datasets", name):
            if settings.fetch:
                destination(project.file.parent, settings)
            else:
                Inputs.find(project.file.parent, settings)
