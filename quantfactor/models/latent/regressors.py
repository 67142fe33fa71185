"""The regressors of a latent-factor model: reading them, and presenting each entity's slopes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import DataWarning, InputError, first_few
from quantfactor.models.latent.result import Estimates, LatentFit
from quantfactor.panel.frames.joining import on_dates
from quantfactor.panel.frames.labelled import labelled
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.panel.panel import as_panel, choose_characteristics
from quantfactor.results.averaging import autocorrelations
from quantfactor.results.display import figures
from quantfactor.results.rows import Rows

INTERCEPT = "intercept"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitWithSlopes(LatentFit):
    """A latent-factor fit in which each entity has its own coefficients on `terms`."""

    terms: tuple[str, ...]
    coef_estimates: Estimates

    @property
    def coef(self) -> Floats:
        """Entities by `terms`."""
        return self.coef_estimates.value

    @property
    def coef_std_error(self) -> Floats:
        """The standard errors of `coef`."""
        return self.coef_estimates.std_error

    def slopes_frame(self) -> pl.DataFrame:
        """Rows of the table `slopes`: quantile, entity, regressor, value, std_error, lower and upper."""
        return self._slope_rows().frame()

    def stored_rows(self) -> dict[str, Rows]:
        return super().stored_rows() | ({"slopes": self._slope_rows()} if self.terms else {})

    def _slope_rows(self) -> Rows:
        return self.coef_estimates.rows(self.quantile, {"entity": self.entities, "regressor": self.terms})


def among_regressors(wanted: Sequence[str] | None, available: Sequence[str]) -> tuple[str, ...]:
    """The characteristics that are `wanted`, or all for None. There may be none."""
    wanted = available if wanted is None else wanted
    return choose_characteristics(wanted, available) if wanted else ()


def sample_of(data: Any, choose: Callable[[Sequence[str]], tuple[str, ...]], observed_factors: Any) -> PanelMatrix:
    """A panel or a wide frame as a matrix, with the characteristics that `choose` picks and the observed factors."""
    panel = as_panel(data)
    if (names := choose(panel.names)) and names != panel.names:
        panel = panel.select(names)
    observed = observed_series(observed_factors, panel.dates)
    sample = PanelMatrix.of(panel.sections, regressors=bool(names), observed=observed)
    if sample.average > 1 and observed:
        _warn_unless_averaged(sample)
    return sample


def _warn_unless_averaged(sample: PanelMatrix) -> None:
    """A moving average of returns over n periods has a first autocorrelation of 1 - 1/n, and plain returns near 0."""
    [found] = autocorrelations(sample.observed - sample.observed.mean(axis=0), 1)
    is_plain = (found < (1 - 1 / sample.average) / 2) & (np.ptp(sample.observed, axis=0) > 0)
    if names := [name for name, own in zip(sample.observed_names, is_plain, strict=True) if own]:
        message = (
            f"The panel holds averages of {sample.average} periods, and {first_few(names, 5)} in observed_factors "
            f"seems not to, which shrinks the slopes. Give its moving average, as by rolling({sample.average}).mean()."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def terms_of(sample: PanelMatrix) -> tuple[str, ...]:
    terms = (INTERCEPT, *sample.names, *sample.observed_names)
    if repeated := [term for term in terms if terms.count(term) > 1]:
        raise InputError(f'Two regressors are named "{repeated[0]}". Rename the characteristic or the observed factor.')
    return terms


def observed_series(observed: Any, dates: Sequence[date | int]) -> dict[str, Floats]:
    """Align observed factors with `dates`, and return them by name. An array's columns are named x1, x2, ..."""
    if observed is None:
        return {}
    if isinstance(observed, Mapping):
        tables = {str(name): labelled(f'observed_factors["{name}"]', each) for name, each in observed.items()}
        series = {name: on_dates(table, dates).vector for name, table in tables.items()}
    else:
        table = on_dates(labelled("observed_factors", observed), dates)
        series = dict(zip(table.names(None, "observed factor"), table.matrix.swapaxes(0, 1), strict=True))
    for name, column in series.items():
        if column.shape != (len(dates),):
            raise InputError(
                f'observed_factors must have one row for each of the panel\'s {len(dates)} periods, and "{name}" has '
                f"shape {column.shape}. Give it dates, or align it with panel.dates, with NaN for missing."
            )
    return series


def slope_quartiles(terms: Sequence[str], slopes: Estimates) -> list[list[str]]:
    """A summary's table of each term's slopes over the entities, with the share whose interval leaves out zero."""
    table = [["term", "lower quartile", "median", "upper quartile", "significant"]]
    significant = (slopes.lower > 0) | (slopes.upper < 0)
    for term, values, rejects in zip(terms, slopes.value.T, significant.T, strict=True):
        if (known := ~np.isnan(values)).any():
            quartiles = np.quantile(values[known], [0.25, 0.5, 0.75])
            table.append([term, *figures(quartiles, ".4g"), f"{rejects[known].mean():.0%}"])
    return table
