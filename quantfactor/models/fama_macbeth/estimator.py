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
    """Regress each period's returns on a constant and the characteristics, then test the slopes' means.

    Characteristics are in their own units unless transformed. An entity that lacks one is left out of that period.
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
        check_panel(panel)
        if self.weighting == "value":
            check_weights(panel)
        return self.collect(as_window(self.fit_period, panel.select(self.choose(panel.names)).sections))

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        names = choose_characteristics(self.characteristics, available)
        one_each("transform", self.transform, len(names))
        return names

    def fit_period(self, section: CrossSection) -> Result:
        """Equation 7 with a single portfolio, whose return is then the constant."""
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
        slopes, shares = window.stack("slopes"), window.stack("fit")[:, 0]
        means = series_means(slopes, self.variance, self.lags)
        message = join_sentences(name_repeats(window), window.remarks())
        return FamaMacBethFit((CONSTANT, *window.names), window.dates, slopes, shares, message, means)
