"""Scores of forecasts of returns: by date, by entity, and pooled."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import chdtrc

from quantfactor.arrays import Floats, Positions
from quantfactor.forecast.returns.risk import kinds
from quantfactor.forecast.scoring.backtests import dynamic_quantile, independence, kupiec, zero_mean
from quantfactor.forecast.scoring.scores import LABELS
from quantfactor.forecast.scoring.tally import METHODS, N_LAGS, Scored, Tally

TESTS = ("kupiec", "independence", "conditional_coverage", "dq")
_LOSSES = {"quantile": "pinball", "shortfall": "fz0", "mean": "rmse"}

# The position in METHODS, the metric's name, and its values.
Metrics = Iterator[tuple[int, str, Floats]]


def score_origins(tally: Tally, forecasts: pl.DataFrame, seen: pl.DataFrame) -> pl.DataFrame:
    """Add the origins to `tally`, which has every entity of `forecasts`, and give their rows of `period_scores`.

    `forecasts` has the methods side by side, and `seen` has the entity, date and value of the outcomes.
    """
    days = forecasts.filter(pl.col("origin").is_first_distinct()).select("origin", "date").sort("origin")
    each, n_levels, n_entities = kinds(tally.levels), len(tally.levels), len(tally.entities)
    values = np.full((len(days), len(METHODS), len(each), n_entities), np.nan)
    day, column = _locate(forecasts, days["date"], tally.entities)
    level = np.searchsorted(tally.levels, forecasts["quantile"].to_numpy())
    places = day * (len(METHODS) * len(each) * n_entities) + level * n_entities + column
    firsts = level == 0
    for at, method in enumerate(METHODS):
        for position, measure in enumerate(("quantile", "shortfall", "mean")):
            rows = firsts if measure == "mean" else slice(None)
            start = (at * len(each) + position * n_levels) * n_entities
            values.ravel()[start:][places[rows]] = forecasts[f"{method}_{measure}"].to_numpy()[rows]
    seen = seen.filter(pl.col("date").is_in(days["date"].implode()), pl.col("entity").is_in(tally.entities.implode()))
    outcomes = np.full((len(days), n_entities), np.nan)
    outcomes[_locate(seen, days["date"], tally.entities)] = seen["value"].to_numpy()

    n, losses, hits = np.full((3, *values.shape[:3]), np.nan)
    for at in range(len(days)):
        scored = Scored.of(values[at], outcomes[at], tally.levels)
        tally.add(scored)
        n[at] = scored.counted.sum(axis=1)
        hits[at, :, : len(tally.levels)] = scored.hits.sum(axis=2)
        for k, counted in enumerate(scored.counted):
            # Sum only the counted entities: zeros for those of other origins would change the rounding.
            losses[at, :, k] = scored.losses[:, k].compress(counted, axis=1).sum(axis=1)
    labels = days.join(pl.DataFrame({"method": METHODS}), how="cross", maintain_order="left_right")
    rows = labels.join(each, how="cross", maintain_order="left_right")
    rows = rows.with_columns(n_forecasts=n.ravel(), loss=losses.ravel(), hit_rate=hits.ravel()).filter(n.ravel() > 0)
    return rows.with_columns(pl.col("loss", "hit_rate") / pl.col("n_forecasts"))


def entity_scores(tally: Tally) -> pl.DataFrame:
    """The rows of `forecast_scores` for each entity."""
    tally = tally.only(tally.part["n"].sum(axis=0) > 0)
    labels, values = [], []
    for kind, (measure, level) in enumerate(kinds(tally.levels).iter_rows()):
        n = np.where(tally.part["n"][kind] > 0, tally.part["n"][kind], np.nan)
        found = [*_losses(measure, n, *(tally.part[name][:, kind] for name in ("losses", "differences", "squares")))]
        if measure == "quantile":
            found += _hit_tests(tally, kind)
        labels += [(METHODS[method], measure, level, metric) for method, metric, _ in found]
        values += [figures for _, _, figures in found]
    table = np.array(values)
    label, entity = np.nonzero(np.isfinite(table))
    rows = pl.DataFrame(labels, schema=LABELS, orient="row")[label]
    return rows.with_columns(entity=tally.entities.gather(entity), value=table[label, entity], horizon=1)


def pooled_scores(periods: pl.DataFrame) -> pl.DataFrame:
    """The pooled rows of `forecast_scores`. Entities move together, so each date is one observation in the tests."""
    rows: list[tuple[object, ...]] = []
    for (measure, level), group in periods.sort("origin").partition_by("measure", "quantile", as_dict=True).items():
        own = [group.filter(method=method) for method in METHODS]
        n = own[0]["n_forecasts"].to_numpy().astype(float)
        losses, hits = (np.array([each[column].to_numpy() * n for each in own]) for column in ("loss", "hit_rate"))
        differences = losses[0] - losses[1:]
        n_dates, total = np.array([len(n)], dtype=float), n.sum(keepdims=True)
        found = [*_losses(measure, total, _sum(losses), _sum(differences), _sum(differences**2), n_dates)]
        if measure == "quantile":
            for method, count in enumerate(np.rint(hits)):
                excess = (count - level * n)[None]
                statistic, p_value = zero_mean(n_dates, _sum(excess)[0], _sum(excess**2)[0])
                named = {"hit_rate": count.sum() / total, "coverage_statistic": statistic, "coverage_p_value": p_value}
                found += [(method, *pair) for pair in named.items()]
        rows += [(METHODS[method], measure, level, metric, float(value[0])) for method, metric, value in found]
    scores = pl.DataFrame(rows, schema=LABELS | {"value": pl.Float64}, orient="row")
    return scores.filter(pl.col("value").is_finite()).with_columns(horizon=1)


def _losses(
    measure: str, n: Floats, sums: Floats, differences: Floats, squares: Floats, n_terms: Floats | None = None
) -> Metrics:
    """Each method's mean loss, and each benchmark's comparison with the model.

    `sums` and `differences` add up `n` forecasts. `squares` adds `n_terms` squared differences, by default `n`.
    """
    name = _LOSSES[measure]
    means = np.sqrt(sums / n) if measure == "mean" else sums / n
    for method in range(len(METHODS)):
        yield from ((method, "n_forecasts", n), (method, name, means[method]))
    for method in range(1, len(METHODS)):
        if measure == "shortfall":
            yield method, f"{name}_difference", differences[method - 1] / n
        else:
            yield method, f"{name}_ratio", means[0] / np.where(means[method] > 0, means[method], np.nan)
        statistic, p_value = zero_mean(n if n_terms is None else n_terms, differences[method - 1], squares[method - 1])
        yield from ((method, "dm_statistic", statistic), (method, "dm_p_value", p_value))


def _hit_tests(tally: Tally, kind: int) -> Metrics:
    n, level = tally.part["n"][kind], float(tally.levels[kind])
    for method in range(len(METHODS)):
        hits, pairs, first = (tally.part[name][method, kind] for name in ("hits", "pairs", "first"))
        coverage = kupiec(n, hits, level)
        clustering = independence(n, hits, pairs, first, tally.part["recent"][0, method, kind])
        both = coverage[0] + np.nan_to_num(clustering[0])
        dynamic = dynamic_quantile(n - N_LAGS, tally.products(method, kind), level)
        yield method, "hit_rate", hits / n
        for name, test in zip(TESTS, (coverage, clustering, (both, chdtrc(2, both)), dynamic), strict=True):
            yield from ((method, f"{name}_statistic", test[0]), (method, f"{name}_p_value", test[1]))


def _locate(rows: pl.DataFrame, days: pl.Series, entities: pl.Series) -> tuple[Positions, Positions]:
    """Each row's position among the days, and among the entities."""
    day = np.searchsorted(days.to_physical().to_numpy(), rows["date"].to_physical().to_numpy())
    return day, rows["entity"].cast(pl.Enum(entities)).to_physical().to_numpy().astype(np.int64)


def _sum(rows: Floats) -> Floats:
    return np.array([[math.fsum(row)] for row in rows])
