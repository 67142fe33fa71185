"""`quantfactor sql`: a query's rows on the terminal or in a file."""

import csv
import json
import math
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

import duckdb

from quantfactor.errors import InputError

from ..schemas.location import find_project, read_toml, warehouse_path
from ..warehouse.queries import query

Rows = duckdb.DuckDBPyRelation

_TABLE_ROWS = 200
_FORMULA = re.compile(r"[=+\-@\t\r]")


def run_query(project: Path, sql: str, form: str, output: Path | None, as_of: date | None = None) -> None:
    file = find_project(project)
    warehouse = warehouse_path(file, read_toml(file), as_of)
    if as_of and not warehouse.exists():
        raise InputError(f"There is no state as of {as_of} yet. Build it with `quantfactor run --as-of {as_of}`.")
    with query(warehouse, sql) as rows:
        if output is not None:
            _save(rows, output, warehouse)
        elif form == "csv":
            print_csv(rows)
        elif form == "json":
            _write_json(rows)
        else:
            width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
            rows.show(max_rows=_TABLE_ROWS, max_width=width, max_col_width=width)


def print_csv(rows: Rows) -> None:
    _write_csv(rows, sys.stdout, lambda cell: cell)


def _save(rows: Rows, output: Path, warehouse: Path) -> None:
    """A file is written under another name first, so that a query that fails does not spoil an earlier export."""
    kind = output.suffix.lower()
    if kind not in (".csv", ".parquet") or output.resolve() == warehouse:
        raise InputError(f"--output cannot be {output}. Give a new name that ends in .csv or .parquet.")
    partial = output.with_name(f".{output.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            if kind == ".csv":
                _write_csv(rows, file, _as_text)
        if kind == ".parquet":
            rows.write_parquet(str(partial.resolve()))
        partial.replace(output)
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Choose another --output.") from error
    finally:
        if partial.exists():
            partial.unlink()
    print(f"Wrote {output}", file=sys.stderr)


def _write_csv(rows: Rows, file: TextIO, guard: Callable[[Any], Any]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(guard, rows.columns))
    writer.writerows(map(guard, row) for row in _fetch(rows))


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_json(rows: Rows) -> None:
    names: list[str] = []
    for name in rows.columns:
        names.append(
            next(each for each in (name, *(f"{name}_{n}" for n in range(1, len(names) + 1))) if each not in names)
        )
    opening = "["
    for row in _fetch(rows):
        print(opening, json.dumps(dict(zip(names, map(_for_json, row), strict=True)), default=str), sep="\n", end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _for_json(cell: Any) -> Any:
    """JSON has no decimals, NaN or infinity."""
    if isinstance(cell, float | Decimal):
        return float(cell) if math.isfinite(cell) else None
    if isinstance(cell, dict):
        return {str(key): _for_json(item) for key, item in cell.items()}
    return list(map(_for_json, cell)) if isinstance(cell, list | tuple) else cell


def _fetch(rows: Rows) -> Iterator[tuple[Any, ...]]:
    yield from rows.iter_rows()
