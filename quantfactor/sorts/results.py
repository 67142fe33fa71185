"""The result of a portfolio sort, as arrays and as rows of the public tables."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import polars as pl
from scipy.special import stdtr

from quantfactor.columns import Floats


@dataclass(frozen=True)
class MeanTest:
    """A series' mean, and Student's two-sided test that it is zero. NaN where there are too few periods."""

    estimate: float = math.nan
    std_error: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan

    @classmethod
    def of(cls, series: Floats) -> "MeanTest":
        known = series[~np.isnan(series)]
        if len(known) < 2:
            return cls(*known.tolist())
        mean = float(known.mean())
        if np.ptp(known) == 0:
            return cls(mean, 0.0)
        error = float(known.std(ddof=1)) / math.sqrt(len(known))
        return cls(mean, error, mean / error, float(2 * stdtr(len(known) - 1, -abs(mean / error))))


def portfolio_rows(returns: Floats, counts: Floats) -> pl.DataFrame:
    """One period's portfolio, value and n_entities, with the spread of the last portfolio over the first."""
    labels = [str(number + 1) for number in range(len(returns))]
    if len(returns) > 1:
        labels.append("spread")
        returns, counts = np.append(returns, returns[-1] - returns[0]), np.append(counts, counts[-1] + counts[0])
    columns = {"portfolio": labels, "value": returns, "n_entities": counts.astype(np.int64)}
    return pl.DataFrame(columns, nan_to_null=True)


@dataclass(frozen=True, eq=False, repr=False)
class SortFit:
    """`returns` and `counts` are periods by portfolios, lowest first. An empty portfolio has a NaN return."""

    by: str
    weighting: str
    dates: Sequence[date | int]
    returns: Floats
    counts: Floats
    message: str | None

    def __post_init__(self) -> None:
        self.returns.setflags(write=False)
        self.counts.setflags(write=False)

    @property
    def n_portfolios(self) -> int:
        return int(self.returns.shape[1])

    @property
    def spreads(self) -> Floats:
        """The last portfolio's return less the first's, in each period."""
        return self.returns[:, -1] - self.returns[:, 0] if self.n_portfolios > 1 else np.full(len(self.dates), np.nan)

    @property
    def spread(self) -> float:
        return MeanTest.of(self.spreads).estimate

    @property
    def std_error(self) -> float:
        """From the variance of the spread series, which holds under shocks that move both legs."""
        return MeanTest.of(self.spreads).std_error

    @property
    def t_statistic(self) -> float:
        return MeanTest.of(self.spreads).statistic

    @property
    def p_value(self) -> float:
        return MeanTest.of(self.spreads).p_value

    def returns_frame(self) -> pl.DataFrame:
        """date, portfolio, value and n_entities, for the periods that were sorted."""
        return pl.concat(
            portfolio_rows(returns, counts).select(pl.lit(day).alias("date"), pl.all())
            for day, returns, counts in zip(self.dates, self.returns, self.counts, strict=True)
            if not np.isnan(counts[0])
        )

    def statistics_frame(self) -> pl.DataFrame:
        """The mean return of each portfolio and of the spread, with its t test."""
        series = [("mean_return", str(j + 1), "return_series", self.returns[:, j]) for j in range(self.n_portfolios)]
        if self.n_portfolios > 1:
            series.append(("spread", f"{self.n_portfolios}-1", "spread_series", self.spreads))
        rows = [
            {"name": name, "term": term, **asdict(MeanTest.of(values)), "method": method}
            for name, term, method, values in series
        ]
        return pl.DataFrame(rows).fill_nan(None)

    def summary(self) -> str:
        lines = [repr(self), "", f"{'portfolio':>9}{'mean':>12}{'std error':>12}{'t':>9}{'p':>9}"]
        for row in self.statistics_frame().fill_null(math.nan).iter_rows(named=True):
            lines.append("{term:>9}{estimate:12.5f}{std_error:12.5f}{statistic:9.2f}{p_value:9.3f}".format(**row))
        return "\n".join([*lines, "", self.message] if self.message else lines)

    def __repr__(self) -> str:
        return f"Sort on {self.by}: {self.n_portfolios} {self.weighting}-weighted portfolios, {len(self.dates)} periods"
