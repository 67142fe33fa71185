"""Choosing the Prefect server that records a run, and pointing Prefect's client at it."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from quantfactor.errors import InputError

from . import telemetry
from .local_server import LocalServer, new_password, wait_for
from .progress import track
from .serve_state import find_server
from .starting import compile_kernels

_DRAIN_SECONDS = 20


@contextmanager
def prefect_server(
    state: Path, serve_state: Path, kernels: Sequence[Callable[[], None]], progress: bool
) -> Iterator[None]:
    """Make sure that a flow called inside the block has a server.

    In order of preference, that is the server of the calling flow, the one that `PREFECT_API_URL` names, that of a
    `quantfactor serve` with the state folder `serve_state`, or a temporary one. A temporary server keeps its records
    under `state`, and `kernels` are compiled while it starts.
    """
    telemetry.turn_off()
    from prefect.context import FlowRunContext, TaskRunContext

    if FlowRunContext.get() or TaskRunContext.get():
        yield
        return
    with ExitStack() as stack:
        if uses_set_server():
            found = None
        elif found := find_server(serve_state):
            with track(f"Using the server of `quantfactor serve`, {found[0]}", None, progress):
                wait_for(found[0])
        else:
            server = stack.enter_context(closing(LocalServer(state / "prefect", new_password())))
            compile_kernels(kernels, progress)
            with track("Starting a temporary Prefect server (--direct runs without one)", None, progress):
                server.wait()
            found = server.address, server.password
        if found:
            stack.enter_context(using(*found))
        _quiet_console(stack)
        yield


def uses_set_server() -> bool:
    """Whether `PREFECT_API_URL` names a server. Raises InputError if that server does not answer."""
    from prefect import get_client
    from prefect.settings import get_current_settings

    if not (address := get_current_settings().api.url):
        return False
    with get_client(sync_client=True) as client:
        try:
            client.hello().raise_for_status()
        except httpx.HTTPError as error:
            fault = "does not answer"
            if isinstance(error, httpx.HTTPStatusError):
                fault = f"answers with status {error.response.status_code}"
            host = urlsplit(address).netloc.rpartition("@")[2]
            raise InputError(
                f"The Prefect server at {host}, set by PREFECT_API_URL, {fault}.\n"
                "Start it and check its credentials, unset PREFECT_API_URL, or use `quantfactor run --direct`."
            ) from error
    return True


@contextmanager
def using(address: str, password: str) -> Iterator[None]:
    """Point Prefect's client at the server, past any proxy, and deliver its last logs and events before leaving."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_KEY, PREFECT_API_URL, temporary_settings

    exempt = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    with (
        environment({"no_proxy": exempt, "PREFECT_API_URL": address, "PREFECT_API_AUTH_STRING": password}),
        temporary_settings({PREFECT_API_URL: address, PREFECT_API_AUTH_STRING: password, PREFECT_API_KEY: None}),
    ):
        try:
            yield
        finally:
            # Under a notebook's event loop `drain_all` returns without waiting, so it is called on another thread.
            with ThreadPoolExecutor(1) as thread:
                for worker in (APILogWorker, EventsWorker):
                    thread.submit(worker.drain_all, timeout=_DRAIN_SECONDS).result()


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables inside the block, for this process and those that it starts."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _quiet_console(stack: ExitStack) -> None:
    """Until `stack` closes, keep the runs' logs off the terminal, so that only the caller reports a failure there."""
    for logger in map(logging.getLogger, ("prefect.flow_runs", "prefect.task_runs")):
        stack.callback(setattr, logger, "propagate", logger.propagate)
        logger.propagate = False
