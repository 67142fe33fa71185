"""The search for the least check loss of a factor model at one quantile. See docs/latent.md.

Several starts are carried downhill on a smoothed loss, and exact sweeps go on from the best. All of that is done on the
panel's standard form. Only the last few sweeps, which stay near their start, are on the data as given.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats
from quantfactor.models.latent.agreement import Agreement, with_agreement
from quantfactor.models.latent.components import leading_components
from quantfactor.models.latent.smoothing import RegressorSpan, SmoothedLoss
from quantfactor.models.latent.standard import PRECISION, StandardPanel, orientation
from quantfactor.models.latent.start import clipped
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation

Starts = Annotated[int, Interval(ge=1, le=10_000)]

# The tolerance of a fit that is only compared with others, or continued.
ROUGH = 1e-4
_FIXED_DRAWS = 4
# No entity's residuals count as smaller than this share of its values.
_LEAST_SCALE = 1e-3


@dataclass(frozen=True, eq=False)
class QuantileSearch:
    """Minimises the check loss of `values` - x'b - f'λ, where x is `regressors` (periods by entities by terms).

    Eight starts are always tried, and `starts` - 1 more are drawn from `seed`.
    """

    values: Floats
    regressors: Floats
    quantile: float
    tolerance: float
    max_sweeps: int
    starts: int = 1
    seed: int = 0

    def fit(self, n_factors: int) -> Alternation:
        """The fit at the least loss found. With no factors, it is a regression for each entity."""
        sign, agreement = self._orientation[0], None
        if n_factors:
            start, agreement = self._best_start(n_factors)
            fit = self._sweeps(sign * self.values, self.regressors, start, self.tolerance)
        else:
            fit = self._by_series
        return with_agreement(replace(fit, coef=sign * fit.coef, loadings=sign * fit.loadings), agreement)

    @cached_property
    def standard(self) -> StandardPanel:
        sign, quantile = self._orientation
        residuals = values = sign * self.values
        if self.regressors.shape[2]:
            residuals = values - np.einsum("tnp,np->tn", self.regressors, np.nan_to_num(self._by_series.coef))
        return StandardPanel.of(values, residuals, self.regressors, quantile)

    def _best_start(self, n_factors: int) -> tuple[Floats, Agreement | None]:
        """Factors at or near a minimum of the standard form. Agreement means nothing if they fit it perfectly."""
        panel = self.standard
        span = RegressorSpan(panel.regressors)
        # A wide band would move toward a least-squares fit of the regressors anyway, so that is taken out first.
        centred = panel.values - span.explained(clipped(panel.values))
        tame = clipped(centred)
        components = leading_components(tame, n_factors)[0]
        sizes = _unexplained(tame, components) + _LEAST_SCALE * np.abs(tame) + PRECISION
        smoothed = SmoothedLoss(centred, tame, sizes.mean(axis=0, where=~np.isnan(centred)), span, panel.quantile)
        ends, losses = smoothed.descend(self._starts(tame, components))
        kept = int(losses.argmin())
        fit = self._sweeps(panel.values, panel.regressors, ends[kept], max(self.tolerance, ROUGH))
        return fit.factors, Agreement.of(ends, losses, kept) if fit.losses[-1] > panel.perfect_loss else None

    def _starts(self, tame: Floats, components: Floats) -> list[Floats]:
        """Factors to start from. `tame` is the panel without outliers or gaps, and has these `components`."""
        values, n_factors, fewer = self.standard.values, components.shape[1], components[:, :-1]
        sizes = _unexplained(tame, fewer)
        starts = [
            components,
            # Ando and Bai's start. With no regressors, it is the plain principal components.
            leading_components(np.nan_to_num(values), n_factors)[0],
            # A factor that moves only the spread does not show in principal components.
            np.column_stack([fewer, sizes.sum(axis=1) / (~np.isnan(values)).sum(axis=1)]),
            # Where common movements are weak, the last factor gains most by following one volatile entity.
            np.column_stack([fewer, tame[:, sizes.sum(axis=0).argmax()]]),
        ]
        for seed, n_draws in (([0, 0], _FIXED_DRAWS), ([self.seed, 1], self.starts - 1)):
            rng = np.random.default_rng(seed)
            starts += [tame[:, rng.choice(tame.shape[1], n_factors, replace=False)] for _ in range(n_draws)]
        return starts

    def _sweeps(self, values: Floats, regressors: Floats, start: Floats, tolerance: float) -> Alternation:
        levels = [self._orientation[1]]
        return alternate(values, start, levels, regressors=regressors, tolerance=tolerance, max_sweeps=self.max_sweeps)

    @cached_property
    def _orientation(self) -> tuple[float, float]:
        return orientation(self.values, self.quantile)

    @cached_property
    def _by_series(self) -> Alternation:
        none = np.empty((len(self.values), 0))
        return self._sweeps(self._orientation[0] * self.values, self.regressors, none, self.tolerance)


def _unexplained(values: Floats, components: Floats) -> Floats:
    """The absolute residuals from principal components."""
    return np.asarray(np.abs(values - components @ (components.T @ values) / len(values)))
