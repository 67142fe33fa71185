"""Whether numbers are decimal returns, percent, prices or levels, by their size, their sign and how they move."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import cast

import polars as pl

from quantfactor.panel.alignment.steps import Values

from .. import names
from ..columns import Columns
from ..tabular.table import quoted

# No market's typical return is this large in decimals.
LARGE = 0.4
# Interest rates in percent stay under this.
LARGEST_RATE = 25
_FEWEST_FOR_SCALE = 5
_FEWEST_FOR_MEMORY = 12
_ECONOMIC = re.compile(
    r".*(?:gdp|cpi|hicp|unemp|inflat|payroll|arbeitslos|ch[oô]mage|desempleo|desemprego|失业|失業|生产总值).*"
    r"|gnp|ppi|pce|bip|vpi|pib|ipc|ввп|infl|unrate|fedfunds|indpro|population|employment|consumption|exports|imports"
)
# Returns may have such names too, so these count only where the numbers do not look like returns.
_RATE_OR_STATISTIC = re.compile(
    r"tbl|tbill|tbilrate|yields?|spread|rates?|.*zins|taux|tasa|.*利率|pop|production|country|indicator|area|obs"
)
_MATURITY = re.compile(r"m[0-3]|[a-z]{0,6}\d{1,3}(?:m|mo|months?|y|yr|years?|年)")
_IN_PERCENT = re.compile(r"per ?cent|prozent|yield|% ?p\.? ?a\b|金利|利率", re.IGNORECASE)
_Q_FACTORS = frozenset({"rmkt", "rme", "ria", "rroe"})


@dataclass(frozen=True)
class Units:
    """The inferred `kind` of values, with its `reason`. `caution` is a remark to print on every run.

    Values whose kind is not `sure` are read as decimal returns, and the data checks warn about them.
    """

    kind: Values
    reason: str | None = None
    sure: bool = True
    caution: str | None = None

    @property
    def read_as(self) -> Values:
        return self.kind if self.sure else "returns"


def median(numbers: pl.Series) -> float:
    return cast(float | None, numbers.median()) or 0.0


def typical(numbers: pl.Series) -> float:
    """The median absolute value, ignoring zeros, of which illiquid stocks have many."""
    return median(numbers.abs().filter(numbers != 0))


def describe(rows: pl.DataFrame) -> pl.DataFrame:
    """One row of statistics for each series, from its nonzero numbers.

    `size` is the median absolute value, and `step` the median absolute change over that size. `negative` and `rising`
    are shares of the periods. `change_ratio` is the variance of the changes over that of the numbers: about 2 for
    returns, and near 0 for prices. `growth_change_ratio` is the same for the growth rates.
    """
    number, change = pl.col("number"), pl.col("number").diff()
    size, growth = number.abs().median(), number.pct_change()
    is_long = pl.len() >= _FEWEST_FOR_MEMORY
    nonzero = rows.filter(number != 0).sort("series", "date", maintain_order=True)
    return nonzero.group_by("series", maintain_order=True).agg(
        n=pl.len(),
        size=size,
        negative=(number < 0).mean(),
        step=change.abs().median() / size,
        moves=number.n_unique() > 1,
        change_ratio=pl.when(is_long & (number.n_unique() > 1)).then(change.var() / number.var()),
        growth_change_ratio=pl.when((pl.len() >= 2 * _FEWEST_FOR_MEMORY) & (growth.std() > 1e-4)).then(
            growth.diff().var() / growth.var()
        ),
        rising=pl.when(is_long & (growth.std() > 1e-4)).then((change > 0).mean()),
    )


def looks_like_returns(rows: pl.DataFrame) -> bool:
    """Whether the numbers are small, of either sign, and not persistent."""
    numbers = rows["number"]
    is_signed = 0.2 <= int((numbers < 0).sum()) / max(int((numbers != 0).sum()), 1) <= 0.8
    return is_signed and typical(numbers) < 0.2 and median(describe(rows)["step"]) > 0.7


def is_persistent(rows: pl.DataFrame) -> bool:
    """Whether the series are long enough to show that they stay near their last value."""
    change_ratio = describe(rows)["change_ratio"]
    return change_ratio.count() > 0 and median(change_ratio) < 0.5


def of_returns(columns: Columns, column: int, rows: pl.DataFrame) -> Units:
    """The units of a column that is named as a return, where no price column confirms them."""
    numbers = rows["number"]
    size = typical(numbers)
    if names.says_percent(columns.table.names[column]) or columns.terms[column] in names.PERCENT_RETURNS:
        if size > 0.15 or _has_impossible(numbers):
            return Units("percent", f"its name says so, and its typical size is {size:.3g}")
        return Units("returns", f"its name says percent, but its typical size is only {size:.3g}")
    if size > LARGE and not (numbers < 0).any():
        _refuse_gross(columns, describe(rows))
        if size > 5 and is_persistent(rows):
            return Units("prices", "whatever its name, it is positive and moves like an index")
    return _returns_or_percent(numbers)


def of_prices(rows: pl.DataFrame) -> Units:
    """The units of a column that is named as a price. Returns worked out from one often keep its name."""
    numbers = rows["number"]
    if min((numbers < 0).sum(), (numbers > 0).sum()) > max(1, len(numbers) / 5) and typical(numbers) < LARGE:
        return Units("returns", "whatever its name, it is small and of either sign")
    return Units("prices", "the column is named as a price")


def of_wide(columns: Columns, among: Sequence[int]) -> Units:
    """The units of a wide file. All its columns must have the same units."""
    header, rows = columns.table.names, columns.profile.wide(among)
    if set(columns.keys) >= _Q_FACTORS and typical(rows["number"]) > 0.15:
        return Units("percent", "these are the q-factors of Hou, Xue and Zhang, which are published so")
    if all(columns.terms[column] in names.PRICES for column in among):
        return of_prices(rows)
    series = describe(rows)
    odd = _out_of_scale(series)
    if 0 < len(odd) < len(series) / 20 and median(series["size"]) < LARGE and median(odd["size"]) > 2:
        raise columns.undecided(
            f"column {quoted(header[odd['series'][0]])} has a typical size of {odd['size'][0]:.4g}, "
            "while nearly all the others look like decimal returns",
            f'Remove it if it is no return, or set values = "levels" in {columns.table.origin.section} '
            "to keep every number as it is written",
            {"values": "levels"},
        )
    return _of_series(columns, rows, series, [header[column] for column in among])


def of_unnamed(columns: Columns, rows: pl.DataFrame, labels: Sequence[str]) -> Units:
    """The units of a column whose name does not say. `labels` are its name and the entity's."""
    return _of_series(columns, rows, describe(rows), [" by ".join(labels)])


def _of_series(columns: Columns, rows: pl.DataFrame, series: pl.DataFrame, labels: Sequence[str]) -> Units:
    numbers = rows["number"]
    economic, statistic = _named(labels, _is_economic), _named(labels, _is_statistic)
    if series.is_empty():
        return Units("returns")
    if (numbers < 0).sum() <= len(numbers) / 1000 and not (series["negative"] > 0.1).any():
        return _of_positive(columns, rows, series, statistic)
    if len(odd := _out_of_scale(series)) >= len(series) / 20:
        if not statistic:
            _refuse_mixed(columns, series, odd)
        low, high = series["size"].sort()[0], odd["size"].sort()[-1]
        return Units(
            "levels", f"the series' typical sizes run from {low:.2g} to {high:.4g}, too wide a range for returns"
        )
    if typical(numbers) > 100:
        return Units("levels", f"their typical size is {typical(numbers):.4g}, and some are negative")
    is_large = bool((series["size"] > LARGE).any())
    if (is_large or statistic) and 3 * (series["change_ratio"] < 0.6).sum() > len(series):
        return Units("levels", "many of the series stay near their last value, as returns do not", is_large)
    if economic:
        return Units("levels", f"the name {economic} is that of an economic series", is_large)
    return _returns_or_percent(numbers)


def _of_positive(columns: Columns, rows: pl.DataFrame, series: pl.DataFrame, statistic: str | None) -> Units:
    size, step = median(series["size"]), median(series["step"])
    if size <= LARGE and len(_out_of_scale(series)) < len(series) / 20:
        return _of_small_and_positive(rows, series, statistic)
    _refuse_gross(columns, series)
    is_shown = len(rows) >= 4 and bool(series["moves"].any())
    days = median(rows["date"].unique().sort().diff().dt.total_days())
    if statistic:
        return Units("levels", f"they are never negative, and the name {statistic} suggests economic data")
    if size < LARGEST_RATE and step < 0.25 and _IN_PERCENT.search(" ".join(columns.table.titles)):
        return Units("levels", "they stay near their last value, and the titles mention percent or yields")
    if days > 300 and not re.search("(?i)price|close", PurePath(columns.table.origin.label).name):
        return Units("levels", "they are annual and never negative", is_shown)
    if days > 20 and (how := _unlike_prices(series)):
        return Units("levels", f"they are never negative, and {how}")
    if step > 0.6:
        kind: Values = "levels" if size > 50 or len(rows) >= 30 else "percent"
        return Units(kind, "they are never negative, and change too much for prices", size > 50 or len(rows) >= 100)
    if (series["size"] < LARGEST_RATE).all() and _move_as_one(rows):
        raise columns.undecided(
            f"the series are near {size:.2g} and move as one, as the yields of several maturities do",
            f'In {columns.table.origin.section}, set values = "levels" if they are rates, or "prices"',
            {"values": "levels"},
        )
    is_sure = is_shown and (size >= 10 or step < (0.25 if size > 1 else 0.05))
    return Units("prices", f"they are never negative, and their typical size is {size:.4g}", is_sure)


def _of_small_and_positive(rows: pl.DataFrame, series: pl.DataFrame, statistic: str | None) -> Units:
    """The units of small positive numbers, which may be a risk-free return, a yield or a penny stock's price."""
    found = _returns_or_percent(rows["number"])
    if not is_persistent(rows):
        return found
    caution = (
        "the values are read as decimal returns, though they are never negative and stay near their last value; "
        'set values = "prices" or "levels" if they are those, and "returns" if they are not'
    )
    if statistic and median(series["size"]) > 0.01:
        return Units("levels", f"they are never negative, and the name {statistic} suggests rates", False, caution)
    return replace(found, caution=caution)


def _unlike_prices(series: pl.DataFrame) -> str | None:
    """Why monthly or quarterly series are not prices, whose changes would be unpredictable; None if they may be."""
    sizes = series["size"].sort()
    spread = sizes[-1] / sizes[0]
    is_smooth = series["growth_change_ratio"].is_between(0.02, 0.8) & ((series["n"] >= 100) | (spread > 5))
    if spread > 20:
        is_smooth = is_smooth.fill_null(False) | (series["rising"] > 0.9)
    if 3 * is_smooth.sum() > len(series):
        return "grow too smoothly for prices"
    is_calm = 3 * series["step"].is_between(1e-6, 0.015).sum() > len(series)
    if (spread > 50 and is_calm) or sizes[3 * len(sizes) // 4] > 100 * sizes[len(sizes) // 4]:
        return f"their typical sizes run from {sizes[0]:.2g} to {sizes[-1]:.4g}"
    return None


def _move_as_one(rows: pl.DataFrame) -> bool:
    """Whether three or more series follow their mean more closely than different securities' prices do."""
    changes = rows.with_columns(change=pl.col("number").diff().over("series", order_by="date")).drop_nulls()
    changes = changes.filter(pl.len().over("date") >= 3).with_columns(mean=pl.col("change").mean().over("date"))
    if changes["date"].n_unique() < 100:
        return False
    found = changes.group_by("series").agg(together=pl.corr("change", "mean"))
    return median(found["together"].drop_nans()) > 0.9


def _refuse_gross(columns: Columns, series: pl.DataFrame) -> None:
    if series["size"].is_between(0.9, 1.15).all() and median(series["change_ratio"]) > 1.2:
        raise columns.undecided(
            "the numbers scatter around 1, as gross returns do",
            f'Subtract 1 from them. If they are prices, set values = "prices" in {columns.table.origin.section}',
            {"values": "levels"},
        )


def _refuse_mixed(columns: Columns, series: pl.DataFrame, odd: pl.DataFrame) -> None:
    """Refuse a mix of decimal and percent returns: two groups of series whose sizes differ about a hundredfold."""
    others = series.join(odd, on="series", how="anti")
    move_as_returns = (series["negative"].is_between(0.15, 0.85) & (series["step"] > 0.7)).all()
    if not move_as_returns or len(others) <= max(2, len(odd)):
        return
    size = median(others["size"])
    if others["size"].is_between(size / 3, 3 * size).all() and odd["size"].is_between(30 * size, 300 * size).all():
        raise columns.undecided(
            f"{len(others)} series look like decimal returns, with a typical size of {size:.2g}, "
            f"and {len(odd)} like percent, with one of {median(odd['size']):.2g}",
            f'Give them one unit. If they are no returns, set values = "levels" in {columns.table.origin.section}',
            {"values": "levels"},
        )


def _out_of_scale(series: pl.DataFrame) -> pl.DataFrame:
    """The series that are too large to be returns in the units of the others."""
    size = pl.col("size")
    judged = series.filter((pl.col("n") >= _FEWEST_FOR_SCALE) | (size > 20))
    signed = series.filter(pl.col("negative") > 0.1)
    sizes = (signed if len(signed) else series)["size"]
    low = sizes.quantile(0.25, "lower") or 0.0
    is_wild = (size > 300 * low) | ((size > 40 * low) & (low < 0.05))
    is_level = (pl.col("step") < 0.25) & (pl.col("negative") == 0) & (size > 3 * median(sizes))
    return judged.filter((size > LARGE) & (is_wild | is_level))


def _is_economic(label: str) -> bool:
    return any(map(_ECONOMIC.fullmatch, names.words(label)))


def _is_statistic(label: str) -> bool:
    is_rate = any(map(_RATE_OR_STATISTIC.fullmatch, names.words(label)))
    return is_rate or _is_economic(label) or _MATURITY.fullmatch(names.key(label)) is not None


def _named(labels: Sequence[str], is_such: Callable[[str], bool]) -> str | None:
    """The first of the `labels` that pass `is_such`, if enough do. One may be chance: GDP has been a ticker."""
    found = list(filter(is_such, labels))
    return quoted(found[0]) if len(found) >= max(min(2, len(labels)), len(labels) / 4) else None


def _has_impossible(numbers: pl.Series) -> bool:
    """Whether over 1% of the numbers are below -1, as no decimal return is. Codes such as -99 do not count."""
    return numbers.is_between(-50, -1, closed="none").sum() > len(numbers) / 100


def _returns_or_percent(numbers: pl.Series) -> Units:
    size = typical(numbers)
    if size > LARGE or _has_impossible(numbers):
        return Units("percent", f"their typical size is {size:.3g}", sure=False)
    return Units("returns", f"their typical size is {size:.2g}" if size else None)
