"""He, Kong, Yu and Zhang, "Large-Dimensional Factor Analysis Without Moment Constraints". See docs/baselines.md.

The loadings are the leading eigenvectors of the spatial Kendall matrix, and the factors follow by least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.factor_model import FactorCount, FactorModel, without_rounding
from quantfactor.models.latent.result import Estimates, LatentFit
from quantfactor.models.latent.start import clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.settings import Count
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, solve_each

# Two rows are identical if their squared distance is under this share of their squared lengths.
_IDENTICAL = 1e-11
# Eigenvalues under this share of the first are rounding.
_LEAST_EIGENVALUE = 1e-10
_BLOCK = 256


@dataclass(frozen=True, kw_only=True)
class RTS(FactorModel):
    """The robust two-step estimator, for factors and errors that are jointly elliptical.

    The rule maximises the ratio of neighbouring eigenvalues. Sweeps serve only to fill a panel's gaps.
    """

    title: ClassVar[str] = "RTS"

    n_factors: Count | Literal["ratio"] = "ratio"

    def fit(self, panel: Panel | Any) -> LatentFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_matrix(PanelMatrix.of(as_panel(panel).sections))

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Each factor has a mean square of 1, and the loadings are orthogonal."""
        used, solution, choice = self._estimate(sample)
        sizes = np.sqrt((solution.factors**2).mean(axis=0)) * np.where(solution.loadings.sum(axis=0) < 0, -1, 1)
        factors, loadings = (
            solution.factors / np.where(sizes == 0, 1, sizes),
            without_rounding(solution.loadings * sizes),
        )
        return self._result(
            LatentFit, sample, used, solution, choice, (Estimates.normal(factors), Estimates.normal(loadings))
        )

    def _solve(self, values: Floats, count: int) -> Alternation:
        known, filled, converged = ~np.isnan(values), values, True
        if not known.all():
            # The Kendall matrix needs whole rows. A median fit fills them, and like it needs no moments.
            start = clipped_start(values, count)
            guide = alternate(values, start, [0.5], tolerance=self.tolerance, max_sweeps=self.max_sweeps)
            guesses = np.clip(guide.factors @ guide.loadings.T, np.nanmin(values, axis=0), np.nanmax(values, axis=0))
            filled, converged = np.where(known, values, guesses), guide.converged
        loadings = kendall_spectrum(filled)[1][:, :count]
        factors = solve_each(common_grams(known.astype(np.float64), loadings), np.nan_to_num(values) @ loadings)[0]
        loss = np.nansum((values - factors @ loadings.T) ** 2)
        return Alternation(factors, loadings, np.empty((len(loadings), 0)), np.zeros(1), np.array([loss]), converged)

    def _choose(self, values: Floats, most: int) -> FactorCount:
        # Gaps filled from a factor model would vote for that model's count.
        gaps = np.isnan(values)
        filled = np.where(gaps, np.nanmedian(values, axis=0), values) if gaps.any() else values
        eigenvalues = kendall_spectrum(filled)[0]
        leading = np.maximum(eigenvalues[: most + 1], _LEAST_EIGENVALUE * eigenvalues[0])
        ratios = leading[:-1] / leading[1:]
        return FactorCount(int(ratios.argmax()) + 1, {"ratio": dict(enumerate(ratios.tolist(), 1))})


def kendall_spectrum(values: Floats) -> tuple[Floats, Floats]:
    """The first min(T, N) eigenvalues and eigenvectors of the mean of dd' / d'd over differences d of distinct rows.

    The sum is Y'LY, where L is the Laplacian of the weights 1 / d'd. It is taken in a basis of the rows' span, a block
    of rows at a time, so neither the differences nor a matrix with the panel's longer side twice is ever held.
    """
    basis, triangle = np.linalg.qr((values - np.median(values, axis=0)).T)
    rows = triangle.T
    lengths = (rows**2).sum(axis=1)
    total, n_pairs = np.zeros((rows.shape[1], rows.shape[1])), 0
    for first in range(0, len(rows), _BLOCK):
        block, sizes = rows[first : first + _BLOCK], lengths[first : first + _BLOCK, None] + lengths
        distances = sizes - 2 * block @ rows.T
        distinct = distances > _IDENTICAL * sizes
        weights = np.divide(1, distances, out=np.zeros_like(distances), where=distinct)
        total += block.T @ (weights.sum(axis=1, keepdims=True) * block - weights @ rows)
        n_pairs += int(distinct.sum())
    eigenvalues, vectors = np.linalg.eigh((total + total.T) / n_pairs)
    return eigenvalues[::-1], basis @ vectors[:, ::-1]
