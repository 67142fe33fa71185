"""Columns that are no characteristics by default, such as a bar's volume, and that a study asks for by name."""

from ...schemas.dataset import DatasetSettings
from ...schemas.project import Project
from ...sources import names


def dataset_settings(project: Project, dataset: str) -> DatasetSettings:
    """The dataset's settings, with those columns. Other names are left out, so that a new study seldom parses anew."""
    settings, named = project.datasets[dataset], sorted(project.named.get(dataset, ()))
    wanted = [name for name, term in zip(named, names.terms(named), strict=True) if term in names.WITHHELD]
    return settings.model_copy(update={"wanted": tuple(wanted)}) if settings.characteristics is None else settings
