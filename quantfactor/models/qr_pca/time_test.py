"""A test that the intercept is zero on average over time, from the periods' coefficients alone.

The paper's bootstrap resamples entities and takes the periods as given. A common movement that is not among the K
factors has some mean in any sample, and that bootstrap counts it as intercept. This test treats it as noise.
"""

from functools import cache
from itertools import product

import numpy as np

from quantfactor.arrays import Floats, Mask
from quantfactor.models.qr_pca.components import ROUNDING, Components
from quantfactor.models.sieve.blocks import block_starts, unshrunk
from quantfactor.models.sieve.hypotheses import BootstrapTest

_TINY = 1e-12
_LEVEL = 0.05
# Between two components of equal variance, the standard error of the angle exceeds this in 99% of normal samples.
_LOOSE_ANGLE = 1 / 6
# In simulations the test kept its size with a term that half the periods measured, and not with a sixth.
_LEAST_MEASURED = 0.4


def alpha_time_test(coefficients: Floats, estimate: Components) -> tuple[BootstrapTest, str | None]:
    """A wild bootstrap of blocks of periods, and a warning if its rejection cannot be trusted.

    To first order, the error of alpha is the mean of a score for each period. A draw gives each block's scores a sign.
    """
    periods, terms = ~np.isnan(estimate.filled).all(axis=1), ~np.isnan(estimate.alpha)
    filled, alpha, loadings = estimate.filled[periods][:, terms], estimate.alpha[terms], estimate.loadings[terms]
    n_periods, n_factors = len(filled), loadings.shape[1]
    size = float(alpha @ alpha)
    p_value, warning = np.nan, None
    if len(alpha) > n_factors and n_periods > n_factors + 1:
        p_value = 1.0
        if size > ROUNDING * (filled**2).max():
            measured = ~np.isnan(coefficients[periods][:, terms])
            scores, is_loose = _scores(filled, measured, alpha, loadings)
            # With gaps, the mean score only approximates alpha, so it is compared with its own draws.
            p_value = _share_as_large(scores, size if measured.all() else float((scores.mean(axis=0) ** 2).sum()))
            if p_value <= _LEVEL:
                warning = _warning(is_loose, measured, n_factors)
    return BootstrapTest("alpha_time", None, size, np.nan, n_periods * size, p_value), warning


def _warning(is_loose: bool, measured: Mask, n_factors: int) -> str | None:
    if is_loose:
        return (
            f"Factor {n_factors} can hardly be told from the next component, so part of its mean may pass for alpha, "
            "and the test over time may reject wrongly. Try one factor more or fewer."
        )
    if (fewest := measured.sum(axis=0).min()) < _LEAST_MEASURED * len(measured):
        return (
            f"A term has a coefficient in only {fewest} of {len(measured)} periods, so the test over time may reject "
            "wrongly. Leave its characteristic out."
        )
    return None


def _scores(filled: Floats, measured: Mask, alpha: Floats, loadings: Floats) -> tuple[Floats, bool]:
    """The scores under the null, as periods by the residuals' principal directions. Also whether they are unreliable.

    Period t tilts loading k towards direction j by its factor times its residual, over T times the gap between the two
    variances. The tilt moves some of the factor's mean into alpha, which gives each residual its weight.
    """
    n_periods, mean = len(filled), filled.mean(axis=0)
    factors = (filled - mean) @ loadings
    residuals = filled - mean - factors @ loadings.T
    leading = (factors**2).mean(axis=0)
    rest, directions = np.linalg.eigh(residuals.T @ residuals / n_periods)
    gaps = np.maximum(leading[:, None] - rest, _TINY * leading[:, None])
    weights = 1 - (factors * (mean @ loadings)) @ (1 / gaps)
    inflation = (weights**2).mean(axis=0)
    # Under the null, the estimate of alpha is part of the noise.
    noise = np.array([residuals, np.broadcast_to(alpha, residuals.shape)])
    if not measured.all():
        # A filled coefficient has no noise, and its term's mean rests on the other periods alone.
        noise *= measured / measured.mean(axis=0)
        noise -= noise @ loadings @ loadings.T
    residuals, intercepts = noise @ directions
    residuals = unshrunk(residuals, (factors**2 / leading).sum(axis=1) / (n_periods - 1))
    scores = weights * (residuals + weights * intercepts / inflation)
    if not len(leading):
        return scores, False
    angle_error = np.linalg.norm(factors[:, -1] * residuals[:, -1] / gaps[-1, -1]) / n_periods
    # Is the mean in the plane of the last factor and the next component so large that the tilt outweighs the noise?
    in_plane = np.hypot(mean @ loadings[:, -1], alpha @ directions[:, -1])
    return scores, bool(angle_error > _LOOSE_ANGLE and n_periods * (in_plane * angle_error) ** 2 > rest[-1])


def _share_as_large(scores: Floats, size: float) -> float:
    """The share of patterns of signs under which the mean score has a squared length of `size` or more."""
    blocks = np.add.reduceat(scores, block_starts(len(scores))) / len(scores)
    signs = _other_signs(len(blocks))
    sizes = np.einsum("db,db->d", signs @ (blocks @ blocks.T), signs)
    return float(1 + np.count_nonzero(sizes >= size)) / (1 + len(signs))


@cache
def _other_signs(n_blocks: int) -> Floats:
    """All patterns but the sample's own. Reversing every sign changes nothing, so the first block's is fixed."""
    return np.array([(1.0, *signs) for signs in product((1.0, -1.0), repeat=n_blocks - 1)][1:])
