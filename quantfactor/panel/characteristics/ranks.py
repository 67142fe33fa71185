"""Cross-sectional ranks of characteristics."""

import numpy as np
import polars as pl

from quantfactor.arrays import Floats, Mask, Positions
from quantfactor.panel.rows.columns import characteristic_names, period_slices, rank_column, raw_column

_MOST = np.iinfo(np.int64).max


def rank(values: Floats) -> Floats:
    """`average_rank / (n + 1) - 0.5` among each row's n values that are not NaN. Ties share a rank; NaN stays NaN."""
    if not values.size:
        return np.empty(values.shape)
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    is_missing = np.isnan(rows)
    order, ordered = _ascending(rows, is_missing)
    doubled = np.tile(np.arange(2.0, 2 * rows.shape[1] + 1, 2), (len(rows), 1))
    is_tied = ordered[:, 1:] == ordered[:, :-1]
    if is_tied.any():
        _share(doubled, is_tied)
    doubled /= 2.0 * (rows.shape[1] + 1 - np.count_nonzero(is_missing, axis=1))[:, None]
    doubled -= 0.5
    ranks = np.empty(rows.size)
    ranks[order.ravel()] = doubled.ravel()
    ranks[np.flatnonzero(is_missing)] = np.nan
    return ranks.reshape(values.shape)


def _ascending(rows: Floats, is_missing: Mask) -> tuple[Positions, Floats]:
    """Each row's flat positions in order, with NaN last, and its values in that order.

    It sorts integers that hold a value's leading bits and then its position, which takes half the time of `argsort`.
    """
    low_bits = (1 << rows.shape[1].bit_length()) - 1
    bits = rows.view(np.int64)
    order = bits >> 63
    order &= _MOST
    order ^= bits
    order.ravel()[np.flatnonzero(is_missing)] = _MOST
    order &= ~low_bits
    order |= np.arange(rows.shape[1])
    order.sort(axis=1)
    order &= low_bits
    order += np.arange(0, rows.size, rows.shape[1])[:, None]
    ordered = rows.take(order)
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        # Some values differ only in the low bits that the position replaced.
        exact = np.argsort(ordered[row], kind="stable")
        order[row], ordered[row] = order[row, exact], ordered[row, exact]
    return order, ordered


def _share(places: Floats, is_tied: Mask) -> None:
    """Give each run of tied neighbours the mean of its first and last place."""
    follows = np.flatnonzero(is_tied)
    follows += follows // is_tied.shape[1] + 1
    begins = np.flatnonzero(np.diff(follows, prepend=-1) > 1)
    lengths, flat = np.diff(begins, append=len(follows)), places.ravel()
    firsts = follows[begins] - 1
    flat[firsts] = (flat[firsts] + flat[firsts + lengths]) / 2
    flat[follows] = np.repeat(flat[firsts], lengths)


def add_ranks(rows: pl.DataFrame, periods: range) -> pl.DataFrame:
    """Rank each characteristic that has no ranks yet among each period's members, whatever return follows."""
    if not (names := [name for name in characteristic_names(rows.columns) if rank_column(name) not in rows]):
        return rows
    values = rows.select(*map(raw_column, names)).to_numpy(order="fortran", writable=True).T
    values[:, ~rows["member"].to_numpy()] = np.nan
    for period in period_slices(rows, periods):
        values[:, period] = rank(values[:, period])
    return rows.hstack([pl.Series(rank_column(name), ranks) for name, ranks in zip(names, values, strict=True)])
