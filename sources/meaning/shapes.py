"""Decide whether a file in no vendor's format is long, wide, or holds one security."""

from typing import Literal

from quantfactor.errors import InputError

from .. import names
from ..columns import Columns, is_whole
from ..tabular.numbers import is_number
from ..tabular.table import Table, fold, quoted
from . import prices
from .entities import entity_by_contents
from .values import by_name, has_bar

Shape = Literal["ticker", "long", "wide"]
NO_NAME = "it has no name"
# OPEN and LOW are tickers too, but a wide file that has them has many more.
_WIDEST_BAR = 40
_WIDEST_UNNAMED_BAR = 8
_OF_ONE_SECURITY = names.BAR.union(names.RETURNS, names.COMMENTS, {"vol", "currency", "exchange", "time"})


def choose_shape(columns: Columns) -> tuple[Shape, str]:
    """The shape and the reason for it. Names are tested first, since that needs no reading."""
    if is_of_one_security(columns):
        return "ticker", "no column names an entity, and the others are one security's"
    if columns.settings.names_long_columns:
        return "long", "the settings name columns of a long file"
    for column in entity_columns(columns):
        if _is_identifier(columns, column):
            return "long", f"{quoted(columns.table.names[column])} is named and filled like an identifier"
    doubt = doubt_of_wide(columns)
    own = fields(columns)
    if doubt is None:
        if len(own) <= _WIDEST_UNNAMED_BAR and prices.unnamed_bar(columns, own):
            return "ticker", "its numbers are an open, a high, a low and a close"
        return "wide", "every column beside the date holds numbers"
    if entity_by_contents(columns, [column for column in range(len(columns.keys)) if column != columns.date]):
        return "long", "a column holds identifiers"
    dates = columns.profile.dates
    is_one_series = len(dates) > 2 and dates.is_unique().all() and len(own) <= _WIDEST_BAR
    has_one_value = has_bar(columns) or sum(map(columns.profile.is_numeric, own)) <= 2
    if is_one_series and has_one_value and by_name(columns, own, is_long=False):
        return "ticker", "no date repeats, and the columns are one security's"
    raise unclear(columns.table, doubt)


def unclear(table: Table, reason: str) -> InputError:
    return table.origin.error(
        f"no column has a usual name for the entity, yet the file does not look wide: {reason}",
        f"In {table.origin.section}, name the column of identifiers with entity; "
        'or set format = "wide" if all but the date are columns of numbers, one per entity, '
        'or "ticker" if the file holds one security',
    )


def fields(columns: Columns) -> list[int]:
    """The columns other than dates and row numbers."""
    return [
        column
        for column, name in enumerate(columns.table.names)
        if column != columns.date and not names.is_unnamed(name)
        if not columns.numbers_rows(column) and not columns.is_calendar(column)
    ]


def entity_columns(columns: Columns) -> list[int]:
    usual = frozenset().union(*names.ENTITY)
    return [column for column, key in enumerate(columns.keys) if key in usual and column != columns.date]


def is_of_one_security(columns: Columns) -> bool:
    """Whether the columns are those of one security, and none of them could name an entity."""
    settings = columns.settings
    if settings.entity or len(columns.keys) > _WIDEST_BAR or columns.candidates(names.ENTITY):
        return False
    own = fields(columns)
    present = {columns.terms[column] for column in own}
    is_bar = has_bar(columns)
    if len(own) > 2 * len(present) and not settings.value:
        return False  # Such as the NAVs of several funds, each under its own number.
    is_bar |= bool(present & names.RETURNS) and len(present & names.RANGE) >= 2
    listed = {fold(name) for name in (settings.value, settings.weight, *(settings.characteristics or ())) if name}
    others = [
        at for at in own if columns.terms[at] not in _OF_ONE_SECURITY and fold(columns.table.names[at]) not in listed
    ]
    if is_bar or settings.value:
        if any(_may_be_entity(columns, column, is_bar) for column in others):
            return False
    elif present != {"value"} and (others or not present & (names.PRICES | names.RETURNS)):
        return False
    dates = columns.dated_sample(columns.date)
    return len(set(dates)) > len(dates) / 2 or len(dates) < 3


def _may_be_entity(columns: Columns, column: int, is_bar: bool) -> bool:
    """In a price bar, whole numbers that vary are counts of trades or shares."""
    cells = columns.dated_sample(column)
    is_count = is_bar and any(map(is_number, cells)) and len(set(cells)) > len(cells) / 2
    return columns.holds_identifiers(column) and not is_count


def _is_identifier(columns: Columns, column: int) -> bool:
    """Whether a column with a usual entity name holds identifiers. ID, RIC and FUND may be tickers over prices."""
    dates, cells = columns.dated_sample(columns.date), columns.dated_sample(column)
    present = [cell for cell in cells if not columns.is_gap(cell)]
    if len(columns.keys[column]) > 5 or not cells or sum(not is_number(cell) for cell in present) > len(present) / 2:
        return True
    has_value = _has_value_name(columns)
    tells_rows_apart = len(set(zip(dates, cells, strict=True))) > len(set(dates))
    if not all(is_whole(cell) or not is_number(cell) for cell in present):
        return has_value and len(set(dates)) <= len(dates) / 2 and tells_rows_apart
    is_one_entity = has_value and len(set(cells)) == 1 and columns.holds_identifiers(column)
    return tells_rows_apart or column < columns.date or is_one_entity


def _has_value_name(columns: Columns) -> bool:
    is_vendors = any(key in rank for rank in (*names.OTHER_RETURNS, names.CLOSES[0]) for key in columns.keys)
    return is_vendors or bool(columns.candidates(names.VALUE[columns.settings.value_kind]))


def doubt_of_wide(columns: Columns) -> str | None:
    """Why a file may not be wide. The alternative is a long file whose entity column has an unusual name."""
    if set(columns.keys) >= {"open", "high", "low", "close"} and len(columns.keys) < 20:
        return "its columns are those of one security's prices"
    dates, has_value = columns.dated_sample(columns.date), _has_value_name(columns)
    for column, name in enumerate(columns.table.names):
        if column == columns.date or why_not_series(columns, column) or not columns.holds_identifiers(column):
            continue
        cells = columns.dated_sample(column)
        if not any(map(is_number, cells)) and set(cells) != {"NA"}:
            return f"column {quoted(name)} holds text, such as {quoted(max(cells))}"
        is_constant = len(set(cells)) == 1 and cells[0] not in ("NA", "0", "0.0") and len(cells) > 1
        tells_rows_apart = len(set(zip(dates, cells, strict=True))) > len(set(dates))
        if len(columns.keys) < 500 and (tells_rows_apart or (is_constant and has_value)):
            return f"column {quoted(name)} may hold identifiers"
    return None


def why_not_series(columns: Columns, column: int) -> str | None:
    """Why a column of a wide file is not an entity; None if it is one."""
    if columns.numbers_rows(column):
        return "it numbers the rows"
    if names.is_unnamed(columns.table.names[column]):
        return NO_NAME
    if columns.keys[column] in names.COMMENTS and _holds_only_words(columns, column):
        return "it holds text"
    return "a date or part of one" if columns.is_calendar(column) else None


def _holds_only_words(columns: Columns, column: int) -> bool:
    """Whether a column has text and no numbers. An empty column NOTE may be a ticker that is not yet listed."""
    cells = [cell for cell in columns.dated_sample(column) if not columns.is_gap(cell)]
    return bool(cells) and not any(map(is_number, cells))
