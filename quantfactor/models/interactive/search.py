"""Fitting the model, and choosing the number of factors by equations 9 and 10 as they are added one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.interactive.design import PanelDesign, Parameters
from quantfactor.models.latent.components import effective_shape, leading_components, penalty
from quantfactor.models.latent.count import FactorCount, by_criterion
from quantfactor.models.latent.means import alternate_means
from quantfactor.models.latent.search import ROUGH, QuantileSearch
from quantfactor.models.latent.start import clipped_start
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.result import Alternation

# A loss or a residual under this share of the usual one is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FactorPath:
    """Adds one factor at a time, to lower the check loss at `quantile`, or the squared error if that is None."""

    design: PanelDesign
    quantile: float | None
    tolerance: float
    max_sweeps: int

    def choose(self, fits: dict[int, Alternation], floor: float) -> FactorCount:
        """The count that minimises the criterion. Losses under `floor` are all perfect fits."""
        known = self.design.known
        return by_criterion(
            "ic", fits, int(known.sum()), floor, {"ic": max(penalty("ic_p1", *effective_shape(known)), 0.0)}
        )

    def fits(self, most: int) -> Iterator[Alternation]:
        """Yield rough fits with 0 to `most` factors. Each starts from the one before, so the loss never rises."""
        rough = max(self.tolerance, ROUGH)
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

    def finish(self, rough: Alternation) -> Alternation:
        """Continue a rough fit to the full tolerance."""
        if not rough.factors.shape[1] or not rough.converged or self.tolerance >= ROUGH:
            return rough
        fit = self._alternate(rough.factors, self.tolerance, max(self.max_sweeps - len(rough.losses), 2))
        return replace(fit, losses=np.concatenate([rough.losses, fit.losses]))

    def _alternate(self, start: Floats, tolerance: float, max_sweeps: int) -> Alternation:
        values, regressors = self.design.values, self.design.regressors
        if self.quantile is None:
            return alternate_means(values, start, regressors, tolerance, max_sweeps)
        quantiles = [self.quantile]
        return alternate(values, start, quantiles, regressors=regressors, tolerance=tolerance, max_sweeps=max_sweeps)


def least_squares(path: FactorPath, most: int, *, choose: bool) -> tuple[Alternation, FactorCount]:
    """The mean model with `most` factors, or with the number up to that which the criterion chooses."""
    fits = dict(enumerate(path.fits(most)))
    floor = max(_ROUNDING * fits[0].losses[-1], np.finfo(np.float64).tiny)
    choice = path.choose(fits, floor) if choose else FactorCount(most)
    return path.finish(fits[choice.count]), choice


def least_check_loss(search: QuantileSearch, most: int, *, choose: bool) -> tuple[Alternation, FactorCount]:
    """The same for the quantile model. Only the chosen count is searched for its least loss.

    At the least loss of a tail, a spare factor fits a few extreme values and gains more than its penalty. Along the
    path it gains less, while a true factor gains about the same, so the counts are compared there.
    """
    if not choose:
        return search.fit(most), FactorCount(most)
    panel = search.standard
    path = FactorPath(PanelDesign(panel.values, panel.regressors), panel.quantile, search.tolerance, search.max_sweeps)
    fits = dict(enumerate(path.fits(most)))
    choice = path.choose(fits, panel.perfect_loss)
    fit = search.fit(choice.count)
    # Only the criterion's differences matter. Its level is set so that it is equation 9 of the fit that is returned.
    found, compared = (
        max(loss, panel.perfect_loss) for loss in (fit.losses[-1] / panel.unit, fits[choice.count].losses[-1])
    )
    shift = float(np.log(panel.unit * found / compared))
    return fit, replace(choice, criteria={"ic": {count: each + shift for count, each in choice.criteria["ic"].items()}})
