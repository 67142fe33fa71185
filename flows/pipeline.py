"""The one definition of an update: ingest, validate, rank, estimate or sort, forecast, publish."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import scipy.linalg  # noqa: F401 - loads the BLAS that the kernels use, so that the limit on its threads reaches it
from threadpoolctl import threadpool_limits

from quantfactor.errors import check_choice
from quantfactor.periods import Calendar

from ..schemas.project import Project, blame, point_to, section
from ..tasks import estimate, ingest, prepare
from ..tasks.chunks import split
from ..tasks.files import find_files, hash_file
from ..tasks.keys import dataset_key, key_of, study_key
from ..tasks.publish import publish
from ..tasks.schedule import StudyPlan, plan_study
from ..warehouse import overview
from ..warehouse.panels import PanelStore
from ..warehouse.publishing import Draft
from ..warehouse.results import Batch, Stage, StudyStore
from .executor import Executor
from .progress import track
from .summary import RunSummary, describe_dataset, describe_study

_CHUNKS_PER_THREAD = 4


@dataclass(frozen=True)
class Options:
    """With `studies`, only those and their datasets are updated. `rebuild` trusts nothing that is stored."""

    studies: tuple[str, ...] = ()
    rebuild: bool = False
    threads: int = 1
    progress: bool = False

    def select(self, project: Project) -> tuple[list[str], list[str]]:
        """The datasets and the studies to update."""
        for name in self.studies:
            check_choice("The study to run", name, project.studies)
        studies = [name for name in project.studies if name in self.studies or not self.studies]
        used = {project.studies[name].dataset for name in studies}
        return [name for name in project.datasets if name in used or not self.studies], studies


def update(project: Project, options: Options, executor: Executor) -> RunSummary:
    """Bring the warehouse up to date. Every dataset is loaded and every study planned before anything is fitted."""
    started_at = overview.now()
    datasets, studies = options.select(project)
    with closing(Draft(project.warehouse, options.threads)) as draft, threadpool_limits(1):
        job = _Update(project, options, executor, draft)
        n_prepared = {name: job.load(name) for name in datasets}
        plans = {name: job.plan(name) for name in studies}
        n_fitted = {name: job.fit(plan) if plan else Counter[str]() for name, plan in plans.items()}

        lines = [describe_dataset(draft.connection, name, count) for name, count in n_prepared.items()]
        lines += [describe_study(draft.connection, project, name, counts) for name, counts in n_fitted.items()]
        total = sum(n_fitted.values(), Counter[str]())
        record = (started_at, project.written, total, studies, executor.flow_run_id)
        run_id = executor.call(publish, project.warehouse.name, draft, *record)
    return RunSummary(run_id, project.warehouse, total["period"], total["window"], total["forecast"], "\n".join(lines))


@dataclass(frozen=True)
class _Update:
    """Only this thread touches the draft: workers get frames, and give frames back."""

    project: Project
    options: Options
    executor: Executor
    draft: Draft

    def load(self, name: str) -> int:
        """Update a dataset's rows, and say how many of its periods changed."""
        settings, store = self.project.datasets[name], PanelStore(self.draft.connection, name)
        with blame(self.project.file, "datasets", name):
            paths = find_files(self.project.file.parent, settings.files)
        hashes = {label: hash_file(path, label) for label, path in paths.items()}
        key = dataset_key(settings, hashes)
        if key == store.key and not self.options.rebuild:
            return 0

        cache, files = self.project.state / "parsed" / key_of(name), []
        parts = split({label: path.stat().st_size // 8 for label, path in paths.items()}, self._n_parts)
        common = (settings.parsing, section("datasets", name), cache, self.options.rebuild)
        calls = (({label: (paths[label], hashes[label]) for label in part}, *common) for part in parts)
        with track(f"{name}: reading files", len(paths), self.options.progress) as advance:
            for parsed in self.executor.map(ingest.ingest, name, calls):
                files += parsed
                advance(len(parsed))
        ingest.forget_others(cache, files)

        with blame(self.project.file, "datasets", name):
            plan = prepare.plan_dataset(settings, files)
        with point_to(name):
            n_changed = self._prepare(name, plan, store)
        store.finish(key, plan.sources(hashes), plan.set_aside(), plan.warnings())
        return n_changed

    def _prepare(self, name: str, plan: prepare.DatasetPlan, store: PanelStore) -> int:
        """Chunks go in order, because each reads the returns that the ones before it stored."""
        store.reshape(plan.calendar, plan.names)
        stored = {} if self.options.rebuild else {period.date: period for period in store.periods()}
        chunks, n_changed = plan.stale(stored), 0
        with track(f"{name}: validating and ranking periods", sum(map(len, chunks)), self.options.progress) as advance:
            checked = self.executor.map(prepare.validate, name, ((plan, periods) for periods in chunks))
            for periods, (rows, tally) in zip(chunks, checked, strict=True):
                earlier = store.read(plan.calendar, plan.history(periods), ())
                prepared = self.executor.call(prepare.rank, name, plan, periods, rows, tally, earlier)
                changed = prepared.changed(stored)
                store.write(prepared.periods, prepared.rows, changed, prepared.tally)
                n_changed += len(changed)
                advance(len(periods))
        return n_changed

    def plan(self, name: str) -> StudyPlan | None:
        """A study's work, or None where neither its settings nor its dataset have changed."""
        settings = self.project.studies[name]
        panel = PanelStore(self.draft.connection, settings.dataset)
        is_current = overview.study_keys(self.draft.connection).get(name) == study_key(settings, panel.key)
        if is_current and not self.options.rebuild:
            return None
        periods = panel.periods()
        calendar = Calendar(panel.frequency, tuple(period.date for period in periods))
        with blame(self.project.file, "studies", name):
            missing = self.project.datasets[settings.dataset].missing
            return plan_study(name, settings, missing, calendar, panel.names, periods)

    def fit(self, plan: StudyPlan) -> Counter[str]:
        """Run each stage's stale work, and count it."""
        settings, dates = self.project.studies[plan.name], plan.calendar.dates
        panel = PanelStore(self.draft.connection, settings.dataset)
        store = StudyStore(self.draft.connection, plan.name, settings.dataset)

        def rows(part: Sequence[int], lag: int) -> Any:
            return panel.read(plan.calendar, [at - back for at in part for back in range(lag + 1)], plan.names)

        def fitted(ends: Sequence[int]) -> Any:
            return store.periods(dates[plan.windows[ends[0]].start], dates[ends[-1]])

        stages: dict[Stage, tuple[Callable[..., Batch], Callable[[Sequence[int]], tuple[Any, ...]]]] = {
            "period": (estimate.fit_periods, lambda part: (plan, part, rows(part, 1))),
            "window": (estimate.fit_windows, lambda part: (plan, part, fitted(part))),
            "forecast": (estimate.forecast, lambda part: (plan, part, fitted(part), rows(part, 0))),
        }
        done = Counter[str]()
        for stage, (step, arguments) in stages.items():
            stored = store.keys(stage)
            store.remove(stage, list(stored) if self.options.rebuild else plan.obsolete(stage, stored))
            parts = plan.stale(stage, store.keys(stage), self._n_parts)
            done[stage] = sum(map(len, parts))
            if parts:
                compile_kernels(plan.study.kernels, self.options.progress)
            with track(f"{plan.name}: fitting {stage}s", done[stage], self.options.progress) as advance:
                for batch in self.executor.map(step, plan.name, map(arguments, parts)):
                    store.write(batch, plan.keys[stage])
                    advance(len(batch.results))
        store.finish(study_key(settings, panel.key))
        return done

    @property
    def _n_parts(self) -> int:
        return _CHUNKS_PER_THREAD * self.options.threads


_compiled: set[Callable[[], None]] = set()


def compile_kernels(kernels: Sequence[Callable[[], None]], show: bool) -> None:
    if needed := [kernel for kernel in dict.fromkeys(kernels) if kernel not in _compiled]:
        with track("Loading the solver (the first run compiles it, for about half a minute)", None, show):
            for kernel in needed:
                kernel()
                _compiled.add(kernel)
