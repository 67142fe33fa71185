"""What a model provides to run as a rolling study, and what it gets and gives at each stage.

A study has up to three stages. Each period is fitted once, whatever number of windows hold it. Each window combines
its periods' results. Each forecast combines a window with the cross-section known at its end. A stage sees nothing
dated later than its own date, and the pipeline keys its result by exactly what it sees.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences, label
from quantfactor.panel.alignment.transforms import Codes
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.study.past_returns import PastReturns

Kept = TypeVar("Kept")

_REASONS_SHOWN = 3
_NO_HISTORY = PastReturns(pl.Series(dtype=pl.String), np.empty((0, 0)), np.empty((1, 0)))


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of one period, window or forecast.

    `tables` are rows for the public tables, less `study` and the stage's own date column; NaN becomes NULL, and so
    does a column left out. A period's `arrays` are kept for the windows that hold it, and a window's for its forecast.
    """

    tables: Mapping[str, Rows | pl.DataFrame] = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    set_aside: Mapping[str, int] = field(default_factory=dict)
    n_entities: int = 0
    message: str | None = None
    skipped: bool = False


@dataclass(frozen=True, eq=False)
class Window:
    """The results of consecutive periods.

    A forecast of returns gets the entities' `history`, and the market's `volatility` before each period and at the end.
    `sections` are the periods' data, for a study that `reads_sections`. `is_newest` is set only for one that
    `favours_newest`. `observed` has those of its `observed_series` that have a value in the window. Where a study
    `forecasts_series`, a forecast gets what its window `kept`, the dates `ahead` up to its `horizon`, and the `codes`
    of a dataset of levels.
    """

    names: tuple[str, ...]
    dates: tuple[date | int, ...]
    periods: tuple[Result, ...]
    volatility: Floats = field(default_factory=lambda: np.empty(0))
    history: PastReturns = _NO_HISTORY
    sections: tuple[CrossSection, ...] = ()
    is_newest: bool = False
    observed: Mapping[str, Floats] = field(default_factory=dict)
    kept: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    ahead: tuple[date, ...] = ()
    codes: Codes | None = None
    _made: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, name: str, make: Callable[[], Kept]) -> Kept:
        """Work that the fits at all quantiles share."""
        if name not in self._made:
            self._made[name] = make()
        made: Kept = self._made[name]
        return made

    @cached_property
    def fitted(self) -> list[int]:
        return [position for position, period in enumerate(self.periods) if not period.skipped]

    def stack(self, name: str) -> Floats:
        """One array of every period, periods first; NaN for a skipped period."""
        if not self.fitted:
            raise FitError("No period could be fitted.")
        blank = np.full(self.periods[self.fitted[0]].arrays[name].shape, np.nan)
        return self.once(
            name, lambda: np.array([blank if each.skipped else each.arrays[name] for each in self.periods])
        )

    def remarks(self) -> str | None:
        """What was skipped or left out in the periods, with the skips first."""
        noted = sorted((period for period in self.periods if period.message), key=lambda period: not period.skipped)
        more = [f"And {len(noted) - _REASONS_SHOWN} more periods."] if len(noted) > _REASONS_SHOWN else []
        return join_sentences(*(period.message for period in noted[:_REASONS_SHOWN]), *more)


def run_period(fit: Callable[[CrossSection], Result], section: CrossSection) -> Result:
    """Fit a period; one that cannot be fitted becomes a result that says why."""
    try:
        return fit(section)
    except FitError as error:
        return skip_period(section, error)


def skip_period(section: CrossSection, error: FitError) -> Result:
    return _skip(f"{label(section.date)} was skipped: {error}", int((~np.isnan(section.values)).sum()))


def fit_periods(fit: Callable[[CrossSection], Result], sections: Sequence[CrossSection]) -> Window:
    """All of `sections` as one window: how a library estimator shares the steps of its study."""
    periods = tuple(run_period(fit, section) for section in sections)
    dates = tuple(section.date for section in sections)
    window = Window(sections[0].names, dates, periods, sections=tuple(sections), is_newest=True)
    if not window.fitted:
        raise FitError(f"No period could be fitted. {window.remarks()}")
    return window


def _skip(message: str, n_rows: int) -> Result:
    return Result(set_aside={message: n_rows} if n_rows else {}, message=message, skipped=True)
