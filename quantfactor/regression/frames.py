"""A regression's arguments as arrays: from the named columns of one frame, or from frames and series of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.panel.frames.cells import FrameColumns, from_pandas, is_frame, is_pandas, numbers
from quantfactor.regression.clusters import codes, numbered
from quantfactor.regression.dates import refuse_times, split_dates, without_dates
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
    note: str | None = None


def read_arguments(data: Any, x: Any, **others: Any) -> RegressionData:
    """With `data`, every argument names its columns. Clusters become numbers, in the order of their labels."""
    given = {key: each for key, each in others.items() if each is not None or key == "y"}
    if data is not None:
        return _from_columns(data, x, given)
    if "clusters" in given:
        given["clusters"] = numbered(given["clusters"])
    given, note = without_dates({"x": x, **given})
    x = given.pop("x")
    matched, *rest = inputs.matched(x=x, **given)
    matrix = inputs.as_matrix(matched)
    vectors = {key: inputs.as_column(key, each, len(matrix)) for key, each in zip(given, rest, strict=True)}
    columns = tuple(map(str, x.columns)) if is_frame(x) and hasattr(x, "columns") else None
    return RegressionData(matrix, columns, 0, note=note, **vectors)


def new_regressors(x: Any, columns: Sequence[str] | None, names: Sequence[str]) -> Any:
    """The regressors to predict from: a frame's `columns` if the fit knows them, and otherwise all but its dates."""
    x = x.collect() if isinstance(x, pl.LazyFrame) else x
    if columns is not None and hasattr(x, "columns"):
        return _named_matrix(x, columns)
    part = split_dates(x)
    has_trend = part.has_only_years and x.shape[1] == len(names)
    regressors = x if has_trend else part.values
    refuse_times("x", regressors)
    return inputs.in_column_order(regressors, names)


def _named_matrix(frame: Any, names: Sequence[str]) -> Floats:
    """Those columns of a frame as numbers, with NaN for missing."""
    columns = [_numbers(frame, name) for name in names]
    return np.column_stack([np.empty((len(frame), 0)), *columns])


def _from_columns(data: Any, x: Any, named: dict[str, Any]) -> RegressionData:
    if not is_frame(data):
        raise InputError(f"data must be a polars or pandas frame, not a {type(data).__name__}.")
    names = tuple(x) if isinstance(x, Iterable) and not isinstance(x, str) and not is_frame(x) else (x,)
    for key, name in [*(("x", name) for name in names), *named.items()]:
        if not isinstance(name, str):
            raise InputError(f"With data, {key} takes the name of a column, not {type(name).__name__}.")
    frame = data.collect() if isinstance(data, pl.LazyFrame) else data
    matrix = _named_matrix(frame, names)
    arrays = {key: (_clusters if key == "clusters" else _numbers)(frame, name) for key, name in named.items()}
    if "weights" in arrays:
        inputs.as_weights(np.nan_to_num(arrays["weights"]), len(matrix))  # A message then counts the frame's rows.
    complete = ~np.isnan(np.column_stack([matrix, *arrays.values()])).any(axis=1)
    kept = {key: each[complete] for key, each in arrays.items()}
    return RegressionData(matrix[complete], names, int((~complete).sum()), **kept)


def _numbers(frame: Any, name: str) -> Floats:
    column = _column(frame, name)
    column = from_pandas(name, column) if is_pandas(column) else column
    refuse_times(f'The column "{name}"', column)
    return numbers(column).to_numpy()


def _clusters(frame: Any, name: str) -> Floats:
    return codes(_column(frame, name))


def _column(frame: Any, name: str) -> Any:
    """A column, or a named level of a pandas index. It stays in pandas, some of whose labels polars cannot hold."""
    columns = FrameColumns(frame)
    if is_pandas(frame) and name not in columns and name in frame.index.names:
        return frame.index.get_level_values(name).to_series()
    if is_pandas(frame) and frame.ndim == 2 and (names := list(map(str, frame.columns))).count(name) == 1:
        return frame.iloc[:, names.index(name)]
    return columns[name]
