"""IPCA (Kelly, Pruitt and Su, "Characteristics are covariances"): the least-squares fit of QR-PCA's model of the mean.

See docs/ipca.md.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Interval

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import FitError, first_few, join_sentences, label
from quantfactor.models.ipca.alternation import Alternation
from quantfactor.models.ipca.moments import Moments, collect, summarise
from quantfactor.models.ipca.result import IPCAFit
from quantfactor.models.ipca.significance import WildBootstrap
from quantfactor.models.ipca.solution import estimate
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.estimator import SieveEstimator
from quantfactor.models.sieve.repeats import name_repeats
from quantfactor.panel.panel import Panel
from quantfactor.settings import Count, draws, read_by
from quantfactor.study.stages import Window, as_window

_USUAL_DRAWS = 499
_Draws = Annotated[int, Interval(ge=0, le=100_000)]
_NAMES_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class IPCA(SieveEstimator):
    """Instrumented principal components: factors of mean returns, with loadings that depend on the characteristics.

    From Kelly, Pruitt and Su, "Characteristics are covariances". The mean of entity i's return in period t is

        φ(z_it)'(a + B f_t)

    for a basis φ of its characteristics z. The paper writes Γα for a, and Γβ for B. The estimate minimises the squared
    errors of all returns, by alternating least squares. `RegressedPCA` fits the same model to the periods'
    coefficients instead, and `QRPCA` fits it to a quantile.

    Parameters
    ----------
    characteristics : str or sequence of str, default None
        The characteristics to use. None means all of the panel's.
    basis : Linear, Polynomial, BSpline or {"linear", "polynomial", "spline"}, default Linear()
        The functions φ of the characteristics. The paper's is linear.
    degree : int, default None
        The degree of a basis given by name. None means 2 for "polynomial" and 3 for "spline".
    knots : int or sequence of float, default None
        For the basis named "spline", the number of interior knots or their positions. None means 1.
    intercept : bool, default True
        Whether the basis includes a constant, as in `QRPCA`.
    alpha : bool, default True
        Whether the model has the intercept function φ(z)'a. False is the paper's restricted model. The package ipca
        calls this setting `intercept`.
    n_factors : int, default 1
        The number of factors K.
    tolerance : float, default 1e-8
        The iteration stops when a step changes the fitted values by less than this share of their size.
    max_iterations : int, default 5000
        The most steps, up to 1,000,000.
    bootstrap : int or bool, default 0
        The number of draws for the tests of alpha and of each characteristic: 0, or from 2 to 100,000. True means 499.
        Each test refits the model to each draw.
    joint_tests : dict of str to list of str, default None
        Tests that several terms are all absent from the loadings, each under a label, such as
        ``{"squares": ["z1^2", "z2^2"]}``. They need `bootstrap`.
    seed : int, default 0
        It fixes the bootstrap's draws.

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.chen import heavy_tails
    >>> panel = heavy_tails(n_entities=200, n_periods=20).panel
    >>> fit = qf.IPCA(n_factors=2, basis="polynomial", bootstrap=99).fit(panel)
    >>> fit.factors.shape, fit.loadings.shape
    ((20, 2), (7, 2))
    >>> fit.alpha_test.p_value < 0.05
    True
    """

    alpha: bool = read_by("window", default=True)
    n_factors: Count = read_by("window", default=1)
    tolerance: Annotated[float, Interval(ge=1e-12, lt=1)] = read_by("window", default=1e-8)
    max_iterations: Annotated[int, Interval(ge=1, le=1_000_000)] = read_by("window", default=5000)
    bootstrap: Annotated[bool | _Draws, draws(_USUAL_DRAWS, fewest=2)] = read_by("window", default=0)

    def fit(self, panel: Panel) -> IPCAFit:
        """Fit the model to the whole panel.

        Parameters
        ----------
        panel : Panel
            Returns and characteristics. An entity that lacks either is left out of that period, and a period with no
            more entities than basis terms is skipped.

        Returns
        -------
        fit
            `factors` (periods by K), `loadings` (terms by K), `alpha` (terms), `total_r_squared` and
            `predictive_r_squared`, with `tests` after a bootstrap. `help(fit)` lists everything.

        Raises
        ------
        FitError
            If too few periods can be fitted, or the returns vary in fewer directions than `n_factors`.
        """
        panel, design, grid = self._prepare(panel)
        window = as_window(lambda section: summarise(section, design), panel.sections)
        fit = self.factorise(window, design, grid, with_tests=bool(self.bootstrap))
        return replace(fit, message=join_sentences(fit.message, window.remarks()))

    def factorise(self, window: Window, design: Design, grid: Floats, with_tests: bool) -> IPCAFit:
        """Fit the periods' summaries. Curves are reported at `grid`, and the message leaves out the periods' own."""
        moments = collect(window, self.n_factors, self.alpha)
        alternation = Alternation(self.n_factors, self.alpha, self.tolerance, self.max_iterations)
        try:
            found = estimate(moments, alternation)
            bootstrap = WildBootstrap(moments, found, alternation, self.bootstrap, self.seed)
            tests = bootstrap.tests(design, window.names, self.joint_tests) if with_tests else ()
        except np.linalg.LinAlgError:
            raise FitError(
                f"The returns do not determine {self.n_factors} factors in every period. Lower n_factors, or leave out "
                "a characteristic that is constant in some periods."
            ) from None
        loss, total = moments.squared_errors(found.coefficients), moments.squared_errors(np.zeros_like(found.alpha))
        terms = design.terms(window.names)
        unsettled = (
            f"IPCA stopped unconverged at max_iterations = {self.max_iterations}. Raise that, or lower n_factors."
        )
        return IPCAFit(
            model="IPCA",
            quantile=None,
            dates=window.dates,
            names=window.names,
            terms=terms,
            design=design,
            grid=grid,
            factors=_among(moments.periods, found.factors),
            loadings=_among(moments.terms, found.loadings),
            alpha=_among(moments.terms, found.alpha),
            loss=loss,
            total_r_squared=1 - loss / total,
            predictive_r_squared=1 - moments.squared_errors(found.coefficients.mean(axis=0)) / total,
            tests=tests,
            converged=found.converged,
            message=join_sentences(
                None if found.converged else unsettled, name_repeats(window), _left_out(window, moments, terms)
            ),
        )


def _among(kept: Mask, rows: Floats) -> Floats:
    whole = np.full((len(kept), *rows.shape[1:]), np.nan)
    whole[kept] = rows
    return whole


def _left_out(window: Window, moments: Moments, terms: tuple[str, ...]) -> str | None:
    absent = first_few([term for term, kept in zip(terms, moments.terms, strict=True) if not kept], _NAMES_SHOWN)
    skipped = first_few([label(window.dates[at]) for at in window.fitted if not moments.periods[at]], _NAMES_SHOWN)
    return join_sentences(
        absent and f"There is no estimate for {absent}: constant or dependent in too many periods.",
        skipped and f"Skipped for having fewer independent terms than factors: {skipped}.",
    )
