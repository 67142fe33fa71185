"""The result of separate sorts on several characteristics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.results.curves import FitWithCurves
from quantfactor.results.display import SummaryPart, statistics_table
from quantfactor.results.fit import Charts
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.sorts.result import SortFit
from quantfactor.sorts.statistics import adjusted


@dataclass(frozen=True, eq=False, repr=False)
class SortFits(FitWithCurves, Mapping[str, SortFit]):
    """A sort on each of several characteristics: a mapping from each name to its `SortFit`.

    Attributes
    ----------
    skipped : mapping
        The reason for each characteristic on which no period could be sorted. `message` has the same as text.
    dates : tuple
        The periods.
    n_periods : int
        The number of periods that were sorted on at least one characteristic.
    quantile, converged, message
        As in every fit.

    Methods
    -------
    returns_frame(), curves_frame(characteristic=None, x=None), bands_frame(), statistics_frame(), tables()
        The rows of all the sorts. The statistics named "spread_adjusted" have p-values that allow for their number.
    summary(), plot(kind="spreads")
        Each mean spread: in the text with Holm's adjusted p-value, and in the chart with an unadjusted 95% interval.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> panel = qf.Panel.from_frame(simulate_market(50, 25).rows, value="ret", weight="market_cap")
    >>> fits = qf.PortfolioSort(n_portfolios=3).fit_each(panel)
    >>> list(fits)
    ['book_to_market', 'leverage']
    >>> fits["leverage"]
    Sort on leverage: 3 equal-weighted portfolios, 24 periods
    """

    _fits: Mapping[str, SortFit]
    skipped: Mapping[str, str]

    def __getitem__(self, name: str) -> SortFit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def dates(self) -> tuple[date | int, ...]:
        """The date of each period's returns."""
        return next(iter(self.values())).dates

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were sorted on at least one characteristic."""
        return int(np.isfinite([fit.portfolio_counts for fit in self.values()]).any(axis=0).sum())

    @property
    def message(self) -> str | None:  # type: ignore[override]
        """The characteristics that were skipped, with the reasons, and those whose rule ended near its cap."""
        skipped = [f"{name}: {reason}" for name, reason in self.skipped.items()]
        return join_sentences(*skipped, *(fit._warning for fit in self.values()))

    def returns_frame(self) -> pl.DataFrame:
        """Rows of the table `portfolio_returns`. Each portfolio's label begins with its characteristic."""
        return pl.concat(fit.returns_frame() for fit in self.values())

    def bands_frame(self) -> pl.DataFrame:
        """`curves_frame()`, with each curve's own uniform 95% band as uniform_lower and uniform_upper."""
        return pl.concat(fit.bands_frame() for fit in self.values())

    def _statistics(self) -> list[Statistic]:
        rows = [row for fit in self.values() for row in fit._statistics()]
        return rows + adjusted(rows)

    def _curve_rows(self, x: Floats | None) -> Rows:
        return Rows.stack(fit._curve_rows(x) for fit in self.values())

    def _title(self) -> str:
        return f"Sorts on each of {len(self)} characteristics"

    def _summary(self) -> list[SummaryPart]:
        return [statistics_table(self._spreads())]

    def _charts(self) -> Charts:
        from quantfactor.charts import sorts

        return {"spreads": lambda: sorts.mean_spreads(statistic_rows(self._spreads()).frame())}

    def _spreads(self) -> list[Statistic]:
        """Each sort's mean spread, with its p-value adjusted by Holm's method where it has one."""
        spreads = [fit._test._replace(term=name) for name, fit in self.items()]
        holm = {row.term: row for row in adjusted(spreads) if row.method == "holm"}
        return [holm.get(row.term, row) for row in spreads]
