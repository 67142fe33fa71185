"""Updating a study's scores, once its forecasts and their outcomes are stored."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from quantfactor.forecast.return_scores import TESTS
from quantfactor.forecast.tally import Tally

from ..tasks import score
from ..tasks.chunks import split
from ..tasks.keys import key_of
from ..tasks.schedule import StudyPlan
from ..tasks.steps import Call
from ..warehouse.panels import PanelStore
from ..warehouse.scores import ScoreStore
from .executor import Pending
from .job import Job
from .progress import track

# What scoring an entity reads and writes for each quantile.
_CELLS_OF_SCORES = 800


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
    """Only the entities of one chunk have their sums in memory. Each chunk is read while the one before is added."""
    name, dates, levels = plan.name, plan.calendar.dates, np.array(plan.study.forecast_levels)
    tally, touched = Tally.empty(pl.Series(dtype=pl.String), levels), set[str]()
    adding: list[Pending[pl.DataFrame]] = []
    with track(f"{name}: scoring forecasts", len(ends), job.options.progress) as advance:
        for part in plan.scoring_chunks(ends):
            forecasts = store.forecasts([dates[end] for end in part])
            entities = forecasts["entity"].unique().sort()
            seen = panel.values([dates[end + 1] for end in part])
            added = [each.result() for each in adding]
            left = tally.only(~tally.entities.is_in(entities.implode()).to_numpy())
            tally = tally.over(
                entities, store.withdraw(entities.filter(~entities.is_in(tally.entities.implode())), levels)
            )
            adding = [job.executor.submit(Call(score.score_origins, name, name, tally, forecasts, seen))]
            store.deposit(left)
            for rows in added:
                store.add("period_scores", rows)
            touched.update(entities)
            advance(len(part))
        store.add("period_scores", adding[0].result())
        store.deposit(tally)
        groups = split(dict.fromkeys(sorted(touched), _CELLS_OF_SCORES * len(levels)), job.executor.threads)
        for rows in job.executor.map(score.score_entities, name, ((name, store.sums(each, levels)) for each in groups)):
            store.add("forecast_scores", rows)
