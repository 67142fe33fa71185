"""The return curve of equation 6, with pointwise bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from quantfactor.arrays import Floats
from quantfactor.results.curves import BAND, curve_rows
from quantfactor.results.rows import Rows
from quantfactor.sorts.cells import N_FIGURES, VALUE
from quantfactor.sorts.grid import side_of
from quantfactor.sorts.history import SortHistory, leg_means
from quantfactor.sorts.settings import SortSettings


@dataclass(frozen=True, eq=False)
class ReturnCurve:
    """The mean return `value` at each point `x` of the characteristic `name`, with its pointwise 95% interval.

    `returns` are periods by points: those of the portfolio that held each point, or NaN.
    """

    name: str
    x: Floats
    returns: Floats
    value: Floats
    lower: Floats
    upper: Floats


def curves_of(history: SortHistory) -> list[ReturnCurve]:
    """Each characteristic's curve, which averages over the intervals of any others."""
    curves = []
    for position, axis in enumerate(history.recipe.axes):
        if history.has(f"curve{position}"):
            x = _points(history, position)
            figures = _figures_at(history, position, x)
            value, _, lower, upper = with_bands(history.recipe.settings, figures)
            curves.append(ReturnCurve(axis.name, x, figures[:, :, VALUE], value, lower, upper))
    return curves


def rows_of(curves: Sequence[ReturnCurve]) -> Rows:
    """The rows of the table `curves`."""
    return Rows.stack(
        curve_rows(None, [each.name], [0], each.x[None], each.value[None], (each.lower[None], each.upper[None]))
        for each in curves
    )


def with_bands(settings: SortSettings, figures: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The estimate at each point of `figures`, its standard error, and its 95% interval."""
    means = leg_means(settings, figures)
    level = (1 + BAND) / 2
    width = means.std_error * (ndtri(level) if means.freedom is None else stdtrit(means.freedom, level))
    return means.estimate, means.std_error, means.estimate - width, means.estimate + width


def _points(history: SortHistory, position: int) -> Floats:
    """Where to draw a characteristic's curve.

    A cut by distinct value uses those values. Any other uses the evaluation points and fixed quantiles of the
    characteristic, each taken at its median over the periods.
    """
    axis, name = history.recipe.axes[position], f"curve{position}"
    if axis.cut == "distinct":
        return np.unique(np.concatenate([record[name][:, -1] for record in history.records if name in record]))
    quantiles = history.stack("sample")[:, position, 1:] if history.has("sample") else np.empty((0, 1))
    known = quantiles[~np.isnan(quantiles[:, 0])]
    return np.unique(np.concatenate([np.median(known, axis=0) if len(known) else [], axis.points or []]))


def _figures_at(history: SortHistory, position: int, x: Floats) -> Floats:
    """The figures of the interval that holds each point of `x`, as periods by points by figures.

    Periods may have different numbers of intervals, so their intervals are concatenated and searched together.
    """
    axis = history.recipe.axes[position]
    blank = np.full((1, N_FIGURES + 1), np.nan)
    curves = [record.get(f"curve{position}", blank) for record in history.records]
    lengths, rows = np.array([len(curve) for curve in curves]), np.concatenate(curves)
    # `reached` is the first point beyond each interval's upper edge. No point is beyond a period's last interval.
    reached = x.searchsorted(rows[:, -1], "right" if side_of(history.recipe, axis) == "left" else "left")
    ends = np.cumsum(lengths)
    reached[ends - 1] = len(x)
    cells = np.repeat(np.arange(len(curves)) * (len(x) + 1), lengths) + reached
    n_passed = np.bincount(cells, minlength=len(curves) * (len(x) + 1)).reshape(len(curves), -1)[:, :-1].cumsum(axis=1)
    found: Floats = rows.take((ends - lengths)[:, None] + n_passed, axis=0)
    if axis.cut == "distinct":
        found[found[:, :, -1] != x] = np.nan
    return found[:, :, :-1]
