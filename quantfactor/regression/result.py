"""The result of `qf.quantile_regression`: the solver's, with standard errors and the names of a frame's columns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import counted, join_sentences
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.fit import Charts, freeze_arrays
from quantfactor.solver.inputs import as_matrix
from quantfactor.solver.result import QuantileRegressionResult

if TYPE_CHECKING:
    import polars as pl

    from quantfactor.results.rows import Rows

INTERCEPT = "intercept"


@dataclass(frozen=True, eq=False)
class Precision:
    """The coefficients' covariance at each quantile, its `method`, its degrees of `freedom`, and any doubts."""

    covariance: Floats
    method: str
    freedom: int
    n_clusters: int | None
    message: str | None

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(QuantileRegressionResult):
    """The regressions of one response on p columns, at each of Q quantiles. `qf.quantile_regression` has examples.

    Attributes
    ----------
    coef, coef_std_error, coef_p_value : arrays of shape (Q, p)
        The coefficients, and the t tests that they are zero. NaN for a dropped column, or without standard errors.
    coef_covariance : array of shape (Q, p, p)
        The coefficients' covariance at each quantile.
    loss : array of shape (Q,)
        The weighted check loss, summed over the rows.
    quantiles : array of shape (Q,)
        The quantiles, in the order given. A single NaN if each row had its own.
    names, dropped : tuples of str
        The columns, with any intercept first; and those that are zero or depend on earlier ones.
    n_rows, n_missing : int
        The number of rows of positive weight that were used, and of rows of `data` that lacked a value.
    n_clusters : int or None
        The number of clusters among the rows used.
    quantile, converged, message
        As in every fit. `message` also says when the standard errors are unreliable.

    Methods
    -------
    coef_frame()
        A row for each quantile and term, with its test and its 95% interval.
    predict(x)
        The fitted quantiles at new rows.
    statistics_frame(), tables()
        For each quantile, a row named "coef" for each column, and one named "loss".
    summary(), plot(kind="coef")
        The coefficients as text, and drawn against the quantile with any 95% intervals.
    """

    precision: Precision | None = None
    intercept: bool = False
    columns: tuple[str, ...] | None = None  # A frame's own names for the regressors.
    n_missing: int = 0
    note: str | None = None  # How a column of numbers that look like dates was read.

    @property
    def coef_covariance(self) -> Floats:
        """Quantiles by columns by columns."""
        return self.precision.covariance if self.precision else np.full((*self.coef.shape, len(self.names)), np.nan)

    @property
    def coef_std_error(self) -> Floats:
        """The standard errors of `coef`."""
        return np.sqrt(self.coef_covariance.diagonal(axis1=1, axis2=2))

    @property
    def coef_p_value(self) -> Floats:
        """The two-sided p-values, from Student's t with n - p degrees of freedom, or one fewer than the clusters."""
        from scipy.special import stdtr

        return np.asarray(2 * stdtr(self._freedom, -np.abs(self._ratios)))

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, or None without them."""
        return self.precision.n_clusters if self.precision else None

    @property
    def message(self) -> str | None:  # type: ignore[override]
        """The rows and columns that were left out, and any doubt about the standard errors."""
        missing = f"Left out for a missing value: {counted(self.n_missing, 'row')}." if self.n_missing else None
        return join_sentences(missing, self.note, super().message, self.precision.message if self.precision else None)

    def coef_frame(self) -> "pl.DataFrame":
        """The columns quantile, term, estimate, std_error, statistic and p_value, and a 95% `lower` and `upper`."""
        import polars as pl
        from scipy.special import stdtrit

        margin = pl.col("std_error") * float(stdtrit(self._freedom, 0.975))
        rows = self.statistics_frame().filter(name="coef").drop("name", "method")
        return rows.with_columns(lower=pl.col("estimate") - margin, upper=pl.col("estimate") + margin)

    def predict(self, x: ArrayLike) -> Floats:
        """The fitted quantiles (n, Q) at the n rows of `x`, which has the regressors but no added intercept.

        If the fit knows its frame's columns, they are taken from a frame by name. A dropped column adds nothing. A row
        that lacks a value gives NaN.
        """
        if not is_plain(x):
            from quantfactor.regression.frames import new_regressors

            x = new_regressors(x, self.columns, self.names[1:] if self.intercept else self.names)
        matrix = as_matrix(x)
        missing = np.isnan(matrix)
        matrix = np.where(missing, 0.0, matrix)
        fitted = super().predict(with_intercept(matrix) if self.intercept else matrix)
        fitted[missing.any(axis=1)] = np.nan
        return fitted

    @property
    def _freedom(self) -> int:
        return self.precision.freedom if self.precision else 0

    @property
    def _ratios(self) -> Floats:
        errors = self.coef_std_error
        return self.coef / np.where(errors > 0, errors, np.nan)

    def _summary(self) -> list[SummaryPart]:
        if self.precision is None:
            return super()._summary()
        clusters = f", with {self.n_clusters:,} clusters" if self.n_clusters else ""
        parts: list[SummaryPart] = [f"Standard errors: {self.precision.method.replace('_', ' ')}{clusters}"]
        for level, loss, tests in zip(self.quantiles, self.loss, self._tests(), strict=True):
            table = [[f"quantile {level:g}", "estimate", "std error", "t", "p"]]
            for name, test in zip(self.names, tests, strict=True):
                estimate, *others = figures(test, ".6g", ".4g", ".2f", ".3f")
                table.append([name, estimate or "dropped", *others])
            parts.append([*table, ["check loss", f"{loss:.6g}", "", "", ""]])
        return parts

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"coef": lambda: fits.coefficient_paths(self.coef_frame())}

    def _tests(self) -> Floats:
        """Quantiles by columns by the estimate, its standard error, their ratio and its p-value."""
        return np.stack([self.coef, self.coef_std_error, self._ratios, self.coef_p_value], axis=2)

    def _statistic_rows(self) -> "Rows":
        if self.precision is None:
            return super()._statistic_rows()
        from quantfactor.results.rows import Rows
        from quantfactor.results.statistic import Statistic, statistic_rows

        parts, method = [], self.precision.method
        for level, loss, tests in zip(self.quantiles.tolist(), self.loss, self._tests().tolist(), strict=True):
            rows = [
                Statistic._make(("coef", name, *test, method)) for name, test in zip(self.names, tests, strict=True)
            ]
            parts.append(statistic_rows([*rows, Statistic("loss", None, loss)], level))
        return Rows.stack(parts)


def is_plain(values: object) -> bool:
    """Whether these are bare numbers, which can be read without loading polars."""
    return isinstance(values, list | tuple | np.ndarray)


def with_intercept(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])
