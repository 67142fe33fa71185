"""The record of the last failed run. It is kept beside the warehouse, which a failed run must not change."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from quantfactor.errors import InputError, RunError

from ..schemas.location import state_folder
from .disk import naming_a_full_disk
from .history import now
from .locking import is_running, locked

# A killed run cannot record its failure, so each run writes this at the start and deletes it at the end.
_CUT_OFF = "The run that began then was stopped before it ended. The next one goes on from its work."
_UNFINISHED, _FAILED = "unfinished.txt", "last_failure.txt"


@dataclass(frozen=True)
class Failure:
    at: datetime
    message: str


@contextmanager
def attempt(warehouse: Path, wait: float | None = None) -> Iterator[None]:
    """Hold the lock for a run, and record it if the run fails."""
    unfinished, failed = (state_folder(warehouse) / name for name in (_UNFINISHED, _FAILED))
    with naming_a_full_disk(warehouse), locked(warehouse, wait) as is_first:
        if not is_first:
            yield
            return
        if _read(unfinished):
            unfinished.replace(failed)
        _write(unfinished, _CUT_OFF)
        try:
            with naming_a_full_disk(warehouse):
                yield
        except Exception as error:
            with suppress(OSError):
                _write(failed, describe(error))
                unfinished.unlink()
            raise
        unfinished.unlink(missing_ok=True)


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"


def last_failure(warehouse: Path) -> Failure | None:
    state = state_folder(warehouse)
    # Read before and after checking the lock, or a run that has just ended would seem to have been killed.
    unfinished = _read(state / _UNFINISHED)
    if unfinished and not is_running(warehouse) and unfinished == _read(state / _UNFINISHED):
        return unfinished
    return _read(state / _FAILED)


def _write(path: Path, message: str) -> None:
    path.write_text(f"{now().isoformat()}\n{message}", encoding="utf-8", errors="backslashreplace")


def _read(path: Path) -> Failure | None:
    try:
        when, message = path.read_text(encoding="utf-8").split("\n", 1)
        return Failure(datetime.fromisoformat(when), message)
    except (OSError, ValueError):
        return None
