"""The simulation design of Huang, "Composite Quantile Factor Model", section 4.1, and our additions to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from quantfactor.arrays import Floats, Mask
from quantfactor.draws import Seed
from quantfactor.errors import check_choice, check_count
from quantfactor.models.latent.result import LatentFit
from quantfactor.panel.panel import Panel

SLOPES = (1.0, -2.0)
_PERSISTENCE = (0.8, 0.5, 0.2)
_BURN_IN = 100
_SKEWNESS = 0.99
# Azzalini's skew t has a skewness of 0.99 and an excess kurtosis of 3 at this δ and these degrees of freedom.
_SKEW_T_DELTA, _SKEW_T_FREEDOM = 0.884012, 7.906407
_LAPLACE_ASYMMETRY = 4.0
_LOG_NORMAL_SIGMA = 1.5


@dataclass(frozen=True, eq=False)
class HuangSample:
    """Values, periods by entities, and the factors and loadings that made them."""

    values: Floats
    factors: Floats
    loadings: Floats

    @property
    def panel(self) -> Panel:
        return Panel.from_arrays(self.values)

    def squared_error(self, fit: LatentFit) -> float:
        """The mean squared error of a fit's common component (Table 3)."""
        return float(np.mean((fit.common - self.factors @ self.loadings.T) ** 2))

    def adjusted_r2(self, fit: LatentFit) -> Floats:
        """The adjusted R² of each true factor on a constant and the fitted factors (Table 2)."""
        design = np.column_stack([np.ones(len(self.factors)), fit.factors])
        residuals = self.factors - design @ np.linalg.lstsq(design, self.factors)[0]
        return np.asarray(1 - residuals.var(axis=0, ddof=design.shape[1]) / self.factors.var(axis=0, ddof=1))

    def coverage(self, fit: LatentFit) -> tuple[float, float]:
        """The shares of the factors' and the loadings' intervals that hold the truth, rotated to the fit (Remark 5)."""
        of_factors, of_loadings = self.covered(fit)
        return float(of_factors.mean()), float(of_loadings.mean())

    def covered(self, fit: LatentFit) -> tuple[Mask, Mask]:
        """Mark the factors' and the loadings' intervals that hold the truth, rotated to the fit."""
        rotation = np.linalg.lstsq(self.factors, fit.factors)[0]
        factors, loadings = self.factors @ rotation, self.loadings @ np.linalg.inv(rotation).T
        of_factors, of_loadings = fit.factor_estimates, fit.loading_estimates
        return (
            (of_factors.lower <= factors) & (factors <= of_factors.upper),
            (of_loadings.lower <= loadings) & (loadings <= of_loadings.upper),
        )

    def matched(self, fit: LatentFit) -> tuple[Floats, Floats]:
        """A sparse fit's loadings and their standard errors, in the order and with the signs of the true factors."""
        products = self.factors.T @ fit.factors
        own, order = linear_sum_assignment(np.abs(products), maximize=True)
        return fit.loadings[:, order] * np.sign(products[own, order]), fit.loadings_std_error[:, order]

    @property
    def errors(self) -> Floats:
        return self.values - self.factors @ self.loadings.T

    def with_errors(self, errors: Floats) -> "HuangSample":
        """The same factors and loadings, with other errors."""
        return replace(self, values=self.factors @ self.loadings.T + errors)


def three_factors(n_periods: int, n_entities: int, errors: str = "skewed_normal", seed: Seed = 0) -> HuangSample:
    """Simulate the design in section 4.1 of Huang, "Composite Quantile Factor Model".

    Values are ``factors @ loadings.T + e``. The three factors are AR(1), with coefficients 0.8, 0.5 and 0.2. Their
    shocks and the loadings are standard normal, and the errors e are independent.

    Parameters
    ----------
    n_periods, n_entities : int
        T and N. The periods come first.
    errors : str, default "skewed_normal"
        The distribution of e. "skewed_normal", "skewed_t", "asymmetric_laplace", "log_normal" and "mixture" are skewed
        with mean zero (the paper's Table 1). "t1" (Cauchy) and "normal" are symmetric.
    seed : int, SeedSequence or Generator, default 0
        The source of the random numbers.

    Returns
    -------
    sample
        It has `values` (T, N), the same as a `panel`, and the true `factors` (T, 3) and `loadings` (N, 3). The methods
        `squared_error`, `adjusted_r2` and `coverage` each compare a fit with the truth.

    Examples
    --------
    >>> from quantfactor.simulate.huang import three_factors
    >>> sample = three_factors(n_periods=50, n_entities=30, errors="t1")
    >>> sample.values.shape, sample.factors.shape
    ((50, 30), (50, 3))
    """
    check_count("n_periods", n_periods)
    check_count("n_entities", n_entities)
    check_choice("errors", errors, ERRORS)
    rng = np.random.default_rng(seed)
    paths = [lfilter([1.0], [1.0, -each], rng.normal(size=_BURN_IN + n_periods)) for each in _PERSISTENCE]
    factors = np.column_stack(paths)[_BURN_IN:]
    loadings = rng.normal(size=(n_entities, len(paths)))
    return HuangSample(factors @ loadings.T + ERRORS[errors](rng, (n_periods, n_entities)), factors, loadings)


def with_regressors(sample: HuangSample, seed: Seed = 0) -> tuple[Panel, Floats, Floats]:
    """Add regressors to a sample, for equation 18. Returns the panel, an observed factor, and the slopes on it.

    The panel's two characteristics have the slopes `SLOPES`. The first follows the common component, and the second the
    loadings, with little change over time. The observed factor is orthogonal to the latent ones.
    """
    rng, (n_periods, n_entities) = np.random.default_rng(seed), sample.values.shape
    following = 0.5 * sample.factors @ sample.loadings.T + rng.normal(size=(n_periods, n_entities))
    lasting = sample.loadings[:, 0] + rng.normal(size=n_entities) + 0.3 * rng.normal(size=(n_periods, n_entities))
    characteristics = np.stack([following, lasting], axis=2)
    series = rng.normal(size=(n_periods,))
    observed = series - sample.factors @ np.linalg.lstsq(sample.factors, series)[0]
    own = rng.normal(1, 0.5, (n_entities,))
    values = sample.values + characteristics @ SLOPES + np.outer(observed, own)
    return Panel.from_arrays(values, characteristics), observed, own


def with_zeros(sample: HuangSample, share: float = 0.6, seed: Seed = 0) -> HuangSample:
    """Make about this share of the loadings zero, for equation 17. The others move 0.5 away from zero.

    The factors are scaled to a mean square of 1, as a sparse fit's are. The errors stay the same.

    Parameters
    ----------
    sample : HuangSample
        From `three_factors`.
    share : float, default 0.6
        The probability that a loading becomes zero.
    seed : int or SeedSequence, default 0
        Fixes which do.

    Returns
    -------
    HuangSample
        With the new `loadings`, `factors` and `panel`.

    Examples
    --------
    >>> from quantfactor.simulate.huang import three_factors, with_zeros
    >>> sample = with_zeros(three_factors(n_periods=50, n_entities=400), share=0.5)
    >>> round(float((sample.loadings == 0).mean()), 1)
    0.5
    """
    kept = np.random.default_rng(seed).random(sample.loadings.shape) >= share
    factors = sample.factors / np.sqrt((sample.factors**2).mean(axis=0))
    loadings = np.where(kept, sample.loadings + 0.5 * np.sign(sample.loadings), 0.0)
    return HuangSample(factors @ loadings.T + sample.errors, factors, loadings)


def _slanted(rng: np.random.Generator, shape: tuple[int, int], delta: float) -> Floats:
    """Azzalini's skew normal in its direct parameters, whose mean is δ√(2/π) and whose mean square is 1."""
    return delta * np.abs(rng.normal(size=shape)) + math.sqrt(1 - delta**2) * rng.normal(size=shape)


def _skewed_normal(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """The paper gives centred parameters: mean 0, standard deviation 1, and the skewness."""
    ratio = (2 * _SKEWNESS / (4 - math.pi)) ** (1 / 3)
    mean = ratio / math.hypot(1, ratio)
    return np.asarray((_slanted(rng, shape, mean * math.sqrt(math.pi / 2)) - mean) / math.sqrt(1 - mean**2))


def _skewed_t(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    nu = _SKEW_T_FREEDOM
    mean = _SKEW_T_DELTA * math.sqrt(nu / math.pi) * math.gamma((nu - 1) / 2) / math.gamma(nu / 2)
    draws = _slanted(rng, shape, _SKEW_T_DELTA) / np.sqrt(rng.chisquare(nu, shape) / nu)
    return (draws - mean) / math.sqrt(nu / (nu - 2) - mean**2)


def _asymmetric_laplace(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """The scale is 1, so the variance is (κ² + 1/κ²) / 2. The paper states 0.5, but its results for PCA imply 1."""
    right, left = rng.exponential(size=shape) - 1, rng.exponential(size=shape) - 1
    return (right / _LAPLACE_ASYMMETRY - left * _LAPLACE_ASYMMETRY) / math.sqrt(2)


def _log_normal(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return rng.lognormal(0, _LOG_NORMAL_SIGMA, shape) - math.exp(_LOG_NORMAL_SIGMA**2 / 2)


def _mixture(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return _skewed_normal(rng, shape) * np.where(rng.random(shape) < 0.1, 3.0, 1.0)


# Table 1, then two of the supplement's symmetric errors.
ERRORS: dict[str, Callable[[np.random.Generator, tuple[int, int]], Floats]] = {
    "skewed_normal": _skewed_normal,
    "skewed_t": _skewed_t,
    "asymmetric_laplace": _asymmetric_laplace,
    "log_normal": _log_normal,
    "mixture": _mixture,
    "t1": lambda rng, shape: rng.standard_cauchy(shape),
    "normal": lambda rng, shape: rng.normal(size=shape),
}
