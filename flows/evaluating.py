"""Updating a study's evaluations. They come after all fits, since they may read other studies'."""

from collections.abc import Sequence
from typing import Any

from ..schemas.project import blame
from ..tasks.chunks import split
from ..tasks.evaluate import Yardsticks, evaluate
from ..tasks.groups import read_groups
from ..tasks.schedule import StudyPlan
from ..tasks.series import read_series
from ..warehouse.panels import PanelStore
from .job import Job
from .progress import track

_CELLS_PER_PERIOD = 100


def find_yardsticks(job: Job, plan: StudyPlan) -> Yardsticks | None:
    """Read before anything is fitted, so that a misnamed series costs no wait."""
    study = job.project.studies[plan.name]
    if (settings := study.evaluate) is None:
        return None
    with blame(job.project.file, "studies", plan.name):
        stores = {name: PanelStore(job.connection, name) for name in (study.dataset, *settings.datasets)}
        series = {
            key: read_series(f"evaluate.{key}", items, plan.calendar, stores) for key, items in settings.series.items()
        }
        groups = read_groups(settings.groups, plan, stores[study.dataset]) if settings.groups else {}
        return Yardsticks(settings, series, groups)


def update_evaluations(job: Job, plan: StudyPlan, yardsticks: Yardsticks | None) -> int:
    """Run the stale ones, and count them."""
    store, dates = job.store(plan.name), plan.calendar.dates
    stored = store.keys("evaluation")
    if yardsticks is None:
        store.remove("evaluation", list(stored))
        return 0
    others = {name: job.store(name) for name in yardsticks.settings.studies}
    wanted = yardsticks.keys(plan, [other.keys("window") for other in others.values()])
    current = set() if job.options.rebuild else {day for day, key in stored.items() if wanted.get(day) == key}
    store.remove("evaluation", sorted(stored.keys() - current))
    todo = {end: len(window) * _CELLS_PER_PERIOD for end, window in plan.windows.items() if dates[end] not in current}

    def arguments(ends: Sequence[int]) -> tuple[Any, ...]:
        span = dates[ends[0]], dates[ends[-1]]
        factors = {name: each.factors(*span) for name, each in {plan.name: store, **others}.items()}
        return plan, ends, yardsticks, factors, store.exposures(*span, wanted=bool(yardsticks.groups))

    with track(f"{plan.name}: evaluating windows", len(todo), job.options.progress) as advance:
        for batch in job.executor.map(evaluate, plan.name, map(arguments, split(todo, job.n_parts))):
            store.write(batch, wanted)
            advance(len(batch.results))
    return len(todo)
