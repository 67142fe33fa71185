"""Updating a study: its periods, then its windows, then its forecasts."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from quantfactor.errors import InputError
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.study.base import Study

from ..schemas.project import blame
from ..tasks.studies import estimate
from ..tasks.studies.keys import with_keys
from ..tasks.studies.outputs import Signal
from ..tasks.studies.plan import StudyPlan, plan_study
from ..tasks.studies.reading import StudyReader
from ..tasks.studies.real_time import read_vintages
from ..tasks.studies.series import read_series
from ..warehouse import overview
from ..warehouse.outputs import OutputStore
from ..warehouse.panels import PanelStore
from ..warehouse.results import Batch, Stage
from ..warehouse.signs import align_signs
from .job import Job
from .loading import Loaded, parsed_files
from .rotating import update_rotations
from .runtime import Work, compile_kernels, track
from .summary import Fitted

# Work that goes one call at a time gains nothing from many chunks.
_PARTS_IN_TURN = 2


def plan_work(job: Job, name: str, loaded: Loaded) -> StudyPlan | None:
    """A study's work, or None where neither its settings nor its dataset have changed."""
    is_current = overview.study_keys(job.connection).get(name) == job.study_key(name)
    return None if is_current and not job.options.rebuild else lay_out(job, name, loaded)


def lay_out(job: Job, name: str, loaded: Loaded) -> StudyPlan:
    settings = job.project.studies[name]
    panel = PanelStore(job.connection, settings.dataset)
    periods = panel.periods()
    calendar = Calendar(panel.frequency, tuple(period.date for period in periods))
    with blame(job.project.file, "studies", name):
        for signal in _signals(job, settings.study, calendar):
            if signal.name in panel.names:
                raise InputError(f'"{signal.name}" names both an output and a characteristic. Rename the study.')
            periods = signal.describe(periods)
        dataset, reads, vintages = job.project.datasets[settings.dataset], settings.study.reads, []
        chosen = dataset.vintages if reads.vintages in ("dataset", None) else reads.vintages
        if chosen == "real_time":
            vintages = read_vintages(dataset, loaded.files or parsed_files(job, settings.dataset), calendar)
        stores = {each: PanelStore(job.connection, each) for each in settings.datasets}
        observed = read_series("observed_factors", reads.series, calendar, stores)
        return with_keys(plan_study(name, settings, dataset, calendar, panel, periods, observed, vintages), periods)


def fit_all(job: Job, plans: Collection[StudyPlan], counts: Mapping[str, Fitted], advance: Callable[[], None]) -> None:
    """Fit each plan, count its work in `counts`, and then call `advance`."""

    def queue(holds_gil: bool) -> Generator[Work, None, None]:
        for plan in plans:
            if plan.runs.holds_gil == holds_gil:
                yield from _stages(job, plan, counts[plan.name])
                advance()

    job.executor.take_turns(queue(holds_gil=False), queue(holds_gil=True))


def _stages(job: Job, plan: StudyPlan, done: Fitted) -> Iterator[Work]:
    """The stale work of each stage. The executor asks for the next stage only when the last is stored."""
    store, reader = job.store(plan.name), reader_of(job, plan)
    stages: list[tuple[Stage, Callable[..., Batch], Callable[[Sequence[int]], tuple[Any, ...]]]] = [
        ("period", estimate.fit_periods, reader.fit_periods),
        ("window", estimate.fit_windows, reader.fit_windows),
    ]
    if not plan.reads.based_on:  # Otherwise `flows/portfolios.py` forecasts, once that study has.
        stages.append(("forecast", estimate.forecast, reader.forecast))
    n_parts = _PARTS_IN_TURN if job.executor.runs_singly(plan.runs.holds_gil) else job.n_parts

    def keep(advance: Callable[[int], None], batch: Batch) -> None:
        store.write(batch, plan.keys[batch.stage])
        done.skipped[batch.stage] += sum(result.skipped for result in batch.results.values())
        advance(len(batch.results))

    store.begin()
    for stage, step, arguments in stages:
        stored = store.keys(stage)
        store.remove(stage, list(stored) if job.options.rebuild else plan.obsolete(stage, stored))
        parts = plan.stale(stage, store.keys(stage), n_parts)
        done.pieces[stage] = sum(map(len, parts))
        if parts:
            compile_kernels(plan.runs.kernels, job.options.progress)
        with track(f"{plan.name}: fitting {stage}s", done.pieces[stage], job.options.progress) as advance:
            yield Work(step, plan.name, map(arguments, parts), partial(keep, advance), plan.runs.holds_gil)
    align_signs(job.connection, plan.name, "curves" if plan.study.produces.loadings == "curves" else "loadings")
    update_rotations(job, plan)


def reader_of(job: Job, plan: StudyPlan) -> StudyReader:
    panel = PanelStore(job.connection, job.project.studies[plan.name].dataset)
    return StudyReader(plan, panel, job.store(plan.name), _signals(job, plan.study, plan.calendar))


def _signals(job: Job, study: Study, calendar: Calendar) -> list[Signal]:
    return [Signal(OutputStore(job.connection, output), calendar.dates) for output in study.reads.outputs]
