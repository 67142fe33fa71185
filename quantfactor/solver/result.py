"""The result of a quantile regression."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.solver.inputs import as_matrix, check_finite, in_column_order

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart


@dataclass(frozen=True, eq=False)
class QuantileRegressionResult:
    """Q fits of one response on p columns. Its arrays are read-only."""

    coef: Floats
    """(Q, p). NaN for a dropped column."""
    loss: Floats
    """(Q,). The summed weighted check loss."""
    quantiles: Floats
    """(Q,), in the order given. A single NaN if each row had its own quantile."""
    names: tuple[str, ...]
    dropped: tuple[str, ...]
    """The columns that are zero, or depend on earlier columns, among the rows of positive weight."""
    n_rows: int
    """The number of rows of positive weight."""

    def __post_init__(self) -> None:
        for array in (self.coef, self.loss, self.quantiles):
            array.flags.writeable = False

    def predict(self, x: ArrayLike) -> Floats:
        """The fitted quantiles (n, Q) at the rows of `x`, which has all p columns. Dropped columns count for zero."""
        matrix = as_matrix(in_column_order(x, self.names))
        if matrix.shape[1] != len(self.names):
            raise InputError(
                f"x has {matrix.shape[1]} columns, but the fit has {len(self.names)}. "
                "Give the columns that it was fitted on, in the same order, with any that were dropped."
            )
        check_finite("x", matrix, self.names)
        # einsum keeps BLAS, and so its thread count, out of the result.
        fitted: Floats = np.einsum("ij,qj->iq", matrix, np.where(np.isnan(self.coef), 0.0, self.coef))
        return fitted

    def summary(self) -> str:
        """A table with a row for each regressor and a column for each quantile."""
        table = [["quantile", *("by row" if np.isnan(level) else f"{level:g}" for level in self.quantiles)]]
        for name, values in zip(self.names, self.coef.T, strict=True):
            table.append([name, *("dropped" if np.isnan(value) else f"{value:.6g}" for value in values)])
        table.append(["check loss", *(f"{value:.6g}" for value in self.loss)])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"Quantile regression on {self.n_rows:,} rows", ""]
        for label, *cells in table:
            lines.append("  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        if self.dropped:
            lines += ["", f"Dropped, as zero or dependent on earlier columns: {', '.join(self.dropped)}."]
        return "\n".join(lines)

    def plot(self) -> "Chart":
        """A matplotlib figure of each coefficient against the quantile."""
        from quantfactor.charts.estimates import coefficient_paths

        if np.isnan(self.quantiles).any():
            raise InputError("Each row had its own quantile, so there is none to draw against. Use summary().")
        return coefficient_paths(self.names, self.quantiles, self.coef)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"
