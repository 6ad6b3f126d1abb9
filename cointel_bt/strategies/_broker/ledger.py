"""A strategy's own books inside a Backtrader account that others may use too.

They start with the strategy's share of the account. From then on only its own fills, fees and
interest move them, and its share of any deposit. Fills that the broker makes, a subclass's closes
and stop orders among them, arrive as notifications.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import backtrader as bt
import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.errors import DataError
from cointel_bt.feeds._backtrader import EPOCH_DAY
from cointel_bt.strategies._bars.source import ClosedBar
from cointel_bt.strategies._broker import terms
from cointel_bt.strategies._broker.internals import BrokerStep, Deposits, fill_price
from cointel_bt.trading._books import Fill
from cointel_bt.trading._events import THE_LANE, Notify
from cointel_bt.trading._ledger import Ledger
from cointel_bt.trading._market import DELISTED_AFTER, Absences
from cointel_bt.trading._rules import MAX_BORROW_BPS, MAX_COST_BPS, PortfolioRules, Rules


class BrokerLedger(Ledger):
    """A one-lane ledger for a Backtrader strategy. A subclass says how its orders are filled.

    Its shares are units of the price: contracts times the multiplier, for a future.

    Attributes:
        positions: The strategy's own, in Backtrader's sizes, for each asset.
    """

    #: Whether it can close a position in a symbol that has no price.
    _writes_off = True

    def __init__(
        self,
        strategy: Any,
        share: float,
        rules: Rules,
        lanes: int,
        notify: Notify,
        symbols: Sequence[str],
    ) -> None:
        super().__init__(rules, lanes, notify, symbols)
        self._strategy, self._broker, self._share = strategy, strategy.broker, share
        self._feeds, self._readers = strategy._feeds, strategy._bars.readers
        self._is_pair = not isinstance(rules, PortfolioRules)
        if self._is_pair:
            # Each leg may be of a market of its own, and so on holiday alone.
            self.absences = Absences(2, fewest_on_holiday=1)
        self._legs = {id(feed): leg for leg, feed in enumerate(self._feeds)}
        self._simulated = terms.is_simulated(self._broker)
        self._terms = terms.TermsWatch(self._broker, self._feeds, strategy._stated_rules)
        self._read_charges()
        self._multipliers = np.array([[float(scheme.p.mult)] for scheme in self._schemes])
        self._deposits = Deposits(self._broker) if self._simulated else None
        self._step = BrokerStep.of(strategy.cerebro, self._readers) if self._simulated else None
        self.positions = [bt.Position() for _ in symbols]
        #: For each leg on which the broker charges interest, the sum since its last closing fill.
        self._credit = {
            leg: 0.0
            for leg, scheme in enumerate(self._schemes)
            if self._simulated and terms.charges_interest(scheme)
        }
        #: Each leg's borrow fees since then. Backtrader's trades learn of both as they close.
        self._carry = np.zeros((len(symbols), 1))
        #: Of each live order, by ref: the size, value and commission seen so far.
        self._seen: dict[int, tuple[float, float, float]] = {}
        self._notified: list[tuple[Fill, bool]] = []
        self._arrived: list[tuple[Fill, bool]] = []
        self._credit_due = self._deposit_due = 0.0
        #: By asset, the factor by which deposits have yet to change its shares, if any have.
        self._rescale: Floats | None = None
        #: The shares last ordered for a deposit, and what they came to before rounding to lots.
        self._resized = self._unrounded = self.shares
        #: Changes to the broker's cash and holdings that its last valuation does not show.
        self._paid = self._bought = 0.0

    def _read_charges(self) -> None:
        """Take the broker's commission and slippage as they now stand."""
        self._schemes = [self._broker.getcommissioninfo(feed) for feed in self._feeds]
        if self.rules.account:
            terms.check_account_fits(self._broker, self._schemes, self.rules.account)
        self._broker_charges = not self._simulated or terms.charges_itself(
            self._broker, self._schemes
        )
        self._lone_pair &= not self._broker_charges
        self._slips = terms.slips(self._broker) and self._broker.p.slip_open

    def leg_of(self, feed: Any) -> int | None:
        """The feed's place among the assets, if it is one."""
        return self._legs.get(id(feed))

    @property
    def held(self) -> Floats:
        """As they will be once resized, so that no policy, stop or limit reacts to a deposit."""
        return super().held if self._rescale is None else super().held * self._rescale

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        super().advance(seconds, opened, close, tradable)
        if self.deposit:
            self._follow_deposit()

    def _follow_deposit(self) -> None:
        """Order the shares that keep the weights as they were before money came in or went out."""
        equity, ordered = self.equity.item(), self.ordered
        if equity <= max(self.deposit, 0.0) or not (ordered.any() or self.shares.any()):
            return
        factor = equity / (equity - self.deposit)
        before = np.ones_like(ordered) if self._rescale is None else self._rescale
        self._rescale = before * factor
        # Many small amounts must add up, though each comes to less than a lot.
        self._unrounded = np.where(ordered == self._resized, self._unrounded, ordered) * factor
        self._resized = self._order_shares(self._unrounded)
        way = "in" if self.deposit > 0 else "out"
        self._notify("cash_moved", f"Money was paid {way}, so positions are resized.", THE_LANE)

    def _order_shares(self, shares: Floats) -> Floats:
        """Order as nearly these as lots and cash allow, leaving the policy's target on record."""
        target = self.target
        self.pending = self._size(shares * self.close / self.equity)
        self.target = target
        return self.pending

    def with_charges(self, rules: Rules, close: Floats) -> Rules:
        """Fees by the share or by the order count at their rate on equity split equally."""
        if self._broker_charges and not rules.account:
            priced = close > 0
            worth, close = priced * (rules.cash / priced.sum()), np.where(priced, close, 1.0)
            cost_bps = 1e4 * self._charge(worth / close, close, worth).sum() / rules.cash
            rules = replace(rules, cost_bps=float(np.clip(cost_bps, 0, MAX_COST_BPS)))
        interest_bps = 1e4 * sum(scheme.p.interest for scheme in self._schemes) / len(close)
        borrow_bps = np.clip(rules.borrow_bps + interest_bps, 0, MAX_BORROW_BPS)
        return replace(rules, borrow_bps=float(borrow_bps))

    def on_sent(self, order: Any) -> None:
        """The strategy has sent an order."""

    def on_notification(self, order: Any) -> None:
        """Note what the broker has newly filled of one of the strategy's orders."""
        if (leg := self.leg_of(order.data)) is None:
            return
        done, before = order.executed, self._seen.pop(order.ref, (0.0, 0.0, 0.0))
        now = math.copysign(done.size, 1 if order.isbuy() else -1), done.price, done.comm
        size = now[0] - before[0]
        if now[0] and order.alive():
            self._seen[order.ref] = now
        if not size:
            return
        # A bar's first fill arrives before ``catch_up`` has looked at the terms.
        if not self._notified and self._terms.changed():
            self._read_charges()
        price = (now[0] * now[1] - before[0] * before[1]) / size if before[0] else now[1]
        if not math.isfinite(size * price):
            raise DataError(
                f"The broker filled an order in {self.symbols[leg]} at a price of {price:g}, for "
                f"a size of {size:g}. Give its feed an open on every bar, and drop blank rows."
            )
        # Where the broker charges interest, it adds that to a closing order's commission.
        scheme = self._schemes[leg]
        fee = scheme.getcommission(size, price) if leg in self._credit else now[2] - before[2]
        slipped = 0.0
        if self._slips and order.exectype == order.Market:
            cheats = self._broker.p.coc and order.info.get("coc", True)
            quoted = order.created.pclose if cheats else fill_price(self._readers[leg])
            slipped = size * scheme.p.mult * (price - quoted)
        self._notified.append((Fill(leg, size, price, fee, slipped), self._is_own(order)))
        for bit in done.iterpending():
            if bit is not None and bit.closed:
                # The fee since the last bar is charged only after this, but belongs to this trade.
                days = (
                    0
                    if self._day is None
                    else order.data.datetime.date().toordinal() - EPOCH_DAY - self._day
                )
                ahead = max(-self.values.item(leg), 0.0) * self._daily_borrow.item() * max(days, 0)
                bit.closedcomm += self._carry.item(leg) + ahead
                self._carry[leg] = -ahead

    def catch_up(self) -> None:
        """Follow the broker through one of Backtrader's bars, whether or not it can be traded."""
        if self._strategy._is_observed and self._terms.changed():
            self._read_charges()
        for leg in self._credit:
            if position := self.positions[leg]:
                feed = self._feeds[leg]
                now = feed.datetime.datetime()
                charge = self._schemes[leg].get_credit_interest(feed, position, now)
                position.datetime = now
                self._credit[leg] += charge
                self._credit_due += charge
        for fill, _ in self._notified:
            now = self._feeds[fill.asset].datetime.datetime()
            *_, closed = self.positions[fill.asset].update(fill.shares, fill.price, now)
            if closed and fill.asset in self._credit:
                self._credit[fill.asset] = 0.0
        if self._notified:
            self._arrived, self._notified = self._arrived + self._notified, []
        if self._deposits:
            self._deposit_due += self._share * self._deposits.take()

    def end_bar(self) -> None:
        """The strategy's ``next`` has run."""

    def end_run(self) -> None:
        """The last bar has been traded."""
        if self._step:
            self._step.remove()

    def follow_lone_leg(self, bar: ClosedBar, *, ended: bool = False) -> bool:
        """Close a pair if one leg counts as delisted. Returns whether the books took the bar.

        Args:
            bar: One that only the other leg has, and that the policy does not see.
            ended: Whether it has been given before, and has turned out to be the last.
        """
        assert bar.tradable is not None
        absences, alive = self.absences, int(bar.tradable.argmax())
        if not ended:
            absences.update(bar.seconds, bar.tradable, None, bar.volume)
        missed = absences.bars.item(1 - alive)
        # The leg that is left may take further bars to close, or be one that was written off.
        held = self.shares if self.written_off is None else self.shares + self.written_off.shares
        if not (held[alive] or (missed and self.shares.any()) or self._arrived):
            return False
        stopped, left = self.symbols[1 - alive], self.symbols[alive]
        if ended and (missed < DELISTED_AFTER or not self._writes_off):
            reason = (
                f"The prices of {stopped} end before those of {left}, with the position open. "
                "The result stops where they do, and the broker's value counts the later bars."
            )
            self._notify("prices_ended", reason, THE_LANE)
            return False
        if ended:
            absences.delisted = ~bar.tradable
        if not absences.delisted[1 - alive]:
            return False
        if missed:
            how = "at its last price, unless" if self._writes_off else "if"
            reason = (
                f"{stopped} had no price for {missed} bars, so the pair is closed: {left} at the "
                f"market, and {stopped} {how} it trades again."
            )
            self._notify("delisted", reason, THE_LANE)
        self.close, self.pending = bar.close, self._zero_by_asset
        self.advance(bar.seconds, bar.close, bar.close, bar.tradable)
        self.order(self._zero_by_asset)
        return True

    def idle(self) -> None:
        if self._step:
            self._step.revalue()

    def _report_each(self, kind: str, what_happened: str, assets: Bools) -> None:
        # A pair is told of both its legs at once.
        if not (self._is_pair and kind == "delisted"):
            super()._report_each(kind, what_happened, assets)

    def _is_own(self, order: Any) -> bool:
        """Whether the order came from the policy, and not from a subclass."""
        return False

    def _accrue(self, day: int) -> None:
        """Also book all that has happened at the broker since the last bar."""
        cash, before = self.cash, day if self._day is None else self._day
        self.fills, self.deposit = (), self._deposit_due
        super()._accrue(day)
        if self.cash is not cash:
            self._pay(self.cash.item() - cash.item())
            if self._borrows and self._strategy._is_observed:
                rate = self._daily_borrow.item() * (day - before)
                self._carry -= np.minimum(self.values, self._zero_by_asset) * rate
        if self._credit_due:
            self.borrow = self.borrow + self._credit_due
            self.cash = self.cash - self._credit_due
            self._credit_due = 0.0
        if self._arrived:
            self._book_arrived()

    def _book_arrived(self) -> None:
        trade, fees, fills = np.zeros_like(self.shares), np.zeros_like(self.shares), []
        for (leg, size, price, fee, slipped), is_own in self._arrived:
            shares = size * self._multipliers.item(leg)
            ours = self._own_fee(leg, shares, price)
            self._pay(-ours)
            self.cash = self.cash - (shares * price + fee + ours)
            if not is_own:
                self._note_outside(leg, shares, self.shares.item(leg) + trade.item(leg))
            elif self._rescale is not None:
                self._rescale[leg] = 1.0
            trade[leg] += shares
            fees[leg] += fee + ours + slipped
            fills.append(Fill(leg, shares, price, fee + ours, slipped))
        self._arrived, self.fills = [], tuple(fills)
        self.shares = np.array([[one.size] for one in self.positions], float) * self._multipliers
        self.trade, self.price, self.fees = trade, self.close, fees
        if self._rescale is not None and self.pending is None and not self.ruined.any():
            # A subclass's exit has cancelled the resizing, which what is left still needs.
            self._order_shares(self.shares * self._rescale)

    def _own_fee(self, leg: int, shares: float, price: float) -> float:
        """What our rules charge on a fill that the broker has made."""
        if self.rules.account is None:
            return abs(shares) * price * self._rate.item()
        trade, prices = np.zeros_like(self.shares), np.full_like(self.shares, price)
        trade[leg] = shares
        return Ledger._fill_costs(self, trade, prices, trade * prices).item(leg)

    def _note_outside(self, leg: int, shares: float, held: float) -> None:
        reason = f"The strategy's own order in {self.symbols[leg]} filled, and is in the result."
        self._notify("outside_change", reason, THE_LANE)
        if shares * held < 0:
            # The policy's last order was decided before this exit, and would undo it.
            self.pending = None

    def _charge(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """An estimate, with any slippage in full."""
        fees = super()._charge(trade, price, worth)
        if self._broker_charges:
            if self._slips:
                slip = self._broker.p
                fees = fees + np.abs(trade) * (slip.slip_perc * price + slip.slip_fixed)
            sizes = trade / self._multipliers
            for leg in np.flatnonzero(trade).tolist():
                fees[leg] += self._schemes[leg].getcommission(sizes.item(leg), price.item(leg))
        return fees

    def _pay(self, amount: float) -> None:
        """Add to the broker's cash. Only a simulated broker can be charged our own fees."""
        if self._simulated:
            self._broker.cash += amount
            self._paid += amount

    def _mark(self) -> None:
        if self._deposit_due:
            # Money arrives at the close, after the fills of orders that were sized without it.
            self.cash, self._deposit_due = self.cash + self._deposit_due, 0.0
        super()._mark()
        if self._rescale is not None:
            due = (self.ordered != self.shares) & (self.trade == 0)
            self._rescale = np.where(due, self._rescale, 1.0) if due.any() else None
        if self._step and self._deposits:
            paid, bought, self._paid, self._bought = self._paid, self._bought, 0.0, 0.0
            # A symbol without a price may have another last close at the broker than here.
            if self.tradable is not None and np.count_nonzero(
                np.logical_or(self.shares, self.trade) & ~self.tradable
            ):
                self._step.revalue()
            else:
                self._step.add_to_value(paid, bought)
            self._deposits.note_cash()
