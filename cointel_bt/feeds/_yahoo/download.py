"""One symbol's finished, adjusted bars from Yahoo, through yfinance."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import sleep
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, check_choice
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
_OVERLAP = 10
# Yahoo's adjusted closes have single precision, and their last digit varies between replies.
_ROUNDING = 2e-6
#: A symbol whose last bar is older than this is not late with the next one, but suspended.
_LATE_FOR = pd.Timedelta(days=5)
_DAY = pd.Timedelta(days=1)
_CONFIG_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Download:
    """A symbol's whole history as Yahoo adjusted it at one moment.

    Attributes:
        bars: Oldest first, by local date for daily bars and by UTC start for intraday ones. The
            columns ``open`` and ``close`` are adjusted. ``volume`` and ``unadjusted`` are as they
            were on the day, and an old cache lacks them. What Yahoo has yet to fill in is NaN.
        currency: As Yahoo spells it: GBp is pence.
        fetched: When, in UTC.
        next_bar: Before this time, Yahoo will have no further finished bar. None if it may at once.
    """

    symbol: str
    interval: str
    bars: pd.DataFrame
    currency: str
    fetched: pd.Timestamp
    next_bar: pd.Timestamp | None = None


class OutageError(DownloadError):
    """A failure of Yahoo or the network, which would befall any symbol."""


class _TransientError(OutageError):
    """A failure that is worth another try."""


class ThrottledError(_TransientError):
    """Yahoo is limiting the rate of requests."""


def now() -> pd.Timestamp:
    """The present, in UTC."""
    return pd.Timestamp.now("UTC")


def download(symbol: str, interval: str, known: Download | None = None) -> Download:
    """All that Yahoo has. Of daily bars, only those that ``known`` lacks are asked for.

    Yahoo rescales the past at every dividend and split, which would leave a false jump between old
    bars and new. So a few old ones are asked for again and, if they have changed, all the others.
    """
    check_choice("interval", interval, INTERVALS)
    if known is None or interval != "1d" or "unadjusted" not in known.bars:
        return _with_retries(symbol, interval, None)
    old = known.bars
    recent = _with_retries(symbol, interval, old.index[old["close"] > 0][-_OVERLAP:][0])
    new = recent.bars
    if new.index[0] <= old.index[0]:
        return recent
    ratios = (new["close"] / old["close"]).dropna()
    if len(ratios) and np.allclose(ratios, 1, rtol=0, atol=_ROUNDING):
        # Yahoo's first bar has no close before it, by which to tell a lost volume from none.
        bars = pd.concat([old[old.index <= new.index[0]], new.iloc[1:]])
        return replace(recent, bars=bars)
    return _with_retries(symbol, interval, None)


def _with_retries(symbol: str, interval: str, start: pd.Timestamp | None) -> Download:
    for wait in _WAITS:
        try:
            return _download_once(symbol, interval, start)
        except _TransientError:
            sleep(wait)
    return _download_once(symbol, interval, start)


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


def _download_once(symbol: str, interval: str, start: pd.Timestamp | None) -> Download:
    # Taken first: a bar that ends while the reply is on its way is not finished in that reply.
    asked = now()
    reach = {"period": "max"} if start is None else {"start": f"{start:%Y-%m-%d}"}
    with _raising() as yfinance:
        try:
            ticker = yfinance.Ticker(symbol)
            try:
                table = ticker.history(
                    **reach, interval=interval, auto_adjust=False, keepna=True, timeout=20
                )
            except yfinance.exceptions.YFTzMissingError:
                # That hides Yahoo's reason, which a request that needs no zone brings out.
                ticker.history(period="5d", timeout=20)
                raise
            about = ticker.history_metadata
        # yfinance lets through whatever its HTTP client and its parsing raise.
        except Exception as error:
            raise _explain(error, symbol, interval, yfinance.exceptions) from error
    bell = (about.get("currentTradingPeriod") or {}).get("regular", {}).get("end")
    bell = bell if isinstance(bell, pd.Timestamp) else None
    bars = _finished(table, interval, bell, asked) if len(table) else None
    if bars is None or not (bars["close"] > 0).any():
        raise _no_bars(symbol, interval)
    currency = str(about.get("currency") or "")
    return Download(symbol, interval, bars, currency, asked, _next_bar(bars, interval, bell, asked))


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
        return ThrottledError(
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


def _dividend_factors(table: pd.DataFrame) -> Floats:
    """Yahoo adjusts intraday bars for splits only. This scales them as it does daily ones."""
    paid = table.filter(["Dividends", "Capital Gains"]).sum(axis=1)
    left = (1 - paid / table["Close"].ffill().shift()).to_numpy(float)
    return _product_of_later(left)


def _product_of_later(factors: Floats) -> Floats:
    """For each bar, the product of the factors on the bars after it. Zero and NaN are no factor."""
    return np.append(np.cumprod(np.where(factors > 0, factors, 1.0)[:0:-1])[::-1], 1.0)


def _fields(table: pd.DataFrame, is_intraday: bool) -> dict[str, Floats]:
    """Yahoo's Close and Volume are restated for later splits, which is undone here."""
    opens, close, adjusted, volume, splits = (
        table[name].to_numpy(float)
        for name in ("Open", "Close", "Adj Close", "Volume", "Stock Splits")
    )
    dividends = _dividend_factors(table) if is_intraday else 1.0
    later_splits = _product_of_later(splits)
    # yfinance writes 0 for a volume that Yahoo lacks. A price that moved was traded.
    has_moved = (table["High"] > table["Low"]).to_numpy() & (np.diff(close, prepend=0) != 0)
    is_lost = (volume == 0) & (has_moved | np.isnan(close))
    with np.errstate(all="ignore"):
        return {
            "open": opens * (adjusted / close) * dividends,
            "close": adjusted * dividends,
            "volume": np.where(is_lost, np.nan, volume / later_splits),
            "unadjusted": close * later_splits,
        }


def _last_day(bell: pd.Timestamp) -> pd.Timestamp:
    """The local date of the session that a bell ends, even at midnight."""
    return (bell - pd.Timedelta(seconds=1)).tz_localize(None).normalize()


def _next_bar(
    bars: pd.DataFrame, interval: str, bell: pd.Timestamp | None, asked: pd.Timestamp
) -> pd.Timestamp | None:
    """The first time after ``asked`` at which a bar can be finished, unless one is overdue."""
    length, kept_days = INTERVALS[interval]
    last = bars.index[-1]
    if bell is None or np.isnan(bars["close"].iloc[-1]):
        return None
    first, step = (last.tz_localize("UTC"), length) if kept_days else (bell + _SETTLING, _DAY)
    if interval == "1d" and asked >= first and last < _last_day(bell) <= last + _LATE_FOR:
        return None
    return (first + step * max(0, (asked - first) // step + 1)).tz_convert("UTC")


def _finished(
    table: pd.DataFrame, interval: str, bell: pd.Timestamp | None, asked: pd.Timestamp
) -> pd.DataFrame:
    """Yahoo sends the bar in progress along with the others, and does not mark it."""
    length, kept_days = INTERVALS[interval]
    starts = table.index
    has_rung = bell is not None and asked >= bell + _SETTLING
    if kept_days:
        times = starts.tz_convert(None)
        done = (starts + length <= asked) | (has_rung and starts < bell)
    else:
        times = starts.tz_localize(None).normalize()
        today = asked.tz_convert(starts.tz).tz_localize(None).normalize()
        done = times + length <= today
        if has_rung and interval == "1d":
            done |= times <= _last_day(bell)
    bars = pd.DataFrame(
        _fields(table, bool(kept_days)),
        pd.DatetimeIndex(times.to_numpy().astype("datetime64[s]"), name="date"),
    )[done]
    return bars[~bars.index.duplicated()].sort_index()
