"""Slow, plain versions of the forecast's steps."""

import numpy as np
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from scipy.special import expit, logit

GRID = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


def mixture_quantile(curves, level):
    """`curves` is scenarios by the grid, with no two values of a scenario equal."""
    lines = [interp1d(np.sort(curve), logit(GRID), fill_value="extrapolate") for curve in curves]
    return brentq(lambda value: np.mean([expit(line(value)) for line in lines]) - level, -1e3, 1e3, xtol=1e-14)
