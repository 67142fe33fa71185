"""The interface between file containers and format readers: column names, and rows in chunks of bounded size."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import polars as pl

from quantfactor.errors import InputError

MOST_COLUMNS = 100_000
LONGEST_CELL = 100_000
LONGEST_LINE = 16_000_000


class AmbiguityError(InputError):
    """The file can be read in two ways. `provisional` holds settings for one of them, for use in a trial read."""

    def __init__(self, message: str, provisional: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.provisional = provisional or {}


@dataclass(frozen=True)
class Origin:
    """How messages refer to a file (`label`), to its settings (`section`) and to a row (`position`)."""

    label: str
    section: str
    position: str = "line"

    def message(self, problem: str, cure: str, *, line: int | None = None, column: str | None = None) -> str:
        """The place and the problem on one line, and the cure on the next."""
        place = [self.label]
        if line is not None:
            place.append(f"{self.position} {line}")
        if column is not None:
            place.append(f"column {column}")
        return f"{', '.join(place)}: {problem}.\n{cure}."

    def error(self, problem: str, cure: str, *, line: int | None = None, column: str | None = None) -> InputError:
        return InputError(self.message(problem, cure, line=line, column=column))

    def unreadable(self, error: OSError) -> InputError:
        return self.error(f"it cannot be read ({error.strerror})", "Check the path and its permissions")

    def line_too_long(self, line: int) -> InputError:
        problem = f"the line is longer than the limit of {LONGEST_LINE:,} bytes"
        return self.error(problem, "Check that the file is a table", line=line)


@dataclass(frozen=True)
class Chunk:
    """Successive rows of a table."""

    lines: pl.Series
    """The line number of each row."""
    columns: dict[int, pl.Series]
    """By position in the header. String, or Float64 where numbers were asked for and are plainly written."""
    cells: Callable[[int], list[str]]
    """Every cell, as text, of the row at a line."""
    misfits: Iterable[int] = ()
    """The lines, in order, that were left out for having too many or too few cells."""
    n_empty: int = 0
    """How many rows were left out for being empty."""
    is_last: bool = False
    written_names: list[str] | None = None
    """If the table was reshaped, the file's original column names, which is what `cells` lines up with."""
    owners: pl.Series | None = None
    """If a line gives a row for each of several entities, the entity of each row."""
    n_missing: int = 0
    """How many of those entities' rows were left out for having a date and nothing else."""

    def cell(self, row: int, column: int) -> str:
        """One cell as a message shows it. `row` counts from the chunk's start."""
        if self.written_names is None:
            return self.cells(self.lines[row])[column].strip()
        value = self.columns[column][row]
        return str(value).removesuffix(".0") if isinstance(value, float) else (value or "").strip()

    def only(self, keep: pl.Series) -> "Chunk":
        """The rows marked in `keep`."""
        columns = {column: cells.filter(keep) for column, cells in self.columns.items()}
        owners = None if self.owners is None else self.owners.filter(keep)
        return replace(self, lines=self.lines.filter(keep), columns=columns, owners=owners)


class Table(Protocol):
    """An open tabular file. It holds no handle, and can be read any number of times."""

    origin: Origin
    names: list[str]
    """Trimmed; empty for a column with no name."""
    header_line: int | None
    titles: list[str]
    """The text of each row above the header that is not empty."""
    delimiter: str | None
    set_aside: Counter[str]
    """The number of rows skipped above the data, by reason."""
    remarks: list[str]
    """What was assumed in order to read the file."""

    def chunks(self, text: Sequence[int], numbers: Sequence[int] = ()) -> Iterator[Chunk]:
        """Read the columns `text` as written. The columns `numbers` may come parsed, with a point as decimal mark."""
        ...


class TypedTable:
    """The base of Parquet, Stata, SAS and R tables, whose columns have types and whose names are not in a row."""

    names: list[str]

    def __init__(self, origin: Origin) -> None:
        self.origin = replace(origin, position="row")
        self.header_line: int | None = None
        self.titles: list[str] = []
        self.delimiter: str | None = None
        self.set_aside: Counter[str] = Counter()
        self.remarks: list[str] = []

    def _chunk(self, columns: dict[int, pl.Series], start: int, stop: int, is_last: bool) -> Chunk:
        """The chunk of rows `start` to `stop`, counted from 0 and without `stop`. Messages count rows from 1."""

        def cells(row: int) -> list[str]:
            values = {column: series[row - 1 - start] for column, series in columns.items()}
            return ["" if values.get(column) is None else str(values[column]) for column in range(len(self.names))]

        return Chunk(pl.int_range(start + 1, stop + 1, dtype=pl.Int64, eager=True), columns, cells, is_last=is_last)


def quoted(cell: object) -> str:
    """A cell as a message shows it: in quotes, on one line, and short."""
    text = "".join(character if character.isprintable() else " " for character in str(cell).strip()[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listing(choices: Sequence[str], most: int = 20) -> str:
    """The choices that a message offers, quoted so that they can be copied into a setting."""
    shown = ", ".join(json.dumps(choice[:200], ensure_ascii=False) for choice in choices[:most])
    return shown + (f" and {len(choices) - most:,} more" if len(choices) > most else "")


def number_text(numbers: pl.Series) -> pl.Series:
    """Numbers as an export would write them: a whole one has no point."""
    return numbers.cast(pl.String).str.strip_suffix(".0")


def first_cells(table: Table, height: int = 100) -> list[list[str]]:
    """The trimmed cells of the first rows, by column."""
    columns = range(len(table.names))
    for chunk in table.chunks(columns):
        if len(chunk.lines):
            return [[(cell or "").strip() for cell in chunk.columns[column].head(height)] for column in columns]
    return [[] for _ in columns]


def remark(table: Table, assumption: str) -> None:
    """Tell the user once, however often the table is read."""
    if assumption not in table.remarks:
        table.remarks.append(assumption)


def fold(name: str) -> str:
    """A column name without case or spaces, for comparing it with a setting."""
    return "".join(name.casefold().split())


def column_name(table: Table, column: int) -> str:
    """A column as a message shows it: its name, or else its number."""
    return table.names[column] or str(column + 1)


def check_width(table: Table) -> None:
    if len(table.names) > MOST_COLUMNS:
        raise table.origin.error(
            f"there are {len(table.names):,} columns, and the limit is {MOST_COLUMNS:,}",
            "Split the columns over several files, or write one row per entity and date",
            line=table.header_line,
        )


def check_names(table: Table) -> None:
    """Refuse a name that appears twice."""
    seen: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if name and (first := seen.setdefault(fold(name), column)) != column:
            raise table.origin.error(
                f"columns {first + 1} and {column + 1} are both called {quoted(name)}",
                "Rename or remove one of them",
                line=table.header_line,
            )
