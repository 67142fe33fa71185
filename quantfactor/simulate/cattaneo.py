"""The design of Figure 1 in Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios".

The paper gives the curve, the characteristic's distributions and the sizes. The errors, the shock and the points are
ours: it states none for the figure.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.draws import Seed
from quantfactor.errors import InputError, check_count
from quantfactor.panel.panel import Panel

POINTS = (0.1, 0.9)

_CENTRED_CURVE = 0.45 * Polynomial([2.25, 1, 8, 6, -30])
# The Beta distribution's two equal parameters, in the first period and in the second.
_SHAPES = (1.0, 1.2)


def expected_return(z: ArrayLike) -> Floats:
    """The paper's μ(z)."""
    return np.asarray(_CENTRED_CURVE(np.asarray(z) - 0.5))


def true_slope(z: ArrayLike) -> Floats:
    return np.asarray(_CENTRED_CURVE.deriv()(np.asarray(z) - 0.5))


def true_spread() -> float:
    """The expected return at the higher of `POINTS` less that at the lower."""
    low, high = expected_return(POINTS)
    return float(high - low)


def figure_one(n_entities: int = 500, n_periods: int = 50, shock: float = 0.0, seed: Seed = 0) -> Panel:
    """Returns are μ(z) plus standard normal errors, with z drawn anew each period.

    `shock` is the standard deviation of a normal return that all entities of a period share. A seed gives the same
    characteristics and errors whatever the shock.
    """
    check_count("n_entities", n_entities)
    check_count("n_periods", n_periods)
    if not 0 <= shock < math.inf:
        raise InputError(f"shock is a standard deviation, such as 0.5, not {shock:g}.")
    rng = np.random.default_rng(seed)
    shapes = np.resize(_SHAPES, (n_periods, 1))
    z = rng.beta(shapes, shapes, (n_periods, n_entities))
    returns = expected_return(z) + rng.normal(size=z.shape) + shock * rng.normal(size=(n_periods, 1))
    return Panel.from_arrays(returns, z[..., None], names=["z"])
