"""Who executes the pipeline's steps. The pipeline is the same for all of them."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Protocol, TypeVar

from ...tasks.steps import PORTABLE, Call, Outcome, perform

Outcome_co = TypeVar("Outcome_co", covariant=True)


class Pending(Protocol[Outcome_co]):
    def result(self) -> Outcome_co: ...


class Workers(Protocol):
    """Other processes, with so many threads in all."""

    threads: int

    def submit(self, call: Call[Outcome]) -> Pending[Outcome]: ...


@dataclass(frozen=True)
class Work:
    """A `step` to call with each of `calls`. `keep` takes each outcome in order, on the thread that gave the work."""

    step: Callable[..., Any]
    label: str
    calls: Iterable[tuple[Any, ...]]
    keep: Callable[[Any], None]
    holds_gil: bool = False


class Executor(ABC):
    """`workers`, if there are any, take the steps that need no file."""

    def __init__(self, threads: int, workers: Workers | None, flow_run_id: str | None = None) -> None:
        self.threads, self.workers, self.flow_run_id = threads, workers, flow_run_id

    @abstractmethod
    def run(self, call: Call[Outcome]) -> Outcome:
        """Run a step here, and wait for it."""

    @abstractmethod
    def submit(self, call: Call[Outcome]) -> Pending[Outcome]:
        """Start a step on a thread of this process."""

    @abstractmethod
    def report(self, share: float) -> None:
        """Take note of how much of the run is done."""

    def call(self, step: Callable[..., Outcome], label: str, *arguments: Any) -> Outcome:
        return self.run(Call(step, label, *arguments))

    def map(self, step: Callable[..., Outcome], label: str, calls: Iterable[tuple[Any, ...]]) -> Iterator[Outcome]:
        """Each call's outcome, in order. Arguments are drawn only as threads come free, which bounds the memory."""
        return (pending.result() for pending in self._start(step, label, calls))

    def take_turns(self, *queues: Generator[Work, None, None]) -> None:
        """Do each queue's work in order, and switch queues at each wait.

        Work that holds the GIL would leave all cores but one idle, so it should have a queue of its own.
        """
        with ExitStack() as stack:
            turns = [self._turns(stack.enter_context(closing(queue))) for queue in queues]
            for _ in zip_longest(*turns):
                pass

    def runs_singly(self, holds_gil: bool) -> bool:
        """Whether such work goes one call at a time. On two threads of one process it would only be slower."""
        return holds_gil and not self.workers

    def _turns(self, queue: Iterable[Work]) -> Iterator[None]:
        for work in queue:
            for pending in self._start(work.step, work.label, work.calls, self.runs_singly(work.holds_gil)):
                yield  # The call is under way, so the other queues go on meanwhile.
                work.keep(pending.result())

    def _start(
        self, step: Callable[..., Outcome], label: str, calls: Iterable[tuple[Any, ...]], singly: bool = False
    ) -> Iterator[Pending[Outcome]]:
        """Start the calls, a few ahead of the one that is yielded unless `singly`."""
        pool = self.workers if self.workers and step in PORTABLE else self
        n_ahead = 0 if singly else pool.threads
        pending: deque[Pending[Outcome]] = deque()
        for arguments in calls:
            pending.append(pool.submit(Call(step, label, *arguments)))
            if len(pending) > n_ahead:
                yield pending.popleft()
        while pending:
            yield pending.popleft()


class DirectExecutor(Executor):
    """Plain threads, with no record in Prefect."""

    def __init__(self, threads: int, workers: Workers | None = None) -> None:
        super().__init__(threads, workers)
        self._pool = ThreadPoolExecutor(threads)

    def run(self, call: Call[Outcome]) -> Outcome:
        return perform(call)

    def submit(self, call: Call[Outcome]) -> Pending[Outcome]:
        return self._pool.submit(perform, call)

    def report(self, share: float) -> None:
        """The terminal's bars are all the progress that a direct run shows."""

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
