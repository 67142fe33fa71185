"""CRSP stock files, monthly and daily, in the legacy layout and in CIZ. The two give the same batches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import polars as pl

from . import crsp_rules, names
from .columns import Columns
from .layouts import is_jkp, known_timing
from .roles import Roles, amounts, assign, described, keyed_chunks, nothing
from .source import Source
from .tabular.numbers import NumberStyle
from .tabular.rows import DatedRows
from .tabular.table import Chunk, remark

_RETURNS = (frozenset({"ret", "mthret", "dlyret"}), frozenset({"retx", "mthretx", "dlyretx"}))
_PRICES = (frozenset({"prc", "mthprc", "dlyprc"}),)
_CAPITALS = (frozenset({"mthcap", "dlycap"}),)
_CODES = ("shrcd", "exchcd", "siccd", "dlstcd")
# These stand for no return. They are not applied to prices, where -66.25 and -99 are bid-ask midpoints.
_NO_RETURN = ("A", "B", "C", "D", "E", "P", "S", "T", "-44", "-55", "-66", "-77", "-88", "-99")
# CRSP's other numeric items. Some, such as the next price after a delisting, are not known at their row's date.
_ITEMS = frozenset(
    "acperm accomp altprc altprcdt ask askhi bid bidlo cfacpr cfacshr compno dclrdt divamt dlamt dlpdt dlprc dlstdt "  # noqa: SIM905
    "ewretd ewretx exdt facpr facshr hsicig hsicmg mmcnt namedt nameendt nextdt nmsind nsdinx numtrd nwcomp nwperm "
    "openprc paydt rcrddt shrenddt shrflg spread sprtrn trtscd vol vwretd vwretx delamt deldtprc delnextprc delpermno "
    "delpermco deldivamt delistingdt hdrsiccd nasdcompno nasdissuno secinfostartdt secinfoenddt securitybegdt "
    "securityenddt shrstartdt shrfactype delnextdt delamtdt deldlydt nameenddt shareclass shrcls".split()
)
_ITEM_PREFIXES = (
    "mth",
    "dly",
    "disamt",
    "disdiv",
    "disfac",
    "disperm",
    "disseq",
    "disex",
    "disdecl",
    "dispay",
    "disrec",
)


def recognises(columns: Columns) -> bool:
    """A PERMNO and one of CRSP's names for a return, unless the settings describe something else."""
    settings, returns = columns.settings, frozenset().union(*_RETURNS)
    value = returns & ({names.key(settings.value)} if settings.value else set(columns.keys))
    is_by_permno = "permno" in columns.keys and names.key(settings.entity or "permno") == "permno"
    return is_by_permno and bool(value) and settings.value_kind == "returns" and not is_jkp(columns)


def read(columns: Columns) -> Source:
    settings, header = columns.settings, columns.table.names
    if settings.value_kind != "returns":
        raise columns.error(
            "CRSP files hold decimal returns",
            f'Remove values from {columns.table.origin.section}, or set format = "long"',
        )
    items = _find_items(columns)
    rows = DatedRows(columns.table, columns.date, settings)
    has_equity = settings.weight is None and ("capital" in items or {"price", "shrout"} <= set(items))
    reserved = {
        column: "one of CRSP's own items"
        for column, key in enumerate(columns.keys)
        if key in _ITEMS or key.startswith(_ITEM_PREFIXES)
    }
    usual = {"value": _RETURNS} if has_equity else {"value": _RETURNS, "weight": names.WEIGHT}
    roles = assign(columns, rows, usual, own=items.values(), reserved=reserved)
    rules = crsp_rules.Rules.of(columns, set(items), is_ciz=any(key.startswith(("mth", "dly")) for key in columns.keys))

    layout = roles.layout("crsp", columns)
    if has_equity:
        factors = ["capital"] if "capital" in items else ["price", "shrout"]
        layout = replace(layout, weight=" times ".join(header[items[factor]] for factor in factors))
    layout = replace(layout, values="returns", timing=known_timing(columns), facts=rules.facts())
    numeric = [*roles.numeric, *(items[item] for item in ("price", "capital") if item in items)]
    return Source(
        columns.table, layout, _Reader(rows, roles, items, rules, rows.number_style(numeric), has_equity).batches
    )


def _find_items(columns: Columns) -> dict[str, int]:
    """The columns that the rules read. A return without dividends goes with a delisting return without them."""
    value = names.key(columns.settings.value or "")
    is_retx = value.endswith("retx") or not (value or columns.candidates(_RETURNS[:1]))
    wanted = {item: (frozenset({item}),) for item in ("shrout", *_CODES, *crsp_rules.FLAGS)}
    wanted |= {"price": _PRICES, "capital": _CAPITALS, "dlret": (frozenset({"dlretx" if is_retx else "dlret"}),)}
    return {item: found[0] for item, ranks in wanted.items() if (found := columns.candidates(ranks))}


@dataclass(frozen=True)
class _Reader:
    rows: DatedRows
    roles: Roles
    items: dict[str, int]
    rules: crsp_rules.Rules
    style: NumberStyle
    has_equity: bool

    def batches(self, set_aside: Counter[str]) -> Iterator[pl.DataFrame]:
        """Beside the usual columns: `level`, the price; `equity`; `exchange`; `industry`; and `barred`."""
        flags = [column for item, column in self.items.items() if item in crsp_rules.FLAGS]
        numbers = [column for column in self.items.values() if column not in flags]
        delistings = []
        for keys, chunk in keyed_chunks(self.rows, self.roles, self.style, set_aside, flags, numbers):
            facts = self._cells(chunk).with_columns(**keys).select(*keys, "dlret", **self.rules.columns())
            delistings.append(facts.filter("adjusted").select("entity", "date", imputed=pl.col("dlret").is_null()))
            set_aside["missing value"] += facts["value"].null_count()
            unused = ["dlret", "adjusted", *([] if self.has_equity else ["equity"])]
            yield facts.drop(unused).with_columns(**described(self.rows, self.roles, chunk, self.style))
        self._remark(pl.concat(delistings).unique())

    def _cells(self, chunk: Chunk) -> pl.DataFrame:
        """Every item that the rules read, null where the file lacks it. A code that is no number is unknown."""
        rows, items, style = self.rows, self.items, self.style
        coded = replace(style, missing_values=(*style.missing_values, *_NO_RETURN))

        def numbers(column: int | None, how: NumberStyle) -> pl.Series:
            return nothing(chunk) if column is None else rows.numbers(chunk, [column], how)

        cells = {
            "ret": numbers(self.roles.value, coded),
            "dlret": numbers(items.get("dlret"), coded),
            "price": numbers(items.get("price"), style),
            "shrout": amounts(rows, chunk, items.get("shrout"), style, "number of shares"),
            "capital": amounts(rows, chunk, items.get("capital"), style, "market value"),
        }
        cells |= {
            code: style.parse(chunk.columns[items[code]])[0] if code in items else nothing(chunk) for code in _CODES
        }
        blank = nothing(chunk).cast(pl.String)
        for flag in crsp_rules.FLAGS:
            cells[flag] = chunk.columns[items[flag]].str.strip_chars().str.to_uppercase() if flag in items else blank
        return pl.DataFrame(cells)

    def _remark(self, delistings: pl.DataFrame) -> None:
        if len(delistings):
            counts = f"{len(delistings):,}, of which {delistings['imputed'].sum():,} imputed"
            remark(self.rows.table, f'delisting returns applied by the rule "{self.rules.delisting}": {counts}')
        if len(repeated := delistings.filter(pl.col("entity").is_duplicated())):
            remark(
                self.rows.table,
                f"PERMNO {repeated['entity'].min()!s} is delisted on several dates; "
                "delistings must be merged on the date as well as on PERMNO",
            )
