"""The alternating fit of section 3.1, its two stopping rules, and the choice of knots by BIC (section 7)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError
from quantfactor.models.additive.sample import ROUNDING, row_losses
from quantfactor.models.additive.settings import AdditiveSettings
from quantfactor.models.additive.steps import CurveProblem, fit_curves, fit_factors

# The paper finds the second iteration as accurate as the last, so BIC compares fits that stop there.
ENOUGH_ITERATIONS = 2


@dataclass(frozen=True, eq=False)
class Iterate:
    """The state of the fit after `count` iterations. `quantile` is None for the mean.

    - `y`: the returns being fitted. A bootstrap draw replaces the sample's own.
    - `curves`: normalised coefficients, characteristics by B-splines.
    - `exposures`: the curves' values, characteristics by rows.
    - `factors`: periods by the level and the characteristics; the exact fit given these curves.
    - `relative_change`, `absolute_change`: the distance from the previous iterate, under each stopping rule.
    """

    problem: CurveProblem
    quantile: float | None
    y: Floats
    curves: Floats
    exposures: Floats
    factors: Floats
    count: int = 0
    relative_change: float = math.inf
    absolute_change: float = math.inf

    @cached_property
    def residuals(self) -> Floats:
        residuals = self.y - self.problem.fitted(self.exposures, self.factors)
        return np.where(np.abs(residuals) <= ROUNDING * self.problem.sample.scale, 0.0, residuals)

    @property
    def loss(self) -> float:
        return float(row_losses(self.residuals, self.quantile).sum())

    @property
    def bic(self) -> float:
        """The paper's BIC. The mean model has twice the penalty, as Schwarz's criterion requires for squared errors."""
        n_rows = len(self.y)
        penalty = math.log(n_rows) / n_rows * self.curves.size * (1.0 if self.quantile is None else 0.5)
        return math.log(loss / n_rows) + penalty if (loss := self.loss) else -math.inf

    def change(self, settings: AdditiveSettings) -> float:
        return self.absolute_change if settings.scale == "absolute" else self.relative_change


def begin(problem: CurveProblem, y: Floats, quantile: float | None, curves: Floats) -> Iterate:
    exposures = problem.exposures(curves)
    return Iterate(problem, quantile, y, curves, exposures, fit_factors(problem.sample, y, exposures, quantile))


def advance(last: Iterate) -> Iterate:
    """Refit and normalise the curves (step 3), then refit the factors (step 2). The loss cannot rise."""
    problem = last.problem
    curves = fit_curves(problem, last.y, last.factors, last.quantile, last.curves)
    sizes = np.sqrt((problem.exposures(curves) ** 2).mean(axis=1, keepdims=True))
    # A factor that is zero in every period leaves its curve unidentified, so the previous curve is kept.
    curves = np.divide(curves, sizes, out=last.curves.copy(), where=sizes > ROUNDING)
    new = begin(problem, last.y, last.quantile, curves)
    moved = np.nan_to_num(new.factors) - np.nan_to_num(last.factors)
    relative = _root_mean_square(moved) / problem.sample.scale + _root_mean_square(new.exposures - last.exposures)
    absolute = float(np.linalg.norm(moved) + np.linalg.norm(curves - last.curves))
    return replace(new, count=last.count + 1, relative_change=relative, absolute_change=absolute)


def iterate_to(fit: Iterate, count: int) -> Iterate:
    """Iterate until the fit has had `count` iterations: the paper's second stopping rule."""
    while fit.count < count:
        fit = advance(fit)
    return fit


def finish(fit: Iterate, settings: AdditiveSettings) -> Iterate:
    """Iterate until the stopping rule is met, then sign each curve so that its factor has a positive mean."""
    if isinstance(settings.iterations, str):
        while fit.change(settings) >= settings.tolerance:
            if fit.count >= settings.max_iterations:
                raise FitError(
                    f"The fit did not converge in {fit.count} iterations: the last change was "
                    f"{fit.change(settings):.2g}, and tolerance is {settings.tolerance:g}. Raise max_iterations or "
                    "tolerance, use fewer knots or characteristics, or stop at a fixed count with iterations = 2."
                )
            fit = advance(fit)
    else:
        fit = iterate_to(fit, settings.iterations)
    signs = np.where(np.nansum(fit.factors[:, 1:], axis=0) < 0, -1.0, 1.0)[:, None]
    factors = fit.factors * np.append(1.0, signs)
    return replace(fit, curves=fit.curves * signs, exposures=fit.exposures * signs, factors=factors)


def choose_by_bic(starts: Iterable[Iterate], settings: AdditiveSettings) -> tuple[Iterate, dict[int, float]]:
    """Return the candidate with the least BIC (the first, if tied), and each one's BIC by its number of knots."""
    limit = settings.max_iterations if isinstance(settings.iterations, str) else settings.iterations
    criteria: dict[int, float] = {}

    def score(fit: Iterate) -> float:
        return criteria.setdefault(fit.problem.splines.n_knots, fit.bic)

    return min((iterate_to(start, min(ENOUGH_ITERATIONS, limit)) for start in starts), key=score), criteria


def _root_mean_square(values: Floats) -> float:
    return math.sqrt((values**2).mean())
