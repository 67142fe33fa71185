"""Several vintages of FRED data in one dataset: the newest wins."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import PurePosixPath

import polars as pl

from quantfactor.errors import counted

from ..planning.keys import key_of
from .parsed import ParsedFile, scan


def supersede(files: Sequence[ParsedFile]) -> list[ParsedFile]:
    """Cut each series of a file at the first date of any newer file that has that series.

    An older vintage never fills a newer one's gaps: a series that was rebased in between would jump there.
    """
    until: dict[str, date] = {}
    marked = {}
    for file in newest_first(files):
        cutoffs = {series: until[series] for series in file.layout.codes if series in until}
        marked[file.label] = replace(file, superseded=cutoffs, key=key_of(file.key, cutoffs))
        first = min(file.dates)
        until |= {series: min(first, until.get(series, first)) for series in file.layout.codes}
    return [marked.get(file.label, file) for file in files]


def newest_codes(files: Sequence[ParsedFile]) -> dict[str, int]:
    return {series: code for file in reversed(newest_first(files)) for series, code in file.layout.codes.items()}


def count_superseded(files: Sequence[ParsedFile]) -> int:
    older = [file for file in files if file.superseded]
    return sum(sum(file.dates.values()) for file in older) - int(scan(older).select(pl.len()).collect().item())


def describe_revisions(files: Sequence[ParsedFile]) -> Iterator[str]:
    """How the newest vintage differs from the newest one that it overlaps."""
    ordered = newest_first(files)
    overlapping = (file for file in ordered[1:] if file.layout.codes.keys() & ordered[0].layout.codes.keys())
    if older := next(overlapping, None):
        new, old = (scan([replace(file, superseded={})]) for file in (ordered[0], older))
        both = new.join(old, on=["entity", "date"]).select("value", "value_right").collect()
        revised = counted(int((both["value"] != both["value_right"]).sum()), "value")
        yield f"{ordered[0].label} is the newest vintage: {revised} revised since {older.label}"


def newest_first(files: Sequence[ParsedFile]) -> list[ParsedFile]:
    """Order FRED files by last date, then by the vintage in their names. A name with no vintage is the newest."""

    def recency(file: ParsedFile) -> tuple[date, tuple[int, ...], str]:
        # A vintage that is published again is named like 2026-rev-08-md.csv.
        named = re.search(r"(\d{4})(?:-rev-|[-_m])?(\d\d?)(?!\d)", PurePosixPath(file.label).name, re.IGNORECASE)
        return max(file.dates), tuple(map(int, named.groups())) if named else (9999,), file.label

    return sorted((file for file in files if file.layout.format == "fred" and file.dates), key=recency, reverse=True)
