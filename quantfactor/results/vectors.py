"""A fit's factors, loadings and curves in a form that can be rotated: a vector over the factors in each row."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.factors import FitWithFactors
from quantfactor.results.moments import MOMENTS
from quantfactor.results.rows import Rows


class RotatableFit(FitWithFactors):
    """A fit whose fitted values stay the same when its factors and loadings are rotated together."""

    def unrotated_rows(self) -> dict[str, Rows]:
        """Internal: `stored_rows`, with vectors in place of all that a rotation changes. Intercepts are unchanged."""
        tables = self.stored_rows()
        del tables["factors"]
        for name in tables.keys() & {"loadings", "curves"}:
            tables[name] = tables[name].where("factor", lambda numbers: numbers == 0)
        tables["statistics"] = tables["statistics"].where("name", lambda names: ~np.isin(names, list(MOMENTS)))
        return (tables | self._vector_rows()) if self.n_factors else tables

    @abstractmethod
    def _vector_rows(self) -> dict[str, Rows]:
        """Rows of `factor_vectors`, `loading_vectors` and, if the fit has curves, `curve_vectors`."""


def vector_rows(
    quantile: float | None, value: Floats, covariance: Floats | None, has_interval: bool, **labels: Any
) -> Rows:
    """A row for each row of `value`, which is n by K. Of each K by K `covariance`, only the upper triangle is kept."""
    columns: dict[str, Any] = {"quantile": quantile or math.nan, **labels, "value": value, "has_interval": has_interval}
    if covariance is not None:
        rows, places = np.triu_indices(value.shape[1])
        columns["covariance"] = covariance[:, rows, places]
    return Rows.of(len(value), **columns)


def known_vectors(rows: Rows) -> Rows:
    """The rows whose vector is not NaN."""
    return rows.where("value", lambda values: ~np.isnan(values[:, 0]))


def variance_weights(matrix: Floats) -> Floats:
    """A row for each column q of `matrix`: the weights that turn the upper triangle of a covariance C into q'Cq."""
    rows, places = np.triu_indices(len(matrix))
    return np.asarray((matrix[rows] * matrix[places]).T * np.where(rows == places, 1.0, 2.0))


def covariance_of(draws: Floats) -> Floats:
    """The covariance of each row across bootstrap `draws`, which are draws by n by K."""
    deviations = (draws - draws.mean(axis=0)).transpose(1, 0, 2)
    return np.asarray(deviations.mT @ deviations / (len(draws) - 1))
