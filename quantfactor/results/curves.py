"""Functions of one characteristic on a grid, as rows of the table `curves`."""

import math

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.results.rows import Rows

# Every window uses the same ranks, so that its curves can be compared with the next one's.
RANK_GRID = np.arange(-10, 11) / 20
BAND = 0.95


def curve_rows(
    quantile: float | None,
    characteristics: list[str],
    factors: ArrayLike,
    x: Floats,
    values: Floats,
    bounds: tuple[Floats, Floats] | None = None,
) -> Rows:
    """A row for each curve. `x`, `values`, and the lower and upper `bounds` if there are any, are curves by points."""
    points = {"x": x, "value": values}
    if bounds is not None:
        points |= {"lower": bounds[0], "upper": bounds[1]}
    if not x.size:  # A curve with no points gets no row, since DuckDB 1.0 cannot read a run of empty lists.
        characteristics, factors = [], np.empty(0, np.int64)
        points = dict.fromkeys(points, np.empty((0, 1)))
    labels = {"quantile": quantile or math.nan, "characteristic": characteristics, "factor": np.asarray(factors)}
    return Rows.of(len(characteristics), **labels, **points)


def by_point(curves: Rows) -> pl.DataFrame:
    """A row for each point. Either all the curves have a band, or none."""
    frame = curves.frame()
    points = frame.explode(pl.selectors.list())
    return points.with_columns(pl.lit(None, pl.Float64).alias(end) for end in ("lower", "upper") if end not in frame)
