"""Matching the names in one table to the symbols of another, across vendors' ways to spell them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

#: What vendors add to a code to name its market: after a dot, as in 7203.T, or before a colon.
_MARKETS = {
    "us": "us o oq n nasdaq nyse amex xnas xnys",
    "shanghai": "sh ss sse shse xshg",
    "shenzhen": "sz szse xshe",
    "beijing": "bj",
    "hong kong": "hk hkex xhkg",
    "tokyo": "t jp tyo",
    "london": "l uk lse lon",
    "nse": "ns nse",
    "bse": "bo bse",
    "xetra": "de xetra xetr",
    "paris": "pa",
    "toronto": "to tsx",
    "sydney": "ax au asx",
    "seoul": "ks",
    "taipei": "tw",
}
_MARKET_OF = {word: market for market, words in _MARKETS.items() for word in words.split()}
#: Bloomberg's own words, as in VOD LN Equity, in those above. CH and IN each cover two markets.
_BLOOMBERG = {"un": "us", "uw": "us", "uq": "us", "cg": "sh", "cs": "sz", "jt": "jp", "ln": "l"}
_BLOOMBERG |= {"is": "ns", "ib": "bo", "gy": "de", "gr": "de", "fp": "pa", "cn": "to", "ct": "to"}
_BLOOMBERG |= {"tt": "tw", "ch": "", "in": ""}
_WITH_MARKET = (
    re.compile(r"(?P<code>.+)[. ](?P<market>[a-z]+)"),
    re.compile(r"(?P<market>[a-z]+):(?P<code>.+)"),
    re.compile(r"(?P<market>[a-z]{2,})[._]?(?P<code>\d{4,})"),
    re.compile(r"(?P<code>\d{4,})_?(?P<market>[a-z]{2,})"),
)


def match_spellings(names: Iterable[str], symbols: Sequence[str]) -> dict[str, str]:
    """The symbol that each name means, where only one reading is possible.

    It is the name's equal, or else the only symbol that is spelled alike, or else the only one
    with its code and no other market.
    """
    names, exact = list(dict.fromkeys(names)), set(symbols)
    alike, by_code = defaultdict(list), defaultdict(list)
    for symbol in symbols:
        code, market = _listing(symbol)
        alike[_loosely(symbol)].append(symbol)
        by_code[code].append((symbol, market))
    markets_named = defaultdict(set)
    for code, market in map(_listing, names):
        markets_named[code].add(market)

    def readings(name: str) -> list[str]:
        if name in exact:
            return [name]
        code, market = _listing(name)
        found = alike[_loosely(name)] or [one for one, own in by_code[code] if own == market]
        # Of 000001.SH and 000001.SZ, neither is known to be the plain 000001.
        if found or len(markets_named[code]) > 1:
            return found
        return [symbol for symbol, own in by_code[code] if not (own and market)]

    return {name: found[0] for name in names if len(found := readings(name)) == 1}


def _folded(symbol: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", symbol).casefold().split())


def _loosely(symbol: str) -> str:
    """The same for BRK.B and brk-b, and for a code whose leading zeros a spreadsheet dropped."""
    plain = _folded(symbol)
    return plain.lstrip("0") if plain.isdigit() else re.sub(r"[-/ ]", ".", plain)


def _listing(symbol: str) -> tuple[str, str]:
    """A symbol's code, and its market or "" if it names none. The B of BRK.B is no market."""
    plain = _folded(symbol)
    if found := re.fullmatch(r"(.+) (\w\w) equity", plain):
        word = _BLOOMBERG.get(found[2], found[2])
        return _loosely(found[1]), _MARKET_OF.get(word, word)
    for pattern in _WITH_MARKET:
        if (found := pattern.fullmatch(plain)) and found["market"] in _MARKET_OF:
            return _loosely(found["code"]), _MARKET_OF[found["market"]]
    return _loosely(plain), ""
