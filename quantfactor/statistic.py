"""An estimate with its test, as a row of the table `statistics`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

_TEXTS = ("name", "term", "method")


@dataclass(frozen=True)
class Statistic:
    """Where it belongs to a factor, `term` is that factor's number."""

    name: str
    term: str | None = None
    estimate: float = math.nan
    std_error: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan
    method: str | None = None


def statistics_frame(rows: Sequence[Statistic], quantile: float | None = None) -> pl.DataFrame:
    cells = {name: [getattr(row, name) for row in rows] for name in Statistic.__dataclass_fields__}
    columns = [
        pl.Series(name, own, pl.String) if name in _TEXTS else pl.Series(name, [*map(_number, own)], pl.Float64)
        for name, own in cells.items()
    ]
    return pl.DataFrame([pl.Series("quantile", [quantile] * len(rows), pl.Float64), *columns])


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


def _number(value: float) -> float | None:
    return None if value is None or math.isnan(value) else float(value)
