"""Parse numbers as people write them. Each is rewritten as plain digits and parsed once, so it is rounded once."""

import re
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

MISSING = frozenset(
    {"", ".", "na", "n/a", "#n/a", "#n/a n/a", "#na", "n.a.", "<na>", "nan", "-nan", "null", "none"}
    # The Federal Reserve's "no data", Bloomberg's for a field that a security lacks, and #N/A in other languages.
    | {"nd", "#n/a field not applicable", "#nv", "#n/d", "#n/b"}
)
# As programs write them, and as spreadsheets do in German, French, Spanish, Italian, Portuguese, Dutch and others.
_TRUE = "true wahr vrai verdadero vero verdadeiro waar sant sand sann tosi prawda истина"
_FALSE = "false falsch faux falso onwaar falskt falsk usann epätosi fałsz ложь"
_FLAGS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)

_CURRENCY = "[$€£¥]"
_MINUS = "[\u2212\u2013\u2010\u2011]"
_SPACER = "[ '\u2019\u00a0\u202f\u2009]"
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
_LOOKS_NUMERIC = re.compile(
    rf"(?:[-+(\s]|{_CURRENCY}|{_MINUS})*(?:[.,]?[0-9]+(?:(?:[.,]|{_SPACER})[0-9]+)*[.,]?{_EXPONENT}|inf|infinity)"
    rf"(?:[-%)\s]|{_CURRENCY})*",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number under either decimal mark."""
    return len(cell) < 400 and _LOOKS_NUMERIC.fullmatch(cell) is not None


def filled(cells: pl.Series, missing_values: tuple[str, ...]) -> pl.Series:
    """The cells that are not empty or missing, trimmed."""
    if cells.dtype != pl.String:
        return cells.drop_nulls().drop_nans()
    cells = cells.drop_nulls().str.strip_chars()
    return cells.filter(~_are_missing(cells, missing_values))


def are_empty(cells: pl.Series) -> pl.Series:
    """Which cells are empty, or hold a usual word for a missing value."""
    if cells.dtype != pl.String:
        return cells.is_nan().fill_null(True)
    return _are_missing(cells.str.strip_chars(), ()).fill_null(True)


def non_numbers(cells: pl.Series) -> pl.Series:
    """Those of the cells that do not look like numbers. Missing cells must have been removed."""
    if cells.dtype != pl.String:
        return pl.Series(dtype=pl.String)
    others = cells.filter(cells.cast(pl.Float64, strict=False).is_null())
    if are_flags(others):
        return others.clear()
    return others.filter(~others.str.contains(f"(?i)^(?:{_LOOKS_NUMERIC.pattern})$"))


def is_flag(cell: str) -> bool:
    """Whether a cell says True or False."""
    return cell.lower() in _FLAGS


def are_flags(cells: pl.Series) -> bool:
    """Whether there are cells, and all say True or False."""
    if cells.dtype != pl.String or cells.is_empty() or not is_flag(cells[0]):
        return False
    return all(map(is_flag, cells.unique()))


def without_point(digits: pl.Series) -> pl.Series:
    """Write 1.234 as 1234e-3, which reads the same under either decimal mark."""
    pattern = r"^(?<whole>-?\d+)\.(?<fraction>\d+)(?:e(?<power>[-+]?\d+))?(?<sign>%?)$"
    whole, fraction, power, sign = digits.str.extract_groups(pattern).struct.unnest().get_columns()
    power = power.fill_null("0").cast(pl.Int64) - fraction.str.len_bytes().cast(pl.Int64)
    return (whole + fraction + "e" + power.cast(pl.String) + sign).fill_null(digits)


def readable(cells: pl.Series, decimal: str) -> pl.Series:
    """Which cells are numbers under the decimal mark `decimal`."""
    return _plain(cells, decimal).is_not_null()


@dataclass(frozen=True)
class NumberStyle:
    """How one file writes its numbers."""

    decimal: str
    missing_values: tuple[str, ...]

    def parse(self, cells: pl.Series, *, percent: bool = False) -> tuple[pl.Series, pl.Series]:
        """The numbers, null where missing, and the positions of the cells that are neither finite nor missing."""
        unread = pl.Series(dtype=pl.UInt32)
        numbers = cells
        if cells.dtype == pl.String or percent:
            numbers, unread = self._from_text(cells.cast(pl.String), percent)
        if self.missing_values:
            numbers = numbers.set(numbers.is_in(_codes(self, percent)).fill_null(False), None)
        if numbers.is_finite().all():
            return numbers, unread
        numbers = numbers.fill_nan(None)
        infinite = numbers.is_infinite()
        return numbers, pl.concat([unread, infinite.arg_true()]).sort() if infinite.any() else unread

    def _from_text(self, cells: pl.Series, percent: bool) -> tuple[pl.Series, pl.Series]:
        simple = cells
        if self.decimal == ",":  # A point is then a thousands separator, and must not be parsed as a decimal mark.
            simple = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        numbers = (simple + "e-2" if percent else simple).cast(pl.Float64, strict=False)
        rest = (numbers.is_null() & cells.is_not_null()).arg_true()
        if len(rest):
            text = cells.gather(rest).str.strip_chars()
            is_filled = ~_are_missing(text, self.missing_values)
            rest, text = rest.filter(is_filled), text.filter(is_filled)
        # True and False are read as 1 and 0 only if the column has no other numbers.
        if len(rest) and not percent and are_flags(text) and numbers.drop_nulls().drop_nans().is_in([0.0, 1.0]).all():
            return numbers.scatter(rest, text.str.to_lowercase().replace_strict(_FLAGS)), rest.clear()
        if len(rest):
            parsed = _decorated(text, self.decimal, percent)
            numbers, rest = numbers.scatter(rest, parsed), rest.filter(parsed.is_null())
        return numbers, rest


@lru_cache(maxsize=16)
def _codes(style: NumberStyle, percent: bool) -> list[float]:
    """The missing values that are numbers, so that -99 also stands for -99.00.

    Single precision, which Parquet files often have, holds -99.99 as -99.98999786376953. That is the code too, unless
    it is a whole number: 99999999 becomes 100000000, which may be a real value.
    """
    written = pl.Series(style.missing_values).str.strip_chars()

    def parsed(percent: bool) -> pl.Series:
        return _decorated(written, style.decimal, percent).fill_null(_decorated(written, ".", percent)).drop_nulls()

    single = parsed(False).cast(pl.Float32).cast(pl.Float64)
    rounded = _decorated(single.filter(single != single.floor()).cast(pl.String), ".", percent).drop_nulls()
    infinite = [float(word) for word in written if re.fullmatch(r"(?i)[-+]?inf(inity)?", word)]
    return [*parsed(percent), *rounded, *infinite]


def _are_missing(cells: pl.Series, missing_values: tuple[str, ...]) -> pl.Series:
    return cells.str.to_lowercase().is_in([*MISSING, *(word.strip().lower() for word in missing_values)])


def _plain(cells: pl.Series, decimal: str) -> pl.Series:
    """The cells as signed digits with a point, less any percent sign; null where they are not numbers."""
    group = f"(?:{'[,]' if decimal == '.' else '[.]'}|{_SPACER})"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    text = (
        pl.col("cell")
        .str.replace_all(_MINUS, "-")
        .str.replace(rf"\s*{_CURRENCY}\s*", "")
        .str.replace(r"\s*%(\)?)$", "${1}")
        .str.replace(r"^\(\s*([^-+].*?)\s*\)$|^([0-9.,]+)-$", "-${1}${2}")
    )
    is_valid = pl.col("cell").str.contains(f"^[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}$")
    digits = pl.col("cell").str.replace_all(group, "").str.replace(",", ".", literal=True)
    plain = cells.to_frame("cell").select(text).select(pl.when(is_valid).then(digits)).to_series()
    return plain.set(plain.str.contains(",", literal=True).fill_null(False), None)


def _decorated(cells: pl.Series, decimal: str, percent: bool) -> pl.Series:
    """Parse cells with separators, brackets or signs. Percent moves the exponent, since dividing would round twice."""
    parts = _plain(cells, decimal).str.to_lowercase().str.split_exact("e", 1).struct.unnest()
    digits, exponent = parts.get_columns()
    shift = (cells.str.contains("%", literal=True) | percent).cast(pl.Int64) * 2
    power = exponent.fill_null("0").cast(pl.Int64, strict=False) - shift
    return (digits + "e" + power.cast(pl.String)).cast(pl.Float64, strict=False)
