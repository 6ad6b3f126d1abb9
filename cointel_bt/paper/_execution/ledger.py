"""The trading rules, applied to the run's book.

The ledger works in the units of the run's first bar, as the policy does, so to both of them a split
is no event. The book counts shares as the venue does, and is the only place where they are kept.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._context import Context
from cointel_bt.paper._legs import DECIMALS, PerLeg, legs_where
from cointel_bt.paper._state.book import FLATTENED, UNTIL_RESUMED, Book
from cointel_bt.paper._state.records import WRITE_OFF, BarRecord, Prices
from cointel_bt.trading._books import WriteOffs
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._sizing import as_divisor, cap_gross

# Shares that are merely kept may drift this far past the cap before they are trimmed.
_DRIFT = 1.1


def _in_book(
    name: str,
    read: Callable[["LiveLedger", Any], Any],
    write: Callable[["LiveLedger", Any], Any],
) -> Any:
    """An attribute of the ledger that is a view of the book's attribute of that ``name``."""

    def get(ledger: "LiveLedger") -> Any:
        return None if (value := getattr(ledger.book, name)) is None else read(ledger, value)

    def put(ledger: "LiveLedger", value: Any) -> None:
        setattr(ledger.book, name, None if value is None else write(ledger, value))

    return property(get, put)


class LiveLedger(Ledger):
    """A one-lane ledger on the run's book.

    At the local broker it fills orders as in a backtest, and writes them to the journal. At another
    it only sizes them. They then wait for the market, and their fills reach the book between bars.
    ``hedged(asked, held)`` gives the weights to trade to, where some cannot be had.

    Attributes:
        book: The run's, or a scratch one while stored bars are shown again.
        first_divergence: The first stored bar on which the policy now answers differently.
    """

    book: Book
    _scale: PerLeg | None

    def _to_run_units(self, shares: PerLeg) -> Floats:
        return (shares if self._scale is None else shares / self._scale)[:, None]

    def _to_venue_units(self, shares: Floats) -> PerLeg:
        if self._scale is None:
            return shares[:, 0]
        # The way there and back must not make a trade of a rounding error, or spoil a whole lot.
        held, exact = self.book.shares, shares[:, 0] * self._scale
        whole = exact.round(DECIMALS)
        exact = np.where(np.abs(whole - exact) <= 1e-14 * np.abs(exact), whole, exact)
        return np.where(shares[:, 0] == held / self._scale, held, exact)

    shares = _in_book("shares", _to_run_units, _to_venue_units)
    pending = _in_book("wanted", _to_run_units, _to_venue_units)
    target = _in_book("target", lambda _, legs: legs[:, None], lambda _, column: column[:, 0])
    ruined = _in_book("ruined", lambda _, one: np.array([one]), lambda _, lane: lane.item())
    # Shares that were received in no leg are about to be sold, so they count as cash.
    cash = _in_book(
        "cash",
        lambda ledger, cash: np.array([cash + ledger.book.received_worth]),
        lambda ledger, lane: lane.item() - ledger.book.received_worth,
    )
    written_off = _in_book(
        "written_off",
        lambda _, fields: WriteOffs._make(legs[:, None] for legs in fields),
        lambda _, fields: tuple(column[:, 0] for column in fields),
    )
    _held_back = _in_book("held_back", lambda _, flag: flag, lambda _, flag: flag)

    def __init__(
        self, context: Context, hedged: Callable[[PerLeg, PerLeg], PerLeg] | None = None
    ) -> None:
        self.book, self._scale = Book("", 0.0, 0.0), None
        self.book.widen(context.book.symbols)
        super().__init__(context.rules, 1, self._report, context.book.symbols)
        self._context, self._options, self._limits = context, context.options, context.limits
        self._log, self._hedged = context.log, hedged
        self._restored: BarRecord | None = None
        self._flat = self._held_weights = self._members = context.book.flat
        self._asked = self._no_change = self._flat + math.nan
        self._bar = Prices(context.book.last, *[self._no_change] * 4)
        self._equity_seen = float(context.rules.cash)
        self._may_trade = self._capped = self._writing_off = False
        self.first_divergence: int | None = None

    @property
    def held(self) -> Floats:
        return self._held_weights[:, None]

    @property
    def may_trade(self) -> bool:
        """Whether an order decided on the present bar would be sent."""
        return self._may_trade and self._restored is None

    def step_arguments(self, bar: Prices, scale: PerLeg, members: PerLeg) -> tuple[Any, ...]:
        """Those of ``TradingLoop.step`` for a bar, in the first bar's units."""
        close = (bar.close * scale)[:, None]
        masks = (close > 0, members[:, None] > 0) if self._options.portfolio else (None, None)
        volume = bar.volume[:, None] if np.count_nonzero(bar.volume >= 0) else None
        unadjusted = bar.unadjusted[:, None] if np.count_nonzero(bar.unadjusted > 0) else None
        if unadjusted is None and np.count_nonzero(scale != 1):
            unadjusted = bar.close[:, None]
        return bar.seconds, (bar.open * scale)[:, None], close, *masks, volume, unadjusted

    def restore(self, bar: BarRecord) -> None:
        """Go back to a stored bar, as the policy first saw it. All come before any new one."""
        seconds, _, close, *market = self.step_arguments(bar.prices, bar.scale, bar.members)
        super().observe(seconds, close, *market)
        load_bar(self, bar, bar.scale)
        self._restored, self._held_weights = bar, bar.held
        self.equity = np.array([bar.equity_seen])
        self.book.ruined |= bar.equity_seen <= 0

    def take(self, bar: Prices, members: PerLeg, may_trade: bool) -> None:
        """Move to a new bar: charge the borrow fee, fill locally, mark, and check the drawdown."""
        book = self._use_book()
        self._restored, self._bar, self._members, self._asked = None, bar, members, self._no_change
        self._may_trade = may_trade and book.bars >= self.rules.window
        if not self._options.local:
            book.drop_wanted()
        fees_since, traded_since = book.fees, np.count_nonzero(book.paid)
        seconds, opened, close, tradable, *market = self.step_arguments(bar, book.scale, members)
        super().observe(seconds, close, tradable, *market)
        super().advance(seconds, opened, close, tradable)
        priced = bar.close > 0
        book.close = np.where(priced, bar.close, book.close)
        book.unpriced = np.where(priced, 0.0, book.unpriced + 1)
        book.had_volume = np.where(bar.volume > 0, 1.0, book.had_volume)
        book.bars, book.last = book.bars + 1, bar.seconds
        if traded_since:  # At a broker, or by ``flatten``.
            self.trade, self.fees = self._to_run_units(book.traded), book.fees[:, None]
            self.price = (self._average_prices() * book.scale)[:, None]
            self.commission = self.commission + fees_since[:, None]
        self._held_weights, self._equity_seen = super().held[:, 0], self.equity.item()
        self._watch_drawdown()

    def observe(self, *_: Any) -> None:
        """:meth:`take` has done it, since Backtrader tells a strategy of fills before its bar."""

    def advance(self, *_: Any, **__: Any) -> None:
        """Likewise."""

    def order(self, weights: Floats | None, members: Bools | None = None) -> None:
        self._asked = asked = self._no_change if weights is None else weights[:, 0]
        if (bar := self._restored) is not None:
            self._compare(bar, asked)
            self.equity = np.array([bar.equity])
            return
        book = self.book
        if not np.isnan(asked).all():
            if book.rebalance_due:
                # To keep a symbol is to keep what was last asked of it, which is still to be had.
                asked = _filled_in(asked, book.asked)
            book.asked, book.rebalance_due = asked, True
        if not self._may_trade:
            return
        if book.closing:
            self._close_out()
            return
        owed = book.asked if book.rebalance_due else None
        if owed is not None and self._hedged:
            owed = self._hedged(owed, self._held_weights)
        book.rebalance_due = False
        if book.gross(book.shares) > _DRIFT * self._limits.max_exposure:
            owed = _filled_in(self._no_change if owed is None else owed, self._held_weights)
        if members is not None and not self._options.local:
            # Nothing is written off at a broker: what counts as delisted is closed by an order.
            members = members & ~self.absences.delisted
        super().order(None if owed is None else owed[:, None], members)
        self._forget_if_held()

    def order_shares(self, goal: PerLeg) -> None:
        """Trade to the shares that a plain Backtrader strategy wants, within the same limits."""
        book = self.book
        book.wanted = None  # An order that found no price has been cancelled.
        if not self._may_trade:
            return
        goal = goal * self._members + 0.0
        if book.closing:
            self._close_out()
        elif (goal != book.shares).any():
            # Prices may have carried exposure past the cap. An order that adds none may pass.
            gross = max(self.rules.max_gross * book.equity, book.gross(book.shares))
            wanted = self._to_run_units(goal)
            values = wanted * self.close
            capped = cap_gross(values, min(gross, self._limits.max_exposure))
            if capped is not values:
                wanted, legs = capped / self.close, self._options.all_legs
                reason = f"The orders would pass the cap on exposure, so {legs} were scaled."
                self._log.event("scaled_order", reason)
            self.target = capped / self.equity
            self.pending = self._within_guards(self._in_lots(wanted))
            super().order(None)
            self._forget_if_held()

    def close_now(self) -> None:
        """Close every position at its last close, at the local broker and between bars."""
        self._use_book().wanted = None
        self._note_closing(self._zero_by_asset)
        self._fill(self._zero_by_asset, self.close)

    def record(self, signals: str, pairs: bytes) -> BarRecord:
        """The present bar, for the journal. The book then counts fills towards the next."""
        book, bar = self.book, self._bar
        weights = self._held_weights, self._asked, book.target
        trade = book.traded, self._average_prices(), book.fees
        book.traded = book.paid = book.fees = self._flat
        costs = self.commission[:, 0], self.impact[:, 0]
        legs = *weights, book.shares, *trade, self._members, bar.volume, bar.unadjusted, *costs
        totals = self.borrow.item(), self.equity.item(), self._equity_seen
        return BarRecord._make((*bar[:3], book.scale, *legs, *totals, signals, pairs))

    def _use_book(self) -> Book:
        """Follow what happened to the book since the last bar: a restart, a split, a new ticker."""
        self.book = book = self._context.book
        self._scale = book.scale if np.count_nonzero(book.scale != 1) else None
        self._lot = self.rules.lot if self._scale is None else self.rules.lot / self._scale[:, None]
        self._day, self.symbols = book.last // DAY if book.bars else None, book.symbols
        self.close = np.where(book.close > 0, book.close * book.scale, 1.0)[:, None]
        return book

    def _average_prices(self) -> PerLeg:
        book = self.book
        return np.divide(book.paid, book.traded, out=book.close.copy(), where=book.traded != 0)

    def _accrue(self, day: int) -> None:
        """Interest and the borrow fee are on what was held at the last close, before any fills."""
        book = self.book
        spent = float((book.paid + book.fees).sum())
        self.values = self._to_run_units(book.shares - book.traded) * self.close
        book.cash += spent
        super()._accrue(day)
        book.cash -= spent

    def _apply_limits(self, weights: Floats, frozen: Bools | None) -> Floats:
        weights, limit = super()._apply_limits(weights, frozen), self._limits.max_exposure
        if limit == math.inf:
            return weights
        capped = cap_gross(weights, limit / as_divisor(self.equity).item(), frozen)
        if capped is not weights and not self._capped and not self.book.closing:
            legs = self._options.all_legs.capitalize()
            self._log.event("exposure_cap", f"{legs} are scaled down to the cap of {limit:,.2f}.")
        self._capped = capped is not weights
        return capped

    def _size(self, weights: Floats, keep: Bools | None = None) -> Floats:
        wanted = super()._size(weights, keep)
        return wanted if self.book.closing else self._within_guards(wanted)

    def _within_guards(self, wanted: Floats) -> Floats:
        """As far towards ``wanted`` as one bar's orders may go. The rest is left to later bars."""
        move, limit = wanted - self.shares, self._limits.max_order
        if limit < math.inf and (largest := np.abs(move * self.close).max()) > limit:
            self._log.event(
                "largest_order",
                f"An order of {largest:,.2f} is over the limit of {limit:,.2f}, so "
                f"{self._options.all_legs} go {limit / largest:.0%} of the way.",
            )
            self.book.rebalance_due = True
            wanted = self._in_lots(self.shares + move * (limit / largest))
        if self.rules.account and not self._options.local:  # A local fill does this for itself.
            wanted = self._within_volume(wanted, self.close)
            self.book.rebalance_due |= self.book.held_back
        return wanted

    def _in_lots(self, wanted: Floats) -> Floats:
        if self.rules.account:
            return self._in_whole_lots(wanted)[0]
        held = self.shares
        return held + self._in_whole_lots(wanted - held)[0] if self.rules.lot else wanted

    def _close_out(self) -> None:
        self.book.rebalance_due = True
        super().order(self._zero_by_asset)
        self._forget_if_held()

    def _forget_if_held(self) -> None:
        book = self.book
        if book.wanted is not None and not (book.plan or (book.wanted != book.shares).any()):
            book.wanted = None

    def _close_delisted(self, tradable: Bools) -> None:
        if self._options.local:
            self._writing_off = True
            super()._close_delisted(tradable)
            self._writing_off = False

    def _reverse_write_offs(self, off: WriteOffs) -> None:
        self._writing_off = True
        super()._reverse_write_offs(off)
        self._writing_off = False

    def _on_fill(self, trade: Floats, price: Floats, fees: Floats) -> None:
        """Write the local broker's fills to the journal. They are stored along with their bar."""
        super()._on_fill(trade, price, fees)
        book = self.book
        shares, prices = trade[:, 0] * book.scale, price[:, 0] / book.scale
        book.count_fills(shares, (trade * price)[:, 0], fees[:, 0])
        purpose = WRITE_OFF if self._writing_off else purpose_of(book)
        # A stop closes at once, so only its orders can pass the limit.
        largest = self._limits.max_order if book.closing else math.inf
        for leg in legs_where(shares):
            quantity, paid, fee = shares.item(leg), prices.item(leg), fees.item(leg)
            slices = max(1, math.ceil(abs(quantity * paid) / largest))
            for _ in range(slices):
                terms = quantity / slices, book.last, purpose, self._bar.seconds
                order = book.new_order(leg, book.symbols[leg], *terms)
                self._context.journal.put_order(
                    order._replace(
                        status="filled", filled=order.quantity, price=paid, fees=fee / slices
                    )
                )

    def _report_each(self, kind: str, what_happened: str, assets: Bools) -> None:
        # It has been said why these are closed.
        told = np.array([[symbol in self.book.standing_down] for symbol in self.symbols])
        if not self._options.local:
            told |= self.book.unpriced[:, None] > 0
        super()._report_each(kind, what_happened, assets & ~told)

    def _watch_drawdown(self) -> None:
        book, limit, equity = self.book, self._limits.max_drawdown, self.equity.item()
        book.peak = max(book.peak, equity)
        if (fall := 1 - equity / book.peak) >= limit and not book.closing:
            book.stopped = f"equity fell {fall:.1%} from its peak, past the limit of {limit:.1%}"
            self._log.event("drawdown_stop", f"Stopped: {book.stopped}. {UNTIL_RESUMED}")

    def _compare(self, bar: BarRecord, asked: PerLeg) -> None:
        same = (np.abs(bar.asked - asked) <= 1e-6) | (np.isnan(bar.asked) & np.isnan(asked))
        if self.first_divergence is None and np.count_nonzero(bar.members * ~same):
            self.first_divergence = bar.seconds

    def _report(self, kind: str, reason: str, lanes: Bools) -> None:
        self._log.event(kind, reason, self._bar.seconds)


def purpose_of(book: Book) -> str:
    """Why the book's wanted shares are traded."""
    if not book.closing:
        return "signal"
    return "flatten" if book.stopped == FLATTENED else "stop"


def load_bar(ledger: Any, bar: BarRecord, units: PerLeg) -> None:
    """Set all that a RunRecorder reads from a ledger, with the bar's prices times ``units``."""
    for name in ("target", "fees", "commission", "impact"):
        setattr(ledger, name, getattr(bar, name)[:, None])
    ledger.shares, ledger.trade = (bar.shares / units)[:, None], (bar.trade / units)[:, None]
    ledger.price, close = (bar.price * units)[:, None], (bar.close * units)[:, None]
    ledger.close = np.where(close > 0, close, ledger.close)
    ledger.borrow, ledger.equity = np.array([bar.borrow]), np.array([bar.equity])


def _filled_in(weights: PerLeg, others: PerLeg) -> PerLeg:
    """``weights``, with ``others`` in place of NaN."""
    return np.where(np.isnan(weights), others, weights)
