"""Parsing each file once. Its rows are kept as Parquet under a hash of its bytes and its parsing settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from quantfactor.columns import raw_column
from quantfactor.errors import InputError

from ..schemas.dataset import FileSettings
from ..sources import Source, open_source
from .files import hash_file
from .keys import key_of

# Each batch is sorted by date and cut into groups of this size, so that reading a few periods skips most of the file.
_GROUP_ROWS = 16_384


@dataclass(frozen=True)
class ParsedFile:
    """What parsing found. `dates` counts the rows of each date as it was written; a wide file has no `value` column."""

    label: str
    key: str
    path: Path
    n_bytes: int
    position: str
    value: str | None
    weight: str | None
    names: list[str]
    dates: dict[date, int]
    set_aside: dict[str, int]
    warnings: list[str]


_RECORD = TypeAdapter(ParsedFile)


def ingest(
    files: Mapping[str, tuple[Path, str]], settings: FileSettings, section: str, cache: Path, afresh: bool
) -> list[ParsedFile]:
    """Parse those of `files` (label: path and hash) that are not in the `cache` folder yet."""
    parsed = []
    cache.mkdir(parents=True, exist_ok=True)
    for label, (path, content) in files.items():
        rows = cache / f"{key_of(label, content, settings)}.parquet"
        # The record is written last, so it marks the rows as whole.
        record = rows.with_suffix(".json")
        file = None if afresh else _recall(rows, record)
        if file is None:
            record.unlink(missing_ok=True)
            file = _parse(open_source(path, settings, label=label, section=section), label, settings, rows)
            if hash_file(path, label) != content:
                raise InputError(f"{label} changed while it was being read. Run again once it is complete.")
            record.write_bytes(_RECORD.dump_json(file))
        parsed.append(file)
    return parsed


def forget_others(cache: Path, files: Sequence[ParsedFile]) -> None:
    """Delete the parsed rows of files that the dataset no longer has."""
    kept = {file.key for file in files}
    for path in cache.iterdir():
        if path.stem not in kept:
            path.unlink()


def scan(files: Sequence[ParsedFile], dates: Sequence[date] | None = None) -> pl.LazyFrame:
    """The rows of all `files`, or only those written with `dates`. `file` is a position in `files`."""
    names = dict.fromkeys(name for file in files for name in file.names)
    schema = {"file": pl.Int32, "line": pl.Int64, "entity": pl.String, "date": pl.Date}
    schema |= dict.fromkeys(("value", "weight", *map(raw_column, names)), pl.Float64)
    parts = [pl.LazyFrame(schema=schema)]
    for position, file in enumerate(files):
        if dates is None or not file.dates.keys().isdisjoint(dates):
            rows = pl.scan_parquet(file.path, glob=False).with_columns(file=pl.lit(position, pl.Int32))
            parts.append(rows.filter(pl.col("date").is_between(min(dates), max(dates))) if dates else rows)
    return pl.concat(parts, how="diagonal")


def _recall(rows: Path, record: Path) -> ParsedFile | None:
    try:
        file = _RECORD.validate_json(record.read_bytes())
        return replace(file, path=rows) if rows.stat().st_size == file.n_bytes else None
    except (OSError, ValueError):
        return None


def _parse(source: Source, label: str, settings: FileSettings, target: Path) -> ParsedFile:
    writer, counts, n_ruinous = None, [], 0
    try:
        for batch in source.batches():
            table = batch.sort("date", maintain_order=True).to_arrow()
            writer = writer or pq.ParquetWriter(
                target, table.schema, compression="lz4", use_dictionary=["entity"], write_statistics=["date"]
            )
            writer.write_table(table, row_group_size=_GROUP_ROWS)
            counts.append(batch.group_by("date").len())
            n_ruinous += int((batch["value"] < -1).sum())
    finally:
        if writer is not None:
            writer.close()
    warnings = list(source.remarks)
    if n_ruinous and settings.value_kind in ("returns", "percent"):
        warnings.append(
            f"returns below -100%: {n_ruinous:,}. "
            'If the file is in percent, set values = "percent"; if they are codes, list them under missing_values.'
        )
    return ParsedFile(
        label=label,
        key=target.stem,
        path=target,
        n_bytes=target.stat().st_size,
        position=source.position,
        value=source.layout.value,
        weight=source.layout.weight,
        names=list(source.layout.characteristics),
        dates=dict(pl.concat(counts).group_by("date").sum().iter_rows()),
        set_aside=source.set_aside,
        warnings=[f"{label}: {warning}" for warning in warnings],
    )
