"""Industries as ranges of SIC codes, and averages within them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Positions

_CODES = 10_000


@dataclass(frozen=True)
class Industry:
    """`ranges` include both ends. An industry with none takes every code that the others leave."""

    number: int
    name: str
    ranges: tuple[tuple[int, int], ...]


def classify(codes: pl.Series, industries: Sequence[Industry]) -> Positions:
    """The position in `industries` of each SIC code; -1 for a missing code, or one that no industry takes."""
    table = np.full(_CODES, next((at for at, each in enumerate(industries) if not each.ranges), -1))
    for position, industry in enumerate(industries):
        for low, high in industry.ranges:
            table[low : high + 1] = position
    table[0] = -1
    return np.asarray(table[codes.fill_null(0).to_numpy()])


def industry_average(values: Floats, weights: Floats, industry: Positions) -> Floats:
    """For each entity, the weighted mean of `values` over those of its industry that have a value and a weight.

    With momentum for the values, this is the industry momentum of section 6.1 of Cattaneo, Crump, Farrell and
    Schaumburg, "Characteristic-Sorted Portfolios".
    """
    used = (industry >= 0) & (weights > 0) & np.isfinite(values)
    # One place more than there are industries, which stays empty and is what -1 picks.
    size = industry.max(initial=0) + 2
    capital = np.bincount(industry[used], weights[used], size)
    total = np.bincount(industry[used], weights[used] * values[used], size)
    return np.asarray((total / np.where(capital > 0, capital, np.nan))[industry])
