"""Choosing the number of portfolios: by equation 11 or Appendix A.1 for inference, and by Remark 10 for factors.

A *count* is a number of portfolios for each characteristic. Each period's legs are tabulated once, at every count, and
a window compares the counts from its periods' tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, too_few
from quantfactor.results.means import centre
from quantfactor.sorts.cells import COUNT, VALUE, centred, estimate, slopes_of, variation
from quantfactor.sorts.grid import Places, breakpoints, form, side_of
from quantfactor.sorts.period import check_held, points_of, scaled, sort_period
from quantfactor.sorts.plug_in import pilot, plug_in_errors
from quantfactor.sorts.sample import PeriodSample
from quantfactor.sorts.settings import Recipe

_NEIGHBOURS = 40
# A count is passed over if it has a spread in under this share of as many periods as the best covered count.
_LEAST_COVER = 0.9
# A count is near its cap from this share of it. The searches favour some counts, so they can stop well short of it.
_NEAR_CAP = 0.8


@dataclass(frozen=True, eq=False)
class CountTable:
    """One period's low and high legs at every count.

    - `legs`: counts (from 2) by the two legs by their return, number of entities, and mean distance from the evaluation
      point in each characteristic.
    - `slopes`: points by characteristics; the local slope of returns at each evaluation point.
    - `size`: the number of entities sorted.
    - `noise`: under the plug-in rule, each point's term of the variance. The slopes are then on percentiles.
    """

    legs: Floats
    slopes: Floats
    size: int
    noise: Floats


@dataclass(frozen=True, eq=False)
class CountChoice:
    """The count that a window chose.

    - `count`: the number of portfolios in a period of `reference` entities, which is the window's largest.
    - `bias_squared`, `mse`: the spread's estimated errors at counts 2, 3, ..., or NaN at one that is passed over.
    """

    count: int
    reference: int
    bias_squared: Floats
    mse: Floats

    def count_for(self, recipe: Recipe, sample: PeriodSample) -> int:
        """The chosen count, scaled to the size of this period."""
        return int(scaled(recipe, self.count, len(sample.values), self.reference, recipe.most(sample.n_setters)))

    @property
    def near_cap(self) -> int | None:
        """The most portfolios that the rule could choose, if the count is near that."""
        cap = int(np.flatnonzero(~np.isnan(self.mse))[-1]) + 2
        return cap if self.count >= _NEAR_CAP * cap else None

    def warning(self, recipe: Recipe) -> str | None:
        if not (cap := self.near_cap):
            return None
        names = " and ".join(axis.name for axis in recipe.axes)
        chose = f'The rule "{recipe.settings.rule}" chose {self.count} portfolios of {names}'
        if cap == recipe.settings.max_portfolios < recipe.room(self.reference):
            return f"{chose}, and max_portfolios is {cap}. Raise it, in case it limits the choice."
        return f"{chose}, and the data allow at most {cap}. If that limits the choice, the spread may be biased."


def tabulate(recipe: Recipe, sample: PeriodSample) -> CountTable:
    counts = np.arange(2, recipe.most(sample.n_setters) + 1)
    if not len(counts):
        raise too_few(sample.n_setters, "to choose among numbers of portfolios.", recipe.settings.breakpoints_from)
    check_held(sample.held)
    points = points_of(recipe, sample)
    assert points is not None
    legs = (by_running_sums if len(recipe.axes) == 1 else by_sorting)(recipe, sample, points, counts)
    values = _net_of_controls(recipe, sample)
    if recipe.settings.rule == "plug_in":
        slopes, noise = pilot(sample, values, points)
    else:
        slopes, noise = _local_slopes(sample.keys[:, sample.held], values, points), np.empty(0)
    return CountTable(legs, slopes, len(sample.values), noise)


def choose(recipe: Recipe, tables: Sequence[CountTable]) -> CountChoice:
    """Choose the count with the least estimated error in the spread: equation 12, or Remark 10 for a factor.

    Under the plug-in rule, the constants of equation 12 do not depend on the count, so its minimum is equation 11.
    """
    if len(tables) < 2:
        raise FitError("Choosing the number of portfolios needs two periods that can be sorted.")
    largest = max(tables, key=lambda table: table.size)
    counts = np.arange(2, len(largest.legs) + 2)
    own_counts = [scaled(recipe, counts, each.size, largest.size, len(each.legs) + 1) for each in tables]
    legs = np.array([table.legs[own - 2] for table, own in zip(tables, own_counts, strict=True)])
    n_spreads = np.count_nonzero(~np.isnan(legs[..., 1, 0] - legs[..., 0, 0]), axis=0)
    is_candidate = n_spreads >= max(_LEAST_COVER * n_spreads.max(), 2)
    if not is_candidate.any():
        raise FitError("No number of portfolios puts the two points in different ones. Move the points of at apart.")
    slopes = np.array([each.slopes for each in tables])
    if recipe.settings.rule == "plug_in":
        scales = (np.array([each.size for each in tables]) / largest.size) ** recipe.growth
        bias_squared, variance = plug_in_errors(slopes, np.array([each.noise for each in tables]), scales, counts)
    else:
        bias_squared, variance = _measured_errors(recipe, legs, slopes)
    bias_squared = np.where(is_candidate, bias_squared, np.nan)
    mse = bias_squared + variance
    return CountChoice(int(counts[np.nanargmin(mse)]), largest.size, bias_squared, mse)


def _measured_errors(recipe: Recipe, legs: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Appendix A.1: the spread's squared bias and variance at each count, from the periods' legs at that count."""
    returns = legs[..., 0] / np.sqrt(legs[..., 1]) if recipe.settings.rule == "inference" else legs[..., 0]
    n, _, deviations = centre(returns[..., 1] - returns[..., 0])
    errors = (legs[..., 2:] * np.nan_to_num(centre(slopes)[1])).sum(axis=-1)
    return centre(errors[..., 1] - errors[..., 0])[1] ** 2, (deviations**2).sum(axis=0) / n**2


def by_sorting(recipe: Recipe, sample: PeriodSample, points: Floats, counts: Places) -> Floats:
    """Compute `CountTable.legs` by sorting at each count. A joint sort has few counts, so that is affordable."""
    held = sample.held
    legs = np.full((len(counts), 2, 2 + len(recipe.axes)), np.nan)
    values, weights, keys = sample.values[held], sample.weights[held], sample.keys[:, held]
    for row, count in enumerate(counts.tolist()):
        grid, _, cells = form(recipe, sample, [count] * len(keys))
        figures, _ = estimate(cells[held], count ** len(keys), values, weights, sample.controls[:, held], False)
        [low], [high] = (grid.cells(point) for point in points.tolist())
        if low != high and figures[[low, high], COUNT].all():
            for end, cell in enumerate((low, high)):
                inside = cells[held] == cell
                centroid = np.average(keys[:, inside], axis=1, weights=weights[inside])
                legs[row, end] = [*figures[cell, [VALUE, COUNT]], *(centroid - points[end])]
    return legs


def by_running_sums(recipe: Recipe, sample: PeriodSample, points: Floats, counts: Places) -> Floats:
    """Compute `CountTable.legs` for one characteristic: sort once, and take differences of cumulative sums."""
    setters = sample.ordered(0)
    cut, side = recipe.axes[0].cut, side_of(recipe, recipe.axes[0])
    order = np.flatnonzero(sample.held)
    order = order[np.argsort(sample.keys[0, order])]
    if (np.diff(sample.keys[0, order]) == 0).any():
        # NumPy's default sort orders ties differently on different processors, which would change the running sums.
        order = order[np.lexsort((order, sample.keys[0, order]))]
    keys, weights, controls = sample.keys[0, order], sample.weights[order], sample.controls[:, order]
    sums = _running(np.array([np.ones(len(order)), keys - keys[0], *controls, sample.values[order]]) * weights)

    def boundary(steps: Places, among: Places) -> Places:
        """How many entities lie in the first `steps` of `among` portfolios."""
        edges = breakpoints(setters, np.clip(steps, 1, among - 1), among, cut)
        inner = np.searchsorted(keys, edges, "right" if side == "left" else "left")
        return np.where(steps <= 0, 0, np.where(steps >= among, len(keys), inner))

    # A point's percentile times the count is within two of its portfolio, so only five breakpoints need comparing.
    among, point = counts[:, None, None], points[:, 0, None]
    near = np.searchsorted(setters, point, side) * among // len(setters) + np.arange(-2, 3)
    edges = breakpoints(setters, np.clip(near, 1, among - 1), among, cut)
    passed = (near <= 0) | ((near < among) & (edges < point if side == "left" else edges <= point))
    cells = near[..., 0] - 1 + passed.sum(axis=-1)
    start, stop = boundary(cells, among[..., 0]), boundary(cells + 1, among[..., 0])
    capital, *inside = sums[:, stop] - sums[:, start]
    exists = ((stop > start) & (capital > 0)).all(axis=1) & (cells[:, 0] != cells[:, 1])
    distance, *means, returns = np.array(inside) / np.where(exists[:, None], capital, np.nan)
    if len(controls):
        steps = np.concatenate([np.arange(count + 1) for count in counts])
        bounds = boundary(steps, np.repeat(counts, counts + 1))
        columns = np.array([*controls, sample.values[order]])
        slopes = _control_slopes(columns, weights, bounds, np.flatnonzero(steps == 0))
        returns = returns - np.einsum("jp,pje->je", np.nan_to_num(slopes), means)
    sizes = np.where(exists[:, None], stop - start, np.nan)
    return np.stack([returns, sizes, distance + keys[0] - points[:, 0]], axis=-1)


def _control_slopes(columns: Floats, weights: Floats, bounds: Places, firsts: Places) -> Floats:
    """The controls' slopes (equation 7) at every count.

    `bounds` has the portfolios' boundaries for one count after another, and `firsts` says where each count's begin.
    """
    whole = variation(columns[:-1], weights)
    columns = centred(columns, weights)
    capital, *totals = np.diff(_running(np.array([weights, *(columns * weights)]))[:, bounds])
    # The step from one count's last boundary to the next count's first is no portfolio. Its capital is negative.
    scaled_totals = np.array(totals) / np.sqrt(np.where(capital > 0, capital, np.inf))
    between = np.add.reduceat(scaled_totals[:, None] * scaled_totals[None], firsts, axis=-1)
    return slopes_of((columns * weights) @ columns.T - np.moveaxis(between, -1, 0), whole)


def _running(rows: Floats) -> Floats:
    sums = np.zeros((len(rows), rows.shape[1] + 1))
    np.cumsum(rows, axis=1, out=sums[:, 1:])
    return sums


def _net_of_controls(recipe: Recipe, sample: PeriodSample) -> Floats:
    """The held entities' returns less the controls' part, by a sort into n^(1/(d+2)) portfolios a characteristic."""
    values = sample.values[sample.held]
    if not len(sample.controls):
        return values
    count = min(max(round(sample.n_setters ** (1 / (len(sample.keys) + 2))), 2), recipe.most(sample.n_setters))
    return np.asarray(
        values - np.nan_to_num(sort_period(recipe, sample, count).slopes) @ sample.controls[:, sample.held]
    )


def _local_slopes(keys: Floats, values: Floats, points: Floats) -> Floats:
    """Regress returns on the characteristics among the 40 entities nearest each point, and any tied with the 40th.

    Distances are in standard deviations.
    """
    scale = keys.std(axis=1)
    products = []
    for point in points:
        distance = (((keys - point[:, None]) / np.where(scale > 0, scale, 1.0)[:, None]) ** 2).sum(axis=0)
        last = min(_NEIGHBOURS, len(distance)) - 1
        near = np.flatnonzero(distance <= np.partition(distance, last)[last])
        local = centred(np.array([*keys[:, near], values[near]]), np.ones(len(near)))
        products.append(local @ local.T)
    return slopes_of(np.array(products), np.finfo(np.float64).eps * scale**2)
