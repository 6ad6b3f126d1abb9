"""Any pair policy as a portfolio: one lane for each chosen pair, netted by symbol."""

from dataclasses import dataclass, fields, replace

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioSetup
from cointel_bt.policies._portfolio.selecting import SelectingPolicy
from cointel_bt.trading._account import Lots
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop, check_lanes
from cointel_bt.trading._rules import Rules

_FIELDS = ("open", "close", "volume", "unadjusted")


@dataclass(kw_only=True, eq=False)
class EachPair(SelectingPolicy):
    """Run a pair policy on every chosen pair, each with an equal share of the capital.

    Each pair trades a shadow account of its own, and the real account holds their sum. At each
    choice the policy starts afresh from the trailing window, so a symbol needs that whole window.

    Attributes:
        policy: Any pair policy. It is asked on every bar, with a lane for each pair.
        pairs: The most pairs to hold, best first. ``None`` holds all that the selector offers.
        reselect: Bars between choices of pairs.
        selector: A ``PairSelector``, or ``"file.py:Class"``. ``None`` gives ``CorrelatedPairs()``.
        within_groups: Where groups are given, pair only symbols of one group.
    """

    policy: Policy
    reselect: int = 126

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.policy, Policy):
            raise SettingError(f"policy is {self.policy!r}. Give an instance of a Policy subclass.")
        check_lanes(self.policy, 1)

    def start(self, setup: PortfolioSetup) -> None:
        super().start(setup)
        self._shares: Floats = np.zeros((2, 0))
        self._scale = 1.0
        self._alive = np.zeros(0, bool)

    def decide(self, bar: PortfolioBar) -> Floats:
        fresh = self._choice_due(bar)
        if fresh:
            self._open_lanes(bar)
        else:
            self._scale *= bar.deposit_factor
        legs = self._legs
        closes = bar.last_close[legs]
        if self._lanes is not None:
            # A pair that loses a leg is over.
            self._alive &= bar.active[legs].all(axis=0)
            priced = bar.tradable[legs[0]] & bar.tradable[legs[1]]
            opens, now, volume, unadjusted = (
                bar.history(1, field)[:, 0][legs] for field in _FIELDS
            )
            if np.count_nonzero(priced) < len(priced):
                # While either leg lacks a price, both stand still: a move of one against the
                # other's old price would pass for a move of the spread.
                opens, now = (np.where(priced, one, self._lanes.close) for one in (opens, now))
                unadjusted = np.where(priced, unadjusted, np.nan)
            self._lanes.step(int(bar.time.astype(int)), opens, now, None, None, volume, unadjusted)
            self._pass_on_events(bar)
            ordered = self._lanes.ledger.ordered
            self._shares = np.where(priced | fresh, ordered, self._shares) * self._alive
        weights = bar.net(legs, self._shares * closes * (self._scale / bar.equity))
        return self._keeping_halted(weights)

    def _open_lanes(self, bar: PortfolioBar) -> None:
        rules = self._setup.rules
        candidates, rows = self._choose(bar, rules.window + 1, whole_window=True)
        count = rows.shape[1]
        self._legs = candidates.positions[rows]
        self._shares = np.zeros((2, count))
        self._alive = np.ones(count, bool)
        # The real account's size against the shadows', which differs after a deposit.
        self._scale = 1.0
        self._events: list[Event] = []
        self._lanes: TradingLoop | None = None
        if not count:
            return
        # Lots and the portfolio's limits apply to the sum, not to a lane.
        shared = {field.name: getattr(rules, field.name) for field in fields(Rules)}
        own = replace(Rules(**shared), cash=bar.equity / count, lot=0.0)
        if own.account is not None:
            own = replace(own, account=replace(own.account, lots=Lots(0.0, 0.0)))
        note = self._events.append
        self._lanes = TradingLoop(PairDecider(self.policy, count), own, lambda one, _: note(one))
        opens, closes, volume, unadjusted = (
            np.take(bar.history(rules.window + 1, field).T[:-1], self._legs, axis=1)
            for field in _FIELDS
        )
        first, gaps = candidates.closes[:, 0][rows], np.isnan(closes[:, 0] + closes[:, 1])
        for row in np.flatnonzero(gaps.any(axis=1)).tolist():
            for values in (opens, closes):
                np.copyto(values[row], closes[row - 1] if row else first, where=gaps[row])
            np.copyto(unadjusted[row], np.nan, where=gaps[row])
        for row in range(len(closes)):
            self._lanes.step(0, opens[row], closes[row], None, None, volume[row], unadjusted[row])

    def _pass_on_events(self, bar: PortfolioBar) -> None:
        for event in self._events:
            kind = "pair_ruin" if event.kind == "ruin" else event.kind
            bar.report(kind, f"In some pairs: {event.reason[:1].lower()}{event.reason[1:]}")
        self._events.clear()
