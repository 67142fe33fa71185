"""The transformation codes of McCracken and Ng, "FRED-MD: A Monthly Database for Macroeconomic Research"."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError

CODES = {
    1: "level",
    2: "difference",
    3: "second difference",
    4: "log",
    5: "difference of logs",
    6: "second difference of logs",
    7: "difference of growth rates",
}
LAGS = 2
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 2}


@dataclass(frozen=True)
class Codes:
    """The code of each series of a dataset: its `own`, or else the `default`."""

    default: int = 1
    own: Mapping[str, int] = field(default_factory=dict)

    def of(self, series: str) -> int:
        return self.own.get(series, self.default)

    @property
    def n_lost(self) -> int:
        """How many of the dataset's first periods some series loses to differencing."""
        return max(_DIFFERENCES[code] for code in (self.default, *self.own.values()))


def check_code(code: int) -> None:
    if code not in CODES:
        meanings = "; ".join(f"{number} {meaning}" for number, meaning in CODES.items())
        raise InputError(f"transform cannot be {code}. The codes are: {meanings}.")


def simple_return(level: pl.Expr, previous: pl.Expr) -> pl.Expr:
    return level / previous - 1


def transformed(code: pl.Expr, level: pl.Expr, previous: pl.Expr, before: pl.Expr) -> pl.Expr:
    """Null where a level is missing, or a log or a ratio does not exist. There is no factor of 100."""
    log, log_previous, log_before = level.log(), previous.log(), before.log()
    formulas = {
        1: level,
        2: level - previous,
        3: (level - previous) - (previous - before),
        4: log,
        5: log - log_previous,
        6: (log - log_previous) - (log_previous - log_before),
        7: simple_return(level, previous) - simple_return(previous, before),
    }
    value = pl.coalesce(pl.when(code == number).then(formula) for number, formula in formulas.items())
    return pl.when(value.is_finite()).then(value)


def undo(code: int, last: Floats, values: Floats) -> Floats:
    """The levels that follow the `last` two, if the next transformed values are `values`. A missing input gives NaN."""
    with np.errstate(all="ignore"):
        if code == 7:
            return np.asarray(last[1] * np.cumprod(last[1] / last[0] + np.cumsum(values)))
        before, previous = np.log(last) if code >= 4 else last
        if _DIFFERENCES[code] == 2:
            values = previous - before + np.cumsum(values)
        if _DIFFERENCES[code]:
            values = previous + np.cumsum(values)
        return np.exp(values) if code >= 4 else values
