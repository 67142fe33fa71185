"""How a manual run finds the server of the project's `serve`."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ...warehouse.locking import holding, is_held
from .server import Server, new_password

_WAIT_SECONDS = 3


class Served:
    """The files of `serve`, in a warehouse's state folder."""

    def __init__(self, state: Path) -> None:
        self._lock, self._home = state / "serve.lock", state / "server"
        self._address, self.password_file = self._home / "address", self._home / "password"

    @contextmanager
    def claim(self) -> Iterator[None]:
        with holding(self._lock, _WAIT_SECONDS, "Another `quantfactor serve` has this project. Stop it first."):
            self._address.unlink(missing_ok=True)
            yield

    @contextmanager
    def start(self, port: int) -> Iterator[Server]:
        with closing(Server(self._home, self._password(), port)) as server:
            self._address.write_text(server.address)
            try:
                yield server
            finally:
                self._address.unlink(missing_ok=True)

    @property
    def is_up(self) -> bool:
        return is_held(self._lock)

    def find(self) -> tuple[str, str] | None:
        """The address and password. A killed `serve` leaves an address that another program may have taken since."""
        try:
            found = self._address.read_text(), self.password_file.read_text().strip()
        except OSError:
            return None
        return found if all(found) and self.is_up else None

    def _password(self) -> str:
        """It lasts from one start to the next, unless others have been able to read it."""
        self._home.mkdir(mode=0o700, exist_ok=True)
        file = self.password_file
        is_private = file.exists() and not (os.name == "posix" and file.stat().st_mode & 0o077)
        if not (is_private and file.read_text().strip()):
            file.unlink(missing_ok=True)
            file.touch(0o600, exist_ok=False)
            file.write_text(new_password() + "\n")
        return file.read_text().strip()
