"""The least-squares solution of one window, in the normalisation of Kelly, Pruitt and Su."""

from dataclasses import dataclass, replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError
from quantfactor.models.ipca.alternation import Alternation
from quantfactor.models.ipca.moments import Moments

# Summed squares below this share of the returns' are rounding error.
_ROUNDING = 1e-14
# Two starts whose losses differ by less than this share of the returns' summed squares found the same minimum.
_SAME_MINIMUM = 1e-10
# Only the best start goes on after so many steps, since a poor one can creep for thousands.
_TRIAL_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Estimate:
    """On the periods and terms of `Moments`. The loadings are orthonormal, and orthogonal to `alpha`."""

    alpha: Floats
    loadings: Floats
    factors: Floats
    converged: bool

    @property
    def coefficients(self) -> Floats:
        return np.asarray(self.alpha + self.factors @ self.loadings.T)


def estimate(moments: Moments, alternation: Alternation) -> Estimate:
    """The best of a few starts. The factors' second moments are diagonal and descending, and their means positive."""
    count, total = alternation.n_factors, moments.squared_errors(np.zeros(len(moments.whitening)))
    trial = replace(alternation, max_iterations=min(_TRIAL_ITERATIONS, alternation.max_iterations))
    gammas, converged = trial.solve(moments.grams, moments.managed, _starts(moments, alternation, total))
    losses = np.array([moments.squared_errors(each) for each in _fitted(moments, trial, gammas) @ moments.whitening.T])
    best = [np.argmax(losses <= losses.min() + _SAME_MINIMUM * total)]
    gammas, converged = gammas[best], converged[best]
    if not converged[0]:
        rest = replace(alternation, max_iterations=alternation.max_iterations - trial.max_iterations)
        gammas, converged = rest.solve(moments.grams, moments.managed, gammas)
    [fitted] = _fitted(moments, alternation, gammas)
    _directions(fitted, alternation, total)  # This refuses a factor that explains nothing.

    [gamma] = alternation.orthonormal(moments.whitening @ gammas)
    factors = fitted @ moments.whitening.T @ gamma[:, :count]
    rotation = np.linalg.svd(factors, full_matrices=False)[2].T
    rotation *= np.where(factors.mean(axis=0) @ rotation < 0, -1, 1)
    return Estimate(gamma[:, count:].sum(axis=1), gamma[:, :count] @ rotation, factors @ rotation, bool(converged[0]))


def _fitted(moments: Moments, alternation: Alternation, gammas: Floats) -> Floats:
    """For each of `gammas`, each period's coefficients of the whitened regressors."""
    return np.asarray(alternation.factors(moments.grams, moments.managed, gammas) @ gammas.mT)


def _starts(moments: Moments, alternation: Alternation, total: float) -> Floats:
    """Principal components of the managed returns: whitened, then with the last exchanged for the next, then raw.

    The first is the solution if all periods have the same gram. Where the loss has a second minimum, it is usually
    near the second. The third is the start of Kelly, Pruitt and Su.
    """
    count, directions = alternation.n_factors, _directions(moments.managed, alternation, total)
    starts = [directions[:count].T]
    if len(directions) > count:
        starts.append(directions[[*range(count - 1), count]].T)
        unwhitening = np.linalg.inv(moments.whitening)
        raw = np.linalg.svd(moments.managed @ unwhitening, full_matrices=False)[2][:count].T
        starts.append(unwhitening @ raw)
    if alternation.has_alpha:
        starts = [np.column_stack([each, moments.managed.mean(axis=0)]) for each in starts]
    return alternation.orthonormal(np.array(starts))


def _directions(series: Floats, alternation: Alternation, total: float) -> Floats:
    """The principal directions of whitened `series`, as rows. Raises FitError if there are fewer than the factors."""
    centred = series - series.mean(axis=0) if alternation.has_alpha else series
    _, singular, directions = np.linalg.svd(centred, full_matrices=False)
    rank, count = np.count_nonzero(singular**2 > _ROUNDING * total), alternation.n_factors
    if rank == 0:
        raise FitError("The managed portfolios do not vary over the periods, so there is no factor. Check the returns.")
    if rank < count:
        raise FitError(f"The managed portfolios vary in too few directions. Lower n_factors from {count} to {rank}.")
    return directions[:rank]
