"""Checks on a dataset's numbers, for a project and for a frame alike. docs/checks.md has the rules."""

import sys
import warnings
from collections.abc import Sequence

import polars as pl

from quantfactor.errors import DataWarning
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.characteristics.derived import Spans
from quantfactor.panel.checks.dataset import check_dataset
from quantfactor.panel.checks.subject import Subject
from quantfactor.panel.rows.columns import characteristic_names, count_true, raw_column


def warn_about(rows: pl.DataFrame, calendar: Calendar, values: Values, derive: Sequence[str], spans: Spans) -> None:
    """Give a DataWarning for each kind of finding in a frame's prepared rows (see `panel.rows.columns`)."""
    names = characteristic_names(rows.columns)
    columns = [raw_column(name) for name in names]
    used = rows.select("period", "entity", "value", "weight", "member", "closed", *columns)
    are_known = [pl.col(column).is_not_null() & pl.col("member") for column in columns]
    subject = Subject(
        calendar=calendar,
        values=values,
        names=names,
        counts=count_true(rows, are_known, range(len(calendar.dates))),
        histories=lambda: [rows],
        read=lambda periods: used.filter(pl.col("period").is_in(periods)),
        derive=derive,
        spans=spans,
    )
    for findings in check_dataset(subject):
        warn(str(findings))


def warn(message: str) -> None:
    """Give a DataWarning that points at the caller's line, outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("quantfactor", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
