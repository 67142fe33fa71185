"""One run at a time. The system frees a lock when its holder dies, so no crash can leave one behind."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from quantfactor.errors import InputError

from ..schemas.location import state_folder
from .disk import is_full

if sys.platform != "win32":
    import fcntl

WAIT_FOR_RUN_SECONDS = 15.0


@contextmanager
def locked(warehouse: Path, wait: float | None = None) -> Iterator[bool]:
    """Hold the warehouse's lock, which is re-entrant. Yields whether this is the outermost entry."""
    busy = f"Another run is updating {warehouse}. Wait for it to end, then run again."
    with holding(state_folder(warehouse) / "lock", WAIT_FOR_RUN_SECONDS if wait is None else wait, busy) as is_first:
        yield is_first


def is_running(warehouse: Path) -> bool:
    return is_held(state_folder(warehouse) / "lock")


@contextmanager
def holding(path: Path, wait: float, busy: str) -> Iterator[bool]:
    """Hold a lock in a warehouse's state folder. After `wait` seconds, fail with the message `busy`."""
    state = path.parent
    try:
        state.mkdir(parents=True, exist_ok=True)
        ignore = state.parent / ".gitignore"
        if not (ignore.exists() and ignore.stat().st_size):
            ignore.write_text("*\n")
        lock = FileLock(path, is_singleton=True)
        lock.acquire(timeout=wait)
    except Timeout as error:
        raise InputError(busy) from error
    except OSError as error:
        if is_full(error):
            raise
        raise InputError(
            f"{state} cannot be written: {error.strerror}.\n"
            "Set warehouse in the project file to a place that you can write to."
        ) from error
    try:
        yield lock.lock_counter == 1
    finally:
        lock.release()


def is_held(path: Path) -> bool:
    """Whether someone holds the lock. The file is opened read-only, so a monitor needs no write permission."""
    try:
        with path.open("rb") as file:
            if sys.platform == "win32":
                with FileLock(path, timeout=0):
                    return False
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (BlockingIOError, Timeout):
        return True
    except OSError:
        return False
    return False
