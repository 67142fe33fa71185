"""Fit one regression again under many sets of weights, as a weighted bootstrap does."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_quantiles
from quantfactor.solver import inputs
from quantfactor.solver.approach import approach
from quantfactor.solver.compilation import kernel
from quantfactor.solver.design import Whitened, prepare
from quantfactor.solver.exact import minimise
from quantfactor.solver.path import REMOTEST, first_share, n_passes
from quantfactor.solver.regression import FAILED_CHECK, SolverError, quantile_regression, response_power


def reweighted_regressions(x: ArrayLike, y: ArrayLike, quantile: float, weights: Iterable[ArrayLike]) -> Floats:
    """Fit one quantile regression under many sets of weights, as a weighted bootstrap does.

    Each draw gives the coefficients of ``quantile_regression(x, y, quantile, weights=draw)``, with the same tie rule.
    It is faster because the design is prepared once. Every draw starts from the unweighted fit, so none depends on
    another.

    Parameters
    ----------
    x : array or frame of shape (n, p)
        The regressors. No intercept is added.
    y : array or series of shape (n,)
        The response.
    quantile : float
        Strictly between 0 and 1.
    weights : iterable of arrays of shape (draws, n)
        Blocks of positive weights. One block is held at a time, so a generator keeps the memory bounded.

    Returns
    -------
    array of shape (total draws, p)
        The coefficients. A column that is zero, or depends on earlier columns, has NaN.

    Examples
    --------
    Two weighted medians of 1, 2 and 9:

    >>> from quantfactor.solver import reweighted_regressions
    >>> block = [[1, 1, 1], [1, 1, 5]]
    >>> reweighted_regressions([[1], [1], [1]], [1, 2, 9], 0.5, [block]).round(6)
    array([[2.],
           [9.]])
    """
    check_quantiles([quantile])
    x, y = inputs.matched(x=x, y=y)
    matrix = inputs.as_matrix(x)
    point = np.nan_to_num(quantile_regression(matrix, y, quantile).coef[0])
    response = inputs.as_column("y", y, len(matrix))
    design, kept = prepare(matrix)
    power = response_power(response)
    response = np.ldexp(response, power)
    residual = response - np.einsum("j,ji->i", np.ldexp(point[kept], power - design.powers), design.columns)
    blocks = [np.empty((0, design.powers.size))]
    for given in weights:
        block = _as_block(given, len(matrix))
        blocks.append(np.empty((len(block), design.powers.size)))
        if kept.any() and not _fit_draws(design, response, residual, float(quantile), block, blocks[-1]):
            size = f"{len(matrix)} rows on {kept.sum()} columns"
            raise SolverError(f"A weighted fit of {size} at quantile {quantile:g} {FAILED_CHECK}")
    scaled = np.concatenate(blocks)
    coef = np.full((len(scaled), kept.size), np.nan)
    coef[:, kept] = np.ldexp(scaled, design.powers - power)
    return coef


def compile_reweighting() -> None:
    """Compile the kernels of `reweighted_regressions` now, so that the first bootstrap does not wait.

    This includes the work of `compile_kernels`, and uses the same cache.

    Examples
    --------
    >>> from quantfactor.solver import compile_reweighting
    >>> compile_reweighting()
    """
    reweighted_regressions([[1.0], [1.0], [1.0]], [1.0, 2.0, 3.0], 0.5, [[[1.0, 2.0, 4.0]]])


def _as_block(weights: ArrayLike, n_rows: int) -> Floats:
    """Draws by rows, each draw scaled by a power of two so that its largest weight is just under 1."""
    block = inputs.as_contiguous("weights", weights)
    if block.ndim != 2 or block.shape[1] != n_rows:
        raise InputError(
            f"A block of weights has shape {block.shape}, but x has {n_rows} rows. "
            f"Give a list of blocks, each of shape (draws, {n_rows})."
        )
    largest = block.max(axis=1, keepdims=True)
    if not ((block > 0).all() and np.isfinite(largest).all()):
        raise InputError("Every weight must be positive and finite. To leave rows out, use quantile_regression.")
    return np.asarray(block * np.ldexp(1.0, -np.frexp(largest)[1]))


@kernel
def _fit_draws(design: Whitened, y: Floats, residual: Floats, quantile: float, weights: Floats, coef: Floats) -> bool:
    """Fill a row of `coef` for each row of `weights`, starting from `residual`. False if a fit failed its check."""
    p, n = design.whitened.shape
    above, below, start = np.empty(n), np.empty(n), np.empty(n)
    level = min(max(quantile, REMOTEST), 1 - REMOTEST)
    share = first_share(level, p, n)
    for draw in range(len(weights)):
        for i in range(n):
            above[i], below[i], start[i] = weights[draw, i] * level, weights[draw, i] * (1 - level), residual[i]
        approach(design, start, above, below, share, n_passes(p))
        if not minimise(design, y, above, below, start, coef[draw]):
            return False
    return True
