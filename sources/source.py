"""What a reader gives the pipeline."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.calendar.periods import Timing

from .tabular.table import Table


@dataclass(frozen=True)
class Layout:
    """The part that each column plays. A wide file has only a date column: the others are its entities."""

    format: str
    entity: str | None
    date: str
    value: str | None = None
    weight: str | None = None
    characteristics: tuple[str, ...] = ()
    ignored: dict[str, str] = field(default_factory=dict)
    """Each column that is not used, and why."""
    values: Values | None = None
    """What the batches' `value` holds, where the format knows; otherwise the settings say."""
    timing: Timing | None = None
    """The timing that the layout is known to have."""
    codes: dict[str, int] = field(default_factory=dict)
    """The transformation code of each series, where the file gives one."""
    facts: tuple[str, ...] = ()
    """What else `check` tells of how the file is read."""
    reasons: tuple[str, ...] = ()
    """Why the format, the columns and the units were chosen, where no setting gave them."""
    suggested: dict[str, str] = field(default_factory=dict)
    """Settings that the evidence favours, but too weakly to assume. `init` writes them out for the user to see."""
    passed_over: str | None = None
    """The column that has the best name for the entity, if this file's rows showed that it will not do alone."""
    is_computed: bool = False
    """Whether the value is worked out from the column `value`, so that naming that column would read it otherwise."""
    flags: tuple[str, ...] = ()
    """The characteristics that hold True and False, and that no setting lists. A study reads them only by name."""


class Source:
    """An open file of any format. It holds no handle until its batches are read."""

    def __init__(self, table: Table, layout: Layout, read: Callable[[Counter[str]], Iterator[pl.DataFrame]]) -> None:
        self.layout = layout
        self.position = table.origin.position
        """The word, "line" or "row", that messages use with the column `line`."""
        self.set_aside: dict[str, int] = {}
        """The number of rows or cells passed over, by reason; complete once the batches are exhausted."""
        self.remarks = table.remarks
        """What was assumed in order to read the file; complete at the same time."""
        self._read = read

    def batches(self) -> Iterator[pl.DataFrame]:
        """Yield entity, date, line, value, weight and one "z:NAME" per characteristic, in at least one batch."""
        tally: Counter[str] = Counter()
        yield from self._read(tally)
        self.set_aside.clear()
        self.set_aside.update(+tally)
