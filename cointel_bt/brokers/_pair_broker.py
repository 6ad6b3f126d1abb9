"""What one of our strategies needs from a Backtrader broker that keeps the account itself."""

from collections.abc import Mapping
from typing import Any, Protocol

import backtrader as bt

from cointel_bt._checks import Floats
from cointel_bt.feeds._pair import Dropped
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._loop import TradingLoop


class ClosedBars(Protocol):
    """The bars on which both legs can be traded, each given once."""

    symbols: tuple[str, str]

    def take(self) -> tuple[int, Floats, Floats] | None:
        """The time, opens and closes, of shape (2, 1), if a new common bar has just closed."""

    def dropped(self) -> tuple[Dropped, ...]:
        """The bars left out, once the feeds have ended."""


class PairBroker(bt.BrokerBase):
    """A broker that brings its own ledger, and the bars that go with it."""

    def _open_loop(
        self, strategy: Any, label: str, policy: Policy | PortfolioPolicy, rules: Mapping[str, Any]
    ) -> tuple[TradingLoop, ClosedBars]:
        """Start the policy's loop. ``rules`` holds those that the strategy's params set."""
        raise NotImplementedError
