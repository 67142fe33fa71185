"""The tests of a return curve's shape that Remark 7 proposes: any difference at all, monotonicity, and a U.

Neighbouring points of the curve are averaged into *stretches*. A *rise* is one stretch's return less that of a lower
one in the same period, so the market's return cancels. Its *ratio* is its sum over the root of its sum of squares: a t
ratio whose variance is taken about zero. Each test compares a ratio with the greatest that random signs give any rise.
"""

from collections.abc import Iterator

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.statistic import Statistic
from quantfactor.sorts.curves import ReturnCurve
from quantfactor.sorts.signs import FEWEST_BLOCKS, SignDraws

_MOST_STRETCHES = 12
# Two figures that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-11


def shape_tests(curve: ReturnCurve, draws: SignDraws) -> Iterator[Statistic]:
    """Each row is named for what a small p-value supports. Its estimate is the mean difference that decides it."""
    stretches = _stretches(curve.returns)
    lower, upper = np.triu_indices(stretches.shape[1], 1)
    rises = stretches[:, upper] - stretches[:, lower]
    known = ~np.isnan(rises)
    rises = np.where(np.abs(rises) > _ROUNDING * np.fmax.reduce(np.abs(stretches), axis=None, initial=0), rises, 0.0)
    sums = draws.block_sums(rises)
    used = sums.any(axis=0) & (np.count_nonzero(draws.block_sums(known.astype(np.float64)), axis=0) >= FEWEST_BLOCKS)
    if not used.any():
        return
    sums, lower, upper = sums[:, used], lower[used], upper[used]
    means = sums.sum(axis=0) / known[:, used].sum(axis=0)
    ratios, redrawn = sums.sum(axis=0) / np.linalg.norm(sums, axis=0), draws.ratios(sums)
    greatest = {1: redrawn.max(axis=0), -1: -redrawn.min(axis=0)}
    either_way = np.maximum(*greatest.values())

    def test(name: str, pair: int, sign: float, null: Floats) -> Statistic:
        ratio = float(sign * ratios[pair])
        p_value = (1 + int(np.count_nonzero(null >= ratio - _ROUNDING))) / (len(null) + 1)
        return Statistic(name, curve.name, float(sign * means[pair]), np.nan, ratio, p_value, draws.method)

    widest = _first_greatest(np.abs(ratios))
    yield test("curve_varies", widest, np.sign(ratios[widest]), either_way)
    for name, sign in (("curve_rises", 1), ("curve_falls", -1)):
        yield test(name, _first_greatest(sign * ratios), sign, greatest[sign])
    # A turn needs a fall and then a rise, or the reverse, and is only as clear as the weaker of the two. A curve with
    # no turn may be level on either side, so the comparison is with the greatest ratio of either sign.
    before, after = np.nonzero(upper[:, None] == lower)
    for name, sign in (("curve_u_shape", 1), ("curve_hump", -1)) if len(before) else ():
        first, second = -sign * ratios[before], sign * ratios[after]
        turn = _first_greatest(np.minimum(first, second))
        pair, direction = (before[turn], -sign) if first[turn] < second[turn] + _ROUNDING else (after[turn], sign)
        yield test(name, pair, direction, either_way)


def _stretches(returns: Floats) -> Floats:
    """Periods by stretches. A point that repeats the one before it, or never has a return, adds nothing and is dropped.

    A stretch averages those of its points that have a return in the period.
    """
    known = ~np.isnan(returns)
    filled = np.where(known, returns, 0.0)
    kept = known.any(axis=0) & np.append(True, (filled[:, 1:] != filled[:, :-1]).any(axis=0))
    n_points = int(kept.sum())
    n_stretches = min(n_points, _MOST_STRETCHES)
    starts = np.rint(np.linspace(0, n_points, n_stretches, endpoint=False)).astype(np.intp)
    totals, counts = (np.add.reduceat(each[:, kept], starts, axis=1, dtype=np.float64) for each in (filled, known))
    return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def _first_greatest(ratios: Floats) -> int:
    """The position of the greatest ratio. Among equal ones, rounding does not decide."""
    return int(np.argmax(ratios >= ratios.max() - _ROUNDING))
