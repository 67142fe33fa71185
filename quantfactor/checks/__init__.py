"""Checks on a dataset's numbers, for a project and for a frame alike."""

import polars as pl

from quantfactor.alignment import Values
from quantfactor.periods import Calendar


def warn_about(rows: pl.DataFrame, calendar: Calendar, values: Values) -> None:
    """Give a DataWarning for each kind of finding in a frame's prepared rows (see `quantfactor.columns`)."""
