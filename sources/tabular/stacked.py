"""The three rows that yfinance writes as a header: the fields, the ticker, and the name of the date column."""

import csv
import io
import re

from .table import Origin, listing

_FIRST_CELL = re.compile(r'"?(?:price|ticker)"?([,;\t|])', re.IGNORECASE)


def unstack(lines: list[str], origin: Origin) -> list[str]:
    """The same number of lines, with such a header turned into two titles and one row of names."""
    if len(lines) < 3 or not (match := _FIRST_CELL.match(lines[0])):
        return lines
    try:
        *levels, index = ([cell.strip() for cell in next(csv.reader([line], delimiter=match[1]))] for line in lines[:3])
    except csv.Error:
        return lines
    rows = {cells[0].casefold(): cells[1:] for cells in levels if cells}
    if set(rows) != {"price", "ticker"} or not index or not index[0] or any(index[1:]):
        return lines
    tickers = list(dict.fromkeys(filter(None, rows["ticker"])))
    if len(tickers) > 1:
        problem = f"the header has a row of fields and a row of several tickers ({listing(tickers)})"
        cure = 'Save one file per ticker, or one field for all of them, as data["Close"].to_csv(...) does'
        raise origin.error(problem, cure, line=1)
    names = io.StringIO()
    csv.writer(names, delimiter=match[1], lineterminator="").writerow([index[0], *rows["price"]])
    return ["Price", " ".join(["Ticker", *tickers]), names.getvalue(), *lines[3:]]
