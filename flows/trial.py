"""Loading datasets by the steps of a run, into a scratch warehouse that is never published."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..schemas.dataset import DatasetSettings
from ..schemas.location import PROJECT_FILE
from ..schemas.project import Project
from ..warehouse.connection import Connection
from ..warehouse.publishing import Draft
from .job import Job, Options
from .loading import Loaded, load
from .runtime import open_executor, usable_cores


@contextmanager
def trial_load(
    datasets: Mapping[str, DatasetSettings], progress: bool
) -> Iterator[tuple[Connection, dict[str, Loaded]]]:
    """Yield the scratch warehouse, and what was loaded for each dataset. Paths are relative to the working folder."""
    at_once = {name: each.model_copy(update={"fetch": None, "settle_seconds": 0}) for name, each in datasets.items()}
    options = Options(threads=usable_cores(), progress=progress)
    with tempfile.TemporaryDirectory(prefix="quantfactor-") as scratch:
        project = Project(Path(PROJECT_FILE), Path(scratch, "trial.duckdb"), at_once, {}, "")
        with Draft(project.warehouse, options.threads) as draft, open_executor(options.threads) as pool:
            job = Job(project, options, pool, draft.connection)
            yield draft.connection, {name: load(job, name) for name in at_once}
