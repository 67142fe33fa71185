"""A run writes a private copy of the warehouse and renames it into place, so readers see the old state or the new."""

import json
import os
import shutil
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import duckdb

from quantfactor import __version__

from ..schemas.location import state_folder
from . import layout
from .connection import Connection, reading, writing
from .disk import is_full
from .history import forget_runs_after, last_run
from .locking import locked
from .migrations import migrate


class Draft:
    """A run's private copy of the warehouse. Closing it without `publish` leaves the published file unchanged.

    `connection` writes to the copy, and `published` reads the published file, if there is one. A later run resumes an
    unpublished draft if the published file is unchanged and its `scope` includes that of the earlier run.
    """

    def __init__(self, warehouse: Path, threads: int, scope: Collection[str] = (), afresh: bool = False) -> None:
        self._warehouse, self._threads = warehouse, threads
        self._path = state_folder(warehouse) / "draft.duckdb"
        self._origin = self._path.with_suffix(".json")
        self.published: Connection | None = None
        with ExitStack() as resources:
            resources.enter_context(locked(warehouse))
            resources.push(self._discard_if_unusable)
            self._read_lock = resources.enter_context(ExitStack())
            self._writer = resources.enter_context(ExitStack())
            self._hold_published()
            self.is_resumed = not afresh and self._continues(scope) and self._reopen()
            if not self.is_resumed:
                self._begin()
            origin = {"version": __version__, "marks": _file_state(warehouse), "scope": list(scope)}
            self._marked = resources.enter_context(ThreadPoolExecutor(1)).submit(self._mark_resumable, origin)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *outcome: Any) -> None:
        self._resources.__exit__(*outcome)

    def publish(self) -> None:
        self._marked.result()
        self.connection.execute("CHECKPOINT draft; USE memory; DETACH draft")
        _flush(self._path, os.O_RDWR)
        self._read_lock.close()
        # The draft already includes the old write-ahead log, which would make the new file unreadable.
        _log(self._warehouse).unlink(missing_ok=True)
        self._path.replace(self._warehouse)
        self._origin.unlink()
        if os.name == "posix":
            _flush(self._warehouse.parent, os.O_RDONLY)

    def _mark_resumable(self, origin: object) -> None:
        """Flush the copy to disk, then mark it as safe to resume, even after a power cut. Runs in the background."""
        for path in (self._path, _log(self._path)):
            with suppress(FileNotFoundError):
                _flush(path, os.O_RDWR)
        self._origin.write_text(json.dumps(origin))

    def _hold_published(self) -> None:
        """Keep the published file open read-only, so that nobody writes rows to it that the rename would lose."""
        self.published = self._read_lock.enter_context(reading(self._warehouse)) if self._warehouse.exists() else None

    def _continues(self, scope: Collection[str]) -> bool:
        try:
            origin = json.loads(self._origin.read_bytes())
        except (OSError, ValueError):
            return False
        # A run that was cut off just before the rename had already deleted the log.
        is_unchanged = _file_state(self._warehouse) in (origin["marks"], origin["marks"][:1])
        return is_unchanged and origin["version"] == __version__ and set(origin["scope"]) <= set(scope)

    def _reopen(self) -> bool:
        if not self._path.exists():
            return False
        try:
            self.connection: Connection = self._writer.enter_context(writing(self._path, self._threads))
            forget_runs_after(self.connection, last_run(self.published)[0] if self.published else 0)
        except duckdb.Error as error:
            if is_full(error):
                raise
            self._writer.close()
            return False
        return True

    def _begin(self) -> None:
        self._discard()
        if self.published:
            self._copy()
        self.connection = self._writer.enter_context(writing(self._path, self._threads))
        if not self.published:
            layout.create(self.connection)
        migrate(self.connection)

    def _copy(self) -> None:
        """Copy the published file. Closing a file drops all our locks on it, so release it, and retry if it changes."""
        while True:
            before = _file_state(self._warehouse)
            self._read_lock.close()
            for source, target in ((self._warehouse, self._path), (_log(self._warehouse), _log(self._path))):
                if source.exists():
                    shutil.copy(source, target)
                    target.chmod(target.stat().st_mode | 0o200)
            self._hold_published()
            if _file_state(self._warehouse) == before:
                return
            self._discard()

    def _discard_if_unusable(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Discard a draft that is not resumable, or that DuckDB failed on, since later runs might fail on it too."""
        if not self._origin.exists() or (isinstance(error, duckdb.Error) and not is_full(error)):
            with suppress(OSError):
                self._discard()

    def _discard(self) -> None:
        for path in (self._origin, self._path, _log(self._path)):
            path.unlink(missing_ok=True)
        shutil.rmtree(f"{self._path}.tmp", ignore_errors=True)


def _log(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


def _file_state(path: Path) -> list[list[int]]:
    """The size and modification time of a DuckDB file and of its write-ahead log."""
    return [[file.stat().st_size, file.stat().st_mtime_ns] for file in (path, _log(path)) if file.exists()]


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
