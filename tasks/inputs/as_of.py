"""A dataset's files as they would have been at an earlier date."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.calendar.frequencies import detect_frequency
from quantfactor.panel.calendar.periods import MONTHS, Frequency, period_end

from .parsed import ParsedFile, scan
from .vintages import newest_first


def cut_files(
    files: Sequence[ParsedFile], signals: Sequence[Sequence[ParsedFile]], frequency: Frequency | None, as_of: date
) -> tuple[list[ParsedFile], list[list[ParsedFile]]]:
    """Leave out the periods that ended after `as_of`, and the FRED vintages after the first that reaches that date."""
    frequency = frequency or detect_frequency(scan(_until(files, as_of, as_of)))
    last = as_of
    if frequency in MONTHS and _end(as_of, frequency) > as_of:
        last = date(as_of.year, as_of.month - (as_of.month - 1) % MONTHS[frequency], 1) - timedelta(days=1)
    covered, later = set[str](), set[str]()
    for file in reversed(newest_first(files)):
        if file.layout.codes.keys() & covered:
            later.add(file.label)
        elif _end(max(file.dates), frequency) >= last:
            covered |= file.layout.codes.keys()
    known = [file for file in files if file.label not in later]
    return _until(known, last, as_of), [_until(group, last, as_of) for group in signals]


def _end(day: date, frequency: Frequency) -> date:
    end: date = pl.select(period_end(pl.lit(day), frequency)).item()
    return end


def _until(files: Sequence[ParsedFile], last: date, as_of: date) -> list[ParsedFile]:
    cut = [
        replace(file, until=last, dates={day: n_rows for day, n_rows in file.dates.items() if day <= last})
        for file in files
    ]
    if not any(file.dates for file in cut):
        first = min((day for file in files for day in file.dates), default=None)
        raise InputError(f"No period of {files[0].label} had ended by {as_of}: it begins {first}. Move --as-of later.")
    return [file for file in cut if file.dates]
