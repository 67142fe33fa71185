"""Equation 18: the fit with regressors, and the standard errors of the slopes that all entities share.

Factors can stand in for much of a characteristic. So a step in its slope alone gains almost nothing, and sweeps would
stall far from the minimum. Here a slope moves together with the loadings and factors that make up for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from quantfactor.arrays import Floats, Mask
from quantfactor.models.cqfm.problem import CompositeProblem
from quantfactor.models.latent.components import leading_components
from quantfactor.models.latent.moments import Moments, Residuals
from quantfactor.models.latent.start import clipped
from quantfactor.results.statistic import Statistic
from quantfactor.solver.alternation import alternate
from quantfactor.solver.alternation.loss import least_gain
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, invert_each

_MOST_PASSES, _SETTLED = 200, 1e-8
# A characteristic has no slope if the rest of the model leaves under this share of its sum of squares.
_LEAST_LEFT = 1e-8
_ON_KINK = 1e-9
_GUESSES = 2


@dataclass(frozen=True, eq=False)
class Partialled:
    """A characteristic as rest + (observed factors, factors) @ by_entity' + by_period @ loadings' + constant."""

    rest: Floats
    by_entity: Floats
    by_period: Floats
    constant: float


def fit_regressors(problem: CompositeProblem, count: int, find_factors: Callable[[Floats], Alternation]) -> Alternation:
    """Minimise equation 18. `find_factors` fits equation 5 to the values less a guess at the regressors' part."""
    guess = _guess(problem, count)
    return problem.beyond_observed(_settle(problem, replace(find_factors(problem.net(guess)), coef=guess.coef)))


def _guess(problem: CompositeProblem, count: int) -> Alternation:
    """Slopes to start from. Without characteristics, they are those of a fit with no latent factors.

    That fit overstates a characteristic that follows the factors, and zero slopes leave its own structure among them.
    So each of the two is improved against principal components, and the better is kept.
    """
    n_periods, n_entities = problem.known.shape
    n_regressors = len(problem.sample.names) + len(problem.sample.observed_names)
    empty = np.empty((n_periods, 0)), np.empty((n_entities, 0)), np.zeros((n_entities, n_regressors))
    offsets = np.full(len(problem.levels), np.nanmedian(problem.sample.values))
    rough = replace(problem, max_sweeps=2)
    plain = rough.descend(Alternation(*empty, offsets, np.empty(0), False))
    if not problem.sample.names:
        return plain

    def with_components(fit: Alternation) -> Alternation:
        tame = clipped(problem.net(fit))
        factors, loadings, _ = leading_components(tame - tame.mean(), count)
        return rough.fit_entities(replace(fit, factors=factors, loadings=loadings), None, None)[0]

    guesses = [plain, rough.descend(_step(problem, plain))]
    for _ in range(_GUESSES):
        guesses = [_step(problem, with_components(each)) for each in guesses]
    return min(
        map(with_components, guesses), key=lambda fit: np.nanmedian(np.abs(problem.residuals(fit) - fit.offsets.mean()))
    )


def _settle(problem: CompositeProblem, start: Alternation) -> Alternation:
    """Take steps in the characteristics' slopes, each followed by sweeps, while they gain."""
    fit = problem.descend(start)
    if not problem.sample.names:
        return fit
    losses = fit.losses.tolist()
    for _ in range(problem.max_sweeps):
        trial = problem.descend(_step(problem, fit))
        ordered = np.sort(problem.residuals(fit)[problem.known])
        gain = losses[-1] - trial.losses[-1]
        if gain > 0:
            fit = trial
            losses.append(float(trial.losses[-1]))
        if gain <= least_gain(ordered, fit.offsets, problem.levels, problem.tolerance) + problem.rounding:
            return replace(fit, losses=np.array(losses))
    return replace(fit, losses=np.array(losses), converged=False)


def _step(problem: CompositeProblem, fit: Alternation) -> Alternation:
    """Regress the residuals on what is left of the characteristics, and move all the parameters accordingly.

    Residuals on a kink are left out: they would hold the step back, though the next sweep puts others in their place.
    """
    parts, measured = _partialled(problem, fit, problem.known.astype(np.float64))
    residuals = problem.residuals(fit)
    distances = np.min([np.abs(residuals - offset) for offset in fit.offsets], axis=0)
    free = distances > _ON_KINK * np.nanmean(distances)
    if not (measured.any() and free.any()):
        return fit
    design = np.stack([part.rest[free] for part in parts], axis=1) * measured
    none = np.empty((len(design), 0))
    found = alternate(residuals[free][:, None], none, problem.levels, regressors=design[:, None], offsets=True)
    steps = np.nan_to_num(found.coef[0])
    by_entity, by_period, constant = (
        np.tensordot(steps, [getattr(part, name) for part in parts], 1)
        for name in ("by_entity", "by_period", "constant")
    )
    own, loadings = np.hsplit(by_entity, [len(problem.sample.observed_names)])
    moved = problem.with_slopes(fit, problem.common_slopes(fit) + steps, problem.own_slopes(fit) - own)
    return replace(
        moved, factors=fit.factors - by_period, loadings=fit.loadings - loadings, offsets=found.offsets - constant
    )


def _partialled(problem: CompositeProblem, fit: Alternation, weights: Floats) -> tuple[list[Partialled], Mask]:
    """Each characteristic's weighted least-squares fit by the other parameters, and which have a slope of their own."""
    series = np.hstack([problem.sample.observed, fit.factors])
    of_entities, of_periods = (
        invert_each(common_grams(*each))[0] for each in ((weights.T, series), (weights, fit.loadings))
    )
    parts, totals = [], []
    for column in np.moveaxis(problem.sample.regressors, 2, 0):
        rest, constant = column.copy(), 0.0
        by_entity, by_period = np.zeros((len(fit.loadings), series.shape[1])), np.zeros(fit.factors.shape)
        left = total = float((weights * rest**2).sum())
        for _ in range(_MOST_PASSES):
            constant += (mean := float((weights * rest).sum() / weights.sum()))
            rest -= mean
            by_entity += (step := np.einsum("nij,nj->ni", of_entities, (weights * rest).T @ series))
            rest -= series @ step.T
            by_period += (step := np.einsum("tij,tj->ti", of_periods, (weights * rest) @ fit.loadings))
            rest -= step @ fit.loadings.T
            before, left = left, float((weights * rest**2).sum())
            if before - left <= _SETTLED * left or left <= _LEAST_LEFT * total:
                break
        parts.append(Partialled(rest, by_entity, by_period, constant))
        totals.append(total)
    gram = _gram(parts, weights)
    is_left = np.diag(gram) > _LEAST_LEFT * np.array(totals)
    return parts, invert_each((gram * np.outer(is_left, is_left))[None])[1][0]


def _gram(parts: list[Partialled], weights: Floats) -> Floats:
    rests = np.array([part.rest.ravel() for part in parts])
    return np.asarray(rests * weights.ravel() @ rests.T)


def slope_statistics(
    problem: CompositeProblem, fit: Alternation, residuals: Residuals, moments: Moments, *, clustered: bool
) -> list[Statistic]:
    """A row for each characteristic's slope, which is NaN if the rest of the model accounts for the characteristic.

    The standard errors are `clustered` by period and by entity, or else take the errors to be independent.
    """
    names = problem.sample.names
    if not names:
        return []
    has_density = not np.isnan(moments.curvature).any()
    weights = moments.curvature if has_density else problem.known.astype(np.float64)
    parts, measured = _partialled(problem, fit, weights)
    inverse = invert_each((_gram(parts, weights) * np.outer(measured, measured))[None])[0][0]
    influences = np.tensordot(inverse, [part.rest for part in parts], 1)
    if clustered:
        terms = influences * residuals.slopes()
        variances, freedom = (
            np.array([_clustered(each, problem.sample.average) for each in terms]),
            min(weights.shape) - 1.0,
        )
    else:
        variances, freedom = (influences**2 * moments.variance).sum(axis=(1, 2)), np.inf
    slopes = np.where(measured, problem.common_slopes(fit), np.nan)
    errors = np.sqrt(np.where(measured & has_density & (variances > 0), variances, np.nan))
    ratios = slopes / errors
    figures = np.column_stack([slopes, errors, ratios, 2 * stats.t.sf(np.abs(ratios), freedom)]).tolist()
    method = "clustered" if clustered else "pooled"
    return [Statistic("slope", name, *own)._replace(method=method) for name, own in zip(names, figures, strict=True)]


def _clustered(terms: Floats, span: int) -> float:
    """The variance of a sum whose terms are correlated within an entity, and within periods under `span` apart."""

    def over_periods(series: Floats) -> float:
        lagged = sum(np.vdot(series[lag:], series[:-lag]) for lag in range(1, min(span, len(series))))
        return float(np.vdot(series, series) + 2 * lagged)

    by_period, by_entity = over_periods(terms.sum(axis=1)), float((terms.sum(axis=0) ** 2).sum())
    return max(by_period + by_entity - over_periods(terms), min(by_period, by_entity))
