"""One symbol's finished, adjusted bars from Yahoo, through yfinance."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import sleep
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice
from cointel_bt.errors import DownloadError

#: Each bar size, with its length and the days of history that Yahoo keeps for it.
INTERVALS: dict[str, tuple[Any, int | None]] = {
    "1d": (pd.Timedelta(days=1), None),
    "1wk": (pd.Timedelta(days=7), None),
    "1mo": (pd.DateOffset(months=1), None),
    "1h": (pd.Timedelta(hours=1), 730),
    "30m": (pd.Timedelta(minutes=30), 60),
    "15m": (pd.Timedelta(minutes=15), 60),
    "5m": (pd.Timedelta(minutes=5), 60),
    "2m": (pd.Timedelta(minutes=2), 60),
    "1m": (pd.Timedelta(minutes=1), 8),
}
_WAITS = (1, 3, 9)
# Closing auctions, and quotes that Yahoo delays, arrive after the bell.
_SETTLING = pd.Timedelta(minutes=20)
_CONFIG_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Download:
    """A symbol's whole history as Yahoo adjusted it at one moment.

    Attributes:
        bars: Columns ``open`` and ``close``, oldest first, by local date for daily bars and by UTC
            start for intraday ones. A bar whose prices Yahoo has yet to fill in holds NaN.
        currency: As Yahoo spells it: GBp is pence.
        fetched: When, in UTC.
    """

    symbol: str
    interval: str
    bars: pd.DataFrame
    currency: str
    fetched: pd.Timestamp


class OutageError(DownloadError):
    """A failure of Yahoo or the network, which would befall any symbol."""


class _TransientError(OutageError):
    """A failure that is worth another try."""


def now() -> pd.Timestamp:
    """The present, in UTC."""
    return pd.Timestamp.now("UTC")


def download(symbol: str, interval: str) -> Download:
    """Fetch all that Yahoo has, waiting and trying again after a rate limit or an outage."""
    check_choice("interval", interval, INTERVALS)
    for wait in _WAITS:
        try:
            return _download_once(symbol, interval)
        except _TransientError:
            sleep(wait)
    try:
        return _download_once(symbol, interval)
    except _TransientError as error:
        raise OutageError(str(error)) from error.__cause__


@contextlib.contextmanager
def _raising() -> Iterator[Any]:
    """yfinance, made for a while to raise its errors instead of logging them."""
    import yfinance

    logger = logging.getLogger("yfinance")
    with _CONFIG_LOCK:
        before = yfinance.config.debug.hide_exceptions, logger.disabled
        yfinance.config.debug.hide_exceptions, logger.disabled = False, True
        # It remembers replies, failures included, for as long as the process lives.
        yfinance.data.YfData.cache_get.cache_clear()
        try:
            yield yfinance
        finally:
            yfinance.config.debug.hide_exceptions, logger.disabled = before


def _download_once(symbol: str, interval: str) -> Download:
    # Taken first: a bar that ends while the reply is on its way is not finished in that reply.
    asked = now()
    with _raising() as yfinance:
        try:
            ticker = yfinance.Ticker(symbol)
            try:
                table = ticker.history(
                    period="max", interval=interval, auto_adjust=True, keepna=True, timeout=20
                )
            except yfinance.exceptions.YFTzMissingError:
                # That hides Yahoo's reason, which a request that needs no zone brings out.
                ticker.history(period="5d", timeout=20)
                raise
            about = ticker.history_metadata
        # yfinance lets through whatever its HTTP client and its parsing raise.
        except Exception as error:
            raise _explain(error, symbol, interval, yfinance.exceptions) from error
    bars = _finished(table, interval, about, asked) if len(table) else None
    if bars is None or not (bars["close"] > 0).any():
        raise _no_bars(symbol, interval)
    return Download(symbol, interval, bars, str(about.get("currency") or ""), asked)


def _no_bars(symbol: str, interval: str) -> DownloadError:
    return DownloadError(
        f"Yahoo has no finished {interval} bars for {symbol}. Try another --interval or symbol."
    )


def _explain(error: Exception, symbol: str, interval: str, known: Any) -> DownloadError:
    # Without curl_cffi, yfinance trips over its own handler for a network error.
    if isinstance(error, AttributeError) and isinstance(error.__context__, OSError):
        error = error.__context__
    reason = getattr(error, "yahoo_reason", None) or ""
    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, known.YFRateLimitError) or status == 429:
        return _TransientError(
            f"Yahoo is limiting the rate of requests, and refused {symbol} {len(_WAITS) + 1} "
            "times. Wait a few minutes and try again."
        )
    is_unknown = any(words in reason.lower() for words in ("delisted", "not found"))
    if is_unknown or status == 404 or isinstance(error, known.YFTzMissingError):
        return DownloadError(
            f"Yahoo does not know the symbol {symbol}. Check it on finance.yahoo.com: listings "
            "outside the US have a suffix, as in SHEL.L. If you meant a file, it does not exist."
        )
    if "must be within" in reason or "are allowed" in reason:
        return DownloadError(
            f"Yahoo refused the range for {symbol}: {reason} Use a longer --interval."
        )
    if isinstance(error, known.YFPricesMissingError) and (not reason or "exist" in reason):
        return _no_bars(symbol, interval)
    if isinstance(error, OSError) and not isinstance(error, ValueError) and not status:
        return OutageError(
            f"Cannot reach Yahoo for {symbol} ({type(error).__name__}). "
            "Check the network connection, or give files of prices."
        )
    return _TransientError(
        f"Yahoo failed to send prices for {symbol} ({reason or type(error).__name__}). Try again "
        "later and, if it goes on, upgrade yfinance."
    )


def _dividend_factors(table: pd.DataFrame) -> np.ndarray:
    """Yahoo adjusts intraday bars for splits only. This scales them as it does daily ones."""
    paid = table.filter(["Dividends", "Capital Gains"]).sum(axis=1)
    left = (1 - paid / table["Close"].ffill().shift()).to_numpy(float)
    left = np.where(left > 0, left, 1.0)
    return np.append(np.cumprod(left[:0:-1])[::-1], 1.0)


def _finished(
    table: pd.DataFrame, interval: str, about: Mapping[str, Any], asked: pd.Timestamp
) -> pd.DataFrame:
    """Yahoo sends the bar in progress along with the others, and does not mark it."""
    length, kept_days = INTERVALS[interval]
    starts = table.index
    bell = (about.get("currentTradingPeriod") or {}).get("regular", {}).get("end")
    has_rung = isinstance(bell, pd.Timestamp) and asked >= bell + _SETTLING
    if kept_days:
        times = starts.tz_convert(None)
        done = (starts + length <= asked) | (has_rung and starts < bell)
    else:
        times = starts.tz_localize(None).normalize()
        today = asked.tz_convert(starts.tz).tz_localize(None).normalize()
        done = times + length <= today
        if has_rung and interval == "1d":
            done |= times <= (bell - pd.Timedelta(seconds=1)).tz_localize(None).normalize()
    factor = _dividend_factors(table) if kept_days else 1.0
    bars = pd.DataFrame(
        {name.lower(): table[name].to_numpy(float) * factor for name in ("Open", "Close")},
        pd.DatetimeIndex(times.to_numpy().astype("datetime64[s]"), name="date"),
    )[done]
    return bars[~bars.index.duplicated()].sort_index()
