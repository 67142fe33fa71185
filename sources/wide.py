"""Wide panels: one row per date, one column per entity."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import polars as pl

from quantfactor.panel.alignment.steps import Values

from ..schemas.dataset import FileSettings
from . import names
from .cells import identifiers, values
from .columns import Columns
from .meaning.roles import with_units
from .meaning.shapes import NO_NAME, doubt_of_wide, unclear, why_not_series
from .meaning.units import Units, of_wide
from .source import Layout, Source
from .tabular.numbers import NumberStyle, filled
from .tabular.rows import DatedRows
from .tabular.table import Chunk, Table, quoted


def recognises(columns: Columns) -> bool:
    """Whether every column beside the date could be a series."""
    return doubt_of_wide(columns) is None


def read(columns: Columns) -> Source:
    """Take every column but the date as an entity."""
    _, layout, batches = arrange(columns)
    return Source(columns.table, layout, batches)


def arrange(columns: Columns) -> tuple[dict[str, int], Layout, Callable[[Counter[str]], Iterator[pl.DataFrame]]]:
    """Each entity's column, the layout, and the function that reads batches. All wide formats use this."""
    table, settings = columns.table, columns.settings
    for setting in ("entity", "value", "weight", "characteristics"):
        if getattr(settings, setting):
            cure = f'Remove {setting} from {table.origin.section}, or set format = "long"'
            raise table.origin.error(f"{setting} has no meaning for a wide file, whose columns are entities", cure)
    rows = columns.profile.rows
    others = [column for column in range(len(table.names)) if column != columns.date]
    unused = {column: why for column in others if (why := why_not_series(columns, column))}
    used = [column for column in others if column not in unused]
    if not used:
        raise columns.error("there is no column beside the date", "Add one named column per entity")
    units = Units(settings.values) if settings.values else of_wide(columns, used)
    rates = [column for column in used if _is_rate(columns, column)] if units.read_as == "prices" else []
    if len(rates) < len(used):
        unused |= dict.fromkeys(rates, "a rate of interest among prices")
        used = [column for column in used if column not in rates]
    style = rows.number_style(used)
    entities: dict[str, int] = {}
    for column, name in zip(used, identifiers(pl.Series(table.names).gather(used), style), strict=True):
        if entities.setdefault(name, column) != column:
            problem = f"columns {entities[name] + 1} and {column + 1} are both the entity {quoted(name)}"
            raise columns.error(problem, "Rename or remove one of them")
    ignored = {table.names[column] or f"column {column + 1}": why for column, why in unused.items()}
    # A row index comes first or is marked as one; values under any other empty name belong to some entity.
    blank = [at for at, why in unused.items() if why == NO_NAME and at > 0 and not table.names[at].startswith("__")]
    layout = with_units(Layout("wide", None, table.names[columns.date], ignored=ignored), columns, units)
    return entities, layout, partial(_batches, rows, entities, blank, style, units.read_as)


def _is_rate(columns: Columns, column: int) -> bool:
    """Whether a column is an interest rate, by name and by size: RF is also a ticker, and may be an index."""
    sizes = np.abs(sampled_numbers(columns, [column] if columns.keys[column] in names.RATES else []))
    return len(sizes) > 0 and bool(np.median(sizes) < 1)


def dated_by(table: Table, date: int, settings: FileSettings) -> Columns:
    """The columns of a table whose date column is already known."""
    columns = Columns(table, settings)
    columns.date = date
    return columns


def sampled_numbers(columns: Columns, among: Iterable[int]) -> list[float]:
    """The numbers in the first rows of some columns, parsed roughly: only their size and sign are reliable."""
    cells = (cell for column in among for cell in columns.sample(column))
    return [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(r"[-+]?\d*[.,]?\d+", cell)]


def _batches(
    rows: DatedRows,
    entities: dict[str, int],
    blank: list[int],
    style: NumberStyle,
    kind: Values,
    set_aside: Counter[str],
) -> Iterator[pl.DataFrame]:
    columns = list(entities.values())
    labels = pl.Series(list(entities))
    as_text = rows.needing_text(columns, style)
    seen: Counter[int] = Counter()
    for dates, chunk in rows.chunks([*blank, *as_text], columns, set_aside):
        _check_blank(rows, chunk, blank)
        seen.update(dates.to_physical())
        if rows.settings.format == "auto" and len(seen) > 1 and seen.total() > 2.5 * len(seen):
            raise unclear(rows.table, "its dates repeat")
        grid = np.empty((len(dates), len(columns)))
        is_text = np.array([chunk.columns[column].dtype == pl.String for column in columns])
        for group in (np.flatnonzero(is_text), np.flatnonzero(~is_text)):
            if len(group):
                numbers, n_missing = values(rows, chunk, [columns[at] for at in group], style, kind, set_aside)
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
