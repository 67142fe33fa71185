"""A query's rows as CSV or JSON. Each writer returns the number of rows."""

import csv
import json
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TextIO

import duckdb

Relation = duckdb.DuckDBPyRelation

# Spreadsheets may trim a cell first, and in East Asian settings they take the full-width signs too.
FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def write_csv(rows: Relation, file: TextIO, guard: Callable[[Any], Any] = lambda cell: cell) -> int:
    # The csv module may quote only the characters of its line terminator, and a bare \r would start a new row. So write
    # \r\n, and replace it.
    writer = csv.writer(_NewlineEndings(file), lineterminator="\r\n")
    writer.writerow(map(guard, rows.columns))
    n_rows = 0
    for row in rows.iter_rows():
        writer.writerow([guard(flat(cell)) for cell in row])
        n_rows += 1
    return n_rows


def write_json(rows: Relation, file: TextIO) -> int:
    names: list[str] = []
    for name in rows.columns:
        numbered = (f"{name}_{n}" for n in range(1, len(names) + 1))
        names.append(next(each for each in (name, *numbered) if each not in names))
    n_rows = 0
    for row in rows.iter_rows():
        file.write(",\n" if n_rows else "[\n")
        file.write(json.dumps(dict(zip(names, map(_for_json, row), strict=True)), default=str))
        n_rows += 1
    file.write("\n]\n" if n_rows else "[]\n")
    return n_rows


def without_formula(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def flat(cell: Any) -> Any:
    """Lists, structs and maps as JSON, and bytes in hexadecimal."""
    if isinstance(cell, (list, tuple, dict)):
        return json.dumps(_for_json(cell), default=str, ensure_ascii=False)
    return cell.hex() if isinstance(cell, bytes) else cell


def _for_json(cell: Any) -> Any:
    """JSON has no decimals, bytes, NaN or infinity."""
    if isinstance(cell, float | Decimal):
        return float(cell) if math.isfinite(cell) else None
    if isinstance(cell, dict):
        return {str(key): _for_json(item) for key, item in cell.items()}
    if isinstance(cell, bytes):
        return cell.hex()
    return list(map(_for_json, cell)) if isinstance(cell, list | tuple) else cell


class _NewlineEndings:
    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, line: str) -> int:
        return self._file.write(line.removesuffix("\r\n") + "\n")
