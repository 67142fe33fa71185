"""Recognise prices by their numbers: which columns are an open, high, low and close, and which is their return."""

from collections.abc import Collection, Sequence

import polars as pl

from .. import names
from ..columns import Columns
from .units import median, typical

_FEWEST_PAIRS = 3
_FEWEST_BARS, _FEWEST_CROSSINGS = 10, 5
_FEWEST_TO_CORRELATE = 100
_WIDEST_SEARCH = 16


def are_twins(columns: Columns, one: int, other: int) -> bool:
    """Whether two columns stay as close to each other as the prices of one bar do."""
    ratios = columns.profile.numbers(one) / columns.profile.numbers(other)
    gaps = (ratios.filter(ratios.is_finite() & (ratios != 0)) - 1).abs()  # Zero marks a day with no trade.
    return len(gaps) >= _FEWEST_PAIRS and median(gaps) < 0.05 and (gaps < 0.3).sum() >= 0.95 * len(gaps)


def is_like_volume(columns: Columns, column: int, key: Sequence[int]) -> bool:
    """Whether a column is large, never negative and erratic, unlike a market value or an accounting item."""
    numbers = columns.profile.numbers(column)
    steps = (numbers / _previous(columns, column, key) - 1).abs().drop_nulls().drop_nans()
    return len(steps) >= _FEWEST_BARS and typical(numbers) > 50 and not (numbers < 0).any() and median(steps) > 0.15


def unnamed_bar(columns: Columns, among: Collection[int]) -> tuple[int, int] | None:
    """The open and the close, in either order: two prices that cross each other between a high and a low."""
    if not 4 <= len(among) <= _WIDEST_SEARCH:
        return None
    numbers = {column: columns.profile.numbers(column) for column in sorted(among)}
    prices = [column for column, each in numbers.items() if each.count() >= _FEWEST_BARS and (each > 0).all()]
    for first in prices:
        bar = [column for column in prices if are_twins(columns, column, first)]
        highs = [high for high in bar if all((numbers[high] >= numbers[each]).all() for each in bar)]
        lows = [low for low in bar if all((numbers[low] <= numbers[each]).all() for each in bar)]
        inner = [column for column in bar if column not in (*highs, *lows)]
        if highs and lows and len(inner) == 2:
            # The prices of two securities cross now and then, but not every few rows.
            rise = (numbers[inner[0]] - numbers[inner[1]]).drop_nulls()
            if (rise * rise.shift() < 0).sum() >= max(int((rise != 0).sum()) / 4, _FEWEST_CROSSINGS):
                return inner[0], inner[1]
    return None


def closing(columns: Columns, pair: tuple[int, int], key: Sequence[int]) -> list[int]:
    """Which of `pair` is the close: the one near which the other opens in the next period. Both, if unclear."""

    def jump(close: int, open_: int) -> float:
        return median((columns.profile.numbers(open_) / _previous(columns, close, key) - 1).abs())

    one, other = jump(*pair), jump(*reversed(pair))
    if one < 0.7 * other:
        return [pair[0]]
    return [pair[1]] if other < 0.7 * one else list(pair)


def scale_against(columns: Columns, returns: int, price: int, key: Sequence[int]) -> int | None:
    """1 if `returns` is the return of `price`, 100 if it is that in percent, or None. Allows for some splits."""
    given = columns.candidates((names.PREVIOUS_CLOSE,))
    for previous in (_previous(columns, price, key), *map(columns.profile.numbers, given)):
        ratios = (columns.profile.numbers(returns) / (columns.profile.numbers(price) / previous - 1)).drop_nulls()
        ratios = ratios.filter(ratios.is_finite())
        for scale in (1, 100):
            if ratios.is_between(0.8 * scale, 1.25 * scale).sum() >= max(_FEWEST_PAIRS, 0.6 * len(ratios)):
                return scale
    return None


def agreement(columns: Columns, returns: int, price: int, key: Sequence[int]) -> tuple[float, float] | None:
    """The rank correlations of `returns` with the price's change in the same period and the next; None if few rows."""
    profile = columns.profile
    change = profile.numbers(price).abs() / _previous(columns, price, key).abs() - 1
    rows = pl.DataFrame(
        {"entity": profile.entities(key), "date": profile.dates, "own": profile.numbers(returns), "same": change}
    )
    rows = rows.with_columns(next=pl.col("same").shift(-1).over("entity", order_by="date")).fill_nan(None).drop_nulls()
    if len(rows) < _FEWEST_TO_CORRELATE or min(rows["own"].n_unique(), rows["same"].n_unique()) < _FEWEST_BARS:
        return None
    correlations = rows.select(pl.corr("own", name, method="spearman").alias(name) for name in ("same", "next"))
    same, following = correlations.row(0)
    return same, following


def _previous(columns: Columns, column: int, key: Sequence[int]) -> pl.Series:
    profile = columns.profile
    rows = pl.DataFrame({"entity": profile.entities(key), "date": profile.dates, "number": profile.numbers(column)})
    return rows.select(pl.col("number").shift().over("entity", order_by="date")).to_series()
