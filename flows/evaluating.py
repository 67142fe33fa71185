"""Updating a study's evaluations. They come after all fits, since they may read other studies'."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from ..schemas.project import blame
from ..tasks.planning.chunks import split
from ..tasks.planning.keys import key_of
from ..tasks.studies.alphas import alphas
from ..tasks.studies.evaluate import Yardsticks, evaluate
from ..tasks.studies.groups import read_groups
from ..tasks.studies.plan import StudyPlan
from ..tasks.studies.series import read_series
from ..warehouse.panels import PanelStore
from ..warehouse.results import StudyStore
from .job import Job
from .runtime import track

_CELLS_PER_PERIOD = 100


def find_yardsticks(job: Job, plan: StudyPlan) -> Yardsticks | None:
    """What the study's `evaluate` compares it with. Call this before fitting, so that a bad name is refused at once."""
    study = job.project.studies[plan.name]
    if (settings := study.evaluate) is None:
        return None
    with blame(job.project.file, "studies", plan.name):
        stores = {name: PanelStore(job.connection, name) for name in (study.dataset, *settings.datasets)}
        series = {
            key: read_series(f"evaluate.{key}", items, plan.calendar, stores) for key, items in settings.series.items()
        }
        groups = read_groups(settings.groups, plan, stores[study.dataset]) if settings.groups else {}
        averages = {name: job.project.studies[name].study.runs.average for name in (plan.name, *settings.studies)}
        return Yardsticks(settings, series, groups, averages)


def update_evaluations(job: Job, plan: StudyPlan, yardsticks: Yardsticks | None) -> int:
    """Run the evaluations that are out of date, and return their number."""
    store, dates = job.store(plan.name), plan.calendar.dates
    stored = store.keys("evaluation")
    if yardsticks is None:
        store.remove("evaluation", list(stored))
        return 0
    others = {name: job.store(name) for name in yardsticks.settings.studies}
    sorts = [name for name in (plan.name, *others) if job.project.studies[name].study.runs.alphas]
    read = [store.keys("rotation"), *(_keys(plan, other, name in sorts) for name, other in others.items())]
    wanted = yardsticks.keys(plan, read)
    current = set() if job.options.rebuild else {day for day, key in stored.items() if wanted.get(day) == key}
    store.remove("evaluation", sorted(stored.keys() - current))
    todo = {end: len(window) * _CELLS_PER_PERIOD for end, window in plan.windows.items() if dates[end] not in current}

    def arguments(ends: Sequence[int]) -> tuple[Any, ...]:
        span, given = (dates[ends[0]], dates[ends[-1]]), (plan.part(), ends, yardsticks.part(ends))
        stores = {plan.name: store, **others}
        factors = {name: each.factors(*span) for name, each in stores.items() if name not in sorts}
        if plan.name in sorts:
            first = dates[plan.windows[ends[0]].start]
            return *given, factors, {name: stores[name].portfolios(first, span[1]) for name in sorts}
        return *given, factors, store.exposures(*span, wanted=bool(yardsticks.groups))

    with track(f"{plan.name}: evaluating windows", len(todo), job.options.progress) as advance:
        for batch in job.executor.map(
            alphas if plan.name in sorts else evaluate, plan.name, map(arguments, split(todo, job.n_parts))
        ):
            store.write(batch, wanted)
            advance(len(batch.results))
    return len(todo)


def _keys(plan: StudyPlan, other: StudyStore, is_sort: bool) -> Mapping[date, str]:
    """What each window reads of another study: its window with the same end, or a sort's returns in those periods."""
    if not is_sort:
        return other.keys("window") | other.keys("rotation")
    keys, dates = other.keys("period"), plan.calendar.dates
    return {dates[end]: key_of([keys.get(dates[at]) for at in window]) for end, window in plan.windows.items()}
