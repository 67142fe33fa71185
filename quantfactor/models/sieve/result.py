"""The base of the fits whose intercept and loadings are functions of the characteristics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quantfactor.arrays import Floats
from quantfactor.errors import InputError
from quantfactor.models.sieve.bases import Design
from quantfactor.models.sieve.hypotheses import BootstrapTest
from quantfactor.results.curves import BAND_ERRORS, FitWithCurves, curve_rows
from quantfactor.results.display import figures
from quantfactor.results.factors import AxisLabels, date_array, factor_rows, matrix_rows
from quantfactor.results.fit import Charts, freeze_arrays
from quantfactor.results.rows import Rows
from quantfactor.results.vectors import RotatableFit, covariance_of, known_vectors, vector_rows
from quantfactor.solver.inputs import as_contiguous, in_column_order


@dataclass(frozen=True, eq=False)
class Draws:
    """The bootstrap's estimates. The first axis is the draw; the other axes and the NaNs are the fit's."""

    alpha: Floats
    loadings: Floats
    factors: Floats

    def __post_init__(self) -> None:
        for array in (self.alpha, self.loadings, self.factors):
            array.setflags(write=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SieveFit(RotatableFit, FitWithCurves):
    """A fit of φ(z)'(alpha + loadings @ factors[t]), for a basis φ of the characteristics z."""

    model: str
    names: tuple[str, ...]
    terms: tuple[str, ...]
    design: Design
    grid: Floats  # Points by characteristics: where the curves are evaluated by default.
    factors: Floats
    loadings: Floats
    alpha: Floats
    loss: float
    tests: tuple[BootstrapTest, ...] = ()

    def __post_init__(self) -> None:
        freeze_arrays(self)

    @property
    def alpha_std_error(self) -> Floats:
        """The standard errors of `alpha`. NaN without draws."""
        return self._std_error("alpha")

    @property
    def loadings_std_error(self) -> Floats:
        """The standard errors of `loadings`."""
        return self._std_error("loadings")

    @property
    def factors_std_error(self) -> Floats:
        """The standard errors of `factors`."""
        return self._std_error("factors")

    def functions(self, z: ArrayLike) -> tuple[Floats, Floats]:
        """The intercept function (n,) and the loading functions (n, K) at n rows of characteristics `z`.

        Unlike the curves, these include the constant.
        """
        points = as_contiguous("z", in_column_order(z, self.names))
        if points.ndim != 2 or points.shape[1] != len(self.names):
            raise InputError(f"z needs a column for each of {', '.join(self.names)}, and its shape is {points.shape}.")
        # As in the regressions, a term that was left out adds nothing.
        values = self.design.matrix(points) @ np.nan_to_num(self._weights)
        return values[:, 0], values[:, 1:]

    def _title(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        return f"{self.model}{where}: {self.n_factors} factors, {len(self.dates)} periods, {len(self.terms)} terms"

    def _estimates_table(self) -> list[list[str]]:
        """The intercept and the loadings of each term, with any standard errors in brackets below."""
        table = [["", "alpha", *(f"factor {k + 1}" for k in range(self.n_factors))]]
        for term, values, errors in zip(self.terms, self._weights, self._weights_std_error, strict=True):
            table.append([term, *figures(values, ".4f")])
            if self._draws:
                table.append(["", *(f"({text})" if text else "" for text in figures(errors, ".4f"))])
        return table

    def _charts(self) -> Charts:
        from quantfactor.charts import factors, fits

        return {
            "factors": lambda: factors.factor_paths(factors.with_interval(self.factors_frame()), in_returns=True),
            "loadings": lambda: fits.loadings(self.loadings_frame(), of_entities=False),
            "curves": lambda: fits.loading_curves(self.curves_frame()),
        }

    @property
    def _draws(self) -> Draws | None:
        """The draws behind the standard errors and bands, if the model has any."""
        return None

    @property
    def _weights(self) -> Floats:
        """Terms by 1 + K: the coefficients of the intercept function, and then of each loading function."""
        return np.column_stack([self.alpha, self.loadings])

    @property
    def _weights_std_error(self) -> Floats:
        return np.column_stack([self.alpha_std_error, self.loadings_std_error])

    def _factor_rows(self) -> Rows:
        return factor_rows(self.quantile, self.dates, self.factors, std_error=self.factors_std_error)

    def _loading_rows(self) -> Rows:
        values, errors = self._weights, self._weights_std_error
        labels: AxisLabels = {"term": self.terms, "factor": np.arange(self.n_factors + 1)}
        return matrix_rows(self.quantile, labels, np.full(values.shape, True), value=values, std_error=errors)

    def _curve_rows(self, x: Floats | None) -> Rows:
        width = self.n_factors + 1
        grid = self.grid if x is None else np.repeat(x[:, None], len(self.names), axis=1)
        values, margins = (each.T.reshape(-1, len(grid)) for each in self._curves(grid, slice(None)))
        bounds = None if self._draws is None else (values - margins, values + margins)
        factors = np.repeat(np.arange(width), len(self.names))
        return curve_rows(self.quantile, [*self.names] * width, factors, np.tile(grid.T, (width, 1)), values, bounds)

    def _vector_rows(self) -> dict[str, Rows]:
        def rows(value: Floats, drawn: Floats | None, has_interval: bool = False, **labels: object) -> Rows:
            covariance = None if drawn is None else covariance_of(drawn)
            return vector_rows(self.quantile, value, covariance, has_interval, **labels)

        factors, loadings = (self._draws.factors, self._draws.loadings) if self._draws else (None, None)
        curves, drawn = self._curve_draws(self.grid, slice(None))
        points = {"characteristic": [name for name in self.names for _ in self.grid], "x": self.grid.T.ravel()}
        return {
            "factor_vectors": known_vectors(rows(self.factors, factors, date=date_array(self.dates))),
            "loading_vectors": rows(self.loadings, loadings, term=list(self.terms)),
            "curve_vectors": rows(curves[:, 1:], None if drawn is None else drawn[:, :, 1:], True, **points),
        }

    def _std_error(self, name: str) -> Floats:
        if self._draws is None:
            return np.full(getattr(self, name).shape, np.nan)
        return np.asarray(getattr(self._draws, name).std(axis=0, ddof=1))

    def _curves(self, z: Floats, chosen: slice) -> tuple[Floats, Floats]:
        """The curves of the `chosen` characteristics, one below another, and the half-widths of their bands."""
        values, drawn = self._curve_draws(z, chosen)
        return values, np.full(values.shape, np.nan) if drawn is None else BAND_ERRORS * drawn.std(axis=0, ddof=1)

    def _curve_draws(self, z: Floats, chosen: slice) -> tuple[Floats, Floats | None]:
        """Those curves, and the same in each draw of the bootstrap."""
        n_names, width = len(self.names), self.n_factors + 1
        first = 1 if self.design.intercept else 0
        size = (len(self.terms) - first) // n_names
        basis = self.design.basis.expand(z).reshape(len(z), n_names, size).transpose(1, 0, 2)[chosen]
        values = (basis @ self._weights[first:].reshape(n_names, size, width)[chosen]).reshape(-1, width)
        if self._draws is None:
            return values, None
        drawn = np.concatenate([self._draws.alpha[:, :, None], self._draws.loadings], axis=2)[:, first:]
        curves = basis @ drawn.reshape(len(drawn), n_names, size, width)[:, chosen]
        return values, curves.reshape(len(drawn), -1, width)
