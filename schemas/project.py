"""The project file: its datasets and studies, checked before any work."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from quantfactor.errors import InputError, check_choice, suggest
from quantfactor.outputs import Output
from quantfactor.registry import MODELS
from quantfactor.study import Study
from quantfactor.windows import Schedule

from .binding import bind, check_keys, convert, keys_of
from .dataset import DatasetSettings
from .evaluation import EvaluationSettings
from .location import find_project, read_toml, report_path, state_folder, warehouse_path

# A password or a key in an address to fetch from must not reach the warehouse's readers.
_CREDENTIALS = re.compile(r'(?i)(?<=://)[^/@"]*@|(?:(?<=key=)|(?<=token=))[^&"\\]+')


@dataclass(frozen=True)
class StudySettings:
    """`[studies.NAME]`: a model with its own keys, on a dataset, over a schedule of windows."""

    dataset: str
    model: str
    schedule: Schedule
    study: Study
    evaluate: EvaluationSettings | None = None

    @property
    def datasets(self) -> list[str]:
        """Those that its fits read."""
        return [self.dataset, *(series.dataset for series in self.study.observed_series)]


@dataclass(frozen=True)
class Project:
    """A dataset comes after the one that gives its risk-free rate. `written` is the file as JSON, for `runs`."""

    file: Path
    warehouse: Path
    datasets: Mapping[str, DatasetSettings]
    studies: Mapping[str, StudySettings]
    written: str
    as_of: date | None = None
    report: Path | None = None

    def reads(self, study: str) -> tuple[list[str], list[str]]:
        """The datasets and the studies that a study's results come from, itself among them."""
        evaluate = self.studies[study].evaluate
        studies = [study, *(evaluate.studies if evaluate else ())]
        studies += [output.study for name in studies for output in self.studies[name].study.outputs]
        datasets = [dataset for name in studies for dataset in self.studies[name].datasets]
        return [*datasets, *(evaluate.datasets if evaluate else ())], studies

    def datasets_behind(self, study: str) -> list[str]:
        """Those that it reads, and those of their risk-free rates."""
        read = set(self.reads(study)[0])
        read |= {rates.dataset for name in read if (rates := self.datasets[name].risk_free)}
        return [name for name in self.datasets if name in read]

    @property
    def state(self) -> Path:
        return state_folder(self.warehouse)


def load_project(path: Path, as_of: date | None = None) -> Project:
    file = find_project(path)
    settings = read_toml(file)
    with blame(file):
        check_keys(settings, ("warehouse", "report", "datasets", "studies"))
        dataset_tables, study_tables = _named_tables(settings, "datasets"), _named_tables(settings, "studies")
        if not dataset_tables:
            raise InputError('There is no dataset. Add a section [datasets.stocks] with files = ["returns.csv"].')
    datasets, studies = {}, {}
    for name, table in dataset_tables.items():
        with blame(file, "datasets", name):
            datasets[name] = bind(DatasetSettings, table)
    for name, dataset in datasets.items():
        with blame(file, "datasets", name):
            _check_risk_free(dataset, datasets)
    datasets = dict(sorted(datasets.items(), key=lambda item: item[1].risk_free is not None))
    for name, table in study_tables.items():
        with blame(file, "studies", name):
            studies[name] = _study(table, list(datasets))
    for name, study in studies.items():
        with blame(file, "studies", name):
            _check_evaluation(study, datasets, studies)
            for output in study.study.outputs:
                _check_output(output, study.dataset, studies)
    written = _CREDENTIALS.sub("", json.dumps(settings, default=str))
    report = report_path(file, settings, as_of) if "report" in settings else None
    return Project(file, warehouse_path(file, settings, as_of), datasets, studies, written, as_of, report)


def section(kind: str, name: str) -> str:
    """A section's heading as the project file spells it."""
    return f"[{kind}.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else json.dumps(name, ensure_ascii=False)}]"


@contextmanager
def blame(file: Path, kind: str | None = None, name: str = "") -> Iterator[None]:
    """Begin the message of an input error with the place in the project file whose settings cure it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.name}{f', {section(kind, name)}' if kind else ''}: {error}") from error


@contextmanager
def point_to(dataset: str) -> Iterator[None]:
    """For an error whose place is in the data: end its message with where the settings that it names belong."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} The settings are in {section('datasets', dataset)}.") from error


def _named_tables(settings: dict[str, Any], kind: str) -> dict[str, dict[str, Any]]:
    tables = settings.get(kind, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"Each of the {kind} needs a section with its own name. Head it [{kind}.NAME].")
    for name in tables:
        if not name.strip() or not name.isprintable():
            raise InputError(f"{name!r} cannot name one of the {kind}. Use printable text.")
    return tables


def _check_risk_free(dataset: DatasetSettings, datasets: Mapping[str, DatasetSettings]) -> None:
    if dataset.risk_free is not None:
        check_choice("risk_free.dataset", dataset.risk_free.dataset, datasets)
        if datasets[dataset.risk_free.dataset].risk_free is not None:
            raise InputError("The risk-free rate must come from another dataset, which has no risk_free of its own.")


def _check_evaluation(
    settings: StudySettings, datasets: Mapping[str, DatasetSettings], studies: Mapping[str, StudySettings]
) -> None:
    if settings.evaluate is None:
        return
    if settings.study.has_portfolios:
        for key in sorted(settings.evaluate.model_fields_set - {"observed_factors", "factor_studies"}):
            raise InputError(
                f"evaluate.{key} judges factors, and a sort has none. It takes observed_factors and factor_studies."
            )
    elif not settings.study.has_factors:
        raise InputError(f'evaluate judges factors, and "{settings.model}" has none. Remove it.')
    elif settings.evaluate.factor_studies:
        raise InputError(f'evaluate.factor_studies gives a sort its alphas. For "{settings.model}", use canonical.')
    for name in settings.evaluate.factor_studies:
        sources = [each for each, other in studies.items() if other.study.has_factors or other.study.has_portfolios]
        check_choice(
            "A study of evaluate.factor_studies", name, [each for each in sources if studies[each] is not settings]
        )
    for name in settings.evaluate.datasets:
        check_choice("A dataset of evaluate", name, datasets)
    if settings.evaluate.mean_factors is not None:
        others = [name for name, other in studies.items() if other.study.has_factors and other is not settings]
        check_choice("evaluate.mean_factors", settings.evaluate.mean_factors, others)
    for name in settings.evaluate.canonical:
        check_choice(
            "A study of evaluate.canonical", name, [each for each in studies if studies[each].study.has_factors]
        )
    if settings.evaluate.groups and not settings.study.loads_entities:
        raise InputError(
            f'evaluate.groups clusters entities by their loadings, and "{settings.model}" has none. Remove it.'
        )


def _check_output(output: Output, dataset: str, studies: Mapping[str, StudySettings]) -> None:
    check_choice("The study of an output", output.study, studies)
    source, name = studies[output.study], f'The study "{output.study}"'
    if output.table == "forecasts" and not source.study.forecasts:
        raise InputError(f"{name} makes no forecasts. Turn them on, or sort on its loadings with factor = 1.")
    if output.table != "forecasts" and not source.study.loads_entities:
        raise InputError(f"{name} has no {output.table} for each entity. Use a latent-factor model, or a forecast.")
    if source.dataset != dataset:
        raise InputError(f'{name} is on "{source.dataset}". Give this sort the same dataset.')
    if source.schedule.window == "full":
        raise InputError(
            f'{name} has window = "full", so none of its results was known at any formation. '
            'Give it a number of periods, or "expanding".'
        )


def _study(table: dict[str, Any], datasets: list[str]) -> StudySettings:
    timetable = keys_of(Schedule)
    common = ["dataset", "model", *timetable, "evaluate"]
    for key, valid in (("dataset", datasets), ("model", list(MODELS))):
        if key not in table:
            check_keys(table, [*common, *(own for model in MODELS.values() for own in keys_of(model))])
            raise InputError(f"{key} is not set. {suggest('', valid)}")
        check_choice(key, table[key], valid)
    model = MODELS[table["model"]]
    own = {key: value for key, value in table.items() if key not in common}
    if "forecast" not in keys_of(model) and own.get("forecast") is False:
        del own["forecast"]
    for key in own:
        takers = [f'"{name}"' for name, other in MODELS.items() if key in keys_of(other)]
        if takers and key not in keys_of(model):
            raise InputError(f'{key} is a setting of {", ".join(takers)}, not of "{table["model"]}". Remove it.')
    check_keys(own, [*common, *keys_of(model)])
    study = bind(model, own)
    schedule = bind(Schedule, {key: value for key, value in table.items() if key in timetable})
    if isinstance(schedule.window, int):
        study.check_window(schedule.window)
    for series in study.observed_series:
        check_choice("A dataset of observed_factors", series.dataset, datasets)
    evaluate = convert("evaluate", table["evaluate"], EvaluationSettings) if "evaluate" in table else None
    return StudySettings(table["dataset"], table["model"], schedule, study, evaluate)
