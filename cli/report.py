"""`quantfactor report`: the warehouse's results as one HTML file."""

from datetime import date
from pathlib import Path

from quantfactor.errors import InputError

from ..schemas.location import REPORT_SUFFIXES, find_project, project_title, read_toml, report_path, warehouse_to_read


def run_report(project: Path, output: Path | None, as_of: date | None = None) -> Path:
    file = find_project(project)
    settings = read_toml(file)
    warehouse = warehouse_to_read(file, settings, as_of)
    if output is not None and output.suffix.lower() not in REPORT_SUFFIXES:
        raise InputError(f"--output cannot be {output}. Give a name that ends in .html.")
    from ..report import write_report

    output = output or report_path(file, settings, as_of)
    write_report(warehouse, output, project_title(file))
    return output
