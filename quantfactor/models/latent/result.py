"""The result of a latent-factor model, as arrays and as rows of the public tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from statistics import NormalDist
from typing import TYPE_CHECKING, Literal

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.errors import check_choice
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.results.curves import BAND
from quantfactor.results.display import html_table
from quantfactor.results.statistic import Statistic, statistics_frame

if TYPE_CHECKING:
    from quantfactor.charts.canvas import Chart

_BAND_ERRORS = NormalDist().inv_cdf((1 + BAND) / 2)


@dataclass(frozen=True, eq=False)
class Estimates:
    """A matrix of estimates, their standard errors and their 95% intervals. NaN marks what was not measured."""

    value: Floats
    std_error: Floats
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.setflags(write=False)

    @classmethod
    def normal(cls, value: Floats, std_error: Floats | None = None) -> "Estimates":
        errors = np.full(value.shape, np.nan) if std_error is None else np.broadcast_to(std_error, value.shape).copy()
        return cls(value, errors, value - _BAND_ERRORS * errors, value + _BAND_ERRORS * errors)

    def among(self, own: Sequence[object], everyone: Sequence[object]) -> "Estimates":
        """The rows labelled `own` in their places among `everyone`; the other rows are NaN."""
        place = {name: position for position, name in enumerate(everyone)}
        arrays = np.full((4, len(everyone), self.value.shape[1]), np.nan)
        arrays[:, [place[name] for name in own]] = list(vars(self).values())
        return Estimates(*arrays)

    def frame(self, quantile: float | None, rows: pl.Series, columns: pl.Series) -> pl.DataFrame:
        """A row for each estimate that was measured."""
        measured = ~np.isnan(self.value)
        row, column = np.nonzero(measured)
        tidy = {
            "quantile": np.full(len(row), np.nan if quantile is None else quantile),
            rows.name: rows.gather(row),
            columns.name: columns.gather(column),
        }
        return pl.DataFrame(tidy | {name: array[measured] for name, array in vars(self).items()}, nan_to_null=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentFit:
    """`factors` is periods by K and `loadings` is entities by K, with NaN for a period or entity that was left out.

    `left_out` gives each such entity's reason. `losses` has the summed loss after each sweep. `criteria` has, for each
    rule that was computed, its value at each candidate count.
    """

    model: str
    quantile: float | None
    dates: tuple[date | int, ...]
    entities: tuple[str, ...]
    factor_estimates: Estimates
    loading_estimates: Estimates
    losses: Floats
    converged: bool
    criteria: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    statistics: tuple[Statistic, ...] = ()
    left_out: Mapping[str, str] = field(default_factory=dict)
    message: str | None = None

    @property
    def factors(self) -> Floats:
        return self.factor_estimates.value

    @property
    def loadings(self) -> Floats:
        return self.loading_estimates.value

    @property
    def factors_std_error(self) -> Floats:
        return self.factor_estimates.std_error

    @property
    def loadings_std_error(self) -> Floats:
        return self.loading_estimates.std_error

    @property
    def n_factors(self) -> int:
        return int(self.factors.shape[1])

    @property
    def n_periods(self) -> int:
        """Those that were not left out."""
        return int(np.isfinite(self.factors).all(axis=1).sum())

    @property
    def loss(self) -> float:
        return float(self.losses[-1])

    @property
    def common(self) -> Floats:
        """The common component, periods by entities."""
        return self.factors @ self.loadings.T

    @property
    def skewness(self) -> Floats:
        return self._moment(3)

    @property
    def kurtosis(self) -> Floats:
        """Of each factor; 3 for a normal one."""
        return self._moment(4)

    def factors_frame(self) -> pl.DataFrame:
        """quantile, date, factor (from 1), value, std_error, lower and upper."""
        return self.factor_estimates.frame(self.quantile, pl.Series("date", self.dates), self._numbers)

    def loadings_frame(self) -> pl.DataFrame:
        """quantile, term (the entity), factor, value, std_error, lower and upper."""
        return self.loading_estimates.frame(self.quantile, pl.Series("term", self.entities), self._numbers)

    def statistics_frame(self) -> pl.DataFrame:
        """quantile, name, term, estimate, std_error, statistic, p_value and method."""
        rows = list(self.statistics)
        for name, moments in (("skewness", self.skewness), ("kurtosis", self.kurtosis)):
            rows += [Statistic(name, str(number), value) for number, value in enumerate(moments.tolist(), 1)]
        for rule, values in self.criteria.items():
            rows += [Statistic("criterion", str(count), value, method=rule) for count, value in values.items()]
        rows += [Statistic("left_out", entity, method=reason) for entity, reason in self.left_out.items()]
        return statistics_frame(rows, self.quantile)

    def tables(self) -> dict[str, pl.DataFrame]:
        """The rows that a rolling study stores, by table."""
        return {
            "factors": self.factors_frame(),
            "loadings": self.loadings_frame(),
            "statistics": self.statistics_frame(),
        }

    def summary(self) -> str:
        strength = np.nanmean(self.loadings**2, axis=0)
        ending = "" if self.converged else ", and it has NOT converged"
        lines = [f"{self!r}", f"Loss: {self.loss:.6g}{ending}"]
        if self.n_factors:
            lines += ["", f"{'factor':>6}{'mean squared loading':>24}{'skewness':>12}{'kurtosis':>12}"]
        for number, row in enumerate(zip(strength, self.skewness, self.kurtosis, strict=True), 1):
            lines.append(f"{number:6}{row[0]:24.6g}{row[1]:12.2f}{row[2]:12.2f}")
        return "\n".join([*lines, *self._details(), *(["", self.message] if self.message else [])])

    def plot(self, kind: Literal["factors", "loadings", "criteria"] = "factors") -> "Chart":
        """A matplotlib figure. It shows at most the 20 entities that load the most on each factor."""
        from quantfactor.charts import factors, results

        check_choice("kind", kind, ("factors", "loadings", "criteria"))
        if kind == "loadings":
            return results.loadings(self.loadings_frame(), of_entities=True)
        if kind == "criteria":
            return results.criteria(self.criteria)
        return factors.factor_paths(self.factors_frame(), in_returns=False)

    def _repr_html_(self) -> str:
        rows = {
            "factor": self._numbers,
            "mean squared loading": np.nanmean(self.loadings**2, axis=0),
            "skewness": self.skewness,
            "kurtosis": self.kurtosis,
        }
        note = f"Loss: {self.loss:.6g}{'' if self.converged else ', and it has NOT converged'}. {self.message or ''}"
        return html_table(repr(self), pl.DataFrame(rows), note)

    def __repr__(self) -> str:
        where = "" if self.quantile is None else f" at quantile {self.quantile:g}"
        n_entities = sum(name not in self.left_out for name in self.entities)
        return f"{self.model}{where}: {self.n_factors} factors, {self.n_periods} periods, {n_entities} entities"

    def _details(self) -> list[str]:
        """A model's own lines of the summary."""
        return []

    @property
    def _numbers(self) -> pl.Series:
        return pl.Series("factor", np.arange(1, self.n_factors + 1))

    def _moment(self, power: int) -> Floats:
        centred = self.factors - np.nanmean(self.factors, axis=0)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nanmean(centred**power, axis=0) / np.nanmean(centred**2, axis=0) ** (power / 2))


def placed(
    whole: PanelMatrix, used: PanelMatrix, factors: Estimates, loadings: Estimates
) -> tuple[Estimates, Estimates]:
    """The factors and loadings of the `used` part of a sample, with a row for every period and entity of the whole."""
    return factors.among(used.dates, whole.dates), loadings.among(used.entities, whole.entities)
