"""Cross-sectional ranks of characteristics."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.columns import Floats, characteristic_names, period_slices, rank_column, raw_column


def rank(values: Floats) -> Floats:
    """`average_rank / (n + 1) - 0.5` among the n values that are not NaN. Ties share a rank; NaN stays NaN."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[_order(values[present])]
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    ranks = np.full(len(values), np.nan)
    if len(order):
        average = (edges[:-1] + edges[1:] + 1) / (2 * (len(order) + 1)) - 0.5
        ranks[order] = average if len(average) == len(order) else np.repeat(average, np.diff(edges))
    return ranks


def _order(values: Floats) -> NDArray[np.intp]:
    """`argsort` in half the time: radix sorts on the leading 32 bits leave a merge sort almost nothing to do."""
    bits = values.view(np.int64)
    ascending = bits ^ (bits >> 63 | np.iinfo(np.int64).min)
    nearly = np.lexsort([(ascending >> shift).astype(np.uint16) for shift in (32, 48)])
    return np.asarray(nearly[np.argsort(values[nearly], kind="stable")])


def add_ranks(rows: pl.DataFrame, periods: range) -> pl.DataFrame:
    """Rank each characteristic that has no ranks yet among each period's members, whatever return follows."""
    slices = period_slices(rows, periods)
    member = rows["member"].to_numpy()
    columns = []
    for name in [name for name in characteristic_names(rows.columns) if rank_column(name) not in rows]:
        values = np.where(member, rows[raw_column(name)].to_numpy(), np.nan)
        ranks = np.concatenate([rank(values[period]) for period in slices])
        columns.append(pl.Series(rank_column(name), ranks, nan_to_null=True))
    return rows.hstack(columns)
