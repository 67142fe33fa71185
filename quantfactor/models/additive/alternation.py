"""The alternating fit of section 3.1, its two stopping rules, and the choice of knots by BIC (section 7)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError
from quantfactor.models.additive.sample import ROUNDING, total_loss
from quantfactor.models.additive.settings import Settings
from quantfactor.models.additive.steps import CurveProblem, fit_curves, fit_factors

# The paper finds the second iteration as accurate as the last, so BIC compares fits that stop there.
ENOUGH_ITERATIONS = 2


@dataclass(frozen=True, eq=False)
class Iterate:
    """Normalised `curves` (characteristics by B-splines), their `exposures`, and the exact `factors` for them.

    `changes` are from the previous iterate, in the relative and the absolute form of the stopping rule.
    """

    problem: CurveProblem
    quantile: float | None
    y: Floats
    curves: Floats
    exposures: Floats
    factors: Floats
    count: int = 0
    changes: tuple[float, float] = (math.inf, math.inf)

    @cached_property
    def residuals(self) -> Floats:
        residuals = self.y - self.problem.fitted(self.exposures, self.factors)
        return np.where(np.abs(residuals) <= ROUNDING * self.problem.sample.scale, 0.0, residuals)

    @property
    def loss(self) -> float:
        return total_loss(self.residuals, self.quantile)

    @property
    def bic(self) -> float:
        """The paper's criterion. A squared error has twice the penalty, as Schwarz's criterion then requires."""
        n_rows = len(self.y)
        penalty = math.log(n_rows) / n_rows * self.curves.size * (1.0 if self.quantile is None else 0.5)
        return math.log(loss / n_rows) + penalty if (loss := self.loss) else -math.inf

    def change(self, settings: Settings) -> float:
        return self.changes[settings.scale == "absolute"]


def begin(problem: CurveProblem, y: Floats, quantile: float | None, curves: Floats) -> Iterate:
    exposures = problem.exposures(curves)
    return Iterate(problem, quantile, y, curves, exposures, fit_factors(problem.sample, y, exposures, quantile))


def advance(last: Iterate) -> Iterate:
    """Step 3, normalise, then step 2. Each step is exact and normalising changes no fit, so the loss never rises."""
    problem = last.problem
    curves = fit_curves(problem, last.y, last.factors, last.quantile, last.curves)
    sizes = np.sqrt((problem.exposures(curves) ** 2).mean(axis=1, keepdims=True))
    # A factor that is zero throughout says nothing of its curve.
    curves = np.divide(curves, sizes, out=last.curves.copy(), where=sizes > ROUNDING)
    new = begin(problem, last.y, last.quantile, curves)
    moved = np.nan_to_num(new.factors) - np.nan_to_num(last.factors)
    relative = _root_mean_square(moved) / problem.sample.scale + _root_mean_square(new.exposures - last.exposures)
    absolute = float(np.linalg.norm(moved) + np.linalg.norm(curves - last.curves))
    return replace(new, count=last.count + 1, changes=(relative, absolute))


def iterate_to(fit: Iterate, count: int) -> Iterate:
    """Rule 2: a fixed number of iterations."""
    while fit.count < count:
        fit = advance(fit)
    return fit


def finish(fit: Iterate, settings: Settings) -> Iterate:
    """Go on until the settings' rule stops, then sign each curve so that its factor has a positive mean."""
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


def choose_by_bic(starts: Iterable[Iterate], settings: Settings) -> tuple[Iterate, dict[int, float]]:
    """The candidate of least BIC, the first if tied, and the BIC of each by its number of knots."""
    limit = settings.max_iterations if isinstance(settings.iterations, str) else settings.iterations
    criteria: dict[int, float] = {}

    def score(fit: Iterate) -> float:
        return criteria.setdefault(fit.problem.splines.n_knots, fit.bic)

    return min((iterate_to(start, min(ENOUGH_ITERATIONS, limit)) for start in starts), key=score), criteria


def _root_mean_square(values: Floats) -> float:
    return math.sqrt((values**2).mean())
