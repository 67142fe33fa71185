"""Checks on a dataset's numbers, for a project and for a frame alike. docs/checks.md has each one's rule."""

import sys
import warnings
from collections.abc import Mapping, Sequence

import polars as pl

from quantfactor.errors import DataWarning
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.panel.characteristics.derived import choose_spans
from quantfactor.panel.checks.dataset import check_dataset
from quantfactor.panel.checks.subject import Subject
from quantfactor.panel.rows.columns import characteristic_names, raw_column


def warn_about(
    rows: pl.DataFrame,
    calendar: Calendar,
    values: Values,
    derive: Sequence[str] = (),
    spans: Mapping[str, int | float] | None = None,
) -> None:
    """Give a DataWarning for each kind of finding in a frame's prepared rows (see `quantfactor.columns`)."""
    names = characteristic_names(rows.columns)
    columns = [raw_column(name) for name in names]
    counts = rows.group_by("period").agg((pl.col(name).is_not_null() & pl.col("member")).sum() for name in columns)
    by_period = {count["period"]: count for count in counts.iter_rows(named=True)}
    subject = Subject(
        calendar=calendar,
        values=values,
        names=names,
        counts=[by_period.get(period, {}) for period in range(len(calendar.dates))],
        histories=lambda: [rows],
        read=lambda periods: rows.select("period", "entity", "value", "weight", "member", "closed", *columns).filter(
            pl.col("period").is_in(periods)
        ),
        derive=derive,
        spans=choose_spans(calendar.frequency, dict(spans or {}) if derive else {}),
    )
    for findings in check_dataset(subject):
        warn(str(findings))


def warn(message: str) -> None:
    """A DataWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("quantfactor", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
