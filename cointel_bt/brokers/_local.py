"""The venue that needs no account. It only gives Yahoo's prices: the ledger makes its fills."""

from collections.abc import Callable, Sequence

import pandas as pd

from cointel_bt.brokers._venue import (
    AccountInfo,
    Clock,
    Instrument,
    Order,
    OrderState,
    RefusedError,
    UnavailableError,
    Venue,
)
from cointel_bt.errors import DownloadError
from cointel_bt.feeds._yahoo import download
from cointel_bt.feeds._yahoo.source import WHOLE_UNITS, latest

_THROTTLED_SECONDS = 60.0


class LocalVenue(Venue):
    """It holds nothing and takes no orders, and does not know a market's hours."""

    name = "local"

    def __init__(self, history: Callable[[str, str], download.Download] = latest) -> None:
        self._history = history
        self._currencies: dict[str, str] = {}

    def account(self) -> AccountInfo:
        return AccountInfo("", True, "", 0.0)

    def instrument(self, symbol: str) -> Instrument:
        return Instrument(symbol, "")

    def clock(self, symbol: str) -> Clock:
        return Clock(download.now().to_pydatetime(), is_open=False)

    def positions(self) -> dict[str, float]:
        return {}

    def find(self, order: Order) -> OrderState | None:
        return None

    def cancel(self, order: Order) -> None:
        pass

    def close(self) -> None:
        pass

    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        try:
            return self._download(symbol, interval)
        except DownloadError as error:
            raise _unavailable(error) from error

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        found: dict[str, pd.DataFrame | RefusedError] = {}
        for symbol in symbols:
            try:
                found[symbol] = self._download(symbol, interval).tail(2 * count)
            except download.OutageError as error:
                raise _unavailable(error) from error
            except DownloadError as error:
                found[symbol] = RefusedError(str(error))
        return found

    def _download(self, symbol: str, interval: str) -> pd.DataFrame:
        found = self._history(symbol, interval)
        if found.currency:
            currency = WHOLE_UNITS.get(found.currency, found.currency)
            self._currencies.setdefault(currency, symbol)
        if len(self._currencies) > 1:
            legs = " and ".join(f"{leg} in {unit}" for unit, leg in self._currencies.items())
            raise RefusedError(
                f"The legs are in different currencies: {legs}. Nothing is converted, so use "
                "listings in one currency."
            )
        bars = found.bars
        # As in a backtest, a bar without an open is still a bar.
        return bars.assign(open=bars["open"].where(bars["open"] > 0, bars["close"]))

    def _send(self, order: Order) -> OrderState:
        raise RefusedError(
            "The local broker takes no orders. Its fills are simulated in the ledger."
        )


def _unavailable(error: DownloadError) -> UnavailableError:
    throttled = isinstance(error, download.ThrottledError)
    return UnavailableError(str(error), _THROTTLED_SECONDS if throttled else 0.0)
