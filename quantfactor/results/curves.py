"""Functions of one characteristic, as rows of the table `curves`, and the base class of fits that have them."""

import math
from abc import abstractmethod
from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice
from quantfactor.panel.frames.labelled import as_numbers
from quantfactor.results.fit import Fit
from quantfactor.results.rows import Rows

# Every window uses the same ranks, so that its curves can be compared with the next window's.
RANK_GRID = np.arange(-10, 11) / 20
# The coverage of every band and interval, and the half-width of a normal one in standard errors.
BAND = 0.95
BAND_ERRORS = NormalDist().inv_cdf((1 + BAND) / 2)


class FitWithCurves(Fit):
    """A fit that estimates functions of the characteristics."""

    def curves_frame(self, characteristic: str | None = None, x: ArrayLike | None = None) -> pl.DataFrame:
        """Rows of the table `curves`: the fit's functions of each characteristic, with pointwise 95% bands.

        Parameters
        ----------
        characteristic : str, default None
            Keep only this characteristic's curves.
        x : float or array of shape (n_points,), default None
            Where to evaluate the curves, in the units that the model was fitted on. The default is the fit's own grid.

        Returns
        -------
        polars.DataFrame
            quantile, characteristic, factor, x, value, lower and upper. The last two are null where there is no band.
        """
        points = None if x is None else np.atleast_1d(as_numbers("x", x))
        if points is not None and (points.ndim != 1 or not points.size or np.isnan(points).any()):
            raise InputError("x must be a number or a list of numbers, with none missing.")
        packed = self._curve_rows(points).frame()
        if characteristic is not None:
            check_choice("characteristic", characteristic, dict.fromkeys(packed["characteristic"]))
            packed = packed.filter(characteristic=characteristic)
        return by_point(packed)

    def stored_rows(self) -> dict[str, Rows]:
        return super().stored_rows() | {"curves": self._curve_rows(None)}

    @abstractmethod
    def _curve_rows(self, x: Floats | None) -> Rows:
        """A row for each curve, at `x` or else on the fit's own grid. Either every curve has a band, or none has."""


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


def by_point(curves: pl.DataFrame) -> pl.DataFrame:
    """Turn a row for each curve into a row for each point, with null bounds if the curves have no band."""
    points = curves.explode(pl.selectors.list())
    return points.with_columns(pl.lit(None, pl.Float64).alias(end) for end in ("lower", "upper") if end not in points)
