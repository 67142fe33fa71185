"""The last failed run. It is kept beside the warehouse, since a run that fails must not change that."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from quantfactor.errors import InputError

from ..schemas.location import state_folder
from .overview import now


@contextmanager
def recording_failure(warehouse: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        with suppress(OSError):
            _record(warehouse).write_text(f"{now().isoformat()}\n{message}", encoding="utf-8")
        raise


def last_failure(warehouse: Path) -> tuple[datetime, str] | None:
    """When it was, in UTC, and its message."""
    try:
        when, message = _record(warehouse).read_text(encoding="utf-8").split("\n", 1)
        return datetime.fromisoformat(when), message
    except (OSError, ValueError):
        return None


def _record(warehouse: Path) -> Path:
    return state_folder(warehouse) / "last_failure.txt"
