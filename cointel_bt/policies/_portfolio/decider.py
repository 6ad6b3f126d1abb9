"""Connecting a portfolio policy to the trading loop."""

import copy
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt._formatting import listed
from cointel_bt._text import suggest
from cointel_bt.errors import SettingError
from cointel_bt.policies._portfolio.each_pair import EachPair
from cointel_bt.policies._portfolio.policy import (
    PairWeights,
    PortfolioBar,
    PortfolioPolicy,
    PortfolioSetup,
    PortfolioTarget,
)
from cointel_bt.trading._loop import TradingLoop, check_lanes
from cointel_bt.trading._rules import STOPS, Rules, changed


class PortfolioDecider:
    """Shows a copy of ``policy`` each bar of the universe, and checks its answer.

    Attributes:
        pairs: Those behind the last decision, if the policy named them.
        replayed: As for a ``PairDecider``.
    """

    lanes = 1

    def __init__(
        self,
        policy: PortfolioPolicy,
        symbols: Sequence[str],
        groups: Mapping[str, str],
        *,
        replayed: bool = False,
    ) -> None:
        check_lanes(policy, 1)
        self.policy = copy.deepcopy(policy)
        self.symbols: Sequence[str] = tuple(symbols)
        self.pairs: PairWeights | None = None
        self.replayed, self._groups = replayed, groups
        self._position = {symbol: at for at, symbol in enumerate(symbols)}

    def history_needed(self, rules: Rules) -> int:
        asked = changed(rules, ("hedge", *STOPS))
        if asked and not (self.replayed or isinstance(self.policy, EachPair)):
            raise SettingError(
                f"{type(self.policy).__name__} sizes and closes its pairs by its own rule, so it "
                f"cannot take {listed(asked)}. Leave that out, or run a pair strategy such as "
                "zscore on each pair."
            )
        return self.policy.history_needed(rules)

    def start(self, rules: Rules, bars_per_year: float) -> None:
        self.policy.start(PortfolioSetup(tuple(self.symbols), self._groups, bars_per_year, rules))

    def decide(self, loop: TradingLoop) -> Floats | None:
        close = loop.close[:, 0]
        tradable = close > 0
        active = ~loop.ledger.absences.delisted[:, 0]
        if loop.members is not None:
            active &= loop.members[:, 0]
            tradable &= active
        bar = PortfolioBar(loop.index, close, active, tradable, loop)
        # A ruined account is being closed, and has no equity to take shares of.
        weights = None if loop.ledger.ruined.item() else self._checked(self.policy.decide(bar))
        self.pairs = bar._pairs
        return weights

    def _checked(self, target: PortfolioTarget) -> Floats | None:
        if target is None:
            return None
        try:
            if isinstance(target, Mapping | pd.Series):
                target = self._by_position(target.items())
            weights = np.array(target, float)
            if weights.shape == (len(self.symbols),) and not np.count_nonzero(np.isinf(weights)):
                return weights[:, None]
            found = "an infinite weight" if np.isinf(weights).any() else f"shape {weights.shape}"
        except SettingError:
            raise
        except (TypeError, ValueError):
            found = repr(target)[:80]
        raise SettingError(
            f"{type(self.policy).__name__}.decide returned {found}. Return a finite weight or KEEP "
            f"for each of the {len(self.symbols):,} symbols, a dict by symbol, or None."
        )

    def _by_position(self, target: Iterable[tuple[str, float]]) -> Floats:
        """A Series may name a symbol more than once, and then its weights are added up."""
        weights, named = np.zeros(len(self.symbols)), set()
        for symbol, weight in target:
            if symbol not in self._position:
                raise SettingError(
                    f"{type(self.policy).__name__}.decide gave a weight to {symbol!r}, which is "
                    f"not in the universe. {suggest(str(symbol), self.symbols)}"
                )
            at = self._position[symbol]
            weights[at] += np.float64(weight)
            if symbol in named and np.isnan(weights[at]):
                raise SettingError(
                    f"{type(self.policy).__name__}.decide named {symbol!r} twice, once with KEEP, "
                    "which cannot be added to a weight. Name it once."
                )
            named.add(symbol)
        return weights
