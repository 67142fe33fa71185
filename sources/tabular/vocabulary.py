"""The words that vendors put in rows of headers: the fields of a security, and the labels of the rows."""

import re

from .months import unaccented


def _keys(words: str) -> frozenset[str]:
    return frozenset(map(key, words.split()))


def key(cell: str) -> str:
    """A cell without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unaccented(cell))


# Best first: an index of total return, an adjusted close, a close, and prices that may not be adjusted for splits.
_PRICES = (
    _keys("ri totreturnind totalreturnindex totreturnindexgrossdvds totreturnindexnetdvds"),
    _keys(
        "adjclose adjustedclose adjusted adjprice adjustedprice closeadj bereinigterschlusskurs coursajuste"
        " cierreajustado fechamentoajustado 复权收盘价 調整後終値 수정종가"
    ),
    _keys(
        "close pxlast price prices last lastprice closeprice priceclose closingprice trpriceclose trcloseprice trdprc1"
        " p ps pt pi priceindex schlusskurs schluss kurs cloture cours cierre precio chiusura prezzo 收盘价 終値"
        " fechamento slotkoers slutkurs zamknięcie закрытие 收盘 收盤價 종가"
    ),
    _keys("up unadjustedprice nav fundnetassetval pxsettle pxmid midprice"),
)
_PERCENT_RETURNS = _keys("daytodaytotreturngrossdvds daytodaytotreturnnetdvds chgpct1d trtotalreturn trtotalreturn1d")
_RETURNS = _keys("ret return returns totalreturn") | _PERCENT_RETURNS
_MARKET_VALUES = _keys("mv marketvalue marketcap mktcap curmktcap companymarketcap trcompanymarketcap")
# The other fields of a price bar, by the names that the format readers know.
_BAR = {
    "Open": _keys(
        "open pxopen openprice priceopen trpriceopen openprc po eroffnung ouverture apertura abertura 开盘价 始値 시가"
    ),
    "High": _keys("high pxhigh highprice pricehigh trpricehigh high1 ph hoch haut maximo massimo 最高价 高値 고가"),
    "Low": _keys("low pxlow lowprice pricelow trpricelow low1 pl tief minimo 最低价 安値 저가"),
    "Volume": _keys("volume pxvolume trvolume acvoluns turnoverbyvolume vo volumen umsatz volumi 成交量 出来高 거래량"),
}
_OTHER_FIELDS = _keys("dividends stocksplits capitalgains repaired bid ask pxbid pxask vwap dy dividendyield nosh mtbv")
_FIELDS = frozenset().union(*_PRICES, _RETURNS, _MARKET_VALUES, *_BAR.values(), _OTHER_FIELDS)
_USUAL_NAMES = _keys("adjclose adjustedclose close pxlast price marketcap mktcap ret return open high low volume")

FIELD_LABELS = _keys("price field fields attribute attributes datatype item")
# Best first. A name outranks a code, since Datastream's codes are mere numbers.
ENTITY_LABELS = (
    _keys("ticker tickers symbol symbols security instrument ric mnemonic seriesid serieskey"),
    _keys("name names nom nombre nome naam company"),
    _keys("code codes id identifier uniqueidentifier key permno gvkey isin cusip sedol wkn series"),
)
# Rows that describe a series and do not identify it.
_DESCRIBING = re.compile(
    r"(?:period)?units?\w*|currency|curr|ccy|multiplier|scale|magnitude|decimals|frequency|freq|source|type|seriestype"
    r"|datatype|collection\w*|seasonal\w*|(?:publication|start|end)date|series(?:start|end)|start|end|lastupdate\w*"
    r"|noobs|category|sector|industry|exchange|einheit|dimension|wahrung|dezimalstellen|quelle|standvom|kategorie"
    r"|devise|unite|moneda|unidad|valuta"
)
_DESCRIPTIONS = _keys("title description seriesdescription label labels")
_CURRENCY = re.compile(
    r"USD|EUR|GB[PpX]|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|HKD|SGD|CNY|KRW|INR|BRL|MXN|ZAR|PLN|TWD|[A-Z]{0,2}[$€£¥]"
)
_PERCENT = re.compile(r"(?i)\W*(?:in )?(?:%|pct|per ?cent|prozent)\W*")
_DATE_NAMES = _keys("date dates datum fecha data datetime timestamp timeperiod 日期 日付")


def is_field(cell: str) -> bool:
    return key(cell) in _FIELDS


def price_rank(field: str) -> int | None:
    """0 for the best kind of price, and None for a field that is no price."""
    return next((rank for rank, keys in enumerate(_PRICES) if key(field) in keys), None)


def is_value(field: str) -> bool:
    return price_rank(field) is not None or key(field) in _RETURNS


def is_percent_return(field: str) -> bool:
    return key(field) in _PERCENT_RETURNS


def usual_name(field: str) -> str:
    """The name by which the format readers know a vendor's field."""
    if key(field) in _USUAL_NAMES:
        return field
    if (rank := price_rank(field)) is not None:
        return "Adj Close" if rank < 2 else "Close"
    kinds = {"Return": _RETURNS, "Market cap": _MARKET_VALUES, **_BAR}
    return next((name for name, keys in kinds.items() if key(field) in keys), field)


def describes(label: str) -> bool:
    """Whether a header row with this label gives units, a frequency or the like."""
    return _DESCRIBING.fullmatch(key(label)) is not None


def is_row_label(cell: str) -> bool:
    """Whether a row's first cell marks it as a row of headers, even if it holds numbers or dates."""
    known = FIELD_LABELS.union(*ENTITY_LABELS, _DESCRIPTIONS)
    return describes(cell) or key(cell) in known


def is_failure(cell: str) -> bool:
    """Whether Datastream or Bloomberg has written that it does not know the security."""
    return re.match(r"(?i)#ERROR|\$\$ER|#N/A (?:Invalid|Sec)", cell) is not None


def is_comment(name: str) -> bool:
    return name.endswith("_FLAGS") or key(name) in ("notes", "remark", "remarks", "comment", "comments")


def is_percent(cell: str) -> bool:
    return _PERCENT.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return is_percent(cell) or _CURRENCY.fullmatch(cell) is not None


def is_date_name(cell: str) -> bool:
    """Whether a name is a usual one for dates. pandas and R number a repeated name: Date.1, Date...4."""
    return key(cell).rstrip("0123456789") in _DATE_NAMES


def is_blank(name: str) -> bool:
    """Whether a name is empty, or is one that pandas or R makes up for an empty one."""
    return re.fullmatch(r"|unnamed: ?\d+(?:_level_\d+)?|__index_level_\d+__|\.\.\.\d+", name.casefold()) is not None
