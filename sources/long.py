"""Long panels: one row per entity and date."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import polars as pl

from . import names
from .cells import NO_ENTITY, identifiers, remark_on_entities, values
from .columns import Columns, is_whole
from .source import Layout, Source
from .survey import not_numeric
from .tabular.numbers import NumberStyle, is_number
from .tabular.rows import DatedRows
from .tabular.table import Chunk, fold, quoted


@dataclass(frozen=True)
class _Roles:
    entity: int
    value: int
    weight: int | None
    characteristics: dict[str, int]

    @property
    def numeric(self) -> list[int]:
        weight = [] if self.weight is None else [self.weight]
        return list(dict.fromkeys([self.value, *weight, *self.characteristics.values()]))


def recognises(columns: Columns) -> bool:
    """Whether the settings speak of a long file, or a column is named and filled like an identifier."""
    settings = columns.settings
    if settings.entity or settings.value or settings.weight or settings.characteristics:
        return True
    return any(_is_identifier(columns, column) for column in entity_columns(columns))


def entity_columns(columns: Columns) -> list[int]:
    usual = frozenset().union(*names.ENTITY)
    return [column for column, key in enumerate(columns.keys) if key in usual and column != columns.date]


def _is_identifier(columns: Columns, column: int) -> bool:
    """ID, RIC and FUND could be tickers at the head of prices, so a short name needs more than whole numbers."""
    dates, cells = columns.dated_sample(columns.date), columns.dated_sample(column)
    present = [cell for cell in cells if not columns.is_gap(cell)]
    if len(columns.keys[column]) > 5 or not cells or sum(not is_number(cell) for cell in present) > len(present) / 2:
        return True
    has_value = bool(columns.candidates(names.VALUE[columns.settings.value_kind]))
    if not all(is_whole(cell) or not is_number(cell) for cell in present):
        return (
            has_value
            and len(set(dates)) <= len(dates) / 2
            and len(set(zip(dates, cells, strict=True))) > len(set(dates))
        )
    is_one_entity = has_value and len(set(cells)) == 1 and columns.holds_identifiers(column)
    return len(set(zip(dates, cells, strict=True))) > len(set(dates)) or column < columns.date or is_one_entity


def read(columns: Columns) -> Source:
    """Give each column its part."""
    header, settings = columns.table.names, columns.settings
    rows = DatedRows(columns.table, columns.date, settings)
    entity, value, weight = _main_columns(columns)
    others = [column for column in range(len(header)) if column not in (columns.date, entity, value, weight)]
    if settings.characteristics is None:
        unused = {column: why for column in others if (why := names.why_not_characteristic(header[column]))}
        unused |= {column: "it numbers the rows" for column in others if columns.numbers_rows(column)}
        surveyed = [column for column in others if column not in unused]
        if weight is not None and settings.weight is None:
            surveyed.append(weight)
        unused |= not_numeric(rows, surveyed)
        characteristics = {header[column]: column for column in others if column not in unused}
    else:
        characteristics = _listed(columns, settings.characteristics, entity)
        unused = dict.fromkeys(set(others) - set(characteristics.values()), "it is not listed under characteristics")
        if weight is not None and settings.weight is None and weight not in characteristics.values():
            unused |= not_numeric(rows, [weight])
    roles = _Roles(entity, value, None if weight in unused else weight, characteristics)
    layout = Layout(
        "long",
        header[entity],
        header[columns.date],
        header[value],
        None if roles.weight is None else header[roles.weight],
        tuple(characteristics),
        {header[column] or f"column {column + 1}": unused[column] for column in sorted(unused)},
    )
    return Source(columns.table, layout, partial(_batches, rows, roles, rows.number_style(roles.numeric)))


def _main_columns(columns: Columns) -> tuple[int, int, int | None]:
    """The entity, the value and the weight: as named, or else among the columns that no setting has taken."""
    settings = columns.settings
    taken = {columns.date: "date"}
    chosen: dict[str, int] = {}
    for setting, name in (("entity", settings.entity), ("value", settings.value), ("weight", settings.weight)):
        if name:
            chosen[setting] = columns.named(name, setting)
            if (other := taken.setdefault(chosen[setting], setting)) != setting:
                cure = f"Name another column for one of them in {columns.table.origin.section}"
                raise columns.error(f"{quoted(name)} is both the {other} and the {setting}", cure)
    listed = {fold(name) for name in settings.characteristics or ()}
    free = set(range(len(columns.keys))) - set(taken)
    for setting, ranks in (("entity", names.ENTITY), ("value", names.VALUE[settings.value_kind]), ("weight", names.WEIGHT)):
        found = columns.candidates(ranks, free)
        if setting in chosen or (setting == "weight" and (settings.weight == "" or not found)):
            continue
        unlisted = [column for column in found if fold(columns.table.names[column]) not in listed]
        chosen[setting] = columns.only(unlisted or found, setting)
    return chosen["entity"], chosen["value"], chosen.get("weight")


def _listed(columns: Columns, listed: tuple[str, ...], entity: int) -> dict[str, int]:
    found: dict[int, str] = {}
    for name in listed:
        column = columns.named(name, "characteristics")
        if column in found or column in (entity, columns.date):
            problem = "is listed twice" if column in found else "is the entity or the date"
            cure = f"Remove it from characteristics in {columns.table.origin.section}"
            raise columns.error(f"the characteristic {quoted(name)} {problem}", cure)
        found[column] = name
    return {name: column for column, name in found.items()}


def _batches(rows: DatedRows, roles: _Roles, style: NumberStyle, set_aside: Counter[str]) -> Iterator[pl.DataFrame]:
    as_text = roles.numeric if style.decimal == "," and rows.table.delimiter else []
    seen = pl.Series(dtype=pl.String)
    for dates, chunk in rows.chunks([roles.entity, *as_text], roles.numeric, set_aside):
        batch = {"entity": _entities(rows, chunk, roles.entity, style), "date": dates, "line": chunk.lines}
        seen = pl.concat([seen, batch["entity"]]).unique()
        batch["value"], n_missing = values(rows, chunk, [roles.value], style, set_aside)
        set_aside["missing value"] += n_missing
        batch["weight"] = _weights(rows, chunk, roles.weight, style)
        for name, column in roles.characteristics.items():
            batch["z:" + name] = rows.numbers(chunk, [column], style)
        yield pl.DataFrame(batch)
    remark_on_entities(rows.table, seen)


def _entities(rows: DatedRows, chunk: Chunk, column: int, style: NumberStyle) -> pl.Series:
    entities = identifiers(chunk.columns[column], style)
    absent = entities.is_in(NO_ENTITY).fill_null(True)
    if absent.any():
        cure = f"Fill it in, remove the row, or set entity in {rows.table.origin.section} to another column"
        rows.refuse(chunk, [column], absent.arg_true(), lambda _: ("the entity is missing", cure))
    return entities


def _weights(rows: DatedRows, chunk: Chunk, column: int | None, style: NumberStyle) -> pl.Series:
    if column is None:
        return pl.repeat(None, len(chunk.lines), dtype=pl.Float64, eager=True)
    weights = rows.numbers(chunk, [column], style)
    if (weights < 0).any():
        cure = f'Correct the cells, or set weight in {rows.table.origin.section} to another column, or to "" for none'
        rows.refuse(
            chunk, [column], (weights < 0).arg_true(), lambda cell: (f"the weight {quoted(cell)} is negative", cure)
        )
    return weights
