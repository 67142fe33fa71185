"""He, Kong, Yu and Zhang, "Large-Dimensional Factor Analysis Without Moment Constraints". See docs/baselines.md.

The loadings are the leading eigenvectors of the spatial Kendall matrix, and the factors follow by least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.count import FactorCount
from quantfactor.models.latent.factor_model import FactorModel, without_rounding
from quantfactor.models.latent.result import Estimates, LatentFit
from quantfactor.models.latent.start import clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.settings import Count
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, solve_each

# Two rows are identical if their squared distance is under this share of their squared lengths.
_IDENTICAL = 1e-11
# Eigenvalues under this share of the first are rounding error.
_LEAST_EIGENVALUE = 1e-10
_BLOCK = 256


@dataclass(frozen=True, kw_only=True)
class RTS(FactorModel[LatentFit]):
    """The robust two-step estimator of latent factors, which needs no moments of the factors or errors.

    From He, Kong, Yu and Zhang, "Large-Dimensional Factor Analysis Without Moment Constraints". The model is y_it =
    λ_i'f_t + e_it, with jointly elliptical factors and errors. The loadings are the leading eigenvectors of the spatial
    Kendall matrix, which is the mean of dd' / d'd over the differences d between two periods. The factors follow by
    least squares, and are scaled to a mean square of 1. There are no standard errors.

    Parameters
    ----------
    n_factors : int or "ratio", default "ratio"
        The number of factors. "ratio" maximises the ratio of neighbouring eigenvalues.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a third of the observations of the median
        entity, or of the median period.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    tolerance : float, default 1e-5
        Used only if values are missing. A median factor fit then fills them for the Kendall matrix, and has converged
        when a sweep lowers its loss by less than this share.
    max_sweeps : int, default 500
        The most sweeps of that median fit. If it stops at this limit, `converged` is False.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> panel = three_factors(n_periods=60, n_entities=80, errors="skewed_t").panel
    >>> fit = qf.RTS(n_factors=3).fit(panel)
    >>> fit.factors.shape, fit.loadings.shape
    ((60, 3), (80, 3))
    """

    title: ClassVar[str] = "RTS"

    n_factors: Count | Literal["ratio"] = "ratio"

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Fit the two steps. Each factor is scaled to a mean square of 1, and the loadings are orthogonal."""
        used, solution, choice = self._estimate(sample)
        sizes = np.sqrt((solution.factors**2).mean(axis=0)) * np.where(solution.loadings.sum(axis=0) < 0, -1, 1)
        factors, loadings = (
            solution.factors / np.where(sizes == 0, 1, sizes),
            without_rounding(solution.loadings * sizes),
        )
        return self._result(
            LatentFit, sample, used, solution, choice, (Estimates.normal(factors), Estimates.normal(loadings))
        )

    def _solve(self, sample: PanelMatrix, count: int) -> Alternation:
        values = sample.values
        known, filled, converged = ~np.isnan(values), values, True
        if not known.all():
            # The Kendall matrix needs complete rows. A median fit fills the gaps, because it too needs no moments.
            start = clipped_start(values, count)
            guide = alternate(values, start, [0.5], tolerance=self.tolerance, max_sweeps=self.max_sweeps)
            guesses = np.clip(guide.factors @ guide.loadings.T, np.nanmin(values, axis=0), np.nanmax(values, axis=0))
            filled, converged = np.where(known, values, guesses), guide.converged
        loadings = kendall_spectrum(filled)[1][:, :count]
        factors = solve_each(common_grams(known.astype(np.float64), loadings), np.nan_to_num(values) @ loadings)[0]
        loss = np.nansum((values - factors @ loadings.T) ** 2)
        return Alternation(factors, loadings, np.empty((len(loadings), 0)), np.zeros(1), np.array([loss]), converged)

    def _choose(self, sample: PanelMatrix, most: int) -> FactorCount:
        values = sample.values
        # Fill gaps with medians: values from a factor model would bias the rule toward that model's count.
        gaps = np.isnan(values)
        filled = np.where(gaps, np.nanmedian(values, axis=0), values) if gaps.any() else values
        eigenvalues = kendall_spectrum(filled)[0]
        leading = np.maximum(eigenvalues[: most + 1], _LEAST_EIGENVALUE * eigenvalues[0])
        ratios = leading[:-1] / leading[1:]
        values_at, best = dict(enumerate(ratios.tolist(), 1)), int(ratios.argmax()) + 1
        margins = {count: 1 - ratio / values_at[best] for count, ratio in values_at.items() if count != best}
        return FactorCount(best, {"ratio": values_at}, margins=margins)


def kendall_spectrum(values: Floats) -> tuple[Floats, Floats]:
    """The first min(T, N) eigenvalues and eigenvectors of the mean of dd' / d'd over differences d of distinct rows.

    The sum equals Y'LY, where L is the Laplacian of the weights 1 / d'd. To save memory, it is computed in a basis of
    the rows' span, a block of rows at a time.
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
