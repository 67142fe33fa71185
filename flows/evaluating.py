"""Updating a study's evaluations. They come after all fits, since they may read another study's."""

from collections.abc import Sequence
from typing import Any

from ..schemas.project import blame
from ..tasks.chunks import split
from ..tasks.evaluate import Yardsticks, evaluate, read_yardsticks
from ..tasks.schedule import StudyPlan
from ..warehouse.panels import PanelStore
from ..warehouse.results import StudyStore
from .job import Job
from .progress import track

_CELLS_PER_PERIOD = 100


def find_yardsticks(job: Job, plan: StudyPlan) -> Yardsticks | None:
    """Read before anything is fitted, so that a misnamed series costs no wait."""
    settings = job.project.studies[plan.name].evaluate
    if settings is None:
        return None
    with blame(job.project.file, "studies", plan.name):
        stores = {name: PanelStore(job.connection, name) for name in settings.datasets}
        return read_yardsticks(settings, plan.calendar, stores)


def update_evaluations(job: Job, plan: StudyPlan, yardsticks: Yardsticks | None) -> int:
    """Run the stale ones, and count them."""
    store, dates = job.store(plan.name), plan.calendar.dates
    stored = store.keys("evaluation")
    if yardsticks is None:
        store.remove("evaluation", list(stored))
        return 0
    other: StudyStore | None = job.store(name) if (name := yardsticks.settings.mean_factors) else None
    wanted = yardsticks.keys(plan, other.keys("window") if other else {})
    current = set() if job.options.rebuild else {day for day, key in stored.items() if wanted.get(day) == key}
    store.remove("evaluation", sorted(stored.keys() - current))
    todo = {end: len(window) * _CELLS_PER_PERIOD for end, window in plan.windows.items() if dates[end] not in current}

    def arguments(ends: Sequence[int]) -> tuple[Any, ...]:
        factors = store.factors(dates[ends[0]], dates[ends[-1]])
        return plan, ends, yardsticks, factors, other.factors(dates[ends[0]], dates[ends[-1]]) if other else factors[:0]

    with track(f"{plan.name}: evaluating windows", len(todo), job.options.progress) as advance:
        for batch in job.executor.map(evaluate, plan.name, map(arguments, split(todo, job.n_parts))):
            store.write(batch, wanted)
            advance(len(batch.results))
    return len(todo)
