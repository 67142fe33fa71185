"""The two ways in which rows are drawn: as lines along an axis, and as dots against names.

`series` and `panel` name columns, whose values appear in the order of the rows. Where the rows have `lower` and
`upper`, those are drawn as a band or a bar.
"""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quantfactor.charts.canvas import Chart, Scale, canvas, graduate, legend, literal, rule
from quantfactor.charts.pens import GREY, Pen, pens
from quantfactor.errors import InputError

_MOST_MARKED = 15
_DENSE = 250


def lines(
    rows: pl.DataFrame,
    x: Scale,
    y: Scale,
    *,
    series: str | None = None,
    panel: str | None = None,
    n_columns: int = 1,
    reference: float | str | None = None,
    share_y: bool = False,
) -> Chart:
    """`reference` is the height of a grey line, or the column that gives each panel's."""
    parts, chosen = split(rows, panel), pens(list(split(rows, series)))
    n_across = min(n_columns, len(parts))
    height = 2.3 if len(parts) <= n_columns else 1.6
    with canvas([title or "" for title in parts], x, y, n_columns, height, share_y) as (chart, panels):
        keys: dict[Any, Artist] = {}
        for axes, part in zip(panels, parts.values(), strict=True):
            if reference is not None:
                axes.axhline(part[reference][0] if isinstance(reference, str) else reference, color=GREY, linewidth=0.8)
            for name, own in split(part, series).items():
                keys[name] = draw_line(axes, own[x.column], own, y.column, chosen[name])
            finish(axes, x, y, part, n_across)
        if n_columns == 1:
            for axes in panels[:-1]:
                axes.sharex(panels[-1])
            panels[-1].autoscale(axis="x")
        _name_series(chart, series, keys)
    return chart


def dots(
    rows: pl.DataFrame,
    x: Scale,
    names: Scale,
    *,
    series: str | None = None,
    panel: str | None = None,
    n_columns: int = 3,
    reference: float = 0.0,
) -> Chart:
    """Panels that list the same names share them."""
    parts, chosen = split(rows, panel), pens(list(split(rows, series)))
    listed = [part[names.column].unique(maintain_order=True).to_list() for part in parts.values()]
    n_series, shared = len(split(rows, series)), all(each == listed[0] for each in listed)
    height = 0.25 + max(map(len, listed)) * (0.13 + 0.055 * n_series)
    with canvas([title or "" for title in parts], x, names, n_columns, height, shared) as (chart, panels):
        keys: dict[Any, Artist] = {}
        offsets = {name: 0.72 * ((at + 0.5) / n_series - 0.5) for at, name in enumerate(split(rows, series))}
        for axes, part, labels in zip(panels, parts.values(), listed, strict=True):
            axes.axvline(reference, color=GREY, linewidth=0.8)
            for name, own in split(part, series).items():
                at, pen = np.array([labels.index(label) for label in own[names.column]]) + offsets[name], chosen[name]
                if _has_bounds(own):
                    axes.hlines(at, own["lower"].to_numpy(), own["upper"].to_numpy(), pen.colour, linewidth=1)
                values = own[x.column].to_numpy()
                [keys[name]] = axes.plot(values, at, pen.marker, color=pen.colour, markersize=4.5, gid="data")
            axes.set_yticks(range(len(labels)), [literal(str(label)) for label in labels])
            axes.set_ylim(len(labels) - 0.4, -0.6)
            axes.margins(x=0.06)
            graduate(axes.xaxis, x, part[x.column], 8 if len(parts) == 1 else 4)
            rule(axes, "y")
        _name_series(chart, series, keys)
    return chart


def draw_line(axes: Axes, x: pl.Series, rows: pl.DataFrame, y: str, pen: Pen) -> Artist:
    """Few points get markers, since a line through one point is invisible."""
    along = x.to_numpy()
    if _has_bounds(rows):
        lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
        axes.fill_between(along, lower, upper, color=pen.colour, alpha=0.16, linewidth=0)
    [line] = axes.plot(
        along,
        rows[y].to_numpy(),
        color=pen.colour,
        linestyle=pen.dash,
        linewidth=1.0 if len(rows) > _DENSE else 1.4,
        marker=pen.marker if rows[y].count() <= _MOST_MARKED else "",
        markersize=4,
        gid="data",
    )
    return line


def finish(axes: Axes, x: Scale, y: Scale, rows: pl.DataFrame, n_across: int) -> None:
    """The scales and grid of one of `n_across` panels that stand side by side."""
    if x.log:
        axes.set_xscale("log")
    if y.log:
        axes.set_yscale("log")
    graduate(axes.xaxis, x, rows[x.column], max(12 // n_across, 4))
    graduate(axes.yaxis, y, rows[y.column], 5)
    rule(axes, "y")


def split(rows: pl.DataFrame, column: str | None) -> dict[Any, pl.DataFrame]:
    if rows.is_empty():
        raise InputError("There is nothing to draw in this chart. Choose another kind.")
    if column is None:
        return {None: rows}
    return {key: part for (key,), part in rows.partition_by(column, as_dict=True).items()}


def along_time(rows: pl.DataFrame, column: str = "date", title: str = "Date") -> Scale:
    """A panel from arrays has numbered periods."""
    return Scale(column, title if rows[column].dtype.is_temporal() else "Period")


def _has_bounds(rows: pl.DataFrame) -> bool:
    return "lower" in rows.columns and rows["lower"].count() > 0


def _name_series(chart: Chart, series: str | None, keys: dict[Any, Artist]) -> None:
    if None not in keys:
        legend(chart, {f"quantile {name:g}" if series == "quantile" else str(name): key for name, key in keys.items()})
