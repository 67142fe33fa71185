"""Alternating least squares for a panel with missing values."""

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.solver.alternation.result import Alternation
from quantfactor.solver.least_squares import common_grams, entity_grams, own_products, solve_each

# A loss under this share of the values' sum of squares is rounding error.
_EXACT_FIT = 1e-22


def alternate_means(
    values: Floats, factors: Floats, regressors: Floats | None = None, tolerance: float = 1e-8, max_sweeps: int = 500
) -> Alternation:
    """Minimise the summed (y - x'coef - f'λ)² over the `values` that are not NaN, starting from `factors`.

    `regressors` is periods by entities by p. A sweep fits each period's factors, then each entity's coefficients and
    loadings; the first fits only the entities. It has converged when a sweep gains under `tolerance` of the loss.
    """
    known = ~np.isnan(values)
    weights, filled = known.astype(np.float64), np.where(known, values, 0.0)
    own = np.empty((*values.shape, 0)) if regressors is None else regressors
    if np.isnan(own).any():
        own = np.where(known[:, :, None], own, 0.0)
    n_own = own.shape[2]
    rounding = _EXACT_FIT * np.vdot(filled, filled)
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
