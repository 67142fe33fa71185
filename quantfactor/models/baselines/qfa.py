"""Chen, Dolado and Gonzalo, "Quantile Factor Models": the factors of one quantile. See docs/baselines.md."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import check_quantiles
from quantfactor.models.latent.components import leading_components, normalise
from quantfactor.models.latent.factor_model import AlternatingSettings, Choice
from quantfactor.models.latent.precision import check_loss_estimates, check_loss_variance
from quantfactor.models.latent.result import LatentFit
from quantfactor.models.latent.start import clipped
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.solver.alternation.result import Alternation

_MEDIAN = 0.5


@dataclass(frozen=True, kw_only=True)
class QFASettings(AlternatingSettings):
    """The rule fits `max_factors`, and counts the entries of Λ'Λ above the largest times min(N, T) ** (-1/3)."""

    rules: ClassVar[tuple[str, ...]] = ("rank",)
    title: ClassVar[str] = "QFA"

    n_factors: int | Literal["rank"] = "rank"

    def fit_at(self, sample: PanelMatrix, quantile: float | None) -> LatentFit:
        """Minimise the check loss at `quantile`, by default the median, with no intercept."""
        level = _MEDIAN if quantile is None else quantile
        check_quantiles([level])
        used, solution, choice = self._estimate(sample, level)
        variance = check_loss_variance(used.values, solution, np.array([level]))
        return self._result(
            sample, used, solution, choice, check_loss_estimates(used.values, solution, variance), level
        )

    def _solve(self, values: Floats, count: int, quantile: float | None) -> Alternation:
        level = _MEDIAN if quantile is None else quantile
        panels = [clipped(values)]
        if level != _MEDIAN:
            # With no intercept, a tail's distance from the centre is itself a factor, and one that the values hide.
            panels.append(panels[0] + np.quantile(panels[0], level, axis=0) - np.median(panels[0], axis=0))
        starts = [leading_components(panel, count)[0] for panel in panels]
        return self._best(values, starts, np.array([level]), offsets=False)

    def _choose(self, values: Floats, most: int, quantile: float | None) -> Choice:
        fit = self._solve(values, most, quantile)
        sizes = (normalise(fit.factors, fit.loadings)[1] ** 2).sum(axis=0)
        shares = sizes / sizes[0] if sizes[0] > 0 else sizes
        count = max(int((shares > min(values.shape) ** (-1 / 3)).sum()), 1)
        return Choice(count, {"rank": dict(enumerate(shares.tolist(), 1))}, {most: fit})


@dataclass(frozen=True, kw_only=True)
class QFA(QFASettings):
    """Quantile factor analysis. Both the factors and their number may change with the quantile."""

    quantile: float = _MEDIAN

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quantiles([self.quantile])

    def fit(self, panel: Panel | Any) -> LatentFit:
        """`panel` is a Panel, or a wide frame with a row per period and a column per entity."""
        return self.fit_at(PanelMatrix.of(as_panel(panel).sections), self.quantile)
