"""The wild bootstrap of the curves."""

import math
from dataclasses import replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.draws import entity_seeds, uniforms
from quantfactor.models.additive.alternation import ENOUGH_ITERATIONS, Iterate, iterate_to

_ROOT_5 = math.sqrt(5)


def bootstrap_curves(fit: Iterate, n_draws: int, seed: int) -> Floats:
    """Draws by characteristics by B-splines. Each draw refits the curves and the factors, starting from `fit`.

    The curves go first: factors refitted to the old curves would pass through some rows exactly, and pin them there.
    An entity's weights, one for each draw and period, come from `seed` and its name alone.
    """
    sample = fit.problem.sample
    fitted, n_periods = fit.y - fit.residuals, len(sample.counts)
    residuals = fit.residuals if fit.quantile is None else _off_the_fit(fit)
    seeds = entity_seeds(sample.distinct_entities, seed)[sample.entity_codes]
    draws = np.empty((n_draws, *fit.curves.shape))
    for draw in range(n_draws):
        turns = enumerate(sample.periods, draw * n_periods)
        shares = np.concatenate([uniforms(seeds[at], range(turn, turn + 1))[0] for turn, at in turns])
        y = fitted + wild_errors(residuals, shares, fit.quantile)
        draws[draw] = iterate_to(replace(fit, y=y, count=0), ENOUGH_ITERATIONS).curves
    return draws


def wild_errors(residuals: Floats, shares: Floats, quantile: float | None) -> Floats:
    """New errors from uniform `shares`: Mammen's two-point weights for the mean, Feng, He and Hu's for a quantile.

    Mammen's keep the errors' mean at zero but not their quantile. The others are negative with probability τ.
    """
    if quantile is None:
        return residuals * np.where(shares < (_ROOT_5 + 1) / (2 * _ROOT_5), 1 - _ROOT_5, 1 + _ROOT_5) / 2
    return np.asarray(np.abs(residuals) * 2 * np.where(shares < quantile, -quantile, 1 - quantile))


def _off_the_fit(fit: Iterate) -> Floats:
    """The residuals' sizes, with each period's median for the rows that its regression passes through.

    Their zeros come from the method and not the data, and would hold every draw near the fit.
    """
    sizes = np.abs(fit.residuals)
    typical = np.array([np.median(sizes[at]) for at in fit.problem.sample.periods])
    return np.where(sizes > 0, sizes, fit.problem.sample.spread(typical))
