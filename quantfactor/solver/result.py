"""The result of a quantile regression."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.results.display import SummaryPart, figures
from quantfactor.results.fit import Charts, Fit, freeze_arrays
from quantfactor.solver.inputs import as_matrix, check_finite, in_column_order

if TYPE_CHECKING:
    from quantfactor.results.rows import Rows


@dataclass(frozen=True, eq=False, repr=False)
class QuantileRegressionResult(Fit):
    """The regressions of one response on p columns, at each of Q quantiles.

    Attributes
    ----------
    coef : array of shape (Q, p)
        The coefficients. NaN for a dropped column.
    loss : array of shape (Q,)
        The weighted check loss, summed over the rows.
    quantiles : array of shape (Q,)
        The quantiles, in the order given. A single NaN if each row had its own.
    names : tuple of str
        The names of the columns.
    dropped : tuple of str
        The columns that are zero, or depend on earlier columns, among the rows of positive weight.
    n_rows : int
        The number of rows of positive weight.
    quantile, converged, message
        As in every fit. The solver is exact, so `converged` is always true.

    Methods
    -------
    predict(x)
        The fitted quantiles at new rows.
    statistics_frame(), tables()
        For each quantile, a row named "coef" for each column, and one named "loss".
    summary(), plot(kind="coef")
        The coefficients as text, and drawn against the quantile.

    Examples
    --------
    >>> import quantfactor as qf
    >>> fit = qf.quantile_regression([[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]], [1, 3, 9, 7, 9], names=["one", "x"])
    >>> print(fit.summary())
    Quantile regression on 5 rows
    <BLANKLINE>
    quantile    0.5
    one           1
    x             2
    check loss    2
    >>> fit.predict([[1, 10]]).round(6)
    array([[21.]])
    """

    coef: Floats
    loss: Floats
    quantiles: Floats
    names: tuple[str, ...]
    dropped: tuple[str, ...]
    n_rows: int

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def quantile(self) -> float | None:  # type: ignore[override]
        """The quantile, if there is exactly one."""
        return float(self.quantiles[0]) if len(self.quantiles) == 1 and not np.isnan(self.quantiles[0]) else None

    @property
    def message(self) -> str | None:  # type: ignore[override]
        """Names the dropped columns, if there are any."""
        names = ", ".join(self.dropped)
        return f"Dropped, as zero or dependent on earlier columns: {names}." if self.dropped else None

    def predict(self, x: ArrayLike) -> Floats:
        """The fitted quantiles (n, Q) at the n rows of `x`, which has all p columns. A dropped column adds nothing."""
        matrix = as_matrix(in_column_order(x, self.names))
        if matrix.shape[1] != len(self.names):
            raise InputError(
                f"x has {matrix.shape[1]} columns, but the fit has {len(self.names)}. "
                "Give the columns that it was fitted on, in the same order, with any that were dropped."
            )
        check_finite("x", matrix, self.names)
        # einsum does not call BLAS, whose thread count could change the last digits.
        return np.asarray(np.einsum("ij,qj->iq", matrix, np.where(np.isnan(self.coef), 0.0, self.coef)))

    def _title(self) -> str:
        return f"Quantile regression on {self.n_rows:,} rows"

    def _summary(self) -> list[SummaryPart]:
        table = [["quantile", *(text or "by row" for text in figures(self.quantiles, "g"))]]
        for name, values in zip(self.names, self.coef.T, strict=True):
            table.append([name, *(text or "dropped" for text in figures(values, ".6g"))])
        return [[*table, ["check loss", *figures(self.loss, ".6g")]]]

    def _charts(self) -> Charts:
        from quantfactor.charts import fits

        return {"coef": lambda: fits.coefficient_paths(self.statistics_frame())}

    def _statistic_rows(self) -> "Rows":
        # These load polars, which a regression on arrays does not otherwise need.
        from quantfactor.results.rows import Rows
        from quantfactor.results.statistic import Statistic, statistic_rows

        parts = []
        for level, coef, loss in zip(self.quantiles.tolist(), self.coef, self.loss, strict=True):
            rows = [Statistic("coef", name, value) for name, value in zip(self.names, coef, strict=True)]
            parts.append(statistic_rows([*rows, Statistic("loss", None, loss)], level))
        return Rows.stack(parts)
