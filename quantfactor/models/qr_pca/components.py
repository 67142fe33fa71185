"""Principal components of period coefficients: equation 10 of Chen's QR-PCA."""

from dataclasses import dataclass

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError

# Eigenvalues below this share of the largest squared coefficient are rounding error.
ROUNDING = 1e-24
_FILL_TOLERANCE = 1e-11
_FILL_PASSES = 2000


@dataclass(frozen=True, eq=False)
class Components:
    """coefficients[t] ≈ alpha + loadings @ factors[t], with orthonormal loadings that are orthogonal to alpha.

    A term that no period measured has NaN in `alpha` and `loadings`; a period with no coefficients has NaN factors.
    `filled` are the coefficients with their other gaps filled by prediction, and `converged` says if that settled.
    """

    alpha: Floats
    loadings: Floats
    factors: Floats
    eigenvalues: Floats
    filled: Floats
    converged: bool


def spectrum(coefficients: Floats) -> Floats:
    """Descending eigenvalues of the coefficients' covariance. A missing coefficient is set to its term's mean."""
    measured, _, _ = _measured(coefficients)
    centred = np.nan_to_num(measured - np.nanmean(measured, axis=0))
    return _eigenvalues(np.linalg.svd(centred, compute_uv=False), measured)


def _eigenvalues(singular: Floats, measured: Floats) -> Floats:
    eigenvalues = singular[: len(measured) - 1] ** 2 / len(measured)
    return np.where(eigenvalues > ROUNDING * np.nanmax(measured**2), eigenvalues, 0.0)


def principal_components(coefficients: Floats, n_factors: int) -> Components:
    """Equation 10, on periods by terms. Each factor's sign makes its largest loading positive."""
    measured, periods, terms = _measured(coefficients)
    filled, converged = measured, True
    if has_gaps := np.isnan(measured).any():
        _check_rank(spectrum(coefficients), n_factors, *measured.shape)
        filled, converged = _fill(measured, n_factors)
    mean = filled.mean(axis=0)
    _, singular, directions = np.linalg.svd(filled - mean, full_matrices=False)
    if not has_gaps:
        _check_rank(_eigenvalues(singular, measured), n_factors, *measured.shape)
    leading = directions[:n_factors].T
    leading = leading * np.sign(leading[np.abs(leading).argmax(axis=0), np.arange(n_factors)])
    n_periods, n_terms = coefficients.shape
    alpha = np.full(n_terms, np.nan)
    loadings, factors = np.full((n_terms, n_factors), np.nan), np.full((n_periods, n_factors), np.nan)
    alpha[terms] = mean - leading @ (leading.T @ mean)
    loadings[terms] = leading
    factors[periods] = filled @ leading
    complete = coefficients.copy()
    complete[np.ix_(periods, terms)] = filled
    return Components(alpha, loadings, factors, singular[: len(filled) - 1] ** 2 / len(filled), complete, converged)


def _measured(coefficients: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    present = ~np.isnan(coefficients)
    periods, terms = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
    return coefficients[periods][:, terms], periods, terms


def _check_rank(eigenvalues: Floats, n_factors: int, n_periods: int, n_terms: int) -> None:
    if n_factors > n_terms:
        raise FitError(f"{n_factors} factors need as many basis terms, and there are {n_terms}. Lower n_factors.")
    if n_factors >= n_periods:
        raise FitError(
            f"{n_factors} factors need {n_factors + 1} fitted periods, and there are {n_periods}. "
            "Lengthen the window, or lower n_factors."
        )
    rank = np.count_nonzero(eigenvalues)
    if rank == 0:
        raise FitError("The coefficients show no variation over the periods, so there is no factor. Check the returns.")
    if n_factors > rank:
        raise FitError(f"The coefficients vary in only {rank} directions. Lower n_factors from {n_factors} to {rank}.")


def _fill(coefficients: Floats, n_factors: int) -> tuple[Floats, bool]:
    """Replace each coefficient that a period could not measure by what the factors predict for it.

    The prediction shrinks each component by its share of noise, as in probabilistic PCA. That leaves exact factor
    structures exact, and keeps a factor that rests on one term from diverging where that term is missing.
    """
    missing = np.isnan(coefficients)
    filled = np.where(missing, np.nanmean(coefficients, axis=0), coefficients)
    for _ in range(_FILL_PASSES):
        mean = filled.mean(axis=0)
        left, singular, right = np.linalg.svd(filled - mean, full_matrices=False)
        signal, rest = singular[:n_factors], singular[n_factors : len(filled) - 1]
        shrunk = signal - ((rest**2).mean() if len(rest) else 0.0) / signal
        predicted = (mean + (left[:, :n_factors] * shrunk) @ right[:n_factors])[missing]
        change = np.abs(predicted - filled[missing]).max()
        filled[missing] = predicted
        if change <= _FILL_TOLERANCE * singular[0]:
            return filled, True
    return filled, False
