"""Which coefficients rest on too few clusters or rows for their standard errors to hold, as a rare dummy's does."""

from collections.abc import Sequence

import numpy as np

from quantfactor.arrays import Floats, Mask, Positions

_FEW_CLUSTERS = 5
_FEW_IN_TAIL = 1.5
_MOST_NAMES = 5


def variance_shares(x: Floats) -> Floats:
    """Rows by columns: each row's share of the variance of each coefficient, were the errors independent and alike."""
    basis, triangle = np.linalg.qr(x / np.abs(x).max(axis=0))
    squares = (basis @ np.linalg.inv(triangle).T) ** 2
    return np.asarray(squares / squares.sum(axis=0))


def effective_clusters(shares: Floats, groups: Positions) -> Floats:
    """For each coefficient, the number of equal clusters among which its variance would be as concentrated."""
    return np.array([1 / np.sum(np.bincount(groups, column) ** 2) for column in shares.T])


def effective_rows(shares: Floats, weights: Floats) -> Floats:
    """The same for rows, reduced by Kish's ratio for unequal weights among the rows that the coefficient rests on."""
    return np.asarray((weights @ shares) ** 2 / (weights**2 @ shares) / np.sum(shares**2, axis=0))


def few_clusters(names: Sequence[str], n_clusters: Floats) -> str | None:
    """A warning that names the terms with few effective clusters, if there are any."""
    return _warning(names, n_clusters < _FEW_CLUSTERS, "", f"under {_FEW_CLUSTERS} clusters")


def few_in_tail(names: Sequence[str], n_rows: Floats, quantile: float) -> str | None:
    """A warning that names the terms with few effective rows beyond this quantile, if there are any."""
    thin = min(quantile, 1 - quantile) * n_rows < _FEW_IN_TAIL
    return _warning(names, thin, f" at quantile {quantile:g}", f"under {_FEW_IN_TAIL} rows beyond the fit")


def _warning(names: Sequence[str], is_thin: Mask, where: str, support: str) -> str | None:
    terms = [name for name, thin in zip(names, is_thin, strict=True) if thin]
    if not terms:
        return None
    more = f" and {len(terms) - _MOST_NAMES} more" if len(terms) > _MOST_NAMES else ""
    return (
        f"Do not trust the standard errors of {', '.join(terms[:_MOST_NAMES])}{more}{where}: "
        f"each such term rests in effect on {support}, as a rare dummy does."
    )
