"""A design for Ando and Bai's model, whose regressors move with the factors and whose tails have a factor of their own.

y_it = a_i + x_it'b_i + f_t'λ_i + g_i s_t e_it. The errors are symmetric, so the mean and the median have the two
factors f. Any other quantile has a third, the scale s_t, with the loading g_i times that quantile of e.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from quantfactor.arrays import Floats
from quantfactor.models.latent.components import normalise
from quantfactor.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class AndoBaiSample:
    """The truth at one quantile. As in a fit, the factors are centred and have the principal normalisation."""

    panel: Panel
    coef: Floats
    factors: Floats
    loadings: Floats
    quantiles: Floats


def scale_factor(
    n_entities: int = 200,
    n_periods: int = 200,
    quantile: float = 0.5,
    freedom: float = np.inf,
    seed: int | np.random.SeedSequence = 0,
) -> AndoBaiSample:
    """The errors are Student's t with `freedom` degrees of freedom, by default normal. `quantile` changes no data."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_periods, 2))
    loadings = rng.normal([1.5, 0.0], 1.0, (n_entities, 2))
    exposures = rng.uniform(0.25, 0.75, (n_entities, 2))
    regressors = factors[:, None, :] * exposures + rng.standard_normal((n_periods, n_entities, 2))
    coef = rng.normal([0.0, 1.0, -1.0], 0.5, (n_entities, 3))
    scales, sensitivities = rng.uniform(0.25, 1.75, n_periods), rng.uniform(0.5, 1.5, n_entities)
    errors = stats.norm() if np.isinf(freedom) else stats.t(freedom)
    centre = coef[:, 0] + np.einsum("tnp,np->tn", regressors, coef[:, 1:]) + factors @ loadings.T
    spread, shift = np.outer(scales, sensitivities), errors.ppf(quantile)
    values = centre + spread * errors.rvs(spread.shape, random_state=rng)
    if quantile != 0.5:
        factors, loadings = np.column_stack([factors, scales]), np.column_stack([loadings, shift * sensitivities])
    coef[:, 0] += loadings @ factors.mean(axis=0)
    identified = normalise(factors - factors.mean(axis=0), loadings)
    return AndoBaiSample(Panel.from_arrays(values, regressors), coef, *identified, centre + spread * shift)
