"""Characteristics from other files, joined to a dataset's rows on entity and period."""

import polars as pl

from quantfactor.columns import KEY


def join_signals(rows: pl.DataFrame, signals: pl.DataFrame, life: int) -> pl.DataFrame:
    """Give each of `rows` its entity's newest signal row, if that came into use under `life` periods ago.

    `signals` has one row per entity and first `period` of use. A newer row replaces an older one whole, missing cells
    too. The rows keep their order, and no signal adds a row: the dataset's own files decide who is in it.
    """
    if life == 1:
        return rows.join(signals, on=KEY, how="left", maintain_order="left")
    ordered = signals.sort("period")
    return rows.join_asof(ordered, on="period", by="entity", tolerance=life - 1, check_sortedness=False)
