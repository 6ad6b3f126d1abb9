"""The trading rules, applied to the account: ``Ledger`` sizes and marks, and a venue fills."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._legs import PerLeg, from_column, multiply, per_leg, subtract
from cointel_bt.paper._options import Options
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.records import UNTIL_RESUMED, Account, BarRecord, Prices
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import cap_gross, round_lots

# Shares that are merely kept may drift this far past the cap before they are trimmed.
_DRIFT = 1.1


class LiveLedger(Ledger):
    """A one-lane ledger that reloads its cash and shares from the account on each bar.

    ``fill_locally(prices, seconds)`` trades to ``account.wanted`` at once. It is None at a broker,
    where those shares wait for the market and fills reach the account between bars.
    ``hedged(asked, held)`` gives the weights to trade to, where some cannot be had.

    Attributes:
        first_divergence: The first stored bar on which the policy now answers differently.
    """

    def __init__(
        self,
        rules: Rules,
        options: Options,
        account: Account,
        limits: Limits,
        log: EventLog,
        fill_locally: Callable[[PerLeg, int], None] | None,
        hedged: Callable[[PerLeg, PerLeg], PerLeg],
    ) -> None:
        super().__init__(rules, 1, self._report, options.symbols)
        self._portfolio, self._all_legs = options.portfolio, options.all_legs
        self._account, self._limits, self._log = account, limits, log
        self._fill_locally, self._hedged = fill_locally, hedged
        self._restored: BarRecord | None = None
        self._flat, self._no_change = account.flat, (math.nan,) * len(options.symbols)
        self._bar, self._members = Prices(0, self._flat, self._flat), self._flat
        self._held_weights, self._asked = self._flat, self._no_change
        self._equity_seen, self._spent = float(rules.cash), 0.0
        self._policy_close, self._market = self.close, (self.close, self.equity)
        self._may_trade = self._capped = False
        self.first_divergence: int | None = None

    @property
    def held(self) -> Floats:
        return column(self._held_weights)

    @property
    def may_trade(self) -> bool:
        """Whether an order decided on the present bar would be sent."""
        return self._may_trade and self._restored is None

    def restore(self, bar: BarRecord, in_full: bool) -> None:
        """Go back to a stored bar: its held weights, which a policy sees, or ``in_full``."""
        self._restored, self._held_weights, self._equity_seen = bar, bar.held, bar.equity_seen
        if in_full:
            load_bar(self, bar)

    def take(self, bar: Prices, members: PerLeg, may_trade: bool) -> None:
        """Move to a new bar: charge the borrow fee, fill locally, mark, and check the drawdown."""
        account = self._account
        warming_up = account.bars < self.rules.window
        self._restored, self._bar, self._members, self._asked = None, bar, members, self._no_change
        self._may_trade = may_trade and not warming_up
        self._day = account.last // DAY if account.bars else None
        self.cash, self.shares = np.array([account.cash_now]), column(account.shares)
        last = column(account.close)
        # The fee is on what was short at the last close.
        self.values = (self.shares - column(account.traded)) * last
        self._spent = 0.0 if self._fill_locally else sum(account.spent)
        self.ruined, account.spent = np.array([account.ruined]), self._flat
        if self._fill_locally and account.wanted is not None:
            self.pending = column(account.wanted)
        else:
            self.pending = None
            account.drop_wanted()
        opened, close = column(bar.open), column(bar.close)
        if self._portfolio:
            priced, unpriced = close > 0, column(account.unpriced)
            self.close, self.target = np.where(last > 0, last, 1.0), column(account.target)
            self.absences.update(bar.seconds, priced, column(members) > 0)
            Ledger.advance(self, bar.seconds, opened, close, priced)
            account.close = from_column(np.where(priced, close, last))
            account.unpriced = from_column(np.where(priced, 0.0, unpriced + 1))
            self._keep_pending()
        else:
            Ledger.advance(self, bar.seconds, opened, close)
            account.close = bar.close
        account.bars, account.last = account.bars + 1, bar.seconds
        self._held_weights, self._equity_seen = from_column(super().held), self.equity.item()
        self._watch_drawdown()

    def observe(self, *bar: Any) -> None:
        if self._restored is not None:
            super().observe(*bar)

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        """:meth:`take` has done it, at the market's prices rather than the policy's.

        A portfolio's policy reads the ledger too. So until :meth:`order`, that shows closes in the
        policy's units, and the equity as the policy first saw it.
        """
        if tradable is not None:
            self._market = self.close, self.equity
            self.close = self._policy_close = np.where(tradable, close, self._policy_close)
            self.equity = np.array([self._equity_seen])
            self.ruined = self.ruined | (self.equity <= 0)

    def order(self, weights: Floats | None, members: Bools | None = None) -> None:
        asked = self._no_change if weights is None else from_column(weights)
        if self._portfolio:
            self.close, self.equity = self._market
        kept = weights is None or (all if self._portfolio else any)(map(math.isnan, asked))
        asked = self._no_change if kept else asked
        if self._restored is not None:
            self._compare(self._restored, asked)
            return
        account = self._account
        self._asked = asked
        if not kept:
            if account.rebalance_due and self._portfolio:
                # To keep a symbol is to keep what was last asked of it, which is still to be had.
                asked = _filled_in(asked, account.asked)
            account.asked, account.rebalance_due = asked, True
        if not self._may_trade:
            return
        if account.closing:
            self._close_out()
            return
        owed = self._hedged(account.asked, self._held_weights) if account.rebalance_due else None
        account.rebalance_due = False
        if self._has_drifted():
            owed = _filled_in(owed or self._no_change, self._held_weights)
        weights = None if owed is None else column(owed)
        if members is not None:
            weights = self._members_only(weights, members)
        if weights is not None:
            wanted = from_column(self._size(*self._within_limits(weights)))
            account.target = from_column(self.target)
            self._request(wanted)
        elif self.pending is not None:
            self._request(from_column(self.pending))

    def order_shares(self, goal: PerLeg) -> None:
        """Trade to the shares that a plain Backtrader strategy wants, within the same limits."""
        account = self._account
        account.wanted = self.pending = None  # An order that found no price has been cancelled.
        if not self._may_trade:
            return
        goal = per_leg(n * member + 0.0 for n, member in zip(goal, self._members, strict=True))
        if account.closing:
            self._close_out()
        elif goal != account.shares:
            # Prices may have carried exposure past the cap. An order that adds none may pass.
            gross = max(self.rules.max_gross * account.equity, account.gross(account.shares))
            values = column(goal) * self.close
            capped = cap_gross(values, min(gross, self._limits.max_exposure))
            if (capped != values).any():
                goal = from_column(capped / self.close)
                reason = (
                    f"The orders would pass the cap on exposure, so {self._all_legs} were scaled."
                )
                self._log.event("scaled_order", reason)
            account.target = from_column(capped / self.equity)
            self._request(self._in_lots(goal))

    def record(self, signals: str, pairs: bytes) -> BarRecord:
        """The present bar, for the journal. The account then counts fills towards the next."""
        account, bar = self._account, self._bar
        fills = zip(account.paid, account.traded, account.close, strict=True)
        prices = per_leg(paid / traded if traded else close for paid, traded, close in fills)
        trade = account.traded, prices, account.fees
        account.traded = account.paid = account.fees = self._flat
        weights = self._held_weights, self._asked, account.target
        totals = self.borrow.item(), account.equity, self._equity_seen
        legs = *weights, account.shares, *trade, self._members
        return BarRecord._make((*bar, account.scale, *legs, *totals, signals, pairs))

    def _accrue(self, day: int) -> None:
        """Interest is on the cash at the last close, before a broker's fills since."""
        spent = self._spent if self._interest else 0.0
        self.cash = self.cash + spent
        super()._accrue(day)
        self.cash = self.cash - spent

    def _has_drifted(self) -> bool:
        cap = self._limits.max_exposure
        return cap < math.inf and self._account.gross(self._account.shares) > _DRIFT * cap

    def _apply_limits(self, weights: Floats, frozen: Bools | None) -> Floats:
        weights = super()._apply_limits(weights, frozen)
        cap = self._limits.max_exposure / self.equity.item()
        capped = cap < math.inf and np.abs(weights).sum() > cap
        if capped and not self._capped:
            self._log.event(
                "exposure_cap",
                f"{self._all_legs.capitalize()} are scaled down to the cap of "
                f"{self._limits.max_exposure:,.2f}.",
            )
        self._capped = bool(capped)
        return cap_gross(weights, cap, frozen)

    def _close_out(self) -> None:
        account, flat = self._account, self._flat
        account.target, account.rebalance_due, self.target = flat, True, column(flat)
        self._request(flat)

    def _request(self, wanted: PerLeg) -> None:
        account = self._account
        if not account.closing:
            wanted = self._within_largest_order(wanted)
        account.wanted = None if wanted == account.shares and not account.plan else wanted
        self.pending = None if account.wanted is None else column(wanted)
        if self.pending is not None and self.rules.fill == "close":
            self._fill(self._take_pending(), self.close)
            self._mark()
            self._keep_pending()

    def _keep_pending(self) -> None:
        """An order for a leg without a price waits for its next one."""
        self._account.wanted = None if self.pending is None else from_column(self.pending)

    def _within_largest_order(self, wanted: PerLeg) -> PerLeg:
        account, limit = self._account, self._limits.max_order
        move = subtract(wanted, account.shares)
        largest = max(map(abs, multiply(move, account.close)))
        if largest <= limit:
            return wanted
        part = limit / largest
        self._log.event(
            "largest_order",
            f"An order of {largest:,.2f} is over the limit of {limit:,.2f}, so {self._all_legs} go "
            f"{part:.0%} of the way.",
        )
        account.rebalance_due = True
        moves = self._in_lots(per_leg(shares * part for shares in move))
        return per_leg(map(operator.add, account.shares, moves))

    def _in_lots(self, shares: PerLeg) -> PerLeg:
        lot = self.rules.lot
        return from_column(round_lots(column(shares), lot)[0]) if lot else shares

    def _fill(self, wanted: Floats, price: Floats, fees: Floats | None = None) -> None:
        account = self._account
        assert self._fill_locally is not None
        account.cash, account.wanted = self.cash.item(), from_column(wanted)
        self._fill_locally(from_column(price), self._bar.seconds)
        self.cash, self.shares = np.array([account.cash_now]), column(account.shares)
        account.cash, account.spent = self.cash.item(), self._flat
        if self.pending is not None and self.tradable is not None:
            self.pending = np.where(self.tradable, self.shares, self.pending)

    def _close_delisted(self, tradable: Bools) -> None:
        if self._fill_locally:  # A broker's positions are closed only by orders, or by the broker.
            super()._close_delisted(tradable)

    def _report_each(self, kind: str, what_happened: str, assets: Bools) -> None:
        # The roster has said why a symbol that stands down is closed.
        others = [[symbol not in self._account.standing_down] for symbol in self.symbols]
        super()._report_each(kind, what_happened, assets & others)

    def _mark(self) -> None:
        super()._mark()
        account = self._account
        account.cash, account.spent, account.ruined = (
            self.cash.item(),
            self._flat,
            self.ruined.item(),
        )
        self.trade, self.fees = column(account.traded), column(account.fees)
        self.price = np.divide(
            column(account.paid), self.trade, out=self.close.copy(), where=self.trade != 0
        )

    def _watch_drawdown(self) -> None:
        account, limit = self._account, self._limits.max_drawdown
        account.peak = max(account.peak, account.equity)
        if (fall := 1 - account.equity / account.peak) >= limit and not account.closing:
            account.stopped = f"equity fell {fall:.1%} from its peak, past the limit of {limit:.1%}"
            self._log.event("drawdown_stop", f"Stopped: {account.stopped}. {UNTIL_RESUMED}")

    def _compare(self, bar: BarRecord, asked: PerLeg) -> None:
        same = all(
            math.isclose(then, now, abs_tol=1e-6) or (math.isnan(then) and math.isnan(now))
            for then, now, member in zip(bar.asked, asked, bar.members, strict=True)
            if member
        )
        if not same and self.first_divergence is None:
            self.first_divergence = bar.seconds

    def _report(self, kind: str, reason: str, lanes: Bools) -> None:
        self._log.event(kind, reason, self._bar.seconds)


def _filled_in(weights: PerLeg, others: PerLeg) -> PerLeg:
    """``weights``, with ``others`` in place of NaN."""
    legs = zip(weights, others, strict=True)
    return tuple(other if math.isnan(weight) else weight for weight, other in legs)


def load_bar(ledger: Ledger, bar: BarRecord) -> None:
    """Set all that a RunRecorder reads from a ledger."""
    for name in ("target", "shares", "trade", "price", "fees"):
        setattr(ledger, name, column(getattr(bar, name)))
    ledger.close = np.where((close := column(bar.close)) > 0, close, ledger.close)
    ledger.borrow, ledger.equity = np.array([bar.borrow]), np.array([bar.equity])


def column(numbers: PerLeg) -> Floats:
    """Of shape (legs, 1), as a one-lane ledger has it."""
    return np.array(numbers, float)[:, None]
