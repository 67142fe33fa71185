"""The figure that every chart is drawn on: its panels, axes, legend and look."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from uuid import uuid4

import matplotlib.style
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from quantfactor.charts.layout import height_for, place
from quantfactor.charts.pens import GREY, INK
from quantfactor.charts.svg import inline_svg

_LONGEST_LABEL, _FEW_DATES = 30, 24
_LEGEND_CHARACTERS, _KEY_CHARACTERS = 115, 8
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


class Scale(NamedTuple):
    """An axis: the `column` that it shows, its `title` with units, and whether it is in `percent` or logarithmic."""

    column: str
    title: str
    percent: bool = False
    log: bool = False


class Canvas(NamedTuple):
    """A figure being drawn, and its panels. `keys` collects the legend's entries, by label."""

    chart: Chart
    panels: list[Axes]
    keys: dict[str, Artist]


@contextmanager
def canvas(
    titles: Sequence[str], x: Scale, y: Scale, n_columns: int, height: float, share_y: bool = False
) -> Iterator[Canvas]:
    """A panel for each of `titles`, `height` inches tall. The user's own matplotlib settings do not apply.

    With `share_y`, the panels of a row have one scale.
    """
    n_columns = min(n_columns, len(titles))
    with matplotlib.style.context(["default", _STYLE]):
        drawn = Canvas(Chart(), [], {})
        for position, title in enumerate(titles):
            first = drawn.panels[position - position % n_columns] if share_y and position % n_columns else None
            panel = drawn.chart.add_axes((0, 0, 1, 1), sharey=first)
            panel.set_title(literal(title, _LEGEND_CHARACTERS // n_columns - 5))
            panel.tick_params(color=GREY, labelsize=8.5, length=3, labelleft=first is None, labelbottom=True)
            if position >= len(titles) - n_columns:
                panel.set_xlabel(x.title, gid="x-title")
            drawn.panels.append(panel)
        drawn.chart.supylabel(y.title, x=0.004, gid="y-title")
        yield drawn
        height = height_for(y.title, math.ceil(len(titles) / n_columns), height)
        place(drawn.chart, drawn.panels, n_columns, height, _legend(drawn.chart, drawn.keys))


def graduate(axis: Axis, scale: Scale, values: pl.Series, n_ticks: int) -> None:
    """Give an axis ticks that suit its values: dates, whole numbers, percentages or a logarithmic scale."""
    if values.dtype.is_temporal() and len(days := values.unique().sort()) <= _FEW_DATES:
        # With matplotlib's own ticks, a month's last day would seem to be the next month.
        shown = days.gather_every(math.ceil(2 * len(days) / n_ticks))
        axis.set_ticks(shown.to_numpy(), shown.cast(pl.String).to_list())
        return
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
        axis.set_major_locator(MaxNLocator(n_ticks, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, scale.percent)))


def literal(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: short enough to leave room for the data, and never read as mathematics."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    if len(shown) > longest:
        shown = f"{shown[: longest - 9]}…{shown[-8:]}"
    return shown.replace("$", r"\$")


def _legend(chart: Chart, keys: dict[str, Artist]) -> int:
    """Put the legend above the panels, in as few rows as its labels allow, and return the number of rows."""
    if not keys:
        return 0
    labels = [literal(label, 2 * _LONGEST_LABEL) for label in keys]
    sizes = [len(label) + _KEY_CHARACTERS for label in labels]
    n_columns = len(labels) if sum(sizes) <= _LEGEND_CHARACTERS else _LEGEND_CHARACTERS // max(sizes)
    chart.legend(list(keys.values()), labels, loc="upper left", ncols=n_columns, columnspacing=1.4, borderaxespad=0)
    return math.ceil(len(labels) / n_columns)


def _tick(value: float, percent: bool) -> str:
    # Adding 0 turns a negative zero into zero.
    number = round(100 * value if percent else value, 14) + 0
    text = f"{number:.7f}".rstrip("0") if 1e-6 <= abs(number) < 1e-4 else f"{number:,.7g}"
    return text.replace("-", "\N{MINUS SIGN}") + ("%" if percent else "")
