"""Huang, "Composite Quantile Factor Model". See docs/cqfm.md.

One set of factors and loadings minimises the check loss summed over several quantiles, each with its own offset.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.models.cqfm.result import CompositeFit
from quantfactor.models.latent.components import effective_shape, penalty
from quantfactor.models.latent.count import FactorCount, by_criterion
from quantfactor.models.latent.factor_model import FactorModel, with_random_starts
from quantfactor.models.latent.moments import Residuals, Variance, pooled_variance
from quantfactor.models.latent.precision import check_loss_residuals, normalised_estimates
from quantfactor.models.latent.start import clipped, clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation.result import Alternation

MOST_QUANTILES = 199
# A loss under this share of the values' size is a perfect fit.
_PERFECT = 1e-8


@dataclass(frozen=True)
class CQFM(FactorModel[CompositeFit]):
    """The composite quantile factor model: latent factors, estimated from several quantiles of the errors at once.

    From Huang, "Composite Quantile Factor Model". The factors f, loadings λ and offsets b minimise

        Σ_k Σ_i Σ_t loss_k(y_it - b_k - λ_i'f_t)

    where loss_k is the check loss at the k-th quantile. It estimates the same factors as `PCA`, a little less precisely
    if the errors are normal, and much more precisely if they are skewed or heavy-tailed. The result is normalised so
    that F'F / T = I and Λ'Λ is diagonal and falling.

    Parameters
    ----------
    quantiles : int or sequence of float, default 5
        The quantiles, or a number K that stands for 1 / (K + 1), ..., K / (K + 1). At most 199.
    n_factors : int or {"ic_log", "ic_loglog"}, default "ic_log"
        The number of factors, or the criterion that chooses it: equation 12, or the lighter penalty of equation 13.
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
        The number of starts. The first is from principal components and the others are random. The fit with the least
        loss is kept.
    seed : int, default 0
        Fixes the random starts.
    variance : {"sandwich", "pooled"}, default "sandwich"
        The standard errors. "sandwich" lets the errors' scale differ between entities and between periods (Remark 4).
        "pooled" assumes one distribution for all errors (Theorem 1).

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> panel = three_factors(n_periods=60, n_entities=80, errors="skewed_t").panel
    >>> fit = qf.CQFM(quantiles=3, n_factors=3).fit(panel)
    >>> fit.factors.shape, fit.loadings.shape
    ((60, 3), (80, 3))
    >>> fit.quantiles
    (0.25, 0.5, 0.75)
    """

    title: ClassVar[str] = "CQFM"

    quantiles: Annotated[int, Interval(ge=1, le=MOST_QUANTILES)] | tuple[Quantile, ...] = 5
    _: KW_ONLY
    n_factors: Count | Literal["ic_log", "ic_loglog"] = "ic_log"
    starts: Count = 1
    seed: Whole = 0
    variance: Variance = "sandwich"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < (count := len(self.levels)) <= MOST_QUANTILES:
            raise InputError(f"quantiles has {count} items. Give from 1 to {MOST_QUANTILES}; over 25 seldom help.")
        if len({f"{level:g}" for level in self.levels}) < count:
            raise InputError(f"quantiles lists one twice: {self.levels.tolist()}. Give each once.")

    @property
    def levels(self) -> Floats:
        """The quantiles, rising."""
        if isinstance(self.quantiles, int):
            return np.arange(1, self.quantiles + 1) / (self.quantiles + 1)
        return np.sort(self.quantiles)

    def fit_matrix(self, sample: PanelMatrix) -> CompositeFit:
        """Minimise equation 5 and normalise by equation 6."""
        used, solution, choice = self._estimate(sample)
        residuals = check_loss_residuals(used.values, solution, self.levels)
        estimates = normalised_estimates(solution, residuals.moments(self.variance))
        efficiency = _error_variance(residuals) / pooled_variance(residuals)
        levels = tuple(self.levels.tolist())
        statistics = (
            Statistic("relative_efficiency", estimate=efficiency, method="pca"),
            *(Statistic("offset", f"{level:g}", b) for level, b in zip(levels, solution.offsets.tolist(), strict=True)),
        )
        extra = {"quantiles": levels, "offsets": solution.offsets, "efficiency": efficiency, "statistics": statistics}
        return self._result(CompositeFit, sample, used, solution, choice, estimates, None, **extra)

    def _solve(self, values: Floats, count: int) -> Alternation:
        starts = with_random_starts([clipped_start(values, count, centre=True)], self.starts, self.seed)
        return self._least_loss(values, starts, self.levels, offsets=True)

    def _choose(self, values: Floats, most: int) -> FactorCount:
        fits = {count: self._solve(values, count) for count in range(1, most + 1)}
        known = ~np.isnan(values)
        shape = effective_shape(known)
        size = math.prod(shape) / sum(shape)
        # In a tiny panel `size` is under e, and the double logarithm would make the penalty negative.
        penalties = {"ic_log": penalty("ic_p1", *shape), "ic_loglog": math.log(math.log(max(size, 3))) / size}
        floor = _PERFECT * float(np.abs(clipped(values)).sum())
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)


def _error_variance(residuals: Residuals) -> float:
    known, spent = residuals.values[residuals.known], residuals.n_parameters + 1
    return float(known.var(ddof=spent)) if len(known) > spent else np.nan
