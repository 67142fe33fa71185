"""Cubic B-splines of each characteristic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.sieve.splines import clamped_knots

ORDER = 4


@dataclass(frozen=True, eq=False)
class CurveSplines:
    """The B-splines of all curves. `breaks` has a row per characteristic: its lower end, interior knots and upper end.

    Beyond the ends a spline is constant. A characteristic's B-splines sum to one, so a curve is centred by subtracting
    its mean from all of its coefficients.
    """

    breaks: Floats

    @classmethod
    def on_ranks(cls, n_characteristics: int, n_knots: int) -> "CurveSplines":
        """Knots equally spaced on the range of ranks, which are the same in every window."""
        return cls(np.tile(np.linspace(-0.5, 0.5, n_knots + 2), (n_characteristics, 1)))

    @classmethod
    def on_values(cls, distinct: Sequence[Floats], n_knots: int) -> "CurveSplines":
        """Knots at quantiles of each characteristic's distinct values, so that ties never repeat a knot."""
        shares = np.linspace(0, 1, n_knots + 2)
        return cls(np.array([np.quantile(values, shares) if len(values) > 1 else shares for values in distinct]))

    @property
    def n_knots(self) -> int:
        return int(self.breaks.shape[1]) - 2

    @property
    def size(self) -> int:
        """The number of B-splines of one characteristic."""
        return self.n_knots + ORDER

    def basis(self, characteristic: int, x: Floats) -> Any:
        """A sparse matrix of points by B-splines."""
        from scipy.interpolate import BSpline

        breaks = self.breaks[characteristic]
        # Nothing is extrapolated after clipping; allowing it skips SciPy's slow check of the bounds.
        inside = x.clip(breaks[0], breaks[-1])
        return BSpline.design_matrix(inside, clamped_knots(ORDER - 1, breaks), ORDER - 1, extrapolate=True)

    def evaluate(self, characteristic: int, coefficients: Floats, x: Floats) -> Floats:
        """Evaluate at `x` the splines whose coefficients run along the first axis."""
        from scipy.interpolate import BSpline

        breaks = self.breaks[characteristic]
        spline = BSpline.construct_fast(clamped_knots(ORDER - 1, breaks), np.array(coefficients, order="C"), ORDER - 1)
        return np.asarray(spline(x.clip(breaks[0], breaks[-1])))

    def matrix(self, z: Floats) -> Floats:
        """A dense design matrix: a constant, then every B-spline of each characteristic."""
        blocks = (self.evaluate(j, np.eye(self.size), z[:, j]) for j in range(len(self.breaks)))
        return np.hstack([np.ones((len(z), 1)), *blocks])
