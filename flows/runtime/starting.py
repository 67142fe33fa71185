"""What a run starts before its steps can execute: an executor, and the solver's compiled kernels."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext

from .cluster import dask_workers
from .executor import DirectExecutor, Executor
from .progress import track

_compiled: set[Callable[[], None]] = set()


@contextmanager
def open_executor(threads: int, dask: str | None = None, recorded: bool = False) -> Iterator[Executor]:
    """Yield the executor for one run.

    `dask` is "local" or a scheduler's address. With `recorded`, each step is a task run of the current Prefect flow.
    """
    with nullcontext() if dask is None else dask_workers(dask, threads, recorded) as workers:
        if recorded:
            from .prefect_executor import PrefectExecutor

            with (recording := PrefectExecutor(threads, workers)).runner:
                yield recording
        else:
            with closing(DirectExecutor(threads, workers)) as executor:
                yield executor


def compile_kernels(kernels: Sequence[Callable[[], None]], show: bool) -> None:
    """Call each of these compiling functions, unless this process already has."""
    if needed := [kernel for kernel in dict.fromkeys(kernels) if kernel not in _compiled]:
        with track("Loading the solver (the first run compiles it, for up to a minute)", None, show):
            for kernel in needed:
                kernel()
                _compiled.add(kernel)
