"""The additive estimators, which fit a whole panel as one window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quantfactor.errors import join_sentences
from quantfactor.models.additive.result import AdditiveFit
from quantfactor.models.additive.sample import share_points
from quantfactor.models.additive.settings import AdditiveSettings
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.additive.start import PeriodRegressions
from quantfactor.models.additive.window import estimate
from quantfactor.models.sieve.splines import is_as_given
from quantfactor.panel.panel import Panel, check_panel
from quantfactor.settings import Quantile
from quantfactor.study.stages import as_window


@dataclass(frozen=True)
class AdditiveQuantile(AdditiveSettings):
    """An additive factor model of one quantile: each characteristic has one factor, and one curve of exposures to it.

    From Ma, Linton and Gao, "Estimation and inference in semiparametric quantile factor models". The τ quantile of
    entity i's return in period t is

        f_ut + g_1(x_1it) f_1t + ... + g_J(x_Jit) f_Jt

    where f_u is a common level, and each curve g_j is a cubic spline of the characteristic x_j with mean 0 and variance
    1. The fit alternates between the factors and the curves, and then tests each period's factors.

    Parameters
    ----------
    quantile : float, default 0.5
        τ, strictly between 0 and 1.
    characteristics : str or sequence of str, default None
        The characteristics that get a curve and a factor. None means all of the panel's.
    knots : int or "bic", default "bic"
        The number of interior knots in each curve, up to 50. "bic" compares 0 to `max_knots`, after two iterations
        each. Knots are equally spaced on ranks, and at quantiles of the distinct values in a panel from arrays.
    max_knots : int, default 4
        The most knots that "bic" tries.
    initial : {"singular_vector", "mean"}, default "singular_vector"
        How the first curves are made from each period's unrestricted regression. "mean" is equation 3.2, which fails if
        a factor's mean over time is near zero.
    iterations : int or "converge", default "converge"
        A number stops the fit after that many iterations, whether or not it has converged.
    tolerance : float, default 0.001
        The fit has converged when an iteration changes the curves and factors by less than this.
    max_iterations : int, default 200
        The most iterations that "converge" may take.
    scale : {"relative", "absolute"}, default "relative"
        "relative" makes the stopping rule and the kernel's bandwidth independent of the returns' units. "absolute"
        gives the paper's.
    kappa : float, default 1.0
        Powell's kernel, in the factors' standard errors, has the bandwidth kappa N^(-1/5) for N entities.
    b : float, default 0.2
        The Bartlett bandwidth of the fixed-b tests, as a share of the entities: above 0 and at most 1. The tests allow
        for dependence between entities that are this near in the order of `order_by`.
    order_by : str, default None
        The characteristic that orders the entities, which need not have a curve. None means the first principal
        component of the standardised characteristics.
    correct_ordering : bool, default True
        Whether to rescale the standard errors for an order that is related to the regressors, which the fixed-b limit
        does not allow for.
    bootstrap : int or bool, default 0
        The number of wild bootstrap draws for the curves' bands: 0, or at least 20. True means 199. Each draw costs two
        iterations.
    seed : int, default 0
        Together with an entity's name, it fixes that entity's bootstrap weights.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ma_linton_gao import simulate_additive
    >>> panel = simulate_additive(case=2, n_entities=100, n_periods=12).panel
    >>> fit = qf.AdditiveQuantile(0.5, characteristics=["z1", "z2"], knots=1).fit(panel)
    >>> fit.factors.shape, fit.converged
    ((12, 3), True)
    >>> fit.curves_frame("z1", x=[-0.5, 0.0, 0.5]).height
    3
    """

    quantile: Quantile = 0.5

    def fit(self, panel: Panel) -> AdditiveFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics, which may be constant or change by period. An observation that lacks either is
            left out, and a period with no more entities than basis terms is skipped.

        Returns
        -------
        fit
            `factors` (periods by the level and the characteristics) with `factors_std_error` and `factors_p_value`, the
            curves in `curves_frame()`, and `t_test` and `f_test`. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If fewer than two periods can be fitted, a characteristic has too few distinct values or no effect, or the
            fit does not converge.
        """
        return _fit_panel(panel, self, self.quantile)


@dataclass(frozen=True)
class AdditiveMean(AdditiveSettings):
    """An additive factor model of the mean: each characteristic has one factor, and one curve of exposures to it.

    This is Connor, Hagmann and Linton's model, fitted like `AdditiveQuantile` with least squares in each step. Settings
    and equation numbers follow Ma, Linton and Gao, "Estimation and inference in semiparametric quantile factor models".
    The mean of entity i's return in period t is

        f_ut + g_1(x_1it) f_1t + ... + g_J(x_Jit) f_Jt

    where f_u is a common level, and each curve g_j is a cubic spline of the characteristic x_j with mean 0 and variance
    1.

    Parameters
    ----------
    characteristics : str or sequence of str, default None
        The characteristics that get a curve and a factor. None means all of the panel's.
    knots : int or "bic", default "bic"
        The number of interior knots in each curve, up to 50. "bic" compares 0 to `max_knots`, after two iterations
        each. Knots are equally spaced on ranks, and at quantiles of the distinct values in a panel from arrays.
    max_knots : int, default 4
        The most knots that "bic" tries.
    initial : {"singular_vector", "mean"}, default "singular_vector"
        How the first curves are made from each period's unrestricted regression. "mean" is equation 3.2, which fails if
        a factor's mean over time is near zero.
    iterations : int or "converge", default "converge"
        A number stops the fit after that many iterations, whether or not it has converged.
    tolerance : float, default 0.001
        The fit has converged when an iteration changes the curves and factors by less than this.
    max_iterations : int, default 200
        The most iterations that "converge" may take.
    scale : {"relative", "absolute"}, default "relative"
        "relative" makes the stopping rule independent of the returns' units. "absolute" is the paper's rule.
    kappa : float, default 1.0
        Has no effect on the mean model. It is the quantile model's kernel bandwidth.
    b : float, default 0.2
        The Bartlett bandwidth of the fixed-b tests, as a share of the entities: above 0 and at most 1. The tests allow
        for dependence between entities that are this near in the order of `order_by`.
    order_by : str, default None
        The characteristic that orders the entities, which need not have a curve. None means the first principal
        component of the standardised characteristics.
    correct_ordering : bool, default True
        Whether to rescale the standard errors for an order that is related to the regressors, which the fixed-b limit
        does not allow for.
    bootstrap : int or bool, default 0
        The number of wild bootstrap draws for the curves' bands: 0, or at least 20. True means 199. Each draw costs two
        iterations.
    seed : int, default 0
        Together with an entity's name, it fixes that entity's bootstrap weights.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ma_linton_gao import simulate_additive
    >>> panel = simulate_additive(case=2, n_entities=100, n_periods=12).panel
    >>> fit = qf.AdditiveMean(characteristics=["z1", "z2"], max_knots=2).fit(panel)
    >>> fit.factors.shape, list(fit.bic)
    ((12, 3), [0, 1, 2])
    """

    def fit(self, panel: Panel) -> AdditiveFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics, which may be constant or change by period. An observation that lacks either is
            left out, and a period with no more entities than basis terms is skipped.

        Returns
        -------
        fit
            `factors` (periods by the level and the characteristics) with `factors_std_error` and `factors_p_value`, the
            curves in `curves_frame()`, and `t_test` and `f_test`. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If fewer than two periods can be fitted, a characteristic has too few distinct values or no effect, or the
            fit does not converge.
        """
        return _fit_panel(panel, self, None)


def _fit_panel(panel: Panel, settings: AdditiveSettings, quantile: float | None) -> AdditiveFit:
    panel = check_panel(panel).select(settings.choose(panel.names))
    candidates, quantiles = _candidates(panel, settings), None if quantile is None else [quantile]
    window = as_window(PeriodRegressions(candidates, quantiles).fit, panel.sections)
    fit = estimate(window, candidates, settings, quantile, 0)
    return replace(fit, message=join_sentences(fit.message, window.remarks()))


def _candidates(panel: Panel, settings: AdditiveSettings) -> list[CurveSplines]:
    """The splines to compare. Ranks get equally spaced knots, as in a study; arrays get knots at their quantiles."""
    n_curves = len(settings.modelled(panel.names))
    if not is_as_given(panel):
        return [CurveSplines.on_ranks(n_curves, count) for count in settings.knot_counts]
    z, _ = share_points([each.regressors[~np.isnan(each.values)] for each in panel.sections])
    z = z[~np.isnan(z).any(axis=1)]
    distinct = [np.unique(z[:, j]) for j in range(n_curves)]
    return [CurveSplines.on_values(distinct, count) for count in settings.knot_counts]
