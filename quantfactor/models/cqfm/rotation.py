"""The oblique rotation of factors that leaves the fewest loadings far from zero."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import ortho_group

from quantfactor.arrays import Floats

_STARTS = 10
# The criterion is first minimised with its kink rounded off over this share of the usual loading.
_BLUNT = 0.3
# Loadings are rounded to this share of a standard error, so that neither units nor order can change the minimum found.
_GRID = 2.0**-6


def sparsest_rotation(ratios: Floats) -> Floats:
    """The matrix R, with columns of length 1, for which factors F R have the sparsest loadings Λ R'⁻¹.

    `ratios` are the loadings over their standard errors, for factors with F'F / T = I. The criterion is the sum of
    log(1 + ratio²), a smooth count of the ratios that are far from zero. It has local minima, so several starts are
    tried. Factors cannot collapse onto one another, since their loadings would then grow without bound.
    """
    n_factors = ratios.shape[1]
    if n_factors == 1:
        return np.ones((1, 1))
    ratios = np.rint(ratios / _GRID) * _GRID
    ratios = ratios[np.lexsort(ratios.T)]
    blunt = ratios / max(_BLUNT * np.median(np.linalg.norm(ratios, axis=1)), 1.0)
    ends = []
    for start in ortho_group.rvs(n_factors, _STARTS, np.random.default_rng(0)):
        rough = minimize(_criterion, start.ravel(), (blunt,), "L-BFGS-B", jac=True)
        ends.append(minimize(_criterion, rough.x, (ratios,), "L-BFGS-B", jac=True))
    best = min(ends, key=lambda end: end.fun).x.reshape(n_factors, n_factors)
    return np.asarray(best / np.linalg.norm(best, axis=0))


def _criterion(flat: Floats, ratios: Floats) -> tuple[float, Floats]:
    """Its value and gradient at a matrix whose columns have any length."""
    matrix = flat.reshape(ratios.shape[1], -1)
    lengths = np.linalg.norm(matrix, axis=0)
    rotation = matrix / lengths
    inverse = np.linalg.inv(rotation)
    turned = ratios @ inverse.T
    gradient = -inverse.T @ (2 * turned / (1 + turned**2)).T @ turned
    along_sphere = gradient - rotation * (rotation * gradient).sum(axis=0)
    return float(np.log1p(turned**2).sum() / len(ratios)), (along_sphere / lengths).ravel() / len(ratios)
