"""Updating a study's scores, once its forecasts and their outcomes are stored."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from quantfactor.arrays import Floats
from quantfactor.forecast.scoring.return_scores import TESTS
from quantfactor.forecast.scoring.tally import Tally

from ..tasks.planning.keys import key_of
from ..tasks.steps import Call
from ..tasks.studies import score
from ..tasks.studies.plan import StudyPlan
from ..warehouse.panels import PanelStore
from ..warehouse.scores import ScoreStore
from .job import Job
from .runtime import Pending, track


def update_scores(job: Job, plan: StudyPlan) -> None:
    """Forecasts of series are few, and are scored afresh. Those of returns go on from the last origin scored."""
    store = ScoreStore(job.connection, plan.name)
    if plan.forecaster is None or not plan.forecaster.levels:
        store.clear()
        if plan.forecaster:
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
        _add_origins(job, plan, panel, store, todo, np.array(plan.forecaster.levels))
        pooled = job.executor.call(score.score_pool, plan.name, plan.name, store.periods(), store.rejections(TESTS))
        store.finish(dates[todo[-1]], key, pooled)


def _add_origins(
    job: Job, plan: StudyPlan, panel: PanelStore, store: ScoreStore, ends: Sequence[int], levels: Floats
) -> None:
    """Add the forecasts from `ends` to each entity's running sums, and score each entity once it has left.

    Only the entities of one chunk have their sums in memory. Workers score a chunk while the next is read and the last
    is stored. The last chunk is empty, so that every entity leaves.
    """
    name, dates, nobody = plan.name, plan.calendar.dates, pl.Series(dtype=pl.String)
    tally, running = Tally.empty(nobody, levels), dict[str, Pending[pl.DataFrame]]()
    with track(f"{name}: scoring forecasts", len(ends), job.options.progress) as advance:
        for part in [*plan.scoring_chunks(ends), []]:
            entities = nobody
            if part:
                forecasts = store.forecasts([dates[end] for end in part])
                entities, seen = forecasts["entity"].unique().sort(), panel.values([dates[end + 1] for end in part])
            done = {table: pending.result() for table, pending in running.items()}
            left = tally.only(~tally.entities.is_in(entities.implode()).to_numpy())
            calls = {}
            if part:
                tally = tally.over(entities, store.withdraw(entities, levels))
                calls["period_scores"] = Call(score.score_origins, name, name, tally, forecasts, seen)
            if len(left.entities):
                calls["forecast_scores"] = Call(score.score_entities, name, name, left)
            running = {table: job.executor.submit(call) for table, call in calls.items()}
            store.deposit(left)
            _store_scores(store, done, entities)
            advance(len(part))
        _store_scores(store, {table: pending.result() for table, pending in running.items()}, nobody)


def _store_scores(store: ScoreStore, scores: Mapping[str, pl.DataFrame], present: pl.Series) -> None:
    """An entity that left and is `present` again will be scored anew, so its scores are not stored."""
    for table, rows in scores.items():
        store.add(table, rows.filter(~pl.col("entity").is_in(present.implode())) if "entity" in rows else rows)
