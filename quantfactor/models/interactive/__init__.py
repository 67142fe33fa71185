"""Ando and Bai's panel quantile model with interactive effects, and its mean version. See docs/interactive.md."""

from quantfactor.models.interactive.estimators import (
    InteractiveMean,
    InteractiveMeanSettings,
    InteractiveQuantile,
    InteractiveQuantileSettings,
)
from quantfactor.models.interactive.result import InteractiveFit

__all__ = [
    "InteractiveFit",
    "InteractiveMean",
    "InteractiveMeanSettings",
    "InteractiveQuantile",
    "InteractiveQuantileSettings",
]
