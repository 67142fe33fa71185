"""Turn columns that each hold one field of one security into a plain long or wide table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...schemas.dataset import FileSettings
from . import vocabulary as words
from .reshaped import Computed, Lengthened, Security, Selection, in_percent
from .table import Table, fold, listing, quoted, remark

ENTITY = "ticker"
UNNAMED_FIELD = "value"


@dataclass(frozen=True)
class SeriesColumn:
    """A column of numbers: its position, its date column's position, and the entity and field that it holds."""

    column: int
    date: int
    entity: str
    field: str


def asked_for(settings: FileSettings) -> set[str]:
    """The columns of numbers that the settings name, folded."""
    return {fold(name) for name in (settings.value, settings.weight, *(settings.characteristics or ())) if name}


def present(table: Table, date_name: str, series: Sequence[SeriesColumn], settings: FileSettings) -> Table:
    """A long table, whose field names say what the numbers are; or a wide one if the settings expect that."""
    if percent := {each.column for each in series if words.is_percent_return(each.field)}:
        remark(table, "the vendor's returns are read as percent")
        sources: list[int | Computed] = [in_percent(at) if at in percent else at for at in range(len(table.names))]
        table = Selection(table, list(zip(table.names, sources, strict=True)))
    securities = _securities(table, series, settings)
    price = _best_price(_fields(securities))
    if price is not None and (not settings.value or fold(settings.value) in _spellings(price)):
        securities = _all_priced(table, securities, price)
    fields = _fields(securities)
    has_one_date = len({security.date for security in securities}) == 1
    is_explained = settings.format == "auto" and settings.values and len(fields) == 1
    if settings.format in ("wide", "fred") or (has_one_date and is_explained and not settings.names_long_columns):
        return _wide(table, date_name, securities, fields, has_one_date)

    names = _field_names(table, fields, settings)
    entity = settings.entity if settings.entity and words.is_row_label(settings.entity) else ENTITY
    securities = [replace(each, fields={names[field]: at for field, at in each.fields.items()}) for each in securities]
    if has_one_date:
        remark(table, f"the header gives {listing(fields, 8)} for each entity")
    else:
        remark(table, "each entity is read with its own column of dates")
    return Lengthened(table, (entity, date_name), list(names.values()), securities)


def _fields(securities: list[Security]) -> list[str]:
    return list(dict.fromkeys(field for security in securities for field in security.fields))


def _spellings(field: str) -> set[str]:
    return {fold(field), fold(words.usual_name(field))}


def _best_price(fields: Sequence[str]) -> str | None:
    prices = [field for field in fields if words.price_rank(field) is not None]
    return min(prices, key=lambda field: words.price_rank(field) or 0, default=None)


def _securities(table: Table, series: Sequence[SeriesColumn], settings: FileSettings) -> list[Security]:
    """Group the columns by entity. If its fields have separate dates, keep those that share the value's dates."""
    by_entity: dict[str, list[SeriesColumn]] = {}
    for each in series:
        by_entity.setdefault(each.entity, []).append(each)
    securities = []
    for entity, own in by_entity.items():
        price = _best_price([each.field for each in own])
        chosen = [each for each in own if fold(settings.value or "") in _spellings(each.field)]
        date = (chosen or [each for each in own if each.field == price] or own)[0].date
        for each in own:
            if each.date != date:
                remark(table, f"{quoted(each.field)} has dates of its own, and is read only if value names it")
        securities.append(Security(entity, date, {each.field: each.column for each in own if each.date == date}))
    return securities


def _all_priced(table: Table, securities: list[Security], price: str) -> list[Security]:
    """Give each security that lacks the field `price` its next best price under that name."""
    priced = []
    for security in securities:
        own = _best_price(list(security.fields))
        if own is not None and price not in security.fields:
            remark(table, f"an entity with no {quoted(price)} is priced by {quoted(own)}")
            others = {field: column for field, column in security.fields.items() if field != own}
            security = replace(security, fields=others | {price: security.fields[own]})
        priced.append(security)
    return priced


def _field_names(table: Table, fields: list[str], settings: FileSettings) -> dict[str, str]:
    """Map each vendor's field code to the usual name, unless the settings use the code or that name is taken."""
    names = {field: field for field in fields}
    asked = asked_for(settings)
    for field in sorted(fields, key=lambda field: words.price_rank(field) or 0):
        usual = words.usual_name(field)
        if fold(field) not in asked and fold(usual) not in map(fold, names.values()):
            names[field] = usual
            remark(table, f"the field {quoted(field)} is read as {quoted(usual)}")
    return names


def _wide(table: Table, date_name: str, securities: list[Security], fields: list[str], has_one_date: bool) -> Table:
    field = fields[0] if len(fields) == 1 else _best_price(fields)
    if field is None or not has_one_date:
        problem = "each entity has " + ("several fields" if has_one_date else "its own column of dates")
        raise table.origin.error(f"the file is not wide: {problem}", f"Remove format from {table.origin.section}")
    if len(fields) > 1:
        remark(table, f"of each entity's fields, {quoted(field)} is read")
    columns = [(security.name, security.fields[field]) for security in securities if field in security.fields]
    return Selection(table, [(date_name, securities[0].date), *columns])
