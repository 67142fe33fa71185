"""Updating a study's scores, once its forecasts and their outcomes are stored."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from quantfactor.forecast.return_scores import TESTS
from quantfactor.forecast.tally import Tally

from ..tasks import score
from ..tasks.keys import key_of
from ..tasks.schedule import StudyPlan
from ..warehouse.panels import PanelStore
from ..warehouse.scores import ScoreStore
from .job import Job
from .progress import track


def update_scores(job: Job, plan: StudyPlan) -> None:
    """Forecasts of series are few, and are scored afresh. Those of returns go on from the last origin scored."""
    store = ScoreStore(job.connection, plan.name)
    if not plan.study.forecast_levels:
        store.clear()
        if plan.study.forecasts:
            store.add("forecast_scores", job.executor.call(score.score_series, plan.name, plan.name, store.outcomes()))
        return
    panel, dates = PanelStore(job.connection, job.project.studies[plan.name].dataset), plan.calendar.dates
    keys, key, periods = dict[int, str](), "", panel.periods()
    for end in (end for end in plan.windows if end + 1 < len(dates)):
        key = keys[end] = key_of(key, plan.keys["forecast"][dates[end]], periods[end + 1].digests["value"])
    reached = None if job.options.rebuild else store.reached()
    done = next((end for end in keys if (dates[end], keys[end]) == reached), -1)
    if done < 0:
        store.clear()
    if todo := [end for end in keys if end > done]:
        store.begin()
        _add_origins(job, plan, panel, store, todo)
        pooled = job.executor.call(score.score_pool, plan.name, plan.name, store.periods(), store.rejections(TESTS))
        store.finish(dates[todo[-1]], key, pooled)


def _add_origins(job: Job, plan: StudyPlan, panel: PanelStore, store: ScoreStore, ends: Sequence[int]) -> None:
    """Only the entities of one chunk have their sums in memory."""
    name, dates = plan.name, plan.calendar.dates

    def put_away(tally: Tally) -> None:
        if len(tally.entities):
            store.deposit(tally, job.executor.call(score.score_entities, name, name, tally))

    tally = Tally.empty(pl.Series(dtype=pl.String), np.array(plan.study.forecast_levels))
    with track(f"{name}: scoring forecasts", len(ends), job.options.progress) as advance:
        for part in plan.scoring_chunks(ends):
            forecasts, benchmarks = store.forecasts([dates[end] for end in part])
            entities = benchmarks["entity"].unique().sort()
            put_away(tally.only(~tally.entities.is_in(entities.implode()).to_numpy()))
            tally = tally.over(entities, store.withdraw(entities, tally.levels))
            seen = panel.values(entities.to_list(), [dates[end + 1] for end in part])
            rows = job.executor.call(score.score_origins, name, name, tally, forecasts, benchmarks, seen)
            store.add("period_scores", rows)
            advance(len(part))
        put_away(tally)
