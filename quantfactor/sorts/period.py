"""One period's sort: from its sample to the figures of every portfolio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, first_few, join_sentences, label
from quantfactor.sorts.cells import VALUE, estimate, estimate_additive
from quantfactor.sorts.grid import Grid, Places, breakpoints, form
from quantfactor.sorts.legs import PortfolioLayout, is_reported, lay_out, legs_of
from quantfactor.sorts.sample import PeriodSample, selection
from quantfactor.sorts.settings import Recipe

NO_CELL = "its first portfolio is too small to sort again"
MERGED = "Both points fall in one portfolio. Move them apart, or use more portfolios."
EMPTY = "A portfolio that it needs is empty."
UNIDENTIFIED = "The characteristics' portfolios overlap too far to tell their effects apart."
# Where the count varies and `at` is not given, the points are each period's 5th and 95th percentiles: 1/20 and 19/20.
_DEFAULT_STEPS = np.array([1, 19]), 20


@dataclass(frozen=True, eq=False)
class Formation:
    """A period's portfolios as they are formed, before any return is known.

    `places` has each entity's interval in each characteristic, and `cells` has each entity's cell; -1 stands for none.
    """

    grid: Grid
    places: list[Places]
    cells: Places
    layout: PortfolioLayout


@dataclass(frozen=True, eq=False)
class SortedPeriod:
    """The outcome of one period's sort.

    - `cells`: the figures (see `sorts.cells`) of each cell of `grid`.
    - `figures`, `turnover`: a row for each of `labels`. Turnover is None unless positions are followed over time.
    - `slopes`: those of the controls.
    - `merged`: the labels of the spreads whose legs share a cell.
    - `set_aside`: the number of entities left out, by reason. `n_entities` is the number used.
    - `level`: in an additive sort, the mean return net of the controls.
    """

    grid: Grid
    cells: Floats
    labels: tuple[str, ...]
    figures: Floats
    slopes: Floats
    merged: tuple[str, ...]
    set_aside: dict[str, int]
    n_entities: int
    turnover: Floats | None = None
    level: float = math.nan

    def reason(self, position: int) -> str | None:
        """Why the portfolio at this position has no return, or None if it has one."""
        if not math.isnan(self.figures[position, VALUE]):
            return None
        if self.labels[position] in self.merged:
            return MERGED
        return UNIDENTIFIED if np.isnan(self.cells[:, VALUE]).all() else EMPTY

    def figures_at(self, recipe: Recipe, point: Sequence[float]) -> Floats:
        """The figures of the point's cell. An additive sort adds each characteristic's effect to the mean return."""
        if not recipe.is_additive:
            cells = self.grid.cells(point)
            return self.cells[cells[0]] if cells else np.full(self.cells.shape[1], np.nan)
        starts = np.cumsum([0, *self.grid.shape[:-1]])
        places = np.array([each.place(np.array([x]))[0] for each, x in zip(self.grid.partitions, point, strict=True)])
        figures = np.where((places >= 0)[:, None], self.cells[starts + places], np.nan).sum(axis=0)
        figures[VALUE] -= (len(places) - 1) * self.level
        return np.asarray(figures)

    def remarks(self, recipe: Recipe, day: date | int) -> str | None:
        """The period's message, which names the spreads and the controls' slopes that are missing."""
        missing = np.flatnonzero(np.isnan(self.figures[:, VALUE])).tolist()
        spreads = [at for at in missing if legs_of(self.labels[at]) and is_reported(recipe, self.labels[at])]
        names = first_few([recipe.prefix + self.labels[at] for at in spreads], 3)
        sentence = f"{label(day)} has no {names}. {self.reason(spreads[0])}" if spreads else None
        return join_sentences(sentence, lost_slopes(day, recipe.settings.control_terms, self.slopes))


def lost_slopes(day: date | int, terms: Sequence[str], slopes: Floats) -> str | None:
    lost = ", ".join(term for term, slope in zip(terms, slopes, strict=True) if math.isnan(slope))
    return f"{label(day)} has no slope for {lost}: constant or dependent." if lost else None


def points_of(recipe: Recipe, sample: PeriodSample) -> Floats | None:
    """The low and the high evaluation point, in rows."""
    if recipe.settings.at is not None:
        return np.array([axis.points for axis in recipe.axes], dtype=np.float64).T
    if not recipe.has_points:
        return None
    return np.transpose([breakpoints(np.sort(keys), *_DEFAULT_STEPS, "interpolated") for keys in sample.keys])


def scaled(recipe: Recipe, count: int | Places, size: int, reference: int, most: int) -> Places:
    """Scale a `count` meant for `reference` entities to a period of `size` (Appendix A.1), within 2 and `most`."""
    return np.asarray(np.clip(np.floor(count * (size / reference) ** recipe.growth + 0.5), 2, max(most, 2)), np.intp)


def form_period(recipe: Recipe, sample: PeriodSample, count: int | None = None) -> Formation:
    """Form the period's portfolios. `count`, if given, replaces each characteristic's number of portfolios."""
    counts: Sequence[int] = [count or axis.count for axis in recipe.axes]
    if reference := recipe.settings.reference_size:
        most = recipe.most(sample.n_setters)
        counts = [int(scaled(recipe, each, len(sample.values), reference, most)) for each in counts]
    grid, places, cells = form(recipe, sample, counts)
    return Formation(grid, places, cells, lay_out(recipe, grid, points_of(recipe, sample)))


def sort_period(recipe: Recipe, sample: PeriodSample, count: int | None = None) -> SortedPeriod:
    formation = form_period(recipe, sample, count)
    is_held, set_aside = placed(sample, formation)
    check_held(is_held)
    held = selection(is_held)
    values, weights, shape = sample.values[held], sample.weights[held], formation.grid.shape
    controls = sample.controls[:, held] if len(sample.controls) else np.empty((0, len(values)))
    if recipe.is_additive:
        places = [each[held] for each in formation.places]
        cells, slopes, level = estimate_additive(places, shape, values, weights, controls)
        return replace(measured(formation, cells, slopes, set_aside, len(values)), level=level)
    with_sums = recipe.settings.variance == "plug_in"
    cells, slopes = estimate(formation.cells[held], math.prod(shape), values, weights, controls, with_sums)
    return measured(formation, cells, slopes, set_aside, len(values))


def measured(formation: Formation, cells: Floats, slopes: Floats, set_aside: dict[str, int], size: int) -> SortedPeriod:
    grid, layout = formation.grid, formation.layout
    return SortedPeriod(grid, cells, layout.labels, layout.measure(cells), slopes, layout.merged, set_aside, size)


def placed(sample: PeriodSample, formation: Formation) -> tuple[Mask, dict[str, int]]:
    """Mark the entities that enter a portfolio's return, and count the others by reason."""
    if len(formation.grid.partitions) == 1:
        return sample.held, sample.set_aside
    held = sample.held & (formation.cells >= 0)
    n_unplaced = int(np.count_nonzero(sample.held) - np.count_nonzero(held))
    return held, sample.set_aside | ({NO_CELL: n_unplaced} if n_unplaced else {})


def check_held(held: Mask) -> None:
    if not np.count_nonzero(held):
        raise FitError(f"none of the {len(held)} sorted entities has a portfolio, a return and a weight.")
