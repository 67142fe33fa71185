"""Kenneth French's library: a preamble, then blocks of wide rows, each under a title and a header of its own."""

import heapq
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from quantfactor.panel.alignment.steps import Values

from . import names, wide
from .columns import Columns
from .source import Source
from .tabular.numbers import is_number
from .tabular.rows import MOST_NOTES, RowRange
from .tabular.spellings import could_be_date
from .tabular.table import Table, check_names, quoted, remark

MISSING_CODES = ("-99.99", "-999")
MOST_BLOCKS = 100
# The widest files have 100 portfolios.
_MOST_COLUMNS = 200
_PREAMBLE = re.compile(
    r"created by CMPT_|using the \d{6} \w+ database|missing data are indicated by -99[.,]99", re.IGNORECASE
)
_OWN_WORDS = re.compile(
    r"weight(ed)? returns -- (monthly|daily|weekly|annual)|annual factors:|number of firms in portfolios"
    r"|copyright \d{4} .*french",
    re.IGNORECASE,
)
_OWN_NAMES = re.compile(
    r"mkt-rf|smb|hml|rmw|cma|mom|wml|[sl]t_rev|(lo|hi) ?(\d0|prior)|(small|big) (lo|hi)\w+|me\d+ \w+"
    r"|nodur|durbl|manuf|hitec|cnsmr|agric|hshld|txtls|cnstr",
    re.IGNORECASE,
)
_NOT_RETURNS = re.compile(r"average of|number of firms|firm size|market cap|sum of|sum\[|where mth", re.IGNORECASE)
_RETURNS = re.compile(r"return|factor", re.IGNORECASE)
_PERIOD = r"^\s*[0-9]{4}(?:[0-9]{2}){0,2}(?:[.,]0+)?\s*$"
_FREQUENCIES = {4: "annual", 6: "monthly"}


@dataclass
class _Block:
    number: int
    title: str
    header: tuple[int, list[str]] | None
    """The header's line and names; None for the first block, which uses the table's header."""
    periods: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    @property
    def frequency(self) -> str:
        """ "annual" or "monthly", by the digits in a date. Empty otherwise, since daily and weekly dates look alike."""
        digits = Counter(len(re.split("[.,]0+$", period)[0]) for period in self.periods[:20])
        return _FREQUENCIES.get(digits.most_common(1)[0][0], "") if digits else ""

    @property
    def values(self) -> Values:
        """The first block normally holds returns. A later block holds returns only if its title says so."""
        is_returns = (self.number == 1 or _RETURNS.search(self.title)) and not _NOT_RETURNS.search(self.title)
        return "returns" if is_returns else "levels"

    @property
    def words(self) -> list[str]:
        return _words(f"{self.title} {self.frequency}")

    def __str__(self) -> str:
        # The long titles go on to give a formula.
        title = re.split(" Calculated ", self.title)[0]
        span = f"{self.periods[0]} to {self.periods[-1]}" if self.periods else "no rows"
        kind = "percent returns" if self.values == "returns" else "levels"
        return f"block {self.number}: {title or 'no title'} ({', '.join(filter(None, [self.frequency, kind, span]))})"


@dataclass(frozen=True)
class _Outline:
    blocks: list[_Block]
    words: dict[int, str]
    """The titles and notes below the first header, by line."""
    others: dict[int, str]
    """For each line below the first header that holds no data, the reason under which it is set aside."""


def recognises(columns: Columns) -> bool:
    """Whether the file has the library's wording, or else its column names over numbers that must be percent."""
    table, settings = columns.table, columns.settings
    if not 1 < len(table.names) <= _MOST_COLUMNS:
        return False
    above = " ".join(table.titles)
    is_headed_so = names.is_unnamed(table.names[0]) and re.search("this file was created|kenneth.*french", above, re.I)
    if _PREAMBLE.search(above) or _OWN_WORDS.search(above) or is_headed_so:
        return True
    periods = list(filter(None, columns.sample(0)))
    if not periods or not re.fullmatch(r"\d{6}|\d{8}", periods[0]) or not could_be_date(periods[0]):
        return False
    if not names.is_unnamed(table.names[0]) and (columns.keys[0] != "date" or not _has_own_names(table)):
        return False
    numbers = _sampled_returns(columns)
    if not _could_be_percent(numbers):
        return False
    if any(map(_OWN_WORDS.search, _outline(table).words.values())):
        return True
    if settings.names_long_columns or settings.values not in (None, "percent") or not _has_own_names(table):
        return False
    if min(numbers) >= 0 and "mktrf" not in columns.keys:
        return False
    if settings.values is None:
        cure = "set values or format if it is not"
        remark(table, f"by its names and numbers, the file is taken for French's, in percent; {cure}")
    return True


def read(columns: Columns) -> Source:
    """Read one block as a wide file, with returns as decimals."""
    table, settings = columns.table, columns.settings
    if could_be_date(table.names[0]):
        cure = "Use a file of factors or portfolios, with its row of names; the files of breakpoints are not read"
        raise columns.error("the first row of numbers has no names above it", cure)
    first = next(filter(None, columns.sample(0)), "")
    if not names.is_unnamed(table.names[0]) and is_number(first) and not could_be_date(first):
        problem = f"the first column holds {quoted(first)}, where French's files have their dates"
        raise columns.error(problem, "Move the dates back to the first column, or download the file again")
    outline = _outline(table)
    block = _choose(table, outline.blocks, settings.block)
    _check(table, block)

    lines = range(block.lines[0], block.lines[-1] + 1)
    outside = Counter(kind for line, kind in outline.others.items() if line not in lines)
    outside["row of another block"] = sum(len(other.lines) for other in outline.blocks if other is not block)
    block_rows = RowRange(table, lines, outside, block.header)
    check_names(block_rows)
    written: Values = "percent" if block.values == "returns" else "levels"
    if settings.values not in (None, written, block.values):
        remark(table, f'values = "{settings.values}" is not used: block {block.number} holds {block.values}')
    missing = (*settings.missing_values, *MISSING_CODES)
    own = settings.model_copy(update={"format": "french", "values": written, "missing_values": missing})
    chosen = wide.dated_by(block_rows, 0, own)
    _, layout, batches = wide.arrange(chosen)
    if written == "percent" and len(numbers := _sampled_returns(chosen)) > 20 and max(map(abs, numbers)) < 1:
        cure = 'if they are decimals already, keep this block alone and set format = "wide"'
        remark(table, f"the returns are divided by 100, though they look small for percent; {cure}")
    facts = tuple(f"{other} <- chosen" if other is block else str(other) for other in outline.blocks)
    return Source(block_rows, replace(layout, format="french", values=block.values, facts=facts), batches)


def _sampled_returns(columns: Columns) -> list[float]:
    return [number for number in wide.sampled_numbers(columns, range(1, len(columns.keys))) if number > -99]


def _could_be_percent(numbers: list[float]) -> bool:
    """Even daily factors often pass 0.5 in percent, and portfolios hardly ever do as decimals."""
    return sum(abs(number) > 0.5 for number in numbers) > len(numbers) / 5


def _has_own_names(table: Table) -> bool:
    """Whether two columns, or the only one, have the library's names. CMA and MOM are also tickers."""
    return sum(bool(_OWN_NAMES.fullmatch(name)) for name in table.names) >= min(2, len(table.names) - 1)


def _outline(table: Table) -> _Outline:
    """Find the blocks. A damaged row counts as data, so that reading its block reports it."""
    blocks = [_Block(1, _first_title(table.titles), None)]
    words: dict[int, str] = {}
    others: dict[int, str] = {}
    title: list[int] = []
    for chunk in table.chunks([0]):
        is_plain = chunk.columns[0].str.contains(_PERIOD).fill_null(False)
        plain = dict(zip(chunk.lines.filter(is_plain), chunk.columns[0].filter(is_plain), strict=True))
        for line in heapq.merge(chunk.lines, chunk.misfits):
            cells = [cell.strip() for cell in ([plain[line]] if line in plain else chunk.cells(line))]
            while cells and not cells[-1]:
                cells.pop()
            if not cells:
                others[line] = "empty row"
            elif line in plain or _is_data(cells):
                blocks[-1].periods.append(cells[0])
                blocks[-1].lines.append(line)
                # Text between a block's rows is not a title. Reading the block will report it.
                title = []
            elif len(cells) > 1 and (names.is_unnamed(cells[0]) or cells == table.names):
                blocks.append(_Block(len(blocks) + 1, " ".join(words[at] for at in title), (line, cells)))
                others |= dict.fromkeys([*title, line], "title or header of a block")
                title = []
            else:
                words[line] = " ".join(" ".join(cells).split())
                others[line] = "note below the table"
                title.append(line)
            if len(blocks) > MOST_BLOCKS or len(words) > MOST_NOTES:
                problem = f"there are over {MOST_BLOCKS} headers or {MOST_NOTES:,} rows of words, which is the limit"
                raise table.origin.error(problem, "Check that the file is one table, with dates first", line=line)
    return _Outline(blocks, words, others)


def _is_data(cells: list[str]) -> bool:
    if re.match(r"\d[^ ]*$", cells[0]) or could_be_date(cells[0]):
        return True
    if re.match(r"(?i)(grand )?(total|sum|average|mean)\W*$", cells[0]):
        return False
    return len(cells) > 1 and sum(map(is_number, cells[1:])) >= len(cells) / 2


def _first_title(above: list[str]) -> str:
    """The lines after the preamble's last sentence."""
    ends = [at for at, line in enumerate(above) if line.endswith(".") or _PREAMBLE.search(line)]
    return " ".join(" ".join(above[ends[-1] + 1 if ends else 0 :]).split())


def _words(text: str) -> list[str]:
    """The words of a title, with endings removed: the library writes both "Value Weight" and "Value-Weighted"."""
    return [re.sub(r"(?<=weight)ed$|(?<=\w{3})s$", "", word) for word in re.findall(r"[^\W_]+", text.casefold())]


def _choose(table: Table, blocks: list[_Block], choice: str | int | None) -> _Block:
    """The block with the given number, title, or words of its title. Annual blocks are chosen last."""
    if choice is None:
        return blocks[0]
    wanted = _words(str(choice))
    if re.fullmatch(r"-?[0-9]{1,9}", str(choice).strip()):
        found = [block for block in blocks if block.number == int(choice)]
    else:
        found = [block for block in blocks if wanted and set(wanted) <= set(block.words)]
        found = [block for block in found if _words(block.title) == wanted] or found
        found = [block for block in found if block.frequency != "annual"] or found
        # "Value weighted monthly" also matches the averages of ratios, but only through their dates' frequency.
        found = [block for block in found if set(wanted) <= set(_words(block.title))] or found
    if len(found) == 1:
        return found[0]
    shown = quoted(choice) if isinstance(choice, str) else choice
    problem = f"block = {shown} fits {len(found)} blocks" if found else f"there is no block {shown}"
    raise table.origin.error(problem, _listing(table, blocks))


def _check(table: Table, block: _Block) -> None:
    line, header = block.header or (table.header_line, table.names)
    if not block.lines:
        raise table.origin.error(f"block {block.number} has names but no rows", "Download the file again", line=line)
    if len(header) != len(table.names):
        problem = f"block {block.number} has {len(header)} columns, and the first has {len(table.names)}"
        raise table.origin.error(problem, "Save this block, with its title, as a file of its own", line=line)


def _listing(table: Table, blocks: list[_Block]) -> str:
    lines = "".join(f"\n  {block}" for block in blocks)
    return f"Set block in {table.origin.section} to the number of one of these, or to words of its title:{lines}"
