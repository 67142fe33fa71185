"""Principal components, counted as in Bai and Ng, "Determining the Number of Factors in Approximate Factor Models".

See docs/baselines.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import Criterion, effective_shape, leading_components, penalty
from quantfactor.models.latent.factor_model import FactorCount, FactorModel, by_criterion
from quantfactor.models.latent.means import alternate_means
from quantfactor.models.latent.precision import least_squares_estimates
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.settings import Count
from quantfactor.solver.alternation.result import Alternation

_CRITERIA: tuple[Criterion, ...] = get_args(Criterion)
# A loss under this share of the values' sum of squares is a perfect fit.
_PERFECT = 1e-18


@dataclass(frozen=True, kw_only=True)
class PCA(FactorModel):
    """Principal components: the factors of the mean, by least squares.

    The data are neither centred nor scaled. Sweeps are needed only where cells are missing.
    """

    title: ClassVar[str] = "PCA"

    n_factors: Count | Literal["ic_p1", "ic_p2", "ic_p3"] = "ic_p1"

    def fit(self, panel: Panel | Any) -> LatentFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_matrix(PanelMatrix.of(as_panel(panel).sections))

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Minimise the squared errors of the known cells."""
        used, solution, choice = self._estimate(sample)
        return self._result(LatentFit, sample, used, solution, choice, least_squares_estimates(used.values, solution))

    def _solve(self, values: Floats, count: int) -> Alternation:
        return self._refine(values, *_filled_components(values, count))

    def _choose(self, values: Floats, most: int) -> FactorCount:
        factors, loadings = _filled_components(values, most)
        fits = {count: self._refine(values, factors[:, :count], loadings[:, :count]) for count in range(1, most + 1)}
        known = ~np.isnan(values)
        penalties: dict[str, float] = {name: penalty(name, *effective_shape(known)) for name in _CRITERIA}
        floor = _PERFECT * float(np.nansum(values**2))
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)

    def _refine(self, values: Floats, factors: Floats, loadings: Floats) -> Alternation:
        if np.isnan(values).any():
            return alternate_means(values, factors, tolerance=self.tolerance, max_sweeps=self.max_sweeps)
        loss = ((values - factors @ loadings.T) ** 2).sum()
        return Alternation(factors, loadings, np.empty((len(loadings), 0)), np.zeros(1), np.array([loss]), True)


def _filled_components(values: Floats, count: int) -> tuple[Floats, Floats]:
    """The factors and loadings of the panel with each entity's mean in its gaps."""
    return leading_components(np.where(np.isnan(values), np.nanmean(values, axis=0), values), count)[:2]
