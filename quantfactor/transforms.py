"""The transformation codes of McCracken and Ng, "FRED-MD: A Monthly Database for Macroeconomic Research"."""

import polars as pl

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
