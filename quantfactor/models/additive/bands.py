"""The wild bootstrap of the curves."""

import math

import numpy as np

from quantfactor.columns import Floats
from quantfactor.draws import entity_seeds, uniforms
from quantfactor.models.additive.alternation import ENOUGH_ITERATIONS, Iterate, begin, iterate_to

_ROOT_5 = math.sqrt(5)


def bootstrap_curves(fit: Iterate, n_draws: int, seed: int) -> Floats:
    """Draws by characteristics by B-splines. Each draw refits the factors and the curves, starting from `fit`.

    An entity's weights, one for each draw and period, come from `seed` and its name alone.
    """
    sample, residuals = fit.problem.sample, fit.residuals
    fitted, n_periods = fit.y - residuals, len(sample.counts)
    seeds = entity_seeds(sample.distinct_entities, seed)[sample.entity_codes]
    draws = np.empty((n_draws, *fit.curves.shape))
    for draw in range(n_draws):
        turns = enumerate(sample.periods, draw * n_periods)
        shares = np.concatenate([uniforms(seeds[at], range(turn, turn + 1))[0] for turn, at in turns])
        y = fitted + wild_errors(residuals, shares, fit.quantile)
        draws[draw] = iterate_to(begin(fit.problem, y, fit.quantile, fit.curves), ENOUGH_ITERATIONS).curves
    return draws


def wild_errors(residuals: Floats, shares: Floats, quantile: float | None) -> Floats:
    """New errors from uniform `shares`: Mammen's two-point weights for the mean, Feng, He and Hu's for a quantile.

    Mammen's keep the errors' mean at zero but not their quantile. The others are negative with probability τ.
    """
    if quantile is None:
        return residuals * np.where(shares < (_ROOT_5 + 1) / (2 * _ROOT_5), 1 - _ROOT_5, 1 + _ROOT_5) / 2
    return np.asarray(np.abs(residuals) * 2 * np.where(shares < quantile, -quantile, 1 - quantile))
