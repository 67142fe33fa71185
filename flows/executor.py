"""Who executes the pipeline's steps. The pipeline is the same for all of them."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

Outcome = TypeVar("Outcome")
Outcome_co = TypeVar("Outcome_co", covariant=True)


class Pending(Protocol[Outcome_co]):
    def result(self) -> Outcome_co: ...


class Executor(ABC):
    def __init__(self, threads: int, flow_run_id: str | None = None) -> None:
        self.threads, self.flow_run_id = threads, flow_run_id

    @abstractmethod
    def call(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Outcome:
        """Run a step here, and wait for it."""

    @abstractmethod
    def submit(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Pending[Outcome]:
        """Start a step on a worker."""

    def map(self, step: Callable[..., Outcome], label: str, calls: Iterable[tuple[Any, ...]]) -> Iterator[Outcome]:
        """Each call's outcome, in order. Arguments are drawn only as workers come free, which bounds the memory."""
        pending: deque[Pending[Outcome]] = deque()
        for arguments in calls:
            pending.append(self.submit(step, label, *arguments))
            if len(pending) > self.threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class DirectExecutor(Executor):
    """Plain threads, with no record in Prefect."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._pool = ThreadPoolExecutor(threads)

    def call(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Outcome:
        return step(*arguments)

    def submit(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Pending[Outcome]:
        return self._pool.submit(step, *arguments)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
