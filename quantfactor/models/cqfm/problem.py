"""The loss of equations 17 and 18, and sweeps that lower it from a given fit.

A fit's `coef` has the characteristics' slopes, which are the same in every row, and then each entity's own slopes on
the observed factors. A slope that cannot be measured is NaN, and counts as zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.cqfm.steps import lasso_regressions, restricted_regressions
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.solver.alternation.loss import composite_loss, least_gain, order_statistics, rounding_loss
from quantfactor.solver.alternation.result import Alternation


@dataclass(frozen=True, eq=False)
class CompositeProblem:
    """The usable `sample`, the quantiles `levels`, and when sweeps stop."""

    sample: PanelMatrix
    levels: Floats
    tolerance: float
    max_sweeps: int

    @cached_property
    def known(self) -> Mask:
        return self.sample.known

    @cached_property
    def rounding(self) -> float:
        return rounding_loss(np.sort(self.sample.values[self.known]))

    def common_slopes(self, fit: Alternation) -> Floats:
        return fit.coef[0, : len(self.sample.names)]

    def own_slopes(self, fit: Alternation) -> Floats:
        return fit.coef[:, len(self.sample.names) :]

    def with_slopes(self, fit: Alternation, common: Floats, own: Floats) -> Alternation:
        return replace(fit, coef=np.hstack([np.tile(common, (len(own), 1)), own]))

    def net(self, fit: Alternation) -> Floats:
        """The values less the regressors' part."""
        return self._less_characteristics(fit) - self.sample.observed @ np.nan_to_num(self.own_slopes(fit)).T

    def residuals(self, fit: Alternation) -> Floats:
        """Periods by entities, before the offsets."""
        return self.net(fit) - fit.factors @ fit.loadings.T

    def descend(self, start: Alternation, free: Mask | None = None, weights: Floats | None = None) -> Alternation:
        """Sweep over the entities, the periods and the offsets, holding the characteristics' slopes.

        Loadings that `free` does not mark are zero. Or with `weights`, the loss has the penalty
        Σ_k (Σ_i weights_ik |λ_ik|) mean_t |f_tk|, which no rescaling of a factor changes.
        """
        fit, converged = start, False
        losses: list[float] = []
        while len(losses) < self.max_sweeps and not converged:
            fit, of_entities = self.fit_entities(fit, free, weights)
            fit, of_periods = self.fit_periods(fit, weights)
            ordered = np.sort(self.residuals(fit)[self.known])
            fit = replace(fit, offsets=order_statistics(ordered, self.levels))
            loss = composite_loss(ordered, fit.offsets, self.levels)
            if weights is not None:
                loss += float(_factor_penalties(fit, weights) @ np.abs(fit.factors).sum(axis=0))
            gain = losses[-1] - loss if losses else np.inf
            losses.append(loss)
            least = least_gain(ordered, fit.offsets, self.levels, self.tolerance) + self.rounding
            converged = not (of_entities or of_periods) and gain <= least
        return replace(fit, losses=np.array(losses), converged=converged)

    def fit_entities(self, fit: Alternation, free: Mask | None, weights: Floats | None) -> tuple[Alternation, int]:
        """Each entity's best slopes and loadings, and the number of regressions that failed their check."""
        own = self.own_slopes(fit)
        design, start = np.hstack([self.sample.observed, fit.factors]), np.hstack([own, fit.loadings])
        regression = self._less_characteristics(fit).T, design, fit.offsets, self.levels, start
        if weights is None:
            free = np.ones(fit.loadings.shape, np.bool_) if free is None else free
            coef, failures = restricted_regressions(*regression, np.hstack([np.ones(own.shape, np.bool_), free]))
        else:
            penalties = np.hstack([np.zeros(own.shape), weights * np.abs(fit.factors).mean(axis=0)])
            coef, failures = lasso_regressions(*regression, penalties)
        own, loadings = np.hsplit(coef, [own.shape[1]])
        return replace(self.with_slopes(fit, self.common_slopes(fit), own), loadings=np.nan_to_num(loadings)), failures

    def fit_periods(self, fit: Alternation, weights: Floats | None) -> tuple[Alternation, int]:
        """Each period's best factors, and the number of failures. A factor with no loadings keeps its values."""
        regression = self.net(fit), fit.loadings, fit.offsets, self.levels, fit.factors
        if weights is None:
            factors, failures = restricted_regressions(*regression, np.ones(fit.factors.shape, np.bool_))
        else:
            penalties = np.broadcast_to(_factor_penalties(fit, weights), fit.factors.shape)
            factors, failures = lasso_regressions(*regression, penalties)
        return replace(fit, factors=np.where(fit.loadings.any(axis=0), np.nan_to_num(factors), fit.factors)), failures

    def beyond_observed(self, fit: Alternation) -> Alternation:
        """The same fitted values, with factors that are orthogonal to the observed ones. The slopes take the rest."""
        observed, own = self.sample.observed, self.own_slopes(fit)
        if not observed.size:
            return fit
        scales = np.linalg.norm(observed, axis=0)
        scales[scales == 0] = 1.0
        parts = np.linalg.lstsq(observed / scales, fit.factors)[0] / scales[:, None]
        moved = np.nan_to_num(own) + fit.loadings @ parts.T
        # Where an observed factor depends on the others in an entity's periods, their slopes take its part.
        for entity in np.flatnonzero(np.isnan(own).any(axis=1)):
            rows, measured = observed[self.known[:, entity]], ~np.isnan(own[entity])
            moved[entity, measured] = np.linalg.lstsq(rows[:, measured], rows @ moved[entity])[0]
        fit = self.with_slopes(fit, self.common_slopes(fit), np.where(np.isnan(own), np.nan, moved))
        return replace(fit, factors=fit.factors - observed @ parts)

    def _less_characteristics(self, fit: Alternation) -> Floats:
        return self.sample.values - self.sample.regressors @ np.nan_to_num(self.common_slopes(fit))


def _factor_penalties(fit: Alternation, weights: Floats) -> Floats:
    """The penalty on the absolute value of each factor in any one period."""
    return np.asarray((weights * np.abs(fit.loadings)).sum(axis=0) / len(fit.factors))
