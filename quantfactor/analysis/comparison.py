"""What latent factors have in common with other factors.

These are sections 6.2.2 and 6.2.4 of Ando and Bai, "Quantile Co-Movement in Financial Markets". Each takes fits, dated
frames, or arrays with a row per period, and leaves out a period that has a NaN. See docs/interactive.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import fdtrc, stdtr

from quantfactor.arrays import Floats
from quantfactor.errors import FitError, InputError, check_count
from quantfactor.panel.frames.joining import join
from quantfactor.panel.frames.labelled import Labelled, labelled
from quantfactor.results.display import html_table
from quantfactor.results.means import bartlett_sum
from quantfactor.results.statistic import Statistic, statistics_frame
from quantfactor.solver.least_squares import invert_each

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

LEVEL = 0.05
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class CanonicalCorrelations:
    """Entry k of `wilks`, of Rao's `f_statistics` and of `p_values` tests that correlation k and all after it are 0."""

    correlations: Floats
    wilks: Floats
    f_statistics: Floats
    p_values: Floats
    n_periods: int

    @property
    def n_significant(self) -> int:
        """The tests that reject at 5% before the first that does not."""
        return int(np.cumprod(self.p_values < LEVEL).sum())

    @property
    def statistics(self) -> pl.DataFrame:
        """A correlation's `statistic` is Wilks' lambda."""
        rows = [
            Statistic("canonical_correlation", str(number), value, np.nan, wilks, p_value, "wilks")
            for number, (value, wilks, p_value) in enumerate(self._rows, 1)
        ]
        rows.append(Statistic("significant_correlations", estimate=self.n_significant, method="wilks"))
        return statistics_frame(rows, None).drop("quantile")

    def summary(self) -> str:
        lines = [f"{number:4}{row[0]:13.3f}{row[1]:16.4f}{row[2]:10.4f}" for number, row in enumerate(self._rows, 1)]
        count = f"{self.n_significant} of {len(lines)} are significant at 5%, over {self.n_periods} periods."
        return "\n".join(["pair  correlation   Wilks' lambda   p-value", *lines, count])

    __repr__ = summary

    def plot(self) -> "Chart":
        """A matplotlib figure of the correlations."""
        from quantfactor.charts.estimates import correlations

        return correlations(pl.DataFrame({"correlation": self.correlations}).with_row_index("pair", 1))

    def _repr_html_(self) -> str:
        return html_table(f"Canonical correlations over {self.n_periods} periods", self.statistics)

    @property
    def _rows(self) -> list[list[float]]:
        return list(np.column_stack([self.correlations, self.wilks, self.p_values]).tolist())


@dataclass(frozen=True, eq=False, repr=False)
class FactorRegressions:
    """`slopes`, `std_errors` and `p_values` are factors by `names`; NaN marks a series that depends on earlier ones."""

    names: tuple[str, ...]
    slopes: Floats
    std_errors: Floats
    p_values: Floats
    r_squared: Floats
    lags: int | None
    n_periods: int

    def share_significant(self, names: Sequence[str] | None = None) -> float:
        """The share of the slopes on `names`, by default all, that differ from 0 at 5%: a cell of their Figure 1."""
        if unknown := [name for name in names or () if name not in self.names]:
            raise InputError(f'"{unknown[0]}" is not an observed factor. Choose from: {", ".join(self.names)}.')
        p_values = self.p_values[:, [self.names.index(name) for name in names or self.names]]
        tested = p_values[~np.isnan(p_values)]
        return float(np.mean(tested < LEVEL)) if tested.size else np.nan

    @property
    def statistics(self) -> pl.DataFrame:
        """Only the rows named "factor_slope", with the term "factor:observed", depend on a factor's sign."""
        method = "least_squares" if self.lags is None else f"newey_west_{self.lags}"
        rows = []
        for row, column in np.argwhere(~np.isnan(self.slopes)).tolist():
            slope, error, p_value = (each[row, column] for each in (self.slopes, self.std_errors, self.p_values))
            term, ratio = f"{row + 1}:{self.names[column]}", slope / error if error else np.nan
            rows.append(Statistic("factor_slope", term, slope, error, ratio, p_value, method))
        for number, share in enumerate(self.r_squared.tolist(), 1):
            rows.append(Statistic("factor_r2", str(number), share, method="least_squares"))
        rows += [Statistic("significant_slopes", n, self.share_significant([n]), method=method) for n in self.names]
        rows.append(Statistic("significant_slopes", None, self.share_significant(), method=method))
        return statistics_frame(rows, None).drop("quantile")

    def summary(self) -> str:
        lines = ["factor" + "".join(f"{name:>13} " for name in self.names) + f"{'R²':>8}"]
        for row, slopes in enumerate(self.slopes):
            cells = (f"{b:13.4g}{'*' if p < LEVEL else ' '}" for b, p in zip(slopes, self.p_values[row], strict=True))
            lines.append(f"{row + 1:6}{''.join(cells)}{self.r_squared[row]:8.1%}")
        share = f"* significant at 5%: {self.share_significant():.0%} of the slopes, over {self.n_periods} periods."
        return "\n".join([*lines, share])

    __repr__ = summary

    def plot(self) -> "Chart":
        """A matplotlib figure of the slopes, with normal 95% intervals."""
        from quantfactor.charts.estimates import factor_slopes

        rows = {
            "factor": [f"Factor {row + 1}" for row in range(len(self.slopes)) for _ in self.names],
            "term": self.names * len(self.slopes),
            "value": self.slopes.ravel(),
            "std_error": self.std_errors.ravel(),
        }
        return factor_slopes(pl.DataFrame(rows, nan_to_null=True))

    def _repr_html_(self) -> str:
        return html_table(f"Factors on observed series, over {self.n_periods} periods", self.statistics)


def canonical_correlations(factors: ArrayLike, others: ArrayLike) -> CanonicalCorrelations:
    """The correlations of the most alike combinations of two sets of series, with Wilks' tests by Rao's F.

    The tests take the periods as independent. A series that is constant, or depends on the others, adds nothing.
    """
    first, second = map(_basis, _shared_rows(labelled("factors", factors), labelled("others", others)))
    n_periods, sizes = len(first), np.array([first.shape[1], second.shape[1]])
    if not sizes.all():
        raise FitError("Every series of one set is constant over the shared periods. Give series that vary.")
    _check_periods(n_periods, int(sizes.sum()) + 2)
    correlations = np.minimum(np.linalg.svd(first.T @ second, compute_uv=False), 1.0)
    unexplained = 1 - correlations**2
    wilks: Floats = np.cumprod(np.where(unexplained < _ROUNDING, 0.0, unexplained)[::-1], dtype=np.float64)[::-1]
    p, q = sizes[:, None] - np.arange(len(wilks))
    root = np.sqrt(np.where(p * q > 2, ((p * q) ** 2 - 4) / np.maximum(p**2 + q**2 - 5, 1), 1.0))
    freedom = (n_periods - 1.5 - sizes.sum() / 2) * root - p * q / 2 + 1
    with np.errstate(divide="ignore"):
        f_statistics = (wilks ** (-1 / root) - 1) * freedom / (p * q)
    return CanonicalCorrelations(correlations, wilks, f_statistics, fdtrc(p * q, freedom, f_statistics), n_periods)


def regress_factors(
    factors: ArrayLike, observed: ArrayLike, names: Sequence[str] | None = None, *, lags: int | None = None
) -> FactorRegressions:
    """Least squares of each factor on an intercept and all the `observed` series, with a t test of each slope.

    `names` are by default a frame's columns, or x1, x2, ... Give `lags` for Newey and West's standard errors.
    """
    if lags is not None:
        check_count("lags", lags, least=0)
    series = labelled("observed", observed)
    y, x = _shared_rows(labelled("factors", factors), series)
    labels = series.names(names, "observed series")
    _check_periods(len(y), x.shape[1] + 2)
    y, x = _centred(y), _centred(x)
    [inverse], [independent] = invert_each((x.T @ x)[None])
    influence, freedom = x @ inverse, len(y) - 1 - independent.sum()
    slopes = y.T @ influence
    residuals = y - x @ slopes.T
    if lags is None:
        variances = np.outer((residuals**2).sum(axis=0), np.diag(inverse)) / freedom
    else:
        variances = bartlett_sum(residuals[:, :, None] * influence[:, None, :], lags) * len(y) / freedom
    slopes, errors = (np.where(independent, each, np.nan) for each in (slopes, np.sqrt(np.maximum(variances, 0))))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(freedom, -np.abs(slopes / errors))
        r_squared = 1 - (residuals**2).sum(axis=0) / (y**2).sum(axis=0)
    return FactorRegressions(labels, slopes, errors, p_values, r_squared, lags, len(y))


def _shared_rows(factors: Labelled, others: Labelled) -> tuple[Floats, Floats]:
    first, second = (each.matrix for each in join(factors, others))
    if first.ndim != 2 or second.ndim != 2 or len(first) != len(second):
        raise InputError(
            f"factors and {others.name} must be matrices with a row for each of the same periods, and their shapes are "
            f"{first.shape} and {second.shape}."
        )
    if not first.shape[1] or not second.shape[1]:
        raise FitError("One of the two sets has no factor to compare. Set n_factors to 1 or more.")
    shared = ~np.isnan(first).any(axis=1) & ~np.isnan(second).any(axis=1)
    _check_periods(int(shared.sum()), 3)
    return first[shared], second[shared]


def _check_periods(n_periods: int, least: int) -> None:
    if n_periods < least:
        raise FitError(
            f"The comparison needs {least} periods in which every series is known, and there are {n_periods}. "
            "Lengthen the window, or compare fewer series."
        )


def _centred(matrix: Floats) -> Floats:
    """A constant column becomes exactly 0, and not the rounding of its mean."""
    varies = np.ptp(matrix, axis=0) > _ROUNDING * np.abs(matrix).max(axis=0)
    return np.asarray((matrix - matrix.mean(axis=0)) * varies)


def _basis(matrix: Floats) -> Floats:
    centred = _centred(matrix)
    sizes = np.linalg.norm(centred, axis=0)
    left, singular, _ = np.linalg.svd(centred / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return np.asarray(left[:, singular > _ROUNDING])
