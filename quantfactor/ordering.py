"""Sorting and joining rows by period and entity. One whole number for the pair is several times as quick as the two."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.columns import KEY


def in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Sorted by period and then entity. Rows of one key keep their order."""
    period, entity = pl.col("period"), pl.col("entity")
    falls = (period < period.shift()) | ((period == period.shift()) & (entity < entity.shift()))
    if not rows.select(falls.any()).item():
        return rows
    return rows[np.argsort(_packed(rows.select(KEY)), kind="stable")]


def repeats(rows: pl.DataFrame) -> pl.Series:
    """True for each of the sorted `rows` whose key another has too."""
    same = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in KEY)
    return rows.select((same | same.shift(-1)).fill_null(False)).to_series()


def merge(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
    """The full join, in order, of two frames that each have a key at most once."""
    keys = pl.concat([left.select(KEY), right.select(KEY)], how="vertical_relaxed", rechunk=True)
    packed = _packed(keys)
    order = np.argsort(packed, kind="stable")
    is_first = np.diff(packed[order], prepend=np.iinfo(np.int64).min // 2) != 0
    firsts, lasts = order[is_first], order[np.roll(is_first, -1)]
    merged: pl.DataFrame = keys[firsts]
    for side, rows in ((left, pl.Series(firsts)), (right, pl.Series(lasts - len(left)))):
        present = pl.select(pl.when(rows.is_between(0, len(side) - 1)).then(rows)).to_series()
        merged = merged.hstack(side.drop(KEY).select(pl.all().gather(present)))
    return merged


def _packed(keys: pl.DataFrame) -> NDArray[np.int64]:
    entities = keys["entity"].unique().sort()
    codes = keys["entity"].cast(pl.Enum(entities)).to_physical().to_numpy()
    return np.asarray(keys["period"].to_numpy().astype(np.int64) * len(entities) + codes)
