"""Deleting the studies and datasets that have left the project file."""

from collections.abc import Collection

from . import findings
from .connection import Connection, transaction
from .layout import OF_STUDIES
from .overview import dataset_names, study_keys
from .panels import PanelStore


def prune(connection: Connection, datasets: Collection[str], studies: Collection[str]) -> tuple[list[str], list[str]]:
    """Delete all but these datasets and studies, and return the names of those deleted."""
    old_datasets = [name for name in dataset_names(connection) if name not in datasets]
    old_studies = [name for name in study_keys(connection) if name not in studies]
    with transaction(connection):
        for table in OF_STUDIES:
            connection.execute(f"DELETE FROM {table} WHERE list_contains(?::VARCHAR[], study)", [old_studies])
        for name in old_datasets:
            PanelStore(connection, name).drop()
            findings.forget(connection, name)
    return old_datasets, old_studies
