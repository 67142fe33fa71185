"""Number a regression's clusters, whatever their labels."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.panel.frames.cells import is_frame, is_pandas
from quantfactor.regression.dates import split_dates

_ONE_LABEL = "clusters must have one label for each row. Combine several columns into one."


def numbered(labels: Any) -> Any:
    """A number for each label. A pandas series keeps its index, and a frame its dates, so that they can be joined."""
    if isinstance(labels, str):
        raise InputError(f'clusters is the name "{labels}", but no frame was given. Add data=frame, or give labels.')
    if is_pandas(labels) and labels.ndim == 1:
        return type(labels)(codes(labels), index=labels.index)
    if is_frame(labels):
        return _numbered_frame(labels.collect() if isinstance(labels, pl.LazyFrame) else labels)
    if not isinstance(labels, Sequence | pl.Series) and getattr(labels, "ndim", 0) != 1:
        raise InputError(_ONE_LABEL)
    return codes(labels)


def codes(labels: Any) -> Floats:
    """The rank of each label among the distinct ones, or NaN if it is missing."""
    if isinstance(labels, pl.Series):
        if not (labels.dtype.is_nested() or labels.dtype == pl.Object):
            known = labels.fill_nan(None) if labels.dtype.is_float() else labels
            ordered = known.cast(pl.String) if isinstance(known.dtype, pl.Categorical | pl.Enum) else known
            return ordered.rank("dense").cast(pl.Float64).to_numpy()
        labels = labels.struct.unnest().rows() if labels.dtype == pl.Struct else labels.to_list()
    if hasattr(labels, "factorize"):
        places, distinct = labels.factorize()
        return np.asarray(np.append(_ranks(list(distinct)), np.nan)[places])  # pandas puts a missing label at -1.
    return _ranks(labels.tolist() if isinstance(labels, np.ndarray) else list(labels))


def _ranks(labels: list[Hashable]) -> Floats:
    try:
        distinct: list[Any] = [label for label in dict.fromkeys(labels) if not _is_missing(label)]
    except TypeError:
        raise InputError(_ONE_LABEL) from None
    with suppress(TypeError):  # Labels that have no order stay in that of their first rows.
        distinct = sorted(distinct)
    ranks = {label: rank for rank, label in enumerate(distinct)}
    return np.array([ranks.get(label, np.nan) for label in labels], dtype=float)


def _is_missing(label: Hashable) -> bool:
    """None, and what does not plainly equal itself: NaN, NaT and pandas' NA."""
    is_itself = label == label
    return label is None or not (isinstance(is_itself, bool | np.bool_) and is_itself)


def _numbered_frame(frame: Any) -> Any:
    """One column of labels, alone or after the dates of its rows."""
    if frame.shape[1] == 1:
        return numbered(frame.iloc[:, 0] if is_pandas(frame) else frame.to_series())
    part = split_dates(frame)
    if not part.values.shape[1]:  # The labels are dates too, such as each day's month.
        part = split_dates(frame.iloc[:, :-1] if is_pandas(frame) else frame[:, :-1])
        labels = frame.iloc[:, -1:] if is_pandas(frame) else frame[:, -1:]
    else:
        labels = part.values
    # Dates that repeat, beside firms, would be a request for two-way clusters.
    if labels.shape[1] != 1 or part.written is None or part.written.is_duplicated().any():
        raise InputError(_ONE_LABEL)
    return pl.DataFrame({"date": part.written, "clusters": np.asarray(_numbered_frame(labels))})
