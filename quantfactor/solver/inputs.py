"""Check the arguments of a regression, and convert them to the arrays that the kernels take."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats, as_floats
from quantfactor.errors import InputError, check_quantiles


def matched(**given: Any) -> list[Any]:
    """The arguments, with their rows joined on dates or labels if they are frames whose rows differ."""
    if all(each is None or isinstance(each, np.ndarray | list) for each in given.values()):
        return list(given.values())
    # Arrays alone need no polars.
    from quantfactor.solver.matching import match_rows

    return list(match_rows(given).values())


def in_column_order(frame: Any, names: Sequence[str]) -> Any:
    """Reorder a frame whose columns are exactly `names`. Anything else is returned as it is, to go by position."""
    columns = list(getattr(frame, "columns", ()))
    return frame[list(names)] if len(columns) == len(names) and set(columns) == set(names) else frame


def as_contiguous(name: str, values: ArrayLike) -> Floats:
    """A C-ordered, writable array of doubles. Any other kind would make numba compile the kernels again."""
    array = as_floats(name, values)
    return array if array.flags.carray else array.copy()


def as_matrix(x: ArrayLike) -> Floats:
    """The design as an (n, p) array."""
    matrix = as_contiguous("x", x)
    if matrix.ndim != 2:
        cure = "For a single regressor, use x.reshape(-1, 1)." if matrix.ndim == 1 else "Reshape it to (n, p)."
        raise InputError(
            f"x needs a row for each observation and a column for each regressor, not shape {matrix.shape}. {cure}"
        )
    return matrix


def as_column(name: str, values: ArrayLike, n_rows: int) -> Floats:
    """One finite number for each row of the design."""
    column = as_contiguous(name, values)
    if column.shape != (n_rows,):
        raise InputError(
            f"{name} has shape {column.shape}, but x has {n_rows} rows. Give one number a row, in shape ({n_rows},)."
        )
    check_finite(name, column)
    return column


def as_weights(weights: ArrayLike | None, n_rows: int) -> Floats:
    """A weight of zero or more for each row; all ones by default."""
    if weights is None:
        return np.ones(n_rows)
    column = as_column("weights", weights, n_rows)
    negative = np.flatnonzero(column < 0)
    if negative.size:
        raise InputError(
            f"weights, row {negative[0]} (from 0): {column[negative[0]]:g} is negative{_more(negative.size)}. "
            "Use a positive weight, or 0 to leave the row out."
        )
    return column


def as_quantiles(quantiles: ArrayLike) -> Floats:
    """The quantiles as a new one-dimensional array."""
    levels = np.array(as_contiguous("quantiles", quantiles), ndmin=1)
    if levels.ndim != 1:
        raise InputError(f"quantiles has shape {levels.shape}. Give one number or a flat list, such as [0.1, 0.5].")
    check_quantiles(levels.tolist())
    return levels


def as_row_quantiles(row_quantiles: ArrayLike, n_rows: int) -> Floats:
    """A quantile for each row."""
    levels = as_column("row_quantiles", row_quantiles, n_rows)
    outside = np.flatnonzero((levels <= 0) | (levels >= 1))
    if outside.size:
        try:
            check_quantiles([levels[outside[0]]])
        except InputError as error:
            raise InputError(f"row_quantiles, row {outside[0]} (from 0){_more(outside.size)}: {error}") from None
    return levels


def as_names(names: Sequence[str] | None, n_columns: int) -> tuple[str, ...]:
    """A distinct name for each column; x1, x2, ... by default."""
    if names is None:
        return tuple(f"x{number}" for number in range(1, n_columns + 1))
    labels = (names,) if isinstance(names, str) else tuple(map(str, names))
    if len(labels) != n_columns:
        raise InputError(f"names has length {len(labels)}, but x has {n_columns} columns. Give one name a column.")
    if len(set(labels)) < n_columns:
        repeated, times = Counter(labels).most_common(1)[0]
        raise InputError(f'names has "{repeated}" {times} times. Give each column its own name.')
    return labels


def check_finite(name: str, array: Floats, columns: Sequence[str] | None = None) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    if np.isfinite(array).all():
        return
    faults = np.argwhere(~np.isfinite(array))
    first = tuple(faults[0])
    column = f", column {columns[first[1]]}" if columns else ""
    raise InputError(
        f"{name}, row {first[0]} (from 0){column}: {array[first]} is not a finite number{_more(len(faults))}. "
        "Remove such rows, or fill in their values."
    )


def _more(count: int) -> str:
    return f" ({count - 1} more like it)" if count > 1 else ""
