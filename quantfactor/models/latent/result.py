"""The result of a latent-factor model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.results.curves import BAND_ERRORS
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.factors import AxisLabels, date_array, factor_rows, matrix_rows
from quantfactor.results.fit import Charts, freeze_arrays
from quantfactor.results.moments import moment, moment_statistics
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic
from quantfactor.results.vectors import RotatableFit, known_vectors, vector_rows


@dataclass(frozen=True, eq=False)
class Estimates:
    """A matrix of estimates, their standard errors and their normal 95% intervals. NaN marks a missing one.

    Factors and loadings that have standard errors also have `covariance`, a square matrix for each row. It is needed
    to rotate those errors.
    """

    value: Floats
    std_error: Floats
    covariance: Floats | None = None

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @classmethod
    def normal(cls, value: Floats, std_error: Floats | None = None) -> "Estimates":
        """`std_error` is broadcast to the shape of `value`, and is NaN by default."""
        return cls(value, np.full(value.shape, np.nan if std_error is None else std_error))

    @classmethod
    def with_covariance(cls, value: Floats, covariance: Floats) -> "Estimates":
        """The standard errors are the roots of each row's variances."""
        return cls(value, np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0)), covariance)

    @property
    def lower(self) -> Floats:
        return self.value - BAND_ERRORS * self.std_error

    @property
    def upper(self) -> Floats:
        return self.value + BAND_ERRORS * self.std_error

    def among(self, own: Sequence[object], everyone: Sequence[object]) -> "Estimates":
        """Move the rows, whose labels are `own`, to their places among the labels `everyone`. Other rows are NaN."""
        place = {name: position for position, name in enumerate(everyone)}
        rows = [place[name] for name in own]

        def moved(array: Floats) -> Floats:
            whole = np.full((len(everyone), *array.shape[1:]), np.nan)
            whole[rows] = array
            return whole

        covariance = None if self.covariance is None else moved(self.covariance)
        return Estimates(moved(self.value), moved(self.std_error), covariance)

    def matrices(self) -> dict[str, Floats]:
        """The four matrices, under the names of their columns in the public tables."""
        return {"value": self.value, "std_error": self.std_error, "lower": self.lower, "upper": self.upper}

    def rows(self, quantile: float | None, labels: AxisLabels) -> Rows:
        """A row for each estimate that is not NaN."""
        return matrix_rows(quantile, labels, ~np.isnan(self.value), **self.matrices())

    def vectors(self, quantile: float | None, **labels: object) -> Rows:
        """Each row that is not NaN, as a vector that can be rotated."""
        return known_vectors(vector_rows(quantile, self.value, self.covariance, has_interval=True, **labels))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentFit(RotatableFit):
    """A fit of a latent-factor model to T periods of N entities, with K factors.

    A period or an entity that was left out keeps its row, filled with NaN.

    Attributes
    ----------
    factors, factors_std_error : arrays of shape (T, K)
    loadings, loadings_std_error : arrays of shape (N, K)
        RTS has no standard errors, so they are NaN there.
    common : array of shape (T, N)
        The common component, `factors @ loadings.T`.
    dates, entities : tuples
        The T periods and the N entities.
    n_factors, n_periods : int
        K, and the number of periods that were fitted.
    skewness, kurtosis : arrays of shape (K,)
        Those of each factor.
    loss : float
        The summed loss. `losses` has its value after each sweep.
    criteria : mapping
        For each rule that was computed, its value at each number of factors.
    average : int
        The number of periods that a `Preparation` averaged. The standard errors allow for their overlap.
    left_out : mapping
        The reason for each entity that was left out.
    statistics : tuple
        The model's own rows of `statistics_frame()`, in an older spelling.
    model, quantile, converged, message
        The model's name, and what every fit has.

    Methods
    -------
    factors_frame(), loadings_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. Factors and loadings also have `lower` and `upper`, their 95% intervals.
    summary(), plot(kind="factors")
        The other kinds are "loadings" (the 20 largest of each factor) and "criteria".

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.huang import three_factors
    >>> fit = qf.PCA(n_factors=3).fit(three_factors(n_periods=50, n_entities=40).panel)
    >>> fit
    PCA: 3 factors, 50 periods, 40 entities
    >>> fit.loadings.shape, fit.common.shape
    ((40, 3), (50, 40))
    >>> list(fit.tables())
    ['factors', 'loadings', 'statistics']
    """

    model: str
    entities: tuple[str, ...]
    factor_estimates: Estimates
    loading_estimates: Estimates
    losses: Floats
    criteria: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    statistics: tuple[Statistic, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    average: int = 1

    @property  # type: ignore[misc]
    def factors(self) -> Floats:
        """Periods by factors."""
        return self.factor_estimates.value

    @property
    def loadings(self) -> Floats:
        """Entities by factors."""
        return self.loading_estimates.value

    @property
    def factors_std_error(self) -> Floats:
        """The standard errors of `factors`."""
        return self.factor_estimates.std_error

    @property
    def loadings_std_error(self) -> Floats:
        """The standard errors of `loadings`."""
        return self.loading_estimates.std_error

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.factors).all(axis=1).sum())

    @property  # type: ignore[misc]
    def loss(self) -> float:
        """The summed loss after the last sweep."""
        return float(self.losses[-1])

    @property
    def common(self) -> Floats:
        """The common component, periods by entities."""
        return self.factors @ self.loadings.T

    @property
    def skewness(self) -> Floats:
        """Each factor's skewness."""
        return moment(self.factors, "skewness")

    @property
    def kurtosis(self) -> Floats:
        """Each factor's kurtosis, which is 3 for a normal distribution."""
        return moment(self.factors, "kurtosis")

    def _factor_rows(self) -> Rows:
        return factor_rows(self.quantile, self.dates, **self.factor_estimates.matrices())

    def _loading_rows(self) -> Rows:
        numbers = np.arange(1, self.n_factors + 1)
        return self.loading_estimates.rows(self.quantile, {"term": self.entities, "factor": numbers})

    def _vector_rows(self) -> dict[str, Rows]:
        return {
            "factor_vectors": self.factor_estimates.vectors(self.quantile, date=date_array(self.dates)),
            "loading_vectors": self.loading_estimates.vectors(self.quantile, term=list(self.entities)),
        }

    def _statistics(self) -> list[Statistic]:
        rows = [*self.statistics, *moment_statistics(self.factors)]
        for rule, values in self.criteria.items():
            rows += [Statistic("criterion", str(count), value, method=rule) for count, value in values.items()]
        rows += [Statistic("left_out", entity, method=reason) for entity, reason in self.left_out.items()]
        return rows

    def _title(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        n_entities = sum(name not in self.left_out for name in self.entities)
        return f"{self.model}{where}: {self.n_factors} factors, {self.n_periods} periods, {n_entities} entities"

    def _summary(self) -> list[SummaryPart]:
        measures = np.column_stack([np.nanmean(self.loadings**2, axis=0), self.skewness, self.kurtosis])
        rows = [[str(number), *figures(own, ".6g", ".2f", ".2f")] for number, own in enumerate(measures, 1)]
        table = [["factor", "mean squared loading", "skewness", "kurtosis"], *rows] if rows else None
        loss = f"Loss: {self.loss:.6g}{'' if self.converged else ', and it has NOT converged'}"
        own = {row.name: row.estimate for row in self.statistics}
        if "starts" in own:
            loss += f"; {own['starts_agreeing']:.0f} of {own['starts']:.0f} starts found these factors"
        return [loss, table]

    def _charts(self) -> Charts:
        from quantfactor.charts import factors, fits

        return {
            "factors": lambda: factors.factor_paths(self.factors_frame(), in_returns=False),
            "loadings": lambda: fits.loadings(self.loadings_frame(), of_entities=True),
            "criteria": lambda: fits.criteria(self.criteria),
        }
