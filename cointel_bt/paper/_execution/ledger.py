"""The trading rules, applied to the book: ``Ledger`` sizes and marks, and a venue fills."""

import math
from collections.abc import Callable

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._execution.guards import Limits
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.records import FLAT, NO_CHANGE, BarRecord, Book, Prices, Two, times
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import cap_gross, round_lots

# Shares that are merely kept may drift this far past the cap before they are trimmed.
_DRIFT = 1.1


class LiveLedger(Ledger):
    """A one-lane ledger that keeps nothing of its own: each bar starts from the book.

    ``fill_locally(prices)`` trades to ``book.wanted`` at once. It is None for a real broker, where
    ``book.wanted`` waits for the market and fills reach the book between bars.

    Attributes:
        changed_mind: The first stored bar on which the policy now answers otherwise than it did.
    """

    def __init__(
        self,
        rules: Rules,
        book: Book,
        limits: Limits,
        diary: EventLog,
        fill_locally: Callable[[Two], None] | None,
    ) -> None:
        super().__init__(rules, 1, self._report)
        self._book, self._limits, self._diary = book, limits, diary
        self._fill_locally = fill_locally
        self._recalled: BarRecord | None = None
        self._bar = Prices(0, FLAT, FLAT)
        self._held_then, self._asked = FLAT, NO_CHANGE
        self._may_trade = self._capped = False
        self.changed_mind: int | None = None

    @property
    def held(self) -> Floats:
        return column(self._held_then)

    @property
    def may_trade(self) -> bool:
        """Whether an order decided on the present bar would be sent."""
        return self._may_trade and self._recalled is None

    def recall(self, bar: BarRecord, in_full: bool) -> None:
        """Stand as on a stored bar: ``in_full``, or only as far as a policy can tell."""
        self._recalled, self._held_then = bar, bar.held
        if in_full:
            show(self, bar)

    def take(self, bar: Prices, may_trade: bool) -> None:
        """Move to a new bar: charge the borrow fee, fill locally, mark, and check the drawdown."""
        book = self._book
        warming_up = book.bars < self.rules.window
        self._recalled, self._bar, self._asked = None, bar, NO_CHANGE
        self._may_trade = may_trade and not warming_up
        self._day = book.last // DAY if book.bars else None
        # The fee is on what was short at the last close.
        self.values = (column(book.shares) - column(book.traded)) * column(book.close)
        self.cash, self.shares = np.array([book.cash_now]), column(book.shares)
        self.ruined, book.spent = np.array([book.ruined]), FLAT
        if self._fill_locally and book.wanted is not None:
            self.pending = column(book.wanted)
        else:
            book.drop_wanted()
        Ledger.advance(self, bar.seconds, column(bar.open), column(bar.close))
        book.bars, book.last, book.close = book.bars + 1, bar.seconds, bar.close
        self._held_then = two(super().held)
        self._watch_drawdown()

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        """:meth:`take` has done it, at the market's prices rather than the policy's."""

    def order(self, weights: Floats | None, members: Bools | None = None) -> None:
        kept = weights is None or math.isnan(weights.item(0) + weights.item(1))
        asked = NO_CHANGE if weights is None or kept else two(weights)
        if self._recalled is not None:
            self._compare(self._recalled, asked)
            return
        book = self._book
        self._asked = asked
        if not kept:
            book.asked, book.owed = asked, True
        if not self._may_trade:
            return
        if book.closing:
            self._close_out()
        elif book.owed:
            book.owed = False
            self._request(self._sized(column(book.asked)))
        elif book.gross(book.shares) > _DRIFT * self._limits.max_exposure:
            self._request(self._sized(self.held))

    def order_shares(self, goal: Two) -> None:
        """Trade to the shares that a plain Backtrader strategy wants, within the same limits."""
        book = self._book
        if not self._may_trade:
            return
        if book.closing:
            self._close_out()
        elif goal != book.shares:
            # An order that leaves exposure no higher than it has drifted to is let through.
            gross = max(self.rules.max_gross * book.equity, book.gross(book.shares))
            values = column(goal) * self.close
            capped = cap_gross(values, min(gross, self._limits.max_exposure))
            if (capped != values).any():
                goal = two(capped / self.close)
                reason = "The orders would pass the cap on exposure, so both legs were scaled."
                self._diary.event("scaled_order", reason)
            book.target = two(capped / self.equity)
            self._request(self._in_lots(goal))

    def record(self, signals: str) -> BarRecord:
        """The present bar, for the journal. The book then counts fills towards the next."""
        book, bar = self._book, self._bar
        x, y = (
            paid / traded if traded else close
            for paid, traded, close in zip(book.paid, book.traded, bar.close, strict=True)
        )
        trade = book.traded, (x, y), book.fees
        book.traded = book.paid = book.fees = FLAT
        weights = self._held_then, self._asked, book.target
        account = self.borrow.item(), book.equity, signals
        return BarRecord(*bar, book.scale, *weights, book.shares, *trade, *account)

    def _sized(self, weights: Floats) -> Two:
        cap = self._limits.max_exposure / self.equity.item()
        weights = cap_gross(weights, self.rules.max_gross)
        capped = cap < math.inf and np.abs(weights).sum() > cap
        if capped and not self._capped:
            self._diary.event(
                "exposure_cap",
                f"Both legs are scaled down to the cap of {self._limits.max_exposure:,.2f}.",
            )
        self._capped = bool(capped)
        wanted = two(self._size(cap_gross(weights, cap)))
        self._book.target = two(self.target)
        return wanted

    def _close_out(self) -> None:
        book = self._book
        book.target, book.owed, self.target = FLAT, True, column(FLAT)
        self._request(FLAT)

    def _request(self, wanted: Two) -> None:
        book = self._book
        if not book.closing:
            wanted = self._within_largest_order(wanted)
        book.wanted = None if wanted == book.shares and not book.plan else wanted
        if book.wanted is not None and self.rules.fill == "close":
            self._fill(column(wanted), self.close)
            self._mark()

    def _within_largest_order(self, wanted: Two) -> Two:
        book, limit = self._book, self._limits.max_order
        move = wanted[0] - book.shares[0], wanted[1] - book.shares[1]
        largest = max(map(abs, times(move, book.close)))
        if largest <= limit:
            return wanted
        part = limit / largest
        self._diary.event(
            "largest_order",
            f"An order of {largest:,.2f} is over the limit of {limit:,.2f}, so both legs go "
            f"{part:.0%} of the way.",
        )
        book.owed = True
        x, y = self._in_lots(times(move, (part, part)))
        return book.shares[0] + x, book.shares[1] + y

    def _in_lots(self, shares: Two) -> Two:
        return two(round_lots(column(shares), self.rules.lot)[0]) if self.rules.lot else shares

    def _fill(self, wanted: Floats, price: Floats) -> None:
        book = self._book
        assert self._fill_locally is not None
        book.cash, book.wanted = self.cash.item(), two(wanted)
        self._fill_locally(two(price))
        self.cash, self.shares = np.array([book.cash_now]), column(book.shares)

    def _mark(self) -> None:
        super()._mark()
        book = self._book
        book.cash, book.spent, book.ruined = self.cash.item(), FLAT, self.ruined.item()
        self.trade, self.fees = column(book.traded), column(book.fees)
        self.price = np.divide(
            column(book.paid), self.trade, out=self.close.copy(), where=self.trade != 0
        )

    def _watch_drawdown(self) -> None:
        book, limit = self._book, self._limits.max_drawdown
        book.peak = max(book.peak, book.equity)
        if (fall := 1 - book.equity / book.peak) >= limit and not book.closing:
            book.stopped = f"equity fell {fall:.1%} from its peak, past the limit of {limit:.1%}"
            reason = f"Stopped: {book.stopped}. Nothing is held until a run with --resume."
            self._diary.event("drawdown_stop", reason)

    def _compare(self, bar: BarRecord, asked: Two) -> None:
        same = all(
            math.isclose(then, now, abs_tol=1e-6) or (math.isnan(then) and math.isnan(now))
            for then, now in zip(bar.asked, asked, strict=True)
        )
        if not same and self.changed_mind is None:
            self.changed_mind = bar.seconds

    def _report(self, kind: str, reason: str, lanes: Bools) -> None:
        self._diary.event(kind, reason, self._bar.seconds)


def show(ledger: Ledger, bar: BarRecord) -> None:
    """Set all that a RunRecorder reads from a ledger."""
    for name in ("close", "target", "shares", "trade", "price", "fees"):
        setattr(ledger, name, column(getattr(bar, name)))
    ledger.borrow, ledger.equity = np.array([bar.borrow]), np.array([bar.equity])


def column(numbers: Two) -> Floats:
    """Of shape (2, 1), as a one-lane ledger has it."""
    return np.array(numbers, float)[:, None]


def two(numbers: Floats) -> Two:
    """The reverse."""
    return numbers.item(0), numbers.item(1)
