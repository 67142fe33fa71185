"""Preparing one window of series for a factor model, from that window alone.

The outlier rule and the imputation are those of McCracken and Ng, "FRED-MD: A Monthly Database for Macroeconomic
Research". Two-period averaging is that of Ando and Bai, for markets that close at different hours.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval
from numpy.lib.stride_tricks import sliding_window_view

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError
from quantfactor.models.latent.components import leading_components, penalty
from quantfactor.panel.matrix import PanelMatrix, largest_count, varies
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.settings import Count, Settings

USUAL_RANGES = 10.0
MOST_PASSES = 50
_MOST_FACTORS = 8
_TOLERANCE = 1e-6

Ranges = Annotated[float, Interval(ge=1, lt=math.inf), "It counts interquartile ranges: use 10, or false to keep all."]


@dataclass(frozen=True, eq=False)
class Prepared:
    """`sample` has the series that were kept. `n_imputed` counts the outliers too."""

    sample: PanelMatrix
    n_outliers: int
    n_imputed: int
    n_passes: int
    converged: bool

    @property
    def panel(self) -> Panel:
        """The prepared series, for any estimator's `fit`."""
        return self.sample.panel()


@dataclass(frozen=True, kw_only=True)
class Preparation(Settings):
    """In order: average each value with the `average - 1` before it; blank `outliers`; `impute`; `standardize`.

    An outlier lies over so many interquartile ranges from its series' median; true means 10. Series that are empty,
    constant or have under `min_observations` values (by default a fifth of the periods) are left out.
    """

    outliers: bool | Ranges = True
    impute: bool = True
    standardize: bool = True
    average: Count = 1
    min_observations: Count | None = None

    def apply(self, panel: Panel | Any) -> Prepared:
        """`panel` is a Panel, or a wide frame with a row per period and a column per series."""
        return self.apply_to(PanelMatrix.of(as_panel(panel).sections, regressors=True))

    def apply_to(self, sample: PanelMatrix) -> Prepared:
        if self.average > 1:
            sample = _averaged(sample, self.average)
        if not (self.outliers or self.impute or self.standardize):
            return Prepared(sample, 0, 0, 0, True)
        sample = sample.screen(0, min_observations=self.min_observations)
        values, n_outliers, n_imputed, n_passes, converged = sample.values, 0, 0, 0, True
        if self.outliers:
            far = _outliers(values, USUAL_RANGES if self.outliers is True else self.outliers)
            values, n_outliers = np.where(far, np.nan, values), int(far.sum())
        if self.impute and (n_imputed := int(np.isnan(values).sum())):
            values, n_passes, converged = _impute(values)
        if self.standardize:
            values = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0, ddof=1)
        return Prepared(replace(sample, values=values), n_outliers, n_imputed, n_passes, converged)


def _averaged(sample: PanelMatrix, span: int) -> PanelMatrix:
    """Observed factors are returns too. The window's first periods have no average, and leave it."""
    if len(sample.dates) <= span:
        raise FitError(f"average = {span} needs more than the window's {len(sample.dates)} periods. Lengthen it.")
    values, observed = (
        sliding_window_view(each, span, axis=0).mean(axis=-1) for each in (sample.values, sample.observed)
    )
    later = slice(span - 1, None)
    return replace(
        sample, dates=sample.dates[later], values=values, regressors=sample.regressors[later], observed=observed
    )


def _outliers(values: Floats, ranges: float) -> Mask:
    """Quartiles interpolate between midpoints, as in the authors' code.

    A series has no outlier if it has no range, or if it would be left constant, as a dummy would.
    """
    ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    positions = np.clip(np.outer([0.25, 0.5, 0.75], counts) - 0.5, 0, counts - 1)
    below, above = (np.take_along_axis(ordered, near(positions).astype(np.int64), 0) for near in (np.floor, np.ceil))
    lower, median, upper = below + (positions % 1) * (above - below)
    far = (np.abs(values - median) > ranges * (upper - lower)) & (upper > lower)
    return np.asarray(far & varies(np.where(far, np.nan, values)))


def _impute(values: Floats) -> tuple[Floats, int, bool]:
    """Start the gaps at each series' mean; then standardise, take principal components and refill, until settled."""
    gaps = np.isnan(values)
    filled = np.where(gaps, np.nanmean(values, axis=0), values)
    previous = None
    for n_passes in range(1, MOST_PASSES + 1):
        mean, scale = filled.mean(axis=0), filled.std(axis=0, ddof=1)
        common = _common_component((filled - mean) / scale)
        filled = np.where(gaps, common * scale + mean, values)
        if previous is not None and ((common - previous) ** 2).sum() <= _TOLERANCE * (previous**2).sum():
            return filled, n_passes, True
        previous = common
    return filled, MOST_PASSES, False


def _common_component(standardised: Floats) -> Floats:
    """By as many factors as IC_p2 chooses. The criterion fails near a perfect fit, so a small panel tries fewer."""
    n_periods, n_series = standardised.shape
    most = max(min(_MOST_FACTORS, largest_count(n_periods, n_series) // 2), 1)
    factors, loadings, eigenvalues = leading_components(standardised, most)
    total = (standardised**2).sum() / n_periods
    unexplained = np.maximum(total - np.cumsum([0, *eigenvalues]), 1e-12 * total)
    count = np.argmin(np.log(unexplained) + np.arange(most + 1) * penalty("ic_p2", n_periods, n_series))
    return factors[:, :count] @ loadings[:, :count].T
