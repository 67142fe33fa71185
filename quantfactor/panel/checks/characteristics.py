"""Checks, on a sample of periods, for characteristics that look ahead, repeat each other or hold missing codes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.panel.characteristics.ranks import rank
from quantfactor.panel.checks.bounds import as_written, cure_for_code, is_lone_code
from quantfactor.panel.checks.findings import Case, Findings, collect_written, quoted
from quantfactor.panel.checks.subject import Subject
from quantfactor.panel.rows.columns import raw_column
from quantfactor.panel.rows.sections import CrossSection, cross_sections

_SAMPLED_PERIODS, _FEWEST_PERIODS, _MOST_ADDED = 8, 3, 12
# Eight periods of a few entities say little, so a narrow dataset gives more periods, to reach _SAMPLED_ROWS.
_SAMPLED_ROWS, _MOST_NARROW_PERIODS = 300, 100
# A correlation counts once it is this many standard errors from zero, or is nearly perfect on a dozen pairs.
_STANDARD_ERRORS, _NEARLY_PERFECT, _FEWEST_PAIRS = 6, 0.9, 12
# No real signal orders the returns of period after period this well.
_FORESIGHT = 0.5
_REPEAT = 0.98
# Two measures of volatility rightly agree that well among assets of very different risk.
_DERIVED_REPEAT = 0.999
# Fewer entities may well be in the same order by chance, and stay so. They count if that order keeps changing.
_FEWEST_ENTITIES, _FEWEST_ORDERS = 6, 5


@dataclass(frozen=True, eq=False)
class _Correlations:
    """Pooled rank correlations of every pair of columns, each over the entities that have both.

    Each field is a matrix of columns by columns. `n_pairs` sums the periods' degrees of freedom, `n_agreeing` is the
    net number of periods whose correlation has one sign, and `most_entities` is the size of the largest period.
    `n_orders` counts the different orders in which both columns put the entities, in periods with few entities.
    """

    pooled: Floats
    n_pairs: Floats
    n_agreeing: Floats
    most_entities: Floats
    n_orders: Floats


def check_characteristics(subject: Subject) -> list[Findings]:
    if not subject.names or not (periods := _sample(subject)):
        return []
    sections = _sections(periods, subject)
    correlations = _correlate(sections)
    found = collect_written("repeated_characteristic", _repeats(correlations, subject))
    found += collect_written("characteristic_code", _codes(sections, subject))
    if subject.values != "levels":
        found += collect_written("look_ahead", _foresight(correlations, subject))
    return found


def _sections(periods: Sequence[int], subject: Subject) -> list[CrossSection]:
    """The members of each of `periods`, with their next returns. Renumbering lets one call pair them all."""
    dates, period = subject.calendar.dates, pl.col("period")
    following = [each + 1 for each in periods]
    places = {each: place for place, each in enumerate(sorted({*periods, *following}))}
    rows = subject.read([each for each in places if each < len(dates)]).with_columns(
        period.replace(places),
        member=pl.col("member") & period.is_in(periods),
        value=pl.when(~pl.col("closed") & period.is_in(following)).then("value"),
    )
    sections = cross_sections(
        rows, range(1, len(places)), [dates[each] for each in [*places][:-1]], subject.names, "drop"
    )
    return [sections[places[each]] for each in periods]


def _sample(subject: Subject) -> list[int]:
    """Evenly spaced periods, and more for a characteristic that few of those have."""
    has = np.array([[bool(count.get(raw_column(name))) for name in subject.names] for count in subject.counts])
    has = has[: max(len(has) - 1, 1)]
    widest = max(count.get(raw_column(name), 0) for count in subject.counts for name in subject.names)
    n_periods = min(max(_SAMPLED_ROWS // max(widest, 1), _SAMPLED_PERIODS), _MOST_NARROW_PERIODS)
    sampled = _spread(np.flatnonzero(has.any(axis=1)), n_periods)
    for own in has.T:
        if own[sorted(sampled)].sum() < _FEWEST_PERIODS and len(sampled) < n_periods + _MOST_ADDED:
            sampled |= _spread(np.flatnonzero(own), _FEWEST_PERIODS + 1)
    return sorted(sampled)


def _spread(periods: np.ndarray, most: int) -> set[int]:
    return set(periods[np.linspace(0, len(periods) - 1, min(most, len(periods))).astype(int)].tolist())


def _correlate(sections: Sequence[CrossSection]) -> _Correlations:
    """Correlate the characteristics with each other and with the next return, which is the last column."""
    size = len(sections[0].names) + 1
    products, squares, n_pairs, agreeing, most = np.zeros((5, size, size))
    orders: list[set[bytes]] = [set() for _ in range(size)]
    for section in sections:
        ranks = rank(np.vstack([section.characteristics.T, section.values])[:, section.members])
        for seen, column in zip(orders, ranks, strict=True):
            if len(column) < _FEWEST_ENTITIES and not np.isnan(column).any():
                seen.add(column.tobytes())
        is_known, ranks = (~np.isnan(ranks)).astype(np.float64), np.nan_to_num(ranks)
        # Ranks in one period are centred over all that have them, so each pair is centred again over those in common.
        n_common, sums = is_known @ is_known.T, ranks @ is_known.T
        means = sums / np.maximum(n_common, 1)
        own = ranks @ ranks.T - sums * means.T
        products += own
        squares += ranks**2 @ is_known.T - sums * means
        n_pairs += np.maximum(n_common - 1, 0)
        agreeing += np.sign(own.round(9))
        most = np.maximum(most, n_common)
    scale = np.sqrt(np.abs(squares * squares.T))
    # Rounding keeps the last digits, which depend on the processor, out of the table.
    pooled = np.divide(products, scale, out=np.zeros_like(scale), where=scale > 1e-9).round(6)
    n_orders = np.array([len(seen) for seen in orders], np.float64)
    return _Correlations(pooled, n_pairs, np.abs(agreeing), most, np.minimum.outer(n_orders, n_orders))


def _foresight(correlations: _Correlations, subject: Subject) -> Iterator[Case]:
    for at, name in enumerate(subject.names):
        value, n_pairs = correlations.pooled[at, -1], correlations.n_pairs[at, -1]
        is_perfect = abs(value) > _NEARLY_PERFECT and n_pairs >= _FEWEST_PAIRS - 1
        # A crash can order one period's returns by beta, so a weaker correlation must recur.
        recurs = correlations.n_agreeing[at, -1] >= _FEWEST_PERIODS
        is_strong = recurs and abs(value) > _FORESIGHT and abs(value) * np.sqrt(n_pairs) > _STANDARD_ERRORS
        if name not in subject.derive and (is_perfect or is_strong):
            message = (
                f"{quoted(name)} looks ahead: its rank correlation with the next return is {value:.2f}. "
                "Check timing, or leave it out of characteristics."
            )
            yield {"entity": name, "value": value, "severity": abs(value), "message": message}


def _repeats(correlations: _Correlations, subject: Subject) -> Iterator[Case]:
    is_telling = (correlations.most_entities >= _FEWEST_ENTITIES) | (correlations.n_orders >= _FEWEST_ORDERS)
    is_repeat = (np.abs(correlations.pooled) >= _REPEAT) & is_telling
    for pair in np.argwhere(np.triu(is_repeat[:-1, :-1], 1)):
        value = correlations.pooled[*pair]
        one, other = sorted(subject.names[at] for at in pair)
        if one in subject.derive and other in subject.derive and abs(value) < _DERIVED_REPEAT:
            continue
        message = (
            f"{quoted(one)} and {quoted(other)} nearly repeat each other: their rank correlation is {value:.3f}. "
            "A model that has both cannot tell their effects apart, so leave one out of characteristics."
        )
        yield {"entity": f"{one}, {other}", "value": value, "severity": abs(value), "message": message}


def _codes(sections: Sequence[CrossSection], subject: Subject) -> Iterator[Case]:
    for name in subject.names:
        numbers = np.concatenate([section.column(name) for section in sections])
        if name not in subject.derive and len(codes := numbers[is_lone_code(numbers)]):
            code = codes[np.abs(codes).argmax()]
            message = (
                f"{quoted(name)} has the value {as_written(code)}, far outside its others, which looks like a code "
                f"for a missing value. {cure_for_code(code, subject)}"
            )
            yield {"entity": name, "value": code, "severity": float(len(codes)), "message": message}
