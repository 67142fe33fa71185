"""What CRSP's items mean: the return with its delisting, market equity, and who may enter a portfolio."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import get_args

import polars as pl

from quantfactor.panel.rows.columns import DELISTED
from quantfactor.panel.rows.sections import Exchange

from .columns import Columns
from .crsp_delisting import CIZ_FLAGS, CIZ_REASONS, Delisting, is_delisted
from .tabular.table import remark

_COMMON_STOCK = {
    "sharetype": ["NS"],
    "securitytype": ["EQTY"],
    "securitysubtype": ["COM"],
    "usincflg": ["Y"],
    "issuertype": ["ACOR", "CORP"],
}
_TRADING = {"conditionaltype": ["RW", "NW"], "tradingstatusflg": ["A"]}
FLAGS = (*_COMMON_STOCK, *_TRADING, "primaryexch", *CIZ_FLAGS, *CIZ_REASONS)

_LEGACY_EXCHANGES = {1.0: "NYSE", 31.0: "NYSE", 2.0: "AMEX", 32.0: "AMEX", 3.0: "Nasdaq", 33.0: "Nasdaq"}
_CIZ_EXCHANGES = {"N": "NYSE", "A": "AMEX", "Q": "Nasdaq"}


@dataclass(frozen=True)
class Rules:
    """The rules for a file that has the CRSP `items`. A filter that is off or lacks its column is empty or false."""

    items: Collection[str]
    delisting: Delisting
    common_stock: bool
    exchanges: tuple[Exchange, ...]
    min_price: float | None

    @classmethod
    def of(cls, columns: Columns, items: set[str], is_ciz: bool) -> "Rules":
        """Choose the rules. Without its column, a rule that the user set is an error, and a default is dropped."""
        settings = columns.settings
        needs = {
            "common_stock": ({"shrcd", *_COMMON_STOCK}, "ShareType" if is_ciz else "SHRCD"),
            "exchanges": ({"exchcd", "primaryexch"}, "PrimaryExch" if is_ciz else "EXCHCD"),
            "delisting": ({"dlret", "dlstcd"}, "DLRET"),
            "min_price": ({"price"}, "price"),
        }
        if is_ciz:  # CIZ returns already include most delisting returns, so no further column is needed.
            del needs["delisting"]
        lacking = {setting: name for setting, (usable, name) in needs.items() if not usable & items}
        for setting, name in lacking.items():
            if getattr(settings, setting) not in (None, False, (), "none"):
                cure = f"Export it too, or remove {setting} from {columns.table.origin.section}"
                raise columns.error(f"{setting} is set, and there is no {name} column", cure)
        unmet = {key: name for key, name in lacking.items() if key != "min_price" and getattr(settings, key) is None}
        if unmet:
            remark(columns.table, f"not applied, for lack of {', '.join(unmet.values())}: {', '.join(unmet)}")
        delisting = Delisting("none" if "delisting" in lacking else settings.delisting or "shumway", items, is_ciz)
        for limit in delisting.limits():
            remark(columns.table, limit)
        exchanges = get_args(Exchange) if settings.exchanges is None else settings.exchanges
        return cls(
            items=items,
            delisting=delisting,
            common_stock="common_stock" not in lacking and settings.common_stock is not False,
            exchanges=() if "exchanges" in lacking else exchanges,
            min_price=settings.min_price or None,
        )

    def facts(self) -> tuple[str, ...]:
        conditions = []
        if self.common_stock:
            conditions.append("common stock")
        if self.exchanges:
            conditions.append(f"listed on {', '.join(self.exchanges)}")
        if self.min_price is not None:
            conditions.append(f"priced at {self.min_price:g} or more")
        return (f"universe at formation: {'; '.join(conditions) or 'every row'}",)

    def columns(self) -> dict[str, pl.Expr]:
        """The expressions for the output columns. `barred` is why a row is outside the universe; its return is kept."""
        price = _positive(pl.col("price").abs())
        exchange = pl.when(~is_delisted()).then(self._exchange())
        conditions = {
            DELISTED: ~is_delisted(),
            "not common stock": self._is_common() if self.common_stock else None,
            "not trading on a chosen exchange": exchange.is_in(self.exchanges) if self.exchanges else None,
            "price under min_price, or missing": None if self.min_price is None else price >= self.min_price,
        }
        reasons = [
            pl.when(~met.fill_null(False)).then(pl.lit(why)) for why, met in conditions.items() if met is not None
        ]
        return {
            **self.delisting.columns(),
            "level": price,
            "equity": pl.coalesce(_positive(pl.col("capital")), price * _positive(pl.col("shrout"))),
            "exchange": exchange,
            "industry": pl.when(pl.col("siccd").is_between(1, 9999)).then("siccd").cast(pl.Int32),
            "barred": pl.coalesce(reasons),
        }

    def _is_common(self) -> pl.Expr:
        return pl.col("shrcd").is_in([10.0, 11.0]) if "shrcd" in self.items else self._meets(_COMMON_STOCK)

    def _exchange(self) -> pl.Expr:
        if "exchcd" in self.items:
            return pl.col("exchcd").replace_strict(_LEGACY_EXCHANGES, default=None, return_dtype=pl.String)
        listed = pl.col("primaryexch").replace_strict(_CIZ_EXCHANGES, default=None, return_dtype=pl.String)
        return pl.when(self._meets(_TRADING)).then(listed)

    def _meets(self, flags: dict[str, list[str]]) -> pl.Expr:
        """Whether a row has a valid value in each of the `flags` that the file has."""
        tests = [pl.col(flag).is_in(valid) for flag, valid in flags.items() if flag in self.items]
        return pl.all_horizontal(True, *tests)


def _positive(amount: pl.Expr) -> pl.Expr:
    """CRSP writes zero for a missing price or number of shares."""
    return pl.when(amount > 0).then(amount)
