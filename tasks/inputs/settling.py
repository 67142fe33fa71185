"""Waiting for files that are still being written. A file cut off at the end of a line would parse without error."""

import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from quantfactor.errors import RunError

from ...schemas.dataset import DatasetSettings
from .files import Inputs, Stamp, stamp

PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.25


def settle(folder: Path, settings: DatasetSettings, inputs: Inputs) -> Inputs:
    """The dataset's files, once none has changed for `settle_seconds` and none is open for writing."""
    quiet = settings.settle_seconds
    if not quiet:
        return inputs
    deadline = time.monotonic() + quiet + PATIENCE_SECONDS
    paths, seen = inputs.paths, _stamps(inputs.paths)
    newest = max(seen, key=lambda label: seen[label].modified)
    # Another machine's clock may date a file in the future.
    changed_at = time.monotonic() - max(time.time() - seen[newest].modified / 1e9, 0)
    while True:
        fault = f"{newest} keeps changing" if time.monotonic() < changed_at + quiet else _held_open(paths)
        if fault is None:
            if inputs.stamps != seen:
                inputs = Inputs.find(folder, settings)
            if inputs.stamps == seen:
                return inputs
        elif time.monotonic() > deadline:
            raise RunError(
                f"{fault}, so it may be incomplete, and nothing was read.\n"
                "Run again once it is written and closed, or set settle_seconds = 0 for its dataset."
            )
        time.sleep(_POLL_SECONDS)
        paths = Inputs.find(folder, settings).paths
        if (now := _stamps(paths)) != seen:
            newest = next((label for label in now if now[label] != seen.get(label)), newest)
            seen, changed_at = now, time.monotonic()


def _stamps(paths: Mapping[str, Path]) -> dict[str, Stamp]:
    """The stamps of the files that still exist: one may be renamed at any moment."""
    found = {}
    for label, path in paths.items():
        with suppress(FileNotFoundError):
            found[label] = stamp(path)
    return found


def _held_open(paths: Mapping[str, Path]) -> str | None:
    """Name a process that is writing one of the files. Works on Linux, for processes that the user may inspect."""
    labels = {str(path.resolve()): label for label, path in paths.items()}
    for process in psutil.process_iter() if psutil.LINUX else ():
        with suppress(psutil.Error, OSError, KeyError):
            for file in process.open_files():
                if file.path in labels and file.mode != "r":
                    return f"{labels[file.path]} is open for writing in {process.name()} (PID {process.pid})"
    return None
