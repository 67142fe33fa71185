"""One file per ticker: dates and one security's prices or returns, with the entity in the file's name."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl

from quantfactor.alignment import Values
from quantfactor.columns import raw_column

from . import names
from .cells import values
from .columns import Columns
from .roles import amounts
from .source import Layout, Source
from .tabular.numbers import NumberStyle, is_number
from .tabular.rows import DatedRows
from .tabular.table import fold, quoted, remark

_ADJUSTED = names.PRICE[0] | {"closeadj", "closeadjusted"}
_CLOSES = (frozenset({"close", "closelast", "closeprice", "closingprice"}), names.PRICE[1] | {"last", "lastprice"})
_RANGE = frozenset({"open", "high", "low"})
_PRICES = _ADJUSTED.union(*_CLOSES, _RANGE, {"adjopen", "adjhigh", "adjlow", "vwap"})
_RETURNS = frozenset().union(*names.RETURN)
_EXTRAS = frozenset(
    {"volume", "vol", "adjvolume", "change", "openint", "dividend", "dividends", "stocksplits", "capitalgains"}
    | {"currency", "exchange", "repaired", "time", *names.COMMENTS}
)
_KNOWN = _PRICES | _RETURNS | _EXTRAS
# OPEN and LOW are tickers too, but a wide file that has them has many more.
_WIDEST_BAR = 40
_EXTENSIONS = re.compile(r"(?:\.(?:csv|tsv|tab|txt|dat|gz|zip|parquet|pq|xls[xm]?|dta|sas7bdat|xpt))+$", re.IGNORECASE)


def recognises(columns: Columns) -> bool:
    """Whether the columns are those of one security, and none of them could name an entity."""
    settings = columns.settings
    if settings.entity or len(columns.keys) > _WIDEST_BAR or columns.candidates(names.ENTITY):
        return False
    fields = _fields(columns)
    present = set(fields.values())
    has_value = bool(present & (_PRICES - _RANGE | _RETURNS))
    is_bar = has_value and len(present & _RANGE) >= 2
    listed = {fold(name) for name in (settings.value, settings.weight, *(settings.characteristics or ())) if name}
    others = [at for at, field in fields.items() if field not in _KNOWN and fold(columns.table.names[at]) not in listed]
    if is_bar or settings.value:
        if any(_may_be_entity(columns, column, is_bar) for column in others):
            return False
    elif present != {"value"} and (others or not has_value):
        return False
    dates = columns.dated_sample(columns.date)
    return len(set(dates)) > len(dates) / 2 or len(dates) < 3


def _may_be_entity(columns: Columns, column: int, is_bar: bool) -> bool:
    """In a price bar, whole numbers that vary are counts of trades or shares."""
    cells = columns.dated_sample(column)
    is_count = is_bar and any(map(is_number, cells)) and len(set(cells)) > len(cells) / 2
    return columns.holds_identifiers(column) and not is_count


def _fields(columns: Columns) -> dict[int, str]:
    """The keys of the columns beside the date, less the numbering of `4. close` or the ticker of `IBM.Close`."""
    keys = [key.lstrip("0123456789") or key for key in columns.keys]
    prefixes = (key.removesuffix("close") for key in keys if key.endswith("close"))
    prefix = "" if "close" in keys else next((start for start in prefixes if f"{start}open" in keys), "")
    return {
        column: key.removeprefix(prefix)
        for column, key in enumerate(keys)
        if column != columns.date and not names.is_unnamed(columns.table.names[column])
        if not columns.numbers_rows(column) and not columns.is_calendar(column)
    }


def read(columns: Columns) -> Source:
    """Take one column as the values of the entity that the file is named for."""
    table, settings = columns.table, columns.settings
    if settings.entity:
        cure = f'Remove entity from {table.origin.section}, or set format = "long"'
        raise table.origin.error("entity has no meaning for a file that is named for its ticker", cure)
    entity = _entity(columns)
    fields = _fields(columns)
    value = columns.named(settings.value, "value") if settings.value else _usual_value(columns, fields)
    field = fields.get(value, "")
    kind: Values = settings.values or ("prices" if field in _PRICES else "returns")
    if not settings.value and field in _PRICES - _ADJUSTED:
        remark(
            table,
            f"there is no adjusted close, so {quoted(table.names[value])} is used; "
            "unless its source has adjusted it, returns leave out dividends and jump at splits",
        )
    numeric = {"weight": columns.named(settings.weight, "weight")} if settings.weight else {}
    numeric |= {raw_column(name): columns.named(name, "characteristics") for name in settings.characteristics or ()}
    used = list(dict.fromkeys([value, *numeric.values()]))
    if columns.date in used:
        cure = f"Correct value, weight or characteristics in {table.origin.section}"
        raise columns.error(f"{quoted(table.names[columns.date])} is the date, and can be nothing else", cure)
    layout = Layout(
        "ticker",
        None,
        table.names[columns.date],
        table.names[value],
        table.names[numeric["weight"]] if settings.weight else None,
        tuple(dict.fromkeys(settings.characteristics or ())),
        {
            name or f"column {column + 1}": "it is not listed under characteristics"
            for column, name in enumerate(table.names)
            if column != columns.date and column not in used
        },
        values=None if settings.values else kind,
        facts=(f"the entity is {quoted(entity)}, from the file's name",),
    )
    rows = DatedRows(table, columns.date, settings.model_copy(update={"values": kind}))
    return Source(table, layout, partial(_batches, rows, entity, value, numeric, rows.number_style(used)))


def _entity(columns: Columns) -> str:
    """Only known extensions go, since the end of BRK.B or 7203.T looks like one."""
    origin = columns.table.origin
    entity = _EXTENSIONS.sub("", re.split(r"[/\\]", origin.label)[-1]).strip()
    if not entity:
        raise origin.error("the file's name does not give an entity", "Name it for its ticker, such as IBM.csv")
    return entity


def _usual_value(columns: Columns, fields: dict[int, str]) -> int:
    """An adjusted close, else a return, else a plain close; among those of the kind that the settings give."""
    kind = columns.settings.values
    adjusted, closes = ((), ()) if kind in ("returns", "percent") else ((_ADJUSTED,), _CLOSES)
    returns = () if kind == "prices" else names.RETURN
    for rank in (*adjusted, *returns, *closes, {"value"}):
        if found := [column for column, field in fields.items() if field in rank]:
            return columns.only(found, "value")
    return columns.only(list(fields) if len(fields) == 1 and _KNOWN.isdisjoint(fields.values()) else [], "value")


def _batches(
    rows: DatedRows, entity: str, value: int, numeric: dict[str, int], style: NumberStyle, set_aside: Counter[str]
) -> Iterator[pl.DataFrame]:
    used = list(dict.fromkeys([value, *numeric.values()]))
    for dates, chunk in rows.chunks(rows.needing_text(used, style), used, set_aside):
        batch = {"entity": pl.repeat(entity, len(dates), eager=True), "date": dates, "line": chunk.lines}
        batch["value"], n_missing = values(rows, chunk, [value], style, set_aside)
        set_aside["missing value"] += n_missing
        batch["weight"] = amounts(rows, chunk, numeric.get("weight"), style, "weight")
        batch |= {name: rows.numbers(chunk, [column], style) for name, column in numeric.items() if name != "weight"}
        yield pl.DataFrame(batch)
