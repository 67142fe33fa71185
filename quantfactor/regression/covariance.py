"""The covariance of a regression's coefficients: by Powell's kernel or a bootstrap, with or without clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Literal

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats, Positions
from quantfactor.errors import FitError, join_sentences
from quantfactor.regression import support
from quantfactor.regression.bandwidth import hall_sheather
from quantfactor.regression.result import Precision
from quantfactor.settings import Settings, Whole
from quantfactor.solver import QuantileRegressionResult, reweighted_regressions

# A residual under this share of the terms that made it is rounding error.
_ROUNDING = 1e-12
_WEIGHTS_AT_ONCE = 2_000_000
_FEW_CLUSTERS = 20
# Weights are too unequal for the kernel if the rows are worth under this share of as many equal ones.
_UNEQUAL = 0.25
# A tail is thin with under this many rows for each coefficient.
_THIN = 3
# The response is tied if the fit passes through this share of the rows, beyond one for each coefficient.
_TIED = 0.02


@dataclass(frozen=True)
class RegressionErrors(Settings):
    """The arguments of `quantile_regression` that choose its standard errors."""

    std_errors: Literal["kernel", "bootstrap"]
    draws: Annotated[int, Interval(ge=20, le=100_000)]
    seed: Whole

    def of(
        self, fit: QuantileRegressionResult, x: Floats, y: Floats, weights: Floats, clusters: Floats | None
    ) -> Precision:
        """The precision of `fit`, which is of these rows."""
        used, kept = weights > 0, ~np.isnan(fit.coef[0])
        x, y, weights = x[np.ix_(used, kept)], y[used], weights[used] / weights.max()
        groups = None if clusters is None else np.unique(clusters[used], return_inverse=True)[1]
        n_clusters = None if groups is None else int(groups.max()) + 1
        if n_clusters == 1:
            raise FitError("All rows are in one cluster, so there is no variation between clusters. Give finer ones.")
        freedom = len(y) - x.shape[1] if n_clusters is None else min(n_clusters - 1, len(y) - x.shape[1])
        covariances = np.full((*fit.coef.shape, len(kept)), np.nan)
        notes, worth = [], float(weights.mean() ** 2 / np.mean(weights**2))
        names = [name for name in fit.names if name not in fit.dropped]
        shares = support.variance_shares(x)
        n_rows = support.effective_rows(shares, weights)
        for covariance, quantile, coef in zip(covariances, fit.quantiles.tolist(), fit.coef[:, kept], strict=True):
            residuals = y - x @ coef
            residuals[np.abs(residuals) <= _ROUNDING * (np.abs(y) + np.abs(x) @ np.abs(coef))] = 0.0
            notes.append(_doubt(residuals, quantile, len(coef), worth) or support.few_in_tail(names, n_rows, quantile))
            if residuals.any() and kept.any():
                covariance[np.ix_(kept, kept)] = (
                    kernel_covariance(x * weights[:, None], residuals * weights, quantile, groups)
                    if self.std_errors == "kernel"
                    else np.cov(reweighted_regressions(x, y, quantile, self._weights(weights, groups)).T)
                )
        if n_clusters and n_clusters < _FEW_CLUSTERS:
            notes.append(f"With only {n_clusters} clusters, the standard errors may be too small.")
        if groups is not None:
            notes.append(support.few_clusters(names, support.effective_clusters(shares, groups)))
        if worth < _UNEQUAL and self.std_errors == "kernel":
            notes.append('With weights this unequal, the kernel\'s errors are too small. Use std_errors="bootstrap".')
        method = self.std_errors if groups is None else f"clustered_{self.std_errors}"
        return Precision(covariances, method, freedom, n_clusters, join_sentences(*notes))

    def _weights(self, weights: Floats, groups: Positions | None) -> Iterator[Floats]:
        """Blocks of draws by rows: each row's weight times an exponential number, which a cluster's rows share."""
        rng, size = np.random.default_rng(self.seed), max(_WEIGHTS_AT_ONCE // len(weights), 1)
        owners = np.arange(len(weights)) if groups is None else groups
        for first in range(0, self.draws, size):
            yield weights * rng.standard_exponential((min(size, self.draws - first), owners.max() + 1))[:, owners]


def kernel_covariance(x: Floats, residuals: Floats, quantile: float, groups: Positions | None) -> Floats:
    """Powell's sandwich H⁻¹ J H⁻¹, where `x` and `residuals` are already multiplied by the rows' weights.

    H sums x x' times a normal kernel of the residual. J is τ(1 - τ) X'X, or with G clusters the sum of the squares of
    their scores, times G / (G - 1). NaN if the residuals have no spread.
    """
    if not (bandwidth := _bandwidth(residuals, quantile)):
        return np.full((x.shape[1], x.shape[1]), np.nan)
    with np.errstate(over="ignore", under="ignore"):
        density = np.exp(-((residuals / bandwidth) ** 2) / 2) / (bandwidth * np.sqrt(2 * np.pi))
    # Factoring the rows, and not H, keeps the digits of regressors that are nearly dependent.
    root = np.linalg.inv(np.linalg.qr(x * np.sqrt(density)[:, None], mode="r"))
    influence = x @ root @ root.T
    if groups is None:
        return np.asarray(quantile * (1 - quantile) * influence.T @ influence)
    signs = (quantile - (residuals < 0)) * (residuals != 0)
    scores = np.array([np.bincount(groups, column * signs) for column in influence.T])
    return np.asarray(scores @ scores.T * scores.shape[1] / (scores.shape[1] - 1))


def _bandwidth(residuals: Floats, quantile: float) -> float:
    """Hall and Sheather's share, halved until it fits in the tail, and put in the residuals' units as quantreg does."""
    share, normal = hall_sheather(quantile, len(residuals)), NormalDist()
    while share >= min(quantile, 1 - quantile):
        share /= 2
    lower, upper = np.quantile(residuals, [0.25, 0.75])
    scale = min(residuals.std(ddof=1), (upper - lower) / 1.34)
    return float(scale * (normal.inv_cdf(quantile + share) - normal.inv_cdf(quantile - share)))


def _doubt(residuals: Floats, quantile: float, n_coefficients: int, worth: float) -> str | None:
    """Why the standard errors at this quantile should not be trusted, if there is a reason.

    `worth` is Kish's effective number of rows, over their number.
    """
    n_rows, n_on_fit = len(residuals), int((residuals == 0).sum())
    if n_on_fit > 2 * n_coefficients + _TIED * n_rows or n_on_fit == n_rows:
        reason = f"{n_on_fit:,} of the {n_rows:,} rows lie exactly on the fit"
    elif min(quantile, 1 - quantile) * worth * n_rows < _THIN * n_coefficients:
        reason = f"the tail beyond the fit is worth under {_THIN} rows for each coefficient"
    else:
        return None
    return f"The standard errors at quantile {quantile:g} are unreliable: {reason}."
