"""Exact linear quantile regression, as Python calls it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.errors import FitError, InputError
from quantfactor.solver import inputs
from quantfactor.solver.compilation import Doubles, Mask
from quantfactor.solver.design import prepare
from quantfactor.solver.path import fit_path
from quantfactor.solver.result import QuantileRegressionResult

# The largest response is scaled to near 2**400. That leaves room above it for any step, and room below it for
# responses 1e300 times smaller to stay clear of the simplex's infinitesimal gaps.
RESPONSE_EXPONENT = 400


class SolverError(RuntimeError):
    """A fit failed its check of optimality. This is a fault in quantfactor, not in the data."""


class _DefaultQuantile(float):
    """Tells the default 0.5 from one that the caller wrote."""


_MEDIAN = _DefaultQuantile(0.5)


def quantile_regression(
    x: ArrayLike,
    y: ArrayLike,
    quantiles: ArrayLike = _MEDIAN,
    weights: ArrayLike | None = None,
    *,
    row_quantiles: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> QuantileRegressionResult:
    """For each quantile t, minimise the sum of w * r * (t - [r < 0]) over b, where r = y - x @ b.

    `x` is (n, p), and no intercept is added. `row_quantiles` gives each row its own t, in one fit, in place of
    `quantiles`. Rows of zero weight are left out. Columns that are then zero, or depend on earlier ones, are dropped.

    Frames and series whose dates or labels disagree are joined on them, and only the rows that all have are used.

    Where many b give the minimum, the result has the least weighted sum of fitted values; then the least first
    coefficient, the least second, and so on. For an intercept alone that is the lower order statistic.

    Raises InputError for NaN, infinity and other bad input, and FitError for fewer rows than columns.
    """
    x, y, weights, row_quantiles = inputs.matched(x=x, y=y, weights=weights, row_quantiles=row_quantiles)
    matrix = inputs.as_matrix(x)
    n_rows, n_columns = matrix.shape
    if n_columns == 0:
        raise InputError("x has no columns. For a plain quantile, give a column of ones.")
    labels = inputs.as_names(names, n_columns)
    inputs.check_finite("x", matrix, labels)
    response = inputs.as_column("y", y, n_rows)
    row_weights = inputs.as_weights(weights, n_rows)
    if row_quantiles is None:
        reported = inputs.as_quantiles(quantiles)
        levels = reported.reshape(-1, 1)
    elif quantiles is _MEDIAN:
        reported = np.array([np.nan])
        levels = inputs.as_row_quantiles(row_quantiles, n_rows)[row_weights > 0].reshape(1, -1)
    else:
        raise InputError("Both quantiles and row_quantiles were given. Give only one of them.")

    if not row_weights.all():
        used = row_weights > 0
        matrix, response, row_weights = matrix[used], response[used], row_weights[used]
    if response.size < n_columns:
        which = " of positive weight" if response.size < n_rows else ""
        raise FitError(
            f"There are fewer rows{which} ({response.size}) than columns ({n_columns}). "
            "Use more rows or fewer regressors."
        )
    coef, loss, kept = _fit(matrix, response, row_weights, levels)
    dropped = tuple(label for label, keep in zip(labels, kept.tolist(), strict=True) if not keep)
    return QuantileRegressionResult(coef, loss, reported, labels, dropped, response.size)


def independent_columns(x: ArrayLike) -> Mask:
    """Mark the columns of `x` that `quantile_regression` keeps: those not zero, nor dependent on earlier ones."""
    matrix = inputs.as_matrix(x)
    inputs.check_finite("x", matrix, inputs.as_names(None, matrix.shape[1]))
    return prepare(matrix)[1]


def compile_kernels() -> None:
    """Compile every kernel, or load it from the cache, so that the first real fit does not wait."""
    quantile_regression([[1.0], [1.0], [1.0]], [1.0, 2.0, 3.0])


def response_power(y: Doubles) -> int:
    """The power of two by which the kernels want `y` multiplied."""
    return RESPONSE_EXPONENT - math.frexp(np.abs(y).max())[1]


def _fit(x: Doubles, y: Doubles, weights: Doubles, levels: Doubles) -> tuple[Doubles, Doubles, Mask]:
    """Coefficients, losses and kept columns. The data are scaled by powers of two, which rounds nothing."""
    design, kept = prepare(x)
    y_power = response_power(y)
    weight_power = -math.frexp(weights.max())[1]
    n_fits = len(levels)
    scaled, loss = np.empty((n_fits, design.powers.size)), np.empty(n_fits)
    passed = fit_path(design, np.ldexp(y, y_power), np.ldexp(weights, weight_power), levels, scaled, loss)
    if passed < n_fits:
        which = f"quantile {levels[passed, 0]:g}" if levels.shape[1] == 1 else "the rows' own quantiles"
        raise SolverError(
            f"The fit of {len(y)} rows on {kept.sum()} columns at {which} failed its check of optimality. "
            "This is a fault in quantfactor. Please report it, with the data if you can."
        )
    coef = np.full((n_fits, kept.size), np.nan)
    with np.errstate(over="ignore", under="ignore"):
        coef[:, kept] = np.ldexp(scaled, design.powers - y_power)
        loss = np.ldexp(loss, -y_power - weight_power)
    if np.isinf(coef).any() or np.isinf(loss).any():
        raise InputError("The coefficients or the loss exceed the range of a double. Rescale x, y or the weights.")
    return coef, loss, kept
