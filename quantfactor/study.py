"""What a model provides to run as a rolling study, and what it gets and gives at each stage.

A study has up to three stages. Each period is fitted once, whatever number of windows hold it. Each window combines
its periods' results. Each forecast combines a window with the cross-section known at its end. A stage sees nothing
dated later than its own date, and the pipeline keys its result by exactly what it sees.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.alignment import Values
from quantfactor.columns import Floats
from quantfactor.errors import FitError, InputError
from quantfactor.forecast.history import History
from quantfactor.outputs import Output
from quantfactor.rows import Rows
from quantfactor.sections import CrossSection
from quantfactor.series import Series
from quantfactor.transforms import Codes
from quantfactor.windows import Schedule

Kept = TypeVar("Kept")

_REASONS_SHOWN = 3
_NO_HISTORY = History(pl.Series(dtype=pl.String), np.empty((0, 0)), np.empty((1, 0)))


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
    history: History = _NO_HISTORY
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


class Study(ABC):
    """A frozen dataclass whose fields are the model's keys in the project file."""

    @property
    @abstractmethod
    def fewest_periods(self) -> int:
        """The shortest window that can be fitted."""

    def check_window(self, n_periods: int) -> None:
        if n_periods < self.fewest_periods:
            raise InputError(f"window = {n_periods} is too short for this model. Use {self.fewest_periods} or more.")

    def on_dataset(self, kind: Values, entities: Callable[[], Sequence[str]], n_periods: int | None) -> Self:
        """The study with the defaults that depend on its dataset, or an error. `n_periods` is the longest window's."""
        return self

    @property
    def fit_quantiles(self) -> Sequence[float | None]:
        """The `quantile` of each row that a window has in `fits`."""
        return (None,)

    @property
    def uses_weights(self) -> bool:
        return False

    @property
    def has_factors(self) -> bool:
        return True

    @property
    def loads_entities(self) -> bool:
        """Whether the terms of `loadings` are entities."""
        return False

    @property
    def forecasts(self) -> bool:
        return False

    @property
    def forecasts_series(self) -> bool:
        """Whether forecasts come from the window's fit and each series' own past."""
        return False

    @property
    def forecast_levels(self) -> tuple[float, ...]:
        """The quantiles, ascending, of a study that forecasts the distribution of returns."""
        return ()

    @property
    def horizon(self) -> int:
        return 1

    @property
    def observed_series(self) -> Sequence[Series]:
        """The series of other datasets that windows read."""
        return ()

    @property
    def vintage_rule(self) -> Literal["newest", "real_time"] | None:
        """None leaves the choice among a dataset's vintages to the dataset."""
        return None

    @property
    def favours_newest(self) -> bool:
        """Whether the newest window gets more than the others, such as a bootstrap. It loses that to the next one."""
        return False

    def reads_sections(self, stage: Literal["window", "forecast"], is_newest: bool) -> bool:
        """Whether a window or forecast needs its periods' data, and not only their results."""
        return False

    @property
    def aligns_by(self) -> Literal["loadings", "curves"]:
        """The table whose rows mean the same from one window to the next, so that they can align the factors' signs."""
        return "loadings"

    @property
    def period_settings(self) -> object:
        """The settings that `fit_period` reads; a change to any other keeps the periods' results."""
        return self

    @property
    def window_settings(self) -> object:
        """The settings that `fit_window` reads."""
        return self

    @property
    def forecast_settings(self) -> object:
        """The settings that `fit_forecast` reads."""
        return self

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        """Calls that compile what the fits will use, so that a run can say why it waits."""
        return ()

    @property
    def holds_gil(self) -> bool:
        """Whether its fits are mostly small steps in Python, which two threads would take longer over than one."""
        return False

    @property
    def has_portfolios(self) -> bool:
        """Whether `evaluate` finds the alphas of its `portfolio_returns`."""
        return False

    @property
    def outputs(self) -> Sequence[Output]:
        """The results of other studies that it reads as characteristics."""
        return ()

    @property
    def waits_for_all(self) -> bool:
        """Whether it begins once all its characteristics exist, or once any does."""
        return True

    @property
    def forms(self) -> tuple[Literal["values", "ranks"], ...]:
        """How it reads characteristics: as a cross-section's `characteristics`, its `regressors`, or both."""
        return "values", "ranks"

    def columns(self, names: Sequence[str]) -> tuple[Literal["exchange", "total"], ...]:
        """What its periods read beside returns, weights and the characteristics `names`."""
        return ()

    def recall(self, dates: Sequence[date], schedule: Schedule) -> Sequence[range] | None:
        """For each of its periods, the earlier ones whose data it reads too. Positions count from its first period."""
        return None

    def fit_run(self, sections: Mapping[int, CrossSection], recalled: Mapping[int, range]) -> dict[int, Result]:
        """Fit the periods that are keys of `recalled`. `sections` has them and those that they recall, in order."""
        return {at: run_period(self.fit_period, sections[at]) for at in recalled}

    @abstractmethod
    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        """The characteristics that the study reads."""

    @abstractmethod
    def fit_period(self, section: CrossSection) -> Result: ...

    @abstractmethod
    def fit_window(self, window: Window, quantile: float | None) -> Result:
        """One of `fit_quantiles`. A one-row table `fits` may give the columns that only the model knows.

        Signs are aligned in `factors`, `loadings` and `curves`. Of `statistics`, only "skewness" may depend on them.
        """

    def fit_forecast(self, window: Window, today: CrossSection) -> Result:
        """Called only where `forecasts` is true. `today` is the next period, before its returns are known."""
        return Result()


def run_period(fit: Callable[[CrossSection], Result], section: CrossSection) -> Result:
    """Fit a period; one that cannot be fitted becomes a result that says why."""
    try:
        return fit(section)
    except FitError as error:
        return skip_period(section, error)


def skip_period(section: CrossSection, error: FitError) -> Result:
    return _skip(f"{label(section.date)} was skipped: {error}", int((~np.isnan(section.values)).sum()))


def run_window(study: Study, window: Window) -> Result:
    """Fit a window at each quantile. Each has its row in `fits`, even if it cannot be fitted."""
    parts: dict[str, list[Rows | pl.DataFrame]] = {}
    remarks, failure = window.remarks(), None
    arrays, set_aside = dict[str, NDArray[Any]](), Counter[str]()
    for quantile in study.fit_quantiles:
        try:
            result = study.fit_window(window, quantile)
            tables, status, message = dict(result.tables), "ok", join_sentences(result.message, remarks)
            arrays |= result.arrays
            # A cell that every quantile leaves out counts once.
            set_aside |= Counter(result.set_aside)
        except FitError as error:
            tables, status, message = {}, "skipped", join_sentences(str(error), remarks)
            failure = f"The window to {window.dates[-1]} was skipped: {error}"
        row = {
            "quantile": quantile,
            "window_start": window.dates[0],
            "n_periods": len(window.fitted),
            "n_entities": max(period.n_entities for period in window.periods),
            "status": status,
            "message": message,
        }
        tables["fits"] = Rows.stack([tables.get("fits", Rows.of(1))]).with_defaults(**row)
        for name, table in tables.items():
            parts.setdefault(name, []).append(table)
    tables = {name: Rows.stack(own) for name, own in parts.items()}
    return Result(tables, arrays, set_aside, message=failure, skipped=failure is not None)


def run_forecast(study: Study, window: Window, today: CrossSection) -> Result:
    try:
        return study.fit_forecast(window, today)
    except FitError as error:
        return _skip(f"The forecast from {window.dates[-1]} was skipped: {error}", int(today.members.sum()))


def fit_periods(fit: Callable[[CrossSection], Result], sections: Sequence[CrossSection]) -> Window:
    """All of `sections` as one window: how a library estimator shares the steps of its study."""
    periods = tuple(run_period(fit, section) for section in sections)
    dates = tuple(section.date for section in sections)
    window = Window(sections[0].names, dates, periods, sections=tuple(sections), is_newest=True)
    if not window.fitted:
        raise FitError(f"No period could be fitted. {window.remarks()}")
    return window


def label(day: date | int) -> str:
    return f"Period {day}" if isinstance(day, int) else str(day)


def join_sentences(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None


def _skip(message: str, n_rows: int) -> Result:
    return Result(set_aside={message: n_rows} if n_rows else {}, message=message, skipped=True)
