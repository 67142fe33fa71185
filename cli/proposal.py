"""The datasets and studies that `init` proposes for surveyed files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from quantfactor.derived import choose_spans
from quantfactor.periods import Frequency

from .survey import DatasetSurvey, FileSurvey

_WINDOWS: dict[Frequency, int] = {"daily": 250, "weekly": 104, "monthly": 60, "quarterly": 40, "annual": 20}
_FEWEST_ENTITIES = 8
_MOST_CHARACTERISTICS = 40
_MACRO_WINDOW, _MACRO_ORIGINS = 120, 24
# Enough origins for scores to mean something, and few enough for a first run of about a minute.
_MACRO_YEARS = 10
_OFFERED: dict[str, dict[str, Any]] = {
    "crsp": {"delisting": "shumway", "common_stock": True, "exchanges": ["NYSE", "AMEX", "Nasdaq"], "min_price": 0},
    "french": {"block": 1},
}


@dataclass(frozen=True)
class Section:
    """The settings to write, and those to mention in comments with their defaults."""

    chosen: dict[str, Any]
    offered: dict[str, Any] = field(default_factory=dict)


def propose_dataset(
    dataset: DatasetSurvey,
    changes: dict[str, Any],
    others: Mapping[str, DatasetSurvey],
    paths: Callable[[list[str]], list[str]],
) -> Section:
    """`changes` are the user's own settings. `paths` turns some files' labels into the project's `files`."""
    first = dataset.files[0]
    chosen: dict[str, Any] = {"files": paths([file.label for file in dataset.files]), "format": first.layout.format}
    chosen |= first.settings.model_dump(exclude_defaults=True)
    if first.layout.timing:
        chosen["timing"] = first.layout.timing
    if dataset.signals:
        chosen["signals"] = [_signal(group, paths) for group in dataset.signals]
    if dataset.industries:
        [chosen["industries"]] = paths(dataset.industries)
    if derive := _derive(dataset, changes.get("spans", {})):
        chosen["derive"] = derive

    offered = dict(_OFFERED.get(first.layout.format, {}))
    if first.values == "levels" and len(set(first.layout.codes.values())) < 2:
        offered["transform"] = 1
    if dataset.is_of_stocks:
        offered |= {"timing": "same_period", "duplicates": "error", "missing": "median"}
        for name, other in others.items():
            if other.frequency == dataset.frequency and "RF" in other.files[0].keys["entity"] and other is not dataset:
                offered.setdefault("risk_free", {"dataset": name, "entity": "RF"})
    return Section(chosen | changes, offered)


def _signal(files: list[FileSurvey], paths: Callable[[list[str]], list[str]]) -> dict[str, Any]:
    settings = files[0].settings.model_dump(exclude_defaults=True, exclude={"format"})
    return {
        "files": paths([file.label for file in files]),
        **settings,
        "timing": files[0].layout.timing or "same_period",
    }


def _own_names(dataset: DatasetSurvey) -> list[str]:
    return [name for files in (dataset.files, *dataset.signals) for name in files[0].layout.characteristics]


def _derive(dataset: DatasetSurvey, changed_spans: dict[str, Any]) -> list[str]:
    """For CRSP, and for data with no characteristic: those whose spans take up at most half the periods."""
    layout, own = dataset.files[0].layout, _own_names(dataset)
    if (
        dataset.files[0].values == "levels"
        or dataset.n_entities < _FEWEST_ENTITIES
        or (own and layout.format != "crsp")
    ):
        return []
    spans = choose_spans(dataset.frequency, changed_spans)
    fits = {
        name: 2 * getattr(spans, name) <= dataset.n_periods for name in ("momentum", "reversal", "volatility", "beta")
    }
    fits |= {"ewma_volatility": dataset.n_periods > 4, "size": layout.weight is not None}
    fits["industry_momentum"] = bool(dataset.industries) and fits["momentum"] and fits["size"]
    order = ("size", "momentum", "reversal", "volatility", "ewma_volatility", "beta", "industry_momentum")
    return [name for name in order if fits[name] and name not in own]


def propose_studies(dataset: DatasetSurvey, name: str, settings: dict[str, Any]) -> dict[str, Section]:
    """A tail model and a sort, where there are characteristics and enough entities; forecasts for a macro panel."""
    if dataset.files[0].values == "levels" and len(set(dataset.files[0].layout.codes.values())) > 1:
        return _macro_studies(dataset, name)
    derived = [settings["derive"]] if isinstance(settings.get("derive"), str) else settings.get("derive", [])
    own = _own_names(dataset)
    # Of hundreds of published signals, some begin late, and a study waits for all of its own.
    names = [*(own if len(own) <= _MOST_CHARACTERISTICS or not derived else []), *derived]
    if not names or dataset.n_entities < _FEWEST_ENTITIES:
        return {}
    spans = choose_spans(dataset.frequency, settings.get("spans", {}))
    window = _WINDOWS[dataset.frequency]
    n_periods = dataset.n_periods - 1 - spans.reach([each for each in derived if each != "ewma_volatility"])
    tails = {
        "dataset": name,
        "model": "qr_pca",
        "characteristics": names[: min(dataset.n_entities // 4, _MOST_CHARACTERISTICS)],
        "quantiles": [0.05, 0.5, 0.95],
        "window": window if n_periods > window else "expanding",
        "n_factors": 2 if n_periods > 4 else 1,
        "forecast": {"quantiles": [0.01, 0.05]},
    }
    sort = {
        "dataset": name,
        "model": "sort",
        "by": ["momentum" if "momentum" in names else names[0]],
        "n_portfolios": next(n for n in (10, 5, 3, 2) if dataset.n_entities >= 5 * n or n == 2),
        "weighting": "value" if dataset.files[0].layout.weight else "equal",
        "turnover": True,
    }
    return {"tails": Section(tails, {"basis": "linear", "bootstrap": 0, "step": 1}), "sort": Section(sort)}


def _macro_studies(dataset: DatasetSurvey, name: str) -> dict[str, Section]:
    """Only for a file that brings its own codes, since factors of untransformed levels would be trends."""
    if dataset.n_entities < _FEWEST_ENTITIES or dataset.n_periods < _MACRO_WINDOW // 3:
        return {}
    outlook = {
        "dataset": name,
        "model": "cqfm",
        "n_factors": min(dataset.n_entities // 4, 6),
        "window": max(min(_MACRO_WINDOW, dataset.n_periods - _MACRO_ORIGINS), _MACRO_WINDOW // 4),
        "forecast": {"lags": 4, "horizons": [1]},
    }
    if dataset.n_periods > 2 * _MACRO_WINDOW:
        last = max(day for file in dataset.files for day in file.keys["date"].unique())
        outlook["start"] = date(last.year - _MACRO_YEARS, 1, 1)
    return {"outlook": Section(outlook, {"vintages": "newest"})}
