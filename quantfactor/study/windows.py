"""Which periods each window of a study holds."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from quantfactor.errors import InputError
from quantfactor.settings import Count, Settings


@dataclass(frozen=True)
class Schedule(Settings):
    """A rolling window of so many periods, one that expands from the first period, or one over all of them.

    The study leaves out the periods before `since`.
    """

    window: Count | Literal["expanding", "full"] = "full"
    step: Count = 1
    start: date | None = None
    since: date | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window == "full" and (self.step != 1 or self.start is not None):
            raise InputError(
                'step and start choose among window ends, and window = "full" (the default) has only one. '
                'Set window to a number of periods or "expanding".'
            )

    def windows(self, dates: Sequence[date], fewest: int) -> list[range]:
        """Positions in `dates`. An expanding window first ends when it has the `fewest` periods that a fit needs.

        Steps count from the first window end, so that new periods never move an earlier one.
        """
        if self.window == "full":
            return [range(len(dates))] if dates else []
        first_end = (fewest if self.window == "expanding" else self.window) - 1
        if self.start is not None:
            first_end = max(first_end, bisect_left(dates, self.start))
        ends = range(first_end, len(dates), self.step)
        return [range(0 if self.window == "expanding" else end + 1 - self.window, end + 1) for end in ends]
