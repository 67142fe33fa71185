"""Quantile regression as users call it. The models call the solver's own function, which lacks these additions."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from quantfactor import solver
from quantfactor.errors import InputError
from quantfactor.regression.result import INTERCEPT, RegressionFit, is_plain, with_intercept
from quantfactor.solver import inputs
from quantfactor.solver.regression import _MEDIAN


def quantile_regression(
    x: ArrayLike,
    y: ArrayLike,
    quantiles: ArrayLike = _MEDIAN,
    weights: ArrayLike | None = None,
    *,
    row_quantiles: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    data: Any = None,
    intercept: bool | None = None,
    std_errors: Literal["kernel", "bootstrap"] | None = None,
    clusters: ArrayLike | None = None,
    draws: int = 499,
    seed: int = 0,
) -> RegressionFit:
    """Fit a linear quantile regression exactly (Koenker and Bassett, "Regression Quantiles"), with standard errors.

    For each quantile t, it finds the b that minimises the sum of ``w * r * (t - [r < 0])``, where ``r = y - x @ b``.
    Where many b give the minimum, it takes the one with the least weighted sum of fitted values; then the least first
    coefficient, the least second, and so on. For an intercept alone that is the lower order statistic.

    Give the numbers themselves, or a frame as `data` and the names of its columns. Frames and series whose dates or
    labels differ are joined on them, and only the rows that all have are used. Dates are never fitted.

    Parameters
    ----------
    x : array or frame of shape (n, p), or names of columns
        The regressors. A column that is zero, or depends on earlier columns, is dropped.
    y : array or series of shape (n,), or the name of a column
        The response.
    quantiles : float or list of Q floats, default 0.5
        Each strictly between 0 and 1.
    weights : array or series of shape (n,), or the name of a column, default None
        The weight w of each row, zero or more; by default 1. Rows of zero weight are left out. In the standard errors a
        row is one observation, whatever its weight.
    row_quantiles : array or series of shape (n,), or the name of a column, default None
        A quantile for each row, for a single fit without standard errors. Give it in place of `quantiles`.
    names : list of p str, default None
        The regressors' names. By default x1, x2, ...; or a frame's own, if any argument below is used.
    data : polars or pandas frame, default None
        The frame whose columns the arguments name. A row that lacks one of those values is left out, and counted.
    intercept : bool, default None
        Whether to put a column of ones first, named "intercept". By default that is done only with `data`.
    std_errors : {"kernel", "bootstrap"}, default None
        "kernel" is Powell's sandwich, as in R's quantreg. "bootstrap" refits with exponential weights. It is slower but
        more accurate in a tail or with unequal weights. By default there are none, or "kernel" if `clusters` is given.
    clusters : array or series of shape (n,), or the name of a column, default None
        Any hashable labels, such as dates or firms. The standard errors then allow for dependence within a label.
    draws : int, default 499
        The number of bootstrap draws, from 20 to 100,000.
    seed : int, default 0
        Fixes those draws.

    Returns
    -------
    result
        It has `coef` (Q, p), with NaN for a dropped column; `coef_std_error` and `coef_p_value`; `loss` (Q,), the
        minimised sum; `quantiles`, `names`, `dropped` and `n_rows`; and the methods `coef_frame()`, `predict(x)`,
        `summary()` and `plot()`. `help(result)` lists everything.

    Raises
    ------
    InputError
        For infinity, a negative weight or a wrong shape; and for NaN, except in `data`.
    FitError
        If there are fewer rows of positive weight than columns, or only one cluster.
    SolverError
        If a fit fails its check of optimality.

    Examples
    --------
    A median line, which the last row's outlier does not move:

    >>> import quantfactor as qf
    >>> fit = qf.quantile_regression([[0], [1], [2], [3], [4]], [1, 3, 5, 7, 100], intercept=True)
    >>> fit.coef.round(6).tolist(), fit.predict([[10]]).round(6).tolist()
    ([[1.0, 2.0]], [[21.0]])

    A frame, with standard errors that allow for dependence within a month:

    >>> from quantfactor.simulate import simulate_market
    >>> rows = simulate_market(n_stocks=100, n_months=48).rows
    >>> fit = qf.quantile_regression(["leverage"], "ret", [0.1, 0.9], data=rows, clusters="date")
    >>> fit.names, fit.coef_std_error.shape, fit.n_clusters
    (('intercept', 'leverage'), (2, 2), 48)
    """
    if isinstance(y, str) and data is None:
        raise InputError(f'y is the name "{y}", but no frame was given. Add data=frame, or give the numbers.')
    if data is None and intercept is None and std_errors is None and clusters is None:
        optional, note = {"weights": weights, "row_quantiles": row_quantiles}, None
        arguments: dict[str, Any] = {"x": x, "y": y} | {key: each for key, each in optional.items() if each is not None}
        if not all(map(is_plain, arguments.values())):
            from quantfactor.regression.dates import without_dates

            arguments, note = without_dates(arguments)
        plain = solver.quantile_regression(quantiles=quantiles, names=names, **arguments)
        return RegressionFit(**vars(plain), note=note)
    # These load polars and pydantic, which a plain regression on arrays does not need.
    from quantfactor.regression.covariance import RegressionErrors
    from quantfactor.regression.frames import read_arguments
    from quantfactor.settings import checked

    method = "kernel" if std_errors is None and clusters is not None else std_errors
    errors = None if method is None else RegressionErrors(method, draws, seed)
    if errors and row_quantiles is not None:
        raise InputError("Standard errors need one quantile for all rows. Give quantiles in place of row_quantiles.")
    has_intercept = data is not None if intercept is None else checked("intercept", intercept, bool)
    given = read_arguments(data, x, y=y, weights=weights, row_quantiles=row_quantiles, clusters=clusters)
    labels = inputs.as_names(given.columns if names is None else names, given.x.shape[1])
    if has_intercept and INTERCEPT in labels:
        raise InputError(f'A regressor is already named "{INTERCEPT}". Leave it out, or set intercept=False.')
    design, terms = (with_intercept(given.x), (INTERCEPT, *labels)) if has_intercept else (given.x, labels)
    fit = solver.quantile_regression(
        design, given.y, quantiles, given.weights, row_quantiles=given.row_quantiles, names=terms
    )
    precision = None
    if errors:
        used = np.ones(len(design)) if given.weights is None else given.weights
        precision = errors.of(fit, design, given.y, used, given.clusters)
    return RegressionFit(
        **vars(fit),
        precision=precision,
        intercept=has_intercept,
        columns=given.columns,
        n_missing=given.n_missing,
        note=given.note,
    )
