"""The wild bootstrap of the curves."""

import math
from dataclasses import replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.draws import entity_seeds, uniforms
from quantfactor.models.additive.alternation import ENOUGH_ITERATIONS, Iterate, iterate_to

_ROOT_5 = math.sqrt(5)


def bootstrap_curves(fit: Iterate, n_draws: int, seed: int) -> Floats:
    """Return draws by characteristics by B-splines. Each draw refits the curves and factors, starting from `fit`.

    The curves are refitted first: factors refitted to the old curves would interpolate some rows, which would hold the
    new curves near the old. An entity's weights, one for each draw and period, depend only on `seed` and its name.
    """
    sample = fit.problem.sample
    fitted = fit.y - fit.residuals
    residuals = fit.residuals if fit.quantile is None else _off_the_fit(fit)
    entities, codes = sample.numbered_entities
    seeds = entity_seeds(entities, seed)[codes]
    draws = np.empty((n_draws, *fit.curves.shape))
    for draw in range(n_draws):
        turns = enumerate(sample.periods, draw * len(sample.periods))
        shares = np.concatenate([uniforms(seeds[at], range(turn, turn + 1))[0] for turn, at in turns])
        y = fitted + wild_errors(residuals, shares, fit.quantile)
        draws[draw] = iterate_to(replace(fit, y=y, count=0), ENOUGH_ITERATIONS).curves
    return draws


def wild_errors(residuals: Floats, shares: Floats, quantile: float | None) -> Floats:
    """Draw errors from the uniform numbers `shares`, with two-point weights.

    The mean model uses Mammen's weights, which keep the errors' mean at zero but not their quantile. A quantile model
    uses Feng, He and Hu's, which are negative with probability τ.
    """
    if quantile is None:
        return residuals * np.where(shares < (_ROOT_5 + 1) / (2 * _ROOT_5), 1 - _ROOT_5, 1 + _ROOT_5) / 2
    return np.asarray(np.abs(residuals) * 2 * np.where(shares < quantile, -quantile, 1 - quantile))


def _off_the_fit(fit: Iterate) -> Floats:
    """Absolute residuals, with each zero replaced by its period's median.

    A quantile regression always interpolates some rows. Kept at zero, their residuals would hold every draw near the
    fit.
    """
    sizes = np.abs(fit.residuals)
    typical = np.array([np.median(sizes[at]) for at in fit.problem.sample.periods])
    return np.where(sizes > 0, sizes, fit.problem.sample.spread(typical))
