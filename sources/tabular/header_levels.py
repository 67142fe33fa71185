"""Interpret several rows of headers: which row names the securities, and which names their fields."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from . import vocabulary as words
from .numbers import is_number
from .spellings import is_written_date
from .table import fold

_DATASTREAM_CODE = re.compile(r"(?:DPL#\()?(\S*[^\s(])\(([A-Z][A-Z0-9#]*)\)(?:~\S+|,\d+\))?")
_BLOOMBERG_TICKER = re.compile(r".+ (?:Equity|Index|Curncy|Comdty|Govt|Corp)", re.IGNORECASE)
_BLOOMBERG_FIELD = re.compile(r"[A-Z]+(?:_[A-Z0-9]+)+")
# The field, its options and the ticker, each on a line of the cell.
_ECONOMATICA = re.compile(r"(?s)(.+?)\s(?:(?:não )?ajust p/ prov|Em moeda orig)(?:\s.*)?\s(\S+)")
_SEPARATOR = re.compile(r"[._ :|/-]+")
_NOT_SECURITIES = {"adj", "adjusted", "bid", "ask", "mid", "raw"}


@dataclass(frozen=True)
class Level:
    """A row of headers: its `label`, which stands over the dates, and a cell for each column of numbers."""

    label: str
    cells: tuple[str, ...]
    line: int | None = None
    is_derived: bool = False
    """Whether it was cut out of longer cells, as RI is out of 900001(RI)."""

    @property
    def n_distinct(self) -> int:
        return len(set(map(fold, self.cells)))

    @property
    def is_distinct(self) -> bool:
        return all(self.cells) and self.n_distinct == len(self.cells)

    @property
    def describes(self) -> bool:
        """Whether it gives units, dates or the like, which may differ from series to series but do not name them."""
        if words.describes(self.label) or all(map(is_written_date, self.cells)):
            return True
        is_labelled = words.is_date_name(self.label) or words.is_row_label(self.label)
        if all(map(words.is_unit, self.cells)):
            return not is_labelled or not self.is_distinct
        return bool(self.label) and not is_labelled and all(map(is_number, self.cells))


def split(level: Level) -> list[Level]:
    """Split a row in two if Datastream or Economatica has joined the security and the field in each cell."""
    stacked = [(match[2], match[1]) for match in map(_ECONOMATICA.fullmatch, level.cells) if match]
    if stacked and len(set(stacked)) == len(level.cells):
        return _two_levels(level, stacked)
    codes = [_DATASTREAM_CODE.fullmatch(cell) for cell in level.cells]
    if all(codes) and any(code and words.is_field(code[2]) for code in codes):
        return _two_levels(level, [(code[1], code[2]) for code in codes if code])
    names = [cell.rpartition(" - ") for cell in level.cells]
    pairs = [(name, field) if name and words.is_field(field) else None for name, _, field in names]
    if any(pairs):
        return _two_levels(level, [pair or (cell, "") for pair, cell in zip(pairs, level.cells, strict=True)])
    return [level]


def split_affixes(level: Level) -> list[Level] | None:
    """Names such as IBM.Close or Close_IBM as two rows, if there are several securities and all have a price."""
    for is_suffix in (True, False):
        pairs = []
        for cell in level.cells:
            if not (pair := _affix(cell, is_suffix)):
                break
            pairs.append(pair)
        else:
            securities = {security for security, _ in pairs}
            priced = {security for security, field in pairs if words.is_value(field)}
            if len(securities) > 1 and priced == securities and _NOT_SECURITIES.isdisjoint(map(fold, securities)):
                return _two_levels(level, pairs)
    return None


def _affix(cell: str, is_suffix: bool) -> tuple[str, str] | None:
    """Split a name into a security and the longest field. A field of one or two letters may be a share class."""
    cuts = [(cell[: cut.start()], cell[cut.end() :]) for cut in _SEPARATOR.finditer(cell)]
    pairs = cuts if is_suffix else [(after, before) for before, after in reversed(cuts)]
    return next(((name, field) for name, field in pairs if name and len(field) > 2 and words.is_field(field)), None)


def _two_levels(level: Level, pairs: list[tuple[str, str]]) -> list[Level]:
    securities, fields = zip(*pairs, strict=True)
    return [replace(level, cells=securities), Level("field", fields, level.line, is_derived=True)]


def fields_and_entities(levels: Sequence[Level], asked: Collection[str]) -> tuple[Level, Level] | None:
    """The row of fields and the row of securities, if there are such rows. `asked` are the names in the settings."""
    scores = {level: _field_score(level, asked) for level in reversed(levels) if all(level.cells)}
    fields = max(scores, key=lambda level: scores[level], default=None)
    if fields is None or not scores[fields]:
        return None
    fitting = [level for level in levels if level is not fields and _may_name(level) and _tells_apart(level, fields)]
    # Bloomberg spells each field out in a second row.
    fitting = [level for level in fitting if not _has_prices(level)]
    if fields.is_distinct and not fields.is_derived:
        fitting = [level for level in fitting if level.n_distinct == 1]
    if not fitting:
        return None
    # A row of names that end in their fields has more entries than there are securities.
    fewest = min((level.n_distinct for level in fitting if level.n_distinct > 1), default=1)
    return fields, min(fitting, key=lambda level: (level.n_distinct > fewest, _entity_rank(level)))


def _may_name(level: Level) -> bool:
    return all(level.cells) and not level.describes and not level.is_derived


def _tells_apart(level: Level, fields: Level) -> bool:
    return len(set(zip(level.cells, map(fold, fields.cells), strict=True))) == len(fields.cells)


def _has_prices(level: Level) -> bool:
    return any(len(cell) > 4 and words.is_value(cell) for cell in level.cells)


def _field_score(level: Level, asked: Collection[str]) -> float:
    """A score for how likely a row is to hold fields; 0 if it does not. OPEN, LOW and P are tickers too."""
    cells = set(level.cells)
    share = sum(map(words.is_field, cells)) / len(cells)
    if words.key(level.label) in words.ENTITY_LABELS[0]:
        return 0
    if not level.is_distinct and any(fold(cell) in asked for cell in cells):
        return 3 + share
    if words.key(level.label) in words.FIELD_LABELS and (share or len(cells) > 1):
        return 2 + share
    if share >= 0.5 or (not level.is_distinct and _has_prices(level)):
        return 1 + share
    is_grid = 1 < len(cells) < len(level.cells)
    return 0.5 if is_grid and all(map(_BLOOMBERG_FIELD.fullmatch, cells)) else 0


def identifying(levels: Sequence[Level]) -> Level | None:
    """The row that names each series; or two rows joined, such as a variable over a country."""
    naming = list(filter(_may_name, levels))
    if distinct := [level for level in naming if level.is_distinct]:
        return min(distinct, key=_entity_rank)
    varied = [level for level in naming if level.n_distinct > 1]
    for upper, lower in combinations(varied, 2):
        joined = replace(lower, cells=tuple(map(" ".join, zip(upper.cells, lower.cells, strict=True))))
        if joined.is_distinct:
            return joined
    return None


def _entity_rank(level: Level) -> int:
    """Sort key for the row that names entities: the row with the date's name, then by label, then codes before text."""
    if words.is_date_name(level.label):
        return 0
    for rank, labels in enumerate(words.ENTITY_LABELS, 1):
        if words.key(level.label) in labels:
            return rank
    last = len(words.ENTITY_LABELS)
    if all(map(_BLOOMBERG_TICKER.fullmatch, level.cells)):
        return last + 1
    has_spaces = any(" " in cell for cell in level.cells)
    return last + (3 if has_spaces else 2) + (2 if level.label else 0)
