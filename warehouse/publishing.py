"""A run writes a private copy of the warehouse and renames it into place, so readers see the old state or the new."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from quantfactor.errors import InputError

from ..schemas.location import state_folder
from . import layout
from .connection import Connection, reading, writing
from .migrations import migrate

WAIT_FOR_RUN_SECONDS = 15.0


@contextmanager
def locked(warehouse: Path) -> Iterator[None]:
    """One run at a time. The system frees the lock when its holder dies, and the holder may enter it again."""
    state = state_folder(warehouse)
    try:
        state.mkdir(parents=True, exist_ok=True)
        (state.parent / ".gitignore").write_text("*\n")
        lock = FileLock(state / "lock", is_singleton=True)
        lock.acquire(timeout=WAIT_FOR_RUN_SECONDS)
    except Timeout as error:
        raise InputError(f"Another run is updating {warehouse}. Wait for it to end, then run again.") from error
    except OSError as error:
        raise InputError(
            f"{state} cannot be written: {error.strerror}.\n"
            "Set warehouse in the project file to a place that you can write to."
        ) from error
    try:
        yield
    finally:
        lock.release()


class Draft:
    """The private copy. Closing it unpublished leaves the warehouse as it was."""

    def __init__(self, warehouse: Path, threads: int) -> None:
        self._warehouse = warehouse
        self._path = state_folder(warehouse) / "draft.duckdb"
        with ExitStack() as resources:
            resources.enter_context(locked(warehouse))
            resources.callback(self._discard)
            self._discard()
            self._guard = resources.enter_context(ExitStack())
            is_new = not warehouse.exists()
            if not is_new:
                self._copy()
            self.connection: Connection = resources.enter_context(writing(self._path, threads))
            if is_new:
                layout.create(self.connection)
            migrate(self.connection)
            self.close = resources.pop_all().close

    def publish(self) -> None:
        self.connection.execute("CHECKPOINT draft; USE memory; DETACH draft")
        _flush(self._path, os.O_RDWR)
        self._guard.close()
        # The draft has taken in the old file's log, which would make the new file unreadable.
        _log(self._warehouse).unlink(missing_ok=True)
        self._path.replace(self._warehouse)
        if os.name == "posix":
            _flush(self._warehouse.parent, os.O_RDONLY)

    def _copy(self) -> None:
        """Copy the published file, then hold it read-only, so that nobody writes rows that the rename would lose.

        Closing a file drops every lock that this process has on it, so the copy is made while none is held.
        """
        while True:
            with reading(self._warehouse):
                before = _marks(self._warehouse)
            for source, target in ((self._warehouse, self._path), (_log(self._warehouse), _log(self._path))):
                if source.exists():
                    shutil.copy(source, target)
                    target.chmod(target.stat().st_mode | 0o200)
            self._guard.enter_context(reading(self._warehouse))
            if _marks(self._warehouse) == before:
                return
            self._guard.close()
            self._discard()

    def _discard(self) -> None:
        for path in (self._path, _log(self._path)):
            path.unlink(missing_ok=True)


def _log(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


def _marks(path: Path) -> list[tuple[int, int]]:
    """What a write to the file or its log would change."""
    return [(file.stat().st_size, file.stat().st_mtime_ns) for file in (path, _log(path)) if file.exists()]


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
