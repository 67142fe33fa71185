"""What a model provides to run as a rolling study.

A study has up to three stages. Each period is fitted once, whatever number of windows hold it. Each window combines
its periods' results. Each forecast starts from the end of a window. A stage sees nothing dated later than its own
date, and its result is stored under a hash of the data and the settings that it sees.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import polars as pl
from numpy.typing import NDArray

from quantfactor.errors import FitError, join_sentences
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.rows import Rows
from quantfactor.settings import Settings
from quantfactor.study.contract import DatasetFacts, Forecaster, Produces, Reads, Runs
from quantfactor.study.estimator import Estimator
from quantfactor.study.stages import Result, Window, run_period


@dataclass(frozen=True, kw_only=True)
class Study(Settings, ABC):
    """An estimator, and the settings that only a rolling study has.

    A subclass narrows the type of `estimator`. Its keys in the project file are the estimator's fields and its own.
    A field `quantiles` replaces the estimator's `quantile`. Stages may run on another machine, so they read no file.
    """

    produces: ClassVar[Produces]
    estimator: Estimator

    @property
    def reads(self) -> Reads:
        return Reads()

    @property
    def runs(self) -> Runs:
        return Runs()

    @property
    def forecaster(self) -> Forecaster | None:
        return None

    @property
    def rotates(self) -> bool:
        """Whether the pipeline rotates each window onto the one before. See `RotatableStudy`."""
        return False

    def check(self, n_periods: int | None, dataset: DatasetFacts | None = None) -> Self:
        """Refuse settings that windows of up to `n_periods` or the `dataset` cannot support.

        This is called when the project is read, and again once the dataset is loaded. The second call returns the
        study with any defaults that depend on the dataset filled in.
        """
        return self

    def fit_period(self, section: CrossSection) -> Result:
        """Fit one period. A FitError skips it, with that reason."""
        return Result()

    def fit_periods(self, sections: Mapping[int, CrossSection], earlier: Mapping[int, range]) -> dict[int, Result]:
        """Fit the periods whose positions are the keys of `earlier`. Override this if they read earlier periods."""
        return {at: run_period(self.fit_period, sections[at]) for at in earlier}

    @abstractmethod
    def fit_window(self, window: Window, quantile: float | None) -> Result:
        """Fit a window at one of `runs.quantiles`. A one-row table `fits` may give `n_factors`, `loss` and the like.

        The pipeline aligns the signs of `factors`, `loadings` and `curves` between windows. Of `statistics` it turns
        only "skewness" and "kurtosis", so no other may depend on a factor's sign or rotation.
        """


def run_window(study: Study, window: Window) -> Result:
    """Fit a window at each quantile. Each has its row in `fits`, even if it cannot be fitted."""
    parts: dict[str, list[Rows | pl.DataFrame]] = {}
    remarks, failure = window.remarks(), None
    arrays, set_aside = dict[str, NDArray[Any]](), Counter[str]()
    for quantile in study.runs.quantiles:
        try:
            result = study.fit_window(window, quantile)
            tables, status, message = dict(result.tables), "ok", join_sentences(result.message, remarks)
            arrays |= result.arrays
            # An observation that every quantile leaves out counts once.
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
