"""The result of the composite quantile factor model."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.models.latent.regressors import FitWithSlopes, slope_quartiles
from quantfactor.results.display import SummaryPart, statistics_table
from quantfactor.results.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompositeFit(FitWithSlopes):
    """A fit of the composite quantile factor model at Q quantiles.

    It has all that a `LatentFit` has, such as `factors`, `loadings`, `summary()` and `plot(kind)`, and these. Its
    `quantile` is None, because all the quantiles share the factors.

    Attributes
    ----------
    quantiles : tuple of float
        The Q quantiles, rising.
    offsets : array of shape (Q,)
        The errors' quantile at each of them. `common` leaves these out.
    efficiency : float
        The variance of PCA's estimates over that of this model's. Above 1, this model is the more precise.
    characteristics : tuple of str
        The P characteristics among the regressors.
    common_slopes, common_slopes_std_error, common_slopes_p_value : arrays of shape (P,)
        Their slopes, which all entities share. NaN for one that the rest of the model accounts for.
    terms : tuple of str
        The M observed factors.
    coef, coef_std_error : arrays of shape (N, M)
        Each entity's slopes on them. NaN for one that depends on that entity's earlier ones.
    coef_estimates : object
        The same as `value` and `std_error`, with the 95% intervals as `lower` and `upper`.
    penalty : float or None
        The penalty that was given or chosen for sparse loadings. A loading that it set to zero has no standard error.

    Methods
    -------
    slopes_frame()
        `coef` as rows of the table `slopes`.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> fit = qf.CQFM(3, n_factors=3).fit(three_factors(n_periods=40, n_entities=30, errors="log_normal").panel)
    >>> fit.quantiles, fit.offsets.shape, fit.efficiency > 1
    ((0.25, 0.5, 0.75), (3,), True)
    """

    quantiles: tuple[float, ...]
    offsets: Floats
    efficiency: float
    penalty: float | None

    @property
    def characteristics(self) -> tuple[str, ...]:
        """The characteristics among the regressors."""
        return tuple(str(row.term) for row in self._slopes)

    @property
    def common_slopes(self) -> Floats:
        """The slope on each of `characteristics`."""
        return np.array([row.estimate for row in self._slopes])

    @property
    def common_slopes_std_error(self) -> Floats:
        """The standard errors of `common_slopes`."""
        return np.array([row.std_error for row in self._slopes])

    @property
    def common_slopes_p_value(self) -> Floats:
        """The p-values of the tests that each of `common_slopes` is zero."""
        return np.array([row.p_value for row in self._slopes])

    def tables(self) -> dict[str, pl.DataFrame]:
        """The fit as rows of the warehouse's tables, by table name. `slopes` is there if it has observed factors."""
        return {name: rows for name, rows in super().tables().items() if self.terms or name != "slopes"}

    @property
    def _slopes(self) -> list[Statistic]:
        return [row for row in self.statistics if row.name == "slope"]

    def _summary(self) -> list[SummaryPart]:
        pairs = ", ".join(f"{b:.4g} at {level:.3g}" for level, b in zip(self.quantiles, self.offsets, strict=True))
        parts = [*super()._summary(), f"Offsets: {pairs}\nEfficiency relative to PCA: {self.efficiency:.3g}"]
        if self._slopes:
            parts.append(statistics_table(self._slopes))
        if self.terms:
            parts.append(slope_quartiles(self.terms, self.coef_estimates))
        if self.penalty is not None:
            shares = ", ".join(f"{row.estimate:.0%}" for row in self.statistics if row.name == "zero_loadings")
            parts.append(f"Penalty: {self.penalty:g}\nLoadings that are zero, by factor: {shares}")
        return parts
