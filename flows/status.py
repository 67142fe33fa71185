"""A project's state: the data covered, the last run and failure, and what the next run would have to update."""

from collections.abc import Mapping
from pathlib import Path

from quantfactor.errors import InputError

from ..schemas.project import Project, load_project
from ..tasks.files import Inputs
from ..tasks.keys import dataset_key, study_key
from ..warehouse.connection import Connection, reading
from ..warehouse.failures import last_failure
from ..warehouse.overview import DatasetOverview, dataset_overview, last_run, study_keys
from .summary import describe_dataset, describe_study

_FILES_SHOWN = 3


def status(path: Path) -> str:
    project = load_project(path)
    finished_at = None
    if project.warehouse.exists():
        with reading(project.warehouse) as connection:
            run_id, finished_at = last_run(connection)
            lines = [f"Warehouse {project.warehouse}"]
            lines += [describe_dataset(connection, name) for name in project.datasets]
            lines += [describe_study(connection, project, name) for name in project.studies]
            kept = [name for name in study_keys(connection) if name not in project.studies]
            lines += [f"Study {name}: not in the project file; its results are kept" for name in kept]
            lines.append(f"Last run: number {run_id}, published {finished_at:%Y-%m-%d %H:%M:%S} UTC")
            stale = _out_of_date(connection, project)
    else:
        lines, stale = [f"There is no warehouse at {project.warehouse} yet."], ["everything"]
    if failure := last_failure(project.warehouse):
        when, message = failure
        since = ", and a run has succeeded since" if finished_at and finished_at > when else ""
        lines.append("\n  ".join([f"Last failure: {when:%Y-%m-%d %H:%M:%S} UTC{since}", *message.splitlines()]))
    lines.append(
        "\n  ".join(["Out of date, until `quantfactor run`:", *stale]) if stale else "Everything is up to date."
    )
    return "\n".join(lines)


def _out_of_date(connection: Connection, project: Project) -> list[str]:
    stale, keys = [], dict[str, str]()
    for name, settings in project.datasets.items():
        try:
            hashes = Inputs.find(project.file.parent, settings).hashes
        except InputError as error:
            stale.append(f"dataset {name}: {error}")
            continue
        rates = keys.get(settings.risk_free.dataset) if settings.risk_free else None
        keys[name], held = dataset_key(settings, hashes, rates), dataset_overview(connection, name)
        if held is None or held.key != keys[name]:
            stale.append(f"dataset {name}: {_changes(held, hashes) if held else 'not loaded yet'}")
    built = study_keys(connection)
    for name in project.studies:
        if built.get(name) != study_key(project, name, keys.get):
            stale.append(f"study {name}: {'its data or settings changed' if name in built else 'not run yet'}")
    return stale


def _changes(held: DatasetOverview, hashes: Mapping[str, str]) -> str:
    changes = [
        f"{label} is {'changed' if label in held.hashes else 'new'}"
        for label, content in hashes.items()
        if held.hashes.get(label) != content
    ]
    changes += [f"{label} is gone" for label in held.hashes if label not in hashes]
    more = f" and {len(changes) - _FILES_SHOWN} more files" if len(changes) > _FILES_SHOWN else ""
    return ", ".join(changes[:_FILES_SHOWN]) + more or "its settings, its risk-free rate or quantfactor itself changed"
