"""Trading a batch's shadow accounts, on a pair or a universe, and noting their orders."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._batch import trading_steps
from cointel_bt.feeds._bars import take
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import KEEP
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.research._sweep.grid import COSTS, WINDOW, Batch
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import Decider, TradingLoop
from cointel_bt.trading._rules import Rules
from cointel_bt.trading._sizing import as_divisor


class Shadows:
    """A lane for each scenario and trial of a batch. It stands between the loop and the policy.

    Attributes:
        equity: From the first decision on, of shape (lanes, bars).
        orders: Over the walk, of shape (bars, assets, lanes).
        kept: Marks the orders that were to keep the shares, and give those shares' weight instead.
        events: For each kind of event, the lanes that met it.
    """

    def __init__(
        self, prices: Pair | Universe, scenarios: Sequence[Rules], batch: Batch, joinable: Bools
    ) -> None:
        """``joinable`` marks the bars of the walk on which a follower may need the holdings."""
        self.symbols: Sequence[str] = prices.symbols
        self.lanes = len(scenarios) * len(batch.trials)
        self.events: defaultdict[str, Bools] = defaultdict(lambda: np.zeros(self.lanes, bool))
        self.orders = np.full((len(joinable), len(self.symbols), self.lanes), KEEP)
        self.kept = np.zeros(self.orders.shape, bool)
        equity = np.empty((len(prices) - scenarios[0].window, self.lanes))
        self._joinable, self._train = joinable, len(equity) - len(joinable)
        for row, loop in enumerate(self._steps(prices, scenarios, batch)):
            equity[row] = loop.ledger.equity
        self.equity = np.ascontiguousarray(equity.T)

    def _steps(
        self, prices: Pair | Universe, scenarios: Sequence[Rules], batch: Batch
    ) -> Iterator[TradingLoop]:
        longest, policy = scenarios[0].window, batch.policy(len(scenarios))
        rules = replace(scenarios[0], window=batch.trials[0].settings.get(WINDOW, longest))
        start = longest - rules.window
        prices = take(prices, slice(start, None))
        self._decider: Decider
        if isinstance(prices, Universe):
            self._decider = PortfolioDecider(policy, prices.symbols, prices.groups)
            loop = TradingLoop(self, rules, self._count)
            yield from (loop for _ in trading_steps(loop, prices))
            return
        self._decider = PairDecider(policy, self.lanes)
        trading, borrowing = (
            np.repeat([float(getattr(one, name)) for one in scenarios], len(batch.trials))
            for name in COSTS
        )
        loop = TradingLoop(
            self, replace(rules, cost_bps=trading, borrow_bps=borrowing), self._count
        )
        yield from (loop for _ in trading_steps(loop, prices))

    def _count(self, event: Event, lanes: Bools) -> None:
        self.events[event.kind] |= lanes

    def history_needed(self, rules: Rules) -> int:
        return self._decider.history_needed(rules)

    def start(self, rules: Rules, bars_per_year: float) -> None:
        self._decider.start(rules, bars_per_year)

    def decide(self, loop: TradingLoop) -> Floats | None:
        weights, row, ledger = self._decider.decide(loop), loop.index - self._train, loop.ledger
        if row >= 0 and weights is not None:
            self.orders[row] = weights
        if row >= 0 and self._joinable[row]:
            held = ledger.ordered * ledger.close / as_divisor(ledger.equity)
            self.kept[row] = np.isnan(self.orders[row])
            np.copyto(self.orders[row], held, where=self.kept[row])
        return weights
