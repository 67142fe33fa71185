"""Parsing each file once. Its rows are kept as Parquet under a hash of its bytes and its parsing settings."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from quantfactor.columns import raw_column, source_column
from quantfactor.duplicates import Place
from quantfactor.errors import InputError
from quantfactor.periods import Timing

from ..schemas.dataset import FileSettings
from ..sources import Layout, Source, open_source
from .files import Hashed, stamp
from .keys import key_of

Choice = TypeVar("Choice")

# Rows are sorted by date a slab at a time, and written in small groups. Reading a few periods then skips most of the
# file, even if it came sorted by entity.
_SLAB_CELLS = 16_000_000
_GROUP_ROWS = 8_192


@dataclass(frozen=True)
class ParsedFile:
    """What parsing found. `dates` counts the rows of each date as it was written.

    `superseded` has, for each series that a newer vintage also holds, the date from which that one's values count.
    Rows dated after `until` are left out.
    """

    label: str
    key: str
    path: Path
    n_bytes: int
    position: str
    layout: Layout
    dates: dict[date, int]
    set_aside: dict[str, int]
    remarks: list[str]
    superseded: dict[str, date] = field(default_factory=dict)
    until: date | None = None


_RECORD = TypeAdapter(ParsedFile)


def ingest(
    files: Mapping[str, Hashed], settings: FileSettings, section: str, cache: Path, afresh: bool
) -> list[ParsedFile]:
    """Parse those of `files`, by label, that are not in the `cache` folder yet."""
    parsed = []
    cache.mkdir(parents=True, exist_ok=True)
    for label, (path, content, stamped) in files.items():
        rows = cache / f"{key_of(label, content, settings)}.parquet"
        # The record is written last, so it marks the rows as whole.
        record = rows.with_suffix(".json")
        file = None if afresh else _recall(rows, record)
        if file is None:
            record.unlink(missing_ok=True)
            file = _parse(open_source(path, settings, label=label, section=section), label, rows)
            if stamp(path) != stamped:
                raise InputError(f"{label} changed while it was being read. Run again once it is complete.")
            record.write_bytes(_RECORD.dump_json(file))
        parsed.append(file)
    return parsed


def forget_others(cache: Path, files: Sequence[ParsedFile]) -> None:
    """Delete the parsed rows of files that the dataset no longer has."""
    kept = {file.path.stem for file in files}
    for path in cache.iterdir():
        if path.stem not in kept:
            path.unlink()


def names_in(files: Sequence[ParsedFile]) -> tuple[str, ...]:
    """The characteristics of all `files`, in the order in which they first come."""
    return tuple(dict.fromkeys(name for file in files for name in file.layout.characteristics))


def agreed(setting: str, choices: Mapping[str, Choice]) -> Choice:
    """What every file, by its label, shows a setting to be."""
    (label, choice), *others = choices.items()
    for other_label, other in others:
        if other != choice:
            raise InputError(
                f'{label} is read with {setting} = "{choice}", and {other_label} with "{other}". '
                f"Set {setting}, or give each its own dataset."
            )
    return choice


def timing_of(files: Sequence[ParsedFile]) -> Timing:
    timings: dict[str, Timing] = {file.label: file.layout.timing or "same_period" for file in files}
    return agreed("timing", timings)


def scan(files: Sequence[ParsedFile], dates: Sequence[date] | None = None) -> pl.LazyFrame:
    """The rows of all `files`, or only those written with `dates`. `file` is a position in `files`."""
    schema = {"file": pl.Int32, "line": pl.Int64, "entity": pl.String, "date": pl.Date}
    schema |= dict.fromkeys(("value", "weight", *map(raw_column, names_in(files))), pl.Float64)
    parts = [pl.LazyFrame(schema=schema)]
    for position, file in enumerate(files):
        if dates is None or not file.dates.keys().isdisjoint(dates):
            rows = pl.scan_parquet(file.path, glob=False).with_columns(file=pl.lit(position, pl.Int32))
            if dates:
                rows = rows.filter(pl.col("date").is_between(min(dates), max(dates)))
            if file.until:
                rows = rows.filter(pl.col("date") <= file.until)
            if file.superseded:
                until = pl.col("entity").replace_strict(file.superseded, default=date.max, return_dtype=pl.Date)
                rows = rows.filter(pl.col("date") < until)
            parts.append(rows)
    return pl.concat(parts, how="diagonal")


def locator(files: Sequence[ParsedFile]) -> Place:
    """Says where two rows that `scan` gave came from."""

    def place(one: dict[str, Any], other: dict[str, Any], column: str) -> str:
        first, second = files[one["file"]], files[other["file"]]
        name = source_column(column, first.layout.value or one["entity"], first.layout.weight)
        again = "" if first is second else f"{second.label}, "
        lines = f"{first.position} {one['line']} and {again}{second.position} {other['line']}"
        return f"{first.label}, {lines}, column {name}"

    return place


def _recall(rows: Path, record: Path) -> ParsedFile | None:
    try:
        file = _RECORD.validate_json(record.read_bytes())
        return replace(file, path=rows) if rows.stat().st_size == file.n_bytes else None
    except (OSError, ValueError):
        return None


def _parse(source: Source, label: str, target: Path) -> ParsedFile:
    counts = []
    with ExitStack() as stack:
        batches = _slabs(source.batches())
        first = next(batches)
        options = {"compression": "none", "use_dictionary": ["entity"], "write_statistics": ["date"]}
        writer = stack.enter_context(pq.ParquetWriter(target, first.to_arrow().schema, **options))

        def write(batch: pl.DataFrame) -> None:
            writer.write_table(batch.sort("date").to_arrow(), row_group_size=_GROUP_ROWS)
            counts.append(batch.group_by("date").len())

        # Each slab is written while the next is parsed.
        scribe = stack.enter_context(ThreadPoolExecutor(1))
        pending = scribe.submit(write, first)
        for batch in batches:
            pending.result()
            pending = scribe.submit(write, batch)
        pending.result()
    return ParsedFile(
        label=label,
        key=target.stem,
        path=target,
        n_bytes=target.stat().st_size,
        position=source.position,
        layout=source.layout,
        dates=dict(pl.concat(counts).group_by("date").sum().iter_rows()),
        set_aside=source.set_aside,
        remarks=list(source.remarks),
    )


def _slabs(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    held: list[pl.DataFrame] = []
    for batch in batches:
        held.append(batch)
        if sum(each.height * each.width for each in held) >= _SLAB_CELLS:
            yield pl.concat(held)
            held.clear()
    if held:
        yield pl.concat(held)
