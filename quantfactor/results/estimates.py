"""Estimates as rows of the tables `factors` and `loadings`."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from quantfactor.arrays import Floats
from quantfactor.results.rows import Rows


def factor_rows(quantile: float | None, dates: Sequence[date | int], factors: Floats, errors: Floats) -> Rows:
    """The measured cells of periods by factors, with the factors numbered from 1."""
    kept = ~np.isnan(factors)
    periods, columns = np.nonzero(kept)
    return estimate_rows(quantile, {"date": _as_array(tuple(dates))[periods]}, columns + 1, factors[kept], errors[kept])


def estimate_rows(
    quantile: float | None, labels: Mapping[str, object], factors: ArrayLike, values: Floats, errors: Floats
) -> Rows:
    """Rows of `factors` or `loadings`. `labels` has the column that says whose each is."""
    return Rows.of(len(values), quantile=quantile or math.nan, **labels, factor=factors, value=values, std_error=errors)


@lru_cache(maxsize=8)
def _as_array(dates: tuple[date | int, ...]) -> NDArray[Any]:
    return np.array(dates, "datetime64[D]" if isinstance(dates[0], date) else np.int64)
