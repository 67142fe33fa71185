"""A Parquet file as a table."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from quantfactor.errors import InputError

from .epochs import last_months, stamp_text
from .table import Chunk, Origin, TypedTable

CELLS_PER_CHUNK = 4_000_000
ROWS_PER_CHUNK = 250_000
_MONTHS_PER_PERIOD = {"M": 1, "ME": 1, "Q-DEC": 3, "QE-DEC": 3, "A-DEC": 12, "Y-DEC": 12, "YE-DEC": 12}


class ParquetTable(TypedTable):
    """Typed columns become Float64 or the text that a CSV file would hold, so that one set of rules reads both."""

    def __init__(self, path: Path, origin: Origin) -> None:
        super().__init__(origin)
        self._path = path
        with self._open() as file:
            self._fields = list(file.schema_arrow)
        self.names = [field.name.strip() for field in self._fields]

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        as_text, wanted = set(text), sorted({*text, *numbers})
        size = max(1, min(ROWS_PER_CHUNK, CELLS_PER_CHUNK // len(wanted)))
        with self._open() as file:
            start = 0
            for batch in file.iter_batches(size, columns=[self._fields[column].name for column in wanted]):
                batch.validate(full=True)  # polars trusts Arrow text to be UTF-8, and panics where it is not.
                arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
                columns = {
                    column: self._series(arrays[self._fields[column].name], column, column in as_text)
                    for column in wanted
                }
                stop = start + batch.num_rows
                yield self._chunk(columns, start, stop, is_last=stop >= file.metadata.num_rows)
                start = stop

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._path.open("rb") as handle:
                yield pq.ParquetFile(handle, pre_buffer=False, buffer_size=1 << 16, page_checksum_verification=True)
        except InputError:
            raise
        except (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as bad:
            raise self.origin.error("the Parquet file is cut off or damaged", "Download or copy it again") from bad

    def _series(self, array: Any, column: int, as_text: bool) -> pl.Series:
        frequency = _period_frequency(self._fields[column])
        if isinstance(array, pa.ExtensionArray):
            array = array.storage
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string())  # Parsing the digits rounds correctly; a cast to float need not.
        series = pl.Series(array)
        if frequency:
            series = _period_text(series, frequency)
        if series.dtype.is_numeric() and not as_text:
            return series if series.dtype == pl.Float64 else series.cast(pl.Float64)
        if series.dtype.is_float():
            series = series.fill_nan(None)
        elif series.dtype == pl.Datetime:
            return stamp_text(series)
        elif series.dtype.is_nested() or series.dtype == pl.Duration:
            return series.is_not_null().replace_strict({True: f"<{array.type}>"}, default=None, return_dtype=pl.String)
        elif series.dtype == pl.Binary:
            return pl.Series([cell and cell.decode(errors="replace") for cell in series.to_list()], dtype=pl.String)
        return series.cast(pl.String)


def _period_frequency(field: Any) -> str | None:
    """The frequency of a pandas Period column, which Arrow describes differently once pandas has been imported."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _period_text(ordinals: pl.Series, frequency: str) -> pl.Series:
    """pandas Periods, which count from 1970, as dates. An unusual frequency gives text that the date parser refuses."""
    if frequency == "D":
        return ordinals.cast(pl.Date)
    if frequency not in _MONTHS_PER_PERIOD:
        return f"{frequency} period " + ordinals.cast(pl.String)
    return last_months(ordinals, _MONTHS_PER_PERIOD[frequency], 1970)
