"""Principal components, counted as in Bai and Ng, "Determining the Number of Factors in Approximate Factor Models".

See docs/baselines.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import Criterion, effective_shape, leading_components, penalty
from quantfactor.models.latent.count import FactorCount, by_criterion
from quantfactor.models.latent.factor_model import FactorModel
from quantfactor.models.latent.means import alternate_means
from quantfactor.models.latent.precision import least_squares_estimates
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.settings import Count
from quantfactor.solver.alternation.result import Alternation

_CRITERIA: tuple[Criterion, ...] = get_args(Criterion)
# A loss under this share of the values' sum of squares is a perfect fit.
_PERFECT = 1e-18


@dataclass(frozen=True, kw_only=True)
class PCA(FactorModel[LatentFit]):
    """Principal components: the latent factors of the mean, by least squares.

    The factors f and loadings λ minimise Σ_i Σ_t (y_it - λ_i'f_t)², with no intercept. Their number is chosen as in Bai
    and Ng, "Determining the Number of Factors in Approximate Factor Models". The result is normalised so that F'F / T =
    I and Λ'Λ is diagonal and falling.

    Parameters
    ----------
    n_factors : int or {"ic_p1", "ic_p2", "ic_p3"}, default "ic_p1"
        The number of factors, or which of Bai and Ng's criteria chooses it.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a third of the observations of the median
        entity, or of the median period.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    tolerance : float, default 1e-5
        Used only if values are missing. The fit is then by alternating least squares, and has converged when a sweep
        lowers the loss by less than this share.
    max_sweeps : int, default 500
        The most sweeps. A fit that stops at this limit has `converged` False.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> panel = three_factors(n_periods=60, n_entities=80, errors="skewed_normal").panel
    >>> fit = qf.PCA(n_factors="ic_p2").fit(panel)
    >>> fit.n_factors, fit.factors.shape, fit.loadings.shape
    (3, (60, 3), (80, 3))
    """

    title: ClassVar[str] = "PCA"

    n_factors: Count | Literal["ic_p1", "ic_p2", "ic_p3"] = "ic_p1"

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Minimise the squared errors of the values that are not missing."""
        used, solution, choice = self._estimate(sample)
        return self._result(LatentFit, sample, used, solution, choice, least_squares_estimates(used.values, solution))

    def _solve(self, sample: PanelMatrix, count: int) -> Alternation:
        return self._refine(sample.values, *_filled_components(sample.values, count))

    def _choose(self, sample: PanelMatrix, most: int) -> FactorCount:
        values = sample.values
        factors, loadings = _filled_components(values, most)
        fits = {count: self._refine(values, factors[:, :count], loadings[:, :count]) for count in range(1, most + 1)}
        known = ~np.isnan(values)
        penalties: dict[str, float] = {name: penalty(name, *effective_shape(known)) for name in _CRITERIA}
        floor = _PERFECT * float(np.nansum(values**2))
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)

    def _refine(self, values: Floats, factors: Floats, loadings: Floats) -> Alternation:
        """Iterate from the filled panel's components if values are missing. Otherwise they are already the solution."""
        if np.isnan(values).any():
            return alternate_means(values, factors, tolerance=self.tolerance, max_sweeps=self.max_sweeps)
        loss = ((values - factors @ loadings.T) ** 2).sum()
        return Alternation(factors, loadings, np.empty((len(loadings), 0)), np.zeros(1), np.array([loss]), True)


def _filled_components(values: Floats, count: int) -> tuple[Floats, Floats]:
    """The factors and loadings of the panel with each entity's mean in its gaps."""
    return leading_components(np.where(np.isnan(values), np.nanmean(values, axis=0), values), count)[:2]
