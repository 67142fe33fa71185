"""Updating the rotations that align a study's windows."""

from ..tasks.planning.chunks import split
from ..tasks.studies.plan import StudyPlan
from ..tasks.studies.rotate import Rotator, rotation_keys
from ..warehouse.rotations import last_rotations, read_vectors
from .job import Job

# A window's labels and lists take about this many numbers for each of its periods and entities.
_CELLS_PER_ROW = 30


def update_rotations(job: Job, plan: StudyPlan) -> None:
    """Rotate every window from the first that changed. A study that does not rotate is left with no rotations."""
    store, wanted = job.store(plan.name), rotation_keys(plan)
    stored = store.keys("rotation")
    current = set() if job.options.rebuild else {day for day, key in stored.items() if wanted.get(day) == key}
    store.remove("rotation", sorted(stored.keys() - current))
    sizes = {day: n_rows * _CELLS_PER_ROW for day, n_rows in store.window_sizes().items()} if wanted else {}
    if todo := {day: sizes[day] for day in wanted if day not in current}:
        weights = last_rotations(job.connection, plan.name)
        earlier = read_vectors(job.connection, plan.name, weights["window_end"].unique().to_list())
        rotator = Rotator(plan, earlier, weights)
        for days in split(todo, 1):
            store.write(rotator.rotate(days, read_vectors(job.connection, plan.name, days)), wanted)
