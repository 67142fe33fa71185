"""The base class of fits that have factors, and matrices of estimates as rows of the public tables."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats, Mask
from quantfactor.results.fit import Fit
from quantfactor.results.rows import Rows

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

# Two columns of a table, by name: the labels of a matrix's rows, and then those of its columns.
AxisLabels = Mapping[str, Sequence[str] | NDArray[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitWithFactors(Fit):
    """A fit that has `factors` (periods by factors), `loadings` and a `loss`."""

    quantile: float | None
    dates: tuple[date | int, ...]
    converged: bool
    message: str | None = None
    # A subclass declares each of these as a field of its own, or computes it in a property.
    factors: Floats = field(init=False)
    loss: float = field(init=False)

    @property
    def n_factors(self) -> int:
        """The number of columns of `factors`."""
        return int(self.factors.shape[1])

    def factors_frame(self) -> pl.DataFrame:
        """Rows of the table `factors`, for the periods fitted: quantile, date, factor (from 1), value and std_error."""
        return self._factor_rows().frame()

    def loadings_frame(self) -> pl.DataFrame:
        """Rows of the table `loadings`: quantile, term, factor, value and std_error. Factor 0 is the intercept."""
        return self._loading_rows().frame()

    def plot(self, kind: str | None = "factors") -> "Chart":
        """Draw a matplotlib figure. The class's docstring lists each `kind`."""
        return super().plot(kind)

    def stored_rows(self) -> dict[str, Rows]:
        fits = Rows.of(1, n_factors=self.n_factors, loss=self.loss, converged=self.converged)
        return {"fits": fits, "factors": self._factor_rows(), "loadings": self._loading_rows()} | super().stored_rows()

    @abstractmethod
    def _factor_rows(self) -> Rows: ...

    @abstractmethod
    def _loading_rows(self) -> Rows: ...


def factor_rows(quantile: float | None, dates: tuple[date | int, ...], value: Floats, **others: Floats) -> Rows:
    """Rows of `factors`, from `value` and the `others`, each periods by factors. A NaN in `value` gets no row."""
    labels = {"date": date_array(dates), "factor": np.arange(1, value.shape[1] + 1)}
    return matrix_rows(quantile, labels, ~np.isnan(value), value=value, **others)


def matrix_rows(quantile: float | None, labels: AxisLabels, kept: Mask, **matrices: Floats) -> Rows:
    """A row for each `kept` entry of the `matrices`. Each matrix fills the column of its own name."""
    columns: dict[str, object] = {"quantile": quantile or math.nan}
    for (name, own), places in zip(labels.items(), np.nonzero(kept), strict=True):
        columns[name] = own[places] if isinstance(own, np.ndarray) else [own[at] for at in places.tolist()]
    return Rows.of(len(places), **columns, **{name: matrix[kept] for name, matrix in matrices.items()})


@lru_cache(maxsize=8)
def date_array(dates: tuple[date | int, ...]) -> NDArray[Any]:
    return np.array(dates, "datetime64[D]" if isinstance(dates[0], date) else np.int64)
