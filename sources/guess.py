"""Settings that fit a file. They are written out for the user to see, so they may be bolder than reading is."""

import re
from pathlib import Path

import polars as pl

from ..schemas.dataset import FileSettings
from . import names
from .columns import Columns
from .formats import open_columns, open_source, recognise
from .tabular.dates import is_written_date
from .tabular.numbers import is_missing, is_number
from .tabular.table import AmbiguityError, Origin

_SECTION = "the project file"
_CAPITALISATION = {"cap", "mcap", "mktcap", "marketcap", "mv", "mve"}
_PRICE_WORDS = {"price", "prices", "close", "prc", "px", "nav"}


def guess_settings(path: Path, *, label: str, settings: FileSettings | None = None) -> FileSettings:
    """Fill in the format, the columns and the kind of values, keeping whatever `settings` has set."""
    given = settings or FileSettings()
    columns = open_columns(path, given, Origin(label, _SECTION))
    trial = given.model_copy(update={"date": _date(columns)})
    columns.settings = trial
    known = recognise(columns)
    if known == "crsp" and given.format == "auto" and given.values is None and _looks_like_percent(columns):
        known = "long"
    if known not in (None, "long", "wide"):
        return given.model_copy(update={"format": known})
    trial = trial.model_copy(update={"format": known or "long"})
    if trial.format == "long":
        trial = trial.model_copy(update=_long_columns(columns))

    # Levels are neither scaled nor checked, so they show the numbers as the file has them.
    trial = trial.model_copy(update={"values": "levels"})
    while True:
        try:
            source = open_source(path, trial, label=label, section=_SECTION)
            numbers = next(source.batches())["value"].drop_nulls()
            break
        except AmbiguityError as ambiguity:
            # Either reading gives the same guesses. The choice stays the user's, and reading the file will ask for it.
            if any(getattr(trial, setting) for setting in ambiguity.provisional):
                raise
            trial = trial.model_copy(update=ambiguity.provisional)

    layout = source.layout
    guesses: dict[str, object] = {"date": layout.date or None}
    if layout.format == "long":
        guesses |= {name: getattr(layout, name) for name in ("entity", "value", "weight", "characteristics")}
    guesses = {name: guess for name, guess in guesses.items() if guess is not None and getattr(given, name) is None}
    if given.values is None:
        guesses["values"] = _kind(numbers, layout.value or "")
    return given.model_copy(update=guesses | {"format": layout.format})


def is_named_as_value(name: str) -> bool:
    """Whether a column's name, and not only its place, suggests a return, a price or a level."""
    usual = any(names.key(name) in rank for ranks in names.VALUE.values() for rank in ranks)
    return usual or names.mentions_return(name) or names.is_later_return(name) or is_price(name)


def is_price(name: str) -> bool:
    return bool(_PRICE_WORDS & set(names.words(name))) or any(names.key(name) in rank for rank in names.PRICE)


def _looks_like_percent(columns: Columns) -> bool:
    """A file with CRSP's names that has been rescaled. CRSP's codes for a missing return are all under -40."""
    cells = pl.Series(columns.dated_sample(columns.candidates(names.RETURN)[0]), dtype=pl.String)
    numbers = cells.cast(pl.Float64, strict=False).drop_nulls()
    has_items = bool({"prc", "shrout", "shrcd", "exchcd", "dlret", "mthret", "dlyret"} & set(columns.keys))
    return not has_items and _kind(numbers.filter(numbers > -40), "ret") == "percent"


def _date(columns: Columns) -> str | None:
    if columns.settings.date is not None:
        return columns.settings.date
    found = columns.date_candidates() or [
        column for column in range(len(columns.keys)) if any(map(is_written_date, columns.sample(column)[:3]))
    ]
    return (columns.table.names[found[0]] or None) if found else None


def _long_columns(columns: Columns) -> dict[str, str | None]:
    """Take the first of equally good names, and failing any, the first column that looks the part."""
    settings, header = columns.settings, columns.table.names
    given = {"entity": settings.entity, "value": settings.value, "weight": settings.weight}
    taken = {columns.date, *(columns.named(name, setting) for setting, name in given.items() if name)}
    free = [column for column, name in enumerate(header) if column not in taken and not names.is_unnamed(name)]

    def take(setting: str, *choices: list[int]) -> None:
        column = next((column for choice in choices for column in choice if column in free), None)
        if given[setting] is None and column is not None:
            given[setting] = header[column]
            free.remove(column)

    identifying = [column for column in free if columns.holds_identifiers(column)]
    identifying.sort(key=lambda column: -_distinct_keys(columns, column))
    take("entity", columns.candidates(names.ENTITY, free), identifying)

    numeric = [column for column in free if _is_numeric(columns.dated_sample(column))]
    returns = [column for column in numeric if names.mentions_return(header[column])]
    prices = [column for column in numeric if _PRICE_WORDS & set(names.words(header[column]))]
    usual = columns.candidates(names.VALUE[settings.value_kind], free)
    if settings.value_kind in ("prices", "levels"):
        take("value", usual, prices, numeric)
    else:
        named_prices = columns.candidates(names.PRICE, free)
        take("value", columns.candidates(names.RETURN, free), returns, named_prices, usual, prices, numeric)

    sizes = [column for column in numeric if _is_capitalisation(header[column], columns.dated_sample(column))]
    take("weight", [column for column in columns.candidates(names.WEIGHT, free) if column in numeric], sizes)
    return given


def _distinct_keys(columns: Columns, column: int) -> float:
    """An identifier tells apart the rows of a date and, unlike a volume, recurs on other dates."""
    cells = columns.dated_sample(column)
    return len(set(zip(columns.dated_sample(columns.date), cells, strict=True))) - len(set(cells)) / (len(cells) + 1)


def _is_numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, present)) > len(present) / 2


def _is_capitalisation(name: str, cells: list[str]) -> bool:
    words = set(names.words(name))
    is_transformed = bool(words & {"log", "ln", "rank", "to", "growth", "ratio", "z"})
    return bool(words & _CAPITALISATION) and not is_transformed and not any(cell.startswith("-") for cell in cells)


def _kind(numbers: pl.Series, name: str) -> str:
    """Prices are never negative. Decimal returns are mostly small, and never under -1 but for missing-value codes."""
    sizes = numbers.abs().filter(numbers != 0).sort()
    typical = sizes[len(sizes) // 2] if len(sizes) else 0.0
    is_return = names.mentions_return(name) or any(names.key(name) in rank for rank in names.RETURN)
    if not is_return and (is_price(name) or (typical > 0.4 and (numbers < 0).sum() <= len(numbers) / 1000)):
        return "prices"
    n_impossible = numbers.is_between(-50, -1, closed="none").sum()
    says_percent = re.search("%|pct|percent", name, re.IGNORECASE) and typical > 0.15
    return "percent" if typical > 0.4 or n_impossible > len(numbers) / 100 or says_percent else "returns"
