"""The rows of studies with `align = "rotate"`.

A window is stored as it was fitted, with a vector over the factors in each row, and its rotation is stored apart. Views
multiply the two, so refitting a window changes only the small rotations of the later ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from statistics import NormalDist
from typing import TYPE_CHECKING

from .connection import Connection, frame

if TYPE_CHECKING:
    import polars as pl

# A list holds NaN for a missing number, since `list_dot_product` refuses NULL. DuckDB 1.x must be able to run this.
_ROTATED = """
    SELECT study, window_end, quantile, {columns},
        CASE WHEN has_interval THEN value - {errors} * std_error END AS lower,
        CASE WHEN has_interval THEN value + {errors} * std_error END AS upper
    FROM (
        SELECT *, CASE WHEN variance < 0 THEN 0 ELSE sqrt(variance) END AS std_error FROM (
            SELECT own.* EXCLUDE (value, covariance), turn.factor,
                nullif(list_dot_product(own.value, turn.weights), 'NaN'::DOUBLE) AS value,
                CASE WHEN len(own.covariance) = len(turn.variance_weights)
                    THEN nullif(list_dot_product(own.covariance, turn.variance_weights), 'NaN'::DOUBLE) END AS variance
            FROM qf_internal.{table} AS own JOIN qf_internal.rotations AS turn
            ON own.study = turn.study AND own.window_end = turn.window_end
                AND coalesce(own.quantile, -1) = coalesce(turn.quantile, -1)
        )
    )
"""
# The half-width of a normal 95% interval, in standard errors.
_ERRORS = f"'{NormalDist().inv_cdf(0.975)!r}'::DOUBLE"
ROTATED = {
    name: _ROTATED.format(table=table, columns=columns, errors=_ERRORS)
    for name, table, columns in (
        ("factors", "factor_vectors", "date, factor, value, std_error"),
        ("loadings", "loading_vectors", "term, factor, value, std_error"),
        ("curves", "curve_vectors", "characteristic, factor, x, value"),
    )
}


@dataclass(frozen=True)
class Vectors:
    """Some windows as they were fitted, in order: window_end, quantile, term or date, and a list in `value`."""

    loadings: "pl.DataFrame"
    factors: "pl.DataFrame"


def read_vectors(connection: Connection, study: str, days: Sequence[date]) -> Vectors:
    """The windows that end on `days`, without the terms that have no loadings."""
    query = """
        SELECT window_end, quantile, {label}, value FROM qf_internal.{table}
        WHERE study = ? AND window_end BETWEEN ? AND ? AND window_end IN (SELECT unnest(?::DATE[]))
            AND NOT isnan(value[1])
        ORDER BY window_end, quantile, {label}
    """
    given = [study, min(days, default=date.max), max(days, default=date.min), list(days)]
    loadings = frame(connection, query.format(label="term", table="loading_vectors"), given)
    return Vectors(loadings, frame(connection, query.format(label="date", table="factor_vectors"), given))


def last_rotations(connection: Connection, study: str) -> "pl.DataFrame":
    """The stored rotations of the last window that had each factor, in order. `value` is a column of the matrix."""
    query = """
        WITH own AS (SELECT *, coalesce(quantile, -1) AS level FROM qf_internal.rotations WHERE study = ?)
        SELECT window_end, quantile, factor, weights AS value FROM own
        SEMI JOIN (SELECT level, max(window_end) AS window_end FROM own GROUP BY level, factor)
            USING (level, window_end)
        ORDER BY window_end, quantile, factor
    """
    return frame(connection, query, [study])
