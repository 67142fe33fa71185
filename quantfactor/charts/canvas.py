"""The figure that every chart is drawn on: its panels, axes, legend and look."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import matplotlib.style
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from quantfactor.charts.pens import GREY, INK
from quantfactor.charts.svg import inline_svg

WIDTH = 9.0
_LONGEST_LABEL = 30
_LEGEND_CHARACTERS = 110
_STYLE: dict[str, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    # With a height given, matplotlib does not measure every tick label to find one.
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
    "figure.labelsize": 9.5,
    "legend.frameon": False,
}


class Chart(Figure):
    """A matplotlib figure that shows itself in a notebook. pyplot does not know of it, so it needs no closing."""

    def _repr_svg_(self) -> str:
        return inline_svg(self, f"chart-{uuid4().hex[:8]}")


@dataclass(frozen=True)
class Scale:
    """A column, and the axis that shows it. The `title` gives its units."""

    column: str
    title: str
    percent: bool = False
    log: bool = False


@contextmanager
def canvas(
    titles: Sequence[str], x: Scale, y: Scale, n_columns: int, height: float, share_y: bool = False
) -> Iterator[tuple[Chart, list[Axes]]]:
    """A panel for each of `titles`, `height` inches tall. The user's own matplotlib settings do not apply."""
    n_columns = min(n_columns, len(titles))
    n_rows = math.ceil(len(titles) / n_columns)
    with matplotlib.style.context(["default", _STYLE]):
        chart = Chart(figsize=(WIDTH, max(n_rows * height + 0.8, 2.4)), layout="constrained")
        grid, panels = chart.add_gridspec(n_rows, n_columns), list[Axes]()
        for position, title in enumerate(titles):
            first = panels[position - position % n_columns] if share_y and position % n_columns else None
            panel = chart.add_subplot(grid[position], sharey=first)
            panel.set_title(literal(title, _LEGEND_CHARACTERS // n_columns - 4))
            panel.tick_params(color=GREY, labelsize=8.5, length=3, labelleft=first is None)
            if position >= len(titles) - n_columns:
                panel.set_xlabel(x.title, gid="x-title")
            panels.append(panel)
        if n_rows == 1:
            panels[0].set_ylabel(y.title, gid="y-title")
        else:
            chart.supylabel(y.title, gid="y-title")
        yield chart, panels


def graduate(axis: Axis, scale: Scale, values: pl.Series, n_ticks: int) -> None:
    """Ticks that suit the values: dates, whole numbers, percentages or a logarithmic scale."""
    if values.dtype.is_temporal():
        locator = AutoDateLocator(minticks=3, maxticks=n_ticks + 2)  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        return
    if scale.log:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_locator(NullLocator())
    else:
        whole = values.dtype.is_integer()
        axis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=2 - whole))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, scale.percent)))


def rule(panel: Axes, direction: Any) -> None:
    panel.grid(axis=direction, color="#e6e6e6", linewidth=0.6)


def legend(chart: Chart, keys: dict[str, Artist]) -> None:
    """Above the panels, in as few rows as its labels allow."""
    labels = [literal(label, 2 * _LONGEST_LABEL) for label in keys]
    n_columns = max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 7), 1)
    if sum(len(label) + 7 for label in labels) <= _LEGEND_CHARACTERS:
        n_columns = len(labels)
    chart.legend(list(keys.values()), labels, loc="outside upper left", ncols=n_columns, columnspacing=1.4)


def literal(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: short enough to leave room for the data, and never read as mathematics."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    if len(shown) > longest:
        shown = f"{shown[: longest - 9]}…{shown[-8:]}"
    return shown.replace("$", r"\$")


def _tick(value: float, percent: bool) -> str:
    text = f"{round(100 * value, 10) + 0:,.6g}%" if percent else f"{round(value, 14) + 0:,.7g}"
    return text.replace("-", "\N{MINUS SIGN}")
