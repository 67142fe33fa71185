"""The test of Patton and Timmermann, "Monotonicity in Asset Returns", in its studentised form.

A *step* is one portfolio's return less that of the portfolio below it. The null is that some step has no positive mean.
The statistic is the smallest of the steps' t ratios, and its distribution comes from the stationary bootstrap of the
centred steps.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic
from quantfactor.sorts.legs import coordinates

_FEWEST_PERIODS = 8
_SHARES_AT_ONCE = 1_000_000


def steps(labels: Sequence[str], returns: Floats, head: str, axis: int) -> Floats:
    """The steps along one characteristic, as periods by steps, among the cells whose labels have the prefix `head`."""
    chains: dict[tuple[float, ...], list[int]] = {}
    for at in np.flatnonzero(~np.isnan(returns).all(axis=0)).tolist():
        if labels[at].rpartition(":")[0] == head and (place := coordinates(labels[at])):
            chains.setdefault(place[:axis] + place[axis + 1 :], []).append(at)
    lower = [at for chain in chains.values() for at in chain[:-1]]
    upper = [at for chain in chains.values() for at in chain[1:]]
    return returns[:, upper] - returns[:, lower]


def monotonicity(rises: Floats, prefix: str, draws: int, block_length: int | None, seed: int) -> Iterator[Statistic]:
    """Test for a rise and for a fall, over the periods that have every step. Blocks average T^(1/3) by default."""
    rises = rises[~np.isnan(rises).any(axis=1)]
    if len(rises) < _FEWEST_PERIODS or not rises.size or not draws or not np.ptp(rises, axis=0).all():
        return
    block_length = block_length or round(len(rises) ** (1 / 3))
    mean = rises.mean(axis=0)
    redrawn = _shares(len(rises), draws, block_length, seed) @ (rises - mean)
    errors = np.sqrt((redrawn**2).mean(axis=0))
    if not errors.all():
        return
    # Steps by draws, contiguous: taking each draw's minimum is much faster in this layout.
    ratios = np.ascontiguousarray(redrawn.T) / errors[:, None]
    for direction, sign in (("increasing", 1), ("decreasing", -1)):
        least = float((sign * mean / errors).min())
        p_value = (1 + int(np.count_nonzero((sign * ratios).min(axis=0) >= least))) / (draws + 1)
        step, method = float((sign * mean).min()), f"stationary_bootstrap_{block_length}"
        yield Statistic("monotonicity", prefix + direction, step, np.nan, least, p_value, method)


@lru_cache(maxsize=2)
def _shares(n_periods: int, draws: int, block_length: int, seed: int) -> Floats:
    """Each period's share of each resample, as draws by periods. Windows of the same length use the same draws."""
    random = np.random.default_rng(seed)
    time, shares = np.arange(n_periods), np.empty((draws, n_periods))
    for block in np.array_split(shares, -(-shares.size // _SHARES_AT_ONCE)):
        began = np.maximum.accumulate(np.where(random.random(block.shape) < 1 / block_length, time, 0), axis=1)
        starts = np.take_along_axis(random.integers(n_periods, size=block.shape), began, axis=1)
        drawn = (starts + time - began) % n_periods + n_periods * np.arange(len(block))[:, None]
        block[:] = np.bincount(drawn.ravel(), minlength=block.size).reshape(block.shape) / n_periods
    return shares
