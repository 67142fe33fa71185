"""The two exact steps of section 3.1: factors given the curves, and curves given the factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.models.additive.sample import ROUNDING, StackedSample
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.sieve.regressions import least_squares
from quantfactor.solver import quantile_regression

# Moving p coefficients by their standard errors changes the sign of about √(n p) of n residuals. This many times as
# many rows are left unmerged.
_BAND = 4
ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class CurveProblem:
    """A sample expanded in one choice of splines.

    For each characteristic, `bases` has a sparse matrix of the sample's points by B-splines, and `means` has the
    B-splines' means over the sample's rows.
    """

    sample: StackedSample
    splines: CurveSplines
    bases: tuple[Any, ...]
    means: Floats

    @classmethod
    def of(cls, sample: StackedSample, splines: CurveSplines) -> "CurveProblem":
        bases = tuple(splines.basis(j, sample.points[:, j]) for j in range(len(sample.names)))
        return cls(sample, splines, bases, np.array([basis.T @ sample.shares for basis in bases]))

    def exposures(self, curves: Floats) -> Floats:
        """Each curve at each row: characteristics by rows."""
        return self.sample.at_rows(np.array([basis @ curve for basis, curve in zip(self.bases, curves, strict=True)]))

    def fitted(self, exposures: Floats, factors: Floats) -> Floats:
        """The fitted value of each row. A factor that is NaN in a period counts as zero there."""
        by_row = self.sample.spread(np.nan_to_num(factors).T)
        return np.asarray(by_row[0] + np.einsum("jn,jn->n", exposures, by_row[1:]))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The design matrix of step 3, built only a few rows at a time where possible.

    Its columns are each centred B-spline but the first, times its factor. `slopes` has the factors at each row.
    """

    problem: CurveProblem
    slopes: Floats

    def rows(self, at: NDArray[np.intp] | slice) -> Floats:
        parts = zip(self.problem.bases, self.problem.means, self.slopes, strict=True)
        points = self.problem.sample.point_of[at]
        return np.hstack([(basis[points].toarray() - means)[:, 1:] * slope[at, None] for basis, means, slope in parts])

    def total(self, weights: Floats) -> Floats:
        """The weighted sum of all rows."""
        by_point = (self.problem.sample.sum_by_point(slope * weights) for slope in self.slopes)
        parts = zip(self.problem.bases, self.problem.means, by_point, strict=True)
        return np.concatenate([(basis.T @ slope - means * slope.sum())[1:] for basis, means, slope in parts])

    def curves(self, coefficients: Floats) -> Floats:
        """Convert coefficients on the design's columns to the coefficients of centred curves."""
        curves = np.zeros(self.problem.means.shape)
        curves[:, 1:] = np.nan_to_num(coefficients).reshape(len(curves), -1)
        return np.asarray(curves - (curves * self.problem.means).sum(axis=1, keepdims=True))

    def predict(self, curves: Floats) -> Floats:
        return np.asarray(np.einsum("jn,jn->n", self.problem.exposures(curves), self.slopes))


def regress(x: Floats, y: Floats, quantiles: Sequence[float] | Floats | None) -> Floats:
    """A row of coefficients per quantile, or one by least squares; NaN for a constant or dependent column."""
    return least_squares(x, y) if quantiles is None else quantile_regression(x, y, quantiles).coef


def fit_factors(sample: StackedSample, y: Floats, exposures: Floats, quantile: float | None) -> Floats:
    """Step 2 (equation 3.1): regress each period on a constant and the curves."""
    x = np.ones((len(y), 1 + len(exposures)))
    x[:, 1:] = exposures.T
    quantiles = None if quantile is None else np.array([quantile])
    factors = np.concatenate([regress(x[at], y[at], quantiles) for at in sample.periods])
    return np.where(np.abs(factors) <= ROUNDING * sample.scale, 0.0, factors)


def fit_curves(problem: CurveProblem, y: Floats, factors: Floats, quantile: float | None, guess: Floats) -> Floats:
    """Step 3: centred curves from one regression over all periods. A good `guess` only saves time."""
    by_row = problem.sample.spread(np.nan_to_num(factors).T)
    design, response = _Pooled(problem, by_row[1:]), y - by_row[0]
    return _by_gram(design, response) if quantile is None else _near_guess(design, response, quantile, guess)


def _by_gram(design: _Pooled, y: Floats) -> Floats:
    """Least squares, from normal equations that are summed a block of rows at a time."""
    blocks = (design.rows(slice(first, first + ROWS_AT_ONCE)) for first in range(0, len(y), ROWS_AT_ONCE))
    gram = np.sum([block.T @ block for block in blocks], axis=0)
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    scaled = np.linalg.lstsq(gram / np.outer(size, size), design.total(y) / size, rcond=1e-12)[0]
    return design.curves(scaled / size)


def _near_guess(design: _Pooled, y: Floats, quantile: float, guess: Floats) -> Floats:
    """Quantile regression with Portnoy and Koenker's preprocessing.

    Rows near the guess are kept. Those far above it are merged into one row, and those far below into another. Merging
    can only lower the loss, and does not change it while the merged residuals keep their signs. So if they all do, the
    solution is exact for the whole problem.
    """
    width = int(_BAND * math.sqrt(len(y) * guess.size))
    residuals = y - design.predict(guess)
    reach = np.sqrt(np.einsum("jn,jn->n", design.slopes, design.slopes))
    distance = np.abs(residuals) / np.maximum(reach, ROUNDING * design.problem.sample.scale)
    while 2 * width < len(y):
        sides = np.where(distance <= np.partition(distance, width)[width], 0.0, np.sign(residuals))
        while True:
            curves = _fit_merged(design, y, quantile, sides)
            crossed = sides * (y - design.predict(curves)) < 0
            if not crossed.any():
                return curves
            if crossed.sum() > width:
                break
            sides[crossed] = 0.0
        width *= 3
    return design.curves(quantile_regression(design.rows(slice(None)), y, quantile).coef[0])


def _fit_merged(design: _Pooled, y: Floats, quantile: float, sides: Floats) -> Floats:
    near = np.flatnonzero(sides == 0)
    groups = [(sides == side).astype(np.float64) for side in (-1, 1)]
    counts = np.array([group.sum() for group in groups])
    shares = [group / max(count, 1) for group, count in zip(groups, counts, strict=True)]
    x = np.vstack([design.rows(near), *(design.total(share) for share in shares)])
    response = np.append(y[near], [(y * share).sum() for share in shares])
    return design.curves(quantile_regression(x, response, quantile, np.append(np.ones(len(near)), counts)).coef[0])
