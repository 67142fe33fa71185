"""Running the flow on a Prefect server: the one that the user has set, or else a temporary one."""

import logging
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from quantfactor.errors import InputError

from ..schemas.project import Project
from . import telemetry
from .fitting import compile_kernels
from .job import Options
from .progress import track
from .summary import RunSummary

_START_SECONDS = 300
_STOP_SECONDS = 20


def run_flow(project: Project, options: Options) -> RunSummary:
    telemetry.turn_off()
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        if address := get_current_settings().api.url:
            _check_reachable(address)
        else:
            server = stack.enter_context(_temporary_server(project.state / "prefect"))
            studies = [project.studies[name].study for name in options.select(project)[1]]
            compile_kernels([kernel for study in studies for kernel in study.kernels], options.progress)
            with track("Starting a temporary Prefect server (--direct runs without one)", None, options.progress):
                stack.enter_context(_using(server.address(), server.password))
        stack.enter_context(_quiet_console())
        from .update_flow import start

        return start(project.file, options)


class TemporaryServer:
    """A server process on a free port of 127.0.0.1, behind a password that only this process knows."""

    def __init__(self, home: Path) -> None:
        home.mkdir(exist_ok=True)
        self.password = f"quantfactor:{secrets.token_urlsafe(24)}"
        self._log = home / "server.log"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        settings = {
            "PREFECT_HOME": str(home),
            "PREFECT_SERVER_API_AUTH_STRING": self.password,
            "PREFECT_SERVER_API_HOST": "127.0.0.1",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_UI_ENABLED": "false",
        }
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("server_process.py"))],
                env=inherited | telemetry.NO_TELEMETRY | settings,
                cwd=home,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )

    def address(self) -> str:
        """Wait until the server answers. Its port is open from the start, so one request waits for it."""
        assert self._process.stdout is not None
        try:
            address = f"http://127.0.0.1:{int(self._process.stdout.readline())}/api"
            httpx.get(f"{address}/health", timeout=_START_SECONDS, trust_env=False).raise_for_status()
        except (ValueError, httpx.HTTPError) as error:
            raise RuntimeError(
                f"The temporary Prefect server did not start; {self._log} says why. "
                "Deleting that folder resets it, and --direct runs without it."
            ) from error
        return address

    def stop(self) -> None:
        """The server ends when its standard input closes, which also happens if this process is killed."""
        try:
            self._process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()


@contextmanager
def _temporary_server(home: Path) -> Iterator[TemporaryServer]:
    server = TemporaryServer(home)
    try:
        yield server
    finally:
        server.stop()


@contextmanager
def _using(address: str, password: str) -> Iterator[None]:
    """Point Prefect's client at the server, past any proxy, and deliver its last logs and events before leaving."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_KEY, PREFECT_API_URL, temporary_settings

    exempt = os.environ.get("no_proxy")
    os.environ["no_proxy"] = ",".join(filter(None, [exempt or os.environ.get("NO_PROXY"), "127.0.0.1"]))
    try:
        with temporary_settings({PREFECT_API_URL: address, PREFECT_API_AUTH_STRING: password, PREFECT_API_KEY: None}):
            try:
                yield
            finally:
                APILogWorker.drain_all(timeout=_STOP_SECONDS)
                EventsWorker.drain_all(timeout=_STOP_SECONDS)
    finally:
        del os.environ["no_proxy"]
        os.environ.update({} if exempt is None else {"no_proxy": exempt})


def _check_reachable(address: str) -> None:
    from prefect import get_client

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
                "Start it and check its credentials, unset PREFECT_API_URL, or use --direct."
            ) from error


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
