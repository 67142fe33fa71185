"""The wild bootstrap behind the uniform band and the tests of shape.

Each draw multiplies all of a period's figures by one random sign. That keeps whatever the portfolios share in a period,
such as the market's return, and each period's own volatility. Consecutive periods may share a sign, in *blocks*.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.means import choose_lags
from quantfactor.sorts.grid import Places
from quantfactor.sorts.settings import SortSettings

FEWEST_BLOCKS = 8


@dataclass(frozen=True, eq=False)
class SignDraws:
    """`signs` are blocks by draws, `starts` has each block's first period, and `method` names the bootstrap."""

    signs: Floats
    starts: Places
    method: str

    def block_sums(self, series: Floats) -> Floats:
        """Sum the rows of `series`, which are periods, within each block."""
        return series if len(series) == len(self.starts) else np.add.reduceat(series, self.starts, dtype=np.float64)

    def ratios(self, sums: Floats) -> Floats:
        """Each column's total over the root of its sum of squares, in each draw: columns by draws."""
        return np.asarray((sums / np.linalg.norm(sums, axis=0)).T @ self.signs)


def draw_signs(settings: SortSettings, n_periods: int) -> SignDraws | None:
    """None if the bootstrap is off, or the blocks are too few.

    A block is one period by default. Under Newey and West's variance it is one more than the lags, which weights each
    autocovariance as that variance does.
    """
    lags = choose_lags(n_periods, settings.lags) if settings.variance == "newey_west" else 0
    length = settings.block_length or lags + 1
    n_blocks = n_periods // length
    if n_blocks < FEWEST_BLOCKS or not settings.bootstrap:
        return None
    starts = np.arange(n_blocks) * n_periods // n_blocks
    return SignDraws(_signs(n_blocks, settings.bootstrap, settings.seed), starts, f"wild_bootstrap_{length}")


@lru_cache(maxsize=2)
def _signs(n_blocks: int, draws: int, seed: int) -> Floats:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (n_blocks, draws))
