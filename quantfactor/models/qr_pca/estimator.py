"""QR-PCA (Chen, "Robust Estimation of Conditional Factor Models") and its least-squares version.

The τ quantile of a return is φ(z)'(a + B f_t), for a basis φ of the characteristics z. Regress each cross-section on
φ(z), then take principal components of the coefficients. A weighted bootstrap of both steps gives standard errors and
tests. See docs/qr_pca.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, join_sentences
from quantfactor.models.qr_pca.bootstrap import Bootstrap, draw_components
from quantfactor.models.qr_pca.components import principal_components, spectrum
from quantfactor.models.qr_pca.count import RuledCount, count_by_ratio, count_by_threshold
from quantfactor.models.qr_pca.reduction import without_repeats
from quantfactor.models.qr_pca.result import QRPCAFit
from quantfactor.models.qr_pca.significance import Sampling, bootstrap_tests, joint_tests
from quantfactor.models.qr_pca.time_test import alpha_time_test
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.estimator import SieveEstimator
from quantfactor.models.sieve.regressions import regress
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.panel.panel import Panel
from quantfactor.settings import Count, Positive, Quantile, Whole, draws, read_by
from quantfactor.study.stages import Window, as_window

# Theorem 5.1 asks for T ≥ 2(K + 1) periods to choose the count.
FEWEST_FOR_RULE = 4
_PAPERS_DRAWS = 499


@dataclass(frozen=True, kw_only=True)
class CoefficientPCA(SieveEstimator):
    """Principal components of the periods' regression coefficients: what `QRPCA` and `RegressedPCA` share."""

    n_factors: Count | Literal["ratio", "threshold"] = read_by("window", default="ratio")
    max_factors: Count | None = read_by("window", default=None)
    threshold: Positive | Literal["relative", "absolute"] = read_by("window", default="relative")
    bootstrap: Annotated[bool | Whole, draws(_PAPERS_DRAWS, fewest=2)] = read_by("window", default=0)

    def _fit(self, panel: Panel, quantile: float | None) -> QRPCAFit:
        panel, design, grid = self._prepare(panel)
        quantiles = None if quantile is None else [quantile]
        window = as_window(lambda section: regress(section, design, quantiles), panel.sections)
        draw = Bootstrap(self.bootstrap, self.seed) if self.bootstrap else None
        fit = self.factorise(window, design, 0, quantile, grid, draw)
        return replace(fit, message=join_sentences(fit.message, window.remarks()))

    def factorise(
        self, window: Window, design: Design, row: int, quantile: float | None, grid: Floats, draw: Bootstrap | None
    ) -> QRPCAFit:
        """Take principal components of the periods' coefficients, and bootstrap them if `draw` is given.

        `row` is the position of `quantile` in the periods' results, and `grid` has the points at which curves are
        reported. The fit's message leaves out the periods' own remarks.
        """
        window, left_out = without_repeats(window, design)
        coefficients = window.stack("coefficients")[:, row]
        choice = self._count(window, row) if isinstance(self.n_factors, str) else RuledCount(self.n_factors)
        components = principal_components(coefficients, choice.count)
        time_test, warning = alpha_time_test(coefficients, components)
        fit = QRPCAFit(
            model="Regressed PCA" if quantile is None else "QR-PCA",
            quantile=quantile,
            dates=window.dates,
            names=window.names,
            terms=design.terms(window.names),
            design=design,
            grid=grid,
            factors=components.factors,
            loadings=components.loadings,
            alpha=components.alpha,
            coefficients=coefficients,
            eigenvalues=components.eigenvalues,
            loss=float(np.nansum(window.stack("loss")[:, row])),
            converged=components.converged,
            alpha_time_test=time_test,
            message=join_sentences(name_repeats(window, left_out), choice.message, warning),
            _choice=choice,
        )
        if draw is None:
            return fit
        drawn = draw_components(draw.coefficients(window, design, quantile), components)
        sampling = Sampling(fit.alpha, fit.loadings, drawn, _mean_entities(window))
        tests = bootstrap_tests(sampling, design, window.names)
        joint = joint_tests(sampling, design, window.names, self.joint_tests)
        return replace(fit, draws=drawn, tests=tests, joint_tests=joint, _sampling=sampling)

    def _count(self, window: Window, row: int) -> RuledCount:
        n_periods = len(window.fitted)
        if n_periods < FEWEST_FOR_RULE:
            raise FitError(
                f"Choosing the number of factors needs {FEWEST_FOR_RULE} fitted periods, and there are {n_periods}. "
                "Lengthen the window, or set n_factors to a number."
            )
        coefficients = window.stack("coefficients")[:, row]
        eigenvalues = spectrum(coefficients)
        if self.n_factors == "ratio":
            # The paper's K_max is half the terms. Half the periods keeps K_max ≤ T - K - 1, as Theorem 5.1 asks.
            n_terms = int((~np.isnan(coefficients)).any(axis=0).sum())
            return count_by_ratio(eigenvalues, self.max_factors or max(n_terms // 2, 1), n_periods // 2)
        return count_by_threshold(eigenvalues, self._threshold(window, row), self.max_factors)

    def _threshold(self, window: Window, row: int) -> float:
        """The paper's 1 / log N assumes errors of unit scale. The relative form allows for their actual scale."""
        if not isinstance(self.threshold, str):
            return self.threshold
        scale = np.nanmedian(window.stack("scale")[:, row]) if self.threshold == "relative" else 1.0
        return float(scale**2 / np.log(_mean_entities(window)))


def _mean_entities(window: Window) -> float:
    """The mean number of entities in a fitted period, which stands for the paper's N in an unbalanced panel."""
    return float(np.mean([window.periods[position].n_entities for position in window.fitted]))


@dataclass(frozen=True)
class QRPCA(CoefficientPCA):
    """Factors of one quantile of returns, with loadings that are functions of the characteristics.

    From Chen, "Robust Estimation of Conditional Factor Models". The τ quantile of entity i's return in period t is

        φ(z_it)'(a + B f_t)

    for a basis φ of its characteristics z. A quantile regression of each cross-section on φ(z) estimates a + B f_t, and
    principal components of those coefficients give the intercept a, the loadings B and the factors f. The method needs
    many entities, but few periods and no moments of the errors.

    Parameters
    ----------
    quantile : float, default 0.5
        τ, strictly between 0 and 1.
    characteristics : str or sequence of str, default None
        The characteristics to use. None means all of the panel's.
    basis : Linear, Polynomial, BSpline or {"linear", "polynomial", "spline"}, default Linear()
        The functions φ of the characteristics.
    degree : int, default None
        The degree of a basis given by name. None means 2 for "polynomial" and 3 for "spline".
    knots : int or sequence of float, default None
        For the basis named "spline", the number of interior knots or their positions. None means 1.
    intercept : bool, default True
        Whether the basis includes a constant.
    n_factors : int or {"ratio", "threshold"}, default "ratio"
        The number of factors K, or a rule that chooses it from at least four periods. "ratio" maximises the ratio of
        neighbouring eigenvalues (equation 15). "threshold" counts those that reach `threshold` (equation 16), and may
        find none.
    max_factors : int, default None
        The most factors that a rule may choose. For "ratio", None means half the basis terms, and the limit is never
        over half the periods.
    threshold : float or {"relative", "absolute"}, default "relative"
        The least eigenvalue that the rule "threshold" counts. "absolute" is the paper's 1 / log N, for N entities.
        "relative" is s² / log N, where s is the median over periods of the residuals' median absolute deviation.
    bootstrap : int or bool, default 0
        The number of weighted bootstrap draws for standard errors, bands and tests: 0, or at least 2. True means 499.
    joint_tests : dict of str to list of str, default None
        Tests that several terms are all absent, each under a label, such as ``{"squares": ["z1^2", "z2^2"]}``. They
        need `bootstrap`, which tests the linearity of a polynomial or a spline unasked.
    seed : int, default 0
        Together with an entity's name, it fixes that entity's bootstrap weights.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=20).panel
    >>> fit = qf.QRPCA(0.5, n_factors=2, bootstrap=99).fit(panel)
    >>> fit.terms
    ('(constant)', 'z1', 'z2', 'z3')
    >>> fit.factors.shape, fit.loadings.shape
    ((20, 2), (4, 2))
    >>> fit.alpha_test.p_value < 0.05, fit.alpha_time_test.p_value < 0.05
    (True, True)
    """

    quantile: Quantile = 0.5

    def fit(self, panel: Panel) -> QRPCAFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics. An entity that lacks either is left out of that period's regression, and a
            period with no more entities than basis terms is skipped.

        Returns
        -------
        fit
            `factors` (periods by K), `loadings` (terms by K) and `alpha` (terms), with their `_std_error` and `tests`
            after a bootstrap. `alpha_time_test` needs none. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If too few periods can be fitted, or the coefficients vary in fewer directions than `n_factors`.
        """
        return self._fit(panel, self.quantile)


@dataclass(frozen=True)
class RegressedPCA(CoefficientPCA):
    """Factors of mean returns, with loadings that are functions of the characteristics.

    This is `QRPCA` with least squares in place of quantile regression; equation numbers are those of Chen, "Robust
    Estimation of Conditional Factor Models". The mean of entity i's return in period t is

        φ(z_it)'(a + B f_t)

    for a basis φ of its characteristics z. Regressing each cross-section on φ(z) estimates a + B f_t, and principal
    components of those coefficients give the intercept a, the loadings B and the factors f.

    Parameters
    ----------
    characteristics : str or sequence of str, default None
        The characteristics to use. None means all of the panel's.
    basis : Linear, Polynomial, BSpline or {"linear", "polynomial", "spline"}, default Linear()
        The functions φ of the characteristics.
    degree : int, default None
        The degree of a basis given by name. None means 2 for "polynomial" and 3 for "spline".
    knots : int or sequence of float, default None
        For the basis named "spline", the number of interior knots or their positions. None means 1.
    intercept : bool, default True
        Whether the basis includes a constant.
    n_factors : int or {"ratio", "threshold"}, default "ratio"
        The number of factors K, or a rule that chooses it from at least four periods. "ratio" maximises the ratio of
        neighbouring eigenvalues (equation 15). "threshold" counts those that reach `threshold` (equation 16), and may
        find none.
    max_factors : int, default None
        The most factors that a rule may choose. For "ratio", None means half the basis terms, and the limit is never
        over half the periods.
    threshold : float or {"relative", "absolute"}, default "relative"
        The least eigenvalue that the rule "threshold" counts. "absolute" is the paper's 1 / log N, for N entities.
        "relative" is s² / log N, where s is the median over periods of the residuals' median absolute deviation.
    bootstrap : int or bool, default 0
        The number of weighted bootstrap draws for standard errors, bands and tests: 0, or at least 2. True means 499.
    joint_tests : dict of str to list of str, default None
        Tests that several terms are all absent, each under a label, such as ``{"squares": ["z1^2", "z2^2"]}``. They
        need `bootstrap`, which tests the linearity of a polynomial or a spline unasked.
    seed : int, default 0
        Together with an entity's name, it fixes that entity's bootstrap weights.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=20).panel
    >>> fit = qf.RegressedPCA(n_factors=2, basis=qf.Polynomial(2)).fit(panel)
    >>> fit.factors.shape, fit.loadings.shape
    ((20, 2), (7, 2))
    """

    def fit(self, panel: Panel) -> QRPCAFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics. An entity that lacks either is left out of that period's regression, and a
            period with no more entities than basis terms is skipped.

        Returns
        -------
        fit
            `factors` (periods by K), `loadings` (terms by K) and `alpha` (terms), with their `_std_error` and `tests`
            after a bootstrap. `alpha_time_test` needs none. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If too few periods can be fitted, or the coefficients vary in fewer directions than `n_factors`.
        """
        return self._fit(panel, None)
