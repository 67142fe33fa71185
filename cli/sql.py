"""`quantfactor sql`: a query's rows on the terminal or in a file, and a reason if there are none."""

import shutil
import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from quantfactor.errors import counted

from ..schemas.location import find_project, read_toml, warehouse_path, warehouse_to_read
from ..warehouse.connection import reading
from ..warehouse.overview import dataset_names, study_keys
from ..warehouse.queries import query, unfitted_studies
from .export import export
from .text_rows import Relation, write_csv, write_json

_TABLE_ROWS = 200
# DuckDB draws a table from this many rows, and says that there are more.
_ROWS_READ = 10_000


def run_query(project: Path, sql: str, form: str, output: Path | None, as_of: date | None = None) -> None:
    file = find_project(project)
    settings = read_toml(file)
    warehouse = warehouse_to_read(file, settings, as_of)
    with query(warehouse, sql) as rows:
        if output is not None:
            n_rows = export(rows, output, {warehouse, warehouse_path(file, settings)})
            print(f"Wrote {counted(n_rows, 'row')} to {output}", file=sys.stderr)
        elif form == "csv":
            n_rows = print_csv(rows)
        elif form == "json":
            n_rows = write_json(rows, sys.stdout)
        else:
            n_rows = _print_table(rows)
    if not n_rows:
        print("The query gave no rows.", *_what_is_lacking(warehouse), sep="\n", file=sys.stderr)


def print_csv(rows: Relation) -> int:
    return write_csv(rows, sys.stdout)


def _print_table(rows: Relation) -> int:
    first = rows.limit(_ROWS_READ).materialize()
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    first.show(max_rows=_TABLE_ROWS, max_width=width, max_col_width=width)
    return len(first)


def _what_is_lacking(warehouse: Path) -> Iterator[str]:
    with reading(warehouse) as connection:
        if not dataset_names(connection):
            yield "The warehouse is empty. Fill it with `quantfactor run`."
        elif not study_keys(connection):
            yield "The warehouse holds data but no results. Add a study to the project file, then `quantfactor run`."
        for name, message in unfitted_studies(connection):
            reason = message or "None ends within its data. Check window and start in the project file."
            yield f"Study {name} has no fitted window. {reason}"
