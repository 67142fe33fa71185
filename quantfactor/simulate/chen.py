"""The simulation designs of Chen, "Robust Estimation of Conditional Factor Models", sections 6.1 to 6.3."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice, check_count
from quantfactor.models.qr_pca.result import FactorFit
from quantfactor.panel.panel import Panel

Seed = int | np.random.SeedSequence | np.random.Generator
Errors = Literal["M1", "M2", "M3"]

# Equation 18, on the terms z1, z1², z2, z2², z3 and z3².
_ALPHA = np.array([1.0, 0.5, 0.0, 0.0, 0.0, 0.0])
_LOADINGS = np.array([[0.0, 0.0, 1.0, 0.5, 0.0, 0.0], [0.0, 0.0, 0.0, 0.0, 2.0, 1.0]]).T
_PERSISTENCE = 0.3
# Model M3 of equation 20: rho, omega and L.
_SERIAL, _SPILL, _NEIGHBOURS = 0.2, 0.2, 3
_BURN_IN = 20


@dataclass(frozen=True, eq=False)
class ChenSample:
    """A panel and the truth at one quantile, on the terms of `Polynomial(2)`, after a constant if `intercept`."""

    panel: Panel
    quantile: float
    intercept: bool
    alpha: Floats
    loadings: Floats
    factors: Floats

    def squared_errors(self, fit: FactorFit) -> tuple[float, float, float]:
        """Of the intercept, the loadings and the factors (a period), after the rotation H of the note to Table II."""
        if fit.loadings.shape != self.loadings.shape:
            raise InputError(
                f"The truth has {len(self.alpha)} terms and {self.factors.shape[1]} factors, and the fit does not. "
                f"Use basis=Polynomial(2), intercept={self.intercept} and n_factors={self.factors.shape[1]}."
            )
        centred = fit.factors - fit.factors.mean(axis=0)
        rotation = np.linalg.solve(centred.T @ centred, centred.T @ self.factors).T
        return (
            float(((fit.alpha - self.alpha) ** 2).sum()),
            float(((fit.loadings - self.loadings @ rotation) ** 2).sum()),
            float(((fit.factors - np.linalg.solve(rotation, self.factors.T).T) ** 2).sum() / len(centred)),
        )


def heavy_tails(n_entities: int, n_periods: int, freedom: float = 3, seed: Seed = 0) -> ChenSample:
    """Design 6.1: two factors, an intercept function and Student errors. The truth is the median's."""
    random = np.random.default_rng(seed)
    z, terms, factors = _common(random, n_entities, n_periods)
    y = _location(terms, _ALPHA, factors) + random.standard_t(freedom, (n_periods, n_entities))
    return ChenSample(Panel.from_arrays(y, z), 0.5, False, _ALPHA.copy(), _LOADINGS.copy(), factors)


def volatility_factor(
    n_entities: int, n_periods: int, errors: Errors = "M1", quantile: float = 0.5, seed: Seed = 0
) -> ChenSample:
    """Design 6.2: the errors' scale is a third factor, at every quantile but the median.

    The errors are normal (`"M1"`), t(3) (`"M2"`), or normal and correlated over periods and entities (`"M3"`).
    """
    from scipy import special

    check_choice("errors", errors, ("M1", "M2", "M3"))
    random = np.random.default_rng(seed)
    z, terms, factors = _common(random, n_entities, n_periods)
    scale = random.random(n_periods)
    if errors == "M1":
        noise, level = random.standard_normal((n_periods, n_entities)), special.ndtri(quantile)
    elif errors == "M2":
        noise, level = random.standard_t(3, (n_periods, n_entities)), special.stdtrit(3, quantile)
    else:
        noise = _correlated_errors(random, n_entities, n_periods, _SERIAL, _SPILL)
        level = special.ndtri(quantile) * np.sqrt((1 + 2 * _NEIGHBOURS * _SPILL**2) / (1 - _SERIAL**2))
    y = _location(terms, _ALPHA, factors) + 3 * scale[:, None] * noise
    alpha, loadings = np.r_[0.0, _ALPHA], np.vstack([np.zeros(2), _LOADINGS])
    if quantile != 0.5:
        loadings = np.column_stack([loadings, 3 * level * np.eye(len(alpha))[0]])
        factors = np.column_stack([factors, scale])
    return ChenSample(Panel.from_arrays(y, z), quantile, True, alpha, loadings, factors)


def zero_intercept(n_entities: int, n_periods: int, quantile: float = 0.5, seed: Seed = 0) -> ChenSample:
    """Design 6.3: serially correlated normal errors, and an intercept function that is zero at the median alone."""
    from scipy import special

    random = np.random.default_rng(seed)
    z, terms, factors = _common(random, n_entities, n_periods)
    y = _location(terms, 0 * _ALPHA, factors) + _correlated_errors(random, n_entities, n_periods, _PERSISTENCE, 0.0)
    alpha = np.r_[special.ndtri(quantile) / np.sqrt(1 - _PERSISTENCE**2), 0 * _ALPHA]
    return ChenSample(Panel.from_arrays(y, z), quantile, True, alpha, np.vstack([np.zeros(2), _LOADINGS]), factors)


def _common(random: np.random.Generator, n_entities: int, n_periods: int) -> tuple[Floats, Floats, Floats]:
    """The three characteristics, their six terms, and the two factors."""
    check_count("n_entities", n_entities)
    check_count("n_periods", n_periods)
    z = random.standard_normal((n_periods, n_entities, 3))
    z[..., 0] *= random.uniform(1, 2, (n_periods, 1))
    z[..., 1] = _autoregress(random.standard_normal(n_entities), z[..., 1], _PERSISTENCE)
    start = random.standard_normal(2) / np.sqrt(1 - _PERSISTENCE**2)
    factors = _autoregress(start, random.standard_normal((n_periods, 2)), _PERSISTENCE)
    return z, np.stack([z, z**2], axis=-1).reshape(n_periods, n_entities, 6), factors


def _location(terms: Floats, alpha: Floats, factors: Floats) -> Floats:
    return np.asarray(np.einsum("tij,tj->ti", terms, alpha + factors @ _LOADINGS.T))


def _correlated_errors(
    random: np.random.Generator, n_entities: int, n_periods: int, serial: float, spill: float
) -> Floats:
    """Equation 20. Shocks are drawn before the first period and beyond both ends, so all errors have one law."""
    shocks = random.standard_normal((_BURN_IN + n_periods, n_entities + 2 * _NEIGHBOURS))
    around = np.lib.stride_tricks.sliding_window_view(shocks, 2 * _NEIGHBOURS + 1, axis=1).sum(axis=2)
    own = shocks[:, _NEIGHBOURS:-_NEIGHBOURS]
    return _autoregress(np.zeros(n_entities), own + spill * (around - own), serial)[_BURN_IN:]


def _autoregress(start: Floats, shocks: Floats, persistence: float) -> Floats:
    series = np.empty(shocks.shape)
    for period, shock in enumerate(shocks):
        series[period] = start = persistence * start + shock
    return series
