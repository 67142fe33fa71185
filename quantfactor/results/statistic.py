"""An estimate with its test, as a row of the table `statistics`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quantfactor.results.rows import Rows

_TEXTS = ("name", "term", "method")


class Statistic(NamedTuple):
    """`name` says what was measured, `term` of what (such as a factor's number), and `method` how. NaN is missing."""

    name: str
    term: str | None = None
    estimate: float = math.nan
    std_error: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan
    method: str | None = None


def statistic_rows(rows: Sequence[Statistic], quantile: float | None = None) -> Rows:
    columns = zip(Statistic._fields, zip(*rows, strict=True) if rows else [()] * len(Statistic._fields), strict=True)
    typed = {name: list(own) if name in _TEXTS else np.array(own, np.float64) for name, own in columns}
    return Rows.of(len(rows), quantile=quantile or math.nan, **typed)
