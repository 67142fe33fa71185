"""The result of an interactive model: a latent-factor fit with coefficients for each entity."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.models.latent.result import Estimates, LatentFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InteractiveFit(LatentFit):
    """`coef` is entities by `terms`, the intercept first, with NaN for a regressor that depends on earlier ones.

    `fitted` is periods by entities, with NaN for a cell that was not used. After sampling, `r_hat` and `effective_size`
    have an array for each of "coef", "factors" and "loadings".
    """

    terms: tuple[str, ...]
    coef_estimates: Estimates
    fitted: Floats
    r_hat: dict[str, Floats] | None = None
    effective_size: dict[str, Floats] | None = None

    @property
    def coef(self) -> Floats:
        return self.coef_estimates.value

    @property
    def coef_std_error(self) -> Floats:
        return self.coef_estimates.std_error

    @property
    def n_periods(self) -> int:
        """The factors cannot tell which were left out, since there may be none."""
        return int(np.isfinite(self.fitted).any(axis=1).sum())

    def loadings_frame(self) -> pl.DataFrame:
        """quantile, term (the entity), factor (0 is the intercept), value, std_error, lower and upper."""
        pairs = zip(vars(self.coef_estimates).values(), vars(self.loading_estimates).values(), strict=True)
        both = Estimates(*(np.hstack([coef[:, :1], loadings]) for coef, loadings in pairs))
        numbers = pl.Series("factor", np.arange(self.n_factors + 1))
        return both.frame(self.quantile, pl.Series("term", self.entities), numbers)

    def slopes_frame(self) -> pl.DataFrame:
        """quantile, entity, regressor, value, std_error, lower and upper. The intercept is with the loadings."""
        slopes = Estimates(*(array[:, 1:] for array in vars(self.coef_estimates).values()))
        regressors = pl.Series("regressor", self.terms[1:], pl.String)
        return slopes.frame(self.quantile, pl.Series("entity", self.entities), regressors)

    def tables(self) -> dict[str, pl.DataFrame]:
        return super().tables() | {"slopes": self.slopes_frame()}

    def _details(self) -> list[str]:
        width = max(map(len, self.terms))
        lines = ["", f"{'term':{width}}{'lower quartile':>16}{'median':>12}{'upper quartile':>16}{'significant':>13}"]
        significant = (self.coef_estimates.lower > 0) | (self.coef_estimates.upper < 0)
        for term, values, marks in zip(self.terms, self.coef.T, significant.T, strict=True):
            if (measured := ~np.isnan(values)).any():
                low, median, high = np.quantile(values[measured], [0.25, 0.5, 0.75])
                lines.append(f"{term:{width}}{low:16.4g}{median:12.4g}{high:16.4g}{marks[measured].mean():13.0%}")
        if self.r_hat:
            worst = {row.name: row.estimate for row in self.statistics}
            lines += ["", f"Largest R-hat {worst['r_hat']:.3f}; least effective size {worst['effective_size']:.0f}"]
        return lines
