"""One period's sort: from its sample to the figures of every portfolio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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
# Without `at`, a count that varies is judged at each period's 5th and 95th percentiles.
_DEFAULT_STEPS = np.array([1, 19]), 20


@dataclass(frozen=True, eq=False)
class Formation:
    """The portfolios as they are formed, before any return is known."""

    grid: Grid
    places: list[Places]
    cells: Places
    layout: PortfolioLayout


@dataclass(frozen=True, eq=False)
class SortedPeriod:
    """`figures` has a row for each of `labels`, and `cells` one for each cell of `grid`.

    `slopes` are the controls', and `level` is an additive model's mean return net of them.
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
        """Why that portfolio has no return."""
        if not math.isnan(self.figures[position, VALUE]):
            return None
        if self.labels[position] in self.merged:
            return MERGED
        return UNIDENTIFIED if np.isnan(self.cells[:, VALUE]).all() else EMPTY

    def figures_at(self, recipe: Recipe, point: Sequence[float]) -> Floats:
        """Those of the point's cell. In an additive model they are the mean return and each characteristic's effect."""
        if not recipe.is_additive:
            cells = self.grid.cells(point)
            return self.cells[cells[0]] if cells else np.full(self.cells.shape[1], np.nan)
        starts = np.cumsum([0, *self.grid.shape[:-1]])
        places = np.array([ruler.place(np.array([x]))[0] for ruler, x in zip(self.grid.rulers, point, strict=True)])
        figures = np.where((places >= 0)[:, None], self.cells[starts + places], np.nan).sum(axis=0)
        figures[VALUE] -= (len(places) - 1) * self.level
        return np.asarray(figures)

    def remarks(self, recipe: Recipe, day: date | int) -> str | None:
        lacking = [
            at
            for at in np.flatnonzero(np.isnan(self.figures[:, VALUE])).tolist()
            if legs_of(self.labels[at]) and is_reported(recipe, self.labels[at])
        ]
        names = first_few([recipe.prefix + self.labels[at] for at in lacking], 3)
        return join_sentences(
            f"{label(day)} has no {names}. {self.reason(lacking[0])}" if lacking else None,
            lost_slopes(day, recipe.settings.control_terms, self.slopes),
        )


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
    """Appendix A.1: the portfolios of a period of `size` entities, where one of `reference` has `count`."""
    return np.asarray(np.clip(np.floor(count * (size / reference) ** recipe.growth + 0.5), 2, max(most, 2)), np.intp)


def form_period(recipe: Recipe, sample: PeriodSample, count: int | None = None) -> Formation:
    """`count` replaces every characteristic's own."""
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
    else:
        with_sums, level = recipe.settings.variance == "plug_in", math.nan
        cells, slopes = estimate(formation.cells[held], math.prod(shape), values, weights, controls, with_sums)
    return measured(formation, cells, slopes, set_aside, len(values), level)


def measured(
    formation: Formation, cells: Floats, slopes: Floats, set_aside: dict[str, int], size: int, level: float = math.nan
) -> SortedPeriod:
    grid, layout = formation.grid, formation.layout
    return SortedPeriod(
        grid, cells, layout.labels, layout.measure(cells), slopes, layout.merged, set_aside, size, level=level
    )


def placed(sample: PeriodSample, formation: Formation) -> tuple[Mask, dict[str, int]]:
    """The entities whose returns count, and the others by reason."""
    if len(formation.grid.rulers) == 1:
        return sample.held, sample.set_aside
    held = sample.held & (formation.cells >= 0)
    n_unplaced = int(np.count_nonzero(sample.held) - np.count_nonzero(held))
    return held, sample.set_aside | ({NO_CELL: n_unplaced} if n_unplaced else {})


def check_held(held: Mask) -> None:
    if not np.count_nonzero(held):
        raise FitError(f"none of the {len(held)} sorted entities has a portfolio, a return and a weight.")
