"""A first look at data files, from which `init` proposes a project."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from quantfactor.alignment import Values
from quantfactor.calendars import CalendarRules, build_calendar
from quantfactor.errors import InputError
from quantfactor.frequencies import detect_frequency
from quantfactor.periods import Frequency, period_end

from ..schemas.dataset import DatasetSettings, FileSettings
from ..sources import Layout, guess_settings, open_source
from ..sources.guess import is_named_as_value
from ..sources.industries import is_industries

_STOCK_FORMATS = ("crsp", "long", "ticker", "wide")


@dataclass(frozen=True)
class FileSurvey:
    """`keys` has each row's entity, date and value, and a hash of its other cells. One date tells no frequency."""

    label: str
    settings: FileSettings
    layout: Layout
    frequency: Frequency | None
    keys: pl.DataFrame

    @property
    def values(self) -> Values:
        return self.layout.values or self.settings.value_kind

    def fits_with(self, other: "FileSurvey") -> bool:
        """Whether the two look like parts of one dataset. French's files share names, such as RF, that differ."""
        mine, theirs = (
            (each.settings.model_dump(exclude={"characteristics"}), set(each.layout.characteristics), each.values)
            for each in (self, other)
        )
        is_alike = mine == theirs and len({self.frequency, other.frequency} - {None}) < 2
        return is_alike and self.layout.format != "french"


@dataclass(frozen=True)
class DatasetSurvey:
    """`n_entities` is the count of a typical period. Each list in `signals` is one item of that setting."""

    files: Sequence[FileSurvey]
    frequency: Frequency
    n_periods: int
    n_entities: int
    n_conflicts: int
    signals: list[list[FileSurvey]] = field(default_factory=list)
    industries: list[str] = field(default_factory=list)

    @property
    def is_of_stocks(self) -> bool:
        return self.files[0].layout.format in _STOCK_FORMATS and self.files[0].values != "levels"


def survey(files: dict[str, Path], given: DatasetSettings) -> list[DatasetSurvey]:
    """Gather files of one layout and frequency into a dataset. Signals and industries join the first one of stocks."""
    industries = [label for label, path in files.items() if is_industries(path)]
    guesses = {
        label: guess_settings(path, label=label, settings=given.parsing)
        for label, path in files.items()
        if label not in industries
    }
    groups: list[list[FileSurvey]] = []
    for label, settings in _with_signals(guesses).items():
        file = _survey_file(label, files[label], settings, given)
        group = next((group for group in groups if file.fits_with(group[0]) and file.fits_with(group[-1])), None)
        if group is None:
            groups.append([file])
        else:
            group.append(file)

    datasets = [_survey_dataset(group, given) for group in groups if group[0].layout.format != "signals"]
    signals = [group for group in groups if group[0].layout.format == "signals"]
    stocks = sorted((each for each in datasets if each.is_of_stocks), key=lambda each: _preference(each.files[0]))
    if signals and not stocks:
        raise InputError(f"{signals[0][0].label} holds characteristics and no return. Name a file of returns too.")
    if industries and not (stocks and stocks[0].files[0].layout.format == "crsp"):
        raise InputError(f"{industries[0]} defines industries for a CRSP file. Name that file too.")
    for dataset in stocks[:1]:
        dataset.signals.extend(signals)
        dataset.industries.extend(industries[:1])
    return datasets


def _preference(file: FileSurvey) -> int:
    return _STOCK_FORMATS.index(file.layout.format)


def _with_signals(guesses: dict[str, FileSettings]) -> dict[str, FileSettings]:
    """Beside a file of returns, a long file with no column named like one holds signals. So does JKP's beside CRSP."""
    formats = {settings.format for settings in guesses.values()}

    def lacks_value(settings: FileSettings) -> bool:
        is_jkp = "crsp" in formats and (settings.entity or "").casefold() == "id"
        return settings.format == "long" and (is_jkp or not is_named_as_value(settings.value or ""))

    if not any(each.format in _STOCK_FORMATS and not lacks_value(each) for each in guesses.values()):
        return guesses
    blank = {"format": "signals", "value": None, "weight": None, "values": None, "characteristics": None}
    return {label: each.model_copy(update=blank) if lacks_value(each) else each for label, each in guesses.items()}


def _survey_file(label: str, path: Path, settings: FileSettings, given: DatasetSettings) -> FileSurvey:
    """A signal file's layout is all that is needed of it, and it may have several gigabytes."""
    source = open_source(path, settings, label=label, section="the project file")
    if source.layout.format == "signals":
        return FileSurvey(label, settings, source.layout, None, pl.DataFrame())
    cells = pl.struct(pl.exclude("entity", "date", "line")).hash()
    keys = pl.concat(batch.select("entity", "date", "value", cells=cells) for batch in source.batches())
    frequency = given.frequency or (detect_frequency(keys.lazy()) if keys["date"].n_unique() > 1 else None)
    return FileSurvey(label, settings, source.layout, frequency, keys)


def _survey_dataset(files: list[FileSurvey], given: DatasetSettings) -> DatasetSurvey:
    keys = pl.concat(file.keys for file in files)
    calendar = build_calendar(keys.lazy(), CalendarRules(given.frequency))
    versions = keys.group_by("entity", period_end(pl.col("date"), calendar.frequency)).agg(pl.col("cells").n_unique())
    typical = versions.group_by("date").len()["len"].quantile(0.5) or 0
    n_conflicts = 0 if files[0].layout.format == "fred" else int((versions["cells"] > 1).sum())
    return DatasetSurvey(files, calendar.frequency, len(calendar.dates), int(typical), n_conflicts)
