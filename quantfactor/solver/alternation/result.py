"""The outcome of an alternating fit."""

from dataclasses import dataclass

from quantfactor.arrays import Floats


@dataclass(frozen=True, eq=False)
class Alternation:
    """Where an alternating fit ended: y ≈ x'coef + factors @ loadings.T + offset, not normalised.

    `coef` is entities by regressors, with NaN where a regressor depends on earlier ones. `offsets` has one for each
    quantile. `losses` has the summed loss after each sweep.
    """

    factors: Floats
    loadings: Floats
    coef: Floats
    offsets: Floats
    losses: Floats
    converged: bool
