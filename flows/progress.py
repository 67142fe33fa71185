"""Progress on stderr: bars on a terminal, and a line per finished stage in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def track(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done. With no `total` the bar only shows that time is passing."""
    if not show or total == 0:
        yield lambda done: None
        return
    console, started = Console(stderr=True), time.monotonic()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=total)
        if total is None and not console.is_terminal:
            console.out(f"{label} ...", highlight=False)
        yield lambda done: bar.advance(task, done)
    if total is not None:
        console.out(f"{label}: {total:,} in {time.monotonic() - started:.1f} s", highlight=False)
