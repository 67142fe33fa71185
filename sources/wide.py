"""Wide panels: one row per date, one column per entity."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import polars as pl

from quantfactor.errors import InputError

from ..schemas.dataset import FileSettings
from . import names
from .cells import identifiers, values
from .columns import Columns
from .source import Layout, Source
from .tabular.numbers import NumberStyle, filled, is_number
from .tabular.rows import DatedRows
from .tabular.table import Chunk, Table, quoted

_PRICE_BAR = {"open", "high", "low", "close"}
_NO_NAME = "it has no name"


def recognises(columns: Columns) -> bool:
    """Whether the file is surely wide. The alternative is a long file whose entity column has an unusual name."""
    return _doubt(columns) is None


def _doubt(columns: Columns) -> str | None:
    if set(columns.keys) >= _PRICE_BAR and len(columns.keys) < 20:
        return "its columns are those of one security's prices"
    dates = columns.dated_sample(columns.date)
    has_value = bool(columns.candidates(names.VALUE[columns.settings.value_kind]))
    for column, name in enumerate(columns.table.names):
        if column == columns.date or _why_not_entity(columns, column) or not columns.holds_identifiers(column):
            continue
        cells = columns.dated_sample(column)
        if not any(map(is_number, cells)) and set(cells) != {"NA"}:
            return f"column {quoted(name)} holds text, such as {quoted(max(cells))}"
        is_constant = len(set(cells)) == 1 and cells[0] not in ("NA", "0", "0.0") and len(cells) > 1
        tells_rows_apart = len(set(zip(dates, cells, strict=True))) > len(set(dates))
        if len(columns.keys) < 500 and (tells_rows_apart or (is_constant and has_value)):
            return f"column {quoted(name)} may hold identifiers"
    return None


def unclear(columns: Columns) -> InputError:
    """The error for a file that no format recognises."""
    return _unclear(columns.table, _doubt(columns) or "")


def _unclear(table: Table, reason: str) -> InputError:
    return table.origin.error(
        f"no column has a usual name for the entity, yet the file does not look wide: {reason}",
        f"In {table.origin.section}, name the column of identifiers with entity; "
        'or set format = "wide" if all but the date are columns of numbers, one per entity, '
        'or "ticker" if the file holds one security',
    )


def read(columns: Columns) -> Source:
    """Take every column but the date as an entity."""
    _, layout, batches = arrange(columns)
    return Source(columns.table, layout, batches)


def arrange(columns: Columns) -> tuple[dict[str, int], Layout, Callable[[Counter[str]], Iterator[pl.DataFrame]]]:
    """The column of each entity, the layout and the reader of batches, for any format whose rows are wide."""
    table, settings = columns.table, columns.settings
    for setting in ("entity", "value", "weight", "characteristics"):
        if getattr(settings, setting):
            cure = f'Remove {setting} from {table.origin.section}, or set format = "long"'
            raise table.origin.error(f"{setting} has no meaning for a wide file, whose columns are entities", cure)
    rows = DatedRows(table, columns.date, settings)
    others = [column for column in range(len(table.names)) if column != columns.date]
    unused = {column: why for column in others if (why := _why_not_entity(columns, column))}
    used = [column for column in others if column not in unused]
    if not used:
        raise columns.error("there is no column beside the date", "Add one named column per entity")
    style = rows.number_style(used)
    entities: dict[str, int] = {}
    for column, name in zip(used, identifiers(pl.Series(table.names).gather(used), style), strict=True):
        if entities.setdefault(name, column) != column:
            problem = f"columns {entities[name] + 1} and {column + 1} are both the entity {quoted(name)}"
            raise columns.error(problem, "Rename or remove one of them")
    ignored = {table.names[column] or f"column {column + 1}": why for column, why in unused.items()}
    # A row index comes first or is marked as one; values under any other empty name belong to some entity.
    blank = [at for at, why in unused.items() if why == _NO_NAME and at > 0 and not table.names[at].startswith("__")]
    layout = Layout("wide", None, table.names[columns.date], ignored=ignored)
    return entities, layout, partial(_batches, rows, entities, blank, style)


def dated_by(table: Table, date: int, settings: FileSettings) -> Columns:
    """The columns of a table whose format says which is the date."""
    columns = Columns(table, settings)
    columns.date = date
    return columns


def sampled_numbers(columns: Columns, among: Iterable[int]) -> list[float]:
    """The numbers of some columns in the first rows, under either decimal mark: enough to tell their size and sign."""
    cells = (cell for column in among for cell in columns.sample(column))
    return [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"[-+]?\d*[.,]?\d+", cell)]


def _why_not_entity(columns: Columns, column: int) -> str | None:
    if columns.numbers_rows(column):
        return "it numbers the rows"
    if names.is_unnamed(columns.table.names[column]):
        return _NO_NAME
    if columns.keys[column] in names.COMMENTS and _holds_only_words(columns, column):
        return "it holds text"
    return "a date or part of one" if columns.is_calendar(column) else None


def _holds_only_words(columns: Columns, column: int) -> bool:
    """NOTE is also a ticker, whose cells may be empty for years before it is listed."""
    cells = [cell for cell in columns.dated_sample(column) if not columns.is_gap(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _batches(
    rows: DatedRows, entities: dict[str, int], blank: list[int], style: NumberStyle, set_aside: Counter[str]
) -> Iterator[pl.DataFrame]:
    columns = list(entities.values())
    labels = pl.Series(list(entities))
    as_text = rows.needing_text(columns, style)
    seen: Counter[int] = Counter()
    for dates, chunk in rows.chunks([*blank, *as_text], columns, set_aside):
        _check_blank(rows, chunk, blank)
        seen.update(dates.to_physical())
        if rows.settings.format == "auto" and len(seen) > 1 and seen.total() > 2.5 * len(seen):
            raise _unclear(rows.table, "its dates repeat")
        grid = np.empty((len(dates), len(columns)))
        is_text = np.array([chunk.columns[column].dtype == pl.String for column in columns])
        for group in (np.flatnonzero(is_text), np.flatnonzero(~is_text)):
            if len(group):
                numbers, n_missing = values(rows, chunk, [columns[at] for at in group], style, set_aside)
                grid[:, group] = numbers.to_numpy().reshape(len(group), -1).T
                set_aside["missing value"] += n_missing
        row, entity = np.nonzero(~np.isnan(grid))
        batch = {"entity": labels.gather(entity), "date": dates.gather(row), "line": chunk.lines.gather(row)}
        yield pl.DataFrame(batch | {"value": grid[row, entity]}).with_columns(weight=pl.lit(None, pl.Float64))


def _check_blank(rows: DatedRows, chunk: Chunk, blank: list[int]) -> None:
    cure = "Put the entity's name in the header, or remove the column"
    for column in blank:
        if len(cells := filled(chunk.columns[column], rows.settings.missing_values)):
            first = (chunk.columns[column].str.strip_chars() == cells[0]).arg_true().head(1)
            rows.refuse(chunk, [column], first, lambda cell: (f"{quoted(cell)} is in a column with no name", cure))
