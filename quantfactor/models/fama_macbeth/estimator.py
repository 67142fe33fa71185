"""The regressions of Fama and MacBeth, "Risk, Return, and Equilibrium": the linear counterpart of a sort."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
import polars as pl

from quantfactor.errors import check_entities, join_sentences
from quantfactor.models.fama_macbeth.result import FamaMacBethFit
from quantfactor.models.sieve.bases import CONSTANT
from quantfactor.models.sieve.repeats import find_repeats, name_repeats
from quantfactor.panel.panel import Panel, check_panel, choose_characteristics
from quantfactor.panel.rows.sections import NO_RETURN, CrossSection
from quantfactor.results.means import series_means
from quantfactor.settings import Whole, read_by
from quantfactor.sorts.cells import estimate
from quantfactor.sorts.estimator import check_weights
from quantfactor.sorts.period import lost_slopes
from quantfactor.sorts.sample import NO_WEIGHT, characteristic_needs, transformed
from quantfactor.sorts.settings import Transform, check_lags, one_each
from quantfactor.study.estimator import Estimator
from quantfactor.study.stages import Result, Window, as_window


@dataclass(frozen=True)
class FamaMacBeth(Estimator):
    """Fama-MacBeth regressions: the mean return to each characteristic, holding the others fixed.

    From Fama and MacBeth, "Risk, Return, and Equilibrium: Empirical Tests". Each period t has the cross-sectional
    regression

        r_it = a_t + z_it'b_t + e_it

    on the characteristics z, in their own units unless transformed. The estimates are the means of a_t and b_t over the
    periods, and Student's t tests them.

    Parameters
    ----------
    characteristics : str or sequence of str, default None
        The characteristics to use. None means all of the panel's.
    transform : {"none", "rank", "zscore", "log_zscore"} or sequence of them, default "none"
        How each characteristic is transformed within each period. Ranks run from -0.5 to 0.5. A sequence has one for
        each characteristic.
    weighting : {"equal", "value"}, default "equal"
        "value" weights each regression by the panel's weights.
    variance : {"fama_macbeth", "newey_west"}, default "fama_macbeth"
        "fama_macbeth" uses the slopes' sample variance, and "newey_west" also allows for their autocorrelation.
    lags : int, default None
        The lags of "newey_west". None means ⌊4 (T / 100)^(2/9)⌋, for T periods.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate import simulate_market
    >>> rows = simulate_market(n_stocks=100, n_months=25).rows
    >>> panel = qf.Panel.from_frame(rows, value="ret", weight="market_cap")
    >>> fit = qf.FamaMacBeth(["book_to_market", "leverage"], variance="newey_west").fit(panel)
    >>> fit.terms
    ('(constant)', 'book_to_market', 'leverage')
    >>> fit.slopes.shape, fit.coef.shape
    ((24, 3), (3,))
    """

    characteristics: tuple[str, ...] | None = None
    _: KW_ONLY
    transform: Transform | tuple[Transform, ...] = "none"
    weighting: Literal["equal", "value"] = "equal"
    variance: Literal["fama_macbeth", "newey_west"] = read_by("window", default="fama_macbeth")
    lags: Whole | None = read_by("window", default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_lags(self.lags, self.variance)

    def fit(self, panel: Panel) -> FamaMacBethFit:
        """Run the regressions on the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics, and weights if `weighting` is "value". An entity that lacks any of them is left
            out of that period, and a period with no more entities than regressors is skipped.

        Returns
        -------
        fit
            `coef`, `coef_std_error` and `coef_p_value` for each of `terms`, and each period's `slopes` and `r_squared`.
            `help(fit)` lists everything.

        Raises
        ------
        FitError
            If no period can be fitted.
        """
        check_panel(panel)
        if self.weighting == "value":
            check_weights(panel)
        return self.collect(as_window(self.fit_period, panel.select(self.choose(panel.names)).sections))

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        names = choose_characteristics(self.characteristics, available)
        one_each("transform", self.transform, len(names))
        return names

    def fit_period(self, section: CrossSection) -> Result:
        """One period's regression, computed as a sort into a single portfolio with the characteristics as controls."""
        raw, transforms = list(section.characteristics.T), one_each("transform", self.transform, len(section.names))
        needs = characteristic_needs(raw, list(transforms))
        ranked = np.logical_and.reduce([section.members, *needs.values()])
        weights = section.weights if self.weighting == "value" else np.ones(len(ranked))
        used, set_aside = section.screen(needs | {NO_RETURN: ~np.isnan(section.values), NO_WEIGHT: weights > 0})
        y, weights, terms = section.values[used], weights[used], (CONSTANT, *section.names)
        check_entities(len(y), len(terms), "regressors", "Use fewer characteristics.", set_aside)
        x = np.array([transformed(each[ranked], own)[used[ranked]] for each, own in zip(raw, transforms, strict=True)])
        figures, slopes = estimate(np.zeros(len(y), np.intp), 1, y, weights, x, False)
        residual = weights @ (y - figures[0, 0] - np.nan_to_num(slopes) @ x) ** 2
        share = 1 - residual / (weights @ (y - np.average(y, weights=weights)) ** 2) if np.ptp(y) else np.nan
        coefficients = np.append(figures[0, 0], slopes)
        message = lost_slopes(section.date, terms, coefficients)
        columns = {"portfolio": terms, "value": coefficients, "n_entities": np.full(len(terms), len(y))}
        rows = pl.DataFrame(columns, nan_to_null=True)
        arrays = {"slopes": coefficients, "fit": np.array([share, residual]), **find_repeats(x.T)}
        return Result({"portfolio_returns": rows}, arrays, set_aside, len(y), message)

    def collect(self, window: Window) -> FamaMacBethFit:
        """Average the periods' slopes, and test the means."""
        slopes, shares = window.stack("slopes"), window.stack("fit")[:, 0]
        means = series_means(slopes, self.variance, self.lags)
        message = join_sentences(name_repeats(window), window.remarks())
        return FamaMacBethFit((CONSTANT, *window.names), window.dates, slopes, shares, message, means)
