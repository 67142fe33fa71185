"""Many small least-squares problems at once, from their normal equations."""

import numpy as np

from quantfactor.arrays import Floats, Mask

# A column depends on earlier ones if regressing it on them leaves under this share of its sum of squares.
_LEAST_PIVOT = 1e-11


def common_grams(weights: Floats, design: Floats) -> Floats:
    """X'WX for each row of `weights`, with one design X for all."""
    size = design.shape[1]
    pairs = (design[:, :, None] * design[:, None, :]).reshape(len(design), size * size)
    return (weights @ pairs).reshape(len(weights), size, size)


def own_products(weights: Floats, own: Floats) -> Floats:
    """X'WX for each entity, with its own regressors X. `own` may be a broadcast view, so it is never copied whole."""
    size = own.shape[2]
    gram = np.empty((weights.shape[1], size, size))
    for row in range(size):
        gram[:, row, row:] = gram[:, row:, row] = np.einsum("tn,tnp->np", weights * own[:, :, row], own[:, :, row:])
    return gram


def entity_grams(weights: Floats, own: Floats, common: Floats, own_gram: Floats | None = None) -> Floats:
    """Z'WZ for each entity, where Z is its `own` regressors and then the `common` ones."""
    n_own, size = own.shape[2], own.shape[2] + common.shape[1]
    gram = np.empty((weights.shape[1], size, size))
    gram[:, :n_own, :n_own] = own_products(weights, own) if own_gram is None else own_gram
    gram[:, n_own:, n_own:] = common_grams(weights.T, common)
    for row in range(n_own):
        gram[:, row, n_own:] = gram[:, n_own:, row] = (weights * own[:, :, row]).T @ common
    return gram


def solve_each(grams: Floats, moments: Floats) -> tuple[Floats, Mask]:
    """The solution of each set of normal equations, and which columns it uses. A dependent column gets 0."""
    inverses, independent = invert_each(grams)
    return (inverses @ moments[:, :, None])[:, :, 0], independent


def invert_each(grams: Floats) -> tuple[Floats, Mask]:
    """The inverse of each Gram matrix over the columns that do not depend on earlier ones, and 0 elsewhere.

    This is the sweep operator, applied to one column of every matrix at a time.
    """
    swept, diagonal = grams.copy(), np.diagonal(grams, axis1=1, axis2=2)
    independent = np.zeros(diagonal.shape, np.bool_)
    for column in range(grams.shape[1]):
        pivot = swept[:, column, column]
        independent[:, column] = kept = pivot > _LEAST_PIVOT * diagonal[:, column]
        reciprocal = kept / np.where(kept, pivot, 1.0)
        row = swept[:, column] * reciprocal[:, None]
        swept -= swept[:, :, column, None] * row[:, None, :]
        swept[:, column] = swept[:, :, column] = row
        swept[:, column, column] = -reciprocal
    return -swept, independent
