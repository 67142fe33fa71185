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

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError
from quantfactor.models.latent.components import leading_components, penalty
from quantfactor.panel.matrix import PanelMatrix, largest_count, varies
from quantfactor.panel.panel import Panel, as_panel
from quantfactor.results.averaging import moving_average
from quantfactor.settings import Count, Settings

USUAL_RANGES = 10.0
MOST_PASSES = 50
_MOST_FACTORS = 8
_TOLERANCE = 1e-6

Ranges = Annotated[float, Interval(ge=1, lt=math.inf), "It counts interquartile ranges: use 10, or false to keep all."]


@dataclass(frozen=True, eq=False)
class Prepared:
    """The result of `Preparation.apply`.

    Attributes
    ----------
    panel : Panel
        The prepared series, for any estimator's `fit`. `sample` has the same as a matrix.
    n_outliers, n_imputed : int
        The numbers of values that were outliers, and that were imputed. Imputed outliers count in both.
    n_passes : int
        The number of passes of the imputation.
    converged : bool
        False if the imputation stopped at its limit of passes.
    """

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
    """Prepare series for a latent-factor model: average, remove outliers, impute and standardise, in that order.

    The outlier rule and the imputation are from McCracken and Ng, "FRED-MD: A Monthly Database for Macroeconomic
    Research". Unless those two steps and `standardize` are all off, series that are empty, constant or too short are
    left out.

    Parameters
    ----------
    outliers : bool or float, default True
        Treat as missing any value more than this many interquartile ranges from its series' median. True means 10, and
        a number must be at least 1. A series keeps all its values if that range is zero, or if it would be left
        constant.
    impute : bool, default True
        Fill missing values by the EM algorithm. They start at the series' mean, and each pass refills them from up to 8
        principal components, chosen by IC_p2. It stops at a relative squared change of 1e-6, or after 50 passes.
    standardize : bool, default True
        Give each series mean 0 and variance 1.
    average : int, default 1
        Replace each value by the mean of this many periods that end with it, and drop the first `average - 1` periods.
        2 suits markets that close at different hours. A latent-factor fit of the result allows for the overlap in its
        standard errors.
    min_observations : int, default None
        A series with fewer observations is left out. None means a fifth of the periods.

    Examples
    --------
    >>> import numpy as np
    >>> import quantfactor as qf
    >>> values = np.random.default_rng(0).normal(size=(60, 10))
    >>> values[0, 0], values[1, 1] = np.nan, 1000.0
    >>> prepared = qf.Preparation().apply(qf.Panel.from_arrays(values))
    >>> prepared.n_outliers, prepared.n_imputed
    (1, 2)
    >>> qf.PCA(n_factors=2).fit(prepared.panel).factors.shape
    (60, 2)
    """

    outliers: bool | Ranges = True
    impute: bool | None = True
    standardize: bool | None = True
    average: Count = 1
    min_observations: Count | None = None

    def apply(self, panel: Panel | Any) -> Prepared:
        """Prepare the whole panel.

        Parameters
        ----------
        panel : Panel or DataFrame
            A panel, or a wide pandas or polars frame with a row per period and a column per series.

        Returns
        -------
        prepared
            `panel` has the prepared series. `n_outliers` and `n_imputed` count the values changed, and `n_passes` and
            `converged` describe the imputation.

        Raises
        ------
        FitError
            If no series is usable, or the panel has no more periods than `average`.
        """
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
    """Take moving averages of the values and of the observed factors. The first `span - 1` periods are dropped.

    Each average keeps the characteristics of its first period. Later ones may be made from the returns that it holds.
    """
    if len(sample.dates) <= span:
        raise FitError(f"average = {span} needs more than the window's {len(sample.dates)} periods. Lengthen it.")
    later = slice(span - 1, None)
    values, observed = (moving_average(each, span)[later] for each in (sample.values, sample.observed))
    averaged = replace(sample, values=values, observed=observed, average=sample.average + span - 1)
    return replace(averaged, dates=sample.dates[later], regressors=sample.regressors[: 1 - span])


def _outliers(values: Floats, ranges: float) -> Mask:
    """Mark values over `ranges` interquartile ranges from the median, with quartiles as in McCracken and Ng's code.

    A series has no outliers if its interquartile range is zero, or if it would be left constant, as a dummy would.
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
    """The fit of as many components as IC_p2 chooses. That fails near a perfect fit, so a small panel tries fewer."""
    n_periods, n_series = standardised.shape
    most = max(min(_MOST_FACTORS, largest_count(n_periods, n_series) // 2), 1)
    factors, loadings, eigenvalues = leading_components(standardised, most)
    total = (standardised**2).sum() / n_periods
    unexplained = np.maximum(total - np.cumsum([0, *eigenvalues]), 1e-12 * total)
    count = np.argmin(np.log(unexplained) + np.arange(most + 1) * penalty("ic_p2", n_periods, n_series))
    return factors[:, :count] @ loadings[:, :count].T
