"""Writing down a portfolio's run: the account as for a pair, and the pairs behind it."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from cointel_bt.engines._attribution import Selection, attribute
from cointel_bt.engines._run import PortfolioRun
from cointel_bt.engines._run_recorder import RunRecorder
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules

_NO_LEGS = np.zeros((2, 0), np.intp)


class PortfolioRecorder(RunRecorder):
    """A recorder for a loop whose decider is a ``PortfolioDecider``."""

    def __init__(self) -> None:
        super().__init__()
        self._selections: list[Selection] = []
        self._legs, self._weights = _NO_LEGS, np.zeros((2, 0))

    def add_bar(self, seconds: int, loop: TradingLoop) -> None:
        # A bar without a word on pairs leaves them as they were.
        legs, self._weights = cast(PortfolioDecider, loop.decider).pairs or (
            self._legs,
            self._weights,
        )
        if not self._selections or not (legs is self._legs or np.array_equal(legs, self._legs)):
            self._selections.append(Selection(len(self._seconds), legs, []))
        self._legs = legs
        self._selections[-1].weights.append(self._weights)
        self._ordered = loop.ledger.ordered[:, 0]
        super().add_bar(seconds, loop)

    def portfolio_run(
        self, name: str, universe: Universe, rules: Rules, settings: Mapping[str, Any]
    ) -> PortfolioRun:
        """All that was noted of a portfolio."""
        account = self._account(len(universe.symbols))
        costs, weights = account.costs(), account.weights()
        columns = {
            "equity": account.equity,
            "costs": costs["trading_costs"] + account.borrow,
            "gross": np.abs(weights).sum(axis=1),
            "net": weights.sum(axis=1),
            "positions": np.count_nonzero(weights, axis=1),
            **costs,
            **account.cash_flows(rules),
        }
        profit, pairs = attribute(account, self._selections, universe, rules.fill)
        close, equity = account.close[-1], account.equity[-1]
        symbols = {
            "group": [universe.groups.get(symbol, "") for symbol in universe.symbols],
            "profit": profit,
            "price": np.where((universe.close[-len(weights) :] > 0).any(axis=0), close, np.nan),
            "shares": account.shares[-1] + 0.0,
            "weight": weights[-1] + 0.0,
            "target_shares": self._ordered + 0.0,
            "target_weight": self._ordered * close / (equity if equity > 0 else np.inf) + 0.0,
        }
        return PortfolioRun(
            name,
            universe,
            rules,
            settings,
            pd.DataFrame(columns, account.dates),
            account.orders(universe.symbols),
            self._signals_on(account.dates),
            tuple(self._events),
            pd.DataFrame(weights, account.dates, list(universe.symbols), copy=False),
            pd.DataFrame(symbols, pd.Index(universe.symbols, name="symbol")),
            pairs,
        )
