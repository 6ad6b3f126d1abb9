"""The one interface to a place that quotes prices and fills orders.

It is synchronous, for one thread, and no call waits without a limit. Quantities are signed units of
the asset (shares or coins, never contracts); money is in the account's currency. A venue sends an
order at most once for each call of ``submit`` and never by itself: retrying is the caller's job,
and the three errors below say when it is safe.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Literal, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from cointel_bt._checks import check_choice, check_count, check_number
from cointel_bt.brokers._actions import CorporateAction, Holding
from cointel_bt.errors import BrokerError, SettingError

#: The bar lengths that every venue serves.
INTERVALS = {
    "1m": timedelta(minutes=1),
    "5m": timedelta(minutes=5),
    "15m": timedelta(minutes=15),
    "30m": timedelta(minutes=30),
    "1h": timedelta(hours=1),
    "1d": timedelta(days=1),
}
MAX_BARS = 100_000
BAR_COLUMNS = pd.Index(["open", "close", "volume", "unadjusted"])
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Status: TypeAlias = Literal["working", "filled", "cancelled", "rejected"]
T = TypeVar("T")


class RefusedError(BrokerError):
    """The venue said no, and would again: wrong keys, an unknown symbol, an order against a rule.

    Nothing was placed.
    """


class UnavailableError(BrokerError):
    """The call did nothing and may work later. From ``submit``: the order is certainly not placed.

    Attributes:
        retry_after: Seconds that the venue asks us to wait, or 0 where it does not say.
    """

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class InDoubtError(BrokerError):
    """The order may or may not be placed: a time-out, a 5xx reply or a lost connection.

    Only ``submit`` raises it. ``find`` settles it.
    """


@dataclass(frozen=True)
class AccountInfo:
    """The account behind the keys.

    Attributes:
        id: The venue's name for it, stable and not secret. Empty where the venue gives none.
        paper: False if it holds real money, or might.
        currency: Of ``equity``.
        equity: The worth of the whole account, holdings that are not ours included.
        can_trade: False if the venue has blocked it, or it is set up in a way we cannot trade.
        can_short: Whether it may sell short at all; see also ``Instrument.shortable``.
        note: Why it cannot trade or short, and the remedy.
        buying_power: What is free for new positions, each of which takes its worth times
            ``Venue.margin_rate``. Infinite where the venue does not say.
    """

    id: str
    paper: bool
    currency: str
    equity: float
    can_trade: bool = True
    can_short: bool = True
    note: str = ""
    buying_power: float = math.inf


@dataclass(frozen=True)
class Instrument:
    """The venue's rules for one symbol.

    Attributes:
        symbol: As the caller spelled it, which is also its key in ``Venue.positions``.
        currency: Of its prices.
        lot: Every order is a multiple of this; 0 allows any size.
        short_lot: The same for orders that open, grow or cover a short; a multiple of ``lot``.
        min_quantity: The smallest order.
        max_quantity: The largest market order.
        min_value: The least that an order may be worth, unless it only reduces a position.
        tradable: False if it is halted or delisted.
        shortable: Whether it can be borrowed now; None if the venue will not say.
        close_only: Whether only orders that reduce a position are taken. A venue may not say, and
            just refuse the others.
        id: The venue's name for it, which outlasts a change of ticker. Empty if it has none.
    """

    symbol: str
    currency: str
    lot: float = 0.0
    short_lot: float = 0.0
    min_quantity: float = 0.0
    max_quantity: float = math.inf
    min_value: float = 0.0
    tradable: bool = True
    shortable: bool | None = True
    close_only: bool = False
    id: str = ""


@dataclass(frozen=True)
class Clock:
    """The venue's time and a symbol's regular hours. All times are aware and in UTC.

    ``next_open`` and ``next_close`` are the first after ``now``; None if the market never closes or
    the venue does not know.
    """

    now: datetime
    is_open: bool
    next_open: datetime | None = None
    next_close: datetime | None = None

    def bar_end(self, interval: str) -> datetime | None:
        """When the bar that is forming will close, early closes included. None out of hours."""
        if not self.is_open:
            return None
        if self.next_close and interval == "1d":
            return self.next_close
        # Bars are counted from the open, or from midnight UTC in a market that never closes.
        length = INTERVALS[interval]
        end = self.now + length - (self.now - (self.next_open or _EPOCH)) % length
        return min(end, self.next_close or end)


@dataclass(frozen=True)
class Order:
    """A market order, good for the day. Sent while the market is closed, it waits for the open.

    Attributes:
        client_id: Our name for it: 1 to 32 ASCII letters and digits, unique in the account for
            ever. A retry after ``UnavailableError`` or ``InDoubtError`` keeps it; a new attempt
            after a refusal or a final status needs a new one.
        symbol: In the venue's spelling.
        quantity: Positive buys, negative sells. It must be a multiple of the lot (float dust is
            forgiven, nothing else is rounded) and must not carry the position across zero, which
            some venues refuse: close, await the fill, then open.
        reduce_only: Say so when the order only shrinks the account's position. Venues that know
            the flag then waive ``min_value`` and never let it open a position.
    """

    client_id: str
    symbol: str
    quantity: float
    reduce_only: bool = False

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9]{1,32}", self.client_id):
            raise SettingError(
                f"The client id is {self.client_id!r}. Give 1 to 32 ASCII letters and digits."
            )
        check_number("The size of an order", abs(self.quantity), above=0)


@dataclass(frozen=True)
class OrderState:
    """What has become of an order. Its fills are summed, so reading it twice counts nothing twice.

    Attributes:
        client_id: As in the order.
        status: ``working`` may still fill; the others are final. ``cancelled`` includes expired.
            Any status can come with a part filled, so always read ``filled``.
        filled: The quantity filled so far, signed like the order.
        price: The average price of ``filled``; 0 while nothing is, and NaN if the venue has
            lost it.
        fees: Charged so far, in the instrument's currency. Complete once the status is final.
        reason: The venue's words on a rejection or cancellation, where it gives any.
    """

    client_id: str
    status: Status
    filled: float = 0.0
    price: float = 0.0
    fees: float = 0.0
    reason: str = ""


class Venue(ABC):
    """A broker or exchange, with its own market data. Use it in ``with``, or call ``close``.

    Every method may raise ``RefusedError`` or ``UnavailableError``. A lost connection is made again
    by the next call. A subclass writes the abstract methods; ``bars`` and ``submit`` wrap two of
    them in the checks that all venues share.
    """

    #: For messages and the journal: ``alpaca``, ``ib``, ``ccxt:binanceusdm``.
    name: str
    #: How long an order in doubt may take to show. Until this many seconds have passed since it
    #: was sent (by this process or a killed one), None from ``find`` does not prove it lost.
    doubt_seconds: float = 0.0
    #: How long ``find`` is sure to remember a finished order. For an older order None proves
    #: nothing, and only ``positions`` can tell whether it filled.
    memory_seconds: float = math.inf
    #: False if positions may never follow a split.
    books_splits: bool = True
    #: How the bars served so far fall short, if they do, and by how many seconds they lag.
    data_note: str = ""
    data_delay: float = 0.0
    #: Why the bars served so far have no volumes, if they have none, and the remedy.
    volume_note: str = ""

    @abstractmethod
    def account(self) -> AccountInfo:
        """The account as it stands now."""

    @abstractmethod
    def instrument(self, symbol: str) -> Instrument:
        """The rules for a symbol as they stand now. An unknown one raises ``RefusedError``."""

    def instruments(self, symbols: Sequence[str]) -> dict[str, Instrument | RefusedError]:
        """The rules for each symbol, or why it was refused, in as few requests as can be."""
        return for_each(symbols, self.instrument)

    def margin_rate(self, symbol: str) -> float:
        """The buying power that a position takes, as a share of its worth. At most 1."""
        return 1.0

    def check_permission(self, *symbols: str) -> None:  # noqa: B027
        """Raise ``RefusedError`` if a setting would refuse every order in one. None is sent."""

    @abstractmethod
    def clock(self, symbol: str) -> Clock:
        """The time, and whether the symbol is in its regular hours."""

    @abstractmethod
    def positions(self) -> dict[str, float]:
        """Every non-zero holding of the account by symbol, ours or not. Shorts are negative."""

    def instrument_ids(self, symbols: Sequence[str]) -> dict[str, str]:
        """The ``Instrument.id`` of each symbol that has one, for :meth:`corporate_actions`."""
        found = self.instruments(symbols).items()
        return {name: one.id for name, one in found if isinstance(one, Instrument) and one.id}

    def corporate_actions(self, known: Sequence[Holding], since: date) -> list[CorporateAction]:
        """The actions on the ``known`` symbols from the day ``since`` to today, oldest first.

        Cash dividends are left out. Some may have been reported before, so go by their ids.

        Args:
            known: Every symbol that the caller trades, and every other that the account held when
                it last looked. A venue without a record of actions works them out from how the
                account differs from this, so ask when no fill is waiting to be booked.
            since: The day of the closes in ``known``.
        """
        return []

    def bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        """The latest ``count`` finished bars of regular hours (or all there are), oldest first.

        The columns ``open`` and ``close`` are positive, and adjusted for splits and dividends as of
        now, so a later call may give other prices for the same bars. ``volume`` times
        ``unadjusted`` is the value traded in the whole market. The volume is NaN where that is not
        known, and the unadjusted close is the close where the venue has no other.

        The index is naive ``datetime64[s]``: the exchange's date for ``1d``, else the bar's start
        in UTC. A bar still forming, or without prices yet, is left out, and comes in a later call.
        """
        _check_bars(interval, count)
        return _cleaned(self._bars(symbol, interval, count), count)

    def many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        """The :meth:`bars` of each symbol, or why it was refused, in as few requests as can be."""
        _check_bars(interval, count)
        return {
            symbol: bars if isinstance(bars, RefusedError) else _cleaned(bars, count)
            for symbol, bars in self._many_bars(symbols, interval, count).items()
        }

    def submit(self, order: Order) -> OrderState:
        """Send an order once, and return without waiting for it to fill.

        If the venue already knows the client id, nothing is sent and that order's state is
        returned. The look-up comes first because Binance and IB would trade a used id again.

        Raises:
            RefusedError: Not placed, and the same order would be refused again. A venue may
                instead accept an order and show it as ``rejected``, now or later.
            UnavailableError: Certainly not placed by this call. Submit it again later.
            InDoubtError: Perhaps placed. Poll ``find``; if it still gives None after
                ``doubt_seconds``, submit the same order again.
        """
        return self.find(order) or self._send(order)

    @abstractmethod
    def find(self, order: Order) -> OrderState | None:
        """The state of an order, by client id and across restarts; None if the venue has none."""

    @abstractmethod
    def cancel(self, order: Order) -> None:
        """Ask to cancel what is unfilled. Safe to repeat, and harmless on a final or unknown order.

        The order may still fill: poll ``find`` until it is final.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of connections. Working orders stay. Safe to repeat."""

    @abstractmethod
    def _bars(self, symbol: str, interval: str, count: int) -> pd.DataFrame:
        """Finished bars, at least ``count`` if they exist. ``bars`` cleans and trims them."""

    def _many_bars(
        self, symbols: Sequence[str], interval: str, count: int
    ) -> dict[str, pd.DataFrame | RefusedError]:
        return for_each(symbols, lambda symbol: self._bars(symbol, interval, count))

    @abstractmethod
    def _send(self, order: Order) -> OrderState:
        """Transmit an order that the venue does not know, exactly once."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Venue {self.name}>"


def for_each(symbols: Sequence[str], ask: Callable[[str], T]) -> dict[str, T | RefusedError]:
    """The answer for each symbol. One that is refused does not keep the others from theirs."""
    answers: dict[str, T | RefusedError] = {}
    for symbol in symbols:
        try:
            answers[symbol] = ask(symbol)
        except RefusedError as error:
            answers[symbol] = error
    return answers


def answer(found: T | RefusedError) -> T:
    """One of the answers of :func:`for_each`, raised if it is a refusal."""
    if isinstance(found, RefusedError):
        raise found
    return found


def batches(items: Sequence[T], size: int) -> list[Sequence[T]]:
    """The items in order, at most ``size`` at a time."""
    return [items[at : at + size] for at in range(0, len(items), size)]


def _check_bars(interval: str, count: int) -> None:
    check_choice("interval", interval, INTERVALS)
    check_count("The number of bars", count, 1, MAX_BARS)


def _cleaned(bars: pd.DataFrame, count: int) -> pd.DataFrame:
    # In NumPy, since a portfolio does this for hundreds of symbols at each look.
    if not bars.columns.equals(BAR_COLUMNS):
        bars = bars.reindex(columns=BAR_COLUMNS)
    values, times = bars.to_numpy(float), bars.index.to_numpy().astype("datetime64[s]")
    prices = values[:, :2]
    latest_first = np.flatnonzero(((prices > 0) & (prices < math.inf)).all(axis=1))[::-1]
    rows = latest_first[np.unique(times[latest_first], return_index=True)[1]][-count:]
    values = values[rows]
    _, close, volume, unadjusted = values.T
    volume[~((volume >= 0) & (volume < math.inf))] = math.nan
    np.copyto(unadjusted, close, where=~((unadjusted > 0) & (unadjusted < math.inf)))
    return pd.DataFrame(values, pd.DatetimeIndex(times[rows], name="date"), BAR_COLUMNS)
