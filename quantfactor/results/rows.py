"""Rows of a table, kept as arrays until many are stacked. A small frame per window would cost more than the fit."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Mask

_Columns = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Rows:
    """Blocks of rows, one below another. Each of `parts` is a number of rows, and their columns by name.

    A column is a polars series, an array, a list of text, or one value for all the rows. NaN in an array or a single
    value becomes null. An array of two dimensions gives each row a list.
    """

    parts: Sequence[tuple[int, _Columns]]

    @classmethod
    def of(cls, n_rows: int, /, **columns: Any) -> "Rows":
        return cls([(n_rows, columns)])

    @classmethod
    def stack(cls, tables: Iterable["Rows | pl.DataFrame"]) -> "Rows":
        own = (each.parts if isinstance(each, Rows) else [(len(each), each.to_dict())] for each in tables)
        return cls([*chain.from_iterable(own)])

    def with_defaults(self, **values: object) -> "Rows":
        """Add these columns, each with one value, to the parts that lack them."""
        return Rows([(n_rows, {**values, **columns}) for n_rows, columns in self.parts])

    def where(self, name: str, is_kept: Callable[[NDArray[Any]], Mask]) -> "Rows":
        """The rows that `is_kept` marks, given the column `name`, which is an array or a list."""
        parts = []
        for _, columns in self.parts:
            places = np.flatnonzero(is_kept(np.asarray(columns[name])))
            parts.append((len(places), {key: _taken(column, places) for key, column in columns.items()}))
        return Rows(parts)

    def frame(self) -> pl.DataFrame:
        """All the rows as one frame. A column is null in the parts that lack it."""
        frames = [_frame(list(alike)) for _, alike in groupby(self.parts, _layout)]
        return frames[0] if len(frames) == 1 else pl.concat(frames, how="diagonal_relaxed", rechunk=True)


def _taken(column: Any, places: NDArray[Any]) -> Any:
    if isinstance(column, list):
        return [column[at] for at in places.tolist()]
    return column[places] if isinstance(column, np.ndarray | pl.Series) else column


def _layout(part: tuple[int, _Columns]) -> list[object]:
    """The names and types of a part's columns. Neighbouring parts with one layout are converted together."""
    return [
        (name, column.dtype, column.shape[1:]) if isinstance(column, np.ndarray | pl.Series) else (name, type(column))
        for name, column in part[1].items()
    ]


def _frame(parts: Sequence[tuple[int, _Columns]]) -> pl.DataFrame:
    owners = pl.Series(np.repeat(np.arange(len(parts), dtype=np.uint32), [n_rows for n_rows, _ in parts]))
    return pl.DataFrame([_column([own[name] for _, own in parts], owners).alias(name) for name in parts[0][1]])


def _column(pieces: list[Any], owners: pl.Series) -> pl.Series:
    """Join one column's pieces. `owners` has the number of each row's piece."""
    if isinstance(pieces[0], pl.Series):
        return pl.concat(cast(list[pl.Series], pieces), rechunk=True)
    if isinstance(pieces[0], list):
        return pl.Series([*chain.from_iterable(pieces)], dtype=pl.String)
    if isinstance(pieces[0], np.ndarray):
        column = np.concatenate(pieces)
        flat = pl.Series(column.ravel(), nan_to_null=True)
        return flat if column.ndim == 1 else flat.reshape(column.shape).arr.to_list()
    values = pl.Series(pieces)
    return (values.fill_nan(None) if values.dtype.is_float() else values).gather(owners)
