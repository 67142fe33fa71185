"""The executor that records each step as a Prefect task run."""

import time
from contextlib import suppress
from typing import Any

import httpx
from prefect import runtime
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.task_runners import ThreadPoolTaskRunner

from ...tasks.prefect_tasks import task_for
from ...tasks.steps import Call, Outcome
from .executor import Executor, Pending, Workers

_REPORT_SECONDS = 2


class PrefectExecutor(Executor):
    """It takes work only inside a flow run, and within `with executor.runner`."""

    def __init__(self, threads: int, workers: Workers | None) -> None:
        super().__init__(threads, workers, runtime.flow_run.id)
        self.runner = ThreadPoolTaskRunner[Any](max_workers=threads)
        self._reported_at = time.monotonic()
        self._progress: Any = create_progress_artifact(0, "quantfactor-progress", "Datasets and studies done")

    def run(self, call: Call[Outcome]) -> Outcome:
        outcome: Outcome = task_for(call)(call)
        return outcome

    def submit(self, call: Call[Outcome]) -> Pending[Outcome]:
        pending: Pending[Outcome] = self.runner.submit(task_for(call), {"call": call})
        return pending

    def report(self, share: float) -> None:
        if share == 1 or time.monotonic() > self._reported_at + _REPORT_SECONDS:
            with suppress(httpx.HTTPError):
                update_progress_artifact(self._progress, round(100 * share))
            self._reported_at = time.monotonic()
