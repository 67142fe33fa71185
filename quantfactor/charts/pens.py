"""Okabe and Ito's colours, which colour-blind readers can tell apart, each with a dash and a marker for print."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

INK, GREY = "#222222", "#8a8a8a"
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
MODEL = "model"


class Pen(NamedTuple):
    """How one series is drawn, as matplotlib's colour, line style and marker."""

    colour: str
    dash: Any
    marker: str


_PLAIN = Pen(INK, "solid", "o")
_PENS = (
    Pen(BLUE, "solid", "s"),
    Pen(VERMILION, (0, (4, 1.2)), "v"),
    Pen(GREEN, (0, (1.2, 1.2)), "^"),
    Pen(PURPLE, (0, (5, 1.2, 1.2, 1.2)), "D"),
    Pen(ORANGE, (0, (7, 2)), "P"),
    Pen(SKY, (0, (2.5, 2.5)), "X"),
    Pen(GREY, "solid", "*"),
    Pen(INK, (0, (4, 1.2)), "h"),
)
# For a quantile below, at and above the median.
_BY_SIDE = {-1: Pen(VERMILION, "solid", "v"), 0: _PLAIN, 1: Pen(BLUE, (0, (4, 1.2)), "^")}


def pens(series: Sequence[Any]) -> dict[Any, Pen]:
    """A pen for each series. The model and the median are always black, a low quantile red and a high one blue."""
    if all(isinstance(each, float) for each in series):
        sides = {each: _BY_SIDE[np.sign(each - 0.5)] for each in series}
        if len(set(sides.values())) == len(series):
            return sides
    others = [each for each in series if each != MODEL]
    return {MODEL: _PLAIN} | {each: _PENS[position % len(_PENS)] for position, each in enumerate(others)}
