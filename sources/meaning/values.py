"""The value column of a long file or of one security's file, and its units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import polars as pl

from .. import names
from ..columns import Columns
from ..tabular.table import fold, quoted
from . import prices, units, vendors
from .units import Units

_FEWEST_FOR_SIGN = 24


@dataclass(frozen=True)
class Value:
    """The choice of the value column, with its `reason`. `caution` is a remark to print on every run.

    A price is adjusted by multiplying it by the column `times` and dividing it by the column `over`. If `is_log`, the
    column holds log returns, which are converted to simple ones.
    """

    column: int
    units: Units
    reason: str | None = None
    caution: str | None = None
    times: int | None = None
    over: int | None = None
    is_log: bool = False

    @property
    def factors(self) -> list[int]:
        return [column for column in (self.times, self.over) if column is not None]


def named_value(columns: Columns, column: int, key: Sequence[int]) -> Value:
    """The value column that the settings name. It is never converted or adjusted, but its units may be inferred."""
    name = columns.table.names[column]
    caution = f"{quoted(name)} is read as simple returns; leave out value to have log returns converted"
    return Value(column, _units(columns, column, key), caution=caution if names.is_log_return(name) else None)


def choose_value(columns: Columns, free: Collection[int], key: Sequence[int]) -> Value:
    """The column with the best name for a return or a price, or else the one whose numbers can only be one."""
    listed = {fold(name) for name in columns.settings.characteristics or ()}
    found = by_name(columns, free, is_long=bool(key))
    if key and found and columns.settings.values is None and found == columns.matching(names.CLOSES, free):
        changes = _percent_changes(columns, free)
        found = [column for column in changes if prices.scale_against(columns, column, found[0], key)][:1] or found
    found = [column for column in found if fold(columns.table.names[column]) not in listed] or found
    if not found and not key and len(free) == 1 and names.BAR.isdisjoint(columns.terms[at] for at in free):
        return Value(min(free), _units(columns, min(free), key), "it is the only column beside the date")
    if not found:
        return _by_contents(columns, [at for at in sorted(free) if fold(columns.table.names[at]) not in listed], key)
    column = columns.only(found, "value")
    is_unfit = _is_empty_extra(columns, column, key) or _is_yield(columns, column, key)
    if is_unfit and by_name(columns, set(free) - {column}, is_long=bool(key)):
        return choose_value(columns, set(free) - {column}, key)
    name = columns.table.names[column]
    value = Value(column, _units(columns, column, key), "a usual name")
    closes = columns.matching(names.CLOSES, free)
    if value.units.read_as == "prices" and column in closes:
        return _adjusted(columns, value, is_alone=not key)
    if names.is_log_return(name):
        return replace(value, is_log=True, caution=f"{quoted(name)} holds log returns, which are made simple ones")
    if closes and value.units.kind in ("returns", "percent"):
        reason = f"the file's own return, which is safer from splits than {quoted(columns.table.names[closes[0]])}"
        doubt = _contradiction(columns, column, closes[0], key)
        return replace(value, reason=doubt or reason, caution=doubt)
    return value


def _contradiction(columns: Columns, returns: int, close: int, key: Sequence[int]) -> str | None:
    """A caution where a column that is named as the period's return does not move with the price."""
    name, price = (quoted(columns.table.names[column]) for column in (returns, close))
    found = prices.agreement(columns, returns, close, key)
    if found is None or found[0] > 0.5 or names.is_later_return(columns.table.names[returns]):
        return None
    if found[1] > 0.5:
        return f'{name} follows the next period\'s change of {price}, so its timing looks like "forward_return"'
    return (
        f"{name} is taken for the return, but does not follow the changes of {price} (rank correlation "
        f"{found[0]:.2f}); if it is something else, set value = {price}"
    )


def by_name(columns: Columns, free: Collection[int], *, is_long: bool) -> list[int]:
    """The columns with the best name for a value of the kind that the settings give, or of any kind."""
    kind, header = columns.settings.values, columns.table.names
    # In a price bar, "value" is the value traded.
    plain = [] if has_bar(columns) else columns.matching(names.PLAIN_VALUE, free)
    adjusted, closes = columns.matching((names.ADJUSTED,), free), columns.matching(names.CLOSES, free)
    returns, others = columns.matching(names.RETURN, free), columns.matching(names.OTHER_RETURNS, free)
    if kind == "levels":
        return columns.candidates(names.VALUE[kind], free) or plain or adjusted or closes or returns
    if kind == "prices":
        usual = (columns.candidates(names.PRICE, free) or plain) if is_long else []
        return adjusted or usual or closes or plain or _ending_as_prices(columns, free)
    if kind is not None:
        adjusted, closes = [], []
    later = [column for column in sorted(free) if names.is_later_return(header[column])]
    own = [column for column in sorted(free) if names.is_own_return(header[column]) and column not in later]
    logs = [column for column in own if names.is_log_return(header[column])]
    own = [column for column in own if column not in logs]
    if not is_long:
        return adjusted or returns or others or closes or own or logs or plain
    if not returns and plain and (adjusted or closes):
        numbers = columns.profile.numbers(plain[0])  # Beside a price, "value" may be book to market.
        plain = plain if units.typical(numbers) < units.LARGE and not _is_never_negative(numbers) else []
    found = returns or plain or later or adjusted or others or own or closes or logs
    return found or _percent_changes(columns, free) or ([] if kind else _ending_as_prices(columns, free))


def _is_never_negative(numbers: pl.Series) -> bool:
    """Whether there are so many different numbers that, were they returns, some would be losses."""
    return numbers.n_unique() >= _FEWEST_FOR_SIGN and not (numbers < 0).any()


def _is_empty_extra(columns: Columns, column: int, key: Sequence[int]) -> bool:
    """Whether a vendor's return or adjusted close was exported with no number in it."""
    is_extra = any(columns.terms[column] in rank for rank in (names.ADJUSTED, *names.OTHER_RETURNS))
    return is_extra and not columns.settings.values and columns.profile.long(column, key).is_empty()


def _is_yield(columns: Columns, column: int, key: Sequence[int]) -> bool:
    """Whether a column named as a return holds a yield: many languages have one word for both."""
    closes = columns.matching(names.CLOSES, range(len(columns.keys)))
    if columns.settings.values or not closes or not any(columns.terms[column] in rank for rank in names.OTHER_RETURNS):
        return False
    rows = columns.profile.long(column, key)
    is_like_yield = _is_never_negative(rows["number"]) or units.is_persistent(rows)
    return is_like_yield and not prices.scale_against(columns, column, closes[0], key)


def has_bar(columns: Columns) -> bool:
    """Whether the file has a close, and two of an open, a high and a low."""
    terms = set(columns.terms) - {"nav"}  # A fund has no bar, and NAV is a ticker, as OPEN and LOW are.
    return bool(names.PRICES & terms) and len(names.RANGE & terms) >= 2


def _percent_changes(columns: Columns, free: Collection[int]) -> list[int]:
    """The columns named as a percent change. That may mean the change since the open, so check it against a price."""
    return [
        column
        for column in sorted(free)
        if columns.terms[column] in names.PERCENT_CHANGES
        or (columns.terms[column] in names.CHANGES and names.says_percent(columns.table.names[column]))
    ]


def _ending_as_prices(columns: Columns, free: Collection[int]) -> list[int]:
    """The columns named like `share_price`, but not like `book_to_price`, `OPEN_PRC` or `target_price`."""
    other = "to|log|ln|open|opening|high|low|prev|previous|target|strike|offer|issue"
    is_price = re.compile(rf"(?!.*\b(?:{other})\b).*\b(?:prices?|close|prc|px|nav)").fullmatch
    return [column for column in sorted(free) if is_price(" ".join(names.words(columns.table.names[column])))]


def _adjusted(columns: Columns, close: Value, is_alone: bool) -> Value:
    """Adjust a close by its vendor's own factors, or else say that it may be unadjusted."""
    header = columns.table.names
    times, over = vendors.adjustment(columns, close.column)
    if times is not None or over is not None:
        steps = [f"{word} {quoted(header[at])}" for word, at in (("times", times), ("over", over)) if at is not None]
        caution = f"the price is {quoted(header[close.column])} {' '.join(steps)}, its vendor's adjustment"
        return replace(close, times=times, over=over, caution=caution)
    if is_alone or has_bar(columns):
        caution = (
            f"there is no adjusted close, so {quoted(header[close.column])} is used; "
            "unless its source has adjusted it, returns leave out dividends and jump at splits"
        )
        return replace(close, reason="a usual name, and no adjusted close or return is beside it", caution=caution)
    return close


def _units(columns: Columns, column: int, key: Sequence[int]) -> Units:
    if columns.settings.values:
        return Units(columns.settings.values)
    name, term = columns.table.names[column], columns.terms[column]
    if names.is_log_price(name):
        raise columns.undecided(
            f"{quoted(name)} is named as the logarithm of a price, whose changes in percent are not returns",
            f'Give the prices themselves, or set values = "levels" in {columns.table.origin.section} '
            "to keep every number as it is written",
            {"value": name, "values": "levels"},
        )
    rows = columns.profile.long(column, key)
    is_return = term in names.RETURNS or names.mentions_return(name) or names.is_later_return(name)
    if term in names.PRICES | names.RANGE | names.OTHER_PRICES:
        return units.of_prices(rows)
    if not is_return and not _percent_changes(columns, [column]):
        if _ending_as_prices(columns, [column]):
            return units.of_prices(rows)
        return units.of_unnamed(columns, rows, [columns.table.names[each] for each in (column, *key)])
    for price in columns.matching((names.ADJUSTED, *names.CLOSES), range(len(columns.keys))):
        if scale := prices.scale_against(columns, column, price, key):
            return _verified(columns, price, scale)
    return units.of_returns(columns, column, rows)


def _verified(columns: Columns, price: int, scale: int) -> Units:
    changes = f"the changes of {quoted(columns.table.names[price])}"
    if scale == 1:
        return Units("returns", f"they equal {changes}")
    return Units("percent", f"they are 100 times {changes}")


def _by_contents(columns: Columns, free: list[int], key: Sequence[int]) -> Value:
    """Choose the value by its numbers when no name helps. Raise an error unless one column stands out."""
    kind, header, profile = columns.settings.values, columns.table.names, columns.profile
    measures = [column for column in free if _is_measure(columns, column, key)]
    if kind in ("returns", "percent"):
        measures = [column for column in measures if columns.terms[column] not in names.BAR]

    def chosen(column: int, reason: str, found: Units | None = None) -> Value:
        caution = f"{quoted(header[column])} is taken for the value, since {reason}; set value if it is not"
        if columns.keys[column] in names.PERHAPS_LOG_RETURNS:
            caution += ". It is read as simple returns; if it holds log returns, rename it log_ret"
        return Value(column, found or _units(columns, column, key), reason, caution)

    if kind in (None, "prices") and (pair := prices.unnamed_bar(columns, measures)):
        close = columns.only(prices.closing(columns, pair, key), "value")
        reason = "it lies between a high and a low, and the next bar opens near it"
        return chosen(close, reason, Units("prices", None if kind else "they are the close of a price bar"))
    if len(measures) == 1:
        value = chosen(measures[0], "no other column holds numbers that vary")
        is_doubtful = value.units.kind == "returns" and not units.looks_like_returns(profile.long(measures[0], key))
        if kind or (value.units.sure and not is_doubtful):
            return value
    if kind in (None, "returns") and len(measures) > 1:
        alike = [column for column in measures[:100] if units.looks_like_returns(profile.long(column, key))]
        if len(alike) == 1 and profile.dates.n_unique() >= 4:
            rivals = [] if kind else _unrelated_prices(columns, alike[0], measures[:100], key)
            if not rivals:
                return chosen(alike[0], "it alone is small, of either sign, and unlike its last value")
            alike = sorted([*alike, *rivals])
        measures = alike if len(alike) > 1 else measures
    if len(measures) == 1:
        name, section = quoted(header[measures[0]]), columns.table.origin.section
        raise columns.undecided(
            f"only {name} could be the value, and neither its name nor its numbers say what it is",
            f'In {section}, set value = {name}, and values = "returns", "percent", "prices" or "levels". '
            'A file of characteristics alone has format = "signals"',
            {"value": header[measures[0]], "values": "levels"},
        )
    return Value(columns.only(measures, "value"), Units("returns"))


def _unrelated_prices(columns: Columns, returns: int, among: list[int], key: Sequence[int]) -> list[int]:
    """The columns that move like prices. Empty if one correlates with `returns`, which confirms it as the value."""
    if names.mentions_return(columns.table.names[returns]):
        return []
    positive = [column for column in among if (columns.profile.numbers(column) > 1).all()]
    found = [column for column in positive if units.is_persistent(columns.profile.long(column, key))]
    agreements = [prices.agreement(columns, returns, column, key) for column in found]
    return [] if any(each is None or max(each) > 0.5 for each in agreements) else found


def _is_measure(columns: Columns, column: int, key: Sequence[int]) -> bool:
    """Whether a column could be the value: numeric, not named as a code or volume, and varying within an entity."""
    name, term, profile = columns.table.names[column], columns.terms[column], columns.profile
    why = names.why_not_characteristic(name)
    if why or term in names.VOLUMES or term in names.ADJUSTMENTS or columns.numbers_rows(column):
        return False
    if not profile.is_numeric(column) or (names.is_named_as_code(name) and profile.is_whole(column)):
        return False
    sizes = profile.long(column, key).group_by("series").agg(n=pl.len(), distinct=pl.col("number").n_unique())
    return bool((sizes["distinct"] > 1).any() or (sizes["n"] == 1).all())
