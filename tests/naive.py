"""Slow, plain versions of the forecast's steps, and of its backtests."""

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from scipy.special import expit, logit

GRID = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


def mixture_quantile(curves, level):
    """`curves` is scenarios by the grid, with no two values of a scenario equal."""
    lines = [interp1d(np.sort(curve), logit(GRID), fill_value="extrapolate") for curve in curves]
    return brentq(lambda value: np.mean([expit(line(value)) for line in lines]) - level, -1e3, 1e3, xtol=1e-14)


def mixture_mean(curves, low=-np.inf, high=np.inf):
    """The mean of the mixture's part between two values, by quadrature over each scenario's logits."""
    total = mass = 0
    for curve in np.sort(curves):
        value = interp1d(logit(GRID), curve, fill_value="extrapolate")
        ends = np.clip(interp1d(curve, logit(GRID), fill_value="extrapolate")([low, high]), -40, 40)
        kinks = [point for point in logit(GRID) if ends[0] < point < ends[1]]
        total += quad(lambda at, value=value: value(at) * expit(at) * expit(-at), *ends, points=kinks, epsabs=1e-13)[0]
        mass += expit(ends[1]) - expit(ends[0])
    return total / mass


def likelihood_ratios(hits, level):
    """Kupiec's and Christoffersen's, from the probabilities of a sequence of hits one by one."""

    def log_likelihood(seen, rate):
        return sum(np.log(rate if hit else 1 - rate) for hit in seen)

    hits = np.asarray(hits, dtype=bool)
    after = [later for later in (hits[1:][hits[:-1]], hits[1:][~hits[:-1]]) if len(later)]
    chain = sum(log_likelihood(later, later.mean()) for later in after)
    coverage = log_likelihood(hits, hits.mean()) - log_likelihood(hits, level)
    return 2 * coverage, 2 * (chain - log_likelihood(hits[1:], hits[1:].mean()))


def dynamic_quantile(hits, forecasts, level):
    """The statistic and the design's rank, by least squares on four lags."""
    centred = np.asarray(hits, dtype=float) - level
    design = np.array([[1, *centred[t - 4 : t], forecasts[t]] for t in range(4, len(hits))])
    fitted = design @ np.linalg.lstsq(design, centred[4:])[0]
    return fitted @ fitted / (level * (1 - level)), np.linalg.matrix_rank(design)
