"""How well the rows of some signal files matched a dataset's."""

from dataclasses import dataclass

import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.alignment.signals import join_signals
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.rows.columns import KEY

from ..inputs.parsed import scan
from .signal_plan import SignalPlan


@dataclass(frozen=True)
class Match:
    """Of the dataset's `n_rows`, `n_matched` have a signal row. Of `n_offered` signal rows, `n_unused` serve none."""

    label: str
    timing: str
    n_rows: int
    n_matched: int
    n_offered: int
    n_unused: int

    def __str__(self) -> str:
        share = f"{self.n_matched:,} of {self.n_rows:,} rows ({self.n_matched / self.n_rows:.1%})"
        return f'{self.label} matched {share}, with timing = "{self.timing}"'


def match_signals(signal: SignalPlan, calendar: Calendar, keys: pl.DataFrame) -> Match:
    """`keys` has the period and entity of each of the dataset's rows, sorted by period. No match is an error."""
    offered, dates = signal.dated(scan(signal.files)).select(*KEY, "expires", "date").collect(), calendar.dates
    distinct = offered.group_by(KEY).agg(pl.col("expires").max()).with_row_index("row")
    used = join_signals(keys, distinct)["row"].drop_nulls()
    if used.is_empty():
        raise InputError(
            f"No row of {signal.label} matches the dataset on entity and period.\n"
            f"Its keys look like {_examples(offered)}, from {offered['date'].min()!s} to {offered['date'].max()!s}.\n"
            f"The dataset's look like {_examples(keys)}, from {dates[0]} to {dates[-1]}.\n"
            "Name a column of the same identifiers with entity, and check date and timing."
        )
    n_unused = len(distinct) - used.n_unique()
    # Repeats are counted as they are read, and those that start outside the calendar are never read.
    unread = offered.filter((pl.col("expires") <= 0) | (pl.col("period") >= len(dates)))
    n_unused += len(unread) - unread.n_unique(KEY)
    return Match(signal.label, signal.timing, len(keys), len(used), len(offered), n_unused)


def _examples(rows: pl.DataFrame) -> str:
    return ", ".join(f'"{entity}"' for entity in rows["entity"].unique().sort().head(3))
