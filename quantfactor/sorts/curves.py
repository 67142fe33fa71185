"""The return curve of equation 6, with pointwise bands."""

import numpy as np
from scipy.special import ndtri, stdtrit

from quantfactor.arrays import Floats
from quantfactor.results.curves import BAND, curve_rows
from quantfactor.results.rows import Rows
from quantfactor.sorts.cells import N_FIGURES
from quantfactor.sorts.grid import side_of
from quantfactor.sorts.history import SortHistory, leg_means
from quantfactor.sorts.settings import SortSettings


def curves_of(history: SortHistory) -> Rows:
    """Each characteristic's curve, as a partial mean where there are several, in rows of `curves`."""
    curves = []
    for position, axis in enumerate(history.recipe.axes):
        if history.has(f"curve{position}"):
            x = _points(history, position)
            value, _, lower, upper = with_bands(history.recipe.settings, _figures_at(history, position, x))
            curves.append(curve_rows(None, [axis.name], [0], x[None], value[None], (lower[None], upper[None])))
    return Rows.stack(curves)


def with_bands(settings: SortSettings, figures: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The estimate at each point of `figures`, its standard error, and its 95% interval."""
    means, level = leg_means(settings, figures), (1 + BAND) / 2
    width = means.std_error * (ndtri(level) if means.freedom is None else stdtrit(means.freedom, level))
    return means.estimate, means.std_error, means.estimate - width, means.estimate + width


def _points(history: SortHistory, position: int) -> Floats:
    """Its distinct values; or else the median over periods of some quantiles, and the evaluation points."""
    axis, name = history.recipe.axes[position], f"curve{position}"
    if axis.cut == "distinct":
        return np.unique(np.concatenate([record[name][:, -1] for record in history.records if name in record]))
    quantiles = history.stack("sample")[:, position, 1:] if history.has("sample") else np.empty((0, 1))
    ordered = np.sort(quantiles[~np.isnan(quantiles[:, 0])], axis=0)
    medians = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else []
    return np.unique(np.concatenate([medians, axis.points or []]))


def _figures_at(history: SortHistory, position: int, x: Floats) -> Floats:
    """Periods by points by figures. The periods' curves may differ in length, so they are read end to end."""
    axis, name = history.recipe.axes[position], f"curve{position}"
    side, blank = side_of(history.recipe, axis), np.full((1, N_FIGURES + 1), np.nan)
    curves = [record.get(name, blank) for record in history.records]
    lengths, rows = np.array([len(curve) for curve in curves]), np.concatenate(curves)
    # An interval's upper edge is passed by the points from `reached` on. No point passes a period's last.
    reached = x.searchsorted(rows[:, -1], "right" if side == "left" else "left")
    ends = np.cumsum(lengths)
    reached[ends - 1] = len(x)
    cells = np.repeat(np.arange(len(curves)) * (len(x) + 1), lengths) + reached
    n_passed = np.bincount(cells, minlength=len(curves) * (len(x) + 1)).reshape(len(curves), -1)[:, :-1].cumsum(axis=1)
    found: Floats = rows.take((ends - lengths)[:, None] + n_passed, axis=0)
    if axis.cut == "distinct":
        found[found[:, :, -1] != x] = np.nan
    return found[:, :, :-1]
