"""The published files of characteristics, told by their columns, and the timing that each has."""

from quantfactor.periods import Timing

from .columns import Columns
from .tabular.table import remark

# Names that Gu, Kelly and Xiu use. Others use some too, so all but the first count only beside sic2.
_GKX_NAMES = frozenset({"mvel1", "mom1m", "mom6m", "mom12m", "mom36m", "chmom", "indmom", "betasq", "idiovol"})
_GKX_COLUMNS = 90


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
    return "mvel1" in keys or (
        "sic2" in keys and (is_spelled_so or len(keys) > _GKX_COLUMNS or bool(keys & _GKX_NAMES))
    )


def known_timing(columns: Columns) -> Timing | None:
    if is_gkx(columns):
        return "lagged_characteristics"
    if {"permno", "date", "sic2"} <= set(columns.keys):
        remark(columns.table, 'if this is cut from Gu, Kelly and Xiu\'s file, its timing is "lagged_characteristics"')
    return None
