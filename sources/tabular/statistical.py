"""A Stata or SAS file as a table, read through pyreadstat."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from ...schemas.dataset import FileSettings
from .archives import damaged
from .epochs import sas_dates, stata_dates
from .signatures import Kind
from .table import Chunk, Origin, TypedTable, number_text, quoted, remark

# The first chunk is often all that is read. The rest are large because SAS files are scanned from the top for each.
FIRST_CELLS = 200_000
CELLS_PER_CHUNK = 4_000_000
_READERS = {Kind.STATA: "read_dta", Kind.SAS: "read_sas7bdat", Kind.XPORT: "read_xport"}
_XPORT_RECORD = 80


class StatisticalTable(TypedTable):
    """Columns become Float64 or the text that a CSV export would hold. Special missing values, .a or .B, are null."""

    def __init__(self, path: Path, kind: Kind, settings: FileSettings, origin: Origin) -> None:
        super().__init__(origin)
        self._path, self._kind = path, kind
        self._encoding = _iconv_name(settings.encoding)
        self._what = kind.value.removeprefix("a ")
        _, self._about = self._read(metadataonly=True)
        self._variables: list[str] = self._about.column_names
        # A transport file has no row count, so an incomplete last record is the only sign of truncation.
        is_cut_off = kind is Kind.XPORT and path.stat().st_size % _XPORT_RECORD != 0
        if is_cut_off or not self._variables or not all(self._variables):
            raise damaged(self._what, self.origin)
        self.names = [name.strip() for name in self._variables]
        self._labels = {name: _encoded(labels) for name, labels in self._about.variable_value_labels.items()}

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        as_text, wanted = set(text), sorted({*text, *numbers})
        variables = [self._variables[column] for column in wanted]
        # pyreadstat searches the list of wanted names once per column.
        usecols = variables if len(wanted) < min(len(self.names), 1000) else None
        width = len(usecols or self.names)
        n_read, size = 0, max(1, FIRST_CELLS // width)
        while True:
            # One row more than is used shows whether the chunk is the last.
            cells, _ = self._read(usecols=usecols, row_offset=n_read, row_limit=size + 1)
            is_last = len(cells[variables[0]]) <= size
            columns = {
                column: self._series(name, cells.pop(name)[:size], column in as_text)
                for column, name in zip(wanted, variables, strict=True)
            }
            start, n_read = n_read, n_read + len(columns[wanted[0]])
            if is_last and n_read < (self._about.number_rows or 0):
                raise damaged(self._what, self.origin)
            yield self._chunk(columns, start, n_read, is_last)
            if is_last:
                return
            size = max(1, CELLS_PER_CHUNK // width)

    def _read(self, **options: Any) -> tuple[dict[str, list[Any]], Any]:
        try:
            import pyreadstat
        except ImportError:
            problem = f"this is {self._kind.value}, and the library that reads it is not installed"
            extra = "stata" if self._kind is Kind.STATA else "sas"
            raise self.origin.error(problem, f'Run pip install pyreadstat, which the extra "{extra}" brings') from None
        read = getattr(pyreadstat, _READERS[self._kind])
        try:
            with self._path.open("rb") as file:
                cells, about = read(
                    file, output_format="dict", disable_datetime_conversion=True, encoding=self._encoding, **options
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError, OSError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
                cure = f'Set encoding in {self.origin.section} to the one it was saved in, such as "cp1252"'
                raise self.origin.error(f"the text in the {self._what} cannot be decoded", cure) from error
            raise damaged(self._what, self.origin) from error
        return cells, about

    def _series(self, name: str, cells: list[Any], as_text: bool) -> pl.Series:
        storage = self._about.readstat_variable_types[name]
        if storage == "string":
            return pl.Series(cells, dtype=pl.String).replace("", None)
        numbers = pl.Series(cells, dtype=pl.Float64).fill_nan(None)
        dates_of = stata_dates if self._kind is Kind.STATA else sas_dates
        if (dates := dates_of(numbers, self._about.original_variable_types.get(name) or "")) is not None:
            return dates
        if labels := self._labels.get(name):
            remark(self, f"column {quoted(name)} is read by its value labels, not by its codes")
            return number_text(numbers).replace(labels)
        if storage == "float":  # Single precision holds 0.054 as 0.0540000014; its shortest digits are what was meant.
            shortest = numbers.cast(pl.Float32).cast(pl.String).cast(pl.Float64)
            numbers = numbers.zip_with((numbers == numbers.floor()).fill_null(True), shortest)
        return number_text(numbers) if as_text else numbers


def _iconv_name(encoding: str | None) -> str | None:
    """pyreadstat hands the name to iconv, which does not know Python's spellings, such as latin-1 and utf_8."""
    try:
        return encoding and codecs.lookup(encoding).name.replace("euc_", "euc-").replace("iso8859", "iso-8859")
    except (LookupError, ValueError):
        return encoding


def _encoded(labels: dict[Any, str]) -> dict[str, str]:
    """The labels, if they are text that `encode` or pandas has numbered in alphabetical order.

    Such codes mean nothing, and differ from file to file. Other labels, as of exchange codes, only describe numbers.
    """
    codes = sorted(code for code in labels if not isinstance(code, str))
    words = [labels[code] for code in codes]
    is_numbered = any(codes == list(range(first, first + len(codes))) for first in (0, 1))
    return {str(int(code)): labels[code] for code in codes} if is_numbered and words == sorted(set(words)) else {}
