"""A Prefect server that quantfactor starts: on 127.0.0.1, behind a password, and open to no other web origin."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

from quantfactor.errors import InputError, RunError

from . import telemetry

_START_SECONDS = 300
_STOP_SECONDS = 20


def new_password() -> str:
    return f"quantfactor:{secrets.token_urlsafe(24)}"


class LocalServer:
    """A server in a child process, with its records in the folder `home`.

    Given a `port` (0 takes any free one), it also has the UI and the scheduler. Without one it only keeps records.
    """

    def __init__(self, home: Path, password: str, port: int | None = None) -> None:
        home.mkdir(mode=0o700, exist_ok=True)
        self.password, self._log = password, home / "server.log"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        settings = {
            "PREFECT_HOME": str(home),
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_API_HOST": "127.0.0.1",
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_UI_ENABLED": str(port is not None),
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        }
        command = [sys.executable, "-P", str(Path(__file__).with_name("local_server_main.py"))]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command if port is None else [*command, str(port)],
                env=inherited | telemetry.NO_TELEMETRY | settings,
                cwd=home,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        assert self._process.stdout is not None
        answer = self._process.stdout.readline().decode().strip()
        if not answer.isdecimal():
            self.close()
            if not answer:
                raise self._failure()
            raise InputError(f"Port {port} of 127.0.0.1 cannot be used: {answer}. Choose another with --port.")
        self.address = f"http://127.0.0.1:{answer}/api"

    def wait(self) -> None:
        """Wait until the server answers. Its port is open from the start, so one request is enough."""
        import httpx

        try:
            wait_for(self.address)
        except httpx.HTTPError as error:
            raise self._failure() from error

    def close(self) -> None:
        """The server ends when its standard input closes, which also happens if this process is killed."""
        try:
            self._process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def _failure(self) -> RunError:
        return RunError(
            f"The Prefect server did not start; {self._log} says why. "
            "Deleting that folder resets it, and `quantfactor run --direct` needs no server."
        )


def wait_for(address: str) -> None:
    import httpx

    httpx.get(f"{address}/health", timeout=_START_SECONDS, trust_env=False).raise_for_status()
