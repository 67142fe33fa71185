"""Huang, "Composite Quantile Factor Model". See docs/cqfm.md.

One set of factors and loadings minimises the check loss summed over several quantiles, each with its own offset.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.models.cqfm.result import CompositeFit
from quantfactor.models.latent.components import effective_shape, penalty
from quantfactor.models.latent.factor_model import FactorCount, FactorModel, by_criterion, with_random_starts
from quantfactor.models.latent.precision import check_loss_estimates, check_loss_variance, n_parameters, residuals_of
from quantfactor.models.latent.start import clipped, clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.results.statistic import Statistic
from quantfactor.settings import Count, Quantile, Whole
from quantfactor.solver.alternation.result import Alternation

MOST_QUANTILES = 199
# A loss under this share of the values' size is a perfect fit.
_PERFECT = 1e-8


@dataclass(frozen=True)
class CQFM(FactorModel):
    """The composite quantile factor model: the factors of the mean, for errors that are skewed or heavy-tailed.

    `quantiles` is a list, or a count K for k / (K + 1). The rules are the criteria of equations 12 and 13.
    """

    title: ClassVar[str] = "CQFM"

    quantiles: Annotated[int, Interval(ge=1, le=MOST_QUANTILES)] | tuple[Quantile, ...] = 5
    _: KW_ONLY
    n_factors: Count | Literal["ic_log", "ic_loglog"] = "ic_log"
    starts: Count = 1
    seed: Whole = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < (count := len(self.levels)) <= MOST_QUANTILES:
            raise InputError(
                f"quantiles has {count} items. Give from 1 to {MOST_QUANTILES}; few data gain from over 25."
            )
        if len({f"{level:g}" for level in self.levels}) < count:
            raise InputError(f"quantiles lists one twice: {self.levels.tolist()}. Give each once.")

    @property
    def levels(self) -> Floats:
        """The quantiles, rising."""
        if isinstance(self.quantiles, int):
            return np.arange(1, self.quantiles + 1) / (self.quantiles + 1)
        return np.sort(self.quantiles)

    def fit(self, panel: Panel | Any) -> CompositeFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_matrix(PanelMatrix.of(as_panel(panel).sections))

    def fit_matrix(self, sample: PanelMatrix) -> CompositeFit:
        """Minimise equation 5 and normalise by equation 6."""
        used, solution, choice = self._estimate(sample)
        variance = check_loss_variance(used.values, solution, self.levels)
        estimates = check_loss_estimates(used.values, solution, variance)
        efficiency = _error_variance(used, solution) / variance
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
        # Under e, which only a panel of a few rows gives, the double logarithm would reward a factor.
        penalties = {"ic_log": penalty("ic_p1", *shape), "ic_loglog": math.log(math.log(max(size, 3))) / size}
        floor = _PERFECT * float(np.abs(clipped(values)).sum())
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)


def _error_variance(used: PanelMatrix, solution: Alternation) -> float:
    residuals = residuals_of(used.values, solution)[used.known]
    spent = n_parameters(solution) + 1
    return float(residuals.var(ddof=spent)) if len(residuals) > spent else np.nan
