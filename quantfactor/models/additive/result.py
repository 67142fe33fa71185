"""The result of an additive model: its arrays, its tests, and its rows of the public tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError, check_choice
from quantfactor.models.additive.fixed_b import FixedBTest, critical_value, p_values
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.sieve.bases import CONSTANT
from quantfactor.results.curves import BAND, RANK_GRID, by_point, curve_rows
from quantfactor.results.display import html_table
from quantfactor.results.estimates import estimate_rows, factor_rows
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic, statistics_frame

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

LEVEL = "(level)"
JOINT = "(all characteristics)"
_SIZE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveFit:
    """`factors` is periods by 1 + J: the common level, then a factor for each of `names`.

    `coefficients` (J by B-splines) give curves of mean zero and variance one over the fitted rows, and `draws` are
    their bootstrap draws. `covariances` has a matrix per period. NaN marks a period that was skipped, or a factor whose
    characteristic was constant or dependent there. `converged` is false only if a fixed `iterations` stopped it short.
    `support` (J by 2) has the ends of the stretch in which the data measure each curve.
    """

    quantile: float | None
    dates: tuple[date | int, ...]
    names: tuple[str, ...]
    splines: CurveSplines
    support: Floats
    coefficients: Floats
    draws: Floats
    factors: Floats
    covariances: Floats
    b: float
    order_by: str | None
    loss: float
    pseudo_r2: float
    cross_sectional_r2: float
    entity_r2: pl.DataFrame
    bic: Mapping[int, float]
    n_iterations: int
    converged: bool
    message: str | None

    def __post_init__(self) -> None:
        for array in (self.splines.breaks, self.support, self.coefficients, self.draws, self.factors, self.covariances):
            array.setflags(write=False)

    @property
    def n_factors(self) -> int:
        return 1 + len(self.names)

    @property
    def n_knots(self) -> int:
        return self.splines.n_knots

    @property
    def terms(self) -> tuple[str, ...]:
        """The rows of `loadings`: a constant, then each characteristic's B-splines."""
        return (CONSTANT, *(f"{name}[{k + 1}]" for name in self.names for k in range(self.splines.size)))

    @property
    def loadings(self) -> Floats:
        """Terms by factors. A factor loads on its own characteristic's terms only."""
        return loading_matrix(self.coefficients)

    @property
    def factors_std_error(self) -> Floats:
        """Of `factors`. Their ratio has the fixed-b distribution, so an interval takes `critical_value`, not 1.96."""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))

    @property
    def critical_value(self) -> float:
        """For a two-sided 5% t test."""
        return critical_value(self.b, _SIZE)

    @property
    def p_values(self) -> Floats:
        """Of the t tests that each of `factors` is zero."""
        return p_values(_divide(self.factors, self.factors_std_error) ** 2, 1, self.b)

    def curve(self, name: str, x: ArrayLike) -> Floats:
        """The curve of a characteristic at `x`: ranks, unless the panel came from arrays. Constant beyond the ends."""
        at = self._position(name)
        return self.splines.evaluate(at, self.coefficients[at], np.asarray(x, dtype=np.float64))

    def band(self, name: str, x: ArrayLike, coverage: float = BAND) -> tuple[Floats, Floats]:
        """The lower and upper ends of a pointwise band: percentiles of the bootstrap's curves."""
        if not len(self.draws):
            raise InputError("A band needs bootstrap draws. Fit again with bootstrap = 199.")
        if not 0 < coverage < 1:
            raise InputError(f"coverage lies strictly between 0 and 1, such as 0.95, and {coverage:g} does not.")
        at = self._position(name)
        curves = self.splines.evaluate(at, self.draws[:, at].T, np.asarray(x, dtype=np.float64))
        lower, upper = np.quantile(curves, [(1 - coverage) / 2, (1 + coverage) / 2], axis=-1, method="weibull")
        return lower, upper

    def t_test(self, name: str, value: ArrayLike = 0.0) -> FixedBTest:
        """That the factor of a characteristic, or `"(level)"`, equals `value`: one number, or one per period."""
        return self.f_test([name], np.asarray(value, dtype=np.float64)[..., None])

    def f_test(self, restrictions: Sequence[str] | ArrayLike | None = None, values: ArrayLike = 0.0) -> FixedBTest:
        """That R f_t = `values`. R is a matrix, or the names of factors; by default, every characteristic's."""
        matrix, subject = self._restrictions(self.names if restrictions is None else restrictions)
        try:
            targets = np.broadcast_to(np.asarray(values, dtype=np.float64), (len(self.dates), len(matrix)))
        except ValueError as error:
            raise InputError("Give one value, one per restriction, or a row of them per period.") from error
        involved = matrix.any(axis=0)
        matrix = matrix[:, involved]
        gaps = self.factors[:, involved] @ matrix.T - targets
        variances = matrix @ self.covariances[:, involved][:, :, involved] @ matrix.T
        known = np.asarray(np.isfinite(variances).all(axis=(1, 2)))
        known[known] = np.linalg.matrix_rank(variances[known], hermitian=True) == len(matrix)
        statistic = np.full(len(gaps), np.nan)
        if len(matrix) == 1:
            statistic[known] = gaps[known, 0] / np.sqrt(variances[known, 0, 0])
        else:
            solved = np.linalg.solve(variances[known], gaps[known, :, None])[:, :, 0]
            statistic[known] = (gaps[known] * solved).mean(axis=1)
        null = f"{subject} = {'the given values' if targets.any() else 0}"
        return FixedBTest(null, len(matrix), self.b, statistic)

    def significance(self, periods_per_year: float = 1) -> pl.DataFrame:
        """The paper's Tables 4 to 6: each factor's volatility, share of periods significant at 5%, and median p-value.

        The last row is the F test of all the characteristics' factors.
        """
        rows = self._significance(periods_per_year)
        schema = ["term", "volatility", "share_significant", "median_p_value"]
        return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)

    def factors_frame(self) -> pl.DataFrame:
        """quantile, date, factor, value and std_error. Factor 1 is the level, and j + 1 belongs to characteristic j."""
        return factor_rows(self.quantile, self.dates, self.factors, self.factors_std_error).frame()

    def loadings_frame(self) -> pl.DataFrame:
        """quantile, term, factor, value, and the bootstrap's std_error, without the zeros of `loadings`."""
        factors = np.append(1, np.repeat(np.arange(len(self.names)) + 2, self.splines.size))
        errors = self.draws.std(axis=0, ddof=1) if len(self.draws) else np.full(self.coefficients.shape, np.nan)
        values, errors = np.append(1.0, self.coefficients), np.append(np.nan, errors)
        return estimate_rows(self.quantile, {"term": [*self.terms]}, factors, values, errors).frame()

    def curves_frame(self) -> pl.DataFrame:
        """quantile, characteristic, factor, x, value, lower and upper, on an even grid, as far as `support` goes."""
        return by_point(curves_of(self))

    def statistics_frame(self) -> pl.DataFrame:
        """Rows of the table `statistics`. Nothing here depends on a factor's sign."""
        method = self._method()
        rows = [
            Statistic("pseudo_r2", None, self.pseudo_r2),
            Statistic("cross_sectional_r2", None, self.cross_sectional_r2),
            Statistic("knots", None, self.n_knots),
            Statistic("iterations", None, self.n_iterations),
            Statistic("critical_value", None, self.critical_value, method=method),
            *(Statistic("bic", str(knots), value) for knots, value in self.bic.items()),
        ]
        for term, volatility, share, median in self._significance(1):
            rows += [
                Statistic("factor_volatility", term, volatility),
                Statistic("share_significant", term, share, method=method),
                Statistic("median_p_value", term, median, method=method),
            ]
        return statistics_frame([row for row in rows if math.isfinite(row.estimate)], self.quantile)

    def summary(self, periods_per_year: float = 1) -> str:
        """Give `periods_per_year`, such as 252, to annualise the volatilities."""
        rows = self._significance(periods_per_year)
        width = max(len(term) for term, *_ in rows)
        stopped = "Converged in" if self.converged else "Stopped after"
        lines = [
            f"{self!r}",
            f"{stopped} {self.n_iterations} iterations; loss {self.loss:.6g}",
            f"Pseudo-R²: {self.pseudo_r2:.3f} by entity, {self.cross_sectional_r2:.3f} within periods",
            f"Tests: {self._method()}; 5% critical value {self.critical_value:.2f}",
            "",
            f"{'':{width}}{'volatility':>12}{'significant':>13}{'median p':>10}",
        ]
        for term, volatility, share, median in rows:
            spread = "" if term == JOINT else f"{volatility:.4g}"
            lines.append(f"{term:{width}}{spread:>12}{share:13.1%}{median:10.3f}")
        return "\n".join([*lines, "", self.message] if self.message else lines)

    def plot(self, kind: Literal["curves", "factors"] = "curves") -> "Chart":
        """A matplotlib figure. Curves have bands after a bootstrap, and factors have their fixed-b intervals."""
        from quantfactor.charts import curves, factors

        check_choice("kind", kind, ("curves", "factors"))
        if kind == "curves":
            return curves.exposure_curves(self.curves_frame())
        value, margin = pl.col("value"), self.critical_value * pl.col("std_error")
        rows = self.factors_frame().with_columns(lower=value - margin, upper=value + margin)
        return factors.factor_paths(rows, True, dict(enumerate(("Common level", *self.names), 1)))

    def _repr_html_(self) -> str:
        note = f"Tests: {self._method()}. Pseudo-R² within periods: {self.cross_sectional_r2:.3f}. {self.message or ''}"
        return html_table(repr(self), self.significance(), note)

    def __repr__(self) -> str:
        model = "Additive mean model" if self.quantile is None else f"Additive model at quantile {self.quantile:g}"
        return f"{model}: {self.n_factors} factors, {len(self.dates)} periods, {self.n_knots} interior knots"

    def _significance(self, periods_per_year: float) -> list[tuple[str, float, float, float]]:
        rows = []
        for term, factor, p in zip((LEVEL, *self.names), self.factors.T, self.p_values.T, strict=True):
            known = factor[~np.isnan(factor)]
            volatility = float(known.std(ddof=1)) * math.sqrt(periods_per_year) if len(known) > 1 else math.nan
            rows.append((term, volatility, *_share_and_median(p)))
        return [*rows, (JOINT, math.nan, *_share_and_median(self.f_test().p_value))]

    def _method(self) -> str:
        return f"fixed-b, b = {self.b:g}, ordered by {self.order_by or 'the first principal component'}"

    def _position(self, name: str) -> int:
        check_choice("The characteristic", name, self.names)
        return self.names.index(name)

    def _restrictions(self, given: Sequence[str] | ArrayLike) -> tuple[Floats, str]:
        array, labels = np.atleast_1d(np.asarray(given)), (LEVEL, *self.names)
        if array.dtype.kind == "U":
            for name in array.tolist():
                check_choice("The factor", name, labels)
            matrix, subject = np.eye(self.n_factors)[[labels.index(name) for name in array]], ", ".join(array)
        else:
            matrix, subject = np.atleast_2d(array).astype(np.float64), "R f"
        sound = matrix.shape[1:] == (self.n_factors,) and matrix.size and np.isfinite(matrix).all()
        if not sound or np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError(f"The restrictions must be independent rows, with a column each for {', '.join(labels)}.")
        return matrix, subject


def loading_matrix(coefficients: Floats) -> Floats:
    """The columns of `CurveSplines.matrix` by factors."""
    n_curves, size = coefficients.shape
    loadings = np.zeros((1 + coefficients.size, 1 + n_curves))
    loadings[np.arange(len(loadings)), np.append(0, np.arange(n_curves).repeat(size) + 1)] = np.append(1, coefficients)
    return loadings


def _divide(numerators: Floats, denominators: Floats) -> Floats:
    return numerators / np.where(denominators > 0, denominators, np.nan)


def _share_and_median(p: Floats) -> tuple[float, float]:
    known = p[~np.isnan(p)]
    return (float((known < _SIZE).mean()), float(np.median(known))) if len(known) else (math.nan, math.nan)


def curves_of(fit: AdditiveFit) -> Rows:
    curves = []
    for at, (name, breaks) in enumerate(zip(fit.names, fit.splines.breaks, strict=True)):
        x = (breaks[0] + breaks[-1]) / 2 + RANK_GRID * (breaks[-1] - breaks[0])
        x = x[(fit.support[at, 0] <= x) & (x <= fit.support[at, 1])]
        bounds = None
        if len(fit.draws):
            lower, upper = fit.band(name, x)
            bounds = lower[None], upper[None]
        curves.append(curve_rows(fit.quantile, [name], [at + 2], x[None], fit.curve(name, x)[None], bounds))
    return Rows.stack(curves)
