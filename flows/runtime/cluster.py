"""Dask's workers. They are sent a chunk's rows and settings, and need no access to the project's files."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, Generic
from uuid import uuid4

from quantfactor import __version__
from quantfactor.errors import InputError, RunError

from ...tasks.steps import NAMES, Call, Outcome, perform
from . import telemetry

WAIT_FOR_WORKERS_SECONDS = 60.0
_CONNECT_SECONDS = 15
_POLL_SECONDS = 2
_LOOPBACK = "127.0.0.1"
# A chunk is sent inside its task, and not scattered, so that the scheduler can give it to another worker if one dies.
_CONFIG = {"distributed.admin.large-graph-warning-threshold": "10GB"}


def check_dask(where: str) -> None:
    if where != "local" and not re.fullmatch(r"(?:\w+://)?[^/\s]+:\d{1,5}", where):
        raise InputError(f'--dask cannot be "{where}". Give local, or an address such as tcp://host:8786.')
    if find_spec("prefect_dask") is None:
        raise InputError("--dask needs prefect-dask. Install it with: pip install 'quantfactor[dask]'")


class DaskWorkers:
    """The workers of one Dask scheduler. With `recorded`, each step that they take is a Prefect task run."""

    def __init__(self, client: Any, recorded: bool) -> None:
        self.client, self._recorded = client, recorded
        self.wait_for_one()
        self.threads: int = sum(client.nthreads().values())
        self._check_versions()

    def submit(self, call: Call[Outcome]) -> "_Remote[Outcome]":
        runs: Any = perform
        if self._recorded:
            from ...tasks.prefect_tasks import task_for

            runs = task_for(call)
        key = f"{NAMES[call.step]}-{uuid4().hex}"
        return _Remote(self, self.client.submit(runs, call, key=key), call.name)

    def wait_for_one(self) -> None:
        """Wait a limited time for a worker. Dask itself would wait for ever, and the run would keep its lock."""
        deadline = time.monotonic() + WAIT_FOR_WORKERS_SECONDS
        while not self.client.nthreads():
            if time.monotonic() > deadline:
                raise RunError(
                    f"The Dask scheduler has had no worker for {WAIT_FOR_WORKERS_SECONDS:g} s. "
                    "Start one, then run again."
                )
            time.sleep(0.25)

    def _check_versions(self) -> None:
        def version() -> str:
            """Dask sends a nested function as code, so this runs even on a worker that lacks quantfactor."""
            try:
                import quantfactor
            except ImportError:
                return "no quantfactor"
            return f"quantfactor {quantfactor.__version__}"

        for worker, found in self.client.run(version, on_error="ignore").items():
            if found != f"quantfactor {__version__}":
                raise InputError(f"The Dask worker {worker} has {found}. Install quantfactor {__version__} on each.")


class _Remote(Generic[Outcome]):
    def __init__(self, workers: DaskWorkers, future: Any, name: str) -> None:
        self._workers, self._future, self._name = workers, future, name

    def result(self) -> Outcome:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            while True:
                try:
                    outcome: Outcome = self._future.result(_POLL_SECONDS)
                    return outcome
                except TimeoutError:
                    if self._future.status == "error":
                        raise
                    self._workers.wait_for_one()
        except KilledWorker as error:
            raise RunError(f"Each Dask worker that took `{self._name}` died. Check their memory and logs.") from error
        except (FutureCancelledError, OSError) as error:
            if self._future.status == "error":
                raise
            raise RunError(f"The Dask scheduler was lost ({error}). Start it, then run again.") from error


@contextmanager
def dask_workers(where: str, threads: int, recorded: bool) -> Iterator[DaskWorkers]:
    """Connect to the scheduler at the address `where`. For "local", start one, with a worker process per thread."""
    import dask
    import distributed

    logger = logging.getLogger("distributed")
    connect: Any = distributed.Client
    if recorded:
        from prefect_dask import PrefectDaskClient

        connect = PrefectDaskClient
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        scheduler = stack.enter_context(_local_cluster(threads)) if where == "local" else where
        try:
            client = connect(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"Dask cannot connect to {where}: {error}. Correct --dask, or Dask's settings.") from error
        except OSError as error:
            raise InputError(f"No Dask scheduler answers at {where}. Start it, or correct --dask.") from error
        stack.callback(client.close)
        yield DaskWorkers(client, recorded)


def _local_cluster(n_workers: int) -> Any:
    """A scheduler runs any code that it is sent, so this one admits only holders of a key made for the run."""
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        memory_limit=0,
        host=_LOOPBACK,
        security=True,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        env=telemetry.QUIET_CONSOLE,
        silence_logs=logging.CRITICAL,
    )
