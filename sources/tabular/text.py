"""Delimited text as a table, parsed a block of bytes at a time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from ...schemas.dataset import FileSettings
from .decoding import UndecodableError, text_pieces
from .header import LINES_SEARCHED, find_header
from .records import Records, split_records
from .table import LONGEST_LINE, Chunk, Origin

# The missing words that programs write in bulk. Columns with any other take the slower path through text.
_COMMON_MISSING = ["NA", ".", "N/A", "#N/A", "null", "NULL"]
_FAILED_COLUMN = re.compile(r"at column '(\d+)'")
_RETRIES = 4
_FEWEST_LINES = 5


class TextTable:
    """A delimited text file, such as CSV or TSV."""

    def __init__(self, path: Path, settings: FileSettings, origin: Origin, names_date: Callable[[str], bool]) -> None:
        self.origin = origin
        self.remarks: list[str] = []
        self._path, self._encoding, self._member = path, settings.encoding, settings.member
        self._header = find_header(self._first_lines(), settings.delimiter, names_date, origin)
        self.names = self._header.names
        self.header_line: int | None = self._header.line
        self.titles = self._header.titles
        self.delimiter: str | None = self._header.delimiter
        self.set_aside = self._header.set_aside
        self.levels = self._header.levels

    def admit(self, widths: Iterable[int]) -> None:
        """Also accept rows with these smaller numbers of cells, and read their missing cells as empty."""
        self._header = replace(self._header, widths=self._header.widths.union(widths))

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        header = self._header
        padding = range(len(self.names), max(header.widths))
        parser = _Parser(header.delimiter, max(header.widths), [*text, *padding], numbers)
        for records, is_last in self._records():
            self._check_quotes(records)
            is_empty = np.diff(records.bounds) == records.widths
            fits = np.isin(records.widths, list(header.widths)) & ~is_empty
            lines = pl.Series(records.lines[fits])
            misfits = records.lines[~fits & ~is_empty]
            columns = parser.parse(records.select(fits))
            if padding:
                spare = pl.DataFrame([columns.pop(column) for column in padding])
                spills = spare.select(pl.any_horizontal(pl.all().str.strip_chars().fill_null("") != "")).to_series()
                if spills.any():
                    misfits = np.union1d(misfits, lines.filter(spills).to_numpy())
                    lines = lines.filter(~spills)
                    columns = {column: cells.filter(~spills) for column, cells in columns.items()}
            yield Chunk(lines, columns, records.cells, map(int, misfits), int(is_empty.sum()), is_last)

    def _check_quotes(self, records: Records) -> None:
        """Two stray quotes, such as ditto marks, make valid CSV in which one cell swallows the rows between them."""
        for row in np.flatnonzero(np.diff(records.lines, append=records.next_line) > 1):
            lines = records.data[records.bounds[row] : records.bounds[row + 1]].splitlines()
            if all(line.count(records.delimiter.encode()) + 1 in self._header.widths - {1} for line in lines):
                first = int(records.lines[row])
                problem = f"a quote opens a cell that takes in the rows down to line {first + len(lines) - 1}"
                raise self.origin.error(problem, "Remove the stray quotes", line=first)

    def _pieces(self) -> Iterator[tuple[bytes, bool]]:
        read = partial(text_pieces, self._path, self.origin, self._encoding, self.remarks, self._member)
        n_decoded = 0
        try:
            for piece in read():
                n_decoded += 1
                yield piece
        except UndecodableError as error:
            # Lines are counted only after an error, so that a valid file is read once.
            line = 1 + sum(text.count(b"\n") for text, _ in islice(read(), n_decoded)) + error.lines_ahead
            raise self.origin.error(error.problem, error.cure, line=line) from error

    def _first_lines(self) -> list[str]:
        """Enough whole lines to find the header in, even where each is very long."""
        start = b""
        for piece, is_last in self._pieces():
            start += piece + b"\n" if is_last else piece
            if start.count(b"\n") > _FEWEST_LINES:
                break
            if len(start) - start.rfind(b"\n") > LONGEST_LINE:
                raise self.origin.line_too_long(1 + start.count(b"\n"))
        return [line.decode() for line in start.split(b"\n", LINES_SEARCHED)[:-1]]

    def _records(self) -> Iterator[tuple[Records, bool]]:
        """The rows below the header."""
        line, rest = 1, b""
        for piece, is_last in self._pieces():
            rest += piece
            if line <= self._header.last_line:
                *skipped, rest = rest.split(b"\n", self._header.last_line - line + 1)
                line += len(skipped)
            if line > self._header.last_line:
                records = split_records(rest, self._header.delimiter, line, is_last, self.origin)
                line, rest = records.next_line, records.rest
                yield records, is_last


class _Parser:
    """Parses numbers straight from the bytes, and learns which columns hold more than plain numbers."""

    def __init__(self, delimiter: str, width: int, text: Sequence[int], numbers: Sequence[int]) -> None:
        self.delimiter, self.width, self.text = delimiter, width, set(text)
        self.wanted = sorted({*text, *numbers})
        self.plain = set(numbers) - self.text
        # A header of our own fixes the width, and keeps polars from mistaking the first bytes for a compressed file.
        self.header = (delimiter.join(map(str, range(width))) + "\n").encode()

    def parse(self, rows: bytes | memoryview) -> dict[int, pl.Series]:
        data = self.header + rows
        plain = set(self.plain)
        for _ in range(_RETRIES if plain else 0):
            try:
                columns = self._read(data, self.wanted, plain, _COMMON_MISSING)
            except pl.exceptions.ComputeError as error:
                plain -= {int(column) for column in _FAILED_COLUMN.findall(str(error))}
                continue
            self.plain = plain
            # polars applies the missing words to text too, where NA may be a ticker.
            blanked = [column for column in sorted(self.text) if columns[column].has_nulls()]
            return columns | (self._read(data, blanked, set(), None) if blanked else {})
        return self._read(data, self.wanted, set(), None)

    def _read(self, data: bytes, wanted: list[int], plain: set[int], missing: list[str] | None) -> dict[int, pl.Series]:
        number, text = pl.Float64(), pl.String()
        frame = pl.read_csv(
            data,
            separator=self.delimiter,
            schema={str(column): number if column in plain else text for column in range(self.width)},
            columns=wanted if len(wanted) < self.width else None,
            null_values=missing,
        )
        return {int(series.name): series for series in frame.get_columns()}
