"""Huang, "Composite Quantile Factor Model". See docs/cqfm.md.

One set of factors and loadings minimises the check loss summed over several quantiles, each with its own offset.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_count, check_quantiles
from quantfactor.models.latent.components import effective_shape, penalty
from quantfactor.models.latent.estimator import is_number
from quantfactor.models.latent.factor_model import AlternatingSettings, Choice, by_criterion
from quantfactor.models.latent.precision import check_loss_estimates, check_loss_variance, n_parameters, residuals_of
from quantfactor.models.latent.result import LatentFit
from quantfactor.models.latent.start import clipped, clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.results.statistic import Statistic
from quantfactor.solver.alternation.result import Alternation

MOST_QUANTILES = 199
# A loss under this share of the values' size is a perfect fit.
_PERFECT = 1e-8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompositeFit(LatentFit):
    """`offsets` has the errors' quantile at each of `quantiles`. `efficiency` is PCA's variance over this model's."""

    quantiles: tuple[float, ...]
    offsets: Floats
    efficiency: float

    def _details(self) -> list[str]:
        pairs = ", ".join(f"{b:.4g} at {level:.3g}" for level, b in zip(self.quantiles, self.offsets, strict=True))
        return ["", f"Offsets: {pairs}", f"Efficiency relative to PCA: {self.efficiency:.3g}"]


@dataclass(frozen=True, kw_only=True)
class CQFMSettings(AlternatingSettings):
    """`quantiles` is a list, or a count K for k / (K + 1). The rules are the criteria of equations 12 and 13."""

    rules: ClassVar[tuple[str, ...]] = ("ic_log", "ic_loglog")
    title: ClassVar[str] = "CQFM"

    n_factors: int | Literal["ic_log", "ic_loglog"] = "ic_log"
    quantiles: int | tuple[float, ...] = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "quantiles", _checked(self.quantiles))

    @property
    def levels(self) -> Floats:
        """The quantiles, rising."""
        if isinstance(self.quantiles, int):
            return np.arange(1, self.quantiles + 1) / (self.quantiles + 1)
        return np.sort(self.quantiles)

    def fit_at(self, sample: PanelMatrix, quantile: float | None = None) -> CompositeFit:
        """Minimise equation 5 and normalise by equation 6. The fit belongs to no one `quantile`, which is ignored."""
        used, solution, choice = self._estimate(sample, None)
        variance = check_loss_variance(used.values, solution, self.levels)
        fit = self._result(sample, used, solution, choice, check_loss_estimates(used.values, solution, variance))
        efficiency = _error_variance(used, solution) / variance
        levels = tuple(self.levels.tolist())
        statistics = (
            Statistic("relative_efficiency", estimate=efficiency, method="pca"),
            *(Statistic("offset", f"{level:g}", b) for level, b in zip(levels, solution.offsets.tolist(), strict=True)),
        )
        shared: dict[str, Any] = vars(fit) | {"statistics": statistics}
        return CompositeFit(**shared, quantiles=levels, offsets=solution.offsets, efficiency=efficiency)

    def _solve(self, values: Floats, count: int, quantile: float | None) -> Alternation:
        return self._best(values, [clipped_start(values, count, centre=True)], self.levels, offsets=True)

    def _choose(self, values: Floats, most: int, quantile: float | None) -> Choice:
        fits = {count: self._solve(values, count, None) for count in range(1, most + 1)}
        known = ~np.isnan(values)
        shape = effective_shape(known)
        size = math.prod(shape) / sum(shape)
        # Under e, which only a panel of a few rows gives, the double logarithm would reward a factor.
        penalties = {"ic_log": penalty("ic_p1", *shape), "ic_loglog": math.log(math.log(max(size, 3))) / size}
        floor = _PERFECT * float(np.abs(clipped(values)).sum())
        return by_criterion(str(self.n_factors), fits, int(known.sum()), floor, penalties)


@dataclass(frozen=True, kw_only=True)
class CQFM(CQFMSettings):
    """The composite quantile factor model: the factors of the mean, for errors that are skewed or heavy-tailed."""

    def fit(self, panel: Panel | Any) -> CompositeFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_at(PanelMatrix.of(as_panel(panel).sections))


def _error_variance(used: PanelMatrix, solution: Alternation) -> float:
    residuals = residuals_of(used.values, solution)[used.known]
    spent = n_parameters(solution) + 1
    return float(residuals.var(ddof=spent)) if len(residuals) > spent else np.nan


def _checked(quantiles: object) -> int | tuple[float, ...]:
    cure = "Give a count such as 5, or a list such as [0.25, 0.5, 0.75]."
    checked: int | tuple[float, ...]
    if isinstance(quantiles, int | np.integer):
        check_count("quantiles", quantiles)
        checked = count = int(quantiles)
    else:
        listed = list(quantiles) if isinstance(quantiles, Iterable) else [None]
        if not all(map(is_number, listed)):
            raise InputError(f"quantiles cannot be {quantiles!r}. {cure}")
        checked, count = tuple(np.array(listed, np.float64).tolist()), len(listed)
        check_quantiles(checked)
        if len({f"{level:g}" for level in checked}) < count:
            raise InputError(f"quantiles lists one twice: {list(checked)}. Give each once.")
    if count > MOST_QUANTILES:
        raise InputError(f"{count} quantiles are too many. Use at most {MOST_QUANTILES}; few gain from over 25.")
    return checked
