"""A simulation design for Ando and Bai's quantile model with interactive effects."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from quantfactor.arrays import Floats
from quantfactor.draws import Seed
from quantfactor.models.latent.components import normalise
from quantfactor.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class AndoBaiSample:
    """A simulated panel, and the true model at one quantile. `scale_factor` describes the fields."""

    panel: Panel
    coef: Floats
    factors: Floats
    loadings: Floats
    quantiles: Floats


def scale_factor(
    n_entities: int = 200, n_periods: int = 200, quantile: float = 0.5, freedom: float = np.inf, seed: Seed = 0
) -> AndoBaiSample:
    """Simulate a panel for Ando and Bai's model, with regressors that move with the factors and a factor in the tails.

    Values are ``a_i + x_it @ b_i + f_t @ λ_i + g_i * s_t * e_it``, with two regressors x and two factors f. The errors
    e are symmetric, so the mean and the median have only those two factors. Any other quantile has a third, the scale
    s_t, whose loading is g_i times that quantile of e. The design is not one of the paper's.

    Parameters
    ----------
    n_entities, n_periods : int, default 200
        N and T.
    quantile : float, default 0.5
        The quantile whose true model is returned. It does not change the data.
    freedom : float, default inf
        The degrees of freedom of the Student errors. By default they are normal.
    seed : int, SeedSequence or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    sample
        It has the `panel`, whose characteristics z1 and z2 are the regressors, and the truth: `coef` (N, 3), with the
        intercept first; `factors` (T, K) and `loadings` (N, K), centred and normalised as in a fit; and each value's
        conditional quantile, `quantiles` (T, N). K is 2 at the median and otherwise 3.

    Examples
    --------
    >>> from quantfactor.simulate.ando_bai import scale_factor
    >>> sample = scale_factor(n_entities=30, n_periods=40, quantile=0.05)
    >>> sample.coef.shape, sample.factors.shape
    ((30, 3), (40, 3))
    """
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
