"""Tests whose null distribution is Kiefer and Vogelsang's fixed-b limit for the Bartlett kernel (Theorem 5).

The limit of q F is W' Q⁻¹ W, where W is standard normal and independent of Q, the kernel's double integral of a
Brownian bridge. Q is invariant to rotation, so that is a χ²(q) variable over S = 1 / (Q⁻¹)₁₁. Only S is simulated, and
a p-value is the mean of a χ² tail over its draws: smooth, and far more precise than a count.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from quantfactor.arrays import Floats
from quantfactor.blas import one_blas_thread

_SEED = 2005
_DRAWS = 20_000
_STEPS = 400
_RANDOM_TERMS = 80
_GROUPS = 200
_ROOTS = np.sinh(np.linspace(0, 5.5, 331))


@dataclass(frozen=True, eq=False)
class FixedBTest:
    """A test of `null` in each period, with the Bartlett bandwidth `b` as a share of the entities.

    `statistic` and `p_value` have one value per period, and NaN where there is no test. The statistic is t if
    `n_restrictions` is 1, and F otherwise.
    """

    null: str
    n_restrictions: int
    b: float
    statistic: Floats

    @property
    def p_value(self) -> Floats:
        wald = self.statistic**2 if self.n_restrictions == 1 else self.statistic
        return p_values(wald, self.n_restrictions, self.b)

    def __repr__(self) -> str:
        kind = "t" if self.n_restrictions == 1 else "F"
        return f"Fixed-b {kind} test (b = {self.b:g}) that {self.null}, in each of {len(self.statistic)} periods"


def p_values(f_statistics: Floats, n_restrictions: int, b: float) -> Floats:
    """The probability of a greater F under the fixed-b limit. For a two-sided t test, F is t²."""
    return np.exp(np.interp(np.sqrt(f_statistics), _ROOTS, _log_tails(n_restrictions, b)))


def critical_value(b: float, size: float = 0.05) -> float:
    """The |t| beyond which a two-sided test of this size rejects."""
    return float(np.interp(-np.log(size), -_log_tails(1, b), _ROOTS))


@lru_cache(maxsize=64)
def _log_tails(q: int, b: float) -> Floats:
    """Tabulate the log p-value for `q` restrictions, with √F at each of `_ROOTS`.

    The draws of S are averaged in groups, which are smallest where S is small, because those draws decide the tail.
    """
    # The table is cached, so its last digits must not depend on the first caller's number of BLAS threads.
    with one_blas_thread():
        draws = np.sort(_denominators(q, b))
    edges = np.unique((np.linspace(0, 1, _GROUPS + 1) ** 2 * len(draws)).astype(np.int64))
    counts = np.diff(edges)
    groups = np.add.reduceat(draws, edges[:-1]) / counts
    tails = (chdtrc(q, q * np.outer(_ROOTS**2, groups)) * counts).sum(axis=1) / len(draws)
    return np.asarray(np.log(tails.clip(np.finfo(np.float64).tiny, 1)))


def _denominators(q: int, b: float) -> Floats:
    """Draw S, from Q = Σ_k w_k ξ_k ξ_k' with the centred kernel's eigenvalues w. Small terms enter as their mean."""
    points = np.arange(_STEPS) / _STEPS
    kernel = (1 - np.abs(points[:, None] - points) / b).clip(0)
    centred = kernel - kernel.mean(axis=0) - kernel.mean(axis=1, keepdims=True) + kernel.mean()
    weights = np.linalg.eigvalsh(centred / _STEPS)[::-1]
    normals = np.random.default_rng(_SEED).standard_normal((_DRAWS // q, q, _RANDOM_TERMS))
    matrices = (normals * weights[:_RANDOM_TERMS]) @ normals.transpose(0, 2, 1)
    matrices += weights[_RANDOM_TERMS:].sum() * np.eye(q)
    return np.asarray(1 / np.linalg.inv(matrices).diagonal(axis1=1, axis2=2).ravel())
