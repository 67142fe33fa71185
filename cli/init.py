"""`quantfactor init`: a commented project file that fits some data files."""

import json
import os
import re
import shlex
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from quantfactor.errors import InputError, counted

from ..flows.trial import trial_load
from ..schemas.binding import bind
from ..schemas.dataset import DatasetSettings
from ..schemas.location import PROJECT_FILE
from ..schemas.project import in_loading_order
from ..tasks.inputs.files import find_files
from .assignments import offering_set, parse_assignments
from .coverage import DataCoverage, measure
from .descriptions import describe_columns
from .proposal import ProposedSection, derivable, offered_settings, preparation_settings, reading_settings
from .raw_data import describe_raw_data, grouped
from .studies import propose_studies
from .survey import DatasetSurvey, survey

RawSettings = dict[str, Any]
# These keys may need the accounts or the daily files, which are not found yet when the others are first used.
_DERIVING = ("derive", "formulas", "accounts", "daily")
_COMMENTS = {
    "values": '"returns" (decimal) | "percent" | "prices" | "levels"',
    "weight": "for value weights",
    "timing": '"same_period" | "forward_return": the value is the next period\'s | "lagged_characteristics"',
    "duplicates": 'conflicting rows of one entity and period: "error" | "drop" | "first" | "last"',
    "missing": 'a missing characteristic ranks in the middle; "drop" leaves the row out of fits',
    "signals": "for accounting data, add available_after and expires_after, in periods",
    "accounts": "add timing = 4 to use them 4 months after the year's end, not from June",
    "formulas": "your own characteristics",
    "delisting": '"shumway" | "bali" | "none"',
    "min_price": "a floor at formation, such as 5",
    "block": "a number, or words of its title; `quantfactor check FILE` lists them",
    "transform": "1 level, 2 difference, 4 log, 5 difference of logs; or by series, as { GDP = 5 }",
    "risk_free": "for excess returns",
    "resample": '"weekly" | "monthly" | "quarterly" | "annual"; then run init again with --set, to size the studies',
    "stale_after": "periods of an unchanged price, after which an entity leaves the universe until it moves",
    "max_return": "sets aside larger returns; 3.0 is 300%",
    "exclude": "observations to set aside, by entity, date or both",
    "strict": "a new finding of the data checks stops a scheduled run",
    "standardize": "in each window, so that units do not affect the weight of a series",
    "window": 'periods | "expanding" | "full"',
    "step": "every k-th window end",
    "align": 'each window\'s factors are rotated to match the last; "sign" only flips them',
    "n_factors": "remove it to choose the number from each window's data",
    "start": "the first window end",
    "since": "the first period to use; few entities exist before it",
    "vintages": 'or "real_time": each origin reads the earliest file that covers it',
    "basis": 'or "polynomial" or "spline", with degree and knots',
    "bootstrap": "draws, such as 499, for standard errors and tests in the newest window",
    "forecast": "for every entity; false turns it off",
    "weighting": '"equal" | "value"',
}


def write_project(patterns: Sequence[str], project: Path, assignments: Sequence[str], force: bool) -> str:
    """Write the project file, and return what to tell the user."""
    project = project / PROJECT_FILE if project.is_dir() else project
    if project.exists() and not force:
        raise InputError(f"{project} exists already. Name another with --project, or replace it with --force.")
    changes = parse_assignments(assignments)
    given = bind(
        DatasetSettings, {key: changes[key] for key in changes if key not in _DERIVING} | {"files": list(patterns)}
    )
    matches = {pattern: find_files(Path(), [pattern]) for pattern in patterns}
    files = find_files(Path(), patterns)
    if any(project.resolve() == path.resolve() for path in files.values()):
        raise InputError(f"--project names the data file {project}. Give the project file a name of its own.")
    with offering_set("init"):
        datasets = _named(survey(files, given))
        # With stocks beside factors or macro series, the user's settings are meant for the stocks.
        has_stocks = any(dataset.is_of_stocks for dataset in datasets.values())
        changed = {name: changes if each.is_of_stocks or not has_stocks else {} for name, each in datasets.items()}
        prepared, coverages = _try_out(datasets, changed)

    def paths(labels: list[str]) -> list[str]:
        """The entries of `files`. A pattern is kept if all its matches are here, so that later files join them."""
        whole = {label: pattern for pattern, found in matches.items() if found.keys() <= set(labels) for label in found}
        return [_relative(each, project) for each in dict.fromkeys(whole.get(label, label) for label in labels)]

    lines = ["# Paths are relative to this file. After a change, `quantfactor run` fits only what it affects."]
    lines.append('warehouse = "warehouse.duckdb"')
    lines.append('# report = "report.html"  # refreshes the report after each run')
    summary = [f"Wrote {project}"]
    is_blocked = False
    for name, dataset in datasets.items():
        coverage = coverages[name]
        chosen = _merged(reading_settings(dataset, paths), prepared[name] | changed[name])
        lines += _section_lines(f"datasets.{name}", ProposedSection(chosen, offered_settings(name, dataset, coverages)))
        summary.append(_describe(dataset, name, coverage, chosen))
        if coverage.n_conflicts and "duplicates" not in chosen:
            is_blocked = True
        prefix = "" if name == "stocks" or len(datasets) == 1 else f"{name}_"
        studies = propose_studies(name, dataset, coverage)
        for study, settings in studies.sections.items():
            lines += _section_lines(f"studies.{prefix}{study}", settings)
            by = "".join(f", by {each}" for each in settings.chosen.get("by", ()))
            summary.append(f"Study {prefix}{study}: {settings.chosen['model']} on {name}{by}")
        if studies.reason:
            summary.append(studies.reason)
            lines += ["", *textwrap.wrap(studies.reason, 118, initial_indent="# ", subsequent_indent="# ")]
    try:
        project.parent.mkdir(parents=True, exist_ok=True)
        project.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{project} cannot be written: {error.strerror}. Name another with --project.") from error
    flag = "" if project == Path(PROJECT_FILE) else f" --project {shlex.quote(str(project))}"
    first = f"set duplicates in {project}, then " if is_blocked else ""
    return "\n".join([*summary, f"Next: {first}quantfactor run{flag}"])


def _try_out(
    datasets: Mapping[str, DatasetSurvey], changed: Mapping[str, RawSettings]
) -> tuple[dict[str, RawSettings], dict[str, DataCoverage]]:
    """Load the datasets, and choose `derive` and `transform`. Load again any whose settings that changes."""
    tried = {name: {"derive": grouped(names)} if (names := derivable(each)) else {} for name, each in datasets.items()}
    coverages = _load(datasets, {name: tried[name] | changed[name] for name in datasets})
    prepared = {name: preparation_settings(each, coverages[name], changed[name]) for name, each in datasets.items()}
    again = [name for name in datasets if prepared[name] | changed[name] != tried[name] | changed[name]]
    if any(_trial(datasets[name], changed[name]).reads for name in again):
        again = list(datasets)
    if again:
        coverages |= _load(datasets, {name: prepared[name] | changed[name] for name in again})
    return prepared, coverages


def _load(datasets: Mapping[str, DatasetSurvey], settings: Mapping[str, RawSettings]) -> dict[str, DataCoverage]:
    """Load the datasets on trial. Conflicting rows do not stop that, so the user can be told how many there are."""
    trials = {name: _trial(datasets[name], own) for name, own in settings.items()}
    with trial_load(in_loading_order(trials), sys.stderr.isatty()) as (connection, loaded):
        return {name: measure(connection, name, loaded[name].files) for name in settings}


def _trial(dataset: DatasetSurvey, settings: RawSettings) -> DatasetSettings:
    return bind(DatasetSettings, _merged({"duplicates": "first"} | reading_settings(dataset, list), settings))


def _merged(found: RawSettings, given: RawSettings) -> RawSettings:
    """A table that the user gives, such as accounts = { timing = 4 }, adds to the one that was found."""
    both = {
        key: found[key] | given[key] for key in given if all(isinstance(each.get(key), dict) for each in (found, given))
    }
    return found | given | both


def _named(datasets: Sequence[DatasetSurvey]) -> dict[str, DatasetSurvey]:
    """Name each dataset "stocks" or "macro" if it is the only one of that kind, and otherwise after its first file."""
    kinds = [each.kind for each in datasets]
    named: dict[str, DatasetSurvey] = {}
    for dataset, kind in zip(datasets, kinds, strict=True):
        stem = re.sub(r"[^a-z0-9]+", "_", Path(dataset.files[0].label).name.split(".")[0].lower()).strip("_")
        name = kind if kind and kinds.count(kind) == 1 else stem or "data"
        while name in named:
            name += "_2"
        named[name] = dataset
    daily = (name for name, each in named.items() if each.files[0].has_market and each.files[0].frequency == "daily")
    factors = next(daily, None)
    return {name: replace(each, daily_factors=factors) if each.daily else each for name, each in named.items()}


def _relative(pattern: str, project: Path) -> str:
    path = Path(pattern).expanduser()
    if path.is_absolute() and not path.is_relative_to(project.parent.resolve()):
        return path.as_posix()
    return Path(os.path.relpath(path.parent.resolve() / path.name, project.parent.resolve())).as_posix()


def _section_lines(heading: str, section: ProposedSection) -> list[str]:
    lines = ["", f"[{heading}]"]
    offered = {key: value for key, value in section.offered.items() if key not in section.chosen}
    for key, value in (section.chosen | offered).items():
        line = f"{'' if key in section.chosen else '# '}{key} = {_toml(value)}"
        lines.append(f"{line:<30}  # {_COMMENTS[key]}" if key in _COMMENTS else line)
    return lines


def _toml_key(key: str) -> str:
    return key if key.isidentifier() and key.isascii() else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, date):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _describe(dataset: DatasetSurvey, name: str, coverage: DataCoverage, settings: RawSettings) -> str:
    first = dataset.files[0]
    lines = [
        f"Dataset {name}: {counted(len(dataset.files), first.layout.format + ' file')} of {first.values}, "
        f"{counted(coverage.n_periods, f'{coverage.frequency} period')} "
        f"with about {counted(coverage.n_entities, 'entity', 'entities')} each"
    ]
    for files, signal in zip(dataset.signals, settings.get("signals", ()), strict=False):
        n_names = counted(len(files[0].layout.characteristics), "characteristic")
        lines.append(f'signals: {n_names} from {files[0].label}, with timing = "{signal.get("timing")}"')
    lines += [*describe_raw_data(dataset), *describe_columns(first.layout)]
    if first.values == "levels" and "transform" in settings:
        lines.append("check: transform takes differences of the series that trend or wander. Review those codes.")
    if settings.get("timing") == "forward_return":
        lines.append(f'check: "{first.layout.value or "the value"}" is taken as the next period\'s return.')
    elif first.layout.format == "long" and first.values in ("returns", "percent") and "timing" not in settings:
        lines.append(
            f'check: "{first.layout.value}" is taken as the value of its row\'s own period. '
            'If it is the next period\'s return, set timing = "forward_return".'
        )
    lines += [*coverage.notes, *coverage.warnings]
    if coverage.n_conflicts and "duplicates" not in settings:
        lines.append(
            f"before you run: {counted(coverage.n_conflicts, 'entity-period')} with conflicting rows. "
            'Correct them, or set duplicates = "drop", "first" or "last".'
        )
    return "\n  ".join(lines)
