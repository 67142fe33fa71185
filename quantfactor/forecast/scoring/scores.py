"""Scores of forecasts of series: their losses, and tests against a benchmark."""

import math

import numpy as np
import polars as pl
from scipy.special import stdtr

from quantfactor.arrays import Floats

_KIND = ["measure", "quantile", "horizon"]
LABELS = {"method": pl.String, "measure": pl.String, "quantile": pl.Float64, "metric": pl.String}
_COLUMNS = LABELS | {"entity": pl.String, "horizon": pl.Int32, "value": pl.Float64}


def diebold_mariano(differences: Floats, horizon: int = 1) -> tuple[float, float]:
    """The statistic and two-sided p-value for a zero mean, with Harvey, Leybourne and Newbold's correction.

    Forecasts `horizon` periods ahead overlap, so the variance counts that many autocovariances. Where their sum is not
    positive, they are given Bartlett's weights. They make the variance noisy, so the t distribution counts only
    differences that do not overlap. With too few differences, or no variation, both results are NaN.
    """
    n, reach = len(differences), max(horizon, 1)
    if n <= reach + 1:
        return np.nan, np.nan
    centred = differences - differences.mean()
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(reach)]) / n
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:
        variance = 2 * covariances @ (1 - np.arange(reach) / reach) - covariances[0]
    if variance <= 0:
        return np.nan, np.nan
    statistic = differences.mean() * np.sqrt((n + 1 - 2 * reach + reach * (reach - 1) / n) / variance)
    return float(statistic), float(2 * stdtr(n / reach - 1, -abs(statistic)))


def score(outcomes: pl.DataFrame, benchmark: str) -> pl.DataFrame:
    """Rows of `forecast_scores`, from those of `forecast_outcomes`. Only what both methods forecast is scored.

    `outcomes` also has `delay`, the number of periods by which the target was late at the origin.
    """
    keys = [*_KIND, "entity", "origin"]
    model, other = (outcomes.filter(method=method).drop_nulls("outcome") for method in ("model", benchmark))
    paired = model.join(other.select(*keys, other="value"), on=keys, nulls_equal=True).sort(keys)
    rows: list[tuple[object, ...]] = []
    for (measure, quantile, horizon), group in paired.partition_by(_KIND, as_dict=True).items():
        for method, entity, metric, value in _score_kind(group, quantile, horizon):
            rows.append((benchmark if method else "model", measure, quantile, metric, entity, horizon, float(value)))
    return pl.DataFrame(rows, schema=_COLUMNS, orient="row").filter(pl.col("value").is_finite())


def _score_kind(group: pl.DataFrame, quantile: float | None, horizon: int) -> list[tuple[int, str | None, str, float]]:
    """Rows of method (0 the model, 1 the benchmark), entity, metric and value. `group` is sorted by entity."""
    errors = group["outcome"].to_numpy() - group.select("value", "other").to_numpy().T
    losses = errors**2 if quantile is None else errors * (quantile - (errors < 0))
    name, power = ("rmse", 0.5) if quantile is None else ("pinball", 1.0)
    delays = group["delay"].to_numpy()
    rows: list[tuple[int, str | None, str, float]] = []

    def describe(entity: str | None, at: slice) -> Floats:
        figures = losses[:, at].mean(axis=1) ** power
        for method, own in enumerate(errors[:, at]):
            rows.extend([(method, entity, "n_forecasts", len(own)), (method, entity, name, figures[method])])
            if quantile is not None:
                rows.append((method, entity, "hit_rate", (own < 0).mean()))
        return np.asarray(figures)

    def compare(entity: str | None, ratio: float, differences: Floats, delays: Floats) -> None:
        # The error of a late target also spans the periods that were not yet published.
        statistic, p_value = diebold_mariano(differences, horizon + math.ceil(delays.mean()))
        found = {f"{name}_ratio": ratio, "dm_statistic": statistic, "dm_p_value": p_value}
        rows.extend((1, entity, metric, value) for metric, value in found.items())

    spans = group["entity"].rle().struct.unnest()
    edges, figures = np.cumsum([0, *spans["len"]]), np.empty((len(spans), 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        for position, entity in enumerate(spans["value"]):
            at = slice(edges[position], edges[position + 1])
            figures[position] = describe(entity, at)
            compare(entity, figures[position, 0] / figures[position, 1], losses[0, at] - losses[1, at], delays[at])
    describe(None, slice(None))
    rows.extend((method, None, f"mean_{name}", value) for method, value in enumerate(figures.mean(axis=0)))
    # Series have different units, so each is measured against its own losses before they are pooled by origin.
    if (scaled := (figures > 0).all(axis=1)).any():
        sizes = np.repeat((figures ** (1 / power)).mean(axis=1), spans["len"])
        kept = np.repeat(scaled, spans["len"])
        origin = np.unique(group["origin"].to_numpy()[kept], return_inverse=True)[1]
        pooled = np.bincount(origin, (losses[0] - losses[1])[kept] / sizes[kept]) / np.bincount(origin)
        compare(None, np.exp(np.log(figures[scaled, 0] / figures[scaled, 1]).mean()), pooled, delays[kept])
    return rows
