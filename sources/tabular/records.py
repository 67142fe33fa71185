"""Where the rows of delimited text begin and end, and how many cells each has.

polars pads short rows and reports no line numbers, so both are worked out here first, with array operations.
"""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Positions

from .table import LONGEST_CELL, LONGEST_LINE, Origin

_QUOTE, _NEWLINE = ord('"'), ord("\n")


@dataclass(frozen=True)
class Records:
    """The complete rows at the start of `data`. A row is several lines where a quoted cell holds a line break."""

    data: bytes
    delimiter: str
    bounds: Positions
    """Row i is data[bounds[i]:bounds[i + 1]], line feed included."""
    lines: Positions
    """The line on which each row starts."""
    widths: Positions
    """The number of cells in each row."""
    next_line: int

    def cells(self, line: int) -> list[str]:
        row = int(self.lines.searchsorted(line))
        text = self.data[self.bounds[row] : self.bounds[row + 1] - 1].decode()
        return next(csv.reader([text], delimiter=self.delimiter)) or [""]

    def select(self, keep: NDArray[np.bool_]) -> bytes | memoryview:
        """The text of the rows marked in `keep`."""
        whole = memoryview(self.data)[: self.bounds[-1]]
        return whole if keep.all() else np.frombuffer(whole, np.uint8)[np.repeat(keep, np.diff(self.bounds))].tobytes()

    @property
    def rest(self) -> bytes:
        """The start of a row that the next piece of the file completes."""
        return self.data[self.bounds[-1] :]


def split_records(data: bytes, delimiter: str, first_line: int, is_last: bool, origin: Origin) -> Records:
    """Find the rows of `data`, which must begin at the start of a row."""
    if is_last and data and not data.endswith(b"\n"):
        data += b"\n"
    quotes = _quotes(data)
    if not _are_regular(quotes, data, delimiter):
        data = _regularise(data, delimiter, first_line, origin)
        quotes = _quotes(data)
    codes = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(codes == _NEWLINE)
    closing = np.flatnonzero(quotes.searchsorted(breaks) % 2 == 0) if len(quotes) else np.arange(len(breaks))
    bounds = np.append(0, breaks[closing] + 1)
    lines = first_line + np.append(0, closing + 1)

    is_delimiter = codes == ord(delimiter)
    count_before = _counter(is_delimiter)
    separators = count_before(bounds)
    if len(quotes) > 1:
        enclosed = np.append(0, np.cumsum(count_before(quotes[1::2]) - count_before(quotes[:-1:2])))
        separators -= enclosed[quotes.searchsorted(bounds) // 2]
    records = Records(data, delimiter, bounds, lines[:-1], np.diff(separators) + 1, int(lines[-1]))

    if len(quotes) % 2 and (is_last or len(data) - quotes[-1] > LONGEST_CELL):
        raise _unclosed(origin, first_line + int(breaks.searchsorted(quotes[-1])))
    lengths = np.diff(bounds, append=len(data))
    if lengths.max() > LONGEST_LINE:
        raise origin.line_too_long(int(lines[lengths.argmax()]))
    if lengths.max() > LONGEST_CELL:
        _check_cell_lengths(records, np.flatnonzero(is_delimiter | (codes == _NEWLINE)), quotes, origin)
    return records


def _quotes(data: bytes) -> Positions:
    """The positions of the quotes in the complete lines."""
    if b'"' not in data:
        return np.empty(0, np.int64)
    return np.flatnonzero(np.frombuffer(data, np.uint8, data.rfind(b"\n") + 1) == _QUOTE)


def _are_regular(quotes: Positions, data: bytes, delimiter: str) -> bool:
    """Whether each quote opens a cell, closes one or is doubled, so that counting quotes tells what is inside them."""
    codes = np.frombuffer(data, np.uint8)
    opening = quotes[::2]
    neighbours = np.append(codes[opening[opening > 0] - 1], codes[quotes[1::2] + 1])
    return bool(((neighbours == ord(delimiter)) | (neighbours == _NEWLINE) | (neighbours == _QUOTE)).all())


def _regularise(data: bytes, delimiter: str, first_line: int, origin: Origin) -> bytes:
    """Drop the padding round quoted cells, and quote the cells that merely contain a quote, such as 5" disks."""
    stop = re.escape(delimiter) + r"\n"
    pad = "" if delimiter == " " else " *+"
    inside = r'"[^"]*+(?:""[^"]*+)*+'
    cell = re.compile(
        rf'(?<![^{stop}])(?:{pad}(?P<quoted>{inside}(?:"{pad}(?=[{stop}])|\Z))'
        rf'|(?P<unclosed>{pad}"[^"{stop}]*+[{stop}])|[^"{stop}]*+"[^{stop}]*+)'.encode()
    )

    def rewrite(match: re.Match[bytes]) -> bytes:
        if match["unclosed"]:
            raise _unclosed(origin, first_line + data.count(b"\n", 0, match.start()))
        return match["quoted"].rstrip(b" ") if match["quoted"] else b'"' + match[0].replace(b'"', b'""') + b'"'

    end = data.rfind(b"\n") + 1
    return cell.sub(rewrite, data[:end]) + data[end:]


def _unclosed(origin: Origin, line: int) -> Exception:
    return origin.error("a quote opens a cell and is not closed", "Close the quote, or remove it", line=line)


def _counter(marks: NDArray[np.bool_]) -> Callable[[Positions], Positions]:
    """A function that counts the marks before each position. Summing 64 at a time is ten times faster than cumsum."""
    packed = np.packbits(marks, bitorder="little")
    words = np.append(packed, np.zeros(8 - len(packed) % 8, np.uint8)).view("<u8")
    totals = np.append(0, np.cumsum(np.bitwise_count(words), dtype=np.int64))

    def count_before(positions: Positions) -> Positions:
        earlier_bits = (np.uint64(1) << (positions & 63).astype(np.uint64)) - np.uint64(1)
        counts: Positions = totals[positions >> 6] + np.bitwise_count(words[positions >> 6] & earlier_bits)
        return counts

    return count_before


def _check_cell_lengths(records: Records, stops: Positions, quotes: Positions, origin: Origin) -> None:
    stops = stops[(quotes.searchsorted(stops) % 2 == 0) & (stops < records.bounds[-1])]
    too_long = np.flatnonzero(np.diff(stops, prepend=-1) - 1 > LONGEST_CELL)
    if len(too_long):
        row = int(records.bounds.searchsorted(stops[too_long[0]], side="right")) - 1
        raise origin.error(
            f"a cell is longer than the limit of {LONGEST_CELL:,} bytes",
            "Shorten it, or close the quote that it starts with",
            line=int(records.lines[row]),
            column=str(too_long[0] - stops.searchsorted(records.bounds[row]) + 1),
        )
