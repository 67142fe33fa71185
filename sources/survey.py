"""Tell which columns are numeric, reading only as far into the file as it takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from .tabular.numbers import count_numbers, filled
from .tabular.rows import DatedRows

ENOUGH_CELLS = 500


@dataclass
class _Tally:
    n_filled: int = 0
    n_numbers: int = 0
    spellings: set[object] = field(default_factory=set)

    def add(self, cells: pl.Series) -> None:
        self.n_filled += len(cells)
        self.n_numbers += count_numbers(cells)
        if not self.n_numbers and len(self.spellings) < 2:
            self.spellings.update(cells.unique().head(2))

    @property
    def is_settled(self) -> bool:
        # One word over and over may stand for "missing", with the numbers still to come.
        is_text = not self.n_numbers and len(self.spellings) > 1
        return self.n_filled >= ENOUGH_CELLS and (is_text or self.n_numbers > 0.9 * self.n_filled)


def not_numeric(rows: DatedRows, columns: Sequence[int]) -> dict[int, str]:
    """The columns in which most filled cells are not numbers, each with the reason."""
    tallies = {column: _Tally() for column in columns}
    unsettled = list(columns)
    for _, chunk in rows.chunks(numbers=columns) if columns else ():
        for column in unsettled:
            tallies[column].add(filled(chunk.columns[column], rows.settings.missing_values))
        unsettled = [column for column in unsettled if not tallies[column].is_settled]
        if not unsettled:
            break
    return {
        column: "it holds text" if tally.n_filled else "it is empty"
        for column, tally in tallies.items()
        if not tally.n_numbers or 2 * tally.n_numbers < tally.n_filled
    }
