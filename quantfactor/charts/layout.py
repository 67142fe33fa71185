"""Placing a figure's panels by arithmetic, in inches. matplotlib's own layout would draw everything three times."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH = 9.0
_LEGEND_ROW, _TITLE, _TICKS, _AXIS_TITLE, _GAP, _EDGE = 0.22, 0.24, 0.24, 0.24, 0.16, 0.08
# The last label of an axis stands out to the right of its panel.
_OVERHANG = 0.3
# The widths of wide letters, and of the others.
_WIDE, _OTHER = 0.094, 0.072


def place(figure: Figure, panels: Sequence[Axes], n_columns: int, height: float, n_legend_rows: int) -> None:
    """Size the figure to its panels, which are each `height` tall, and leave room for the labels that they have."""
    rows = [panels[start : start + n_columns] for start in range(0, len(panels), n_columns)]
    gutters = [max(map(_label_width, panels[column::n_columns])) + _GAP for column in range(n_columns)]
    width = (WIDTH - _AXIS_TITLE - sum(gutters) - _OVERHANG) / n_columns
    above = [_TITLE + _EDGE if any(panel.get_title("left") for panel in row) else _EDGE for row in rows]
    below = [max(map(_foot, row)) for row in rows]
    top = _LEGEND_ROW * n_legend_rows + _EDGE if n_legend_rows else 0.0
    total = top + sum(above) + height * len(rows) + sum(below)
    figure.set_size_inches(WIDTH, total)
    for row, head, foot in zip(rows, above, below, strict=True):
        top, left = top + head + height, _AXIS_TITLE
        for panel, gutter in zip(row, gutters, strict=False):
            left += gutter
            panel.set_position((left / WIDTH, 1 - top / total, width / WIDTH, height / total))
            panel.xaxis.set_label_coords(0.5, -(_TICKS + 0.02) / height)
            panel.yaxis.set_label_coords(0, 0.5)
            left += width
        top += foot


def height_for(title: str, n_rows: int, wanted: float) -> float:
    """A panel's height, raised where the title of the vertical axis would not fit beside the rows."""
    return max(wanted, (len(title) * _OTHER - _TICKS - _AXIS_TITLE) / n_rows)


def _label_width(panel: Axes) -> float:
    if not panel.yaxis.get_tick_params()["labelleft"]:
        return _EDGE
    labels = panel.yaxis.get_major_formatter().format_ticks(list(panel.yaxis.get_majorticklocs()))
    return max((sum(map(_letter_width, label)) for label in labels), default=0)


def _letter_width(letter: str) -> float:
    return _WIDE if letter.isupper() or letter in "mw%" or not letter.isascii() else _OTHER


def _foot(panel: Axes) -> float:
    """The room that a panel needs below it, for its tick labels and its axis title."""
    ticks = _TICKS if panel.xaxis.get_tick_params()["labelbottom"] else 0.0
    return ticks + _AXIS_TITLE if panel.get_xlabel() else ticks
