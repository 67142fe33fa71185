"""Running the flow on a Prefect server: the caller's, the one that is set, the project's own, or a temporary one."""

import logging
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from typing import Any
from urllib.parse import urlsplit

import httpx

from quantfactor.errors import InputError

from ...schemas.location import read_toml, state_folder, warehouse_path
from ...schemas.project import Project
from ..fitting import compile_kernels
from ..job import Options
from ..summary import RunSummary
from . import telemetry
from .progress import track
from .served import Served
from .server import Server, new_password, wait_for

_DRAIN_SECONDS = 20


def run_flow(project: Project, options: Options) -> RunSummary:
    telemetry.turn_off()
    from prefect.context import FlowRunContext, TaskRunContext

    with ExitStack() as stack:
        if not (FlowRunContext.get() or TaskRunContext.get()):
            if not uses_set_server():
                stack.enter_context(_own_server(project, options))
            stack.enter_context(_quiet_console())
        from ..update_flow import update_flow

        summary: RunSummary = update_flow(**parameters(project, options))
        return summary


def parameters(project: Project, options: Options) -> dict[str, Any]:
    """Those of the flow."""
    where = {"project": str(project.file.resolve()), "as_of": project.as_of}
    return where | asdict(options) | {"studies": list(options.studies)}


def uses_set_server() -> bool:
    """Whether `PREFECT_API_URL` names a server. One that does not answer is refused."""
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
            # Under a notebook's event loop these would not wait.
            with ThreadPoolExecutor(1) as thread:
                for worker in (APILogWorker, EventsWorker):
                    thread.submit(worker.drain_all, timeout=_DRAIN_SECONDS).result()


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """For this process and those that it starts."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _own_server(project: Project, options: Options) -> Iterator[None]:
    present = state_folder(warehouse_path(project.file, read_toml(project.file)))
    with ExitStack() as stack:
        if found := Served(present).find():
            with track(f"Using the server of `quantfactor serve`, {found[0]}", None, options.progress):
                wait_for(found[0])
        else:
            server = stack.enter_context(closing(Server(project.state / "prefect", new_password())))
            studies = [project.studies[name].study for name in options.select(project)[1]]
            compile_kernels([kernel for study in studies for kernel in study.kernels], options.progress)
            with track("Starting a temporary Prefect server (--direct runs without one)", None, options.progress):
                server.wait()
            found = server.address, server.password
        stack.enter_context(using(*found))
        yield


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Keep the runs' logs in Prefect and off the terminal, where a failure is reported once, by whoever called."""
    loggers = [logging.getLogger(name) for name in ("prefect.flow_runs", "prefect.task_runs")]
    before = [logger.propagate for logger in loggers]
    for logger in loggers:
        logger.propagate = False
    try:
        yield
    finally:
        for logger, propagate in zip(loggers, before, strict=True):
            logger.propagate = propagate
