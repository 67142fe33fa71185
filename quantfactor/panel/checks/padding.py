"""Periods that repeat the returns of the one before, as when a vendor fills holidays with the last value."""

import numpy as np
import polars as pl

from quantfactor.panel.checks.findings import Case, Findings, collect, exclusion
from quantfactor.panel.checks.histories import EntityRows
from quantfactor.panel.checks.subject import Subject

_FEWEST_REPEATS = 3
# Where more of the periods repeat, the returns are constant by their nature, as a deposit's are.
_MOST_PERIODS = 0.25


def count_repeats(moves: EntityRows, n_periods: int) -> pl.Series:
    """For each period, how many nonzero returns equal their entity's previous one."""
    is_repeat = ~moves.is_first & (np.diff(moves.values, prepend=np.nan) == 0)
    return pl.Series("repeats", np.bincount(moves.periods.compress(is_repeat), minlength=n_periods))


def judge_repeats(counts: pl.DataFrame, subject: Subject) -> list[Findings]:
    """`counts` has each period's `n` moves and their `repeats`."""
    repeats, n_moves = pl.col("repeats"), pl.col("n")
    padded = counts.with_row_index("period").filter(repeats >= _FEWEST_REPEATS, 2 * repeats > n_moves)
    if len(padded) > _MOST_PERIODS * len(counts.filter(n_moves > 0)):
        return []

    def describe(case: Case) -> str:
        return (
            f"On {case['date']}, {case['repeats']:,} of {case['n']:,} returns repeat the entity's last one, as where a "
            "holiday is filled with the day before, which then counts twice. Export the data with holidays left empty, "
            f"or read prices, or set {exclusion(subject.in_project, None, case['date'])} for each such date."
        )

    cases = subject.dated(padded).with_columns(value=repeats / n_moves, severity=repeats)
    return collect("repeated_returns", cases, describe)
