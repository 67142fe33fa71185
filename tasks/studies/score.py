"""Scoring a study's forecasts. Each step gives validated rows."""

import polars as pl

from quantfactor.forecast.scoring import return_scores
from quantfactor.forecast.scoring.scores import score
from quantfactor.forecast.scoring.tally import Tally
from quantfactor.forecast.series.diffusion import BENCHMARK


def score_series(study: str, outcomes: pl.DataFrame) -> pl.DataFrame:
    return _rows("forecast_scores", study, score(outcomes, BENCHMARK))


def score_origins(study: str, tally: Tally, forecasts: pl.DataFrame, seen: pl.DataFrame) -> pl.DataFrame:
    """Score each origin. This also adds to `tally` in place, so it cannot run on a Dask worker."""
    return _rows("period_scores", study, return_scores.score_origins(tally, forecasts, seen))


def score_entities(study: str, tally: Tally) -> pl.DataFrame:
    return _rows("forecast_scores", study, return_scores.entity_scores(tally))


def score_pool(study: str, periods: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    pooled = pl.concat([return_scores.pooled_scores(periods), rejections], how="diagonal_relaxed")
    return _rows("forecast_scores", study, pooled)


def _rows(table: str, study: str, rows: pl.DataFrame) -> pl.DataFrame:
    from ...schemas.frames import conform

    return conform(table, rows.with_columns(study=pl.lit(study)))
