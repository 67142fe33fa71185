"""What `quantfactor serve` keeps in the state folder: a lock, and its server's address and password.

`status` and manual runs read these files to learn that a schedule is up, and to use its server.
"""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ...warehouse.locking import holding, is_held
from .local_server import LocalServer, new_password

_LOCK, _ADDRESS, _PASSWORD = "serve.lock", "server/address", "server/password"
_WAIT_SECONDS = 3


@contextmanager
def claim_project(state: Path) -> Iterator[None]:
    with holding(state / _LOCK, _WAIT_SECONDS, "Another `quantfactor serve` has this project. Stop it first."):
        (state / _ADDRESS).unlink(missing_ok=True)
        yield


@contextmanager
def lasting_server(state: Path, port: int) -> Iterator[tuple[LocalServer, Path]]:
    """Start the server, and yield it with the file that holds its password."""
    address, password = state / _ADDRESS, state / _PASSWORD
    with closing(LocalServer(address.parent, _private_password(password), port)) as server:
        address.write_text(server.address)
        try:
            yield server, password
        finally:
            address.unlink(missing_ok=True)


def is_served(state: Path) -> bool:
    """Whether `quantfactor serve` is running for the project with this state folder."""
    return is_held(state / _LOCK)


def find_server(state: Path) -> tuple[str, str] | None:
    """The address and password of the running server.

    The lock is checked too: a killed `serve` leaves an address that another program may have taken since.
    """
    try:
        found = (state / _ADDRESS).read_text(), (state / _PASSWORD).read_text().strip()
    except OSError:
        return None
    return found if all(found) and is_served(state) else None


def _private_password(file: Path) -> str:
    """The password in `file`. A new one is written if there is none, or if other users can read the file."""
    file.parent.mkdir(mode=0o700, exist_ok=True)
    is_private = file.exists() and not (os.name == "posix" and file.stat().st_mode & 0o077)
    if not (is_private and file.read_text().strip()):
        file.unlink(missing_ok=True)
        file.touch(0o600, exist_ok=False)
        file.write_text(new_password() + "\n")
    return file.read_text().strip()
