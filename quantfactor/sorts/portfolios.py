"""Sorts on one characteristic (Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios")."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from quantfactor.columns import Floats
from quantfactor.errors import FitError, InputError, check_choice, check_count
from quantfactor.panel import Panel, choose_characteristics
from quantfactor.sections import NO_CHARACTERISTIC, NO_RETURN, CrossSection
from quantfactor.sorts.results import SortFit, portfolio_rows
from quantfactor.study import Result, Study, Window, fit_periods


def assign(signal: Floats, n_portfolios: int) -> NDArray[np.intp]:
    """Each entity's portfolio, from 0: how many breakpoints lie strictly below its signal.

    The breakpoints are the order statistics ⌊nj/J⌋ of equation 2, so ties stay together, and a portfolio may be empty.
    """
    breakpoints = np.sort(signal)[len(signal) * np.arange(1, n_portfolios) // n_portfolios - 1]
    return np.searchsorted(breakpoints, signal, side="left")


@dataclass(frozen=True)
class PortfolioSort:
    """Sort on a characteristic each period, and hold the portfolios for the next.

    Every entity that has the characteristic sets the breakpoints. One that then has no return, or no weight in a
    value-weighted sort, is left out of its portfolio's mean. `by` may be left out if the panel has one characteristic.
    """

    by: str | tuple[str, ...] | list[str] | None = None
    n_portfolios: int = 10
    weighting: Literal["equal", "value"] = "equal"

    def __post_init__(self) -> None:
        check_count("n_portfolios", self.n_portfolios)
        check_choice("weighting", self.weighting, ("equal", "value"))
        if not (self.by is None or isinstance(self.by, str) or len(self.by) == 1):
            raise InputError(f"by takes one characteristic, not {len(self.by)}. Make a sort for each.")

    def fit(self, panel: Panel) -> SortFit:
        panel = panel.select(self.choose(panel.names))
        if self.weighting == "value" and all(np.isnan(section.weights).all() for section in panel.sections):
            raise InputError('The panel has no weights. Give it some, or use weighting = "equal".')
        return self._collect(fit_periods(self.fit_period, panel.sections))

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        names = choose_characteristics([self.by] if isinstance(self.by, str) else self.by, available)
        if len(names) > 1:
            raise InputError(f'Say which characteristic to sort on, such as by = ["{names[0]}"].')
        return names

    def fit_period(self, section: CrossSection) -> Result:
        signal = section.characteristics[:, 0]
        ranked = section.members & ~np.isnan(signal)
        if (n := int(ranked.sum())) < self.n_portfolios:
            raise FitError(
                f"{n} {'entity is' if n == 1 else 'entities are'} too few for {self.n_portfolios} portfolios. "
                "Lower n_portfolios."
            )
        weights = section.weights if self.weighting == "value" else np.ones(len(signal))
        held, set_aside = section.screen(
            {NO_CHARACTERISTIC: ranked, NO_RETURN: ~np.isnan(section.values), "missing or zero weight": weights > 0}
        )
        if not held.any():
            raise FitError(f"none of the {n} sorted entities has a return and a weight.")
        portfolio = assign(signal[ranked], self.n_portfolios)[held[ranked]]
        counts = np.bincount(portfolio, minlength=self.n_portfolios).astype(np.float64)
        capital = np.bincount(portfolio, weights[held], self.n_portfolios)
        gain = np.bincount(portfolio, (weights * section.values)[held], self.n_portfolios)
        returns = gain / np.where(counts > 0, capital, np.nan)
        tables = {"portfolio_returns": portfolio_rows(returns, counts)}
        return Result(tables, {"returns": returns, "counts": counts}, set_aside, len(portfolio))

    def _collect(self, window: Window) -> SortFit:
        returns, counts = window.stack("returns"), window.stack("counts")
        return SortFit(window.names[0], self.weighting, window.dates, returns, counts, window.remarks())


@dataclass(frozen=True)
class SortStudy(PortfolioSort, Study):
    """`model = "sort"`: returns belong to periods, and their means and tests to windows."""

    by: tuple[str, ...] | None = None

    @property
    def fewest_periods(self) -> int:
        return 2

    @property
    def has_factors(self) -> bool:
        return False

    @property
    def uses_weights(self) -> bool:
        return self.weighting == "value"

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        statistics = self._collect(window).statistics_frame()
        return Result({"fits": pl.DataFrame({"converged": [True]}), "statistics": statistics})
