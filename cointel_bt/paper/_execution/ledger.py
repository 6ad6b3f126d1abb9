"""The trading rules, applied to the account: ``Ledger`` sizes and marks, and a venue fills."""

import math
from collections.abc import Callable

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._guards import Limits
from cointel_bt.paper._legs import FLAT, NO_CHANGE, PerLeg, multiply, per_leg, subtract
from cointel_bt.paper._state.event_log import EventLog
from cointel_bt.paper._state.records import Account, BarRecord, Prices
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import cap_gross, round_lots

# Shares that are merely kept may drift this far past the cap before they are trimmed.
_DRIFT = 1.1


class LiveLedger(Ledger):
    """A one-lane ledger that reloads its cash and shares from the account on each bar.

    ``fill_locally(prices, seconds)`` trades to ``account.wanted`` at once. It is None at a broker,
    where those shares wait for the market and fills reach the account between bars.

    Attributes:
        first_divergence: The first stored bar on which the policy now answers differently.
    """

    def __init__(
        self,
        rules: Rules,
        account: Account,
        limits: Limits,
        log: EventLog,
        fill_locally: Callable[[PerLeg, int], None] | None,
    ) -> None:
        super().__init__(rules, 1, self._report)
        self._account, self._limits, self._log = account, limits, log
        self._fill_locally = fill_locally
        self._restored: BarRecord | None = None
        self._bar = Prices(0, FLAT, FLAT)
        self._held_weights, self._asked = FLAT, NO_CHANGE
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
        self._restored, self._held_weights = bar, bar.held
        if in_full:
            load_bar(self, bar)

    def take(self, bar: Prices, may_trade: bool) -> None:
        """Move to a new bar: charge the borrow fee, fill locally, mark, and check the drawdown."""
        account = self._account
        warming_up = account.bars < self.rules.window
        self._restored, self._bar, self._asked = None, bar, NO_CHANGE
        self._may_trade = may_trade and not warming_up
        self._day = account.last // DAY if account.bars else None
        # The fee is on what was short at the last close.
        self.values = (column(account.shares) - column(account.traded)) * column(account.close)
        self.cash, self.shares = np.array([account.cash_now]), column(account.shares)
        self.ruined, account.spent = np.array([account.ruined]), FLAT
        if self._fill_locally and account.wanted is not None:
            self.pending = column(account.wanted)
        else:
            account.drop_wanted()
        Ledger.advance(self, bar.seconds, column(bar.open), column(bar.close))
        account.bars, account.last, account.close = account.bars + 1, bar.seconds, bar.close
        self._held_weights = per_leg(super().held.flat)
        self._watch_drawdown()

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        """:meth:`take` has done it, at the market's prices rather than the policy's."""

    def order(self, weights: Floats | None, members: Bools | None = None) -> None:
        kept = weights is None or math.isnan(weights.item(0) + weights.item(1))
        asked = NO_CHANGE if weights is None or kept else per_leg(weights.flat)
        if self._restored is not None:
            self._compare(self._restored, asked)
            return
        account = self._account
        self._asked = asked
        if not kept:
            account.asked, account.rebalance_due = asked, True
        if not self._may_trade:
            return
        if account.closing:
            self._close_out()
        elif account.rebalance_due:
            account.rebalance_due = False
            self._request(self._sized(column(account.asked)))
        elif account.gross(account.shares) > _DRIFT * self._limits.max_exposure:
            self._request(self._sized(self.held))

    def order_shares(self, goal: PerLeg) -> None:
        """Trade to the shares that a plain Backtrader strategy wants, within the same limits."""
        account = self._account
        if not self._may_trade:
            return
        if account.closing:
            self._close_out()
        elif goal != account.shares:
            # Prices may have carried exposure past the cap. An order that adds none may pass.
            gross = max(self.rules.max_gross * account.equity, account.gross(account.shares))
            values = column(goal) * self.close
            capped = cap_gross(values, min(gross, self._limits.max_exposure))
            if (capped != values).any():
                goal = per_leg((capped / self.close).flat)
                reason = "The orders would pass the cap on exposure, so both legs were scaled."
                self._log.event("scaled_order", reason)
            account.target = per_leg((capped / self.equity).flat)
            self._request(self._in_lots(goal))

    def record(self, signals: str) -> BarRecord:
        """The present bar, for the journal. The account then counts fills towards the next."""
        account, bar = self._account, self._bar
        fills = zip(account.paid, account.traded, bar.close, strict=True)
        prices = per_leg(paid / traded if traded else close for paid, traded, close in fills)
        trade = account.traded, prices, account.fees
        account.traded = account.paid = account.fees = FLAT
        weights = self._held_weights, self._asked, account.target
        rest = self.borrow.item(), account.equity, signals
        return BarRecord(*bar, account.scale, *weights, account.shares, *trade, *rest)

    def _sized(self, weights: Floats) -> PerLeg:
        cap = self._limits.max_exposure / self.equity.item()
        weights = cap_gross(weights, self.rules.max_gross)
        capped = cap < math.inf and np.abs(weights).sum() > cap
        if capped and not self._capped:
            self._log.event(
                "exposure_cap",
                f"Both legs are scaled down to the cap of {self._limits.max_exposure:,.2f}.",
            )
        self._capped = bool(capped)
        wanted = per_leg(self._size(cap_gross(weights, cap)).flat)
        self._account.target = per_leg(self.target.flat)
        return wanted

    def _close_out(self) -> None:
        account = self._account
        account.target, account.rebalance_due, self.target = FLAT, True, column(FLAT)
        self._request(FLAT)

    def _request(self, wanted: PerLeg) -> None:
        account = self._account
        if not account.closing:
            wanted = self._within_largest_order(wanted)
        account.wanted = None if wanted == account.shares and not account.plan else wanted
        if account.wanted is not None and self.rules.fill == "close":
            self._fill(column(wanted), self.close)
            self._mark()

    def _within_largest_order(self, wanted: PerLeg) -> PerLeg:
        account, limit = self._account, self._limits.max_order
        move = subtract(wanted, account.shares)
        largest = max(map(abs, multiply(move, account.close)))
        if largest <= limit:
            return wanted
        part = limit / largest
        self._log.event(
            "largest_order",
            f"An order of {largest:,.2f} is over the limit of {limit:,.2f}, so both legs go "
            f"{part:.0%} of the way.",
        )
        account.rebalance_due = True
        x, y = self._in_lots(multiply(move, (part, part)))
        return account.shares[0] + x, account.shares[1] + y

    def _in_lots(self, shares: PerLeg) -> PerLeg:
        lot = self.rules.lot
        return per_leg(round_lots(column(shares), lot)[0].flat) if lot else shares

    def _fill(self, wanted: Floats, price: Floats) -> None:
        account = self._account
        assert self._fill_locally is not None
        account.cash, account.wanted = self.cash.item(), per_leg(wanted.flat)
        self._fill_locally(per_leg(price.flat), self._bar.seconds)
        self.cash, self.shares = np.array([account.cash_now]), column(account.shares)

    def _mark(self) -> None:
        super()._mark()
        account = self._account
        account.cash, account.spent, account.ruined = self.cash.item(), FLAT, self.ruined.item()
        self.trade, self.fees = column(account.traded), column(account.fees)
        self.price = np.divide(
            column(account.paid), self.trade, out=self.close.copy(), where=self.trade != 0
        )

    def _watch_drawdown(self) -> None:
        account, limit = self._account, self._limits.max_drawdown
        account.peak = max(account.peak, account.equity)
        if (fall := 1 - account.equity / account.peak) >= limit and not account.closing:
            account.stopped = f"equity fell {fall:.1%} from its peak, past the limit of {limit:.1%}"
            reason = f"Stopped: {account.stopped}. Nothing is held until a run with --resume."
            self._log.event("drawdown_stop", reason)

    def _compare(self, bar: BarRecord, asked: PerLeg) -> None:
        same = all(
            math.isclose(then, now, abs_tol=1e-6) or (math.isnan(then) and math.isnan(now))
            for then, now in zip(bar.asked, asked, strict=True)
        )
        if not same and self.first_divergence is None:
            self.first_divergence = bar.seconds

    def _report(self, kind: str, reason: str, lanes: Bools) -> None:
        self._log.event(kind, reason, self._bar.seconds)


def load_bar(ledger: Ledger, bar: BarRecord) -> None:
    """Set all that a RunRecorder reads from a ledger."""
    for name in ("close", "target", "shares", "trade", "price", "fees"):
        setattr(ledger, name, column(getattr(bar, name)))
    ledger.borrow, ledger.equity = np.array([bar.borrow]), np.array([bar.equity])


def column(numbers: PerLeg) -> Floats:
    """Of shape (2, 1), as a one-lane ledger has it."""
    return np.array(numbers, float)[:, None]
