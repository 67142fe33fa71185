"""The two ways in which rows are drawn: as lines along an axis, and as dots against names.

`series` and `panel` name columns, whose values appear in the order of the rows. Where the rows have `lower` and
`upper`, those are drawn as a band or a bar.
"""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quantfactor.charts.canvas import Chart, Scale, canvas, graduate, literal
from quantfactor.charts.pens import GREY, Pen, pens
from quantfactor.errors import InputError

_MOST_MARKED = 15
_DENSE = 250
_RULE = "#e4e4e4"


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
    """Draw `y` against `x`. `reference` is the height of a grey line, or a column that gives it for each panel."""
    parts = split(rows, panel)
    chosen = pens(list(split(rows, series)))
    height = 2.1 if len(parts) <= n_columns else 1.25
    with canvas([title or "" for title in parts], x, y, n_columns, height, share_y) as drawn:
        for axes, part in zip(drawn.panels, parts.values(), strict=True):
            if n_columns == 1 and axes is not drawn.panels[-1]:
                axes.sharex(drawn.panels[-1])
                axes.tick_params(labelbottom=False)
            if reference is not None:
                axes.axhline(part[reference][0] if isinstance(reference, str) else reference, color=GREY, linewidth=0.9)
            for name, own in split(part, series).items():
                drawn.keys.update(_key(series, name, draw_line(axes, own[x.column], own, y.column, chosen[name])))
            finish(axes, x, y, part, min(n_columns, len(parts)))
    return drawn.chart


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
    """Draw a dot at `x` for each of `names`, with its interval or else a bar from the `reference`."""
    parts, every_series = split(rows, panel), list(split(rows, series))
    chosen = pens(every_series)
    listed = [part[names.column].unique(maintain_order=True).to_list() for part in parts.values()]
    shared = all(each == listed[0] for each in listed)
    height = max(max(map(len, listed)) * (0.12 + 0.07 * len(every_series)), 0.7)
    offsets = {name: 0.8 * ((at + 0.5) / len(every_series) - 0.5) for at, name in enumerate(every_series)}
    with canvas([title or "" for title in parts], x, names, n_columns, height, shared) as drawn:
        for axes, part, labels in zip(drawn.panels, parts.values(), listed, strict=True):
            axes.axvline(reference, color=GREY, linewidth=0.9)
            between = np.arange(len(labels) - 1) + 0.5
            axes.hlines(between, 0, 1, _RULE, linewidth=0.6, transform=axes.get_yaxis_transform())
            for name, own in split(part, series).items():
                at = np.array([labels.index(label) for label in own[names.column]]) + offsets[name]
                values, pen = own[x.column].to_numpy(), chosen[name]
                if _has_bounds(rows):
                    axes.hlines(at, own["lower"].to_numpy(), own["upper"].to_numpy(), pen.colour, linewidth=1)
                else:
                    axes.hlines(at, reference, values, pen.colour, linewidth=3.5, alpha=0.3)
                [marks] = axes.plot(values, at, pen.marker, color=pen.colour, markersize=4.5, gid="data")
                drawn.keys.update(_key(series, name, marks))
            axes.set_yticks(range(len(labels)), [literal(str(label), 30 if shared else 18) for label in labels])
            axes.tick_params(axis="y", length=0)
            axes.set_ylim(len(labels) - 0.5, -0.5)
            axes.margins(x=0.05)
            graduate(axes.xaxis, x, part[x.column], 8 if len(parts) == 1 else 4)
    return drawn.chart


def draw_line(axes: Axes, x: pl.Series, rows: pl.DataFrame, y: str, pen: Pen) -> Artist:
    """Draw a line and its band. A short line gets markers, and so does a point between two gaps, to be visible."""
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
    known = np.pad(~np.isnan(line.get_ydata(orig=False)), 1)
    if not line.get_marker() and (alone := known[1:-1] & ~known[:-2] & ~known[2:]).any():
        axes.plot(along[alone], rows[y].to_numpy()[alone], ".", color=pen.colour, markersize=3)
    return line


def finish(axes: Axes, x: Scale, y: Scale, rows: pl.DataFrame, n_across: int) -> None:
    """Set the scales and grid of one of `n_across` panels that stand side by side."""
    if x.log:
        axes.set_xscale("log")
    if y.log:
        axes.set_yscale("log")
    graduate(axes.xaxis, x, rows[x.column], max(12 // n_across, 4))
    graduate(axes.yaxis, y, rows[y.column], 5)
    axes.grid(axis="y", color=_RULE, linewidth=0.6)


def split(rows: pl.DataFrame, column: str | None) -> dict[Any, pl.DataFrame]:
    """The rows for each value of `column`, or all of them under None."""
    if rows.is_empty():
        raise InputError("There is nothing to draw in this chart. Choose another kind.")
    if column is None:
        return {None: rows}
    return {key: part for (key,), part in rows.partition_by(column, as_dict=True).items()}


def along_time(rows: pl.DataFrame, column: str = "date", title: str = "Date") -> Scale:
    """An axis of dates, or of numbered periods for data that came from arrays."""
    return Scale(column, title if rows[column].dtype.is_temporal() else "Period")


def _has_bounds(rows: pl.DataFrame) -> bool:
    return "lower" in rows.columns and rows["lower"].count() > 0


def _key(series: str | None, name: Any, artist: Artist) -> dict[str, Artist]:
    """A series' entry in the legend, if it has a name."""
    if name is None:
        return {}
    return {f"quantile {name:g}" if series == "quantile" else str(name): artist}
