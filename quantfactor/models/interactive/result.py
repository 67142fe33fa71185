"""The result of an interactive model: a latent-factor fit with coefficients for each entity."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.models.interactive.trace import Traces
from quantfactor.models.latent.regressors import FitWithSlopes, slope_quartiles
from quantfactor.models.latent.result import Estimates
from quantfactor.results.display import SummaryPart
from quantfactor.results.fit import Charts
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InteractiveFit(FitWithSlopes):
    """A fit of the interactive model to T periods of N entities, with K factors and P regressors.

    It has all that a `LatentFit` has, such as `factors`, `loadings`, `summary()` and `plot(kind)`, and these.

    Attributes
    ----------
    terms : tuple of str
        The P regressors: "intercept", the characteristics, and then the observed factors.
    coef, coef_std_error : arrays of shape (N, P)
        Each entity's coefficients. NaN for a regressor that depends on that entity's earlier ones.
    coef_estimates : object
        The same as `value` and `std_error`, with the 95% intervals as `lower` and `upper`.
    fitted : array of shape (T, N)
        The fitted values. NaN for an observation that was not used.
    r_hat, effective_size : dict or None
        After sampling, an array for each of "coef", "factors" and "loadings".
    traces : object or None
        After sampling, the draws that `trace_frame()` lists.

    Methods
    -------
    slopes_frame()
        Rows of the table `slopes`. The intercepts are factor 0 of `loadings_frame()`.
    trace_frame(), plot("trace")
        After sampling, up to 100 evenly spaced draws from each of the first eight chains: of the likelihood's scale,
        and of the coefficient, loading and factor value with the largest R-hat.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ando_bai import scale_factor
    >>> fit = qf.InteractiveMean(n_factors=2).fit(scale_factor(n_entities=30, n_periods=40).panel)
    >>> fit.terms[0], fit.fitted.shape, fit.coef.shape == (30, len(fit.terms))
    ('intercept', (40, 30), True)
    >>> list(fit.tables())
    ['factors', 'loadings', 'slopes', 'statistics']
    """

    fitted: Floats
    r_hat: dict[str, Floats] | None = None
    effective_size: dict[str, Floats] | None = None
    traces: Traces | None = None

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        # Counted from the fitted values, because this model may have no factors.
        return int(np.isfinite(self.fitted).any(axis=1).sum())

    def trace_frame(self) -> pl.DataFrame:
        """Some of the sampler's draws: parameter, chain, draw and value."""
        if self.traces is None:
            raise InputError('No sampler ran, so there are no traces. Fit InteractiveQuantile with method = "bayes".')
        return self.traces.frame()

    def _loading_rows(self) -> Rows:
        values = np.hstack([self.coef[:, :1], self.loadings])
        both = Estimates(values, np.hstack([self.coef_std_error[:, :1], self.loadings_std_error]))
        return both.rows(self.quantile, {"term": self.entities, "factor": np.arange(self.n_factors + 1)})

    def _slope_rows(self) -> Rows:
        slopes = Estimates(self.coef[:, 1:], self.coef_std_error[:, 1:])
        return slopes.rows(self.quantile, {"entity": self.entities, "regressor": self.terms[1:]})

    def _statistics(self) -> list[Statistic]:
        return [*super()._statistics(), *(self.traces.statistics() if self.traces else ())]

    def _charts(self) -> Charts:
        from quantfactor.charts.factors import traces

        return {**super()._charts(), "trace": lambda: traces(self.trace_frame())}

    def _summary(self) -> list[SummaryPart]:
        parts = [*super()._summary(), slope_quartiles(self.terms, self.coef_estimates)]
        if self.r_hat:
            worst = {row.name: row.estimate for row in self.statistics}
            parts.append(f"Largest R-hat {worst['r_hat']:.3f}; least effective size {worst['effective_size']:.0f}")
        return parts
