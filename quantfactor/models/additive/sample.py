"""The usable rows of a window, stacked period after period."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions
from quantfactor.errors import FitError
from quantfactor.models.sieve.regressions import medians, usable
from quantfactor.panel.rows.ordering import numbered
from quantfactor.study.stages import Window

# A residual or a factor below this share of the data's scale is rounding error, and is set to zero.
ROUNDING = 1e-10
_MAD_TO_NORMAL = 1.4826


@dataclass(frozen=True, eq=False)
class StackedSample:
    """A window's usable observations, with a row for each entity in each fitted period.

    - `names`: the characteristics that get a curve.
    - `y`, `entities`: each row's return and entity.
    - `points`: values of the characteristics, with the columns of `names` first. A period whose characteristics equal
      the previous period's adds no points, so the splines of constant characteristics are evaluated only once.
    - `point_of`: each row's position in `points`.
    - `counts`: the number of rows in each period.
    - `scale`: the robust scale of `y`.
    """

    names: tuple[str, ...]
    y: Floats
    points: Floats
    point_of: Positions
    counts: Positions
    entities: pl.Series
    scale: float

    @classmethod
    def of(cls, window: Window, names: Sequence[str]) -> "StackedSample":
        if (count := len(window.fitted)) < 2:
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
    def numbered_entities(self) -> tuple[pl.Series, Positions]:
        """The distinct entities in order, and each row's position among them."""
        return numbered(self.entities)

    @cached_property
    def shares(self) -> Floats:
        """The share of the rows at each point."""
        return np.bincount(self.point_of) / len(self.y)

    def at_rows(self, by_point: Floats) -> Floats:
        """Expand values at the points to values at the rows, along the last axis."""
        return by_point if len(self.points) == len(self.y) else by_point.take(self.point_of, axis=-1)

    def sum_by_point(self, by_row: Floats) -> Floats:
        return by_row if len(self.points) == len(self.y) else np.asarray(np.bincount(self.point_of, by_row), np.float64)

    def spread(self, by_period: Floats) -> Floats:
        """Repeat each period's entry of the last axis for its rows."""
        return np.repeat(by_period, self.counts, axis=-1)


def share_points(by_period: Sequence[Floats]) -> tuple[Floats, Positions]:
    """Stack the periods' rows, skipping any period equal to the one before. Also return every row's position."""
    kept: list[Floats] = []
    positions, end = [], 0
    for z in by_period:
        if not kept or not np.array_equal(z, kept[-1]):
            kept.append(z)
            end += len(z)
        positions.append(np.arange(end - len(z), end))
    return np.concatenate(kept), np.concatenate(positions)


def robust_scale(values: Floats) -> float:
    """The median absolute deviation, scaled to a normal standard deviation; the mean deviation if that is zero."""
    deviations = np.abs(values - medians(values))
    return _MAD_TO_NORMAL * float(medians(deviations)) or float(deviations.mean())


def row_losses(residuals: Floats, quantile: float | None) -> Floats:
    """The check function, or the square for the mean."""
    return residuals * (residuals if quantile is None else quantile - (residuals < 0))
