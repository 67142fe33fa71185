"""Alternating least squares for a panel with missing cells, and the batched regressions that it is made of."""

import numpy as np

from quantfactor.columns import Floats, Mask
from quantfactor.models.latent.components import Alternation

# A column depends on earlier ones when they leave under this share of its sum of squares.
_LEAST_PIVOT = 1e-11
# A loss under this share of the values' sum of squares is rounding.
_EXACT_FIT = 1e-22


def alternate_means(
    values: Floats, factors: Floats, regressors: Floats | None = None, tolerance: float = 1e-8, max_sweeps: int = 500
) -> Alternation:
    """Minimise the summed (y - x'coef - f'λ)² over the cells of `values` that are not NaN, starting from `factors`.

    `regressors` is periods by entities by p. A sweep fits each period's factors, then each entity's coefficients and
    loadings; the first fits only the entities. It has converged when a sweep gains under `tolerance` of the loss.
    """
    known = ~np.isnan(values)
    weights, filled = known.astype(np.float64), np.where(known, values, 0.0)
    own = np.empty((*values.shape, 0)) if regressors is None else regressors
    if np.isnan(own).any():
        own = np.where(known[:, :, None], own, 0.0)
    n_own, rounding = own.shape[2], _EXACT_FIT * np.vdot(filled, filled)
    own_gram, own_moments = own_products(weights, own), np.einsum("tn,tnp->np", filled, own)
    losses: list[float] = []
    while True:
        gram = entity_grams(weights, own, factors, own_gram)
        solution, independent = solve_each(gram, np.hstack([own_moments, filled.T @ factors]))
        coef, loadings = solution[:, :n_own], solution[:, n_own:]
        rest = (filled - np.einsum("tnp,np->tn", own, coef)) * weights if n_own else filled
        residuals = (rest - factors @ loadings.T) * weights
        losses.append(float(np.vdot(residuals, residuals)))
        gain = losses[-2] - losses[-1] if len(losses) > 1 else np.inf
        converged = not factors.shape[1] or gain <= tolerance * losses[-1] or losses[-1] <= rounding
        if converged or len(losses) >= max_sweeps:
            coef = np.where(independent[:, :n_own], coef, np.nan)
            return Alternation(factors, loadings, coef, np.zeros(1), np.array(losses), bool(converged))
        factors = solve_each(common_grams(weights, loadings), rest @ loadings)[0]


def common_grams(weights: Floats, design: Floats) -> Floats:
    """X'WX for each row of `weights`, with one design X for all."""
    size = design.shape[1]
    pairs = (design[:, :, None] * design[:, None, :]).reshape(len(design), size * size)
    return (weights @ pairs).reshape(len(weights), size, size)


def own_products(weights: Floats, own: Floats) -> Floats:
    """X'WX for each entity, with its own regressors X. Nothing as large as `own` is made, since that may be a view."""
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
