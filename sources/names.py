"""The usual names of columns. Each role has ranks of names, best first; names of one rank are equally good."""

import re

Ranks = tuple[frozenset[str], ...]


def _ranks(*lines: str) -> Ranks:
    return tuple(frozenset(line.split()) for line in lines)


def key(name: str) -> str:
    """A name without case, spaces or punctuation: `Adj Close` and `adj_close` are both `adjclose`."""
    return re.sub(r"[\W_]+", "", name.casefold())


def words(name: str) -> list[str]:
    """The words of a name: `fwdRet_1m` has `fwd`, `ret` and `m`."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


ENTITY = _ranks(
    "permno lpermno",
    "id entity entityid identifier ticker symbol tic stockid securityid assetid firmid secid",
    "gvkey cusip isin sedol ric figi permco",
    "stock security asset firm company fund series name code",
)
DATE = _ranks(
    "date",
    "caldt mthcaldt dlycaldt",
    "eom yyyymm yyyymmdd yearmonth ym mdate datadate observationdate tradedate monthend"
    " dates datetime timestamp datum fecha",
    "month quarter week day period time dt",
    "year",
)
RETURN = _ranks(
    "ret return returns mthret dlyret totalreturn totret monthlyreturn dailyreturn stockreturn retadj adjret"
    " retpct returnpct",
    "retexc exret excessreturn excessret retexcess retrf",
    "retx mthretx dlyretx",
)
PRICE = _ranks("adjclose adjustedclose adjprice adjustedprice adjusted", "price prices prc close pxlast mthprc dlyprc")
_VALUE = _ranks("value")
VALUE = {
    "returns": RETURN + _VALUE,
    "percent": RETURN + _VALUE,
    "prices": PRICE + _VALUE,
    "levels": _ranks("level value"),
}
WEIGHT = _ranks(
    "me mktcap marketcap mcap marketequity marketvalue marketcapitalization marketcapitalisation mthcap dlycap"
    " weight weights"
)

_CODES = frozenset().union(
    *ENTITY[:3],
    *_ranks(
        "lpermco ncusip cik iid issuno sic sic2 siccd hsiccd sich naics gics gsector ggroup gind gsubind ff49 ff48"
        " shrcd exchcd hexcd dlstcd distcd crspshrcd crspexchcd compexchg index level0 row rownumber"
        " hdrcusip hdrcusip9 cusip6 cusip8 cusip9"
    ),
)
COMMENTS = frozenset({"note", "notes", "remark", "remarks", "comment", "comments", "source"})
CALENDAR = frozenset().union(*DATE, {"fyear", "fyearq", "fqtr", "yyyy", "yr", "qtr"})
_SAME_RETURN = frozenset().union(*RETURN, {"retlocal", "logret", "logreturn", "lnret", "dlret", "dlretx", "delret"})
_RETURN_WORD = re.compile(r"(?:x|ex|exc|excess|log)?(?:ret|return)[sx]?")
_AHEAD = r"(?:lead|fwd|forward|next|future|ahead)"
_NEXT_RETURN = re.compile(
    rf"ret(?:urns?|x|exc|excess|local)*(?:\d+[dwmqy]?)?{_AHEAD}|{_AHEAD}(?:\d+[dwmqy]?|month|period)?(?:excess|exc?)?ret"
    r"|^f\d*ret(?:urn)?$|^ret(?:urn)?(?:f\d*|tp\d+|0\d+[dwmy])$|^(?:fwd|forward)\d+[dwmqy]?$"
)


def is_unnamed(name: str) -> bool:
    """Whether a name is empty, or is one that pandas or R makes up for an empty one."""
    return re.fullmatch(r"|unnamed: ?\d+|__index_level_\d+__|\.\.\.\d+", name.casefold()) is not None


def mentions_return(name: str) -> bool:
    return any(_RETURN_WORD.fullmatch(word) for word in words(name))


def is_later_return(name: str) -> bool:
    """Whether a name such as `ret_exc_lead1m` or `ret.0.1.m` says that the return comes after the row's date."""
    return bool(_NEXT_RETURN.search(key(name)) or (mentions_return(name) and re.search(r"t\s*\+\s*\d", name)))


def why_not_characteristic(name: str) -> str | None:
    """Why a column of this name is no characteristic unless the user lists it."""
    if is_unnamed(name):
        return "it has no name"
    if key(name) in _CODES:
        return "an identifier or a code"
    if key(name) in CALENDAR:
        return "a date or part of one"
    if key(name) in _SAME_RETURN:
        return "another form of the same period's return"
    if is_later_return(name):
        return "a later period's return"
    return None
