"""What columns are called, in each language."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from cointel_bt.feeds._files.vendors import Vendor, names_for


class Role(Enum):
    """What a column holds. The first four can be the close, the best first."""

    ADJUSTED = auto()
    CLOSE = auto()
    PRICE = auto()
    VALUE = auto()
    QUOTE = auto()
    ADJUSTED_OPEN = auto()
    OPEN = auto()
    RANGE = auto()
    VOLUME = auto()
    TURNOVER = auto()
    OTHER = auto()
    DATE = auto()
    TIME = auto()
    SYMBOL = auto()
    LABEL = auto()


CLOSES = (Role.ADJUSTED, Role.CLOSE, Role.PRICE, Role.VALUE)
NOT_PRICES = (Role.VOLUME, Role.TURNOVER, Role.OTHER)
#: Closes whose names say that they are as quoted.
UNADJUSTED = ("unadjustedclose", "unadjclose", "closeunadj", "rawclose", "closeraw")

# Names are spelled as `fold` leaves them.
_ENGLISH = {
    Role.ADJUSTED: "adjclose adjustedclose closeadj adjusted adjcloseprice adjustmentclose",
    Role.CLOSE: """close closeprice closing closingprice closelast lastclose priceclose
        closevalue closingvalue closeindexvalue officialclose obsvalue""",
    Role.PRICE: """price prices last lastprice latest lasttrade lasttradedprice ltp lastsale
        trdprc1 settle settlement settleprice settlementprice nav navpershare
        netassetvalue marketprice shareprice stockprice tradeprice """
    + " ".join(UNADJUSTED),
    Role.VALUE: "value level indexlevel indexvalue rate exchangerate mid midprice pxmid",
    Role.QUOTE: "bid ask offer bidprice askprice pxbid pxask",
    Role.ADJUSTED_OPEN: "adjopen adjustedopen openadj openadjusted adjopenprice adjustmentopen",
    Role.OPEN: "open openprice opening openingprice priceopen openindexvalue 24hopen",
    Role.RANGE: """high low highprice lowprice pricehigh pricelow adjhigh adjlow
        max min dayhigh daylow""",
    Role.VOLUME: """volume vol realvolume adjvolume adjustmentvolume totalvolume tradingvolume
        tradevolume tradedvolume volumetraded sharevolume sharestraded noofshares basevolume
        quantity tradedquantity totaltradedquantity""",
    Role.TURNOVER: "turnover amount valuetraded tradedvalue dollarvolume quotevolume",
    Role.OTHER: """tickvol tickvolume trades tradecount count change chg pctchange changepercent
        percentchange return returns dividend dividends dividendamount stocksplits split splits
        capitalgains openinterest openint oi marketcap vwap prevclose previousclose unnamed index
        id no row year month weekday per mcap marketcaps totalvolumes
        sharesoutstanding exdividends tickqty""",
    Role.DATE: """date dates datetime timestamp day tradedate tradingdate tradingday pricedate
        observationdate effectivedate exchangedate asof asofdate quotedate businessdate
        dtyyyymmdd yyyymmdd period timeperiod opentime timeopen starttime begin gmttime localtime
        utc dt ts unix unixtime unixtimestamp epoch snappedat week windowstart""",
    Role.TIME: "time hour hhmmss hhmm timeofday",
    Role.SYMBOL: """symbol symbols ticker tickers tickersymbol sym tic ric secid security
        instrument pair""",
    Role.LABEL: """name asset stock code isin company coin market fund contract variable
        uniqueid seriesid""",
}
_VENDORS = {
    role: " ".join(names_for(role.name.lower()))
    for role in Role
    if hasattr(Vendor, role.name.lower())
}
_TRANSLATED = {
    Role.ADJUSTED: "調整後終値 終値調整値",
    Role.CLOSE: """schluss schlusskurs schlusspreis cloture coursdecloture courscloture fermeture
        clot cierre preciodecierre preciocierre fechamento fecho precodefechamento precofechamento
        chiusura prezzodichiusura prezzochiusura slot slotkoers sluiting slutkurs stangning
        stangningskurs sluttkurs lukkekurs paatoskurssi paatos zamkniecie kurszamkniecia kapanis
        kapanisfiyati zaver zaroar inchidere κλεισιμο закрытие ценазакрытия 收盘 收盘价 收盤 收盤價
        終値 종가 schliessen 收市""",
    Role.PRICE: """zuletzt letzter letzterkurs letzterpreis kurs preis dernier derniercours cours
        prix ultimo ultima ultimoprecio ultimoprezzo precio preco cotacao cotizacion prezzo
        quotazione laatste koers prijs senaste senast siste seneste sidste pris viimeisin hinta
        kurssi ostatnio cena simdi son fiyat terakhir τελευταια τιμη цена viim""",
    Role.VALUE: "wert valeur valor valore waarde",
    Role.QUOTE: "geld brief compra venda venta",
    Role.OPEN: """eroffnung eroeffnung eroffnungskurs erster ouverture ouv coursdouverture apertura
        abertura openingskoers oppning oppningskurs apning abning avaus otwarcie acilis pembukaan
        offnen abrir aperto ανοιγμα откр открытие 开盘 开盘价 開盤 開盤價 始値 시가 開市 오픈
        eroffn oppen kursotwarcia buka""",
    Role.RANGE: """hoch tief tageshoch tagestief haut bas plushaut plusbas maximo minimo maxima
        minima massimo hoog laag hogsta lagsta najwyzszy najnizszy yuksek dusuk макс мин 最高 最低
        最高价 最低价 高値 安値 고가 저가""",
    Role.VOLUME: "volumen volumi volym wolumen stucke stuecke объем 成交量 成交股數 出来高 거래량",
    Role.TURNOVER: "umsatz hacim 成交额 成交金额 成交金額 売買代金 거래대금",
    Role.OTHER: "var variation variacion variacao variazione veranderung zmiana",
    Role.DATE: """datum fecha data dato dag tag jour dia giorno handelstag seance tarih tanggal
        paivamaara pvm ημερομηνια дата 日期 交易日期 日付 날짜 일자""",
    Role.TIME: "zeit uhrzeit heure hora ora tijd tid czas godzina saat время 时间",
    Role.SYMBOL: "simbolo symbole symbool kurzel wertpapier тикер 股票代码 证券代码 代码",
    Role.LABEL: "nom nombre nome naam aktie titre titolo ativo codigo wkn",
}
_ROLES = {
    name: role
    for names in (_ENGLISH, _VENDORS, _TRANSLATED)
    for role, spelled in names.items()
    for name in spelled.split()
}
_FOREIGN = {name for spelled in _TRANSLATED.values() for name in spelled.split()}
_PLAIN_LETTERS = str.maketrans("łıøđ", "liod")
CURRENCIES = (
    "USDT|USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|HKD|SGD|INR|BRL|MXN|CNY|KRW|SEK|NOK|DKK|PLN|CZK|HUF"
    "|TRY|RUB|ZAR"
)
# "4. close", "Close (USD)", "Close in EUR" and pandas' "Close.1".
_DECORATION = re.compile(
    rf"^\d+[a-z]?\.\s|(?<=\w)\s*[(\[][^()]*[)\]]$|[ _](in )?({CURRENCIES})$|\.\d$",
    re.IGNORECASE,
)
# RESSET's "收盘价(元)_Clpr" and CSMAR's "TRD_Dalyr.Clsprc".
_LABELLED = re.compile(r"(?:[^\x00-\x7f].*_|[A-Z]{3}_\w+\.)([A-Za-z0-9]+)")
_AFTER_LABEL = {"date", *" ".join(_VENDORS.values()).split(), *names_for("returns")}
_WORD = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# It comes along when Yahoo's table is copied from the page.
_FOOTNOTE = re.compile(r"(?<=close)\s*(adjusted )?close price adjusted for.*", re.IGNORECASE)
# AGG is a ticker, except in "Chiusura agg." and "Apertura agg.".
_ADJUSTED = re.compile(
    r"(?<!not )(?<!non )(?<!nao )\b(split |dividend )?(adj|aj|(?<=ura )agg|(adjust|ajus|bereinigt"
    r"|berichtigt|angepasst|aggiust|rettific|aangepast|gecorrigeerd|justerad|skorygowan"
    r"|duzeltilmis|скорр)\w*)\b"
)
# Beside a field's name these make another quantity of it, not a symbol's field.
_QUALIFIER = re.compile(
    r"%|\b(prev|previous|prior|yesterday|pre|next|change|chg|pct|returns?|log|diff|lag|time|date"
    r"|52 ?w\w*|avg|average|weighted|strike|traded|sma|ema|anterior|vortag|veille)\b"
)


def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN_LETTERS))
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


@lru_cache(maxsize=2**16)
def key(name: str) -> str:
    """A name reduced to its letters and digits, without a label before a vendor's own name."""
    if (match := _LABELLED.fullmatch(name)) and match[1].lower() in _AFTER_LABEL:
        return match[1].lower()
    return "".join(_WORD.findall(fold(name)))


def words(name: str) -> str:
    """A name as words in lower case, however they were run together."""
    return " ".join(_WORD.findall(fold(" ".join(_CAMEL.split(name)))))


def could_be_ticker(name: str) -> bool:
    """Whether a field's name is short and plain enough to be a ticker too, as LOW and OPEN are."""
    return (name.isupper() or name.islower()) and name.isalpha() and len(name) <= 4


def is_foreign(name: str) -> bool:
    """Whether this is a known name in a language other than English."""
    return key(_DECORATION.sub("", name)) in _FOREIGN


@lru_cache(maxsize=2**16)
def role_of(name: str) -> Role | None:
    """The role of a column that is named for a field alone."""
    name = _FOOTNOTE.sub("", name)
    bare = _DECORATION.sub("", name)
    role = _ROLES.get(key(name)) or _adjusted_role(name)
    role = role or _ROLES.get(key(bare)) or _adjusted_role(bare)
    if role in CLOSES and _ADJUSTED.search(words(name)):
        role = Role.ADJUSTED
    return Role.OTHER if role in (*CLOSES, Role.VOLUME) and "%" in name else role


@lru_cache(maxsize=2**16)
def split_name(name: str) -> tuple[str, Role | None]:
    """The symbol and role in a name such as ``KO.Close`` or ``('Adj Close', 'KO')``."""
    if role := role_of(name):
        return "", role
    if stacked := _split_lines(name):
        return stacked
    cuts = {match.end() for match in _WORD.finditer(name)} | {
        match.start() for match in _CAMEL.finditer(name)
    }
    halves = [(name[:cut], name[cut:]) for cut in sorted(cuts)[:12]]
    splits = [*halves, *((right, left) for left, right in halves)]
    for symbol, field in sorted(splits, key=lambda split: -len(key(split[1]))):
        role = _ROLES.get(key(field)) or _adjusted_role(field)
        # A short field name, as in "NO" or "BAS", is more likely a part of the symbol.
        if role and role.value <= Role.OTHER.value and key(symbol) and _is_field(field, role):
            spaced = " ".join(_CAMEL.split(symbol)).replace("_", " ")
            if _QUALIFIER.search(fold(spaced)):
                return "", Role.OTHER
            return symbol.strip(" _.,:;-/|()[]'\""), role
    return "", None


def _split_lines(name: str) -> tuple[str, Role] | None:
    """A heading of several lines has the field on one, the symbol on another, and remarks."""
    lines = [line.strip() for line in name.splitlines()]
    fields = [line for line in lines if role_of(line)]
    if not fields or len(lines) < 3:
        return None
    field = min(fields, key=could_be_ticker)
    others = [line for line in lines if line != field and not re.fullmatch(CURRENCIES, line)]
    tickers = [line for line in others if line == line.upper() and key(line)]
    remarks = " ".join(line for line in others if line not in tickers)
    role = _adjusted_role(f"adjusted {field}") if _ADJUSTED.search(words(remarks)) else None
    role = role or role_of(field)
    return ("".join(tickers[-1:]), role) if role else None


def _adjusted_role(field: str) -> Role | None:
    """The role of a field's name with a word for "adjusted" in it."""
    spaced = words(field)
    role = _ROLES.get(key(_ADJUSTED.sub("", spaced))) if _ADJUSTED.search(spaced) else None
    return Role.ADJUSTED if role in CLOSES else Role.ADJUSTED_OPEN if role is Role.OPEN else role


def _is_field(field: str, role: Role) -> bool:
    if role in NOT_PRICES:
        spelled_out = ("volume", "adjvolume", "change", "return", "returns", "dividends")
        return key(field) in spelled_out or field.endswith("Vol.")
    if role is Role.RANGE:
        return key(field) in ("high", "low")
    return role not in (Role.VALUE, Role.QUOTE) and len(key(field)) > 3
