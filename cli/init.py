"""`quantfactor init`: a commented project file that fits some data files."""

import json
import os
import re
import shlex
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from quantfactor.derived import choose_spans
from quantfactor.errors import InputError
from quantfactor.periods import Frequency

from ..flows.summary import count
from ..schemas.binding import bind
from ..schemas.location import PROJECT_FILE
from ..schemas.project import DatasetSettings
from ..sources import is_later_return
from ..tasks.files import find_files
from .survey import DatasetSurvey, survey

_WINDOWS: dict[Frequency, int] = {"daily": 250, "weekly": 104, "monthly": 60, "quarterly": 40}
_REMARKS = {
    "format": '"long": a row per entity and date; "wide": a column per entity',
    "values": '"returns" (decimal) | "percent" | "prices" | "levels"',
    "weight": "for value weights",
    "timing": '"same_period" | "forward_return": the value is the next period\'s | "lagged_characteristics"',
    "duplicates": 'conflicting rows of one entity and period: "error" | "drop" | "first" | "last"',
    "missing": 'a missing characteristic ranks in the middle; "drop" leaves the row out of fits',
    "derive": "from past returns; also size, from the weight",
    "window": 'periods | "expanding" | "full"',
    "step": "every k-th window end",
    "n_factors": 'or a rule: "ratio" | "threshold"',
    "basis": 'or "polynomial", with a degree',
    "forecast": "next period's quantiles for every entity; false turns it off",
    "weighting": '"equal" | "value"',
}


def write_project(patterns: Sequence[str], project: Path, assignments: Sequence[str], force: bool) -> str:
    """Write the project file, and return what to tell the user."""
    project = project / PROJECT_FILE if project.is_dir() else project
    if project.exists() and not force:
        raise InputError(f"{project} exists already. Name another with --project, or replace it with --force.")
    changes = dict(map(_assignment, assignments))
    given, files = bind(DatasetSettings, changes | {"files": list(patterns)}), find_files(Path(), patterns)
    if any(project.resolve() == path.resolve() for path in files.values()):
        raise InputError(f"--project names the data file {project}. Give the project file a name of its own.")
    try:
        datasets = survey(files, given)
    except InputError as error:
        raise InputError(f"{error}\nTo give init a setting, add --set KEY=VALUE.") from error

    lines = ["# Paths are relative to this file. After a change, `quantfactor run` fits only what it affects."]
    lines.append('warehouse = "warehouse.duckdb"')
    told, names = [f"Wrote {project}"], list[str]()
    for dataset in datasets:
        names.append(name := _name(dataset, len(datasets), names))
        listed = patterns if len(datasets) == 1 else [file.label for file in dataset.files]
        settings = {"files": [_relative(each, project) for each in listed]} | _settings(dataset, given) | changes
        optional = {"timing": "same_period", "duplicates": "error", "missing": "median"}
        lines += _section(f"datasets.{name}", settings, optional)
        for study, (chosen, offered) in _studies(dataset, name, settings).items():
            lines += _section(f"studies.{study if len(datasets) == 1 else f'{name}_{study}'}", chosen, offered)
        told += _describe(dataset, name, settings)
    try:
        project.parent.mkdir(parents=True, exist_ok=True)
        project.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{project} cannot be written: {error.strerror}. Name another with --project.") from error
    flag = "" if project == Path(PROJECT_FILE) else f" --project {shlex.quote(str(project))}"
    return "\n".join([*told, f"Next: quantfactor run{flag}"])


def _assignment(text: str) -> tuple[str, Any]:
    """The value is read as TOML, or else taken as text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f'--set takes KEY=VALUE, such as --set timing=forward_return, not "{text}".')
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _name(dataset: DatasetSurvey, n_datasets: int, taken: list[str]) -> str:
    stem = re.sub(r"[^a-z0-9]+", "_", Path(dataset.files[0].label).name.split(".")[0].lower()).strip("_")
    name = stem if n_datasets > 1 and stem else "stocks"
    while name in taken:
        name += "_2"
    return name


def _relative(pattern: str, project: Path) -> str:
    path = Path(pattern).expanduser()
    if path.is_absolute() and not path.is_relative_to(project.parent.resolve()):
        return path.as_posix()
    return Path(os.path.relpath(path.parent.resolve() / path.name, project.parent.resolve())).as_posix()


def _settings(dataset: DatasetSurvey, given: DatasetSettings) -> dict[str, Any]:
    """How the files are read. With no characteristic of their own, those that take up at most half the periods."""
    parsing = dataset.files[0].settings
    settings = {"format": parsing.format} | parsing.model_dump(exclude_defaults=True) | {"values": parsing.values}
    if parsing.value and parsing.values in ("returns", "percent") and is_later_return(parsing.value):
        settings["timing"] = "forward_return"
    if not parsing.characteristics and parsing.values != "levels":
        spans = choose_spans(dataset.frequency, given.spans)
        short = [
            name for name in ("momentum", "reversal", "volatility") if 2 * getattr(spans, name) <= dataset.n_periods
        ]
        beta = ["beta"] * (2 * spans.beta <= dataset.n_periods)
        settings["derive"] = ["size"] * bool(parsing.weight) + short + ["ewma_volatility"] + beta
    return settings


def _studies(
    dataset: DatasetSurvey, name: str, settings: dict[str, Any]
) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Each study's settings, and those that it only mentions."""
    derived = [settings["derive"]] if isinstance(settings.get("derive"), str) else settings.get("derive", [])
    names = [*(dataset.files[0].settings.characteristics or ()), *derived]
    if not names or dataset.n_entities < 4:
        return {}
    spans = choose_spans(dataset.frequency, settings.get("spans", {}))
    warm_up = max((getattr(spans, each) for each in derived if each not in ("size", "ewma_volatility")), default=1)
    window = _WINDOWS[dataset.frequency]
    rolls = dataset.n_periods - warm_up > window
    tails = {
        "dataset": name,
        "model": "qr_pca",
        "characteristics": names[: dataset.n_entities // 4],
        "quantiles": [0.05, 0.5, 0.95],
        "window": window if rolls else "expanding",
        "n_factors": 2 if dataset.n_periods - warm_up > 4 else 1,
        "forecast": {"quantiles": [0.01, 0.05]},
    }
    sort = {
        "dataset": name,
        "model": "sort",
        "by": ["momentum" if "momentum" in names else names[0]],
        "n_portfolios": next(n for n in (10, 5, 3, 2) if dataset.n_entities >= 5 * n or n == 2),
        "weighting": "value" if settings.get("weight") else "equal",
    }
    return {"tails": (tails, {"basis": "linear", "step": 1}), "sort": (sort, {})}


def _section(heading: str, chosen: dict[str, Any], offered: dict[str, Any]) -> list[str]:
    """The `chosen` settings, then the `offered` ones as comments that show their defaults."""
    lines = ["", f"[{heading}]"]
    for key, value in (chosen | {key: value for key, value in offered.items() if key not in chosen}).items():
        line = f"{'' if key in chosen else '# '}{key} = {_toml(value)}"
        lines.append(f"{line:<30}  # {_REMARKS[key]}" if key in _REMARKS else line)
    return lines


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _describe(dataset: DatasetSurvey, name: str, settings: dict[str, Any]) -> list[str]:
    lines = [
        f"Dataset {name}: {count(len(dataset.files), settings['format'] + ' file')} of {settings['values']}, "
        f"{count(dataset.n_periods, f'{dataset.frequency} period')} "
        f"with about {count(dataset.n_entities, 'entity', 'entities')} each"
    ]
    if ignored := dataset.files[0].ignored:
        lines.append(f"  columns not used: {', '.join(ignored)}")
    if settings.get("timing") == "forward_return":
        lines.append(f'  check: "{settings.get("value", "the value")}" is taken as the next period\'s return.')
    elif settings["format"] == "long" and "timing" not in settings:
        lines.append(
            f'  check: "{settings["value"]}" is taken as the value of its row\'s own period. '
            'If it is the next period\'s return, set timing = "forward_return".'
        )
    if dataset.n_conflicts and "duplicates" not in settings:
        lines.append(
            f"  before you run: {count(dataset.n_conflicts, 'entity-period')} with conflicting rows. "
            'Correct them, or set duplicates = "drop", "first" or "last".'
        )
    return lines
