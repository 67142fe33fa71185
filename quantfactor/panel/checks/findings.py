"""What a check finds, and how it is put into words."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

Case = dict[str, Any]

# The most rows for one kind of finding, so that a file in which everything is wrong does not fill the table.
MOST_ROWS = 1_000
_COLUMNS = {"entity": pl.String, "date": pl.Date, "value": pl.Float64}


@dataclass(frozen=True, eq=False)
class Findings:
    """All that one check found. `rows` has the entity, date, value and message of the worst, worst first.

    `keys` identifies every finding, in the same order. A finding keeps its key as it grows.
    """

    check: str
    rows: pl.DataFrame
    keys: pl.Series

    def __str__(self) -> str:
        n_found = len(self.keys)
        count = "1 finding" if n_found == 1 else f"the worst of {n_found:,} findings"
        return f"{self.rows['message'][0]} ({self.check}: {count})"


def collect(check: str, cases: pl.DataFrame, describe: Callable[[Case], str]) -> list[Findings]:
    """The findings among `cases`, which have a `severity`, and perhaps a `key`. The list is empty if there are none."""
    if cases.is_empty():
        return []
    cases = cases.with_columns(
        (pl.col(name) if name in cases else pl.lit(None)).cast(kind).alias(name) for name, kind in _COLUMNS.items()
    )
    if "key" not in cases:
        cases = cases.with_columns(key=pl.concat_str("entity", "date", separator=" ", ignore_nulls=True))
    cases = cases.sort("severity", "key", descending=[True, False])
    worst = cases.head(MOST_ROWS)
    messages = pl.Series("message", [describe(case) for case in worst.iter_rows(named=True)])
    return [Findings(check, worst.select(*_COLUMNS, messages), cases["key"])]


def collect_written(check: str, cases: Iterable[Case]) -> list[Findings]:
    """`collect`, for a few cases that already have their `message`."""
    return collect(check, pl.DataFrame(list(cases), infer_schema_length=None), lambda case: case["message"])


def quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def exclusion(in_project: bool, entity: str | None, *days: date) -> str:
    """The setting that removes these observations, as it is written in a project file or in Python."""
    items = []
    for day in days or [None]:
        keys = {} if entity is None else {"entity": quoted(entity)}
        if day is not None:
            keys["date"] = str(day) if in_project else f'"{day}"'
        if in_project:
            items.append("{ " + ", ".join(f"{key} = {text}" for key, text in keys.items()) + " }")
        else:
            items.append("{" + ", ".join(f'"{key}": {text}' for key, text in keys.items()) + "}")
    return f"exclude = [{', '.join(items)}]"
