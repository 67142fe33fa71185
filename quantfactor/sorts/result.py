"""The result of a portfolio sort, as arrays and as rows of the public tables."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_choice
from quantfactor.panel.frames.joining import on_dates
from quantfactor.panel.frames.labelled import as_numbers, labelled
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.curves import by_point
from quantfactor.results.display import html_table
from quantfactor.results.statistic import Statistic, statistics_frame, tabulate
from quantfactor.solver.inputs import in_column_order
from quantfactor.sorts import records, steps
from quantfactor.sorts.alphas import find_alphas
from quantfactor.sorts.cells import COUNT, N_FIGURES
from quantfactor.sorts.choice import CountChoice
from quantfactor.sorts.curves import curves_of, with_bands
from quantfactor.sorts.history import SortHistory
from quantfactor.sorts.legs import ENDS, coordinates
from quantfactor.sorts.period import SortedPeriod
from quantfactor.sorts.settings import Recipe
from quantfactor.sorts.statistics import adjusted, describe
from quantfactor.study.stages import Result, Window, skip_period

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

_LEFT_OUT_OF_SUMMARY = ("mse", "bias_squared", "conventional_return", "reference_size")
_OF_SPREADS_ONLY = ("volatility", "sharpe_ratio", "annual_sharpe_ratio", "max_drawdown", "turnover", "net_return")


@dataclass(frozen=True, eq=False, repr=False)
class SortFit:
    """Arrays have a row per period, and NaN for an empty portfolio. What is not asked for is not computed."""

    _recipe: Recipe
    _sections: Sequence[CrossSection]
    _periods: Sequence[SortedPeriod | FitError]
    _choice: CountChoice | None = None

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self._recipe.axes)

    @property
    def dates(self) -> tuple[date | int, ...]:
        return tuple(section.date for section in self._sections)

    @cached_property
    def portfolios(self) -> tuple[str, ...]:
        """The columns of `returns` and `counts`: the cells, lowest first; or the legs, where the cells vary."""
        if not self._recipe.settings.count_varies:
            return tuple(label for label in self._history.labels if coordinates(label))
        return tuple(f"{name}:{end}" for name in self.by for end in ENDS) if self._recipe.is_additive else ENDS

    @property
    def returns(self) -> Floats:
        return self._history.returns[:, self._columns]

    @property
    def counts(self) -> Floats:
        return self._history.figures[:, self._columns, COUNT]

    @property
    def n_portfolios(self) -> int:
        """How many cells there are; or, where that varies, each characteristic's portfolios in the largest period."""
        return int(np.nanmax(self.portfolio_counts)) if self._recipe.settings.count_varies else len(self.portfolios)

    @property
    def portfolio_counts(self) -> Floats:
        """The first characteristic's portfolios in each period."""
        return np.array([each.grid.shape[0] if isinstance(each, SortedPeriod) else np.nan for each in self._periods])

    @property
    def spreads(self) -> Floats:
        """The high leg's return less the low leg's."""
        return self.series("spread") if "spread" in self._history.labels else np.full(len(self._periods), np.nan)

    @property
    def spread(self) -> float:
        return self._test.estimate

    @property
    def std_error(self) -> float:
        return self._test.std_error

    @property
    def t_statistic(self) -> float:
        return self._test.statistic

    @property
    def p_value(self) -> float:
        return self._test.p_value

    @property
    def exclusions(self) -> dict[str, int]:
        """The rows that the sort left out, by reason."""
        return dict(sum((Counter(each.set_aside) for each in self._outcomes.periods), Counter[str]()))

    @property
    def message(self) -> str | None:
        return self._outcomes.remarks()

    def series(self, portfolio: str) -> Floats:
        """The returns of any portfolio of `returns_frame`, such as "size:spread"."""
        check_choice("portfolio", portfolio, self._history.reported)
        return self._history.returns[:, self._history.reported[portfolio]]

    def curve(self, points: ArrayLike) -> pl.DataFrame:
        """Equation 6 at any points, which are rows of a value for each characteristic, with 95% intervals."""
        d, x = len(self.by), as_numbers("points", in_column_order(points, self.by))
        x = x.reshape(-1, d) if x.ndim < 2 and x.size % d == 0 else x
        if x.ndim != 2 or x.shape[1] != d or not x.size or np.isnan(x).any():
            raise InputError(f"points must be rows of {d} numbers, one for each of {', '.join(self.by)}.")
        figures = np.full((len(self._periods), len(x), N_FIGURES), np.nan)
        for row, period in zip(figures, self._periods, strict=True):
            if isinstance(period, SortedPeriod):
                row[:] = [period.figures_at(self._recipe, point) for point in x.tolist()]
        bands = zip(("value", "std_error", "lower", "upper"), with_bands(self._recipe.settings, figures), strict=True)
        return pl.DataFrame({"point": x.tolist() if d > 1 else x[:, 0], **dict(bands)}, nan_to_null=True)

    def alphas(self, factors: ArrayLike, names: Sequence[str] | None = None) -> pl.DataFrame:
        """Every portfolio's alpha and betas on `factors`, and the GRS test.

        A dated frame, a Panel or another fit is joined on its periods. An array needs a row for each of `dates`.
        """
        table = on_dates(labelled("factors", factors), self.dates, "the sort")
        matrix = table.matrix
        if matrix.ndim != 2 or len(matrix) != len(self._periods):
            raise InputError(f"factors must have a row for each of {len(self._periods)} periods, not {matrix.shape}.")
        terms = table.names(names, "factor")
        shown = self._history.reported
        returns = self._history.returns[:, list(shown.values())]
        return statistics_frame(find_alphas(self._recipe.settings, list(shown), returns, matrix, "factors", terms))

    def returns_frame(self) -> pl.DataFrame:
        """The rows of `portfolio_returns`, for the periods that were sorted."""
        rows = {
            day: records.return_rows(self._recipe, period)
            for day, period in zip(self.dates, self._periods, strict=True)
            if isinstance(period, SortedPeriod)
        }
        dates = pl.Series("date", [day for day, own in rows.items() for _ in own])
        return records.as_rows([row for own in rows.values() for row in own]).frame().insert_column(0, dates)

    def statistics_frame(self) -> pl.DataFrame:
        return statistics_frame(self._statistics)

    def curves_frame(self) -> pl.DataFrame:
        return by_point(curves_of(self._details))

    def summary(self) -> str:
        return tabulate(repr(self), self._headlines, self.message)

    def plot(self, kind: Literal["curve", "spreads", "error"] = "curve") -> "Chart":
        """A matplotlib figure: the return curve, the cumulative spreads, or the error behind a chosen count."""
        from quantfactor.charts import results

        check_choice("kind", kind, ("curve", "spreads", "error"))
        if kind == "spreads":
            return results.spreads(self.returns_frame())
        if kind == "error":
            return results.error_curve(self.statistics_frame(), " and ".join(self.by))
        return results.return_curves(self.curves_frame(), self.statistics_frame(), self._recipe.settings.transform)

    def _repr_html_(self) -> str:
        return html_table(repr(self), statistics_frame(self._headlines), self.message)

    def __repr__(self) -> str:
        portfolios = f"{self.n_portfolios} {self._recipe.settings.weighting}-weighted portfolios"
        return f"Sort on {' and '.join(self.by)}: {portfolios}, {len(self._periods)} periods"

    @property
    def _headlines(self) -> list[Statistic]:
        return [
            row
            for row in self._statistics
            if row.name not in _LEFT_OUT_OF_SUMMARY
            and (row.name not in _OF_SPREADS_ONLY or str(row.term).endswith("spread"))
        ]

    @cached_property
    def _history(self) -> SortHistory:
        return self._recorded(self._recipe, lambda _, period: records.of_returns(period))

    @cached_property
    def _details(self) -> SortHistory:
        def record(section: CrossSection, period: SortedPeriod) -> records.Record:
            return steps.record_sort(self._recipe, period) | steps.record_sample(self._recipe, section)

        return self._recorded(self._recipe, record)

    @cached_property
    def _statistics(self) -> list[Statistic]:
        conventional = [self._conventional(recipe) for recipe in self._recipe.conventional()]
        return describe(self._details, conventional, self._choice, self.dates)

    def _conventional(self, recipe: Recipe) -> SortHistory:
        return self._recorded(recipe, lambda section, _: steps.record_conventional(recipe, section))

    def _recorded(self, recipe: Recipe, record: Callable[[CrossSection, SortedPeriod], records.Record]) -> SortHistory:
        pairs = zip(self._sections, self._periods, strict=True)
        return SortHistory(
            recipe, [record(section, each) if isinstance(each, SortedPeriod) else {} for section, each in pairs]
        )

    @cached_property
    def _outcomes(self) -> Window:
        periods = tuple(
            Result(set_aside=each.set_aside, message=each.remarks(self._recipe, section.date))
            if isinstance(each, SortedPeriod)
            else skip_period(section, each)
            for section, each in zip(self._sections, self._periods, strict=True)
        )
        return Window(self.by, self.dates, periods)

    @property
    def _columns(self) -> list[int]:
        return [self._history.columns[label] for label in self.portfolios]

    @property
    def _test(self) -> Statistic:
        if "spread" not in self._history.labels:
            return Statistic("spread")
        return self._history.means.row(self._history.columns["spread"], "spread", None)


@dataclass(frozen=True, eq=False, repr=False)
class SortFits(Mapping[str, SortFit]):
    """A sort on each of several characteristics, by name. `skipped` has the reason for each that had no period."""

    _fits: Mapping[str, SortFit]
    skipped: Mapping[str, str]

    def __getitem__(self, name: str) -> SortFit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def returns_frame(self) -> pl.DataFrame:
        return pl.concat(fit.returns_frame() for fit in self.values())

    def statistics_frame(self) -> pl.DataFrame:
        rows = [row for fit in self.values() for row in fit._statistics]
        return statistics_frame(rows + adjusted(rows))

    def summary(self) -> str:
        """Each spread, with its p-value adjusted by Holm's method where it has one."""
        return tabulate(repr(self), *self._spreads())

    def plot(self) -> "Chart":
        """A matplotlib figure of each mean spread, with a normal 95% interval that is not adjusted."""
        from quantfactor.charts.sorts import mean_spreads

        return mean_spreads(statistics_frame(self._spreads()[0]).rename({"estimate": "value"}))

    def _repr_html_(self) -> str:
        spreads, message = self._spreads()
        return html_table(repr(self), statistics_frame(spreads), message)

    def _spreads(self) -> tuple[list[Statistic], str]:
        """And why any characteristic has none."""
        spreads = [fit._test._replace(term=name) for name, fit in self.items()]
        holm = {row.term: row for row in adjusted(spreads) if row.method == "holm"}
        message = " ".join(f"{name}: {reason}" for name, reason in self.skipped.items())
        return [holm.get(row.term, row) for row in spreads], message

    def __repr__(self) -> str:
        return f"Sorts on each of {len(self)} characteristics"
