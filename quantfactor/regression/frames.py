"""A regression's arguments as arrays: from the named columns of one frame, or from frames and series of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.panel.frames.cells import FrameColumns, from_pandas, is_frame, is_pandas, numbers
from quantfactor.panel.frames.labelled import labelled
from quantfactor.solver import inputs


@dataclass(frozen=True, eq=False)
class RegressionData:
    """Arrays with the same rows. `columns` are a frame's names for `x`, and `n_missing` rows were left out."""

    x: Floats
    columns: tuple[str, ...] | None
    n_missing: int
    y: Floats
    weights: Floats | None = None
    row_quantiles: Floats | None = None
    clusters: Floats | None = None


def read_arguments(data: Any, x: Any, **others: Any) -> RegressionData:
    """With `data`, every argument names its columns. Clusters become numbers, in the order of their labels."""
    given = {key: each for key, each in others.items() if each is not None or key == "y"}
    if data is not None:
        return _from_columns(data, x, given)
    if isinstance(clusters := given.get("clusters"), str):
        raise InputError(f'clusters is the name "{clusters}", but no frame was given. Add data=frame, or give labels.')
    if clusters is not None:
        given["clusters"] = _numbered(clusters)
    matched, *rest = inputs.matched(x=x, **given)
    matrix = inputs.as_matrix(matched)
    vectors = {key: inputs.as_column(key, each, len(matrix)) for key, each in zip(given, rest, strict=True)}
    columns = tuple(map(str, x.columns)) if is_frame(x) and hasattr(x, "columns") else None
    if columns and len(columns) != matrix.shape[1]:  # The join took out a column of dates.
        columns = labelled("x", x).columns
    return RegressionData(matrix, columns, 0, **vectors)


def named_matrix(frame: Any, names: Sequence[str]) -> Floats:
    """Those columns of a frame as numbers, with NaN for missing."""
    frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    columns = [numbers(_column(frame, name)).to_numpy() for name in names]
    return np.column_stack([np.empty((len(frame), 0)), *columns])


def _from_columns(data: Any, x: Any, named: dict[str, Any]) -> RegressionData:
    if not is_frame(data):
        raise InputError(f"data must be a polars or pandas frame, not a {type(data).__name__}.")
    names = tuple(x) if isinstance(x, Iterable) and not isinstance(x, str) and not is_frame(x) else (x,)
    for key, name in [*(("x", name) for name in names), *named.items()]:
        if not isinstance(name, str):
            raise InputError(f"With data, {key} takes the name of a column, not {type(name).__name__}.")
    frame = data.collect() if isinstance(data, pl.LazyFrame) else data
    matrix = named_matrix(frame, names)
    vectors = {key: (_codes if key == "clusters" else numbers)(_column(frame, name)) for key, name in named.items()}
    arrays = {key: each.to_numpy() for key, each in vectors.items()}
    if "weights" in arrays:
        inputs.as_weights(np.nan_to_num(arrays["weights"]), len(matrix))  # A message then counts the frame's rows.
    complete = ~np.isnan(np.column_stack([matrix, *arrays.values()])).any(axis=1)
    kept = {key: each[complete] for key, each in arrays.items()}
    return RegressionData(matrix[complete], names, int((~complete).sum()), **kept)


def _column(frame: Any, name: str) -> pl.Series:
    """A column, or a named level of a pandas index."""
    columns = FrameColumns(frame)
    if name not in columns and is_pandas(frame) and name in frame.index.names:
        return from_pandas(name, frame.index.get_level_values(name).to_series())
    return columns[name]


def _numbered(labels: Any) -> Any:
    """A number for each label. A pandas series keeps its index, so that it can be joined."""
    if np.ndim(labels) != 1:
        raise InputError("clusters must have one label for each row. Combine several columns into one.")
    if hasattr(labels, "iloc"):
        return type(labels)(_codes(from_pandas("clusters", labels)).to_numpy(), index=labels.index)
    column = labels if isinstance(labels, pl.Series) else pl.Series(np.asarray(labels).tolist(), strict=False)
    return _codes(column).to_numpy()


def _codes(labels: pl.Series) -> pl.Series:
    """The rank of each label among the distinct ones, or null if it is missing."""
    if labels.dtype.is_nested() or labels.dtype == pl.Object:
        raise InputError("clusters must be text, numbers or dates, with one label for each row.")
    ordered = labels.fill_nan(None) if labels.dtype.is_float() else labels.cast(pl.String)
    return ordered.rank("dense").cast(pl.Float64)
