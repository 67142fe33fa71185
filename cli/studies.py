"""The studies that `init` proposes for a dataset, or the reason why it supports none."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from quantfactor.forecast.returns.benchmarks import BENCHMARKS
from quantfactor.panel.calendar.periods import Frequency
from quantfactor.study.history import MOST_PERIODS

from .coverage import BROAD, DataCoverage, PeriodCounts
from .proposal import ProposedSection, has_codes
from .survey import DatasetSurvey

_WINDOWS: dict[Frequency, int] = {"daily": 250, "weekly": 104, "monthly": 60, "quarterly": 40, "annual": 20}
_MOST_CHARACTERISTICS = 40
_FEWEST_TO_SORT = 4
_FEWEST_SERIES, _FEWEST_PERIODS = 3, 5
_MACRO_WINDOW, _MACRO_ORIGINS = 120, 24
# Enough origins for scores to mean something, and few enough for a first run of about a minute.
_MACRO_YEARS, _MOST_WINDOWS = 10, 120
# Each GARCH forecast reads the entity's whole history. So many returns times periods of history take about ten seconds.
_MOST_GARCH_WORK = 10**9


@dataclass(frozen=True)
class ProposedStudies:
    """`reason` says why there is no study, or why these are not the usual ones."""

    sections: dict[str, ProposedSection]
    reason: str | None = None


def propose_studies(name: str, dataset: DatasetSurvey, coverage: DataCoverage) -> ProposedStudies:
    """A tail model and a sort where there are characteristics and enough entities; otherwise latent factors."""
    if dataset.files[0].values == "levels":
        return _latent(name, dataset, coverage, None)
    usable = _usable(dataset, coverage)
    if not usable:
        reason = f"a sort needs {_FEWEST_TO_SORT} entities with a characteristic that varies, and their next returns"
        if not dataset.own_names:
            reason = f"a sort on past returns needs {BROAD} entities a period, for 5 periods"
        return _latent(name, dataset, coverage, reason)
    sections = {"sort": _sort(name, dataset, coverage, usable)}
    if tails := _tails(name, coverage, usable):
        return ProposedStudies({"tails": tails} | sections)
    return ProposedStudies(
        sections, f"No model of the tails on {name}: it needs {BROAD} entities a period, for 3 periods."
    )


def _usable(dataset: DatasetSurvey, coverage: DataCoverage) -> list[str]:
    """The characteristics that vary and are available in enough periods, preferring those that are not incidental."""
    derived = [name for name in coverage.n_explained if name not in dataset.own_names]
    # With very many signals, taking the first few would be arbitrary, so use the derived characteristics.
    own = dataset.own_names if len(dataset.own_names) <= _MOST_CHARACTERISTICS or not derived else []
    lengths = {
        name: int((coverage.n_explained[name] >= _FEWEST_TO_SORT).sum())
        for name in (*own, *derived)
        if name in coverage.n_explained and coverage.n_distinct[name] > 1
    }
    longest = max(lengths.values(), default=0)
    usable = [name for name, length in lengths.items() if length and (name in derived or 2 * length >= longest)]
    last_resorts = {*dataset.incidental_names, *coverage.looking_ahead}
    return [name for name in usable if name not in last_resorts] or usable


def _breadth(counts: PeriodCounts) -> tuple[int, int]:
    """The median and the 10th percentile of the number of entities, over the periods that have any."""
    present = counts[counts > 0]
    return (int(np.median(present)), int(np.quantile(present, 0.1))) if len(present) else (0, 0)


def _sort(name: str, dataset: DatasetSurvey, coverage: DataCoverage, usable: list[str]) -> ProposedSection:
    """A sort by momentum, or else by the first characteristic that has more than two values."""
    graded = [each for each in usable if coverage.n_distinct[each] > 2] or usable
    by = "momentum" if "momentum" in usable else graded[0]
    counts = coverage.n_explained[by]
    n_thin = _first_broad(counts)
    typical, least = _breadth(counts[n_thin:])
    most = min(typical // 5, least, coverage.n_distinct[by])
    sort: dict[str, Any] = {
        "dataset": name,
        "model": "sort",
        "by": [by],
        "n_portfolios": next((n for n in (10, 5, 3) if n <= most), 2),
        "weighting": "value" if dataset.files[0].layout.weight else "equal",
        "turnover": True,
    }
    if counts[:n_thin].any():
        sort["since"] = coverage.dates[n_thin]
    return ProposedSection(sort)


def _first_broad(counts: PeriodCounts) -> int:
    """The first period with enough entities, which skips an early stretch with only a few."""
    return int(np.argmax(counts >= min(BROAD, 0.75 * counts.max())))


def _tails(name: str, coverage: DataCoverage, usable: list[str]) -> ProposedSection | None:
    """A QR-PCA study, or None with too few entities. The best-covered characteristic gives their number."""
    covered = np.max([coverage.n_explained[each] for each in usable], axis=0)
    typical, least = _breadth(covered[coverage.first_broad :])
    names = coverage.without_copies(usable)[: min(typical // 4, max(least - 2, 1), _MOST_CHARACTERISTICS)]
    if typical < BROAD:
        return None
    begins = max(int(np.argmax(coverage.n_explained[each] > 0)) for each in names)
    broad = max(_first_broad(coverage.n_explained[each]) for each in names)
    fitted = broad + np.flatnonzero(covered[broad:] > len(names) + 1)
    if len(fitted) < 3:
        return None
    window = _WINDOWS[coverage.frequency]
    n_factors = 2 if len(fitted) > 4 else 1
    tails: dict[str, Any] = {
        "dataset": name,
        "model": "qr_pca",
        "characteristics": names,
        "quantiles": [0.05, 0.5, 0.95],
        "window": window if len(fitted) > window else "expanding",
    }
    if fitted[0] > begins:
        tails["since"] = coverage.dates[fitted[0]]
    forecast: dict[str, Any] = {"quantiles": [0.01, 0.05]}
    if int(coverage.n_values.sum()) * min(len(coverage.dates), MOST_PERIODS) <= _MOST_GARCH_WORK:
        forecast["benchmarks"] = [*BENCHMARKS, "garch"]
    tails |= {"n_factors": n_factors, "align": "rotate", "forecast": forecast}
    return ProposedSection(tails, {"basis": "linear", "bootstrap": 0, "step": 1})


def _latent(name: str, dataset: DatasetSurvey, coverage: DataCoverage, no_sort: str | None) -> ProposedStudies:
    """CQFM on the periods that have most of the series. For levels it forecasts them too."""
    first = coverage.first_broad
    n_periods = int(np.flatnonzero(coverage.n_values)[-1]) + 1 - first if coverage.n_values.any() else 0
    value = pl.col("value")
    series = coverage.rows.filter(pl.col("period") >= first).group_by("entity")
    is_full = pl.len() >= max(_FEWEST_PERIODS, min(n_periods, _MACRO_WINDOW) // 3)
    varies = value.std() > 1e-9 * value.abs().max()
    n_series = min(int(series.agg(ok=is_full & varies)["ok"].sum()), coverage.n_entities)
    if n_series < _FEWEST_SERIES:
        needs = f"latent factors need {_FEWEST_SERIES} series that vary over {_FEWEST_PERIODS} periods"
        reasons = f"{no_sort}, and {needs}" if no_sort else needs
        return ProposedStudies({}, f"No study on {name}: {reasons}. The project only loads its data.")

    n_factors = max(min(n_series // 4, n_periods // 10, 6), 1)
    study: dict[str, Any] = {"dataset": name, "model": "cqfm", "n_factors": n_factors, "align": "rotate"}
    if dataset.files[0].values != "levels":
        study |= _windows_of_returns(coverage, n_periods)
        return ProposedStudies({"factors": ProposedSection(study)}, f"No sort on {name}: {no_sort}.")
    study |= _windows_of_levels(coverage, n_periods)
    if not has_codes(dataset):
        study["standardize"] = True
    lags = 4 if n_periods >= _MACRO_WINDOW // 3 else 1
    study["forecast"] = {"lags": lags, "horizons": [1]} if n_periods >= 12 else False
    return ProposedStudies({"outlook": ProposedSection(study, {"vintages": "newest"})})


def _windows_of_returns(coverage: DataCoverage, n_periods: int) -> dict[str, Any]:
    window = min(_WINDOWS[coverage.frequency], n_periods)
    if window == n_periods and not coverage.n_thin:
        return {"window": "full"}
    windows: dict[str, Any] = {"window": window}
    if coverage.n_thin:
        windows["start"] = coverage.dates[coverage.first_broad + window - 1]
    if (step := math.ceil((n_periods - window + 1) / _MOST_WINDOWS)) > 1:
        windows["step"] = step
    return windows


def _windows_of_levels(coverage: DataCoverage, n_periods: int) -> dict[str, Any]:
    if n_periods < _MACRO_WINDOW // 3 and not coverage.n_thin:
        return {"window": "full"}
    # Differences use up the first two periods.
    window = min(max(min(_MACRO_WINDOW, n_periods - _MACRO_ORIGINS), _MACRO_WINDOW // 4), n_periods - 2)
    starts = [coverage.dates[coverage.first_broad + window - 1]] if coverage.n_thin else []
    if n_periods > 2 * _MACRO_WINDOW:
        if coverage.frequency in ("daily", "weekly"):
            starts.append(coverage.dates[-_MOST_WINDOWS])
        else:
            starts.append(date(coverage.dates[-1].year - _MACRO_YEARS, 1, 1))
    return {"window": window} | ({"start": max(starts)} if starts else {})
