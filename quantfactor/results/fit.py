"""The base class of every result. The solver imports this module, so it must not load polars, SciPy or matplotlib."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from quantfactor.errors import check_choice
from quantfactor.results.display import SummaryPart, as_html, as_text, statistics_table

if TYPE_CHECKING:
    import polars as pl

    from quantfactor.charts.canvas import Chart
    from quantfactor.results.rows import Rows
    from quantfactor.results.statistic import Statistic

# For each kind of chart, the function that draws it.
Charts = Mapping[str, Callable[[], "Chart"]]

# For each table, the method that gives a fit's rows of it, if the fit has any.
_FRAME_METHODS = {table: f"{table}_frame" for table in ("factors", "loadings", "slopes", "curves", "statistics")}
_FRAME_METHODS["portfolio_returns"] = "returns_frame"


class Fit(ABC):
    """What an estimator, a regression or an analysis returns. Each subclass is a frozen dataclass.

    NaN in an array marks a missing value. Copy an array before changing it. The standard error of an estimate `X` is
    `X_std_error`, and the p-value of the test that it is zero is `X_p_value`. A fit to a panel also has `dates`, a
    tuple that labels the rows of its arrays, and `n_periods`, the number of those periods that were fitted.

    Attributes
    ----------
    quantile : float or None
        The quantile that was fitted. None unless there is exactly one.
    converged : bool
        False if an iteration stopped at its limit.
    message : str or None
        What was skipped or left out, and why.
    """

    quantile: float | None = None
    converged: bool = True
    message: str | None = None

    def summary(self) -> str:
        """The main figures and `message`, as text. A notebook shows the same as HTML."""
        return as_text(self._title(), [*self._summary(), self.message])

    def plot(self, kind: str | None = None) -> "Chart":
        """Draw a matplotlib figure. The class's docstring lists each `kind`, and the first is the default."""
        charts = self._charts()
        if kind is None:
            kind = next(iter(charts))
        check_choice("kind", kind, charts)
        return charts[kind]()

    def statistics_frame(self) -> "pl.DataFrame":
        """Rows of the table `statistics`: quantile, name, term, estimate, std_error, statistic, p_value and method."""
        return self._statistic_rows().frame()

    def tables(self) -> dict[str, "pl.DataFrame"]:
        """The fit as rows of the warehouse's tables, without `study` and `window_end`: a polars frame by table name.

        The table `fits` is left out, because its columns are attributes of the fit.
        """
        return {table: getattr(self, method)() for table, method in _FRAME_METHODS.items() if hasattr(self, method)}

    def stored_rows(self) -> dict[str, "Rows"]:
        """Internal: the rows that a study stores for one window, by table. They cost less than `tables()`."""
        return {"statistics": self._statistic_rows()}

    def __repr__(self) -> str:
        return self._title()

    def _repr_html_(self) -> str:
        return as_html(self._title(), [*self._summary(), self.message])

    @abstractmethod
    def _title(self) -> str:
        """One line that names the model and its size."""

    @abstractmethod
    def _charts(self) -> Charts:
        """The charts that `plot` offers. Import them inside this method, because they load matplotlib."""

    def _statistics(self) -> list["Statistic"]:
        """The rows of the table `statistics`, at `quantile`."""
        return []

    def _summary(self) -> list[SummaryPart]:
        """The tables and paragraphs between the title and the message."""
        return [statistics_table(self._statistics())]

    def _statistic_rows(self) -> "Rows":
        from quantfactor.results.statistic import statistic_rows

        return statistic_rows(self._statistics(), self.quantile)


class Analysis(Fit):
    """The result of an analysis of factors or loadings. It is small, so it prints as its whole summary."""

    __repr__ = Fit.summary

    @property
    def statistics(self) -> "pl.DataFrame":
        """The older spelling of `statistics_frame()`, without the column `quantile`."""
        return self.statistics_frame().drop("quantile")


def freeze_arrays(record: Any) -> None:
    """Make the arrays among a dataclass's fields read-only."""
    for field in fields(record):
        if isinstance(value := getattr(record, field.name), np.ndarray):
            value.setflags(write=False)


def older_spelling(name: str) -> Any:
    """A property that keeps a released name working, by reading the attribute `name`."""
    return property(attrgetter(name), doc=f"The older spelling of `{name}`.")
