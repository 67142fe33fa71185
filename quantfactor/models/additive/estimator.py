"""The additive estimators: start, choose the knots, alternate, then measure the uncertainty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences
from quantfactor.models.additive.alternation import Iterate, begin, choose_by_bic, finish
from quantfactor.models.additive.bands import bootstrap_curves
from quantfactor.models.additive.covariance import factor_covariances, first_component
from quantfactor.models.additive.goodness import average_r2, cross_sectional_r2, entity_r2
from quantfactor.models.additive.result import AdditiveFit
from quantfactor.models.additive.sample import StackedSample, share_points
from quantfactor.models.additive.settings import AdditiveSettings
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import PeriodRegressions, initial_curves, supported
from quantfactor.models.additive.steps import CurveProblem
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.models.sieve.splines import is_as_given
from quantfactor.panel.panel import Panel, check_panel
from quantfactor.results.curves import RANK_GRID
from quantfactor.settings import Quantile
from quantfactor.study.stages import Window, as_window


@dataclass(frozen=True)
class AdditiveQuantile(AdditiveSettings):
    """Ma, Linton and Gao's model: the `quantile` of a return is f_ut + Σ_j g_j(x_j) f_jt, for cubic splines g_j.

    Characteristics may be constant or change by period. A missing return or characteristic leaves that cell out of
    the loss. Raises FitError if the data cannot support the splines, or the fit does not converge.
    """

    quantile: Quantile = 0.5

    def fit(self, panel: Panel) -> AdditiveFit:
        return _fit_panel(panel, self, self.quantile)


@dataclass(frozen=True)
class AdditiveMean(AdditiveSettings):
    """`AdditiveQuantile` with least squares in each step: Connor, Hagmann and Linton's model, fitted by splines."""

    def fit(self, panel: Panel) -> AdditiveFit:
        return _fit_panel(panel, self, None)


def first_iterations(
    window: Window,
    candidates: Sequence[CurveSplines],
    settings: AdditiveSettings,
    quantile: float | None,
    row: int,
    *,
    strict: bool,
) -> tuple[Iterate, dict[int, float]]:
    """The early fit with the best knots, and each candidate's BIC. `row` is the quantile's in the periods' results."""
    sample = StackedSample.of(window, settings.modelled(window.names))
    problems = (CurveProblem.of(sample, splines) for splines in supported(window, sample.names, candidates))
    starts = (
        begin(each, sample.y, quantile, initial_curves(window, row, each, settings.initial, strict=strict))
        for each in problems
    )
    return choose_by_bic(starts, settings)


def estimate(
    window: Window, candidates: Sequence[CurveSplines], settings: AdditiveSettings, quantile: float | None, row: int
) -> AdditiveFit:
    """The whole fit of one window. Its `message` leaves out the window's own remarks."""
    repeats = name_repeats(window)
    try:
        early, bic = first_iterations(window, candidates, settings, quantile, row, strict=True)
        fit = finish(early, settings)
    except FitError as error:
        if repeats is None:
            raise
        raise FitError(f"{repeats} {error}") from error
    sample = fit.problem.sample
    if settings.order_by is None:
        keys = first_component(sample.points, sample.shares)
    else:
        keys = sample.points[:, window.names.index(settings.order_by)]
    by_entity = entity_r2(fit)
    draws = bootstrap_curves(fit, settings.bootstrap, settings.seed) if settings.bootstrap else fit.curves[None][:0]
    return AdditiveFit(
        quantile=quantile,
        dates=window.dates,
        names=sample.names,
        splines=fit.problem.splines,
        support=_support(fit.problem),
        coefficients=fit.curves,
        draws=draws,
        factors=on_all_dates(window, fit.factors),
        covariances=on_all_dates(window, factor_covariances(fit, sample.at_rows(keys), settings)),
        b=settings.b,
        order_by=settings.order_by,
        loss=fit.loss,
        pseudo_r2=average_r2(by_entity, len(window.fitted)),
        cross_sectional_r2=cross_sectional_r2(fit),
        entity_r2=by_entity,
        bic=bic,
        n_iterations=fit.count,
        converged=fit.change(settings) < settings.tolerance,
        message=join_sentences(repeats, _unmeasured(fit)),
    )


def on_all_dates(window: Window, by_fitted_period: Floats) -> Floats:
    """With NaN for the periods that were skipped."""
    filled = np.full((len(window.dates), *by_fitted_period.shape[1:]), np.nan)
    filled[window.fitted] = by_fitted_period
    return filled


def _fit_panel(panel: Panel, settings: AdditiveSettings, quantile: float | None) -> AdditiveFit:
    panel = check_panel(panel).select(settings.choose(panel.names))
    candidates, quantiles = _candidates(panel, settings), None if quantile is None else [quantile]
    window = as_window(PeriodRegressions(candidates, quantiles).fit, panel.sections)
    fit = estimate(window, candidates, settings, quantile, 0)
    return replace(fit, message=join_sentences(fit.message, window.remarks()))


def _candidates(panel: Panel, settings: AdditiveSettings) -> list[CurveSplines]:
    """A ranked panel gets the knots of a study. One from arrays has its own units, and gets knots to suit them."""
    n_curves = len(settings.modelled(panel.names))
    if not is_as_given(panel):
        return [CurveSplines.on_ranks(n_curves, count) for count in settings.knot_counts]
    z, _ = share_points([each.regressors[~np.isnan(each.values)] for each in panel.sections])
    z = z[~np.isnan(z).any(axis=1)]
    distinct = [np.unique(z[:, j]) for j in range(n_curves)]
    return [CurveSplines.on_values(distinct, count) for count in settings.knot_counts]


def _support(problem: CurveProblem) -> Floats:
    """Each characteristic's range over the rows, widened by half a step of the grid, or the gap between ranks if more.

    A large tie at one end leaves the ranks beyond it empty, and a cubic runs far away there.
    """
    sample, breaks = problem.sample, problem.splines.breaks
    points = sample.points[:, : len(sample.names)]
    margin = max((RANK_GRID[1] - RANK_GRID[0]) / 2, 1 / sample.counts.max()) * (breaks[:, -1] - breaks[:, 0])
    return np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _unmeasured(fit: Iterate) -> str | None:
    gaps = zip(fit.problem.sample.names, np.isnan(fit.factors[:, 1:]).sum(axis=0), strict=True)
    notes = (f"{name} has no factor in {n} of the periods: constant or dependent there." for name, n in gaps if n)
    return join_sentences(*notes)
