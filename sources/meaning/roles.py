"""The role that each column of a long file plays, and why."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import polars as pl

from quantfactor.errors import InputError

from .. import names
from ..columns import Columns
from ..source import Layout
from ..tabular.numbers import is_flag
from ..tabular.rows import DatedRows
from ..tabular.table import fold, quoted, remark
from . import prices, vendors
from .entities import Entity, choose_entity, is_alias, named_entity
from .numeric import not_numeric
from .units import Units, typical
from .values import Value, choose_value, has_bar, named_value

_CAPITALISATION = {"cap", "mcap", "mktcap", "marketcap", "mv", "mve"}
IN_BAR = "part of a price bar"
_TRANSFORMED = {"log", "ln", "rank", "to", "growth", "ratio", "z"}


@dataclass(frozen=True)
class Roles:
    """Each role's column, by position. `measure` is the value, and `unused` says why each other column has no role."""

    entity: Entity
    measure: Value | None
    weight: int | None
    characteristics: dict[str, int]
    unused: dict[int, str]

    @property
    def value(self) -> int | None:
        return None if self.measure is None else self.measure.column

    @property
    def numeric(self) -> list[int]:
        factors = self.measure.factors if self.measure else []
        columns = [self.value, *factors, self.weight, *self.characteristics.values()]
        return [column for column in dict.fromkeys(columns) if column is not None]

    def layout(self, format_name: str, columns: Columns) -> Layout:
        """The roles by column name, with their reasons. Choices that a user would not expect also become remarks."""
        header, measure = columns.table.names, self.measure
        value, weight = (None if column is None else header[column] for column in (self.value, self.weight))
        entity = "+".join(header[column] for column in self.entity.key) or None
        ignored = {header[column] or f"column {column + 1}": self.unused[column] for column in sorted(self.unused)}
        reasons = [f"entity {quoted(entity)}: {self.entity.reason}"] if self.entity.reason else []
        if self.entity.is_surprising:
            remark(columns.table, f"the entity is {quoted(entity)}, since {self.entity.reason}")
        if measure and measure.reason:
            reasons.append(f"value {quoted(value)}: {measure.reason}")
        if measure and measure.caution:
            remark(columns.table, measure.caution)
        layout = Layout(
            format_name,
            entity,
            header[columns.date],
            value,
            weight,
            tuple(self.characteristics),
            ignored,
            reasons=tuple(reasons),
            passed_over=self.entity.passed_over,
            flags=() if columns.settings.characteristics else self._flags(columns),
            is_computed=measure is not None and (measure.is_log or bool(measure.factors)),
        )
        return with_units(layout, columns, measure.units) if measure else layout

    def _flags(self, columns: Columns) -> tuple[str, ...]:
        return tuple(name for name, column in self.characteristics.items() if any(map(is_flag, columns.sample(column))))


def with_units(layout: Layout, columns: Columns, units: Units) -> Layout:
    """Add inferred units to the layout. Units other than decimal returns become a remark, unless they are obvious."""
    if columns.settings.values:
        return layout
    if units.caution:
        remark(columns.table, units.caution)
    if not units.sure:
        reason = f'the values look like {units.kind}, since {units.reason}: values = "{units.kind}" reads them so'
        if units.kind == "levels" and not units.caution:  # The data checks warn of the other kinds.
            remark(columns.table, reason)
        suggested = layout.suggested | {"values": str(units.kind)}
        return replace(layout, values="returns", reasons=(*layout.reasons, reason), suggested=suggested)
    is_plain = units.kind == "prices" and layout.value is not None and names.terms([layout.value])[0] in names.PRICES
    if units.kind != "returns" and not is_plain:
        remark(columns.table, f"the values are read as {units.kind}, since {units.reason}; set values if they are not")
    reasons = [f"{units.kind}: {units.reason}"] if units.reason else []
    return replace(layout, values=units.kind, reasons=(*layout.reasons, *reasons))


def with_likely_weight(layout: Layout, columns: Columns, roles: Roles) -> Layout:
    """Suggest as the weight a market value with an unusual name. Until a setting says so, it is a characteristic."""
    if roles.weight is not None or columns.settings.weight is not None or columns.settings.characteristics:
        return layout
    for name, column in roles.characteristics.items():
        if _is_market_value(columns, column) and _could_be_weights(columns.profile.numbers(column)):
            reason = f"{quoted(name)} looks like a market value: weight = {quoted(name)} uses it as the weight"
            return replace(layout, reasons=(*layout.reasons, reason), suggested=layout.suggested | {"weight": name})
    return layout


def _could_be_weights(numbers: pl.Series) -> bool:
    """Whether the numbers are never negative, and are not a 0/1 flag such as `large_cap`."""
    return not (numbers < 0).any() and not (numbers.count() and numbers.drop_nulls().is_in([0.0, 1.0]).all())


def _is_market_value(columns: Columns, column: int) -> bool:
    words = set(names.words(columns.table.names[column]))
    is_named = columns.terms[column] in names.OTHER_WEIGHTS.union(*names.WEIGHT) or bool(words & _CAPITALISATION)
    return is_named and not words & _TRANSFORMED


def assign(
    columns: Columns,
    rows: DatedRows,
    usual: Mapping[str, names.Ranks | None],
    *,
    own: Collection[int] = (),
    reserved: Mapping[int, str] | None = None,
) -> Roles:
    """Find the entity, and the value and weight if they are keys of `usual`. Other columns may be characteristics.

    `usual` maps a role to the format's names for it, or to None to choose by both names and contents. `own` are the
    columns that the format reads itself, and `reserved` maps further columns to the reason for skipping them. Neither
    kind becomes a characteristic unless the settings list it.
    """
    header, settings = columns.table.names, columns.settings
    entity, value, weight = _main_columns(columns, usual)
    taken = {columns.date, *entity.key, weight, *own}
    if value:
        taken |= {value.column, *value.factors}
    others = [column for column in range(len(header)) if column not in taken]
    doubtful = [weight] if weight is not None and settings.weight is None else []
    if settings.characteristics is None:
        unused = _not_characteristics(columns, others, entity, value)
        unused = {column: why for column, why in unused.items() if header[column] not in settings.wanted}
        unused |= {column: why for column, why in (reserved or {}).items() if column in others}
        unused |= not_numeric(rows, [column for column in others if column not in unused] + doubtful)
        characteristics = {header[column]: column for column in others if column not in unused}
    else:
        characteristics = _listed(columns, settings.characteristics, entity)
        unused = dict.fromkeys(set(others) - set(characteristics.values()), "it is not listed under characteristics")
        unused |= not_numeric(rows, [column for column in doubtful if column not in characteristics.values()])
    return Roles(entity, value, None if weight in unused else weight, characteristics, unused)


def _main_columns(columns: Columns, usual: Mapping[str, names.Ranks | None]) -> tuple[Entity, Value | None, int | None]:
    """The entity, the value and the weight: as the settings name them, or else chosen from the other columns."""
    settings = columns.settings
    entity = named_entity(columns, settings.entity) if settings.entity else None
    given = {role: columns.named(name, role) for role in ("value", "weight") if (name := getattr(settings, role))}
    taken = {columns.date: "date"}
    for role, column in [*(("entity", each) for each in (entity.key if entity else ())), *given.items()]:
        if (other := taken.setdefault(column, role)) != role:
            raise _named_twice(columns, column, other, role)
    free = set(range(len(columns.keys))) - set(taken)
    entity = entity or choose_entity(columns, free)
    free -= set(entity.key)
    for role, ranks in usual.items():
        found = columns.candidates(ranks or (), free)
        if ranks and role not in given and (role == "value" or (found and settings.weight != "")):
            listed = {fold(name) for name in settings.characteristics or ()}
            unlisted = [column for column in found if fold(columns.table.names[column]) not in listed]
            given[role] = columns.only(unlisted or found, role)
    weight = given.get("weight")
    if "value" not in usual or usual["value"]:
        value = Value(given["value"], Units("returns")) if "value" in given else None
        return entity, value, weight
    if "value" in given:
        return entity, named_value(columns, given["value"], entity.key), weight
    return entity, choose_value(columns, free - {weight}, entity.key), weight


def _named_twice(columns: Columns, column: int, one: str, other: str) -> InputError:
    cure = f"Name another column for one of them in {columns.table.origin.section}"
    return columns.error(f"{quoted(columns.table.names[column])} is both the {one} and the {other}", cure)


def _not_characteristics(columns: Columns, others: list[int], entity: Entity, value: Value | None) -> dict[int, str]:
    """Those of `others` that are not characteristics unless the user lists them, each with the reason."""
    header = columns.table.names
    unused = dict.fromkeys(_bar(columns, others, entity, value) if value else (), IN_BAR)
    unused |= {column: why for column, why in vendors.own_items(columns).items() if value and column in others}
    unused |= {column: why for column in others if (why := names.why_not_characteristic(header[column]))}
    if value and any(columns.terms[value.column] in rank for rank in names.OTHER_RETURNS):
        same = [column for column in others if columns.terms[column] in names.RETURNS]
        unused |= dict.fromkeys(same, "another form of the same period's return")
    if value and columns.terms[value.column] in names.ADJUSTED:
        same = [column for column in others if any(columns.terms[column] in rank for rank in names.OTHER_RETURNS)]
        unused |= dict.fromkeys(same, "another form of the same period's return")
    twins = [column for column in others if column not in unused and is_alias(columns, column, entity)]
    unused |= dict.fromkeys(twins, "an identifier or a code")
    return unused | {column: "it numbers the rows" for column in others if columns.numbers_rows(column)}


def _bar(columns: Columns, others: list[int], entity: Entity, value: Value) -> list[int]:
    """Those of `others` that are part of a price bar. A lone price or volume beside a return is a characteristic."""
    terms = columns.terms
    is_price = value.units.read_as == "prices"
    is_vendors = terms[value.column] in names.PERCENT_CHANGES.union(names.CHANGES, *names.OTHER_RETURNS)
    closes = [value.column] if is_price else columns.matching((names.ADJUSTED, *names.CLOSES), others)
    named = [column for column in others if terms[column] in names.BAR]
    unnamed = [column for column in others if column not in named and not _is_market_value(columns, column)]
    twins = [column for column in unnamed if any(prices.are_twins(columns, column, close) for close in closes)]
    has_trades = bool(twins) and any(terms[column] in names.VOLUMES for column in named)
    if not (is_price or has_bar(columns) or has_trades or (is_vendors and names.PRICES & set(terms))):
        return []
    traded = [at for at in unnamed if terms[at] in names.QUANTITIES and typical(columns.profile.numbers(at)) > 50]
    if has_bar(columns) or len(twins) >= 2:
        traded += [column for column in unnamed if prices.is_like_volume(columns, column, entity.key)]
    return [*named, *twins, *traded]


def _listed(columns: Columns, listed: tuple[str, ...], entity: Entity) -> dict[str, int]:
    found: dict[int, str] = {}
    for name in listed:
        column = columns.named(name, "characteristics")
        if column in found or column in (*entity.key, columns.date):
            problem = "is listed twice" if column in found else "is the entity or the date"
            cure = f"Remove it from characteristics in {columns.table.origin.section}"
            raise columns.error(f"the characteristic {quoted(name)} {problem}", cure)
        found[column] = name
    return {name: column for column, name in found.items()}
