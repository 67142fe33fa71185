"""The `fetch` command: progress on stderr, and the outcome on stdout."""

from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TransferSpeedColumn

from ..sources.fetch import fetch, locate


def run_fetch(source: str, output: Path | None, url: str | None) -> None:
    """Download a source, then print where it was saved and its last date."""
    console = Console(stderr=True, highlight=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn(), TransferSpeedColumn()
    name = locate(source, url).file_name
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(name, total=None)
        download = fetch(
            source,
            output,
            url,
            progress=lambda received, expected: bar.update(task, completed=received, total=expected),
            notify=console.out,
        )
    contents = download.contents
    ending = f"; the last date is {contents.last_date}" if contents.last_date else ""
    print(f"Wrote {download.path} ({contents}){ending}.")
    if not download.has_length:
        console.out("The server did not say how long the file is: check that it ends where you expect.")
