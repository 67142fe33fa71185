"""Cross-sectional ranks of characteristics."""

import numpy as np
import polars as pl

from quantfactor.columns import Floats, characteristic_names, period_slices, rank_column, raw_column


def rank(values: Floats) -> Floats:
    """`average_rank / (n + 1) - 0.5` among the n values that are not NaN. Ties share a rank; NaN stays NaN."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[np.argsort(values[present])]
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
    ranks = np.full(len(values), np.nan)
    if len(order):
        average = (edges[:-1] + edges[1:] + 1) / 2
        ranks[order] = np.repeat(average, np.diff(edges)) / (len(order) + 1) - 0.5
    return ranks


def add_ranks(rows: pl.DataFrame, periods: range) -> pl.DataFrame:
    """Rank each characteristic among each period's members, whether or not they have a return afterwards."""
    slices = period_slices(rows, periods)
    member = rows["member"].to_numpy()
    columns = []
    for name in characteristic_names(rows.columns):
        values = np.where(member, rows[raw_column(name)].to_numpy(), np.nan)
        ranks = np.concatenate([rank(values[period]) for period in slices])
        columns.append(pl.Series(rank_column(name), ranks, nan_to_null=True))
    return rows.with_columns(columns)
