"""Equation 17: sparse loadings by the adaptive lasso. See docs/cqfm.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.cqfm.rotation import sparsest_rotation
from quantfactor.models.latent.moments import Moments
from quantfactor.results.statistic import Statistic
from quantfactor.solver.alternation.result import Alternation

PENALTIES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
# The zeros are chosen at this tolerance: they settle well before the loss does.
_ROUGH = 1e-4
# A residual is clipped once it lies beyond the outer offsets by this quantile of all the residuals' sizes.
_UNCLIPPED = 0.9
# A loading's standard error counts as at least this share of the usual loading, so that a perfect fit has one.
_LEAST_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The refit on the loadings that `penalty` kept. `criteria` has the criterion at each penalty, if it chose one."""

    solution: Alternation
    penalty: float
    criteria: dict[float, float]

    @property
    def warning(self) -> str | None:
        if self.penalty != max(self.criteria, default=None):
            return None
        return f"BIC is least at the largest penalty that it tries. Set sparse above {self.penalty:g} for more zeros."

    def statistics(self) -> list[Statistic]:
        shares, least = (self.solution.loadings == 0).mean(axis=0).tolist(), min(self.criteria.values(), default=0)
        return [
            Statistic("penalty", estimate=self.penalty, method="bic" if self.criteria else "given"),
            *(Statistic("zero_loadings", str(number), share) for number, share in enumerate(shares, 1)),
            *(Statistic("penalty_criterion", f"{each:g}", own - least) for each, own in self.criteria.items()),
        ]


def fit_sparse(problem: CompositeProblem, dense: Alternation, moments: Moments, penalty: float | None) -> SparseFit:
    """Rotate the normalised `dense` fit, find its zeros under `penalty` or the best of `PENALTIES`, and refit."""
    start, dispersions = _rotated(problem, dense, moments)
    sizes = np.abs(start.loadings) * np.abs(start.factors).mean(axis=0)
    # With these weights, a loading becomes zero about where its squared t ratio is under the penalty.
    weights = dispersions[:, None] / np.maximum(sizes, _LEAST_ERROR**4 * sizes.max())
    tame = replace(_without_outliers(problem, dense, dispersions), tolerance=max(problem.tolerance, _ROUGH))
    shrunk = {
        each: tame.descend(start, weights=each * weights) for each in (PENALTIES if penalty is None else [penalty])
    }
    refits = {each: tame.descend(start, fit.loadings != 0) for each, fit in shrunk.items()}
    criteria = {each: _criterion(tame, fit, dispersions) for each, fit in refits.items()}
    best = min(criteria, key=criteria.__getitem__)
    fit = problem.descend(refits[best], shrunk[best].loadings != 0)
    fit = replace(fit, converged=dense.converged and shrunk[best].converged and fit.converged)
    return SparseFit(_scaled(problem.beyond_observed(fit)), best, criteria if penalty is None else {})


def _without_outliers(problem: CompositeProblem, dense: Alternation, dispersions: Floats) -> CompositeProblem:
    """Clip the values that lie farthest from the dense fit. They stay beyond the offsets, so they pull on it as before.

    Otherwise the least loss could go to a penalty so large that it frees a factor to fit one outlier.
    """
    residuals, offsets = problem.residuals(dense), dense.offsets
    reach = dispersions * np.nanquantile(np.abs(residuals - np.median(offsets)) / dispersions, _UNCLIPPED)
    values = problem.sample.values - residuals + np.clip(residuals, offsets[0] - reach, offsets[-1] + reach)
    return replace(problem, sample=replace(problem.sample, values=values))


def _rotated(problem: CompositeProblem, dense: Alternation, moments: Moments) -> tuple[Alternation, Floats]:
    """The dense fit in its sparsest rotation, and each entity's dispersion.

    That is the variance of the loss's slope over its curvature. Twice a gain in the loss, over it, is a chi-square.
    """
    factors, loadings = dense.factors, dense.loadings
    has_density = not np.isnan(moments.curvature).any()
    spreads = np.sqrt((moments.variance if has_density else problem.known).sum(axis=0))
    errors = spreads / moments.curvature.sum(axis=0) if has_density else np.zeros(len(loadings))
    errors = np.maximum(errors, _LEAST_ERROR * np.abs(loadings).mean())
    rotation = sparsest_rotation(loadings / errors[:, None])
    return replace(dense, factors=factors @ rotation, loadings=loadings @ np.linalg.inv(rotation).T), errors * spreads


def _criterion(problem: CompositeProblem, fit: Alternation, dispersions: Floats) -> float:
    """Schwarz's: twice each entity's loss over its dispersion, plus log(observations) for each loading not zero."""
    residuals = problem.residuals(fit)
    losses = sum(
        np.nansum((residuals - offset) * (level - (residuals < offset)), axis=0)
        for offset, level in zip(fit.offsets, problem.levels, strict=True)
    )
    return float(2 * (losses / dispersions).sum() + math.log(problem.known.sum()) * np.count_nonzero(fit.loadings))


def _scaled(fit: Alternation) -> Alternation:
    """Give each factor a mean square of 1 and loadings with a positive sum, and sort by their sum of squares."""
    scales = np.sqrt((fit.factors**2).mean(axis=0)) * np.where(fit.loadings.sum(axis=0) < 0, -1.0, 1.0)
    factors, loadings = fit.factors / np.where(scales == 0, 1.0, scales), fit.loadings * scales + 0.0
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    return replace(fit, factors=factors[:, order], loadings=loadings[:, order])
