"""The result of a factor model, as arrays and as rows of the public tables."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from quantfactor.columns import Floats, Mask


@dataclass(frozen=True, eq=False, repr=False)
class FactorFit:
    """`factors` is periods by K, `loadings` is terms by K, and `alpha` has the intercept function's coefficients.

    `coefficients` (periods by terms) are the period regressions, and `loss` is the sum of their losses. NaN marks a
    period that was skipped or a term that was not measured; `message` says which.
    """

    model: str
    quantile: float | None
    dates: tuple[date | int, ...]
    terms: tuple[str, ...]
    factors: Floats
    loadings: Floats
    alpha: Floats
    coefficients: Floats
    eigenvalues: Floats
    loss: float
    converged: bool
    message: str | None

    def __post_init__(self) -> None:
        for array in (self.factors, self.loadings, self.alpha, self.coefficients, self.eigenvalues):
            array.setflags(write=False)

    @property
    def n_factors(self) -> int:
        return int(self.factors.shape[1])

    def factors_frame(self) -> pl.DataFrame:
        """quantile, date, factor (from 1) and value, for the periods that were fitted."""
        return self._tidy(pl.Series("date", self.dates), self.factors, 1, ~np.isnan(self.factors))

    def loadings_frame(self) -> pl.DataFrame:
        """quantile, term, factor and value. Factor 0 is `alpha`."""
        matrix = np.column_stack([self.alpha, self.loadings])
        return self._tidy(pl.Series("term", self.terms), matrix, 0, np.full(matrix.shape, True))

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
        for term, alpha, loadings in zip(self.terms, self.alpha, self.loadings, strict=True):
            lines.append(f"{term:{width}}" + "".join(f"{value:12.4f}" for value in (alpha, *loadings)))
        lines.append(f"{'share of variance':{width + 12}}" + "".join(f"{value:12.1%}" for value in share))
        return "\n".join([*lines, "", self.message] if self.message else lines)

    def __repr__(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        return f"{self.model}{where}: {self.n_factors} factors, {len(self.dates)} periods, {len(self.terms)} terms"

    def _tidy(self, labels: pl.Series, matrix: Floats, first: int, kept: Mask) -> pl.DataFrame:
        """From arrays alone: a rolling study makes thousands of these, and a polars query costs more than a fit."""
        rows, columns = np.nonzero(kept)
        tidy = {
            "quantile": np.full(len(rows), np.nan if self.quantile is None else self.quantile),
            labels.name: labels.gather(rows),
            "factor": columns + first,
            "value": matrix[kept],
        }
        return pl.DataFrame(tidy, nan_to_null=True)
