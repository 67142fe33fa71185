"""Updating a study: its periods, then its windows, then its forecasts."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import date
from itertools import zip_longest
from typing import Any

import polars as pl

from quantfactor.errors import InputError
from quantfactor.panel.calendar.periods import Calendar
from quantfactor.study.base import Study
from quantfactor.study.stages import Result

from ..schemas.project import blame
from ..tasks.studies import estimate
from ..tasks.studies.outputs import Signal
from ..tasks.studies.plan import StudyPlan, plan_study
from ..tasks.studies.real_time import read_vintages
from ..tasks.studies.series import read_series
from ..warehouse import overview
from ..warehouse.outputs import OutputStore
from ..warehouse.panels import PanelStore
from ..warehouse.results import Batch, Stage
from ..warehouse.signs import align_signs
from .job import Job
from .loading import Loaded, parsed_files
from .runtime import compile_kernels, track
from .summary import Fitted

_PARTS_IN_TURN = 2


def plan_work(job: Job, name: str, loaded: Loaded) -> StudyPlan | None:
    """A study's work, or None where neither its settings nor its dataset have changed."""
    settings = job.project.studies[name]
    panel = PanelStore(job.connection, settings.dataset)
    is_current = overview.study_keys(job.connection).get(name) == job.study_key(name)
    if is_current and not job.options.rebuild:
        return None
    periods = panel.periods()
    calendar = Calendar(panel.frequency, tuple(period.date for period in periods))
    with blame(job.project.file, "studies", name):
        for signal in _signals(job, settings.study, calendar):
            if signal.name in panel.names:
                raise InputError(f'"{signal.name}" names both an output and a characteristic. Rename the study.')
            periods = signal.describe(periods)
        dataset, vintages = job.project.datasets[settings.dataset], []
        if (settings.study.vintage_rule or dataset.vintages) == "real_time":
            vintages = read_vintages(dataset, loaded.files or parsed_files(job, settings.dataset), calendar)
        stores = {each: PanelStore(job.connection, each) for each in settings.datasets}
        observed = read_series("observed_factors", settings.study.observed_series, calendar, stores)
        return plan_study(name, settings, dataset, calendar, panel, periods, observed, vintages)


def fit_all(job: Job, plans: Collection[StudyPlan], counts: Mapping[str, Fitted]) -> Iterator[StudyPlan]:
    """Yield each plan once it is fitted, with its work in `counts`.

    Studies that hold the GIL would leave all cores but one idle, so they take turns with the others, chunk by chunk.
    """

    def lane(holds_gil: bool) -> Generator[StudyPlan | None, None, None]:
        for plan in plans:
            if plan.study.holds_gil == holds_gil:
                yield from _fit(job, plan, counts[plan.name])
                yield plan

    with closing(lane(False)) as threaded, closing(lane(True)) as serial:
        for turn in zip_longest(threaded, serial):
            yield from filter(None, turn)


def _fit(job: Job, plan: StudyPlan, done: Fitted) -> Iterator[None]:
    """Run each stage's stale work, and give up the turn before each wait."""
    settings, dates = job.project.studies[plan.name], plan.calendar.dates
    panel = PanelStore(job.connection, settings.dataset)
    store, signals = job.store(plan.name), _signals(job, plan.study, plan.calendar)
    names = [name for name in plan.names if name in panel.names]
    values, ranks = (names * (form in plan.study.forms) for form in ("values", "ranks"))
    fixed = (
        "value",
        "weight",
        "member",
        "closed",
        *["level"] * plan.study.forecasts_series,
        *plan.study.columns(plan.names),
    )

    def rows(paired: Sequence[int], alone: Sequence[int] = ()) -> pl.DataFrame:
        found = panel.read(plan.calendar, [*paired, *(at - 1 for at in paired), *alone], fixed, values, ranks)
        for signal in signals:
            found = signal.join(found)
        return found

    def fitted(ends: Sequence[int]) -> dict[date, Result]:
        return store.kept("period", dates[plan.windows[ends[0]].start], dates[ends[-1]])

    def kept(ends: Sequence[int]) -> dict[date, Result]:
        return store.kept("window", dates[ends[0]], dates[ends[-1]]) if plan.study.forecasts_series else {}

    stages: dict[Stage, tuple[Callable[..., Batch], Callable[[Sequence[int]], tuple[Any, ...]]]] = {
        "period": (estimate.fit_periods, lambda part: (plan.part(), part, rows(plan.with_recalled(part)))),
        "window": (
            estimate.fit_windows,
            lambda part: (plan.part(part), part, fitted(part), rows(plan.sections_read("window", part))),
        ),
        "forecast": (
            estimate.forecast,
            lambda part: (
                plan.part(part),
                part,
                fitted(part),
                rows(plan.sections_read("forecast", part), part),
                kept(part),
                panel.read(plan.calendar, plan.history_read(part), ("value", "volatility")),
            ),
        ),
    }
    singly = plan.study.holds_gil and not job.executor.workers
    store.begin()
    for stage, (step, arguments) in stages.items():
        stored = store.keys(stage)
        store.remove(stage, list(stored) if job.options.rebuild else plan.obsolete(stage, stored))
        parts = plan.stale(stage, store.keys(stage), _PARTS_IN_TURN if singly else job.n_parts)
        done.pieces[stage] = sum(map(len, parts))
        if parts:
            compile_kernels(plan.study.kernels, job.options.progress)
        with track(f"{plan.name}: fitting {stage}s", done.pieces[stage], job.options.progress) as advance:
            for pending in job.executor.start(step, plan.name, map(arguments, parts), singly):
                yield
                batch = pending.result()
                store.write(batch, plan.keys[stage])
                done.skipped[stage] += sum(result.skipped for result in batch.results.values())
                advance(len(batch.results))
    align_signs(job.connection, plan.name, plan.study.aligns_by)


def _signals(job: Job, study: Study, calendar: Calendar) -> list[Signal]:
    return [Signal(OutputStore(job.connection, output), calendar.dates) for output in study.outputs]
