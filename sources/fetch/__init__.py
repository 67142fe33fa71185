"""Download a data file, and keep it only if it can be read."""

import asyncio
import os
import secrets
import shutil
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from quantfactor.errors import InputError

from .acceptance import FileSummary, accept, check_replacement, existing
from .addresses import locate
from .transfer import FetchError, Progress, TransferLimits, download

__all__ = ["Download", "FetchError", "TransferLimits", "fetch", "locate"]


@dataclass(frozen=True)
class Download:
    """A downloaded file that passed the checks, and what it holds."""

    path: Path
    contents: FileSummary
    has_length: bool
    """Whether the reply had a length or an end marker. Without one, truncation between lines is undetectable."""


def fetch(
    source: str,
    output: Path | None = None,
    url: str | None = None,
    *,
    progress: Progress = lambda received, expected: None,
    notify: Callable[[str], None] = lambda message: None,
    limits: TransferLimits | None = None,
) -> Download:
    """Download `source` to `output`, a file or a folder. A new path with no suffix is taken to be a folder."""
    wanted = locate(source, url)
    path = output or Path()
    try:
        if path.is_dir() or not (path.suffix or path.exists()):
            path /= wanted.file_name
        # Writing through a link keeps the link.
        real = path.resolve()
        old = existing(real, path)
        with _draft(real) as draft:
            with draft.open("xb") as file:
                has_length = _complete(download(wanted.addresses, file, progress, notify, limits or TransferLimits()))
                file.flush()
                os.fsync(file.fileno())
            new = accept(draft, wanted)
            if old:
                check_replacement(path, old, new, has_length)
                shutil.copymode(real, draft)
            draft.replace(real)
    except OSError as error:
        cure = "Check the path, its permissions and the free space, or give another --output"
        raise InputError(f"{path}: it cannot be written ({error.strerror}).\n{cure}.") from error
    return Download(path, new, has_length)


def _complete(transfer: Coroutine[object, None, bool]) -> bool:
    """Run the transfer. In a notebook an event loop is already running, so use another thread there."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, transfer).result()
    return asyncio.run(transfer)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A hidden temporary path beside `path`. On exit it is removed, with any new folders that are still empty."""
    made = [folder for folder in path.parents if not folder.exists()]
    draft = path.with_name(f".fetch-{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            for folder in made:
                folder.rmdir()
