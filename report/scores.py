"""A study's pooled forecast scores, and the verdicts that follow from them: the same words for a loss as for a win."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from quantfactor.charts.forecasts import loss_ratios

from .blocks import Block, Cell, Column, Picture, Row, table
from .catalogue import Study
from .source import Answer, Source, Sql
from .words import SIGNIFICANT, count, fixed, listing, only, p_value, percent, ratio, sentences, share, whole

_METRICS = {
    "n_forecasts": "metric = 'n_forecasts'",
    "ratio": "metric IN ('pinball_ratio', 'rmse_ratio')",
    **{
        name: f"metric = '{name}'"
        for name in (
            "fz0_difference",
            "dm_statistic",
            "dm_p_value",
            "hit_rate",
            "coverage_p_value",
            "kupiec_rejected",
            "independence_rejected",
            "conditional_coverage_rejected",
            "dq_rejected",
        )
    },
}
_MOST_ROWS = 45


@dataclass(frozen=True)
class Scores:
    """`rows` are the answer's, each with the name of its `forecast`."""

    answer: Answer
    rows: list[Row]

    @property
    def comparisons(self) -> list[Row]:
        return [row for row in self.rows if _excess(row) is not None]


def find_scores(source: Source, study: Study) -> Scores:
    answer = source.ask(
        """
        SELECT measure, quantile, horizon, method,
            $metrics
        FROM forecast_scores WHERE study = $name AND entity IS NULL GROUP BY measure, quantile, horizon, method
        ORDER BY list_position(['quantile', 'shortfall', 'mean'], measure), quantile, horizon, method <> 'model', method
        """,
        metrics=Sql(",\n    ".join(f"max(value) FILTER ({which}) AS {name}" for name, which in _METRICS.items())),
        name=study.name,
    )
    several = answer.rows["horizon"].n_unique() > 1
    return Scores(answer, [row | {"forecast": forecast_name(row, several)} for row in answer.rows.to_dicts()])


def forecast_name(row: Row, with_horizon: bool = False) -> str:
    name = row["measure"] if row["quantile"] is None else f"{row['measure']} {row['quantile']:g}"
    return f"{name} ({row['horizon']} ahead)" if with_horizon else name


def score_finding(scores: Scores) -> str | None:
    if not (rows := scores.comparisons):
        return None
    wins, losses = ([row for row in rows if sign * (_excess(row) or 0) > 0] for sign in (-1, 1))
    outcomes = f"win {_tally(wins)} and lose {_tally(losses)}"
    return f"Of {count(len(rows), 'comparison')} with benchmarks, its forecasts {outcomes}."


def score_concerns(scores: Scores) -> Iterator[str]:
    for row in scores.rows:
        if row["method"] == "model" and row["coverage_p_value"] is not None and row["coverage_p_value"] < SIGNIFICANT:
            yield (
                f"Outcomes fell below its {row['quantile']:g} quantile {percent(row['hit_rate'])} of the time, "
                f"which the coverage test rejects (p {_equals(row['coverage_p_value'])})."
            )
    lost = [row for row in scores.comparisons if (_excess(row) or 0) > 0]
    for method in dict.fromkeys(row["method"] for row in lost):
        own = [row for row in lost if row["method"] == method]
        clear = [row["forecast"] for row in own if _is_significant(row)]
        how = f"significantly for {listing(clear)}" if clear else "though not significantly"
        how = "significantly" if len(clear) == len(own) else how
        yield f"It loses to the benchmark {method} on {listing(row['forecast'] for row in own)}, {how}."


def score_blocks(scores: Scores) -> Iterator[Block]:
    yield from _losses(scores)
    yield from _hits(scores)


def _losses(scores: Scores) -> Iterator[Block]:
    if not (rows := scores.comparisons):
        return
    admission = only(min(len(rows), _MOST_ROWS), len(rows), "comparisons: the first")
    rows = rows[:_MOST_ROWS]
    losses = {"quantile": "pinball", "shortfall": "FZ0", "mean": "RMSE", "level": "RMSE"}
    used = dict.fromkeys(f"{losses[row['measure']]} for a {row['measure']}" for row in rows if row["measure"] in losses)
    if ratios := [row for row in rows if row["ratio"] is not None]:
        drawn = pl.DataFrame([{key: row[key] for key in ("forecast", "method", "ratio")} for row in ratios])
        caption = sentences("On the entities and dates that every method forecast.", admission)
        yield Picture("Loss against the benchmarks", caption, scores.answer, loss_ratios(drawn))
    columns = [
        Column("forecast", "Forecast"),
        Column("method", "Benchmark"),
        Column("ratio", "Loss ratio", ratio),
        Column("fz0_difference", "FZ0 difference", ratio),
        Column("dm_statistic", "DM", fixed),
        Column("dm_p_value", "p", p_value),
        Column("verdict", "Verdict"),
    ]
    caption = sentences(
        f"The loss is {listing(used)}. A ratio under 1, or a negative difference, favours the model.",
        "DM is Diebold and Mariano's test of equal loss.",
        admission,
    )
    yield table("Who wins", caption, scores.answer, columns, (dict(row, verdict=_verdict(row)) for row in rows))


def _hits(scores: Scores) -> Iterator[Block]:
    if not (rows := [row for row in scores.rows if row["hit_rate"] is not None]):
        return
    columns = [
        Column("forecast", "Forecast"),
        Column("method", "Method"),
        Column("n_forecasts", "Forecasts", whole),
        Column("hit_rate", "Hit rate", percent),
        Column("coverage_p_value", "Coverage p", p_value),
        Column("kupiec_rejected", "Kupiec", share),
        Column("independence_rejected", "Indep.", share),
        Column("conditional_coverage_rejected", "Both", share),
        Column("dq_rejected", "DQ", share),
    ]
    tests = (
        "Each later column is the share of entities whose own test rejects at 5%: of the rate (Kupiec), "
        "of independent hits, of both, and the dynamic quantile test. Correct forecasts give about 5%, or less."
    )
    caption = sentences(
        "A hit is an outcome below the quantile, so the rate should equal the quantile.",
        "The coverage test pools by date." * any(row["coverage_p_value"] is not None for row in rows),
        tests * any(row["kupiec_rejected"] is not None for row in rows),
        only(min(len(rows), _MOST_ROWS), len(rows), "lines: the first"),
    )
    yield table("Hit rates", caption, scores.answer, columns, rows[:_MOST_ROWS])


def _tally(rows: list[Row]) -> str:
    return f"{len(rows)} ({sum(map(_is_significant, rows)) or 'none'} significantly)" if rows else "none"


def _excess(row: Row) -> float | None:
    """Positive where the model's loss is the greater."""
    excess: float | None = row["fz0_difference"] if row["ratio"] is None else row["ratio"] - 1
    return excess


def _is_significant(row: Row) -> bool:
    """A pooled ratio and its test weigh series differently, so they can point opposite ways."""
    if row["dm_p_value"] is None or row["dm_statistic"] is None:
        return False
    return bool(row["dm_p_value"] < SIGNIFICANT and row["dm_statistic"] * (_excess(row) or 0) > 0)


def _verdict(row: Row) -> Cell:
    if not (excess := _excess(row)):
        return Cell("A tie")
    outcome = "Model loses" if excess > 0 else "Model wins"
    if _is_significant(row):
        return Cell(outcome, "bad" if excess > 0 else "good")
    return Cell(f"{outcome}, {'untested' if row['dm_p_value'] is None else 'not significantly'}")


def _equals(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
