"""The result of a factor model, as arrays and as rows of the public tables."""

from dataclasses import dataclass
from datetime import date
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice
from quantfactor.models.qr_pca.bootstrap import Draws
from quantfactor.models.qr_pca.significance import BootstrapTest
from quantfactor.models.sieve.bases import Design
from quantfactor.results.curves import BAND, by_point, curve_rows
from quantfactor.results.display import html_table
from quantfactor.results.estimates import estimate_rows, factor_rows
from quantfactor.results.rows import Rows
from quantfactor.results.scree import scree
from quantfactor.results.statistic import Statistic, statistic_rows
from quantfactor.solver.inputs import as_contiguous, in_column_order

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

_BAND_ERRORS = NormalDist().inv_cdf((1 + BAND) / 2)


@dataclass(frozen=True, eq=False)
class Curve:
    """One characteristic's part of the intercept function (column 0) and of each loading function, at the points `x`.

    `lower` and `upper` are a pointwise 95% band, and NaN with no bootstrap.
    """

    x: Floats
    values: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit:
    """`factors` is periods by K, `loadings` is terms by K, and `alpha` has the intercept function's coefficients.

    `coefficients` (periods by terms) are the period regressions, and `loss` is the sum of their losses. NaN marks a
    period that was skipped or a term that was not measured; `message` says which. `grid` (points by characteristics)
    is where curves are drawn unless told otherwise. With no bootstrap there are no `draws` and no `tests`, and every
    standard error is NaN.
    """

    model: str
    quantile: float | None
    dates: tuple[date | int, ...]
    names: tuple[str, ...]
    terms: tuple[str, ...]
    design: Design
    grid: Floats
    factors: Floats
    loadings: Floats
    alpha: Floats
    coefficients: Floats
    eigenvalues: Floats
    loss: float
    converged: bool
    message: str | None
    draws: Draws | None = None
    tests: tuple[BootstrapTest, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.factors, self.loadings, self.alpha, self.coefficients, self.eigenvalues):
            array.setflags(write=False)

    @property
    def n_factors(self) -> int:
        return int(self.factors.shape[1])

    @property
    def alpha_std_error(self) -> Floats:
        return self._std_error("alpha")

    @property
    def loadings_std_error(self) -> Floats:
        return self._std_error("loadings")

    @property
    def factors_std_error(self) -> Floats:
        return self._std_error("factors")

    @property
    def alpha_test(self) -> BootstrapTest:
        """The test that the intercept function is zero."""
        if not self.tests:
            raise InputError("The tests need a bootstrap. Fit again with bootstrap=499.")
        return self.tests[0]

    def functions(self, z: ArrayLike) -> tuple[Floats, Floats]:
        """The intercept function and the K loading functions, constant included, at rows of characteristics."""
        points = as_contiguous("z", in_column_order(z, self.names))
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise InputError(f"z needs a column for each of {', '.join(self.names)}, and its shape is {points.shape}.")
        # As in the regressions, a term that was left out adds nothing.
        values = self.design.matrix(points) @ np.nan_to_num(self._weights)
        return values[:, 0], values[:, 1:]

    def curve(self, characteristic: str, x: ArrayLike | None = None) -> Curve:
        """A characteristic's part of the functions, without the constant. NaN if one of its terms was not measured."""
        check_choice("characteristic", characteristic, self.names)
        column = self.names.index(characteristic)
        points = self.grid[:, column] if x is None else np.array(x, dtype=np.float64).ravel()
        values, margins = self._curves(np.repeat(points[:, None], len(self.names), axis=1), slice(column, column + 1))
        return Curve(points, values, values - margins, values + margins)

    def factors_frame(self) -> pl.DataFrame:
        """quantile, date, factor (from 1), value and std_error, for the periods that were fitted."""
        return self._factor_rows().frame()

    def loadings_frame(self) -> pl.DataFrame:
        """quantile, term, factor, value and std_error. Factor 0 is `alpha`."""
        return self._loading_rows().frame()

    def curves_frame(self) -> pl.DataFrame:
        """quantile, characteristic, factor, x, value, lower and upper: each `curve` on `grid`. Factor 0 is alpha's."""
        return by_point(self._curve_rows())

    def statistics_frame(self) -> pl.DataFrame:
        """`tests`, then the leading eigenvalues, as rows of the table `statistics`."""
        return self._statistic_rows().frame()

    def summary(self) -> str:
        share = self.eigenvalues[: self.n_factors] / self.eigenvalues.sum()
        width = max(len(term) for term in (*self.terms, "share of variance"))
        header = "".join(f"{f'factor {k + 1}':>12}" for k in range(self.n_factors))
        lines = [
            f"{self!r}",
            f"Loss of the period regressions: {self.loss:.6g}",
            "",
            f"{'':{width}}{'alpha':>12}{header}",
        ]
        errors = np.column_stack([self.alpha_std_error, self.loadings_std_error])
        for term, values, own_errors in zip(self.terms, self._weights, errors, strict=True):
            lines.append(f"{term:{width}}" + "".join(f"{value:12.4f}" for value in values))
            if self.draws:
                lines.append(" " * (width + 1) + "".join(f"{f'({error:.4f})':>12}" for error in own_errors))
        lines.append(f"{'share of variance':{width + 12}}" + "".join(f"{value:12.1%}" for value in share))
        if self.draws:
            lines += ["", f"Standard errors (in brackets) and tests from {len(self.draws.alpha)} draws:"]
            lines += [f"  p = {test.p_value:.3f}  {test.null}" for test in self.tests if not np.isnan(test.p_value)]
        return "\n".join([*lines, "", self.message] if self.message else lines)

    def plot(self, kind: Literal["factors", "loadings", "curves", "scree"] = "factors") -> "Chart":
        """A matplotlib figure. It shows at most the 20 terms, or the 4 characteristics, that load the most."""
        from quantfactor.charts import factors, results

        check_choice("kind", kind, ("factors", "loadings", "curves", "scree"))
        if kind == "loadings":
            return results.loadings(self.loadings_frame(), of_entities=False)
        if kind == "curves":
            return results.loading_curves(self.curves_frame())
        if kind == "scree":
            return results.scree(self.statistics_frame(), self.n_factors)
        return factors.factor_paths(factors.with_interval(self.factors_frame()), in_returns=True)

    def _repr_html_(self) -> str:
        columns = {"alpha": self.alpha, "alpha, std error": self.alpha_std_error}
        for number, (values, errors) in enumerate(zip(self.loadings.T, self.loadings_std_error.T, strict=True), 1):
            columns |= {f"factor {number}": values, f"factor {number}, std error": errors}
        share = self.eigenvalues[: self.n_factors].sum() / self.eigenvalues.sum()
        note = f"The factors hold {share:.1%} of the coefficients' variance. {self.message or ''}"
        return html_table(repr(self), pl.DataFrame({"term": self.terms, **columns}), note)

    def __repr__(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        return f"{self.model}{where}: {self.n_factors} factors, {len(self.dates)} periods, {len(self.terms)} terms"

    @property
    def _weights(self) -> Floats:
        """What each term counts for in the intercept function, and then in each loading function."""
        return np.column_stack([self.alpha, self.loadings])

    def _factor_rows(self) -> Rows:
        return factor_rows(self.quantile, self.dates, self.factors, self.factors_std_error)

    def _loading_rows(self) -> Rows:
        errors = np.column_stack([self.alpha_std_error, self.loadings_std_error])
        factors = np.tile(np.arange(self.n_factors + 1), len(self.terms))
        terms = [term for term in self.terms for _ in range(self.n_factors + 1)]
        return estimate_rows(self.quantile, {"term": terms}, factors, self._weights.ravel(), errors.ravel())

    def _curve_rows(self) -> Rows:
        width = self.n_factors + 1
        values, margins = (each.T.reshape(-1, len(self.grid)) for each in self._curves(self.grid, slice(None)))
        bounds = None if self.draws is None else (values - margins, values + margins)
        factors, x = np.repeat(np.arange(width), len(self.names)), np.tile(self.grid.T, (width, 1))
        return curve_rows(self.quantile, [*self.names] * width, factors, x, values, bounds)

    def _statistic_rows(self) -> Rows:
        tests = [Statistic(**vars(test), method="weighted_bootstrap") for test in self.tests]
        return statistic_rows(tests + scree(self.eigenvalues, self.n_factors, "coefficients"), self.quantile)

    def _std_error(self, name: str) -> Floats:
        if self.draws is None:
            return np.full(getattr(self, name).shape, np.nan)
        return np.asarray(getattr(self.draws, name).std(axis=0, ddof=1))

    def _curves(self, z: Floats, chosen: slice) -> tuple[Floats, Floats]:
        """The curves of the `chosen` characteristics, one below another, and the half-widths of their bands."""
        n_names, first, width = len(self.names), int(self.design.intercept), self.n_factors + 1
        size = (len(self.terms) - first) // n_names
        basis = self.design.basis.expand(z).reshape(len(z), n_names, size).transpose(1, 0, 2)[chosen]
        values = (basis @ self._weights[first:].reshape(n_names, size, width)[chosen]).reshape(-1, width)
        if self.draws is None:
            return values, np.full(values.shape, np.nan)
        drawn = np.concatenate([self.draws.alpha[:, :, None], self.draws.loadings], axis=2)[:, first:]
        errors = (basis @ drawn.reshape(len(drawn), n_names, size, width)[:, chosen]).std(axis=0, ddof=1)
        return values, _BAND_ERRORS * errors.reshape(-1, width)


def tables_of(fit: FactorFit) -> dict[str, Rows]:
    """What a study stores of a window's fit."""
    return {
        "fits": Rows.of(1, n_factors=fit.n_factors, loss=fit.loss, converged=fit.converged),
        "factors": fit._factor_rows(),
        "loadings": fit._loading_rows(),
        "curves": fit._curve_rows(),
        "statistics": fit._statistic_rows(),
    }
