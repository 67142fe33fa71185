"""Alternating least squares for IPCA, on several problems at once.

Arrays have the problems on their first axis. The problems share `grams`, and may share `managed` too.
`gamma` is terms by columns: a column for each factor, and then one for the intercept if the model has it.
"""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats, Mask


@dataclass(frozen=True)
class Alternation:
    """It stops when a step moves the fitted coefficients by less than `tolerance` times their size.

    `ridge` times the trace is added to the diagonal in each period's regression.
    """

    n_factors: int
    has_alpha: bool
    tolerance: float
    max_iterations: int
    ridge: float = 0.0

    def solve(self, grams: Floats, managed: Floats, start: Floats) -> tuple[Floats, Mask]:
        """Each problem's `gamma`, and whether it converged."""
        gamma, is_done = start.copy(), np.zeros(len(start), np.bool_)
        managed = np.broadcast_to(managed, (len(start), *managed.shape[-2:]))
        previous = np.zeros(managed.shape)
        for _ in range(self.max_iterations):
            own = np.flatnonzero(~is_done)
            factors = self.factors(grams, managed[own], gamma[own])
            found = _regress_on(factors, grams, managed[own])
            fitted = factors @ found.mT
            change, size = (np.einsum("btp,btp->b", each, each) for each in (fitted - previous[own], fitted))
            gamma[own], previous[own], is_done[own] = (
                self.orthonormal(found),
                fitted,
                change <= self.tolerance**2 * size,
            )
            if is_done.all():
                break
        return gamma, is_done

    def factors(self, grams: Floats, managed: Floats, gamma: Floats) -> Floats:
        """Regress each period's returns, less the intercept, on the loadings. The intercept's own factor is 1."""
        count, (n_periods, n_terms) = self.n_factors, managed.shape[-2:]
        pairs = (gamma[:, :, None, :count, None] * gamma[:, None, :, None, :]).reshape(len(gamma), n_terms**2, -1)
        products = (grams.reshape(n_periods, -1) @ pairs).reshape(len(gamma), n_periods, count, -1)
        targets = managed @ gamma[:, :, :count] - products[..., count:].sum(axis=-1)
        factors = np.ones((len(gamma), n_periods, gamma.shape[2]))
        normal = products[..., :count]
        if self.ridge:
            normal = normal + self.ridge * np.einsum("btkk->bt", normal)[..., None, None] * np.eye(count)
        factors[..., :count] = np.linalg.solve(normal, targets[..., None])[..., 0]
        return factors

    def orthonormal(self, gamma: Floats) -> Floats:
        """The same model, with orthonormal loadings and an intercept that is orthogonal to them."""
        loadings, alpha = np.linalg.qr(gamma[:, :, : self.n_factors])[0], gamma[:, :, self.n_factors :]
        return np.concatenate([loadings, alpha - loadings @ (loadings.mT @ alpha)], axis=2)


def _regress_on(factors: Floats, grams: Floats, managed: Floats) -> Floats:
    """The pooled regression of returns on the products of terms and factors, which gives `gamma`."""
    (n_problems, n_periods, width), n_terms = factors.shape, managed.shape[2]
    pairs = (factors[..., None] * factors[..., None, :]).reshape(n_problems, n_periods, -1)
    normal = (grams.reshape(n_periods, -1).T @ pairs).reshape(n_problems, n_terms, n_terms, width, width)
    normal = normal.transpose(0, 1, 3, 2, 4).reshape(n_problems, n_terms * width, -1)
    targets = (managed.mT @ factors).reshape(n_problems, -1, 1)
    return np.asarray(np.linalg.solve(normal, targets).reshape(n_problems, n_terms, width))
