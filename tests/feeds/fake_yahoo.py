"""Yahoo's chart service on loopback, for the real yfinance to talk to.

    @pytest.fixture
    def yahoo(tmp_path):
        with FakeYahoo(tmp_path) as fake:
            yield fake

    yahoo.add("KO", dates, closes, opens)     # list a symbol, or extend or overwrite its bars
    yahoo.adjust("KO", 0.99)                  # a dividend: the whole past is rescaled
    yahoo.pay("KO", "2024-03-06", 0.5)        # the same, with the event that Yahoo lists
    yahoo.split("KO", "2024-03-06", 2)        # Yahoo restates every earlier price, intraday too
    yahoo.fail(429, times=2)                  # or 500, or "down" for no network
    yahoo.throttle(after=100, seconds=300)    # refuse all once so many are served, for so long
    yahoo.now = "2024-03-01 15:00Z"           # the clock that says which bars are finished

While it is open, the cache is in the given folder and waits between retries take no time.
"""

import contextlib
import json
import math
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import pandas as pd
import pytest
import requests

from cointel_bt.feeds._yahoo import download

_DAILY = ("1d", "1wk", "1mo")
_OPENS, _CLOSES = pd.Timedelta("9h30min"), pd.Timedelta("16h")


@dataclass
class Listing:
    currency: str
    zone: str
    #: Open, close, adjustment factor and volume, by epoch second.
    bars: dict = field(default_factory=dict)
    events: dict = field(default_factory=dict)


class FakeYahoo:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.listings = {}
        #: The symbol of each request for a history, and how many bars it got.
        self.requests, self.bars_sent = [], []
        #: The seconds that the code under test meant to wait.
        self.waits = []
        self.now = None
        self._failure = self._throttle = None

    def add(
        self,
        symbol,
        times,
        closes,
        opens=None,
        *,
        volumes=None,
        currency="USD",
        zone="America/New_York",
    ):
        """Dates are daily bars. Times with a zone are the starts of intraday bars."""
        listing = self.listings.setdefault(symbol, Listing(currency, zone))
        index = pd.DatetimeIndex(times)
        if index.tz is None:
            index = (index + _OPENS).tz_localize(listing.zone)
        opens = closes if opens is None else opens
        volumes = [1000] * len(index) if volumes is None else volumes
        for time, close, opened, volume in zip(index, closes, opens, volumes, strict=True):
            listing.bars[int(time.timestamp())] = (float(opened), float(close), 1.0, float(volume))

    def adjust(self, symbol, factor):
        """Rescale the adjusted prices of every bar so far, as Yahoo does after a dividend."""
        bars = self.listings[symbol].bars
        bars.update({time: (o, c, old * factor, v) for time, (o, c, old, v) in bars.items()})

    def pay(self, symbol, date, amount):
        """A dividend that goes ex on a date. Only daily bars have an adjusted close to show it."""
        bars, time = self._add_event(symbol, "dividends", date, {"amount": amount})
        before = [one for one in sorted(bars) if one < time]
        factor = 1 - amount / bars[before[-1]][1]
        bars.update({one: (*bars[one][:2], bars[one][2] * factor, bars[one][3]) for one in before})

    def split(self, symbol, date, ratio):
        """So many new shares for one, from a date on."""
        terms = {"numerator": ratio, "denominator": 1, "splitRatio": f"{ratio}:1"}
        bars, time = self._add_event(symbol, "splits", date, terms)
        before = {t: bar for t, bar in bars.items() if t < time}
        bars.update({t: (o / ratio, c / ratio, f, v * ratio) for t, (o, c, f, v) in before.items()})

    def _add_event(self, symbol, kind, date, terms):
        listing = self.listings[symbol]
        time = int((pd.Timestamp(date) + _OPENS).tz_localize(listing.zone).timestamp())
        listing.events.setdefault(kind, {})[str(time)] = {"date": time, **terms}
        return listing.bars, time

    def fail(self, status, times=math.inf, symbol=None):
        """Answer so many requests for charts with a status. yfinance asks twice in each try."""
        self._failure = [status, times, symbol]

    def throttle(self, after, seconds):
        """Serve so many more histories, then refuse all until the client has waited so long."""
        self._throttle = (len(self.requests) + after, sum(self.waits) + seconds)

    def recover(self):
        self._failure = self._throttle = None

    def __enter__(self):
        import yfinance

        server = HTTPServer(("127.0.0.1", 0), self._handler())
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        self._stack = stack = contextlib.ExitStack()
        for undo in (server.server_close, thread.join, server.shutdown):
            stack.callback(undo)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("COINTEL_CACHE", str(self.folder / "cache"))
        patch.setattr(download, "sleep", self.waits.append)
        patch.setattr(download, "now", self._clock)
        yfinance.set_tz_cache_location(str(self.folder / "yfinance"))
        session = stack.enter_context(self._session(server.server_port))
        patch.setattr(yfinance.data.YfData(), "_session", session)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _clock(self):
        return (
            pd.Timestamp.now("UTC")
            if self.now is None
            else pd.Timestamp(self.now).tz_convert("UTC")
        )

    def _session(self, port):
        fake = self

        class Loopback(requests.Session):
            def request(self, method, url, **options):
                if fake._failure and fake._failure[0] == "down":
                    raise requests.ConnectionError("the network is down")
                return super().request(
                    method, f"http://127.0.0.1:{port}{urlsplit(url).path}", **options
                )

        session = Loopback()
        session.trust_env = False
        return session

    def _handler(self):
        fake = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                query = {name: values[0] for name, values in parse_qs(url.query).items()}
                status, reply = fake._answer(unquote(url.path), query)
                body = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        return Handler

    def _answer(self, path, query):
        if path.endswith("/finance/quote"):
            return 200, {"quoteResponse": {"result": [], "error": None}}
        if "/finance/chart/" not in path:
            return 200, "crumb"
        symbol = path.rsplit("/", 1)[1]
        if self._failure and self._failure[1] > 0 and self._failure[2] in (None, symbol):
            self._failure[1] -= 1
            status = self._failure[0]
            return status, "Too Many Requests" if status == 429 else _error("Internal Server Error")
        if self._throttle and len(self.requests) >= self._throttle[0]:
            if sum(self.waits) < self._throttle[1]:
                return 429, "Too Many Requests"
            self._throttle = None
        if symbol not in self.listings:
            return 404, _error("No data found, symbol may be delisted")
        # yfinance counts the range of intraday bars back from the real clock, not from ours.
        start = int(query.get("period1", 0)) if query["interval"] in _DAILY else 0
        chart = self._chart(symbol, query["interval"], start)
        if "period1" in query:
            self.requests.append(symbol)
            self.bars_sent.append(len(chart["timestamp"]))
        return 200, {"chart": {"result": [chart], "error": None}}

    def _chart(self, symbol, interval, start):
        listing = self.listings[symbol]
        times = sorted(time for time in listing.bars if time >= start)
        bars = [listing.bars[time] for time in times]

        def column(value):
            return [None if math.isnan(value(*bar)) else value(*bar) for bar in bars]

        quote = {
            "open": column(lambda opened, *_: opened),
            "high": column(lambda opened, close, *_: max(opened, close)),
            "low": column(lambda opened, close, *_: min(opened, close)),
            "close": column(lambda opened, close, *_: close),
            "volume": column(lambda *bar: bar[3]),
        }
        indicators = {"quote": [quote if bars else {}]}
        if interval in _DAILY:
            indicators["adjclose"] = [{"adjclose": column(lambda *bar: bar[1] * bar[2])}]
        today = self._clock().tz_convert(listing.zone).tz_localize(None).normalize()
        start, end = (
            int((today + at).tz_localize(listing.zone).timestamp()) for at in (_OPENS, _CLOSES)
        )
        session = {"start": start, "end": end, "gmtoffset": 0, "timezone": "local"}
        meta = {
            "symbol": symbol,
            "currency": listing.currency,
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": listing.zone,
            "validRanges": ["1d", "5d", "max"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), session),
        }
        events = {"events": listing.events} if listing.events else {}
        return {"meta": meta, "timestamp": times, "indicators": indicators, **events}


def _error(description):
    return {"chart": {"result": None, "error": {"code": "Error", "description": description}}}
