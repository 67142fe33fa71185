"""The simulation designs of Chen, "Robust Estimation of Conditional Factor Models", sections 6.1 to 6.3."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from quantfactor.arrays import Floats
from quantfactor.draws import Seed
from quantfactor.errors import InputError, check_choice, check_count
from quantfactor.models.qr_pca.result import QRPCAFit
from quantfactor.panel.panel import Panel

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
    """A simulated panel, and the true model at one `quantile`.

    `alpha` and the rows of `loadings` are on the terms of `Polynomial(2)`, which follow a constant if `intercept`.
    """

    panel: Panel
    quantile: float
    intercept: bool
    alpha: Floats
    loadings: Floats
    factors: Floats

    def squared_errors(self, fit: QRPCAFit) -> tuple[float, float, float]:
        """A fit's squared errors in alpha, the loadings and the factors (per period), rotated by H as in Table II."""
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
    """Simulate design 6.1 of Chen, "Robust Estimation of Conditional Factor Models": heavy-tailed errors.

    Returns are ``alpha(z) + beta(z) @ f + e``, with three characteristics z, two AR(1) factors f and Student errors e.
    ``alpha(z) = z1 + z1**2 / 2`` and ``beta(z) = (z2 + z2**2 / 2, 2 * z3 + z3**2)``.

    Parameters
    ----------
    n_entities, n_periods : int
        N and T.
    freedom : float, default 3
        The errors' degrees of freedom.
    seed : int, SeedSequence or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    sample
        It has the `panel`, and the true model of the median: `alpha` (6,) and `loadings` (6, 2), on the terms of
        ``qf.Polynomial(2)``, and `factors` (T, 2). Its `quantile` is 0.5 and its `intercept` is False, as a fit's
        should be. ``squared_errors(fit)`` gives a fit's errors in those three arrays.

    Examples
    --------
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> sample = heavy_tails(n_entities=200, n_periods=10)
    >>> sample.panel
    Panel(10 periods, 0 to 9, names=('z1', 'z2', 'z3'))
    >>> sample.loadings.shape
    (6, 2)
    """
    random = np.random.default_rng(seed)
    z, terms, factors = _common(random, n_entities, n_periods)
    y = _location(terms, _ALPHA, factors) + random.standard_t(freedom, (n_periods, n_entities))
    return ChenSample(Panel.from_arrays(y, z), 0.5, False, _ALPHA.copy(), _LOADINGS.copy(), factors)


def volatility_factor(
    n_entities: int, n_periods: int, errors: Errors = "M1", quantile: float = 0.5, seed: Seed = 0
) -> ChenSample:
    """Simulate design 6.2 of Chen, "Robust Estimation of Conditional Factor Models": a factor in the errors' scale.

    Returns are those of `heavy_tails` with the errors ``3 * s * e``, where each period's scale s is uniform on (0, 1).
    So s is a third factor at every quantile but the median.

    Parameters
    ----------
    n_entities, n_periods : int
        N and T.
    errors : {"M1", "M2", "M3"}, default "M1"
        The distribution of e: normal; Student with 3 degrees of freedom; or normal and correlated over both periods
        and entities.
    quantile : float, default 0.5
        The quantile whose true model is returned. It does not change the data.
    seed : int, SeedSequence or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    sample
        As from `heavy_tails`, with `intercept` True: `alpha` (7,) and `loadings` (7, K) begin with a constant term.
        `factors` is (T, K), where K is 2 at the median and otherwise 3.

    Examples
    --------
    >>> from quantfactor.simulate.chen import volatility_factor
    >>> volatility_factor(200, 10, quantile=0.5).factors.shape
    (10, 2)
    >>> volatility_factor(200, 10, quantile=0.1).factors.shape
    (10, 3)
    """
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
    """Simulate design 6.3 of Chen, "Robust Estimation of Conditional Factor Models", for tests of a zero intercept.

    Returns are ``beta(z) @ f + e``, with beta and f as in `heavy_tails`, and normal AR(1) errors e. The intercept
    function is then a constant, the errors' quantile, which is zero only at the median.

    Parameters
    ----------
    n_entities, n_periods : int
        N and T.
    quantile : float, default 0.5
        The quantile whose true model is returned. It does not change the data.
    seed : int, SeedSequence or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    sample
        As from `heavy_tails`, with `intercept` True: `alpha` (7,) and `loadings` (7, 2) begin with a constant term.

    Examples
    --------
    >>> from quantfactor.simulate.chen import zero_intercept
    >>> print(zero_intercept(200, 10, quantile=0.5).alpha.any(), zero_intercept(200, 10, quantile=0.9).alpha.any())
    False True
    """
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
    """Equation 20. Shocks are drawn before the first period and beyond both ends, so all are distributed alike."""
    shocks = random.standard_normal((_BURN_IN + n_periods, n_entities + 2 * _NEIGHBOURS))
    around = np.lib.stride_tricks.sliding_window_view(shocks, 2 * _NEIGHBOURS + 1, axis=1).sum(axis=2)
    own = shocks[:, _NEIGHBOURS:-_NEIGHBOURS]
    return _autoregress(np.zeros(n_entities), own + spill * (around - own), serial)[_BURN_IN:]


def _autoregress(start: Floats, shocks: Floats, persistence: float) -> Floats:
    series = np.empty(shocks.shape)
    for period, shock in enumerate(shocks):
        series[period] = start = persistence * start + shock
    return series
