"""Progress on stderr: bars on a terminal, and a line per finished stage in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

# A terminal has room for one live display, so stages that overlap share this one.
_bars: Progress | None = None
_lock = threading.Lock()


@contextmanager
def track(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done. With no `total` the bar only shows that time is passing."""
    global _bars
    if not show or total == 0:
        yield lambda done: None
        return
    with _lock:
        bars = _bars = _bars or _start()
        task, started = bars.add_task(label, total=total), time.monotonic()
    try:
        if total is None and not bars.console.is_terminal:
            bars.console.out(f"{label} ...", highlight=False)
        yield lambda done: bars.advance(task, done)
    finally:
        with _lock:
            bars.remove_task(task)
            if not bars.tasks:
                _bars = None
                bars.stop()
    if total is not None:
        bars.console.out(f"{label}: {total:,} in {time.monotonic() - started:.1f} s", highlight=False)


def _start() -> Progress:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    bars.start()
    return bars
