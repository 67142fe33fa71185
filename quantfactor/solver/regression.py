"""Exact linear quantile regression, as Python calls it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, InputError
from quantfactor.solver import inputs
from quantfactor.solver.design import prepare
from quantfactor.solver.path import fit_path
from quantfactor.solver.result import QuantileRegressionResult

# The largest response is scaled to near 2**400. That leaves room above it for any step, and room below it for
# responses 1e300 times smaller to stay clear of the simplex's infinitesimal gaps.
RESPONSE_EXPONENT = 400
FAILED_CHECK = "failed its check of optimality. Please report this fault in quantfactor, with the data if you can."


class SolverError(RuntimeError):
    """A quantile regression failed its check of optimality.

    Every fit is checked on all its rows before it is returned, and one that fails raises this `RuntimeError` in place
    of an inexact answer. It is a fault in quantfactor, and not in the data: please report it, with the data if you can.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.solver import SolverError
    >>> try:
    ...     print(qf.quantile_regression([[1], [1], [1]], [1, 2, 9]).coef.round(6))
    ... except SolverError as error:
    ...     print("Please report:", error)
    [[2.]]
    """


class _DefaultQuantile(float):
    """Distinguishes the default quantile from a 0.5 that the caller passed."""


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
    """Fit a linear quantile regression exactly (Koenker and Bassett, "Regression Quantiles").

    For each quantile t, it finds the b that minimises the sum of ``w * r * (t - [r < 0])``, where ``r = y - x @ b``.
    Where many b give the minimum, it takes the one with the least weighted sum of fitted values; then the least first
    coefficient, the least second, and so on. For an intercept alone that is the lower order statistic.

    Frames and series whose dates or labels differ are joined on them, and only the rows that all have are used.

    Parameters
    ----------
    x : array or frame of shape (n, p)
        The regressors. No intercept is added. A column that is zero, or depends on earlier columns, is dropped.
    y : array or series of shape (n,)
        The response.
    quantiles : float or list of Q floats, default 0.5
        Each strictly between 0 and 1.
    weights : array or series of shape (n,), default None
        The weight w of each row, zero or more; by default 1. Rows of zero weight are left out.
    row_quantiles : array or series of shape (n,), default None
        A quantile for each row, for a single fit. Give it in place of `quantiles`.
    names : list of p str, default None
        The columns' names, for messages and the result; by default x1, x2, ...

    Returns
    -------
    result
        It has `coef` (Q, p), with NaN for a dropped column; `loss` (Q,), the minimised sum; `quantiles`; `names`;
        `dropped`, the names of the dropped columns; `n_rows`; and the methods `predict(x)`, `summary()` and `plot()`.

    Raises
    ------
    InputError
        For NaN, infinity, a negative weight or a wrong shape.
    FitError
        If there are fewer rows of positive weight than columns.
    SolverError
        If a fit fails its check of optimality.

    Examples
    --------
    The median line is not moved by the outlier in the last row.

    >>> import quantfactor as qf
    >>> x = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]
    >>> fit = qf.quantile_regression(x, [1, 3, 5, 7, 100], quantiles=0.5, names=["intercept", "slope"])
    >>> fit.coef.round(6)
    array([[1., 2.]])
    >>> fit.predict([[1, 10]]).round(6)
    array([[21.]])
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
    """Compile the kernels of `quantile_regression` now, so that the first real fit does not wait.

    Compiling takes tens of seconds, once for each installation. Later processes load the result from a cache, and a
    second call in one process costs nothing. The cache is in the package's `__pycache__`, or else in the user's cache
    folder; the environment variable `NUMBA_CACHE_DIR` moves it.

    Examples
    --------
    >>> from quantfactor.solver import compile_kernels
    >>> compile_kernels()
    """
    quantile_regression([[1.0], [1.0], [1.0]], [1.0, 2.0, 3.0])


def response_power(y: Floats) -> int:
    """The power of two that scales `y` to the size that the kernels assume."""
    return RESPONSE_EXPONENT - math.frexp(np.abs(y).max())[1]


def _fit(x: Floats, y: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats, Mask]:
    """Coefficients, losses and kept columns. The data are scaled by powers of two, which rounds nothing."""
    design, kept = prepare(x)
    y_power = response_power(y)
    weight_power = -math.frexp(weights.max())[1]
    n_fits = len(levels)
    scaled, loss = np.empty((n_fits, design.powers.size)), np.empty(n_fits)
    passed = fit_path(design, np.ldexp(y, y_power), np.ldexp(weights, weight_power), levels, scaled, loss)
    if passed < n_fits:
        which = f"quantile {levels[passed, 0]:g}" if levels.shape[1] == 1 else "the rows' own quantiles"
        raise SolverError(f"The fit of {len(y)} rows on {kept.sum()} columns at {which} {FAILED_CHECK}")
    coef = np.full((n_fits, kept.size), np.nan)
    with np.errstate(over="ignore", under="ignore"):
        coef[:, kept] = np.ldexp(scaled, design.powers - y_power)
        loss = np.ldexp(loss, -y_power - weight_power)
    if np.isinf(coef).any() or np.isinf(loss).any():
        raise InputError("The coefficients or the loss exceed the range of a double. Rescale x, y or the weights.")
    return coef, loss, kept
