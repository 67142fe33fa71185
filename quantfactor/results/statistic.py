"""An estimate with its test, as a row of the table `statistics`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from quantfactor.results.rows import Rows

_TEXTS = ("name", "term", "method")


class Statistic(NamedTuple):
    """Where it belongs to a factor, `term` is that factor's number."""

    name: str
    term: str | None = None
    estimate: float = math.nan
    std_error: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan
    method: str | None = None


def statistic_rows(rows: Sequence[Statistic], quantile: float | None = None) -> Rows:
    columns = zip(Statistic._fields, zip(*rows, strict=True) if rows else [()] * len(Statistic._fields), strict=True)
    cells = {name: list(own) if name in _TEXTS else np.array(own, np.float64) for name, own in columns}
    return Rows.of(len(rows), quantile=quantile or math.nan, **cells)


def statistics_frame(rows: Sequence[Statistic], quantile: float | None = None) -> pl.DataFrame:
    return statistic_rows(rows, quantile).frame()


def tabulate(title: str, rows: Sequence[Statistic], message: str | None) -> str:
    """The text of a `summary()`."""
    labels = [" ".join(filter(None, [row.name, row.term])) for row in rows]
    width = max(map(len, labels), default=0)
    lines = [title, "", f"{'':{width}}{'estimate':>12}{'std error':>12}{'statistic':>11}{'p':>8}  method"]
    for text, row in zip(labels, rows, strict=True):
        figures = ((row.estimate, 12, 5), (row.std_error, 12, 5), (row.statistic, 11, 2), (row.p_value, 8, 3))
        cells = (" " * size if math.isnan(value) else f"{value:{size}.{digits}f}" for value, size, digits in figures)
        lines.append(f"{text:{width}}{''.join(cells)}  {row.method or ''}".rstrip())
    return "\n".join([*lines, "", message] if message else lines)
