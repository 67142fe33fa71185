"""What the wild bootstraps of periods share: the blocks that take one sign, and the correction for leverage."""

import numpy as np

from quantfactor.arrays import Floats, Positions

# Few, long blocks keep the autocorrelation. Twelve have 2,048 patterns of signs, few enough to try them all.
_FEWEST_BLOCKS, _MOST_BLOCKS, _PERIODS_IN_BLOCK = 8, 12, 5
_LEAST_LEFT = 1e-12


def block_starts(n_periods: int) -> Positions:
    """The first period of each block. Their lengths differ by one at most."""
    n_blocks = min(max(n_periods // _PERIODS_IN_BLOCK, _FEWEST_BLOCKS), _MOST_BLOCKS, n_periods)
    return np.arange(n_blocks) * n_periods // n_blocks


def unshrunk(residuals: Floats, leverage: Floats) -> Floats:
    """Fitting the factors shrinks the variance of each period's residuals by its leverage. This undoes that."""
    return np.asarray(residuals / np.sqrt(np.maximum(1 - leverage, _LEAST_LEFT))[:, None])
