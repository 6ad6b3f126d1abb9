"""The life of one order: written, sent, looked up and booked, so that it trades at most once.

Only one order is ever open. Its record is on disk before it is sent, so after a crash at any point
the same id is looked up, and is sent again only if the venue has had time to show it, does not know
it, and holds just the shares that the journal says.
"""

import math
import time
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter

from cointel_bt.brokers._venue import (
    InDoubtError,
    Order,
    OrderState,
    RefusedError,
    UnavailableError,
)
from cointel_bt.paper._context import Context, HaltError
from cointel_bt.paper._execution.reconcile import Reconciler
from cointel_bt.paper._execution.steps import Step
from cointel_bt.paper._legs import amount
from cointel_bt.paper._state.records import OrderRecord

_PRICE_SECONDS = 5.0
#: What an order's record takes from its state at the venue.
_PROGRESS = ("status", "filled", "price", "fees", "reason")
_progress = attrgetter(*_PROGRESS)


class OrderTracker:
    """Follows the orders at an outside broker.

    Attributes:
        open: The order that may still fill.
        ended: The last one to have ended.
    """

    def __init__(self, context: Context, reconciler: Reconciler) -> None:
        self._venue, self._journal, self._save = context.venue, context.journal, context.save
        self._book, self._log, self._reconciler = context.book, context.log, reconciler
        self.open = context.journal.open_order()
        self.ended: OrderRecord | None = None
        self._price_due = math.inf
        # A killed process may have sent the open order a moment ago, so it may yet show.
        self._doubt_ends = time.monotonic() + self._venue.doubt_seconds

    def place(self, step: Step, bar: int, purpose: str, now: float) -> None:
        """Write an order down, and then send it."""
        self._send(self._book.new_order(*step, bar, purpose, now))

    def refresh(self) -> bool:
        """Book what has become of the open order. False if the venue does not know it."""
        if self.open is None:
            return True
        state = self._venue.find(self._order(self.open))
        if state is not None:
            self._record(self.open, state)
        return state is not None

    def cancel(self) -> None:
        """Ask the venue to end the open order."""
        if self.open:
            self._venue.cancel(self._order(self.open))

    def outwait_doubt(self) -> None:
        """Wait for as long as an open order that the venue does not know may yet show."""
        if (left := self._doubt_ends - time.monotonic()) > 0:
            self._log.info(f"Giving {self._venue.name} {left:.0f} s to show the open order.")
            time.sleep(left)
            self._doubt_ends = -math.inf

    def settle_unknown(self, now: float, send_again: bool) -> None:
        """Deal with an open order that the venue does not know, unless it may yet show."""
        record = self.open
        if record is None or time.monotonic() < self._doubt_ends:
            return
        forgotten = record.status == "working" or now - record.time > self._venue.memory_seconds
        if forgotten or self._reconciler.flattening:
            self._infer(record)
            return
        agrees = self._reconciler.verify(in_doubt=record.symbol)
        if agrees and send_again:
            self._send(record._replace(time=now), again=True)
        else:
            self._store(record._replace(status="unsent", reason="the broker did not answer"))

    def write_off(self) -> bool:
        """Book the open order as it stands and stop following it. True if it may still fill."""
        record, state = self.open, None
        assert record is not None
        with suppress(UnavailableError, RefusedError):
            state = self._venue.find(self._order(record))
        if state is None or not _is_priced(state):
            self._infer(record)
        else:
            self._add_fills(
                record, replace(state, status="cancelled", reason="written off by flatten")
            )
        unfinished = self.ended is not None and self.ended.status != "filled"
        return unfinished and (state is None or state.status == "working")

    def _send(self, record: OrderRecord, again: bool = False) -> None:
        self._store(record)
        order = self._order(record)
        try:
            state = self._venue.submit(order)
        except InDoubtError as error:
            self._doubt_ends = time.monotonic() + self._venue.doubt_seconds
            self._log.event("order_in_doubt", str(error))
            self._save()
        except UnavailableError:
            self._doubt_ends = -math.inf  # Certainly not placed, so the other leg need not wait.
            raise
        except RefusedError as error:
            # The refusal may be for a duplicate id, if an earlier send did arrive.
            try:
                found = self.refresh()
            except RefusedError:  # The look-up is refused too, as by a read-only API.
                if again:
                    raise
                found = False
            if not found:
                self._store(record._replace(status="refused", reason=str(error)))
        else:
            self._record(record, state)

    def _infer(self, record: OrderRecord) -> None:
        """The venue has forgotten the order, so only its positions say what was filled."""
        moved = self._reconciler.surplus().get(record.symbol, 0.0)
        if not 0 <= moved / (record.quantity - record.filled or record.quantity) <= 1 + 1e-9:
            moved = 0.0
        filled = record.filled + moved
        value = record.filled * record.price + moved * self._book.price_of(record.symbol)
        reason = (
            f"{self._venue.name} no longer knows order {record.client_id}. By its positions, "
            f"{amount(moved)} more {record.symbol} filled: booked at the last close."
        )
        self._log.event("reconciled", reason)
        whole = abs(filled - record.quantity) < 1e-8
        price = value / filled if filled else 0.0
        if filled or record.status == "working":
            state = OrderState(record.client_id, "cancelled", filled, price, record.fees, reason)
            self._record(record, replace(state, status="filled") if whole else state)
        else:  # Nothing shows that it ever arrived.
            self._store(record._replace(status="unsent", reason=reason))
        self._reconciler.verify()

    def _record(self, record: OrderRecord, state: OrderState) -> None:
        self._doubt_ends = time.monotonic() + self._venue.doubt_seconds
        if math.isnan(state.price) and state.status != "working":
            state = self._estimate_price(record, state)
        # A venue's servers can lag each other, so a later reply may show less filled.
        behind = abs(state.filled) < abs(record.filled) * (1 - 1e-9)
        if behind or not _is_priced(state) or _progress(state) == _progress(record):
            return
        if not 0 <= state.filled / record.quantity <= 1.001:
            raise HaltError(
                f"{self._venue.name} reports {amount(state.filled)} {record.symbol} "
                f"filled on order {record.client_id}, which was for {amount(record.quantity)}. "
                "Trading has halted. Look at the account. Flatten closes what was filled."
            )
        self._add_fills(record, state)

    def _estimate_price(self, record: OrderRecord, state: OrderState) -> OrderState:
        """Give the venue a moment to find a lost price, and then use the last close."""
        self._price_due = min(self._price_due, time.monotonic() + _PRICE_SECONDS)
        if time.monotonic() < self._price_due:
            return state
        unpriced = state.filled - record.filled
        value = record.filled * record.price + unpriced * self._book.price_of(record.symbol)
        reason = (
            f"{self._venue.name} gives no price for {amount(unpriced)} "
            f"{record.symbol} of order {record.client_id}: booked at the last close."
        )
        self._log.event("reconciled", reason)
        return replace(state, price=value / state.filled, fees=record.fees, reason=reason)

    def _add_fills(self, record: OrderRecord, state: OrderState) -> None:
        value = state.filled * state.price - record.filled * record.price
        fees = state.fees - record.fees
        self._book.add_fill(record.symbol, state.filled - record.filled, value, fees)
        self._store(record._replace(**dict(zip(_PROGRESS, _progress(state), strict=True))))

    def _store(self, record: OrderRecord) -> None:
        self._journal.put_order(record)
        if record.status in ("intended", "working"):
            self.open = record
        else:
            self.open, self.ended, self._price_due = None, record, math.inf
        self._save()
        if self.open is None:
            self._log.info(self._outcome(record))

    def _outcome(self, record: OrderRecord) -> str:
        symbol, buys = record.symbol, record.quantity > 0
        done = f"{amount(abs(record.filled))} {symbol} at {record.price:,.6g}"
        if record.status == "filled":
            return f"{'Bought' if buys else 'Sold'} {done}."
        if record.status == "refused":
            return record.reason
        order = f"The order to {'buy' if buys else 'sell'} {amount(abs(record.quantity))} {symbol}"
        part = f" after {done}" if record.filled else ""
        return f"{order} ended {record.status}{part}. {record.reason}".rstrip()

    def _order(self, record: OrderRecord) -> Order:
        held = self._book.expected().get(record.symbol, 0.0) - record.filled
        reduces = held * record.quantity < 0 and abs(record.quantity) <= abs(held) + 1e-9
        return Order(record.client_id, record.symbol, record.quantity, reduces)


def _is_priced(state: OrderState) -> bool:
    return math.isfinite(state.price + state.fees) and (state.price > 0 or not state.filled)
