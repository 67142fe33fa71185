"""What a model provides to run as a rolling study."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, Self

import polars as pl
from numpy.typing import NDArray

from quantfactor.errors import FitError, InputError, join_sentences
from quantfactor.panel.alignment.steps import Values
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.study.outputs import Output
from quantfactor.study.series import Series
from quantfactor.study.stages import Result, Window, _skip, run_period
from quantfactor.study.windows import Schedule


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
