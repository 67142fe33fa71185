"""Returns that come from errors in the data: a jump by the ratio of a split, and a spike that the next return reverses.

Sizes here are those of log returns, so that a doubling and a halving are equally large.
"""

import math

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask
from quantfactor.panel.checks.findings import Case, Findings, collect, exclusion
from quantfactor.panel.checks.histories import EntityRows
from quantfactor.panel.checks.subject import Subject

_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100, 1000])
_SMALLEST = math.log(1.33)
_DOUBLE = math.log(2)
# Real returns are this large so seldom that each deserves a look, whatever its ratio and whatever the market did.
_HUGE = math.log(8.5)
# A split's return is its ratio times an ordinary return. That return is usually under _USUALLY times the entity's
# median size, and nearly always under _AT_MOST times.
_USUALLY, _AT_MOST = 3.5, 5.5
# A jump that is less than a doubling has to be this many times its entity's median size.
_FAR = 15
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 12, 3
# Real jumps thin out as a power of their ratio: those of twice the ratio are an eighth as common.
_TAIL = 3
_FALSE_SHARE = 0.2
# Where hardly any other fall in price is nearly as deep, a false warning costs one look, so more doubt is allowed.
_NEARLY, _LONE, _FALSE_SHARE_IF_LONE = 0.8, 2, 0.6
_REAL_JUMPS_ASSUMED = 6
_PENNY = 0.1


def find_jumps(returns: EntityRows, subject: Subject) -> pl.DataFrame:
    """The returns that are far larger than their entity's others, each with what is needed to judge it."""
    is_move = (returns.values != 0) & (returns.values > -1)
    moves, places = returns.where(is_move), np.flatnonzero(is_move)
    logs = np.log1p(moves.values)
    sizes = np.abs(logs)
    at = np.flatnonzero(sizes > _SMALLEST)
    # The next move is left out, since it may be the other half of a spike.
    before = moves.median_near(sizes, at, range(-_NEIGHBOURS, 0), _FEWEST_NEIGHBOURS)
    after = moves.median_near(sizes, at, range(2, _NEIGHBOURS + 2), _FEWEST_NEIGHBOURS)
    usual = np.nan_to_num(np.fmax(before, after), nan=subject.limits.ordinary)
    stands_out = (sizes[at] >= subject.limits.jump * usual) & ~_is_tick(moves.levels[at], moves.values[at])
    at, usual = places[at[stands_out]], usual[stands_out]
    following = np.minimum(at + 1, len(returns) - 1)
    is_last = (following == at) | returns.is_first[following] | (returns.values[following] <= -1)
    return returns.cases(
        at,
        level=returns.levels[at],
        usual=usual,
        weight=returns.weights[at],
        last_weight=np.where(returns.is_first[at], np.nan, returns.weights[at - 1]),
        next_value=np.where(is_last, np.nan, returns.values[following]),
        next_period=returns.periods[following],
    ).fill_nan(None)


def judge_jumps(jumps: pl.DataFrame, in_turmoil: Mask, subject: Subject) -> list[Findings]:
    """The spikes and splits among `jumps`. `in_turmoil` says of each period whether its whole market moved."""
    change = pl.col("value").log1p()
    back = pl.col("next_value").log1p()
    usual = pl.col("usual")
    size, left = change.abs(), (change + back).abs()
    is_far = size >= _FAR * usual
    doubles_back = (pl.min_horizontal(size, back.abs()) >= _DOUBLE) & (3 * left <= pl.max_horizontal(size, back.abs()))
    is_spike = (doubles_back | (is_far & (left <= _AT_MOST * usual))).fill_null(False)
    jumps = subject.dated(jumps).with_columns(severity=size, is_far=is_far, is_spike=is_spike)
    jumps = jumps.filter(pl.Series(~in_turmoil[jumps["period"].to_numpy()]) | (size >= _HUGE))
    spikes = jumps.filter("is_spike")
    reversals = spikes.select("entity", period="next_period")
    spikes, others = (
        each.join(reversals, on=["entity", "period"], how="anti")
        for each in (spikes, jumps.filter(~pl.col("is_spike")))
    )
    if subject.is_adjusted:
        # Such a vendor has also looked into its own spikes, and thousands of small companies have some real ones.
        spikes = spikes.filter(size >= _HUGE)
    bound = _bound(spikes, subject)
    found = collect("spike", spikes, lambda case: _describe_spike(case, bound, subject))
    if subject.is_adjusted:
        return found
    return found + collect("split", _splits(others, subject), lambda case: _describe_split(case, subject))


def _splits(jumps: pl.DataFrame, subject: Subject) -> pl.DataFrame:
    """The jumps that are huge, or nearer to a split's ratio than the dataset's real jumps would come by chance."""
    # An entity that falls and has no later return has failed.
    has_failed = pl.col("next_value").is_null() & (pl.col("period") < len(subject.calendar.dates) - 1)
    jumps = jumps.filter(~(has_failed & (pl.col("value") < 0)))
    sizes = jumps["severity"].to_numpy()
    usual = jumps["usual"].to_numpy()
    falls = jumps["value"].to_numpy() < 0
    ratios = _RATIOS[np.abs(sizes[:, None] - np.log(_RATIOS)).argmin(axis=1)]
    distances = np.abs(sizes - np.log(ratios))
    # Three for two is a common split, but news often costs a third too. The next return is then seldom ordinary.
    stays_calm = jumps["next_value"].fill_null(0).abs().to_numpy() <= _USUALLY * usual
    is_near = (distances <= _USUALLY * usual) & ((ratios >= 2) | (falls & stays_calm & jumps["is_far"].to_numpy()))
    matches = is_near | ((ratios >= 2) & (distances <= _AT_MOST * usual))
    seems_real = ~is_near & (sizes < _HUGE)
    n_larger = _expected_real_jumps(np.where(matches, np.log(ratios), sizes), usual, seems_real, subject)
    # This is how many real jumps are expected as near to the ratio as each jump is.
    by_chance = n_larger * _TAIL * 2 * np.maximum(distances, usual)
    is_split = (sizes >= _HUGE) & ((subject.values == "prices") | (n_larger <= _FALSE_SHARE))
    if subject.values == "prices":
        n_as_deep = falls.sum() - np.searchsorted(np.sort(sizes[falls]), np.log(_NEARLY * ratios))
        is_lone = falls & is_near & (ratios >= 2) & (n_as_deep <= _LONE)
        by_chance[is_lone] *= _FALSE_SHARE / _FALSE_SHARE_IF_LONE
    for direction in (falls, ~falls):
        for ratio in np.unique(ratios[matches & direction]):
            hits = np.flatnonzero(matches & direction & (ratios == ratio))
            is_split[hits] |= _are_discoveries(by_chance[hits])
    splits = jumps.with_columns(ratio=pl.Series(np.where(matches, ratios, np.nan), nan_to_null=True)).filter(is_split)
    if subject.values == "prices":
        return splits
    # A split leaves the market value unchanged. Prices skip this test, since market values are often made from them.
    unexplained = (pl.col("weight") / pl.col("last_weight")).log() - pl.col("value").log1p()
    return splits.filter(~(unexplained.abs() < pl.col("severity") / 2).fill_null(False))


def _expected_real_jumps(sizes: Floats, usual: Floats, seems_real: Mask, subject: Subject) -> Floats:
    """For each jump, how many real ones of its sign would be as large, to judge by those that `seems_real` marks."""
    if not len(sizes):
        return sizes
    # A volatile entity's smaller jumps do not stand out, so each of its large ones stands for several.
    unseen = np.maximum(subject.limits.jump * usual - _SMALLEST, 0)
    n_real = np.exp(_TAIL * unseen)[seems_real].sum()
    if subject.values != "prices":
        # Most files of returns are adjusted, so a few jumps that all match a ratio do not show that none is real.
        n_real += _REAL_JUMPS_ASSUMED
    # Volatile entities have more than their share of real jumps.
    share = (usual / np.median(usual)).clip(0.5, 2) ** 2
    return np.asarray(n_real / 2 * share * np.exp(_TAIL * (_SMALLEST - sizes)))


def _are_discoveries(by_chance: Floats) -> Mask:
    """Benjamini and Hochberg's rule: accept the most matches, nearest first, of which chance explains few."""
    ordered = np.sort(by_chance)
    passing = ordered[ordered <= _FALSE_SHARE * np.arange(1, len(ordered) + 1)]
    return np.asarray(by_chance <= passing.max(initial=-1))


def _is_tick(prices: Floats, returns: Floats) -> Mask:
    """Whether a price of a few pennies moved by just one or two of its smallest steps."""
    earlier = prices / (1 + returns)
    low = np.minimum(prices, earlier)
    steps = np.abs(prices - earlier) / 10 ** np.floor(np.log10(low) + 1e-9)
    return np.asarray((low < _PENNY) & (np.isclose(steps, 1) | np.isclose(steps, 2)))


def _bound(spikes: pl.DataFrame, subject: Subject) -> float | None:
    """A `max_return` that few real returns pass, if one sets aside both halves of every spike."""
    bounds = (3.0, 0.9) if subject.calendar.frequency in ("daily", "weekly") else (3.0,)
    first, second = pl.col("value"), pl.col("next_value")
    # `max_return` asks for a closer reversal than a spike does.
    is_undone = (first.log1p() + second.log1p()).abs() < first.log1p().abs() / 4
    for bound in bounds:
        if spikes.select(((first.abs() > bound) & (is_undone | (second.abs() > bound))).all()).item():
            return bound
    return None


def _the_jump(case: Case) -> str:
    prices = ""
    if case["level"] is not None:
        prices = f" (from {case['level'] / (1 + case['value']):.6g} to {case['level']:.6g})"
    return f"{case['entity']} on {case['date']} has a return of {case['value']:+,.1%}{prices}"


def _describe_spike(case: Case, bound: float | None, subject: Subject) -> str:
    days = [case["date"]]
    if subject.values != "prices":
        days.append(subject.calendar.dates[case["next_period"]])
    for_all = f", or max_return = {bound:g} for every such spike" if bound else ""
    return (
        f"{_the_jump(case)}, and the next one, {case['next_value']:+,.1%}, reverses it, as after one wrong price. "
        f"Correct the data, or set {exclusion(subject.in_project, case['entity'], *days)}{for_all}."
    )


def _describe_split(case: Case, subject: Subject) -> str:
    if case["ratio"] is None or case["ratio"] >= 100:
        event = "a split or a change of unit"
    elif case["value"] > 0:
        event = f"a reverse split of 1 for {case['ratio']:g}"
    else:
        event = "a split of 3 for 2" if case["ratio"] < 2 else f"a split of {case['ratio']:g} for 1"
    cure = "If so, use adjusted prices or the vendor's own returns"
    if case["next_value"] is None:
        cure = "It may also be one wrong price, since no return follows it. Correct it, use adjusted prices"
    return (
        f"{_the_jump(case)}, which looks like {event} in unadjusted prices. {cure}, "
        f"or set {exclusion(subject.in_project, case['entity'], case['date'])}."
    )
