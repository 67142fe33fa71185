"""The simulation designs of Ma, Linton and Gao's additive quantile factor model (their section 6.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_count, check_quantiles
from quantfactor.panel.panel import Panel

NAMES = ("z1", "z2")
POSITION = "position"


@dataclass(frozen=True, eq=False)
class AdditiveSimulation:
    """Returns `y` (T by N), with the true `factors` (T by 3) and the true curves at `z` as `exposures` (N by 2)."""

    y: Floats
    z: Floats
    factors: Floats
    exposures: Floats

    @property
    def panel(self) -> Panel:
        """With `NAMES`, and each entity's `POSITION` in the order along which case 1's errors are correlated."""
        characteristics = np.column_stack([self.z, np.arange(len(self.z))])
        return Panel.from_arrays(self.y, characteristics, names=(*NAMES, POSITION))

    def normalised(self) -> "AdditiveSimulation":
        """The same model with curves of mean zero and variance one in this sample, which is what a fit estimates."""
        means, sizes = self.exposures.mean(axis=0), self.exposures.std(axis=0)
        level, slopes = self.factors[:, 0], self.factors[:, 1:]
        factors = np.column_stack([level + slopes @ means, slopes * sizes])
        return AdditiveSimulation(self.y, self.z, factors, (self.exposures - means) / sizes)


def simulate_additive(
    case: int, n_entities: int, n_periods: int, quantile: float = 0.5, seed: int = 0, *, factor_seed: int = 0
) -> AdditiveSimulation:
    """Case 1 has multivariate t(2) errors, correlated 0.5^|i - k|; case 2 has Laplace errors of each entity's scale.

    Errors are shifted so that their `quantile` is zero, as the model requires. The factors depend on `factor_seed` and
    not on `seed`, because the paper holds them fixed over its replications.
    """
    if case not in (1, 2):
        raise InputError(f"case is 1 (dependent t errors) or 2 (heteroskedastic Laplace errors), not {case!r}.")
    check_count("n_entities", n_entities)
    check_count("n_periods", n_periods)
    check_quantiles([quantile])
    shocks = _autoregression(np.random.default_rng([0, factor_seed]), n_periods, 3, 0.4)
    factors = 1.5 + abs(0.5 - quantile) + 0.4 * shocks
    rng = np.random.default_rng([case, seed])
    z = rng.uniform(-1, 1, (n_entities, 2))
    exposures = 0.5 * (2.5 + 0.5 * quantile) * np.column_stack([np.cos(np.pi * z[:, 0]), np.sin(np.pi * z[:, 1])])
    if case == 1:
        normals = _autoregression(rng, n_entities, n_periods, 0.5).T
        errors = normals / np.sqrt(rng.chisquare(2, (n_periods, 1)) / 2) - stdtrit(2, quantile)
    else:
        shift = math.log(2 * quantile) if quantile < 0.5 else -math.log(2 - 2 * quantile)
        errors = rng.uniform(0.5, 1.5, n_entities) * (rng.laplace(size=(n_periods, n_entities)) - shift)
    return AdditiveSimulation(factors[:, :1] + factors[:, 1:] @ exposures.T + errors, z, factors, exposures)


def _autoregression(rng: np.random.Generator, length: int, width: int, correlation: float) -> Floats:
    """Independent columns of standard normals, correlated `correlation`^|i - k| down each."""
    series = rng.standard_normal((length, width))
    for at in range(1, length):
        series[at] = correlation * series[at - 1] + math.sqrt(1 - correlation**2) * series[at]
    return series
