"""The steps as Prefect tasks. A direct run never imports this module, nor Prefect."""

from typing import Any

from prefect import State, Task
from prefect.cache_policies import NO_CACHE

from quantfactor.errors import RunError

from .steps import NAMES, RETRIED, Call, perform

_RETRY_SECONDS = [10.0, 30.0]


def task_for(call: Call[Any]) -> Task[..., Any]:
    """A function gives the run's name, because Prefect would read braces in a plain one as a template."""
    name = call.name
    return _TASKS[call.step].with_options(task_run_name=lambda: name)


def _is_passing(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, RunError)


# The warehouse's ledger decides what to run. Prefect's own cache would only spend time hashing large frames.
_TASKS: dict[object, Task[..., Any]] = {
    step: Task(
        perform,
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_SECONDS) * (step in RETRIED),
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_is_passing,
    )
    for step, name in NAMES.items()
}
