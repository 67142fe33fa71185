"""The data-augmentation sampler of section 3.2, with a Gibbs step for every block.

The working likelihood of a residual e is exp(-loss(e) / s) / s. By equation 6, κ = e / 2s is then normal with mean
(1 - 2τ)ω and variance ω, given a latent ω. So given every ω, entities and periods are weighted normal regressions.

The priors are flat for coefficients, standard normal for factors, normal for loadings, and inverse gamma for s.
"""

from collections.abc import Iterator

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError
from quantfactor.models.interactive.design import PanelDesign, Parameters
from quantfactor.solver.least_squares import common_grams, entity_grams

# The prior standard deviation of an entity's loadings is LOADING_PRIOR times the entity's spread (see `spreads`).
# The prior scale of s is SCALE_PRIOR times the median spread.
LOADING_PRIOR, SCALE_PRIOR = 10.0, 0.01
# Adler's over-relaxation: a block's conditional correlation with its previous draw. It nearly halves the sweeps needed.
_RELAXATION = -0.8


def spreads(values: Floats) -> Floats:
    """Each entity's range from its first decile to its last, or its whole range where those are tied."""
    lowest, low, high, highest = np.nanquantile(values, [0, 0.1, 0.9, 1], axis=0)
    return np.asarray(np.where(high > low, high - low, highest - lowest))


def chain(
    design: PanelDesign, quantile: float, start: Parameters, generator: np.random.Generator
) -> Iterator[tuple[Parameters, float]]:
    """Yield draws of the parameters and of s without end. Normalising them here would change the posterior."""
    known, regressors = design.known.astype(np.float64), design.regressors
    values, spread = np.nan_to_num(design.values), spreads(design.values)
    n_known, n_regressors = known.sum(), regressors.shape[2]
    prior_scale = SCALE_PRIOR * np.median(spread)
    factors, both = start.factors, np.hstack([np.nan_to_num(start.coef), start.loadings])
    used = np.hstack([~np.isnan(start.coef), np.ones(start.loadings.shape, np.bool_)])
    pairs, diagonal = used[:, :, None] & used[:, None, :], np.arange(used.shape[1])
    # An unidentified coefficient gets a unit precision and no cross terms, so it does not affect the others.
    prior = np.where(diagonal < n_regressors, ~used, (LOADING_PRIOR * spread[:, None]) ** -2.0)
    rest = values - design.explained(start.coef)
    while True:
        loadings = both[:, n_regressors:]
        residuals = (rest - factors @ loadings.T) * known
        sizes = np.abs(residuals)
        loss = sizes.sum() / 2 + (quantile - 0.5) * residuals.sum()
        scale = (loss + prior_scale) / generator.standard_gamma(n_known + 1)
        precisions = known / (4 * scale**2) / latent_variances(sizes / (2 * scale), generator)
        skew = known * ((1 - 2 * quantile) / (2 * scale))

        if factors.shape[1]:
            gram = common_grams(precisions, loadings) + np.eye(factors.shape[1])
            factors = _normal_step(factors, gram, (precisions * rest - skew) @ loadings, generator)

        gram, weighted = entity_grams(precisions, regressors, factors) * pairs, precisions * values - skew
        gram[:, diagonal, diagonal] += prior
        moments = np.hstack([np.einsum("tn,tnp->np", weighted, regressors), weighted.T @ factors])
        both = _normal_step(both, gram, moments * used, generator) * used
        rest = values - design.explained(both[:, :n_regressors])
        yield Parameters(np.where(used, both, np.nan)[:, :n_regressors], factors, both[:, n_regressors:]), scale


def latent_variances(sizes: Floats, generator: np.random.Generator) -> Floats:
    """Draw ω given `sizes`, which are |κ|: 1 / ω is inverse Gaussian with mean 1 / |κ| and shape 1.

    This is Michael, Schucany and Haas's method, written in terms of ω so that it also works at κ = 0.
    """
    half = generator.standard_normal(sizes.shape) ** 2 / 2
    larger = sizes + half + np.sqrt(half * (half + 2 * sizes))
    return np.where(generator.random(sizes.shape) * (larger + sizes) <= larger, larger, sizes**2 / larger)


def _normal_step(last: Floats, precisions: Floats, moments: Floats, generator: np.random.Generator) -> Floats:
    """For each row, an over-relaxed step whose stationary distribution is normal with precision P and mean P⁻¹m."""
    try:
        noise = np.linalg.cholesky(precisions) @ generator.standard_normal((*last.shape, 1))
        pull = (1 - _RELAXATION) * moments[:, :, None] + np.sqrt(1 - _RELAXATION**2) * noise
        return _RELAXATION * last + np.linalg.solve(precisions, pull)[:, :, 0]
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The sampler met regressors or factors that are nearly dependent. Drop a regressor, lower n_factors, "
            'or set method = "frequentist".'
        ) from error
