"""FRED-MD, FRED-QD and FRED graph downloads: levels as written, with a transformation code for each series."""

import heapq
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import PurePath

import polars as pl

from . import names, wide
from .columns import Columns
from .meaning.shapes import entity_columns
from .source import Source
from .tabular.dates import SPREADSHEET_ZERO
from .tabular.header_rows import FRED_CODE_ROWS
from .tabular.rows import RowRange
from .tabular.spellings import could_be_date
from .tabular.table import Table, column_name, quoted, remark

GRAPH_FACT = "a graph download, which has no transformation codes"
_MOST_HEADER_ROWS = 20
# Many files have the header DATE, so one is considered as a graph download only up to this many series.
_MOST_GRAPH_SERIES = 12
_CODE_CURE = "Give each series a code from 1 (the level) to 7 in that row, or download the file again"
_SERIES_ID = re.compile(r"[A-Z][A-Z0-9_]*", re.IGNORECASE)
# Popular series and families of series. GDP, PCE and DFF are left out because they could be tickers.
_WELL_KNOWN = re.compile(
    r"(?:(?:DGS|GS|DTB|DFII)\d+(?:MO?|YR|WK)?|TB\d+(?:MS|YR)|T\d+Y[A-Z0-9]+|[AB]AA\d+YM?|MORTGAGE\d+US|M[12](?:SL|NS|V|REAL)"
    r"|GDP(?:C1|DEF|POT|CTPI)|CPI[A-Z]{4,5}|PCE(?:PI|PILFE|C96|CC96)|PPIACO|DEX[A-Z]{4}|DCOIL[A-Z]+|BAML[A-Z0-9]+"
    r"|FEDFUNDS|UNRATE|PAYEMS|INDPRO|UMCSENT|VIXCLS|TEDRATE|USREC[DMQP]*|CIVPART|PSAVERT|CSUSHPI[A-Z]+)(?:_[A-Z0-9]+)?",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?: .*)?")

_HeaderRows = dict[int, list[str]]


def recognises(columns: Columns) -> bool:
    """Whether the file has the header of FRED-MD or FRED-QD, or is surely a graph download."""
    settings, date = columns.settings, _date_column(columns)
    if not FRED_CODE_ROWS.isdisjoint(map(names.key, columns.sample(date)[:_MOST_HEADER_ROWS])):
        return True
    if settings.names_long_columns or settings.values not in (None, "levels"):
        return False
    if columns.keys[date] == "sasdate":
        return not entity_columns(wide.dated_by(columns.table, date, settings))
    return _graph_evidence(columns) is not None


def read(columns: Columns) -> Source:
    """Read the series as a wide file's entities. Those of a graph download all have code 1."""
    table, settings, date = columns.table, columns.settings, _date_column(columns)
    above = _header_rows(table, date)
    filled = {line: cells for line, cells in above.items() if any(cells)}
    code_rows = {line: cells for line, cells in filled.items() if names.key(cells[date]) in FRED_CODE_ROWS}
    is_database = bool(code_rows) or columns.keys[date] == "sasdate"
    if is_database:
        outside = Counter({"further header row": len(filled) - len(code_rows), "empty row": len(above) - len(filled)})
        table = RowRange(table, range(max(above, default=0) + 1, sys.maxsize), outside)
    elif settings.format == "auto" and columns.keys[date] == "date":
        cure = "set values or format if it is not"
        remark(table, f"the file is taken for a FRED graph download, since {_graph_evidence(columns)}; {cure}")
    if settings.values not in (None, "levels"):
        remark(table, f'values = "{settings.values}" is not used: FRED\'s series are read as levels, as written')

    pattern = settings.date_format or _date_pattern(table, columns.sample(date), is_database)
    own = settings.model_copy(update={"format": "fred", "values": "levels", "date_format": pattern})
    series, layout, batches = wide.arrange(wide.dated_by(table, date, own))
    if is_database:
        codes = _codes(table, code_rows, series)
        facts: tuple[str, ...] = (f"transformation codes from {table.origin.position} {min(code_rows)}",)
        batches = partial(_database_batches, table, batches)
    else:
        codes, facts = dict.fromkeys(series, 1), (GRAPH_FACT,)
    return Source(table, replace(layout, format="fred", values="levels", codes=codes, facts=facts), batches)


def _date_column(columns: Columns) -> int:
    """The column with one of FRED's names for the date, or else the first."""
    return next((columns.keys.index(key) for key in ("sasdate", "observationdate", "date") if key in columns.keys), 0)


def _graph_evidence(columns: Columns) -> str | None:
    """The reason to take the file for a graph download and not the user's own returns or prices; None if unsure."""
    date = _date_column(columns)
    others = [at for at, name in enumerate(columns.table.names) if at != date and not names.is_unnamed(name)]
    header = columns.keys[date]
    series = [columns.table.names[column] for column in others]
    if header not in ("date", "observationdate") or (header == "date" and len(series) > _MOST_GRAPH_SERIES):
        return None
    usual = frozenset().union(*names.ENTITY, *names.RETURN, *names.PRICE)
    if not series or not all(map(_SERIES_ID.fullmatch, series)) or usual.intersection(columns.keys):
        return None
    if not wide.recognises(wide.dated_by(columns.table, date, columns.settings)):
        return None
    if "fredgraph" in PurePath(columns.table.origin.label).name.lower():
        return "it is named like one"
    known = list(filter(_WELL_KNOWN.fullmatch, series))
    if 2 * len(known) >= len(series):
        return f"{known[0]} is a FRED series"
    numbers = wide.sampled_numbers(columns, others)
    has_negatives = sum(number < 0 for number in numbers) > len(numbers) / 10
    is_small = sum(abs(number) < 0.5 for number in numbers) > 0.9 * len(numbers)
    if header == "observationdate":
        return None if has_negatives and is_small else "of its header"
    has_dots = any("." in columns.sample(column) for column in others)
    if columns.table.names[date] != "DATE" or not has_dots or has_negatives or is_small:
        return None
    # SAS and Stata also write "." for missing, but their prices have tickers and are not dated on the 1st.
    could_be_tickers = all(re.fullmatch(r"[A-Za-z]{1,5}", name) for name in series)
    if could_be_tickers and not all(cell.endswith("-01") for cell in columns.sample(date) if cell):
        return None
    return 'it has the header DATE, "." for missing, and numbers unlike returns'


def _header_rows(table: Table, date: int) -> _HeaderRows:
    """By line number, the rows between the names and the first date: empty ones, and those with a label."""
    rows: _HeaderRows = {}
    for chunk in table.chunks([date]):
        for line in heapq.merge(chunk.lines, chunk.misfits):
            cells = [cell.strip() for cell in chunk.cells(line)]
            cells += [""] * (len(table.names) - len(cells))
            is_label = cells[date][:1].isalpha() and not could_be_date(cells[date])
            if (any(cells) and not is_label) or len(rows) > _MOST_HEADER_ROWS:
                return rows
            rows[line] = cells
    return rows


def _codes(table: Table, rows: _HeaderRows, series: dict[str, int]) -> dict[str, int]:
    origin = table.origin
    if not rows:
        cure = f'Download the file again; or, to read the numbers as they are, set format = "wide" in {origin.section}'
        raise origin.error('no row of codes, starting "Transform:", follows the names', cure, line=table.header_line)
    (line, cells), *others = rows.items()
    if others:
        raise origin.error("this is a second row of transformation codes", "Remove one of them", line=others[0][0])
    if any(cells[len(table.names) :]):
        raise origin.error("there are more transformation codes than series", _CODE_CURE, line=line)
    for column in series.values():
        if not re.fullmatch(r"[1-7](?:[.,]0*)?(?:[eE]\+?0+)?", cell := cells[column]):
            problem = f"{quoted(cell)} is not a transformation code" if cell else "the transformation code is missing"
            raise origin.error(problem, _CODE_CURE, line=line, column=column_name(table, column))
    return {name: int(cells[column][0]) for name, column in series.items()}


def _date_pattern(table: Table, cells: list[str], is_database: bool) -> str | None:
    """Infer `date_format`. FRED dates periods on the 1st, so in 2/1/1959 the part that is always 1 is the day."""
    serials = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{5}", cell)]
    if len(serials) > 2 and all((SPREADSHEET_ZERO + timedelta(serial)).day == 1 for serial in serials):
        remark(table, "the dates are read as spreadsheet serial numbers, which makes them first days of months")
        return "spreadsheet"
    dates = list(filter(None, map(_DAY_AND_MONTH.fullmatch, cells)))
    if not dates:
        return None
    mark = dates[0][2]
    year = "%Y" if len(dates[0][4]) == 4 else "%y"
    # A graph may be daily, and a few days of one January must not be mistaken for months.
    if not is_database and len({date[4] for date in dates}) == 1:
        return None
    for day, order in ((3, ("%m", "%d")), (1, ("%d", "%m"))):
        if sum(int(date[day]) == 1 for date in dates) > 0.7 * len(dates):
            pattern = mark.join((*order, year))
            if day == 1 or not is_database:
                remark(
                    table, f'the dates are read as "{pattern}", which makes them first days of months, as FRED\'s are'
                )
            return pattern
    return None


def _database_batches(
    table: Table, read: Callable[[Counter[str]], Iterator[pl.DataFrame]], set_aside: Counter[str]
) -> Iterator[pl.DataFrame]:
    """Refuse dates whose day and month a spreadsheet has swapped."""
    date = pl.col("date")
    for batch in read(set_aside):
        swapped = batch.filter((date.dt.month() == 1).all() & date.dt.day().is_between(2, 12))
        if swapped["date"].n_unique() > 1:
            raise table.origin.error(
                f"every date is in January, such as {swapped['date'][0]}: the months have been taken for days",
                f"Use the file as it was downloaded, and set no date_format in {table.origin.section}",
                line=swapped["line"][0],
            )
        yield batch
