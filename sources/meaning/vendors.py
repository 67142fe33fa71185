"""Recognise vendors' layouts by their distinctive columns, and give their timing, own items and price adjustments."""

from quantfactor.panel.calendar.periods import Timing

from .. import names
from ..columns import Columns
from ..tabular.table import remark

# Names that Gu, Kelly and Xiu use. Others use some of them too, so all but mvel1 count only together with sic2.
_GKX_NAMES = frozenset({"mvel1", "mom1m", "mom6m", "mom12m", "mom36m", "chmom", "indmom", "betasq", "idiovol"})
_GKX_COLUMNS = 90
_JKP_MARKS = names.vocabulary("excntry exchmain obsmain primarysec sourcecrsp retexclead1m sizegrp mecompany")
# For each close: the column that multiplies it, the one that divides it, and one that identifies the vendor.
_ADJUSTMENTS = {
    "prccm": ("trfm", "ajexm", "prccm"),
    "prccd": ("trfd", "ajexdi", "prccd"),
    "close": ("adjfactor", None, "tscode"),
}


def is_osap(columns: Columns) -> bool:
    """Chen and Zimmermann's Open Source Asset Pricing."""
    return {"permno", "yyyymm"} <= set(columns.keys) and "date" not in columns.keys


def is_jkp(columns: Columns) -> bool:
    """Jensen, Kelly and Pedersen's global data."""
    return {"id", "eom"} <= set(columns.keys)


def is_gkx(columns: Columns) -> bool:
    """Gu, Kelly and Xiu's file, whose characteristics are lagged already.

    Taking another file for it would look ahead, so sic2 alone is not enough.
    """
    keys = set(columns.keys)
    if not {"permno", "date"} <= keys:
        return False
    is_spelled_so = {"permno", "DATE", "sic2"} <= set(columns.table.names)
    has_other_signs = is_spelled_so or len(keys) > _GKX_COLUMNS or bool(keys & _GKX_NAMES)
    return "mvel1" in keys or ("sic2" in keys and has_other_signs)


def known_timing(columns: Columns) -> Timing | None:
    if is_gkx(columns):
        return "lagged_characteristics"
    if {"permno", "date", "sic2"} <= set(columns.keys):
        remark(columns.table, 'if this is cut from Gu, Kelly and Xiu\'s file, its timing is "lagged_characteristics"')
    return None


def own_items(columns: Columns) -> dict[int, str]:
    """The columns that a vendor's layout has for its own bookkeeping, with the reason."""
    keys = set(columns.keys)
    owners: dict[str, str] = {}
    if is_jkp(columns) and keys & _JKP_MARKS:
        raw = names.JKP_RAW if keys & {"adjfct", "prclocal"} else frozenset()
        owners |= dict.fromkeys(names.JKP_FLAGS | raw, "one of Jensen, Kelly and Pedersen's own items")
    # Beside another return, Compustat's price or shares were merged in on purpose.
    if keys & names.COMPUSTAT_MARKS and not keys & frozenset().union(*names.RETURN):
        owners |= dict.fromkeys(names.COMPUSTAT_ITEMS, "one of Compustat's own items")
    return {column: owners[key] for column, key in enumerate(columns.keys) if key in owners}


def adjustment(columns: Columns, close: int) -> tuple[int | None, int | None]:
    """The columns that multiply and divide a close. Vendors differ on the direction, so only known ones count."""
    times, over, mark = _ADJUSTMENTS.get(columns.keys[close], (None, None, None))
    if mark not in columns.keys:
        return None, None
    positions: dict[str | None, int] = {key: column for column, key in enumerate(columns.keys)}
    return positions.get(times), positions.get(over)
