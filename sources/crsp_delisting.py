"""The return of the period in which a stock is delisted, by one rule for both of CRSP's layouts."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

CIZ_FLAGS = ("mthdelflg", "dlydelflg")
CIZ_REASONS = ("delactiontype", "delstatustype", "delreasontype", "delpaymenttype")

# The codes of delistings for poor performance: Shumway, "The Delisting Bias in CRSP Data"; and Bali, Engle and
# Murray, "Empirical Asset Pricing".
_PERFORMANCE = {"shumway": [500, *range(520, 585)], "bali": [500, 520, *range(551, 575), 580, 584]}
_PERFORMANCE_RETURN = -0.3
_FIRST_DELISTING_CODE = 200
# How CIZ describes a stock that its exchange dropped, and the legacy code of each reason for that.
_DROPPED = {"delactiontype": "GDR", "delstatustype": "VCL", "delpaymenttype": "PRCF"}
_REASON_CODES = {
    "UNAV": 500,
    "MVOT": 520,
    "MTMK": 550,
    "SHLD": 551,
    "LP": 552,
    "INSC": 560,
    "INSF": 561,
    "CORQ": 570,
    "DERE": 573,
    "BKPY": 574,
    "OFFRE": 575,
    "DELQ": 580,
    "FARG": 581,
    "EQRQ": 582,
    "DEEX": 583,
    "FING": 584,
}
_BLANK = ["", "N/A", "NA"]
# MthRet holds the delisting return under A, P and V, and not under G (a gap) or M (missing). The daily file gives
# the delisting return a row of its own, flagged Y.
_INCLUDED, _LEFT_OUT, _OWN_ROW = ["A", "P", "V"], ["G", "M"], "Y"


def is_delisted() -> pl.Expr:
    """Whether a row is a delisting. Legacy code 100 is a live firm, and the CIZ flag N means no delisting."""
    flagged = [~pl.col(flag).is_in(["N", ""]) for flag in CIZ_FLAGS]
    legacy = (pl.col("dlstcd") >= _FIRST_DELISTING_CODE).fill_null(pl.col("dlret").is_not_null())
    return pl.any_horizontal(legacy, pl.col("tradingstatusflg") == "D", *flagged).fill_null(False)


def has_reason() -> pl.Expr:
    """Whether a CIZ row says why its stock is, or will be, delisted."""
    return _is_filled("delactiontype") | _is_filled("delreasontype")


@dataclass(frozen=True)
class Delisting:
    """The delisting `rule` ("shumway", "bali" or "none"), applied to a file that has the CRSP `items`."""

    rule: str
    items: Collection[str]
    is_ciz: bool

    def columns(self) -> dict[str, pl.Expr]:
        """The return as `value`; and whether the rule `adjusted` it, `imputed` it, or left it `unresolved`."""
        own, last = pl.col("ret"), self._added_return()
        if self.rule == "none":
            value = pl.when(self._is_included()).then(self._without_delisting()).otherwise(own)
        elif self.rule == "bali":
            value = pl.coalesce(last, pl.when(self._is_included()).then(self._reported()), own)
        else:
            # Returns of six decimals compound to twelve, so rounding there removes only the error of the arithmetic.
            value = pl.coalesce(((1 + own) * (1 + last) - 1).round(12), last, own)
        return {
            "value": value,
            "adjusted": last.is_not_null(),
            "imputed": last.is_not_null() & self._reported().is_null(),
            "unresolved": self.lacks_reason(),
        }

    def lacks_reason(self) -> pl.Expr:
        """Whether a CIZ row needs its delisting return imputed, and does not say why the stock was delisted."""
        lacks = self._is_left_out() & self._reported().is_null() & self._code().is_null()
        return lacks & (self.is_ciz and self.rule != "none")

    def limits(self) -> list[str]:
        """What the rule cannot do for a CIZ file, for lack of columns."""
        if not self.is_ciz:
            return []
        if not any(flag in self.items for flag in CIZ_FLAGS):
            return [
                "delisting is not applied, for lack of MthDelFlg or DlyDelFlg: returns are as CRSP gives them, "
                "with most delisting returns and without those that are late or missing"
            ]
        if "mthdelflg" not in self.items or "delret" in self.items or "dlret" in self.items:
            return []
        effects = {
            "shumway": "a delisting return that MthRet leaves out counts as missing",
            "bali": "a delisting return that MthRet leaves out counts as missing, and any other stays compounded",
            "none": "the delisting returns that MthRet holds stay in it",
        }
        return [f"for lack of DelRet, {effects[self.rule]}; merge it in from CRSP's delisting file"]

    def _added_return(self) -> pl.Expr:
        """The delisting return that the row's own return lacks, as reported or as the rule imputes it."""
        if self.rule == "none":
            return pl.when(pl.repeat(False, pl.len())).then("dlret")
        performance = self._code().is_in([float(code) for code in _PERFORMANCE[self.rule]])
        other = -1.0 if self.rule == "bali" else None
        imputed = pl.when(performance).then(_PERFORMANCE_RETURN).when(~performance).then(other)
        return pl.when(self._is_left_out()).then(pl.coalesce(self._reported(), imputed))

    def _without_delisting(self) -> pl.Expr:
        """The return with the delisting return taken out. Null after a total loss, or on a row that has only that."""
        last = self._reported().fill_null(0.0)
        return pl.when((_flag() != _OWN_ROW) & (last > -1)).then(((1 + pl.col("ret")) / (1 + last) - 1).round(12))

    def _reported(self) -> pl.Expr:
        if not self.is_ciz:
            return pl.col("dlret")
        return pl.coalesce(pl.when(_flag() == _OWN_ROW).then("ret"), "delret", "dlret")

    def _is_included(self) -> pl.Expr:
        return (_flag().is_in([*_INCLUDED, _OWN_ROW]) & pl.col("ret").is_not_null() & self.is_ciz).fill_null(False)

    def _is_left_out(self) -> pl.Expr:
        if not self.is_ciz:
            return is_delisted()
        return _flag().is_in([*_INCLUDED, *_LEFT_OUT, _OWN_ROW]).fill_null(False) & ~self._is_included()

    def _code(self) -> pl.Expr:
        """The legacy delisting code, or its equivalent for a CIZ row. Null where the row gives no reason."""
        if not self.is_ciz:
            return pl.col("dlstcd")
        differs = [_is_filled(item) & (pl.col(item) != value) for item, value in _DROPPED.items()]
        reason = pl.col("delreasontype")
        code = reason.replace_strict(_REASON_CODES, default=_FIRST_DELISTING_CODE, return_dtype=pl.Float64)
        # Mergers also have the reason UNAV (unavailable), so UNAV is informative only together with the action.
        is_informative = _is_filled("delreasontype") & (_is_filled("delactiontype") | (reason != "UNAV"))
        described = pl.when(pl.any_horizontal(differs)).then(_FIRST_DELISTING_CODE).when(is_informative).then(code)
        return pl.coalesce(described, pl.when(pl.col("dlstcd") >= _FIRST_DELISTING_CODE).then("dlstcd"))


def _flag() -> pl.Expr:
    return pl.coalesce(CIZ_FLAGS)


def _is_filled(item: str) -> pl.Expr:
    return ~pl.col(item).is_in(_BLANK).fill_null(True)
