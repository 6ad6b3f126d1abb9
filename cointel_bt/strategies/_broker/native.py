"""Native orders: trading through ``buy`` and ``sell``, with whatever broker the Cerebro has.

The policy sets a goal in shares. After each bar, whatever is missing of it is ordered, with at most
one stage of orders out for each asset. The books move only when the broker reports a fill.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt._formatting import listed
from cointel_bt.errors import SettingError
from cointel_bt.strategies._broker.internals import AFTER_CLOSE
from cointel_bt.strategies._broker.ledger import BrokerLedger
from cointel_bt.strategies._broker.terms import own_hooks, unbooked_hooks
from cointel_bt.trading._events import THE_LANE
from cointel_bt.trading._sizing import round_lots

#: Bars that an opening order may stay unfilled before the other side is cut to match it.
PATIENCE = 3
#: After so many refusals within so many bars, nothing more is opened until the first is that old.
ATTEMPTS, MEMORY = 3, 21
# Sizes that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-9


@dataclass(eq=False)
class _Sent:
    """A live order of ours."""

    order: Any
    leg: int
    size: float
    opens: bool
    filled: float = 0.0
    age: int = 0
    cancelled: bool = False


class NativeLedger(BrokerLedger):
    """``pending`` is the goal, and stands until it is reached or replaced."""

    _writes_off = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._refuse_unsupported()
        self._lot = self.rules.lot * self._multipliers
        self._follows_value = self._simulated and self._can_follow_hooks()
        self._adjusted = False
        self._sent: dict[int, _Sent] = {}
        #: The market orders of a subclass that have yet to fill.
        self._others: set[int] = set()
        #: The closing orders that openings wait for.
        self._awaited: set[int] = set()
        #: The legs whose last opening order was refused, and the bar and leg of recent refusals.
        self._refused: set[int] = set()
        self._refusals: list[tuple[int, int]] = []
        self._bars = 0
        #: For each leg that is opening, the bars since it began, however often its order changed.
        self._opening: dict[int, int] = {}
        self._news: list[tuple[str, str]] = []
        # Backtrader's own broker fills a bar's orders in turn, so none has to wait for another.
        self._in_turn = self._simulated and not self._broker.p.filler and self._broker.p.slip_match
        #: Whether an order that is sent on a row without a price is sure to wait for the next one.
        self._can_wait = self._simulated and not self._broker.p.coc
        if all(scheme.stocklike for scheme in self._schemes):
            # A broker refuses a purchase whole if a gap leaves it a cent short, so cash is kept.
            leverage = min(scheme.get_leverage() for scheme in self._schemes)
            lent = leverage if self._simulated else self._long_limit
            self._long_limit = min(self._long_limit, lent / (1 + self.rules.margin))

    def _refuse_unsupported(self) -> None:
        rules, cheats = self.rules, self._simulated and self._broker.p.coc
        if rules.fill != ("close" if cheats else "next"):
            raise SettingError(
                "With native orders the broker decides when they fill. Leave out fill=, and for "
                "fills at the deciding close call set_coc(True) on Backtrader's own broker."
            )
        if self._portfolio_rules.delisting_loss:
            raise SettingError(
                "With native orders only the broker can close a position. Leave out delisting_loss."
            )
        if self._interest and not all(scheme.stocklike for scheme in self._schemes):
            raise SettingError(
                "Interest is worked out for shares, and futures tie up other amounts of cash. "
                "Leave out interest and loan_interest."
            )

    def _can_follow_hooks(self) -> bool:
        """Whether a user's own code may move the broker's value, and all of that value is ours."""
        cerebro = self._strategy.cerebro
        alone = len(cerebro.runningstrats) == 1 and len(cerebro.datas) == len(self._feeds)
        if alone and self._share == 1:
            return bool(own_hooks(self._broker, self._schemes))
        if hooks := unbooked_hooks(self._broker, self._schemes):
            warnings.warn(
                f"The broker or its commission scheme has its own {listed(hooks)}. In a shared "
                "account, a strategy's result counts only the prices and commissions on its "
                "orders. Give it a Cerebro with just its feeds to count everything.",
                RuntimeWarning,
                stacklevel=2,
            )
        return False

    def _mark(self) -> None:
        """Also book, as a cost, whatever a user's own hooks have done to the broker's value."""
        super()._mark()
        if not self._follows_value:
            return
        cost = self.equity.item() - self._broker.getvalue()
        if abs(cost) <= _ROUNDING * self.rules.cash:
            return
        self.cash = self.cash - cost
        if cost > 0 and (traded := np.abs(self.trade) * self.close).any():
            self.fees = self.fees + cost * traded / traded.sum()
        else:
            self.borrow = self.borrow + cost
        if not self._adjusted:
            reason = (
                "The broker's own code changes its value by more than its orders show. The result "
                "follows that value, and counts the difference among its costs."
            )
            self._adjusted = True
            self._notify("broker_adjustment", reason, THE_LANE)
        super()._mark()

    def on_sent(self, order: Any) -> None:
        at_market = order.exectype in (order.Market, order.Close)
        if at_market and self.leg_of(order.data) is not None:
            self._others.add(order.ref)

    def on_notification(self, order: Any) -> None:
        super().on_notification(order)
        if (sent := self._sent.get(order.ref)) is not None:
            sent.filled = math.copysign(order.executed.size, sent.size)
        if order.alive():
            return
        self._others.discard(order.ref)
        if sent is None:
            return
        del self._sent[order.ref]
        if order.status == order.Completed:
            if sent.opens:
                self._refused.discard(sent.leg)
                self._opening.pop(sent.leg, None)
        elif not sent.cancelled:
            self._on_refusal(sent, order.getstatusname())

    def _on_refusal(self, sent: _Sent, status: str) -> None:
        remedy = "it is sent again"
        if sent.opens:
            self._refused.add(sent.leg)
            self._refusals.append((self._bars, sent.leg))
            remedy = "the other side is cut to match what it holds"
        reason = f"The broker ended an order in {self.symbols[sent.leg]} as {status}; {remedy}."
        self._news.append(("refused_order", reason))

    def _is_own(self, order: Any) -> bool:
        return order.ref in self._sent

    def _accrue(self, day: int) -> None:
        super()._accrue(day)
        self._bars += 1
        for sent in self._sent.values():
            sent.age += 1
        for leg in self._opening:
            self._opening[leg] += 1
            if self._opening[leg] == PATIENCE and leg not in self._refused:
                reason = (
                    f"An order in {self.symbols[leg]} is not filled after {PATIENCE} bars; "
                    "the other side is cut to match what it holds, and follows as it fills."
                )
                self._news.append(("unmatched_leg", reason))
        for kind, reason in self._news:
            self._notify(kind, reason, THE_LANE)
        self._news.clear()

    def _execute(self, price: Floats, *, gapped: bool) -> None:
        """The broker fills, in its own time."""

    def _close_delisted(self, tradable: Bools) -> None:
        if (delisted := self.absences.delisted & (self.absences.bars > 0)).any():
            for bars in np.unique(self.absences.bars[delisted]):
                reason = f"had no price for {bars} bars, and is closed if it trades again."
                found = delisted & (self.absences.bars == bars) & (self.shares != 0)
                self._report_each("delisted", reason, found)
            self.pending = np.where(delisted, 0.0, self.ordered)

    def end_bar(self) -> None:
        """Order what is missing of the goal."""
        if self.pending is None:
            self._opening.clear()
            for sent in list(self._sent.values()):
                self._cancel(sent)
            return
        if self._others or self._arrived or any(map(_is_catching_up, self._feeds)):
            return
        held = np.array([position.size for position in self.positions], float)
        goal = self._matched(self.pending[:, 0] / self._multipliers[:, 0], held)
        for sent in list(self._sent.values()):
            if self._overshoots(sent, goal[sent.leg] - held[sent.leg]):
                self._cancel(sent)
        missing = np.abs(goal - held) > _ROUNDING * np.abs(goal)
        self._opening = {
            leg: bars for leg, bars in self._opening.items() if missing[leg] and goal[leg]
        }
        if not (missing.any() or self._sent):
            self.pending = None
        missing[[sent.leg for sent in self._sent.values()]] = False
        if self.rules.account:
            goal = self._within_volume(goal[:, None], self.close)[:, 0]
        steps = [
            step
            for leg in np.flatnonzero(missing).tolist()
            for step in _steps(leg, held.item(leg), goal.item(leg))
        ]
        # Closing frees margin and selling raises cash, so those go first.
        steps.sort(key=lambda step: (step[2], step[1] > 0))
        self._send(steps, held)

    def _send(self, steps: list[tuple[int, float, bool]], held: Floats) -> None:
        closes = {leg for leg, size, opens in steps if not opens and size == -held[leg]}
        # A symbol that has stopped trading must not hold up all the others.
        waiting = any(self._sent[ref].age < PATIENCE for ref in self._awaited if ref in self._sent)
        # Openings wait for one round of closes. In a portfolio, some symbol closes on every bar.
        first_round = bool(closes) and not self._awaited and not self._in_turn
        if not waiting:
            self._awaited = set()
        for leg, size, opens in steps:
            if opens and not self._in_turn and (waiting or first_round or leg in closes):
                continue
            if self._readers[leg].fault and not self._can_wait:
                if opens:
                    self._opening.setdefault(leg, 0)
                continue
            place = self._strategy.buy if size > 0 else self._strategy.sell
            if (order := place(data=self._feeds[leg], size=abs(size))) is None:
                continue
            if self._simulated:
                order.addinfo(**{AFTER_CLOSE: True})
            self._others.discard(order.ref)
            self._sent[order.ref] = _Sent(order, leg, size, opens)
            if opens:
                self._opening.setdefault(leg, 0)
            elif first_round and leg in closes:
                self._awaited.add(order.ref)

    def _matched(self, goal: Floats, held: Floats) -> Floats:
        """The goal, with the other side cut back wherever a leg is refused or slow to open."""
        slow = [leg for leg, bars in self._opening.items() if bars >= PATIENCE]
        given_up = self._given_up()
        behind = np.isin(np.arange(len(goal)), [*self._refused, *slow, *given_up]) & (goal != 0)
        got = np.clip(np.divide(held, goal, out=np.ones_like(goal), where=behind), 0, 1)
        if got.min() == 1:
            return goal
        factor = _matching_factors(goal * (self._multipliers * self.close)[:, 0], got)
        factor[given_up] = np.minimum(factor, got)[given_up]
        matched = goal * factor
        if self.rules.lot:
            matched = round_lots(np.abs(matched)[:, None], self.rules.lot)[0][:, 0] * np.sign(goal)
        if (got[given_up] < 1).any():
            self.pending = matched[:, None] * self._multipliers
        return matched

    def _given_up(self) -> list[int]:
        """The legs refused too often of late. A pair's count together, as they share a margin."""
        self._refusals = [one for one in self._refusals if self._bars - one[0] < MEMORY]
        if len(self.symbols) == 2:
            return [0, 1] if len(self._refusals) >= ATTEMPTS else []
        counts = Counter(leg for _, leg in self._refusals)
        return [leg for leg, count in counts.items() if count >= ATTEMPTS]

    def _overshoots(self, sent: _Sent, missing: float) -> bool:
        rest = sent.size - sent.filled
        return rest * missing <= 0 or abs(rest) > abs(missing) + _ROUNDING * abs(sent.size)

    def _cancel(self, sent: _Sent) -> None:
        if sent.cancelled:
            return
        sent.cancelled = True
        self._strategy.cancel(sent.order)
        # Backtrader's own broker cancels at once. Any other may still fill, and has to confirm.
        if self._simulated and not sent.order.alive():
            del self._sent[sent.order.ref]


def _matching_factors(values: Floats, got: Floats) -> Floats:
    """The share of its goal that each asset may hold, when some have ``got`` only a part."""
    if len(values) == 2:
        return np.where(got == got.min(), 1.0, got.min())
    factor = np.ones_like(values)
    for side in (values > 0, values < 0):
        if (got[side] < 1).any():
            factor[~side & (got == 1)] = (values * got)[side].sum() / values[side].sum()
    return factor


def _steps(leg: int, held: float, goal: float) -> Iterator[tuple[int, float, bool]]:
    """The leg, size and whether it opens, of each order from one position to another."""
    if held * goal < 0:
        yield leg, -held, False
        yield leg, goal, True
    else:
        yield leg, goal - held, abs(goal) > abs(held)


def _is_catching_up(feed: Any) -> bool:
    """Whether a live feed is still delivering history, at prices that are long gone."""
    return bool(feed.islive() and feed._laststatus == feed.DELAYED)
