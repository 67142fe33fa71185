"""The pipeline as a Prefect flow, with each step a task run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger, runtime
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from ..schemas.project import load_project
from ..tasks.registered import TASKS
from .executor import Executor, Outcome, Pending
from .job import Options
from .pipeline import update
from .summary import RunSummary


class PrefectExecutor(Executor):
    """Arguments are quoted, or Prefect would walk through every list in them in search of futures."""

    def call(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Outcome:
        outcome: Outcome = _named(step, label)(*map(quote, arguments))
        return outcome

    def submit(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Pending[Outcome]:
        pending: Pending[Outcome] = _named(step, label).submit(*map(quote, arguments))
        return pending


@flow(name="quantfactor-update", persist_result=False)
def update_flow(project: str, studies: list[str], rebuild: bool, threads: int, progress: bool) -> RunSummary:
    """Bring the warehouse of a quantfactor project up to date."""
    options = Options(tuple(studies), rebuild, threads, progress)
    summary = update(load_project(Path(project)), options, PrefectExecutor(threads, runtime.flow_run.id))
    get_run_logger().info("%s", summary)
    return summary


def start(project: Path, options: Options) -> RunSummary:
    runner: Any = ThreadPoolTaskRunner(max_workers=options.threads)
    configured = update_flow.with_options(task_runner=runner)
    return configured(str(project.resolve()), list(options.studies), options.rebuild, options.threads, options.progress)


def _named(step: Callable[..., Any], label: str) -> Any:
    """A function gives the name, because Prefect would read braces in a plain one as a template."""
    return TASKS[step].with_options(task_run_name=lambda: f"{TASKS[step].name} {label}")
