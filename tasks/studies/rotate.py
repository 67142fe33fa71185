"""The rotations of a study's windows. Each depends on the one before, so they are found in order."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import first_few
from quantfactor.results.moments import MOMENTS, moment_statistics
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.results.vectors import variance_weights
from quantfactor.study.rotation import Lineage, Solution
from quantfactor.study.stages import Result

from ...warehouse.results import Batch
from ...warehouse.rotations import Vectors
from ..planning.keys import key_of
from .estimate import gather
from .plan import StudyPlan

# A window's end and its quantile.
_Fit = tuple[date, float | None]
_POOR = 0.5
_CHANGED = f"The loadings of {{}} have a cosine under {_POOR} with the earlier ones. Read it as a new factor."


def rotation_keys(plan: StudyPlan) -> dict[date, str]:
    """The key of each window's rotation, oldest first. It covers that window and every earlier one."""
    windows = dict(sorted(plan.keys["window"].items())) if plan.study.rotates else {}
    return dict(zip(windows, accumulate(windows.values(), key_of), strict=True))


class Rotator:
    """Rotates windows in order. `earlier` and `weights` are the stored windows that factors are remembered from."""

    def __init__(self, plan: StudyPlan, earlier: Vectors, weights: pl.DataFrame) -> None:
        self._plan = plan
        self._lineages: dict[float | None, Lineage] = defaultdict(Lineage)
        matrices = {fit: columns.T for fit, _, columns in _by_fit(weights, "factor")}
        for fit, own in _solutions(earlier):
            if fit in matrices:
                self._lineages[fit[1]].add(own.rotated(matrices[fit]))

    def rotate(self, days: Sequence[date], vectors: Vectors) -> Batch:
        """The rotations and their statistics for the windows that end on `days`, whose stored rows are `vectors`."""
        parts: dict[date, dict[str, list[Rows]]] = {day: defaultdict(list) for day in days}
        changed: dict[date, list[str]] = defaultdict(list)
        for (day, quantile), own in _solutions(vectors):
            lineage = self._lineages[quantile]
            matrix = lineage.rotation(own)
            rotated = own.rotated(matrix)
            statistics = lineage.matches(rotated)
            changed[day] += _poor_matches(statistics, quantile)
            if MOMENTS.keys() <= self._plan.study.produces.statistics.keys():
                statistics += moment_statistics(rotated.factors)
            lineage.add(rotated)
            parts[day]["statistics"].append(statistic_rows(statistics, quantile))
            parts[day]["rotations"].append(_rotation_rows(matrix, quantile))
        results = {}
        for day, tables in parts.items():
            message = _CHANGED.format(first_few(changed[day], 3)) if changed[day] else None
            results[day] = Result({name: Rows.stack(rows) for name, rows in tables.items()}, message=message)
        return gather(self._plan, "rotation", results)


def _poor_matches(matches: Sequence[Statistic], quantile: float | None) -> list[str]:
    where = "" if quantile is None else f" at quantile {quantile:g}"
    return [f"factor {row.term}{where}" for row in matches if row.method == "loadings" and not row.estimate >= _POOR]


def _rotation_rows(matrix: Floats, quantile: float | None) -> Rows:
    numbers = np.arange(1, len(matrix) + 1)
    columns = {"factor": numbers, "weights": matrix.T, "variance_weights": variance_weights(matrix)}
    return Rows.of(len(matrix), quantile=quantile or np.nan, **columns)


def _solutions(vectors: Vectors) -> Iterator[tuple[_Fit, Solution]]:
    both = zip(_by_fit(vectors.loadings, "term"), _by_fit(vectors.factors, "date"), strict=True)
    for (fit, terms, loadings), (_, dates, factors) in both:
        yield fit, Solution(terms, loadings, dates, factors)


def _by_fit(rows: pl.DataFrame, label: str) -> Iterator[tuple[_Fit, list[object], Floats]]:
    """Each fit's labels, and its lists in the column `value` as a matrix. The rows of one fit are together."""
    if rows.is_empty():
        return
    fits = rows.select(pl.struct("window_end", "quantile").rle()).to_series().struct.unnest()
    labels, flat = rows[label].to_physical(), rows["value"].explode().to_numpy()
    ends = np.concatenate([[0], np.cumsum(rows["value"].list.len().to_numpy(), dtype=np.int64)])
    for fit, (first, stop) in zip(fits["value"], pairwise([0, *fits["len"].cum_sum()]), strict=True):
        matrix = flat[ends[first] : ends[stop]].reshape(stop - first, -1)
        yield (fit["window_end"], fit["quantile"]), labels[first:stop].to_list(), matrix
