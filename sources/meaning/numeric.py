"""Decide which columns are numeric, reading no more of the file than needed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from ..tabular.numbers import filled, non_numbers
from ..tabular.rows import DatedRows

ENOUGH_CELLS = 500


@dataclass
class _Tally:
    n_numbers: int = 0
    n_words: int = 0
    words: set[str] = field(default_factory=set)

    def add(self, cells: pl.Series) -> None:
        words = non_numbers(cells)
        self.n_numbers += len(cells) - len(words)
        self.n_words += len(words)
        if len(words) and len(self.words) < 2:
            self.words.update(words.str.replace("^#.*", "#").unique().head(2))  # #DIV/0! and #VALUE! count as one.

    @property
    def is_numeric(self) -> bool:
        """A single repeated word probably means "missing", however frequent. Reading will ask the user about it."""
        return self.n_numbers > 0 and (self.n_numbers >= self.n_words or len(self.words) == 1)

    @property
    def is_settled(self) -> bool:
        if self.is_numeric:
            return self.n_numbers >= ENOUGH_CELLS and self.n_numbers > 9 * self.n_words
        return self.n_words >= ENOUGH_CELLS and self.n_words > 9 * self.n_numbers and len(self.words) > 1


def not_numeric(rows: DatedRows, columns: Sequence[int]) -> dict[int, str]:
    """The columns that hold text or nothing, each with the reason."""
    tallies: dict[int, _Tally] = {}
    unsettled = list(columns)
    while unsettled:
        unsettled = _narrow(rows, unsettled, tallies)
    return {
        column: "it holds text" if tally.n_words else "it is empty"
        for column, tally in tallies.items()
        if not tally.is_numeric
    }


def _narrow(rows: DatedRows, columns: list[int], tallies: dict[int, _Tally]) -> list[int]:
    """Tally `columns` from the top. If the first chunk decides most, return the others, to be read on their own."""
    tallies.update({column: _Tally() for column in columns})
    unsettled = columns
    for index, (_, chunk) in enumerate(rows.chunks(numbers=columns)):
        for column in unsettled:
            tallies[column].add(filled(chunk.columns[column], rows.settings.missing_values))
        unsettled = [column for column in unsettled if not tallies[column].is_settled]
        if not unsettled or (index == 0 and not chunk.is_last and 2 * len(unsettled) < len(columns)):
            return unsettled
    return []
