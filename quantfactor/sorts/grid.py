"""One period's breakpoints, and the portfolio that they give any point.

The breakpoints are the order statistics ⌊nj/J⌋ of equation 2. A value's portfolio is the number of breakpoints
strictly below it, counted from zero, so ties stay together and a portfolio may be empty.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, too_few
from quantfactor.panel.rows.sections import NO_CHARACTERISTIC, NOT_A_MEMBER
from quantfactor.sorts.sample import NO_LOG, PeriodSample
from quantfactor.sorts.settings import MOST_PORTFOLIOS, Axis, Cut, Recipe

Places = NDArray[np.intp]
Side = Literal["left", "right"]

_MOST_DISTINCT = 100
_FEW_EDGES = 50
# Added before rounding down, so that a product such as 0.29 times 100 gives 29 and not 28.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Partition:
    """How one characteristic is cut into intervals.

    - `edges`: the breakpoints, in one row. A dependent sort has a row for each *group*, which is a cell of the earlier
      characteristics. The row of a group too small to cut is NaN.
    - `side`: as in `np.searchsorted`; "left" puts a value that equals a breakpoint in the lower interval.
    - `values`: each interval's value, for a cut by distinct value.
    """

    edges: Floats
    side: Side
    values: Floats | None = None

    @property
    def count(self) -> int:
        return int(self.edges.shape[1]) + 1

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, range(1, self.count + 1)) if self.values is None else map(number_label, self.values))

    def place(self, points: Floats, group: int = 0) -> Places:
        """Each point's interval, or -1 if it has none. An infinite point is in the first or the last interval."""
        edges = self.edges[group if len(self.edges) > 1 else 0]
        if len(edges) and math.isnan(edges[0]):
            return np.full(len(points), -1)
        places = _n_passed(edges, points, self.side)
        if self.values is None:
            return places
        return np.where((self.values[places] == points) | np.isinf(points), places, -1)

    def intervals_at(self, coordinate: float | int | None, group: int) -> Sequence[int]:
        """The interval that holds a float, the interval that an int numbers, or every interval for None."""
        if coordinate is None:
            return range(self.count)
        return [coordinate if isinstance(coordinate, int) else int(self.place(np.array([coordinate]), group)[0])]


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are the Cartesian products of the characteristics' intervals, with the last one varying fastest."""

    partitions: tuple[Partition, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(partition.count for partition in self.partitions)

    def cells(self, point: Sequence[float | int | None]) -> list[int]:
        """The cells at `point`, or none if it is outside the grid. See `Partition.intervals_at` for its coordinates."""
        found = [0]
        for partition, coordinate in zip(self.partitions, point, strict=True):
            pairs = [(cell, place) for cell in found for place in partition.intervals_at(coordinate, cell)]
            if any(place < 0 for _, place in pairs):
                return []
            found = [cell * partition.count + place for cell, place in pairs]
        return found


def form(recipe: Recipe, sample: PeriodSample, counts: Sequence[int]) -> tuple[Grid, list[Places], Places]:
    """Return the grid, each entity's interval in each characteristic, and each entity's cell; -1 stands for none.

    An additive sort crosses no intervals, so the first characteristic's intervals stand in for its cells.
    """
    if sample.n_setters < max(counts):
        cure = _why_so_few(recipe, sample, max(counts))
        raise too_few(sample.n_setters, f"for {max(counts)} portfolios. {cure}", recipe.settings.breakpoints_from)
    partitions, places, cells = list[Partition](), list[Places](), np.empty(0, np.intp)
    for position, (axis, count) in enumerate(zip(recipe.axes, counts, strict=True)):
        keys, side = sample.keys[position], side_of(recipe, axis)
        if axis.cut == "distinct":
            partition = _by_value(axis, keys)
            own = partition.place(keys)
        elif position and recipe.settings.combine == "dependent":
            groups = [np.flatnonzero(cells == cell) for cell in range(math.prod(each.count for each in partitions))]
            partition, own = _within(groups, axis, count, side, keys, sample)
        else:
            partition = Partition(_edges(sample.ordered(position), axis, count)[None], side)
            own = partition.place(keys)
        partitions.append(partition)
        places.append(own)
        if not position:
            cells = own
        elif not recipe.is_additive:
            cells = np.where((cells < 0) | (own < 0), -1, cells * partition.count + own)
            if math.prod(each.count for each in partitions) > MOST_PORTFOLIOS:
                raise FitError(f"the sort has over {MOST_PORTFOLIOS:,} portfolios. Cut fewer characteristics by value.")
    return Grid(tuple(partitions)), places, cells


def _why_so_few(recipe: Recipe, sample: PeriodSample, count: int) -> str:
    """Advice for a period with too few entities. It blames missing data if those entities would have sufficed."""
    names = " and ".join(axis.name for axis in recipe.axes)
    causes = {
        NO_CHARACTERISTIC: f"lacked {names} in the period before. Supply it, or sort by something that more have.",
        NO_LOG: f"had a value of {names} that has no logarithm. Use another transform.",
        NOT_A_MEMBER: "had a return, but no row in the universe in the period before. Check that period's data.",
    }
    lost = {reason: sample.set_aside.get(reason, 0) for reason in causes}
    if len(sample.values) < count <= len(sample.values) + sum(lost.values()):
        reason = max(lost, key=lost.__getitem__)
        return f"Another {lost[reason]:,} {causes[reason]}"
    if not len(sample.values):
        return "The period before has no data."
    return "Give fewer percentiles." if recipe.settings.percentiles else "Lower n_portfolios."


def breakpoints(ordered: Floats, steps: Places, count: int | Places, cut: Cut) -> Floats:
    """The quantiles `steps / count` of sorted values. Integer arithmetic keeps rounding from moving a breakpoint."""
    if cut == "order":
        return ordered[len(ordered) * steps // count - 1]
    position = (len(ordered) - 1) * steps
    return _between(ordered, position // count, position % count / count)


def side_of(recipe: Recipe, axis: Axis) -> Side:
    return "left" if recipe.settings.ties == "lower" or axis.cut == "distinct" else "right"


def number_label(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _n_passed(edges: Floats, points: Floats, side: Side) -> Places:
    """`np.searchsorted`, but faster for few edges: comparing with all of them avoids mispredicted branches."""
    if len(edges) > _FEW_EDGES:
        return np.searchsorted(edges, points, side)
    passed = edges[:, None] < points if side == "left" else edges[:, None] <= points
    return np.asarray(np.add.reduce(passed.view(np.uint8), axis=0, dtype=np.uint8), np.intp)


def _edges(ordered: Floats, axis: Axis, count: int) -> Floats:
    if not axis.percentiles:
        return breakpoints(ordered, np.arange(1, count), count, axis.cut)
    shares = np.array(axis.percentiles)
    if axis.cut == "order":
        steps: Places = (len(ordered) * shares + _ROUNDING).astype(np.intp)
        return ordered[np.clip(steps, 1, None) - 1]
    position = (len(ordered) - 1) * shares
    below = (position + _ROUNDING).astype(np.intp)
    return _between(ordered, below, np.where(position - below > _ROUNDING, position - below, 0.0))


def _between(ordered: Floats, below: Places, share: Floats) -> Floats:
    low, high = ordered[below], ordered.take(below + 1, mode="clip")
    return low + share * (high - low)


def _by_value(axis: Axis, keys: Floats) -> Partition:
    values = np.unique(keys)
    if len(values) > _MOST_DISTINCT:
        raise FitError(
            f"{axis.name} takes {len(values):,} values, and a sort by distinct value allows {_MOST_DISTINCT}. "
            'Round it, or use breakpoints = "order".'
        )
    return Partition(values[None, :-1], "left", values)


def _within(
    groups: list[Places], axis: Axis, count: int, side: Side, keys: Floats, sample: PeriodSample
) -> tuple[Partition, Places]:
    """Cut a characteristic separately within each cell of the earlier ones (Remark 5)."""
    partition, places = Partition(np.full((len(groups), count - 1), np.nan), side), np.full(len(keys), -1)
    for number, group in enumerate(groups):
        setters = group if sample.setters is None else group[sample.setters[group]]
        if len(setters) >= count:
            partition.edges[number] = _edges(np.sort(keys[setters]), axis, count)
        places[group] = partition.place(keys[group], number)
    return partition, places
