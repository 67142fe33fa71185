"""A first look at data files, from which `init` proposes a project."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from quantfactor.periods import Frequency, build_calendar, detect_frequency, period_end

from ..schemas.dataset import FileSettings
from ..schemas.project import DatasetSettings
from ..sources import guess_settings, open_source


@dataclass(frozen=True)
class FileSurvey:
    """`keys` has each row's entity, date and value, and a hash of its other cells. One date tells no frequency."""

    label: str
    settings: FileSettings
    frequency: Frequency | None
    keys: pl.DataFrame
    ignored: tuple[str, ...]

    def fits_with(self, other: "FileSurvey") -> bool:
        """Whether the two look like parts of one dataset."""
        mine, theirs = (
            each.settings.model_copy(update={"characteristics": sorted(each.settings.characteristics or ())})
            for each in (self, other)
        )
        return mine == theirs and len({self.frequency, other.frequency} - {None}) < 2


@dataclass(frozen=True)
class DatasetSurvey:
    """`n_entities` is the count of a typical period."""

    files: Sequence[FileSurvey]
    frequency: Frequency
    n_periods: int
    n_entities: int
    n_conflicts: int


def survey(files: dict[str, Path], given: DatasetSettings) -> list[DatasetSurvey]:
    """Read `files`, and gather those of one layout and frequency into a dataset."""
    groups: list[list[FileSurvey]] = []
    for label, path in files.items():
        file = _survey_file(label, path, given)
        group = next((group for group in groups if all(map(file.fits_with, group))), None)
        if group is None:
            groups.append([file])
        else:
            group.append(file)
    return [_survey_dataset(group, given) for group in groups]


def _survey_file(label: str, path: Path, given: DatasetSettings) -> FileSurvey:
    settings = guess_settings(path, label=label, settings=given.parsing)
    source = open_source(path, settings, label=label, section="the project file")
    cells = pl.struct(pl.exclude("entity", "date", "line")).hash()
    keys = pl.concat(batch.select("entity", "date", "value", cells=cells) for batch in source.batches())
    frequency = given.frequency or (detect_frequency(keys.lazy()) if keys["date"].n_unique() > 1 else None)
    return FileSurvey(label, settings, frequency, keys, tuple(source.layout.ignored))


def _survey_dataset(files: list[FileSurvey], given: DatasetSettings) -> DatasetSurvey:
    keys = pl.concat(file.keys for file in files)
    calendar = build_calendar(keys.lazy(), given.frequency, "same_period")
    versions = keys.group_by("entity", period_end(pl.col("date"), calendar.frequency)).agg(pl.col("cells").n_unique())
    typical = versions.group_by("date").len()["len"].quantile(0.5) or 0
    return DatasetSurvey(
        files, calendar.frequency, len(calendar.dates), int(typical), int((versions["cells"] > 1).sum())
    )
