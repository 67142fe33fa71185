"""Chen, Dolado and Gonzalo, "Quantile Factor Models": the factors of one quantile. See docs/baselines.md."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import leading_components, normalise
from quantfactor.models.latent.factor_model import FactorCount, FactorModel, with_random_starts
from quantfactor.models.latent.precision import check_loss_estimates, check_loss_variance
from quantfactor.models.latent.result import LatentFit
from quantfactor.models.latent.start import clipped
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation.result import Alternation


@dataclass(frozen=True)
class QFA(FactorModel):
    """Quantile factor analysis. Both the factors and their number may change with the quantile.

    The rule fits `max_factors`, and counts the entries of Λ'Λ above the largest times min(N, T) ** (-1/3).
    """

    title: ClassVar[str] = "QFA"

    quantile: Quantile = 0.5
    _: KW_ONLY
    n_factors: Count | Literal["rank"] = "rank"
    starts: Count = 1
    seed: Whole = 0

    def fit(self, panel: Panel | Any) -> LatentFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_matrix(PanelMatrix.of(as_panel(panel).sections))

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Minimise the check loss at `quantile`, with no intercept."""
        used, solution, choice = self._estimate(sample)
        variance = check_loss_variance(used.values, solution, np.array([self.quantile]))
        estimates = check_loss_estimates(used.values, solution, variance)
        return self._result(LatentFit, sample, used, solution, choice, estimates, self.quantile)

    def _solve(self, values: Floats, count: int) -> Alternation:
        panels = [clipped(values)]
        if self.quantile != 0.5:
            # With no intercept, a tail's distance from the centre is itself a factor, and one that the values hide.
            panels.append(panels[0] + np.quantile(panels[0], self.quantile, axis=0) - np.median(panels[0], axis=0))
        starts = with_random_starts([leading_components(panel, count)[0] for panel in panels], self.starts, self.seed)
        return self._least_loss(values, starts, np.array([self.quantile]), offsets=False)

    def _choose(self, values: Floats, most: int) -> FactorCount:
        fit = self._solve(values, most)
        sizes = (normalise(fit.factors, fit.loadings)[1] ** 2).sum(axis=0)
        shares = sizes / sizes[0] if sizes[0] > 0 else sizes
        count = max(int((shares > min(values.shape) ** (-1 / 3)).sum()), 1)
        return FactorCount(count, {"rank": dict(enumerate(shares.tolist(), 1))}, {most: fit})
