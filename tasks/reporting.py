"""The step after publishing: write the report of what was published."""

from pathlib import Path


def report(warehouse: Path, output: Path, title: str) -> None:
    # Imported here, so that a run with no report never loads the plotting library.
    from ..report import write_report

    write_report(warehouse, output, title)
