"""Portfolios' alphas on factors, and the joint test of Gibbons, Ross and Shanken."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError
from quantfactor.results.means import Means, bartlett_sum, choose_lags
from quantfactor.results.statistic import Statistic
from quantfactor.solver.least_squares import invert_each
from quantfactor.sorts.legs import ENDS, coordinates
from quantfactor.sorts.settings import SortSettings

# Residuals under this share of the returns' size are rounding error, as when a spread is regressed on itself.
_EXACT_FIT = 1e-9


def find_alphas(
    settings: SortSettings,
    labels: Sequence[str],
    returns: Floats,
    factors: Floats,
    source: str,
    names: Sequence[str] = (),
) -> list[Statistic]:
    """Regress each column of `returns` on a constant and `factors`, over the periods that both have.

    The rows' `method` is `source`. They hold alphas and the GRS tests, and also betas if the factors' `names` are
    given.
    """
    returns = np.where(np.isnan(factors).any(axis=1, keepdims=True), np.nan, returns)
    x = np.column_stack([np.ones(len(factors)), factors])
    groups: dict[bytes, list[int]] = {}
    for at, missing in enumerate(np.isnan(returns).T):
        groups.setdefault(missing.tobytes(), []).append(at)
    rows: list[Statistic] = []
    for columns in groups.values():
        y = returns[:, columns]
        if (known := ~np.isnan(y[:, 0])).sum() > x.shape[1]:
            method = source
            if settings.variance == "newey_west":
                method = f"{source}, newey_west_{choose_lags(int(known.sum()), settings.lags)}"
            for term, tests in zip(["", *names], _regress(settings, y, x, known, method), strict=False):
                name, tail = ("beta", f":{term}") if term else ("alpha", "")
                rows += [tests.row(k, name, labels[at] + tail) for k, at in enumerate(columns)]
    if not rows:
        raise FitError(
            f"{source}: no portfolio shares over {x.shape[1]} periods with the factors. "
            "Use factors that cover the window, or a longer window."
        )
    for head, columns in _test_assets(labels, returns).items():
        rows += _joint_test(head or None, returns[:, columns], x, source)
    return rows


def _regress(settings: SortSettings, y: Floats, x: Floats, known: Mask, method: str) -> Iterator[Means]:
    """Yield each regressor's coefficients with their tests, starting with the constant's.

    Periods that are not `known` become rows of zeros, so that those on either side of a gap stay as many lags apart.
    """
    y, x, n = np.where(known[:, None], y, 0.0), np.where(known[:, None], x, 0.0), int(known.sum())
    [inverse], [independent] = invert_each((x.T @ x)[None])
    influence, freedom = x @ inverse, n - independent.sum()
    coefficients = influence.T @ y
    residuals = _residuals(y, x @ coefficients)
    for own, weights, kept in zip(coefficients, influence.T, independent, strict=True):
        if settings.variance == "newey_west":
            variance = bartlett_sum(residuals * weights[:, None], choose_lags(n, settings.lags)) * n
        else:
            variance = (residuals**2).sum(axis=0) * (weights @ weights)
        measured = 1.0 if kept else np.nan
        errors = np.sqrt(np.maximum(variance, 0) / freedom)
        yield Means(own * measured, errors * measured, np.full(len(own), float(freedom)), method)


def _residuals(y: Floats, fitted: Floats) -> Floats:
    residuals = y - fitted
    return np.asarray(residuals * (np.abs(residuals).max(axis=0) > _EXACT_FIT * np.abs(y).max(axis=0)))


def _test_assets(labels: Sequence[str], returns: Floats) -> dict[str, list[int]]:
    """The columns that each GRS test covers, by label prefix: the numbered portfolios, or else the two legs."""
    cells, ends = dict[str, list[int]](), dict[str, list[int]]()
    for at, label in enumerate(labels):
        head, _, tail = label.rpartition(":")
        if (coordinates(label) or tail in ENDS) and not np.isnan(returns[:, at]).all():
            (ends if tail in ENDS else cells).setdefault(head, []).append(at)
    return cells or ends


def _joint_test(term: str | None, returns: Floats, x: Floats, source: str) -> list[Statistic]:
    """The GRS test: (T - N - K) / N · a'S⁻¹a / (1 + m'W⁻¹m) is F(N, T - N - K).

    The row's estimate is the mean absolute alpha. A portfolio that the factors and the other portfolios span exactly is
    not counted in N.
    """
    known = ~np.isnan(returns).any(axis=1)
    y, x = returns[known], x[known]
    [inverse], [independent] = invert_each((x.T @ x)[None])
    if len(y) < y.shape[1] + independent.sum():
        return []
    coefficients = inverse @ x.T @ y
    residuals, alphas = _residuals(y, x @ coefficients), coefficients[0]
    [precision], [counted] = invert_each((residuals.T @ residuals)[None])
    if not (n_assets := int(counted.sum())):
        return []
    freedom = len(y) - n_assets - int(independent.sum()) + 1
    statistic = float(freedom / n_assets * (alphas @ precision @ alphas) / inverse[0, 0])
    p_value = float(fdtrc(n_assets, freedom, statistic))
    return [Statistic("grs", term, float(np.abs(alphas).mean()), np.nan, statistic, p_value, source)]
