"""The fit of one window: start, choose the knots, alternate, then measure the uncertainty."""

from collections.abc import Sequence

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences
from quantfactor.models.additive.alternation import Iterate, begin, choose_by_bic, finish
from quantfactor.models.additive.bands import bootstrap_curves
from quantfactor.models.additive.covariance import factor_covariances, first_component
from quantfactor.models.additive.goodness import average_r2, cross_sectional_r2, entity_r2
from quantfactor.models.additive.presence import presence_test
from quantfactor.models.additive.result import JOINT, AdditiveFit
from quantfactor.models.additive.sample import StackedSample
from quantfactor.models.additive.settings import AdditiveSettings
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import initial_curves, period_curves, supported
from quantfactor.models.additive.steps import CurveProblem
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.results.curves import RANK_GRID
from quantfactor.study.stages import Window


def first_iterations(
    window: Window,
    candidates: Sequence[CurveSplines],
    settings: AdditiveSettings,
    quantile: float | None,
    row: int,
    *,
    strict: bool,
) -> tuple[Iterate, dict[int, float]]:
    """Iterate each candidate briefly. Return the fit with the least BIC, and each candidate's BIC.

    `row` is the position of `quantile` in the periods' results. See `initial_curves` for `strict`.
    """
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
    """Fit one window, with standard errors and any bootstrap. The caller adds the window's own remarks to `message`."""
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
    draws = (
        bootstrap_curves(fit, settings.bootstrap, settings.seed)
        if settings.bootstrap
        else np.empty((0, *fit.curves.shape))
    )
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
        presence_test=presence_test(fit, period_curves(window, row, fit.problem.splines), (*sample.names, JOINT)),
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
    """Expand an array over the fitted periods to all of the window's, with NaN for those that were skipped."""
    filled = np.full((len(window.dates), *by_fitted_period.shape[1:]), np.nan)
    filled[window.fitted] = by_fitted_period
    return filled


def _support(problem: CurveProblem) -> Floats:
    """Each characteristic's range over the rows, widened by half a grid step or by the gap between ranks if larger.

    A large tie at one end leaves no data at the ranks beyond it, where a cubic can take extreme values.
    """
    sample, breaks = problem.sample, problem.splines.breaks
    points = sample.points[:, : len(sample.names)]
    margin = max((RANK_GRID[1] - RANK_GRID[0]) / 2, 1 / sample.counts.max()) * (breaks[:, -1] - breaks[:, 0])
    return np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _unmeasured(fit: Iterate) -> str | None:
    gaps = zip(fit.problem.sample.names, np.isnan(fit.factors[:, 1:]).sum(axis=0), strict=True)
    notes = (f"{name} has no factor in {n} of the periods: constant or dependent there." for name, n in gaps if n)
    return join_sentences(*notes)
