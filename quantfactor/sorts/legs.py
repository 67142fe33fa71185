"""The portfolios that a sort reports, each as a weighted sum of its cells, and their labels.

A *leg* is the equal average of the cells at a low or high point, and a *spread* is a signed sum of legs:

| label | is |
|---|---|
| `2`, `1x3` | a cell; `size:2` in an additive model |
| `low`, `high`, `spread` | the legs at the two evaluation points, and their difference |
| `size:low`, `size:high`, `size:spread` | partial means (Remark 6) |
| `1xspread`, `spreadx3` | the spread in one characteristic, within a portfolio of the other |
| `diff_in_diff` | the second characteristic's spread where the first is high, less its spread where that is low |
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.sorts.cells import COUNT, N_FIGURES, SUMS, VALUE
from quantfactor.sorts.grid import Grid, Partition, Places
from quantfactor.sorts.settings import Recipe

ENDS = ("low", "high")
_CORNERS = (("highxhigh", 1), ("highxlow", -1), ("lowxhigh", -1), ("lowxlow", 1))
# The cells' labels, each leg's cells, and the spreads' labels.
_Parts = tuple[list[str], dict[str, list[int]], list[str]]


@dataclass(frozen=True, eq=False)
class PortfolioLayout:
    """How a period's portfolios are made from its cells.

    - `labels`: those of the first `n_cells` cells, then one for each row of `mix`.
    - `mix`: the legs' and spreads' weights on the cells. A row of zeros is a portfolio that cannot be formed.
    - `merged`: the labels of the spreads whose legs share a cell.
    """

    labels: tuple[str, ...]
    n_cells: int
    mix: Floats
    merged: tuple[str, ...]

    def measure(self, cells: Floats) -> Floats:
        """The figures of every label, from those of the cells. A leg or spread with no return has a count of zero."""
        targets, members, weights, blank = self._terms
        mixed = blank + np.bincount(targets, cells.take(members) * weights, blank.size).reshape(blank.shape)
        mixed[:, COUNT][np.isnan(mixed[:, VALUE])] = 0
        return np.concatenate([cells[: self.n_cells], mixed])

    @cached_property
    def _terms(self) -> tuple[Places, Places, Floats, Floats]:
        """The sums in `measure`, term by term: flat positions in the result and in the cells' figures, and weights.

        The fourth array is what the sums start from: zero, or a NaN return for a portfolio that cannot be formed.
        """
        rows, members = np.nonzero(self.mix)
        weights, blank = np.ones((len(rows), N_FIGURES)), np.zeros((len(self.mix), N_FIGURES))
        weights[:, VALUE] = self.mix[rows, members]
        weights[:, SUMS] = weights[:, [VALUE]] ** 2
        blank[~self.mix.any(axis=1), VALUE] = np.nan
        targets, sources = ((each[:, None] * N_FIGURES + np.arange(N_FIGURES)).ravel() for each in (rows, members))
        return targets, sources, weights.ravel(), blank


def lay_out(recipe: Recipe, grid: Grid, points: Floats | None) -> PortfolioLayout:
    """`points` has the low and the high evaluation point as rows. If None, the legs are the first and last cells."""
    if points is None and all(partition.values is None for partition in grid.partitions):
        return _between_ends(recipe, grid.shape)
    return _lay_out(recipe, grid, _ends(len(grid.shape)) if points is None else points)


def legs_of(label: str) -> list[tuple[str, int]]:
    """The legs of a spread with their signs; none for any other label."""
    head, colon, tail = label.rpartition(":")
    if tail == "diff_in_diff":
        return list(_CORNERS)
    signs = (("high", 1), ("low", -1)) if "spread" in tail else ()
    return [(head + colon + tail.replace("spread", end), sign) for end, sign in signs]


@lru_cache(maxsize=4096)
def coordinates(label: str) -> tuple[float, ...] | None:
    """A cell's number, or its distinct value, for each characteristic; None for any other label."""
    try:
        return tuple(map(float, label.rpartition(":")[2].split("x")))
    except ValueError:
        return None


def is_reported(recipe: Recipe, label: str) -> bool:
    """Whether users see this portfolio. A leg that merely repeats one of the cells is hidden."""
    if label in ENDS:
        return recipe.has_points
    return ":" in label or not any(end in label for end in ENDS)


def _ends(d: int) -> Floats:
    return np.array([[-math.inf] * d, [math.inf] * d])


@lru_cache(maxsize=256)
def _between_ends(recipe: Recipe, shape: tuple[int, ...]) -> PortfolioLayout:
    """The layout whose legs are the first and last cells. It does not depend on the breakpoints, so it is cached."""
    grid = Grid(tuple(Partition(np.zeros((1, count - 1)), "left") for count in shape))
    if max(shape) == 1 and not recipe.is_additive:
        return PortfolioLayout(("x".join("1" * len(shape)),), 1, np.empty((0, 1)), ())
    return _lay_out(recipe, grid, _ends(len(shape)))


def _lay_out(recipe: Recipe, grid: Grid, points: Floats) -> PortfolioLayout:
    find_parts = _additive if recipe.is_additive else _joint
    cells, legs, spreads = find_parts(recipe, grid, points.tolist())
    rows = {label: np.zeros(len(cells)) for label in (*legs, *spreads)}
    merged = []
    for label, members in legs.items():
        rows[label][members] = 1 / max(len(members), 1)
    for label in spreads:
        members = [cell for leg, _ in legs_of(label) for cell in legs[leg]]
        if len(set(members)) < len(members):
            merged.append(label)
        elif all(legs[leg] for leg, _ in legs_of(label)):
            rows[label] += sum(sign * rows[leg] for leg, sign in legs_of(label))
    if recipe.is_additive:
        parts = np.array([rows[label] for label in spreads])
        rows["spread"] = parts.sum(axis=0) * parts.any(axis=1).all()
        if merged:
            merged.append("spread")
    numbered = () if recipe.settings.count_varies else cells
    return PortfolioLayout((*numbered, *rows), len(numbered), np.array(list(rows.values())), tuple(merged))


def _joint(recipe: Recipe, grid: Grid, points: Sequence[list[float]]) -> _Parts:
    cells = ["x".join(parts) for parts in product(*(partition.labels for partition in grid.partitions))]
    ends, d = dict(zip(ENDS, points, strict=True)), len(grid.partitions)
    legs, spreads = {end: grid.cells(point) for end, point in ends.items()}, ["spread"]
    for position, axis in enumerate(recipe.axes if d > 1 else ()):
        for end, point in ends.items():
            legs[f"{axis.name}:{end}"] = grid.cells([point[k] if k == position else None for k in range(d)])
        spreads.append(f"{axis.name}:spread")
    if d == 2:
        first, second = ([] if recipe.settings.count_varies else partition.labels for partition in grid.partitions)
        for end, point in ends.items():
            legs |= {f"{label}x{end}": grid.cells([place, point[1]]) for place, label in enumerate(first)}
            legs |= {f"{end}x{label}": grid.cells([point[0], place]) for place, label in enumerate(second)}
            legs |= {f"{end}x{other}": grid.cells([point[0], ends[other][1]]) for other in ENDS}
        spreads += [*(f"{label}xspread" for label in first), *(f"spreadx{label}" for label in second), "diff_in_diff"]
    return cells, legs, spreads


def _additive(recipe: Recipe, grid: Grid, points: Sequence[list[float]]) -> _Parts:
    cells, legs = list[str](), dict[str, list[int]]()
    for position, (axis, partition) in enumerate(zip(recipe.axes, grid.partitions, strict=True)):
        places = partition.place(np.array([point[position] for point in points])).tolist()
        for end, at in zip(ENDS, places, strict=True):
            legs[f"{axis.name}:{end}"] = [len(cells) + at] if at >= 0 else []
        cells += [f"{axis.name}:{label}" for label in partition.labels]
    return cells, legs, [f"{axis.name}:spread" for axis in recipe.axes]
