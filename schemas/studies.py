"""The settings under `[studies.NAME]` in the project file. Importing this loads every model, and the solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from quantfactor.errors import InputError, check_choice, suggest
from quantfactor.registry import MODELS
from quantfactor.study.base import Study
from quantfactor.study.references import Output
from quantfactor.study.windows import Schedule

from .binding import bind, check_keys, convert, keys_of
from .dataset import DatasetSettings
from .evaluation import EvaluationSettings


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
        """The datasets that its fits read."""
        return [self.dataset, *(series.dataset for series in self.study.reads.series)]


def bind_study(table: dict[str, Any], datasets: list[str]) -> StudySettings:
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
        study.check(schedule.window)
        if schedule.window < (fewest := study.runs.fewest_periods):
            raise InputError(f"window = {schedule.window} is too short for this model. Use {fewest} or more.")
    for series in study.reads.series:
        check_choice("A dataset of observed_factors", series.dataset, datasets)
    evaluate = convert("evaluate", table["evaluate"], EvaluationSettings) if "evaluate" in table else None
    return StudySettings(table["dataset"], table["model"], schedule, study, evaluate)


def check_references(
    settings: StudySettings, datasets: Mapping[str, DatasetSettings], studies: Mapping[str, StudySettings]
) -> None:
    """Refuse a study that names another study or a dataset that is missing, or of the wrong kind."""
    _check_evaluation(settings, datasets, studies)
    for output in settings.study.reads.outputs:
        _check_output(output, settings.dataset, studies)


def _check_evaluation(
    settings: StudySettings, datasets: Mapping[str, DatasetSettings], studies: Mapping[str, StudySettings]
) -> None:
    if settings.evaluate is None:
        return
    with_factors = [name for name, other in studies.items() if other.study.produces.loadings]
    if settings.study.runs.alphas:
        if keys := sorted(settings.evaluate.model_fields_set - {"observed_factors", "factor_studies"}):
            raise InputError(
                f"evaluate.{keys[0]} judges factors, and a sort has none. It takes observed_factors and factor_studies."
            )
    elif not settings.study.produces.loadings:
        raise InputError(f'evaluate judges factors, and "{settings.model}" has none. Remove it.')
    elif settings.evaluate.factor_studies:
        raise InputError(f'evaluate.factor_studies gives a sort its alphas. For "{settings.model}", use canonical.')
    for name in settings.evaluate.factor_studies:
        sources = [each for each, other in studies.items() if each in with_factors or other.study.runs.alphas]
        check_choice(
            "A study of evaluate.factor_studies", name, [each for each in sources if studies[each] is not settings]
        )
    for name in settings.evaluate.datasets:
        check_choice("A dataset of evaluate", name, datasets)
    if settings.evaluate.mean_factors is not None:
        others = [name for name in with_factors if studies[name] is not settings]
        check_choice("evaluate.mean_factors", settings.evaluate.mean_factors, others)
    for name in settings.evaluate.canonical:
        check_choice("A study of evaluate.canonical", name, with_factors)
    if settings.evaluate.groups and settings.study.produces.loadings != "entities":
        raise InputError(
            f'evaluate.groups clusters entities by their loadings, and "{settings.model}" has none. Remove it.'
        )


def _check_output(output: Output, dataset: str, studies: Mapping[str, StudySettings]) -> None:
    check_choice("The study of an output", output.study, studies)
    source, name = studies[output.study], f'The study "{output.study}"'
    if output.table == "forecasts" and not source.study.forecaster:
        raise InputError(f"{name} makes no forecasts. Turn them on, or sort on its loadings with factor = 1.")
    if output.table != "forecasts" and source.study.produces.loadings != "entities":
        raise InputError(f"{name} has no {output.table} for each entity. Use a latent-factor model, or a forecast.")
    if source.dataset != dataset:
        raise InputError(f'{name} is on "{source.dataset}". Give this sort the same dataset.')
    if source.schedule.window == "full":
        raise InputError(
            f'{name} has window = "full", so none of its results was known at any formation. '
            'Give it a number of periods, or "expanding".'
        )
