"""The result of a portfolio sort."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_choice, join_sentences
from quantfactor.panel.frames.joining import on_dates
from quantfactor.panel.frames.labelled import as_numbers, labelled
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.curves import FitWithCurves, curve_rows
from quantfactor.results.display import SummaryPart, statistics_table
from quantfactor.results.fit import Charts, older_spelling
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.solver.inputs import in_column_order
from quantfactor.sorts import records, steps
from quantfactor.sorts.alphas import find_alphas
from quantfactor.sorts.band import with_uniform_band
from quantfactor.sorts.cells import COUNT, N_FIGURES
from quantfactor.sorts.choice import CountChoice
from quantfactor.sorts.curves import ReturnCurve, curves_of, rows_of, with_bands
from quantfactor.sorts.history import SortHistory
from quantfactor.sorts.legs import ENDS, coordinates
from quantfactor.sorts.period import SortedPeriod
from quantfactor.sorts.settings import Recipe
from quantfactor.sorts.statistics import describe
from quantfactor.study.stages import Result, Window, skip_period

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

_LEFT_OUT_OF_SUMMARY = ("mse", "bias_squared", "conventional_return", "reference_size", "near_cap")
_OF_SPREADS_ONLY = ("volatility", "sharpe_ratio", "annual_sharpe_ratio", "max_drawdown", "turnover", "net_return")


@dataclass(frozen=True, eq=False, repr=False)
class SortFit(FitWithCurves):
    """A portfolio sort of T periods. Each figure is computed when it is first asked for.

    Attributes
    ----------
    spread, spread_std_error, spread_statistic, spread_p_value : float
        The mean return of the high leg less that of the low leg, with the test that it is zero.
    spreads : array of shape (T,)
        That difference in each period.
    returns, counts : arrays of shape (T, len(portfolios))
        Each portfolio's return, which is NaN if it is empty, and its number of entities.
    dates, portfolios, by : tuples
        The T periods, the labels of the portfolios, and the sorting characteristics.
    n_portfolios, n_periods : int
        The number of portfolios, and of periods that were sorted.
    portfolio_counts : array of shape (T,)
        The number of portfolios of the first characteristic in each period.
    exclusions : dict
        The number of rows that were left out, by reason.
    quantile, converged, message
        As in every fit.

    Methods
    -------
    series(portfolio)
        The returns of one portfolio, leg or spread.
    alphas(factors, names=None)
        Alphas and betas on given factors, and the GRS test.
    curves_frame(characteristic=None, x=None)
        The mean return as a function of each characteristic. Only a sort on one characteristic takes `x`; for a joint
        sort, `curve(points)` takes a value of every characteristic.
    bands_frame()
        The curves with their uniform 95% bands. The tests of their shapes are in `statistics_frame()`.
    returns_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables.
    summary(), plot(kind="curves")
        The other kinds are "spreads" and "error".

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> panel = qf.Panel.from_frame(simulate_market(50, 25).rows, value="ret", weight="market_cap")
    >>> fit = qf.PortfolioSort("leverage", 3).fit(panel)
    >>> fit
    Sort on leverage: 3 equal-weighted portfolios, 24 periods
    >>> fit.portfolios, fit.returns.shape
    (('1', '2', '3'), (24, 3))
    >>> bool(abs(fit.spread - (fit.returns[:, 2] - fit.returns[:, 0]).mean()) < 1e-12)
    True
    """

    _recipe: Recipe
    _sections: Sequence[CrossSection]
    _periods: Sequence[SortedPeriod | FitError]
    _choice: CountChoice | None = None

    @property
    def by(self) -> tuple[str, ...]:
        """The sorting characteristics."""
        return tuple(axis.name for axis in self._recipe.axes)

    @property
    def dates(self) -> tuple[date | int, ...]:
        """The date of each period's returns."""
        return tuple(section.date for section in self._sections)

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were sorted."""
        return sum(isinstance(each, SortedPeriod) for each in self._periods)

    @cached_property
    def portfolios(self) -> tuple[str, ...]:
        """The columns of `returns` and `counts`: the portfolios, lowest first, or the legs if their number varies."""
        if not self._recipe.settings.count_varies:
            return tuple(label for label in self._history.labels if coordinates(label))
        return tuple(f"{name}:{end}" for name in self.by for end in ENDS) if self._recipe.is_additive else ENDS

    @property
    def returns(self) -> Floats:
        """The returns, periods by `portfolios`. NaN for an empty portfolio."""
        return self._history.returns[:, self._columns]

    @property
    def counts(self) -> Floats:
        """The numbers of entities, periods by `portfolios`."""
        return self._history.figures[:, self._columns, COUNT]

    @property
    def n_portfolios(self) -> int:
        """The number of portfolios. If that varies by period, the number for each characteristic in the largest."""
        return int(np.nanmax(self.portfolio_counts)) if self._recipe.settings.count_varies else len(self.portfolios)

    @property
    def portfolio_counts(self) -> Floats:
        """The number of portfolios of the first characteristic in each period."""
        return np.array([each.grid.shape[0] if isinstance(each, SortedPeriod) else np.nan for each in self._periods])

    @property
    def spreads(self) -> Floats:
        """The high leg's return less the low leg's, in each period."""
        return self.series("spread") if "spread" in self._history.labels else np.full(len(self._periods), np.nan)

    @property
    def spread(self) -> float:
        """The mean of `spreads`."""
        return self._test.estimate

    @property
    def spread_std_error(self) -> float:
        """The standard error of `spread`, by the sort's `variance`."""
        return self._test.std_error

    @property
    def spread_statistic(self) -> float:
        """The t statistic: `spread` over its standard error."""
        return self._test.statistic

    @property
    def spread_p_value(self) -> float:
        """The p-value of the two-sided test that `spread` is zero."""
        return self._test.p_value

    std_error = older_spelling("spread_std_error")
    t_statistic = older_spelling("spread_statistic")
    p_value = older_spelling("spread_p_value")

    @property
    def exclusions(self) -> dict[str, int]:
        """The number of rows that the sort left out, by reason."""
        return dict(sum((Counter(each.set_aside) for each in self._outcomes.periods), Counter[str]()))

    @property
    def message(self) -> str | None:  # type: ignore[override]
        """Whether a rule ended near its cap, and the first few periods that were skipped or had an empty portfolio."""
        return join_sentences(self._warning, self._outcomes.remarks())

    def series(self, portfolio: str) -> Floats:
        """The returns of any portfolio of `returns_frame`, such as "size:spread"."""
        check_choice("portfolio", portfolio, self._history.reported)
        return self._history.returns[:, self._history.reported[portfolio]].copy()

    def curve(self, points: ArrayLike) -> pl.DataFrame:
        """The mean return (equation 6) at `points`, which are rows with a value for each characteristic.

        The frame has point, value, std_error, and the 95% interval as lower and upper. For a sort on one characteristic
        this is the older spelling of `curves_frame(x=points)`.
        """
        d = len(self.by)
        x = as_numbers("points", in_column_order(points, self.by))
        x = x.reshape(-1, d) if x.ndim < 2 and x.size % d == 0 else x
        if x.ndim != 2 or x.shape[1] != d or not x.size or np.isnan(x).any():
            raise InputError(f"points must be rows of {d} numbers, one for each of {', '.join(self.by)}.")
        figures = np.full((len(self._periods), len(x), N_FIGURES), np.nan)
        for row, period in zip(figures, self._periods, strict=True):
            if isinstance(period, SortedPeriod):
                row[:] = [period.figures_at(self._recipe, point) for point in x.tolist()]
        bands = zip(("value", "std_error", "lower", "upper"), with_bands(self._recipe.settings, figures), strict=True)
        return pl.DataFrame({"point": x.tolist() if d > 1 else x[:, 0], **dict(bands)}, nan_to_null=True)

    def bands_frame(self) -> pl.DataFrame:
        """`curves_frame()`, with uniform_lower and uniform_upper: a 95% band for all of a curve's points at once.

        They are null if `bootstrap` is under 19, or the periods make fewer than eight blocks.
        """
        return with_uniform_band(self.curves_frame(), self.statistics_frame())

    def alphas(self, factors: ArrayLike, names: Sequence[str] | None = None) -> pl.DataFrame:
        """Every portfolio's alpha and betas on `factors`, and the GRS test, as rows of the table `statistics`.

        A dated frame, a Panel or another fit is joined on its periods. An array needs a row for each of `dates`.
        `names` label the factors, and are by default a frame's columns, or x1, x2, ...
        """
        table = on_dates(labelled("factors", factors), self.dates, "the sort")
        matrix = table.matrix
        if matrix.ndim != 2 or len(matrix) != len(self._periods):
            raise InputError(f"factors must have a row for each of {len(self._periods)} periods, not {matrix.shape}.")
        terms = table.names(names, "factor")
        shown = self._history.reported
        returns = self._history.returns[:, list(shown.values())]
        rows = find_alphas(self._recipe.settings, list(shown), returns, matrix, "factors", terms)
        return statistic_rows(rows).frame()

    def returns_frame(self) -> pl.DataFrame:
        """Rows of the table `portfolio_returns`, for the periods that were sorted."""
        rows = {
            day: records.return_rows(self._recipe, period)
            for day, period in zip(self.dates, self._periods, strict=True)
            if isinstance(period, SortedPeriod)
        }
        dates = pl.Series("date", [day for day, own in rows.items() for _ in own])
        return records.as_rows([row for own in rows.values() for row in own]).frame().insert_column(0, dates)

    def plot(self, kind: str | None = "curve") -> "Chart":
        """Draw the return "curves", the cumulative "spreads", or the estimated "error" of each number of portfolios.

        "curve" is the older spelling of "curves".
        """
        return super().plot("curves" if kind == "curve" else kind)

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        transform = self._recipe.settings.transform
        return {
            "curves": lambda: fits.return_curves(self.bands_frame(), self.statistics_frame(), transform),
            "spreads": lambda: fits.spreads(self.returns_frame()),
            "error": lambda: fits.error_curve(self.statistics_frame(), " and ".join(self.by)),
        }

    def _statistics(self) -> list[Statistic]:
        return self._described

    def _curve_rows(self, x: Floats | None) -> Rows:
        if x is None:
            return rows_of(self._curves)
        if len(self.by) > 1:
            raise InputError("Only a sort on one characteristic takes x. For a joint sort, call curve(points).")
        value, lower, upper = self.curve(x)["value", "lower", "upper"].to_numpy().T[:, None]
        return curve_rows(None, [*self.by], [0], x[None], value, (lower, upper))

    def _title(self) -> str:
        portfolios = f"{self.n_portfolios} {self._recipe.settings.weighting}-weighted portfolios"
        return f"Sort on {' and '.join(self.by)}: {portfolios}, {len(self._periods)} periods"

    def _summary(self) -> list[SummaryPart]:
        rows = [row for row in self._described if row.name not in _LEFT_OUT_OF_SUMMARY]
        shown = [row for row in rows if row.name not in _OF_SPREADS_ONLY or str(row.term).endswith("spread")]
        return [statistics_table(shown)]

    @cached_property
    def _history(self) -> SortHistory:
        """The portfolios' returns alone, which are cheap to record."""
        return self._recorded(self._recipe, lambda _, period: records.of_returns(period))

    @cached_property
    def _details(self) -> SortHistory:
        """The returns, with all else that the curves and the statistics need."""

        def record(section: CrossSection, period: SortedPeriod) -> records.Record:
            return steps.record_sort(self._recipe, period) | steps.record_sample(self._recipe, section)

        return self._recorded(self._recipe, record)

    @cached_property
    def _curves(self) -> list[ReturnCurve]:
        return curves_of(self._details)

    @cached_property
    def _described(self) -> list[Statistic]:
        conventional = [self._conventional(recipe) for recipe in self._recipe.conventional()]
        return describe(self._details, self._curves, conventional, self._choice, self.dates)

    def _conventional(self, recipe: Recipe) -> SortHistory:
        """The plain decile sort with which this sort is compared."""
        return self._recorded(recipe, lambda section, _: steps.record_conventional(recipe, section))

    def _recorded(self, recipe: Recipe, record: Callable[[CrossSection, SortedPeriod], records.Record]) -> SortHistory:
        pairs = zip(self._sections, self._periods, strict=True)
        recorded = [record(section, each) if isinstance(each, SortedPeriod) else {} for section, each in pairs]
        return SortHistory(recipe, recorded)

    @cached_property
    def _outcomes(self) -> Window:
        """What each period left out, and why."""
        periods = tuple(
            Result(set_aside=each.set_aside, message=each.remarks(self._recipe, section.date))
            if isinstance(each, SortedPeriod)
            else skip_period(section, each)
            for section, each in zip(self._sections, self._periods, strict=True)
        )
        return Window(self.by, self.dates, periods)

    @property
    def _warning(self) -> str | None:
        return self._choice.warning(self._recipe) if self._choice else None

    @property
    def _columns(self) -> list[int]:
        return [self._history.columns[label] for label in self.portfolios]

    @property
    def _test(self) -> Statistic:
        """The mean spread with its test."""
        if "spread" not in self._history.labels:
            return Statistic("spread")
        return self._history.means.row(self._history.columns["spread"], "spread", None)
