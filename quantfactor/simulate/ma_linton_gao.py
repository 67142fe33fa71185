"""The simulation designs of Ma, Linton and Gao's additive quantile factor model (their section 6.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_count, check_quantiles
from quantfactor.panel.panel import Panel
from quantfactor.simulate.market import autoregression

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
        """The data as a panel. Besides z1 and z2, it has the `POSITION` along which case 1's errors are correlated."""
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
    """Simulate the design in section 6.1 of Ma, Linton and Gao's paper on the additive quantile factor model.

    The paper is "Estimation and inference in semiparametric quantile factor models". Returns are
    ``f0 + g1(z1) * f1 + g2(z2) * f2 + e``. The characteristics are uniform on (-1, 1) and constant over time, g1 is a
    multiple of cos(πz) and g2 of sin(πz), and the three factors are AR(1).

    Parameters
    ----------
    case : {1, 2}
        Case 1 has multivariate t(2) errors, with a correlation of 0.5^|i - k| between entities i and k. Case 2 has
        independent Laplace errors, with a scale for each entity.
    n_entities, n_periods : int
        N and T.
    quantile : float, default 0.5
        The errors are shifted so that this quantile of theirs is zero, as the model requires. The sizes of the curves
        and the factors depend on it too.
    seed : int, default 0
        The seed of the characteristics and the errors.
    factor_seed : int, default 0
        The seed of the factors. It is separate because the paper holds them fixed over its replications.

    Returns
    -------
    simulation
        It has the returns `y` (T, N), the characteristics `z` (N, 2), the true `factors` (T, 3), and the true curves at
        `z` as `exposures` (N, 2). Its `panel` has a third characteristic, the entity's position, which is not part of
        the model. ``normalised()`` gives the truth with curves of mean 0 and variance 1, as a fit estimates them.

    Examples
    --------
    >>> from quantfactor.simulate.ma_linton_gao import simulate_additive
    >>> simulation = simulate_additive(case=2, n_entities=100, n_periods=20)
    >>> simulation.panel
    Panel(20 periods, 0 to 19, names=('z1', 'z2', 'position'))
    >>> simulation.normalised().exposures.std(axis=0).round(6)
    array([1., 1.])
    """
    if case not in (1, 2):
        raise InputError(f"case is 1 (dependent t errors) or 2 (heteroskedastic Laplace errors), not {case!r}.")
    check_count("n_entities", n_entities)
    check_count("n_periods", n_periods)
    check_quantiles([quantile])
    shocks = autoregression(np.random.default_rng([0, factor_seed]), (n_periods, 3), 0.4)
    factors = 1.5 + abs(0.5 - quantile) + 0.4 * shocks
    rng = np.random.default_rng([case, seed])
    z = rng.uniform(-1, 1, (n_entities, 2))
    exposures = 0.5 * (2.5 + 0.5 * quantile) * np.column_stack([np.cos(np.pi * z[:, 0]), np.sin(np.pi * z[:, 1])])
    if case == 1:
        normals = autoregression(rng, (n_entities, n_periods), 0.5).T
        errors = normals / np.sqrt(rng.chisquare(2, (n_periods, 1)) / 2) - stdtrit(2, quantile)
    else:
        shift = math.log(2 * quantile) if quantile < 0.5 else -math.log(2 - 2 * quantile)
        errors = rng.uniform(0.5, 1.5, n_entities) * (rng.laplace(size=(n_periods, n_entities)) - shift)
    return AdditiveSimulation(factors[:, :1] + factors[:, 1:] @ exposures.T + errors, z, factors, exposures)
