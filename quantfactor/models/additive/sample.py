"""The usable rows of a window, stacked period after period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError
from quantfactor.models.sieve.regressions import usable
from quantfactor.study.stages import Window

# Below this share of the data's scale, a residual or a factor is an exact zero that rounding has blurred.
ROUNDING = 1e-10
_MAD_TO_NORMAL = 1.4826


@dataclass(frozen=True, eq=False)
class StackedSample:
    """`points` has a column for each characteristic that was read; the first ones are `names`, which get a curve.

    Row i has the characteristics `points[point_of[i]]`. A period that repeats the one before shares its points, so
    constant characteristics cost one period's splines.
    """

    names: tuple[str, ...]
    y: Floats
    points: Floats
    point_of: NDArray[np.int64]
    counts: NDArray[np.int64]
    entities: pl.Series
    scale: float

    @classmethod
    def of(cls, window: Window, names: Sequence[str]) -> "StackedSample":
        if len(window.fitted) < 2:
            count = len(window.fitted)
            raise FitError(f"The curves need 2 periods that can be fitted, and this has {count}. Give more periods.")
        parts = [(window.sections[at], usable(window.sections[at])[0]) for at in window.fitted]
        y = np.concatenate([section.values[used] for section, used in parts])
        points, point_of = share_points([section.regressors[used] for section, used in parts])
        entities = pl.concat([section.entities for section, _ in parts], rechunk=True)
        entities = entities.filter(np.concatenate([used for _, used in parts]))
        if not (scale := robust_scale(y)):
            raise FitError("Every return is the same, so there is nothing to explain. Check the column of values.")
        counts = np.array([np.count_nonzero(used) for _, used in parts])
        return cls(tuple(names), y, points, point_of, counts, entities, scale)

    @cached_property
    def periods(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(self.counts).tolist()])]

    @cached_property
    def distinct_entities(self) -> pl.Series:
        return self.entities.unique().sort()

    @cached_property
    def entity_codes(self) -> NDArray[np.int64]:
        """Each row's position in `distinct_entities`."""
        return self.entities.cast(pl.Enum(self.distinct_entities)).to_physical().to_numpy().astype(np.int64)

    @cached_property
    def shares(self) -> Floats:
        """The share of the rows at each point."""
        return np.bincount(self.point_of) / len(self.y)

    def at_rows(self, by_point: Floats) -> Floats:
        """From points to rows, along the last axis."""
        return by_point if len(self.points) == len(self.y) else by_point.take(self.point_of, axis=-1)

    def sum_by_point(self, by_row: Floats) -> Floats:
        return by_row if len(self.points) == len(self.y) else np.asarray(np.bincount(self.point_of, by_row), np.float64)

    def spread(self, by_period: Floats) -> Floats:
        """Repeat each period's entry of the last axis for its rows."""
        return np.repeat(by_period, self.counts, axis=-1)


def share_points(by_period: Sequence[Floats]) -> tuple[Floats, NDArray[np.int64]]:
    """The rows of the periods that differ from the one before, and the position among them of every row."""
    kept: list[Floats] = []
    positions, end = [], 0
    for z in by_period:
        if not kept or not np.array_equal(z, kept[-1]):
            kept.append(z)
            end += len(z)
        positions.append(np.arange(end - len(z), end))
    return np.concatenate(kept), np.concatenate(positions)


def robust_scale(values: Floats) -> float:
    """The median absolute deviation, as a normal standard deviation; the mean deviation if most values are tied."""
    deviations = np.abs(values - _median(values))
    return _MAD_TO_NORMAL * _median(deviations) or float(deviations.mean())


def total_loss(residuals: Floats, quantile: float | None) -> float:
    return float(row_losses(residuals, quantile).sum())


def row_losses(residuals: Floats, quantile: float | None) -> Floats:
    """The check function, or the square for the mean."""
    return residuals * (residuals if quantile is None else quantile - (residuals < 0))


def _median(values: Floats) -> float:
    """`np.median` spends longer on its checks than this does on a cross-section."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
