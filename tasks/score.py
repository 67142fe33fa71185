"""Scoring a study's forecasts."""

import polars as pl

from quantfactor.forecast.scores import score
from quantfactor.macro.diffusion import BENCHMARK


def score_forecasts(study: str, outcomes: pl.DataFrame) -> pl.DataFrame:
    """Validated rows of `forecast_scores`, from the study's rows of `forecast_outcomes`."""
    from ..schemas.frames import conform

    return conform("forecast_scores", score(outcomes, BENCHMARK).with_columns(study=pl.lit(study)))
