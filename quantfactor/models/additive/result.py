"""The result of an additive model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats, Mask
from quantfactor.errors import InputError, check_choice
from quantfactor.models.additive.fixed_b import FixedBTest, critical_value, p_values
from quantfactor.models.additive.presence import PresenceTest
from quantfactor.models.additive.splines import CurveSplines
from quantfactor.models.sieve.bases import CONSTANT
from quantfactor.results.curves import BAND, RANK_GRID, FitWithCurves, curve_rows
from quantfactor.results.display import SummaryPart, as_text, figures
from quantfactor.results.factors import AxisLabels, FitWithFactors, factor_rows, matrix_rows
from quantfactor.results.fit import Charts, freeze_arrays, older_spelling
from quantfactor.results.rows import Rows
from quantfactor.results.statistic import Statistic

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

LEVEL = "(level)"
JOINT = "(all characteristics)"
_TEST_SIZE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdditiveFit(FitWithFactors, FitWithCurves):
    """A fit of the additive model to T periods, with a curve and a factor for each of J characteristics.

    The quantile, or the mean, of a return is a common level plus the sum of each curve times its factor. Each curve has
    mean 0 and variance 1 over the fitted rows. NaN marks a period that was skipped, or a factor whose characteristic
    was constant or depended on the others in that period.

    Attributes
    ----------
    factors, factors_std_error, factors_p_value : arrays of shape (T, 1 + J)
        The common level and then each characteristic's factor, with the fixed-b t tests that they are zero.
    presence_test : object
        The paper's section 8 test that a factor is present, for each characteristic and then for all: `terms`, and the
        arrays `estimate`, `statistic` and `p_value`. Read it first: the t tests reject too often for a factor that is
        not there, because its curve is then fitted to noise.
    critical_value : float
        That of the two-sided 5% t test. A 95% interval for a factor takes this in place of 1.96.
    loadings, loadings_std_error : arrays of shape (len(terms), 1 + J)
        The B-spline coefficients of the curves, and their bootstrap standard errors.
    dates, terms, names : tuples
        The T periods, the rows of `loadings`, and the J characteristics.
    n_factors, n_periods, n_knots, n_iterations : int
        1 + J, and the numbers of periods fitted, of interior knots in each curve and of iterations.
    coefficients, draws : arrays
        The B-spline coefficients with a row for each curve, and their bootstrap draws.
    support : array of shape (J, 2)
        The range of each characteristic in which the data determine its curve.
    loss : float
        The summed check loss, or squared error for the mean.
    pseudo_r2, cross_sectional_r2 : float
        Koenker and Machado's measure of fit, against a constant for each entity and against one for each period.
    entity_r2 : polars.DataFrame
        The first of those measures for each entity.
    bic : mapping
        The criterion at each number of knots that was tried.
    b, order_by
        The settings of the fixed-b tests.
    quantile, converged, message
        As in every fit. `converged` is false only if a fixed number of `iterations` stopped the fit early.

    Methods
    -------
    curves_frame(characteristic=None, x=None)
        The curves, by default within `support`. They have bands after a bootstrap, and `band` gives other coverages.
    t_test(name, value), f_test(restrictions, values), significance(periods_per_year)
        Tests of the factors in each period, and their summary over the periods.
    factors_frame(), loadings_frame(), statistics_frame(), tables()
        Rows of the warehouse's tables. There the level is factor 1, and characteristic j has factor j + 1.
    summary(periods_per_year=1), plot(kind="curves")
        The other kind is "factors".

    Examples
    --------
    >>> import quantfactor as qf
    >>> from quantfactor.simulate.ma_linton_gao import simulate_additive
    >>> panel = simulate_additive(case=2, n_entities=100, n_periods=12).panel
    >>> fit = qf.AdditiveMean(characteristics=("z1", "z2"), knots=1).fit(panel)
    >>> fit
    Additive mean model: 3 factors, 12 periods, 1 interior knots
    >>> fit.factors_p_value.shape, fit.t_test("z1").p_value.shape
    ((12, 3), (12,))
    >>> fit.curves_frame("z2", x=[-0.5, 0.5])["factor", "x"].rows()
    [(3, -0.5), (3, 0.5)]
    """

    names: tuple[str, ...]
    splines: CurveSplines
    support: Floats
    coefficients: Floats
    draws: Floats
    factors: Floats
    covariances: Floats  # The covariance matrix of each period's factors.
    presence_test: PresenceTest
    b: float
    order_by: str | None
    loss: float
    pseudo_r2: float
    cross_sectional_r2: float
    entity_r2: pl.DataFrame
    bic: Mapping[int, float]
    n_iterations: int

    def __post_init__(self) -> None:
        freeze_arrays(self)
        self.splines.breaks.setflags(write=False)

    @property
    def n_periods(self) -> int:
        """The number of `dates` that were fitted."""
        return int(np.isfinite(self.factors).any(axis=1).sum())

    @property
    def n_knots(self) -> int:
        """The number of interior knots in each curve."""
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
    def loadings_std_error(self) -> Floats:
        """The bootstrap standard errors of `loadings`. NaN for its fixed zeros and one, and without a bootstrap."""
        errors = self.draws.std(axis=0, ddof=1) if len(self.draws) else np.full(self.coefficients.shape, np.nan)
        return np.where(_own_terms(self.coefficients), np.append(np.nan, errors)[:, None], np.nan)

    @property
    def factors_std_error(self) -> Floats:
        """The standard errors of `factors`. A 95% interval takes `critical_value` of them, not 1.96."""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2))

    @property
    def critical_value(self) -> float:
        """The critical value of a two-sided 5% t test under the fixed-b distribution."""
        return critical_value(self.b, _TEST_SIZE)

    @property
    def factors_p_value(self) -> Floats:
        """The p-values of the t tests that each entry of `factors` is zero."""
        errors = self.factors_std_error
        return p_values((self.factors / np.where(errors > 0, errors, np.nan)) ** 2, 1, self.b)

    p_values = older_spelling("factors_p_value")

    def curve(self, name: str, x: ArrayLike) -> Floats:
        """The older spelling of `curves_frame(name, x)`. It returns only the values, as an array."""
        at = self._position(name)
        return self.splines.evaluate(at, self.coefficients[at], np.asarray(x, dtype=np.float64))

    def band(self, name: str, x: ArrayLike, coverage: float = BAND) -> tuple[Floats, Floats]:
        """The lower and upper ends of a pointwise band for one curve at `x`: percentiles of its bootstrap draws."""
        if not len(self.draws):
            raise InputError("A band needs bootstrap draws. Fit again with bootstrap=True.")
        if not 0 < coverage < 1:
            raise InputError(f"coverage lies strictly between 0 and 1, such as 0.95, and {coverage:g} does not.")
        at = self._position(name)
        curves = self.splines.evaluate(at, self.draws[:, at].T, np.asarray(x, dtype=np.float64))
        lower, upper = np.quantile(curves, [(1 - coverage) / 2, (1 + coverage) / 2], axis=-1, method="weibull")
        return lower, upper

    def t_test(self, name: str, value: ArrayLike = 0.0) -> FixedBTest:
        """Test in each period that one factor equals `value`, which is a number or has one for each period.

        `name` is a characteristic or "(level)". The result has arrays `statistic` and `p_value`, of shape (T,).
        """
        return self.f_test([name], np.asarray(value, dtype=np.float64)[..., None])

    def f_test(self, restrictions: Sequence[str] | ArrayLike | None = None, values: ArrayLike = 0.0) -> FixedBTest:
        """Test in each period that R f_t = `values`: a number, one for each restriction, or a row for each period.

        `restrictions` is the matrix R, with 1 + J columns, or a list of factors' names. The default is every
        characteristic's factor. The result has arrays `statistic` and `p_value`, of shape (T,).
        """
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

        The last row is the F test of all the characteristics' factors. `periods_per_year` annualises the volatilities.
        """
        rows = self._significance(periods_per_year)
        schema = ["term", "volatility", "share_significant", "median_p_value"]
        return pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)

    def summary(self, periods_per_year: float = 1) -> str:
        """The fit, `presence_test` and `significance`, as text. `periods_per_year` annualises the volatilities."""
        return as_text(self._title(), [*self._summary(periods_per_year), self.message])

    def plot(self, kind: str | None = "curves") -> "Chart":
        """Draw the "curves", with bands after a bootstrap, or the "factors", with their fixed-b intervals."""
        return super().plot(kind)

    def _factor_rows(self) -> Rows:
        return factor_rows(self.quantile, self.dates, self.factors, std_error=self.factors_std_error)

    def _loading_rows(self) -> Rows:
        labels: AxisLabels = {"term": self.terms, "factor": np.arange(1, self.n_factors + 1)}
        kept = _own_terms(self.coefficients)
        return matrix_rows(self.quantile, labels, kept, value=self.loadings, std_error=self.loadings_std_error)

    def _curve_rows(self, x: Floats | None) -> Rows:
        curves = []
        for at, (name, breaks) in enumerate(zip(self.names, self.splines.breaks, strict=True)):
            grid = (breaks[0] + breaks[-1]) / 2 + RANK_GRID * (breaks[-1] - breaks[0])
            points = grid[(self.support[at, 0] <= grid) & (grid <= self.support[at, 1])] if x is None else x
            values, bounds = self.curve(name, points), None
            if len(self.draws):
                lower, upper = self.band(name, points)
                bounds = lower[None], upper[None]
            curves.append(curve_rows(self.quantile, [name], [at + 2], points[None], values[None], bounds))
        return Rows.stack(curves)

    def _statistics(self) -> list[Statistic]:
        """None of these may depend on a factor's sign, because a study aligns the signs afterwards."""
        method = self._method()
        rows = [
            *self._presence(),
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
        return [row for row in rows if math.isfinite(row.estimate)]

    def _summary(self, periods_per_year: float = 1) -> list[SummaryPart]:
        stopped = "Converged in" if self.converged else "Stopped after"
        about = (
            f"{stopped} {self.n_iterations} iterations; loss {self.loss:.6g}\n"
            f"Pseudo-R²: {self.pseudo_r2:.3f} by entity, {self.cross_sectional_r2:.3f} within periods\n"
            f"Tests: {self._method()}; 5% critical value {self.critical_value:.2f}"
        )
        rows = [[term, *figures(own, ".4g", ".1%", ".3f")] for term, *own in self._significance(periods_per_year)]
        tests = [
            [str(row.term), *figures((row.estimate, row.statistic, row.p_value), ".4g", ".2f", ".3f")]
            for row in self._presence()
        ]
        absent = [row.term for row in self._presence()[:-1] if row.term and row.p_value >= _TEST_SIZE]
        caution = (
            f"No mean effect is found for {', '.join(absent)}. Either such a factor changes sign, or it is absent,\n"
            "and then its curve is noise and the tests below reject too often."
        )
        return [
            about,
            [["Is the factor present?", "mean effect", "statistic", "p"], *tests],
            caution if absent else None,
            [["In each period", "volatility", "significant", "median p"], *rows],
        ]

    def _presence(self) -> list[Statistic]:
        test = self.presence_test
        entries = zip(test.terms, test.estimate.tolist(), test.statistic.tolist(), test.p_value.tolist(), strict=True)
        return [
            Statistic("factor_presence", term, estimate, math.nan, statistic, p_value, "two_way_clustered")
            for term, estimate, statistic, p_value in entries
        ]

    def _charts(self) -> Charts:
        from quantfactor.charts import curves, fits

        return {
            "curves": lambda: curves.exposure_curves(self.curves_frame()),
            "factors": lambda: fits.additive_factors(self.factors_frame(), self.names, self.critical_value),
        }

    def _title(self) -> str:
        model = "Additive mean model" if self.quantile is None else f"Additive model at quantile {self.quantile:g}"
        return f"{model}: {self.n_factors} factors, {len(self.dates)} periods, {self.n_knots} interior knots"

    def _significance(self, periods_per_year: float) -> list[tuple[str, float, float, float]]:
        rows = []
        for term, factor, p in zip((LEVEL, *self.names), self.factors.T, self.factors_p_value.T, strict=True):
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
        """The matrix R of an F test, and the left side of its null hypothesis in words."""
        array, labels = np.atleast_1d(np.asarray(given)), (LEVEL, *self.names)
        if array.dtype.kind == "U":
            for name in array.tolist():
                check_choice("The factor", name, labels)
            matrix, subject = np.eye(self.n_factors)[[labels.index(name) for name in array]], ", ".join(array)
        else:
            matrix, subject = np.atleast_2d(array).astype(np.float64), "R f"
        is_valid = matrix.shape[1:] == (self.n_factors,) and matrix.size and np.isfinite(matrix).all()
        if not is_valid or np.linalg.matrix_rank(matrix) < len(matrix):
            raise InputError(f"The restrictions must be independent rows, with a column each for {', '.join(labels)}.")
        return matrix, subject


def loading_matrix(coefficients: Floats) -> Floats:
    """Spread the curves' coefficients over a matrix of terms by factors, with a one for the level."""
    return np.where(_own_terms(coefficients), np.append(1, coefficients)[:, None], 0.0)


def _own_terms(coefficients: Floats) -> Mask:
    """Terms by factors: true where the term belongs to the factor. The constant belongs to the level."""
    n_curves, size = coefficients.shape
    return np.eye(1 + n_curves, dtype=np.bool_).repeat([1] + [size] * n_curves, axis=0)


def _share_and_median(p: Floats) -> tuple[float, float]:
    """The share of the p-values that are significant, and their median."""
    known = p[~np.isnan(p)]
    return (float((known < _TEST_SIZE).mean()), float(np.median(known))) if len(known) else (math.nan, math.nan)
