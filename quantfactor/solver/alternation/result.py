"""The outcome of an alternating fit."""

from dataclasses import dataclass

from quantfactor.arrays import Floats


@dataclass(frozen=True, eq=False)
class Alternation:
    """Where an alternating fit ended: y ≈ x'coef + factors @ loadings.T + offset, not normalised.

    `factors` is periods by factors, and `loadings` is entities by factors. `coef` is entities by regressors, with NaN
    where a regressor depends on earlier ones. `offsets` has an offset for each quantile, and `losses` has the summed
    loss after each sweep. `converged` is false if the fit stopped at its limit of sweeps.
    """

    factors: Floats
    loadings: Floats
    coef: Floats
    offsets: Floats
    losses: Floats
    converged: bool
