"""What CRSP's items mean: the return with its delisting, market equity, and who may enter a portfolio."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import get_args

import polars as pl

from quantfactor.sections import Exchange

from .columns import Columns
from .tabular.table import remark

_COMMON_STOCK = {
    "sharetype": ["NS"],
    "securitytype": ["EQTY"],
    "securitysubtype": ["COM"],
    "usincflg": ["Y"],
    "issuertype": ["ACOR", "CORP"],
}
_TRADING = {"conditionaltype": ["RW", "NW"], "tradingstatusflg": ["A"]}
FLAGS = (*_COMMON_STOCK, *_TRADING, "primaryexch", "mthdelflg", "dlydelflg")

_LEGACY_EXCHANGES = {1.0: "NYSE", 31.0: "NYSE", 2.0: "AMEX", 32.0: "AMEX", 3.0: "Nasdaq", 33.0: "Nasdaq"}
_CIZ_EXCHANGES = {"N": "NYSE", "A": "AMEX", "Q": "Nasdaq"}
# The codes of delistings for poor performance: Shumway, "The Delisting Bias in CRSP Data"; and Bali, Engle and
# Murray, "Empirical Asset Pricing".
_PERFORMANCE = {"shumway": [500, *range(520, 585)], "bali": [500, 520, *range(551, 575), 580, 584]}
_PERFORMANCE_RETURN = -0.3
_FIRST_DELISTING_CODE = 200


@dataclass(frozen=True)
class Rules:
    """The rules that a file's `items` allow. A filter that is off, or has no column to read, is empty or false."""

    items: Collection[str]
    delisting: str
    common_stock: bool
    exchanges: tuple[Exchange, ...]
    min_price: float | None

    @classmethod
    def of(cls, columns: Columns, items: set[str], is_ciz: bool) -> "Rules":
        """A rule that the user set must have its column. One that is only the default is dropped, with a remark."""
        settings = columns.settings
        needs = {
            "common_stock": ({"shrcd", *_COMMON_STOCK}, "ShareType" if is_ciz else "SHRCD"),
            "exchanges": ({"exchcd", "primaryexch"}, "PrimaryExch" if is_ciz else "EXCHCD"),
            "delisting": (set() if is_ciz else {"dlret", "dlstcd"}, "DLRET"),
            "min_price": ({"price"}, "price"),
        }
        lacking = {setting: name for setting, (usable, name) in needs.items() if not usable & items}
        if is_ciz and settings.delisting not in (None, "shumway"):
            remark(columns.table, "CIZ returns hold CRSP's delisting returns already, so delisting has no effect here")
        for setting, name in lacking.items():
            if getattr(settings, setting) not in (None, False, (), "none") and not (is_ciz and setting == "delisting"):
                cure = f"Export it too, or remove {setting} from {columns.table.origin.section}"
                raise columns.error(f"{setting} is set, and there is no {name} column", cure)
        silent = {"min_price", *["delisting"] * is_ciz}
        if unmet := {
            key: name for key, name in lacking.items() if key not in silent and getattr(settings, key) is None
        }:
            remark(columns.table, f"not applied, for lack of {', '.join(unmet.values())}: {', '.join(unmet)}")
        exchanges = get_args(Exchange) if settings.exchanges is None else settings.exchanges
        return cls(
            items=items,
            delisting="none" if "delisting" in lacking else settings.delisting or "shumway",
            common_stock="common_stock" not in lacking and settings.common_stock is not False,
            exchanges=() if "exchanges" in lacking else exchanges,
            min_price=settings.min_price or None,
        )

    def facts(self) -> tuple[str, ...]:
        demands = ["common stock"] * self.common_stock
        demands += [f"listed on {', '.join(self.exchanges)}"] * bool(self.exchanges)
        demands += [] if self.min_price is None else [f"priced at {self.min_price:g} or more"]
        return (f"universe at formation: {'; '.join(demands) or 'every row'}",)

    def columns(self) -> dict[str, pl.Expr]:
        """`barred` says why a row is not in the universe at its date. Its return counts all the same."""
        price = _positive(pl.col("price").abs())
        exchange = pl.when(~self._is_delisted()).then(self._exchange())
        demands = {
            "delisted": ~self._is_delisted(),
            "not common stock": self._is_common() if self.common_stock else None,
            "not trading on a chosen exchange": exchange.is_in(self.exchanges) if self.exchanges else None,
            "price under min_price, or missing": None if self.min_price is None else price >= self.min_price,
        }
        reasons = [pl.when(~met.fill_null(False)).then(pl.lit(why)) for why, met in demands.items() if met is not None]
        return {
            "value": self._return(),
            "adjusted": self._delisting_return().is_not_null(),
            "level": price,
            "equity": pl.coalesce(_positive(pl.col("capital")), price * _positive(pl.col("shrout"))),
            "exchange": exchange,
            "industry": pl.when(pl.col("siccd").is_between(1, 9999)).then("siccd").cast(pl.Int32),
            "barred": pl.coalesce(reasons),
        }

    def _return(self) -> pl.Expr:
        own, last = pl.col("ret"), self._delisting_return()
        if self.delisting == "bali":
            return pl.coalesce(last, own)
        # Two returns of six decimals compound to twelve, so rounding there removes only the error of the arithmetic.
        return pl.coalesce(((1 + own) * (1 + last) - 1).round(12), last, own)

    def _delisting_return(self) -> pl.Expr:
        if self.delisting == "none":
            return pl.when(pl.repeat(False, pl.len())).then("dlret")
        performance = pl.col("dlstcd").is_in([float(code) for code in _PERFORMANCE[self.delisting]])
        imputed = pl.when(performance).then(_PERFORMANCE_RETURN).otherwise(-1.0 if self.delisting == "bali" else None)
        return pl.when(self._is_delisted()).then(pl.coalesce("dlret", imputed))

    def _is_delisted(self) -> pl.Expr:
        """Code 100 is a live firm. CIZ flags a period with no delisting N."""
        legacy = (pl.col("dlstcd") >= _FIRST_DELISTING_CODE).fill_null(pl.col("dlret").is_not_null())
        flagged = [~pl.col(flag).is_in(["N", ""]) for flag in ("mthdelflg", "dlydelflg")]
        return pl.any_horizontal(legacy, pl.col("tradingstatusflg") == "D", *flagged).fill_null(False)

    def _is_common(self) -> pl.Expr:
        return pl.col("shrcd").is_in([10.0, 11.0]) if "shrcd" in self.items else self._meets(_COMMON_STOCK)

    def _exchange(self) -> pl.Expr:
        if "exchcd" in self.items:
            return pl.col("exchcd").replace_strict(_LEGACY_EXCHANGES, default=None, return_dtype=pl.String)
        listed = pl.col("primaryexch").replace_strict(_CIZ_EXCHANGES, default=None, return_dtype=pl.String)
        return pl.when(self._meets(_TRADING)).then(listed)

    def _meets(self, flags: dict[str, list[str]]) -> pl.Expr:
        """Every one of `flags` that the file has."""
        return pl.all_horizontal(
            True, *(pl.col(flag).is_in(valid) for flag, valid in flags.items() if flag in self.items)
        )


def _positive(amount: pl.Expr) -> pl.Expr:
    """CRSP writes zero for a missing price or number of shares."""
    return pl.when(amount > 0).then(amount)
