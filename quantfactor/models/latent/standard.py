"""A panel in a form that is the same, digit for digit, whatever its units and the order of its entities.

The check loss of a factor model has many local minima, and on the way to one a difference in the last digit can grow
tenfold in each sweep. So a search that is to end at the same minimum must be given the very same numbers.
"""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.start import clipped

# This is a billion times the rounding error of a change of units, so that error hardly ever changes a rounded number.
PRECISION = 2.0**-22
# A residual under this share of its entity's values is rounding error.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class StandardPanel:
    """Residuals and regressors, scaled and rounded, with the entities sorted by their residuals.

    - `values`: periods by entities, in multiples of `unit`. NaN is missing.
    - `regressors`: periods by entities by terms; a broadcast view if the original is one.
    - `quantile`: the one to fit, as `orientation` gives it.
    """

    values: Floats
    regressors: Floats
    quantile: float
    unit: float

    @classmethod
    def of(cls, values: Floats, residuals: Floats, regressors: Floats, quantile: float) -> "StandardPanel":
        """`residuals` are the `values` less any fit of the `regressors`, which changes no minimum."""
        sizes = np.abs(residuals)
        real = sizes > _ROUNDING * np.abs(clipped(values)).mean(axis=0)
        unit = float(np.median(sizes[real])) if real.any() else 1.0
        rounded = _rounded(np.where(real | np.isnan(values), residuals / unit, 0.0))
        order = np.lexsort(np.nan_to_num(rounded, nan=np.inf))
        distinct = regressors[:, :1] if regressors.strides[1] == 0 else regressors[:, order]
        reach = np.abs(distinct).max(axis=(0, 1))
        scaled = _rounded(distinct / np.where(reach > 0, reach, 1.0))
        return cls(np.ascontiguousarray(rounded[:, order]), np.broadcast_to(scaled, regressors.shape), quantile, unit)

    @property
    def perfect_loss(self) -> float:
        """A fit with less loss than this has only the rounding left to fit."""
        return 4 * PRECISION * max(float(np.abs(clipped(self.values)).sum()), 1.0)


def orientation(values: Floats, quantile: float) -> tuple[float, float]:
    """A sign for the values, and the quantile to fit to them then. So -y at 1 - τ is the same problem as y at τ."""
    lean = 0.5 - quantile if quantile != 0.5 else np.nansum(np.sign(values) * np.sqrt(np.abs(values)))
    return -1.0 if lean < 0 else 1.0, tidy(min(quantile, 1 - quantile))


def tidy(quantile: float) -> float:
    """Round off a quantile: in floating point, 1 - 0.95 is not quite 0.05."""
    return float(f"{quantile:.12g}")


def _rounded(values: Floats) -> Floats:
    """Round to a multiple of `PRECISION`, and numbers over 1 to as many significant digits."""
    steps = np.ldexp(PRECISION, np.maximum(np.frexp(values)[1], 0))
    return np.asarray(np.rint(values / steps) * steps + 0.0)
