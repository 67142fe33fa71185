"""QR-PCA (Chen, "Robust Estimation of Conditional Factor Models") and its least-squares version.

The τ quantile of a return is φ(z)'(a + B f_t), for a basis φ of the characteristics z. Regress each cross-section on
φ(z), then take principal components of the coefficients. A weighted bootstrap of both steps gives standard errors and
tests. See docs/qr_pca.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_choice, check_count, check_quantiles, join_sentences
from quantfactor.forecast.returns.inversion import GRID, compile_inversion
from quantfactor.forecast.returns.mixture import forecast_quantiles
from quantfactor.models.qr_pca.bootstrap import Bootstrap, draw_components
from quantfactor.models.qr_pca.components import count_by_ratio, count_by_threshold, principal_components, spectrum
from quantfactor.models.qr_pca.reduction import without_repeats
from quantfactor.models.qr_pca.result import FactorFit, tables_of
from quantfactor.models.qr_pca.significance import bootstrap_tests
from quantfactor.models.sieve.bases import Basis, Design, Linear, Polynomial
from quantfactor.models.sieve.regressions import regress
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.models.sieve.splines import BSpline, unranked
from quantfactor.models.sieve.study import QuantileKeys
from quantfactor.panel.panel import Panel, check_panel, choose_characteristics
from quantfactor.panel.rows.sections import CrossSection
from quantfactor.results.curves import RANK_GRID
from quantfactor.solver import compile_kernels, compile_reweighting
from quantfactor.study.base import Study
from quantfactor.study.stages import Result, Window, fit_periods

# Theorem 5.1 asks for T ≥ 2(K + 1) periods to choose the count.
_FEWEST_FOR_RULE = 4
_PAPERS_DRAWS = 499
_BASES: dict[str, Callable[..., Basis]] = {"linear": Linear, "polynomial": Polynomial, "spline": BSpline}


@dataclass(frozen=True, kw_only=True)
class _Settings:
    """What the estimators and their studies share."""

    n_factors: int | Literal["ratio", "threshold"] = "ratio"
    intercept: bool = True
    max_factors: int | None = None
    threshold: float | Literal["relative", "absolute"] = "relative"
    bootstrap: bool | int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.n_factors, str):
            check_choice("n_factors", self.n_factors, ("ratio", "threshold"))
        else:
            check_count("n_factors", self.n_factors)
        if self.max_factors is not None:
            check_count("max_factors", self.max_factors)
        if isinstance(self.threshold, str):
            check_choice("threshold", self.threshold, ("relative", "absolute"))
        elif not 0 < self.threshold < math.inf:
            raise InputError(f"threshold is an eigenvalue, so it must be positive, not {self.threshold}.")
        check_count("bootstrap", self.n_draws, least=0)
        if self.n_draws == 1:
            raise InputError("bootstrap is a number of draws, and one gives no standard error. Use 499, or 0 for none.")
        check_count("seed", self.seed, least=0)

    @property
    def n_draws(self) -> int:
        return _PAPERS_DRAWS * self.bootstrap if isinstance(self.bootstrap, bool) else self.bootstrap

    @property
    def fewest_periods(self) -> int:
        return _FEWEST_FOR_RULE if isinstance(self.n_factors, str) else self.n_factors + 1

    def _factorise(
        self, window: Window, design: Design, row: int, quantile: float | None, grid: Floats, draw: Bootstrap | None
    ) -> FactorFit:
        """Principal components of one row of the periods' regressions, and their bootstrap if there is one."""
        window, left_out = without_repeats(window, design)
        coefficients = window.stack("coefficients")[:, row]
        n_factors = self._count(window, row) if isinstance(self.n_factors, str) else self.n_factors
        components = principal_components(coefficients, n_factors)
        terms = design.terms(window.names)
        fit = FactorFit(
            model="Regressed PCA" if quantile is None else "QR-PCA",
            quantile=quantile,
            dates=window.dates,
            names=window.names,
            terms=terms,
            design=design,
            grid=grid,
            factors=components.factors,
            loadings=components.loadings,
            alpha=components.alpha,
            coefficients=coefficients,
            eigenvalues=components.eigenvalues,
            loss=float(np.nansum(window.stack("loss")[:, row])),
            converged=components.converged,
            message=join_sentences(name_repeats(window, left_out), window.remarks()),
        )
        if draw is None:
            return fit
        draws = draw_components(draw.coefficients(window, design, quantile), components)
        tests = bootstrap_tests(components, draws, terms, design.groups(window.names), _mean_entities(window))
        return replace(fit, draws=draws, tests=tests)

    def _count(self, window: Window, row: int) -> int:
        n_periods = len(window.fitted)
        if n_periods < _FEWEST_FOR_RULE:
            raise FitError(
                f"Choosing the number of factors needs {_FEWEST_FOR_RULE} fitted periods, and there are {n_periods}. "
                "Lengthen the window, or set n_factors to a number."
            )
        coefficients = window.stack("coefficients")[:, row]
        eigenvalues = spectrum(coefficients)
        if self.n_factors == "ratio":
            # The paper's K_max is half the terms. Half the periods keeps K_max ≤ T - K - 1, as Theorem 5.1 asks.
            n_terms = int((~np.isnan(coefficients)).any(axis=0).sum())
            return count_by_ratio(eigenvalues, min(self.max_factors or max(n_terms // 2, 1), n_periods // 2))
        return count_by_threshold(eigenvalues[: self.max_factors], self._threshold(window, row))

    def _threshold(self, window: Window, row: int) -> float:
        """The paper's 1 / log N presumes errors of unit scale; the relative form measures that scale."""
        if not isinstance(self.threshold, str):
            return self.threshold
        scale = np.nanmedian(window.stack("scale")[:, row]) if self.threshold == "relative" else 1.0
        return float(scale**2 / np.log(_mean_entities(window)))


def _mean_entities(window: Window) -> float:
    """The paper's N, for an unbalanced panel."""
    return float(np.mean([window.periods[position].n_entities for position in window.fitted]))


def _rank_grid(n_names: int) -> Floats:
    return np.broadcast_to(RANK_GRID[:, None], (len(RANK_GRID), n_names))


@dataclass(frozen=True, kw_only=True)
class _Estimator(_Settings):
    basis: Basis = field(default_factory=Linear)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.basis, Basis):
            raise InputError(
                f"basis must be Linear(), Polynomial(degree) or BSpline(degree, knots), not {self.basis!r}."
            )

    def _fit(self, panel: Panel, quantile: float | None) -> FactorFit:
        choose_characteristics(None, check_panel(panel).names)
        design = Design(self.basis.place(panel) if isinstance(self.basis, BSpline) else self.basis, self.intercept)
        quantiles = None if quantile is None else [quantile]
        window = fit_periods(lambda section: regress(section, design, quantiles), panel.sections)
        grid = _rank_grid(len(panel.names)).copy()
        for column, values in unranked(panel).items():
            grid[:, column] = np.linspace(values.min(), values.max(), len(grid))
        draw = Bootstrap(self.n_draws, self.seed) if self.n_draws else None
        return self._factorise(window, design, 0, quantile, grid, draw)


@dataclass(frozen=True)
class QRPCA(_Estimator):
    """Factors of one quantile of returns, with loadings that are functions of the characteristics.

    `n_factors` is a number, `"ratio"` (equation 15) or `"threshold"` (equation 16). `intercept` puts a constant in
    the basis. A missing return or characteristic leaves that entity out of that period's regression. `bootstrap` is
    a number of draws for standard errors, bands and tests.
    """

    quantile: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quantiles([self.quantile])

    def fit(self, panel: Panel) -> FactorFit:
        return self._fit(panel, self.quantile)


@dataclass(frozen=True)
class RegressedPCA(_Estimator):
    """`QRPCA` with least squares in place of quantile regression: factors of the mean."""

    def fit(self, panel: Panel) -> FactorFit:
        return self._fit(panel, None)


@dataclass(frozen=True, kw_only=True)
class _Study(_Settings, Study):
    characteristics: tuple[str, ...] | None = None
    basis: Literal["linear", "polynomial", "spline"] = "linear"
    degree: int | None = None
    knots: int | tuple[float, ...] | None = None
    bootstrap_windows: Literal["newest", "all"] = "newest"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree is not None and self.basis == "linear":
            raise InputError(
                'degree belongs to a polynomial or a spline. Add basis = "polynomial" or "spline", or remove degree.'
            )
        if self.knots is not None and self.basis != "spline":
            raise InputError('knots belong to a spline. Set basis = "spline", or remove knots.')
        check_choice("bootstrap_windows", self.bootstrap_windows, ("newest", "all"))
        if isinstance(basis := self.design.basis, BSpline):
            basis.rank_breaks()

    @property
    def design(self) -> Design:
        given = {key: value for key in ("degree", "knots") if (value := getattr(self, key)) is not None}
        return Design(_BASES[self.basis](**given), self.intercept)

    @property
    def regression_quantiles(self) -> tuple[float, ...] | None:
        return None

    @property
    def forms(self) -> tuple[Literal["ranks"]]:
        return ("ranks",)

    @property
    def kernels(self) -> Sequence[Callable[[], None]]:
        reweights = self.n_draws > 0 and self.regression_quantiles is not None
        return (compile_kernels, *[compile_inversion] * self.forecasts, *[compile_reweighting] * reweights)

    @property
    def favours_newest(self) -> bool:
        return self.n_draws > 0 and self.bootstrap_windows == "newest"

    def reads_sections(self, stage: Literal["window", "forecast"], is_newest: bool) -> bool:
        return stage == "window" and self.n_draws > 0 and (is_newest or self.bootstrap_windows == "all")

    @property
    def period_settings(self) -> object:
        return self.design, self.regression_quantiles

    @property
    def window_settings(self) -> object:
        drawing = (self.n_draws, self.seed, self.bootstrap_windows) if self.n_draws else None
        return self.fit_quantiles, self.n_factors, self.max_factors, self.threshold, drawing

    def choose(self, available: Sequence[str]) -> tuple[str, ...]:
        names = choose_characteristics(self.characteristics, available)
        n_terms = len(self.design.terms(names))
        if isinstance(self.n_factors, int) and self.n_factors > n_terms:
            raise InputError(f"n_factors = {self.n_factors} is more than the {n_terms} terms of the basis. Lower it.")
        return names

    def fit_period(self, section: CrossSection) -> Result:
        return regress(section, self.design, self.regression_quantiles)

    def fit_window(self, window: Window, quantile: float | None) -> Result:
        row = 0 if self.regression_quantiles is None else self.regression_quantiles.index(quantile)
        draw = None
        if self.reads_sections("window", window.is_newest):
            draw = Bootstrap(self.n_draws, self.seed, shared=self.bootstrap_windows == "all")
        fit = self._factorise(window, self.design, row, quantile, _rank_grid(len(window.names)), draw)
        return Result(tables_of(fit), message=name_repeats(window, without_repeats(window, self.design)[1]))


@dataclass(frozen=True, kw_only=True)
class RegressedPCAStudy(_Study):
    """`model = "regressed_pca"`."""


@dataclass(frozen=True, kw_only=True)
class QRPCAStudy(QuantileKeys, _Study):
    """`model = "qr_pca"`: a fit per quantile, and forecasts from the periods' full coefficients."""

    @property
    def forecast_settings(self) -> object:
        """The settings that `fit_forecast` reads."""
        return self.period_settings, self.fit_quantiles, self.forecast

    def fit_forecast(self, window: Window, today: CrossSection) -> Result:
        on_grid = window.stack("coefficients")[:, [self.regression_quantiles.index(level) for level in GRID]]
        return forecast_quantiles(window, today, self.design.matrix, on_grid, self.forecast_levels, self.corrects)
