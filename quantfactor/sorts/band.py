"""The uniform band: the pointwise intervals, widened until they hold at all of a curve's points at once."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from quantfactor.results.curves import BAND
from quantfactor.results.means import centre
from quantfactor.results.statistic import Statistic
from quantfactor.sorts.curves import ReturnCurve
from quantfactor.sorts.signs import FEWEST_BLOCKS, SignDraws


def uniform_band(curve: ReturnCurve, draws: SignDraws) -> Iterator[Statistic]:
    """The multiple of the pointwise intervals that holds every point's error in 95% of draws, and at least 1.

    A draw's error is its t ratio times the standard error of the point's own series. So the band allows for a
    market-wide shock even where the pointwise intervals do not. Points with too few blocks are not counted.
    """
    n_periods, _, deviations = centre(curve.returns)
    n_blocks = np.count_nonzero(draws.block_sums(np.isfinite(curve.returns).astype(np.float64)), axis=0)
    sums = draws.block_sums(deviations)
    margin = curve.upper - curve.value
    used = (n_blocks >= FEWEST_BLOCKS) & sums.any(axis=0) & (margin > 0)
    n_draws = draws.signs.shape[1]
    place = math.ceil(BAND * (n_draws + 1)) - 1
    if not used.any() or place >= n_draws:
        return
    sums, n_blocks = sums[:, used], n_blocks[used, None]
    scale = np.linalg.norm(sums, axis=0) / n_periods[used] / margin[used]
    # Signs leave a sum of squares unchanged, so a draw's variance follows from its mean.
    squares = draws.ratios(sums) ** 2
    errors = scale[:, None] ** 2 * squares / np.maximum(1 - squares / n_blocks, np.finfo(np.float64).eps)
    multiple = math.sqrt(np.partition(errors.max(axis=0), place)[place])
    yield Statistic("uniform_band", curve.name, max(multiple, 1.0), method=draws.method)


def with_uniform_band(curves: pl.DataFrame, statistics: pl.DataFrame) -> pl.DataFrame:
    """Add uniform_lower and uniform_upper to rows of `curves`, from the multiples among the rows of `statistics`."""
    multiples = dict(statistics.filter(name="uniform_band")["term", "estimate"].iter_rows())
    multiple = pl.col("characteristic").replace_strict(multiples, default=None, return_dtype=pl.Float64)
    margin = multiple * (pl.col("upper") - pl.col("value"))
    return curves.with_columns(uniform_lower=pl.col("value") - margin, uniform_upper=pl.col("value") + margin)
