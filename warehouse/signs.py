"""Align factors' signs across windows, so that each factor's loadings agree with those of the previous window."""

from typing import Literal

from .connection import Connection
from .layout import UNSIGNED

_ROWS_AT_ONCE = 1_000_000
_PAIRS = """
    CREATE OR REPLACE TEMP TABLE pairs AS
    SELECT window_end, level, factor, lag(window_end) OVER (PARTITION BY level, factor ORDER BY window_end) AS earlier,
        sum(n_rows) OVER (ORDER BY window_end) // {rows_at_once} AS batch, false AS flipped
    FROM (SELECT window_end, level, factor, count(*) AS n_rows FROM ({rows}) GROUP BY ALL)
"""
_FLIP = """
    UPDATE pairs SET flipped = true FROM (
        SELECT pairs.window_end, pairs.level, pairs.factor
        FROM pairs JOIN ({rows} AND window_end BETWEEN $first AND $last) AS own USING (window_end, level, factor)
        JOIN ({rows} AND window_end BETWEEN $earliest AND $last) AS old
            ON old.window_end = pairs.earlier AND old.level = own.level AND old.factor = own.factor
            AND old.term = own.term
        GROUP BY ALL HAVING sum(own.value * old.value ORDER BY own.term) < 0
    ) AS found
    WHERE pairs.window_end = found.window_end AND pairs.level = found.level AND pairs.factor = found.factor
"""
_SIGNS = """
    INSERT INTO qf_internal.signs SELECT $study, window_end, nullif(level, -1), factor,
        1 - 2 * (sum(flipped::INTEGER) OVER (PARTITION BY level, factor ORDER BY window_end) % 2)
    FROM pairs
"""


def align_signs(connection: Connection, study: str, by: Literal["loadings", "curves"]) -> None:
    """Store a sign for each factor and window. It works in batches, as an ordered sum holds its rows in memory."""
    execute = connection.execute
    own = {"study": study}
    term = "term" if by == "loadings" else "(characteristic, x)"
    rows = (
        f"SELECT window_end, coalesce(quantile, -1) AS level, factor, {term} AS term, value "
        f"FROM ({UNSIGNED[by]}) WHERE study = $study AND factor > 0"
    )
    execute(_PAIRS.format(rows=rows, rows_at_once=_ROWS_AT_ONCE), own)
    batches = "SELECT min(earlier), min(window_end), max(window_end) FROM pairs WHERE earlier NOT NULL GROUP BY batch"
    for earliest, first, last in execute(batches).fetchall():
        execute(_FLIP.format(rows=rows), {**own, "earliest": earliest, "first": first, "last": last})
    execute("DELETE FROM qf_internal.signs WHERE study = $study", own)
    execute(_SIGNS, own)
