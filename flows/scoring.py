"""Updating a study's scores, once its forecasts and their outcomes are stored."""

from ..tasks.schedule import StudyPlan
from ..tasks.score import score_forecasts
from .job import Job


def update_scores(job: Job, plan: StudyPlan) -> None:
    store = job.store(plan.name)
    is_scored = plan.study.forecasts and plan.study.forecasts_series
    store.replace_scores(
        job.executor.call(score_forecasts, plan.name, plan.name, store.outcomes()) if is_scored else None
    )
