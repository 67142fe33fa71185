"""Fitting the model by adding one factor at a time, and choosing their number by equations 9 and 10."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.interactive.design import PanelDesign, Parameters
from quantfactor.models.latent.components import effective_shape, leading_components, penalty
from quantfactor.models.latent.means import alternate_means
from quantfactor.models.latent.start import clipped_start
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation

# Losses are compared at this tolerance, which is far below the penalty of a factor in any panel that fits in memory.
_ROUGH = 1e-4
# A loss or a residual under this share of the usual one is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Search:
    """Minimises the check loss at `quantile`, or the squared error if that is None."""

    design: PanelDesign
    quantile: float | None
    tolerance: float
    max_sweeps: int

    def fit(self, n_factors: int) -> Alternation:
        *_, last = self._path(n_factors)
        return self._finish(last)

    def choose(self, most: int) -> tuple[Alternation, dict[int, float]]:
        """Return the fit, of up to `most` factors, that minimises the criterion; and the criterion at each count."""
        fits = list(self._path(most))
        cost = penalty("ic_p1", *effective_shape(self.design.known))
        losses = np.array([fit.losses[-1] for fit in fits]) / self.design.known.sum()
        floor = max(_ROUNDING * losses[0], np.finfo(np.float64).tiny)
        criteria = np.log(np.maximum(losses, floor)) + max(cost, 0.0) * np.arange(len(fits))
        return self._finish(fits[criteria.argmin()]), dict(enumerate(criteria.tolist()))

    def _path(self, most: int) -> Iterator[Alternation]:
        """Yield rough fits with 0 to `most` factors. Each starts from the one before, so the loss never rises."""
        rough = max(self.tolerance, _ROUGH)
        fit = self._alternate(np.empty((len(self.design.values), 0)), rough, self.max_sweeps)
        yield fit
        for _ in range(most):
            starts = [np.hstack([fit.factors, column]) for column in self._next_factors(fit)]
            if len(starts) > 1:
                trials = (self._alternate(start, rough, 2) for start in starts)
                starts = [min(trials, key=lambda trial: trial.losses[-1]).factors]
            fit = self._alternate(starts[0], rough, self.max_sweeps)
            yield fit

    def _next_factors(self, fit: Alternation) -> list[Floats]:
        """Candidate starts for one more factor: the leading component of the residuals, and of the check loss's slopes.

        The second is for quantiles only. A factor that moves only the spread does not show in the residuals' component,
        but does in their signs.
        """
        residuals = self.design.residuals(Parameters(fit.coef, fit.factors, fit.loadings))
        if self.quantile is None:
            return [leading_components(np.nan_to_num(residuals), 1)[0]]
        rounding = _ROUNDING * np.nanmean(np.abs(residuals))
        slopes = self.quantile * (residuals > rounding) + (self.quantile - 1) * (residuals < -rounding)
        return [clipped_start(residuals, 1), leading_components(slopes, 1)[0]]

    def _finish(self, rough: Alternation) -> Alternation:
        """Continue a rough fit to the full tolerance."""
        if not rough.factors.shape[1] or not rough.converged or self.tolerance >= _ROUGH:
            return rough
        fit = self._alternate(rough.factors, self.tolerance, max(self.max_sweeps - len(rough.losses), 2))
        return replace(fit, losses=np.concatenate([rough.losses, fit.losses]))

    def _alternate(self, start: Floats, tolerance: float, max_sweeps: int) -> Alternation:
        values, regressors = self.design.values, self.design.regressors
        if self.quantile is None:
            return alternate_means(values, start, regressors, tolerance, max_sweeps)
        quantiles = [self.quantile]
        return alternate(values, start, quantiles, regressors=regressors, tolerance=tolerance, max_sweeps=max_sweeps)
