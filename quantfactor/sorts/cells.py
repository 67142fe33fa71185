"""The return of each cell in one period: equations 6 to 8, by weighted least squares on the cells' dummies.

A *cell* is one portfolio of the grid: an interval of each sorting characteristic. A portfolio's *figures* are five
numbers: its return, its number of entities, and the sums Σω², Σω²r and Σω²r² over its entities' weights ω and returns
r. Only the plug-in variance of equation 10 needs the sums, which are otherwise left at zero.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import pinvh

from quantfactor.arrays import Floats
from quantfactor.solver.least_squares import solve_each
from quantfactor.sorts.grid import Places

VALUE, COUNT, SUMS = 0, 1, slice(2, 5)
N_FIGURES = 5
# A control counts as absorbed by the portfolios if they leave under this share of its variation.
_LEAST_SHARE = 1e-10


def estimate(
    cells: Places, n_cells: int, values: Floats, weights: Floats, controls: Floats, with_sums: bool
) -> tuple[Floats, Floats]:
    """Return the cells' figures, net of the controls, and the controls' slopes. `cells` has each entity's cell.

    An empty cell's return is NaN, and so is the slope of a control that the cells absorb.
    """
    figures = np.zeros((n_cells, N_FIGURES))
    figures[:, COUNT] = np.bincount(cells, minlength=n_cells)
    capital = np.asarray(np.bincount(cells, weights, n_cells), np.float64)
    capital[capital == 0] = np.nan

    def means(each: Floats) -> Floats:
        return np.bincount(cells, weights * each, n_cells) / capital

    slopes = np.empty(0)
    if len(controls):
        within = np.array([each - means(each)[cells] for each in (*centred(controls, weights), values)])
        slopes = slopes_of(((within * weights) @ within.T)[None], variation(controls, weights))[0]
        values = values - np.nan_to_num(slopes) @ controls
    figures[:, VALUE] = means(values)
    if with_sums:
        squares = (weights / capital[cells]) ** 2
        figures[:, SUMS] = np.transpose([np.bincount(cells, squares * values**power, n_cells) for power in range(3)])
    return figures, slopes


def estimate_additive(
    places: Sequence[Places], shape: Sequence[int], values: Floats, weights: Floats, controls: Floats
) -> tuple[Floats, Floats, float]:
    """Equation 8. Return the figures of each characteristic's intervals in turn, the slopes, and the mean return.

    Only differences within a characteristic are identified, so its intervals are centred on the mean return. If the
    characteristics' intervals overlap so far that even the differences are not identified, the returns are NaN.
    """
    starts, size = np.cumsum([0, *shape[:-1]]), sum(shape)
    dummies = np.array(places) + starts[:, None]
    gram = sum(np.bincount(one * size + other, weights, size**2) for one in dummies for other in dummies)
    gram = np.reshape(gram, (size, size))
    capital = np.diag(gram)
    root = np.sqrt(np.where(capital > 0, capital, 1.0))
    inverse, rank = pinvh(gram / np.outer(root, root), rtol=_LEAST_SHARE, return_rank=True)
    columns = centred(np.array([*controls, values]), weights)
    moments = np.array([sum(np.bincount(each, weights * column, size) for each in dummies) for column in columns])
    effects = (moments / root) @ inverse / root
    within = columns - effects[:, dummies].sum(axis=1)
    slopes = slopes_of(((within * weights) @ within.T)[None], variation(controls, weights))[0]
    net = np.append(-np.nan_to_num(slopes), 1.0)
    level = np.average(net @ np.array([*controls, values]), weights=weights)
    own = net @ effects
    own -= np.repeat(np.add.reduceat(own * capital, starts) / weights.sum(), shape)
    is_identified = rank == (capital > 0).sum() - len(shape) + 1
    figures = np.zeros((size, N_FIGURES))
    figures[:, VALUE] = np.where((capital > 0) & is_identified, level + own, np.nan)
    figures[:, COUNT] = np.bincount(dummies.ravel(), minlength=size)
    return figures, slopes, float(level)


def slopes_of(products: Floats, whole: Floats) -> Floats:
    """Solve equation 7 for each of `products`: within-portfolio cross products of the controls and, last, the return.

    `whole` is each control's total variation, within and between portfolios.
    """
    grams = products[:, :-1, :-1]
    kept = (np.diagonal(grams, axis1=1, axis2=2) > _LEAST_SHARE * whole) & (whole > 0)
    slopes, independent = solve_each(grams * kept[:, :, None] * kept[:, None, :], products[:, :-1, -1])
    return np.where(independent, slopes, np.nan)


def centred(rows: Floats, weights: Floats) -> Floats:
    """Subtract each row's weighted mean, in such a way that a constant row becomes exactly zero."""
    shifted = rows - rows[:, :1]
    return np.asarray(shifted - (shifted @ weights / weights.sum())[:, None])


def variation(rows: Floats, weights: Floats) -> Floats:
    return centred(rows, weights) ** 2 @ weights
