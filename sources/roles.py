"""The parts that a long file's columns play, and the cells that every long format reads alike."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from quantfactor.columns import raw_column

from . import names
from .cells import NO_ENTITY, identifiers, remark_on_entities
from .columns import Columns
from .layouts import is_jkp
from .source import Layout
from .survey import not_numeric
from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows
from .tabular.table import Chunk, fold, quoted


@dataclass(frozen=True)
class Roles:
    """Positions in the header. `unused` says why each of the other columns has no part."""

    entity: int
    value: int | None
    weight: int | None
    characteristics: dict[str, int]
    unused: dict[int, str]

    @property
    def numeric(self) -> list[int]:
        columns = [self.value, self.weight, *self.characteristics.values()]
        return [column for column in dict.fromkeys(columns) if column is not None]

    def layout(self, format_name: str, columns: Columns) -> Layout:
        header = columns.table.names
        value, weight = (None if column is None else header[column] for column in (self.value, self.weight))
        ignored = {header[column] or f"column {column + 1}": self.unused[column] for column in sorted(self.unused)}
        return Layout(
            format_name, header[self.entity], header[columns.date], value, weight, tuple(self.characteristics), ignored
        )


def assign(
    columns: Columns,
    rows: DatedRows,
    usual: Mapping[str, names.Ranks],
    *,
    own: Collection[int] = (),
    reserved: Mapping[int, str] | None = None,
) -> Roles:
    """Find the entity, and the value and weight if `usual` has names for them; the rest may be characteristics.

    The format reads its `own` columns itself. Those and the `reserved` ones are characteristics only if listed.
    """
    header, settings = columns.table.names, columns.settings
    chosen = _main_columns(columns, usual)
    entity, weight = chosen["entity"], chosen.get("weight")
    others = [column for column in range(len(header)) if column not in (columns.date, *chosen.values(), *own)]
    doubtful = [weight] if weight is not None and settings.weight is None else []
    if settings.characteristics is None:
        unused = {column: why for column in others if (why := names.why_not_characteristic(header[column]))}
        unused |= {column: "it numbers the rows" for column in others if columns.numbers_rows(column)}
        unused |= {column: why for column, why in (reserved or {}).items() if column in others}
        unused |= not_numeric(rows, [column for column in others if column not in unused] + doubtful)
        characteristics = {header[column]: column for column in others if column not in unused}
    else:
        characteristics = _listed(columns, settings.characteristics, entity)
        unused = dict.fromkeys(set(others) - set(characteristics.values()), "it is not listed under characteristics")
        unused |= not_numeric(rows, [column for column in doubtful if column not in characteristics.values()])
    return Roles(entity, chosen.get("value"), None if weight in unused else weight, characteristics, unused)


def value_columns(columns: Columns, ranks: names.Ranks, among: Collection[int] | None = None) -> list[int]:
    """The columns with a usual name for the value, or failing that, those named as the next period's return."""
    found = columns.candidates(ranks, among)
    if found or columns.settings.value_kind not in ("returns", "percent"):
        return found
    later = [column for column, name in enumerate(columns.table.names) if names.is_later_return(name)]
    return [column for column in later if among is None or column in among]


def _main_columns(columns: Columns, usual: Mapping[str, names.Ranks]) -> dict[str, int]:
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
    # Jensen, Kelly and Pedersen's permno is empty outside CRSP, and their id equals it inside.
    for setting, ranks in {"entity": (frozenset({"id"}),) if is_jkp(columns) else names.ENTITY, **usual}.items():
        found = value_columns(columns, ranks, free) if setting == "value" else columns.candidates(ranks, free)
        if setting in chosen or (setting == "weight" and (settings.weight == "" or not found)):
            continue
        unlisted = [column for column in found if fold(columns.table.names[column]) not in listed]
        chosen[setting] = columns.only(unlisted or found, setting)
    return chosen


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


def keyed_chunks(
    rows: DatedRows,
    roles: Roles,
    style: NumberStyle,
    set_aside: Counter[str],
    text: Sequence[int] = (),
    numbers: Sequence[int] = (),
) -> Iterator[tuple[dict[str, pl.Series], Chunk]]:
    """Each chunk, with its entity, date and line. It holds the roles' columns, and the others asked for."""
    numeric = list(dict.fromkeys([*roles.numeric, *numbers]))
    as_text = rows.needing_text(numeric, style)
    seen = pl.Series(dtype=pl.String)
    for dates, chunk in rows.chunks([roles.entity, *text, *as_text], numeric, set_aside):
        entities = _entities(rows, chunk, roles.entity, style)
        seen = pl.concat([seen, entities]).unique()
        yield {"entity": entities, "date": dates, "line": chunk.lines}, chunk
    remark_on_entities(rows.table, seen)


def _entities(rows: DatedRows, chunk: Chunk, column: int, style: NumberStyle) -> pl.Series:
    entities = identifiers(chunk.columns[column], style)
    absent = entities.is_in(NO_ENTITY).fill_null(True)
    if absent.any():
        cure = f"Fill it in, remove the row, or set entity in {rows.table.origin.section} to another column"
        rows.refuse(chunk, [column], absent.arg_true(), lambda _: ("the entity is missing", cure))
    return entities


def described(rows: DatedRows, roles: Roles, chunk: Chunk, style: NumberStyle) -> dict[str, pl.Series]:
    """The weight and the characteristics."""
    weights = amounts(rows, chunk, roles.weight, style, "weight")
    numbers = {raw_column(name): rows.numbers(chunk, [at], style) for name, at in roles.characteristics.items()}
    return {"weight": weights, **numbers}


def amounts(rows: DatedRows, chunk: Chunk, column: int | None, style: NumberStyle, noun: str) -> pl.Series:
    """A column that may be absent, and is never negative."""
    if column is None:
        return nothing(chunk)
    numbers = rows.numbers(chunk, [column], style)
    if (numbers < 0).any():
        cure = f'Correct the cells, or set weight in {rows.table.origin.section} to another column, or to "" for none'
        rows.refuse(
            chunk, [column], (numbers < 0).arg_true(), lambda cell: (f"the {noun} {quoted(cell)} is negative", cure)
        )
    return numbers


def nothing(chunk: Chunk) -> pl.Series:
    return pl.repeat(None, len(chunk.lines), dtype=pl.Float64, eager=True)
