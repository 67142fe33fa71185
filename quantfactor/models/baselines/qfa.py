"""Chen, Dolado and Gonzalo, "Quantile Factor Models": the factors of one quantile. See docs/baselines.md."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.latent.capture import warn_of_capture
from quantfactor.models.latent.components import leading_components, normalise
from quantfactor.models.latent.count import FactorCount
from quantfactor.models.latent.factor_model import FactorModel, least_loss
from quantfactor.models.latent.moments import Variance
from quantfactor.models.latent.precision import check_loss_residuals, normalised_estimates
from quantfactor.models.latent.result import LatentFit
from quantfactor.models.latent.search import QuantileSearch, Starts
from quantfactor.models.latent.start import clipped
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation


@dataclass(frozen=True)
class QFA(FactorModel[LatentFit]):
    """Quantile factor analysis: the latent factors of one quantile.

    From Chen, Dolado and Gonzalo, "Quantile Factor Models". The τ quantile of y_it is λ_i'f_t, with no intercept, and
    the fit minimises the check loss. Both the factors and their number may change with τ. The result is normalised so
    that F'F / T = I and Λ'Λ is diagonal and falling.

    Parameters
    ----------
    quantile : float, default 0.5
        τ, strictly between 0 and 1.
    n_factors : int or "rank", default "rank"
        The number of factors. "rank" fits the most factors allowed, counts the diagonal entries of Λ'Λ that exceed the
        largest times min(N, T)^(-1/3), and refits with that many.
    max_factors : int, default 8
        The most factors that the rule tries. It also tries no more than a third of the observations of the median
        entity, or of the median period.
    min_observations : int, default None
        An entity with fewer observations is left out. None means a fifth of the periods.
    tolerance : float, default 1e-5
        The fit has converged when a sweep over the entities and periods lowers the loss by less than this share. The
        share is of the loss with 1% of each tail of the residuals clipped.
    max_sweeps : int, default 500
        The most sweeps. A fit that stops at this limit has `converged` False.
    starts : int, default 1
        Eight starts are always carried downhill on a smoothed loss, and exact sweeps go on from the best. Each number
        above 1 adds a random start, up to 10,000. `message` says if other factors fit about as well.
    seed : int, default 0
        Fixes the added starts.
    variance : {"sandwich", "pooled"}, default "sandwich"
        The standard errors. "sandwich" lets the errors' scale differ between entities and between periods.
        "pooled" assumes one distribution for all errors.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> panel = three_factors(n_periods=60, n_entities=80, errors="skewed_normal").panel
    >>> fit = qf.QFA(0.25, n_factors=3).fit(panel)
    >>> fit.quantile, fit.factors.shape, fit.loadings.shape
    (0.25, (60, 3), (80, 3))
    """

    title: ClassVar[str] = "QFA"

    quantile: Quantile = 0.5
    _: KW_ONLY
    n_factors: Count | Literal["rank"] = "rank"
    starts: Starts = 1
    seed: Whole = 0
    variance: Variance = "sandwich"

    def fit_matrix(self, sample: PanelMatrix) -> LatentFit:
        """Minimise the check loss at `quantile`, with no intercept."""
        used, solution, choice = self._estimate(sample)
        residuals = check_loss_residuals(used.values, solution, np.array([self.quantile]))
        estimates = normalised_estimates(solution, residuals.moments(self.variance))
        return warn_of_capture(self._result(LatentFit, sample, used, solution, choice, estimates, self.quantile))

    def _search(self, values: Floats) -> QuantileSearch:
        no_regressors = np.empty((*values.shape, 0))
        limits = self.tolerance, self.max_sweeps
        return QuantileSearch(values, no_regressors, self.quantile, *limits, self.starts, self.seed)

    def _solve(self, sample: PanelMatrix, count: int) -> Alternation:
        return self._search(sample.values).fit(count)

    def _largest_fit(self, values: Floats, most: int) -> Alternation:
        """The minimum near the principal components of the standard form, by exact sweeps alone.

        The rank rule needs spare factors to stay small. At the least loss they fit outliers, and set its threshold.
        """
        standard = self._search(values).standard
        panels = [clipped(standard.values)]
        if standard.quantile != 0.5:
            # With no intercept, the quantile's distance from the median is a factor that the first start lacks.
            panels.append(panels[0] + np.quantile(panels[0], standard.quantile, axis=0) - np.median(panels[0], axis=0))
        starts = [leading_components(panel, most)[0] for panel in panels]
        sweeps = partial(alternate, quantiles=[standard.quantile], tolerance=self.tolerance, max_sweeps=self.max_sweeps)
        return least_loss([sweeps(standard.values, start) for start in starts])

    def _choose(self, sample: PanelMatrix, most: int) -> FactorCount:
        fit = self._largest_fit(sample.values, most)
        sizes = (normalise(fit.factors, fit.loadings)[1] ** 2).sum(axis=0)
        shares = sizes / sizes[0] if sizes[0] > 0 else sizes
        relative = shares / min(sample.values.shape) ** (-1 / 3)
        count = max(int((relative > 1).sum()), 1)
        # To choose another count, the shares between it and this one would have to cross the threshold.
        distances = np.abs(relative - 1).tolist()
        margins = {other: distances[other - (other > count)] for other in range(1, most + 1) if other != count}
        fits = {most: fit} if count < most else {}
        return FactorCount(count, {"rank": dict(enumerate(shares.tolist(), 1))}, fits, margins)
