"""Walking forward: every trial trades a shadow account, and one real account follows the best.

A choice is made at a close, from the shadows' returns up to that close. The real account then
trades to the chosen shadow's holdings and copies its orders, under the same rules, so it pays for
each change of setting as for any other trade.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt.engines._batch import run_in_batch, run_portfolio_in_batch
from cointel_bt.engines._run import AnyRun
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import bars_per_year_between, traded_bars_per_year
from cointel_bt.policies._policy import KEEP, Bar, Policy
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioPolicy
from cointel_bt.research._statistics import performance
from cointel_bt.research._sweep.grid import COSTS, NO_ACCOUNT, Batch
from cointel_bt.research._sweep.shadows import Shadows
from cointel_bt.research._sweep.sizes import size_name
from cointel_bt.trading._interest import cash_returns
from cointel_bt.trading._rules import Rules

# Sharpe ratios that agree to this many decimals tie, and the earlier trial is taken.
_DECIMALS = 9
#: The Sharpe ratio given to a shadow whose equity has reached zero.
RUINED = -np.inf


class Hindsight(NamedTuple):
    """A trial, with its Sharpe ratio over the walk and its equity there as a multiple."""

    trial: int
    sharpe: float
    growth: Floats


@dataclass(frozen=True)
class Leaders:
    """The best of some trials in one scenario.

    Attributes:
        trials: The number of the best at each choice.
        sharpes: Its Sharpe ratio then.
        orders: The orders of whichever was best, from the first choice on, of shape (bars, assets).
        kept: Marks those that stand for keeping the shares, as in ``Shadows``.
        hindsight: The best over the walk itself.
    """

    trials: Indices
    sharpes: Floats
    orders: Floats
    kept: Bools
    hindsight: Hindsight

    def joined(self, other: "Leaders", walk: "Walk") -> "Leaders":
        """The best of both."""
        level = (other.sharpes == self.sharpes) & (other.trials < self.trials)
        better = (other.sharpes > self.sharpes) | level
        rows = walk.by_bar(better)[:, None]
        return Leaders(
            np.where(better, other.trials, self.trials),
            np.where(better, other.sharpes, self.sharpes),
            np.where(rows, other.orders, self.orders),
            np.where(rows, other.kept, self.kept),
            max(self.hindsight, other.hindsight, key=lambda best: (best.sharpe, -best.trial)),
        )


@dataclass(frozen=True)
class Findings:
    """What a batch found: leaders by scenario, metrics of shape (scenarios, trials), and events."""

    leaders: list[Leaders]
    metrics: dict[str, Floats]
    events: Counter[str]


@dataclass(frozen=True, eq=False)
class Walk:
    """The prices, the rules of each scenario, and when the choices fall.

    The scenarios' window is the longest swept, so that all shadows start on the same bar.
    ``columns`` names the rules that tell them apart.
    """

    prices: Pair | Universe
    scenarios: Sequence[Rules]
    train: int
    step: int
    expanding: bool
    columns: tuple[str, ...] = COSTS

    @property
    def turns(self) -> list[list[Rules]]:
        """The scenarios that can be lanes of one run: a pair's that differ only in their costs."""
        if self.is_portfolio:
            return [[one] for one in self.scenarios]
        alike = groupby(self.scenarios, lambda rules: (rules.cash, rules.account))
        return [list(scenarios) for _, scenarios in alike]

    def labels(self, rules: Rules) -> dict[str, Any]:
        """A scenario's value in each of ``columns``."""
        return {
            name: str(rules.account or NO_ACCOUNT)
            if name == "account"
            else float(getattr(rules, name))
            for name in self.columns
        }

    def name_of(self, rules: Rules, *, with_cash: bool = True) -> str:
        """``5 bps`` or ``ib-fixed with 25,000``, and whatever else tells the scenario apart."""
        costs_vary, borrow_varies = (
            len({getattr(one, name) for one in self.scenarios}) > 1 for name in COSTS
        )
        parts = [str(rules.account)] if rules.account else []
        parts += [f"{rules.cost_bps:g} bps"] * (costs_vary or not rules.account)
        parts += [f"borrow {rules.borrow_bps:g}"] * borrow_varies
        sized = with_cash and "cash" in self.columns
        return ", ".join(parts) + f" with {size_name(rules.cash)}" * sized

    @property
    def is_portfolio(self) -> bool:
        """Whether a universe is traded, and not one pair."""
        return isinstance(self.prices, Universe)

    @property
    def window(self) -> int:
        """The bar of the shadows' first decision."""
        return self.scenarios[0].window

    @property
    def bars_per_year(self) -> float:
        """What scales the annual figures of the walk."""
        return traded_bars_per_year(
            self.scenarios[0].bars_per_year, self.prices.times[self.first :]
        )

    @property
    def first(self) -> int:
        """The bar of the first choice."""
        return self.window + self.train

    @property
    def choices(self) -> Indices:
        """The bars of the choices, from the shadows' first decision on. The last bar has none."""
        return np.arange(self.train, len(self.prices) - self.window - 1, self.step)

    @property
    def riskless(self) -> Floats:
        """What cash earns on each bar after the shadows' first, which Sharpe ratios leave out."""
        return cash_returns(self.scenarios[0].interest, self.prices.times[self.window :])

    def by_bar(self, values: np.ndarray) -> np.ndarray:
        """From a value for each choice, one for each bar of the walk."""
        rows = np.arange(len(self.prices) - self.first)
        return values[np.minimum(rows // self.step, len(values) - 1)]

    def __call__(self, batch: Batch) -> Findings:
        """Trade the shadows of a batch, and find the best of them in each scenario."""
        numbers = np.array([trial.number for trial in batch.trials])
        joinable = np.asarray(self._joining(np.arange(len(self.choices))).any(axis=1))
        found: list[tuple[Leaders, dict[str, Floats]]] = []
        events: defaultdict[str, Bools] = defaultdict(lambda: np.zeros(len(numbers), bool))
        for scenarios in self.turns:
            shadows = Shadows(self.prices, scenarios, batch, joinable)
            found += [self._judge(shadows, numbers, *one) for one in enumerate(scenarios)]
            for kind, lanes in shadows.events.items():
                events[kind] |= lanes.reshape(-1, len(numbers)).any(axis=0)
        return Findings(
            [leaders for leaders, _ in found],
            {name: np.array([metrics[name] for _, metrics in found]) for name in found[0][1]},
            Counter({kind: int(met.sum()) for kind, met in events.items()}),
        )

    def _judge(
        self, shadows: Shadows, numbers: Indices, scenario: int, rules: Rules
    ) -> tuple[Leaders, dict[str, Floats]]:
        """The best of the shadows' trials in one of their scenarios, and each trial's metrics."""
        first_lane = scenario * len(numbers)
        equity = shadows.equity[first_lane : first_lane + len(numbers)]
        sharpes, walked = self._training_sharpes(equity, rules), equity[:, self.train :]
        # A shadow that was ruined before the walk has lost all.
        growth = walked / np.where(walked[:, :1] > 0, walked[:, :1], np.inf)
        metrics = performance.headline(growth, 1.0, self.bars_per_year, self.riskless[self.train :])
        metrics["sharpe"] = metrics["sharpe"].round(_DECIMALS)
        best, highest = sharpes.argmax(axis=0), metrics["sharpe"].argmax()
        rows, lanes = np.arange(len(shadows.orders)), self.by_bar(best + first_lane)
        leaders = Leaders(
            numbers[best],
            sharpes.max(axis=0),
            shadows.orders[rows, :, lanes],
            shadows.kept[rows, :, lanes],
            Hindsight(
                int(numbers[highest]), float(metrics["sharpe"][highest]), growth[highest].copy()
            ),
        )
        return leaders, metrics

    def _joining(self, choices: Indices) -> Bools:
        """Where the account has yet to take on the holdings of these choices, by bar and asset.

        That is on the bar of the choice and, for an asset without a price then, up to its next.
        """
        unpriced = np.isnan(self.prices.close[self.first :])
        joining = np.zeros(unpriced.shape, bool)
        joining[choices * self.step] = True
        for row in np.flatnonzero(unpriced[:-1].any(axis=1)):
            joining[row + 1] |= joining[row] & unpriced[row]
        return joining

    def _training_sharpes(self, equity: Floats, rules: Rules) -> Floats:
        """Each lane's Sharpe ratio at each choice, from the returns up to that close."""
        ends = self.choices
        starts = np.zeros_like(ends) if self.expanding else ends - self.train
        returns = np.pad(
            performance.bar_returns(equity, rules.cash) - self.riskless, ((0, 0), (1, 0))
        )
        total, squares = (
            sums[:, ends] - sums[:, starts]
            for sums in (np.cumsum(returns, axis=1), np.cumsum(returns**2, axis=1))
        )
        mean = total / (ends - starts)
        deviation = np.sqrt(np.maximum(squares - total * mean, 0) / (ends - starts - 1))
        times = self.prices.times[self.window :]
        per_year = bars_per_year_between(rules.bars_per_year, times, starts, ends)
        sharpe = performance.ratio(mean, deviation) * np.sqrt(per_year)
        solvent = np.logical_and.accumulate(equity > 0, axis=1)[:, ends]
        return np.where(solvent, sharpe.round(_DECIMALS), RUINED)

    def changes(self, leaders: Leaders) -> Indices:
        """The choices that picked another trial than the one before, the first among them."""
        return np.flatnonzero(np.diff(leaders.trials, prepend=-1))

    def follow(self, leaders: Leaders, rules: Rules) -> AnyRun:
        """The real account."""
        joining = self._joining(self.changes(leaders))
        orders = np.where(leaders.kept & ~joining, KEEP, leaders.orders)
        # When every shadow is ruined there is nothing left to follow.
        orders[self.by_bar(leaders.sharpes == RUINED)] = 0.0
        rest = _Copied(orders), replace(rules, window=self.first), lambda bars: None
        if isinstance(self.prices, Universe):
            return run_portfolio_in_batch("walk-forward", self.prices, *rest, replayed=True)
        return run_in_batch("walk-forward", self.prices, *rest, replayed=True)


class _Copied(Policy, PortfolioPolicy):
    """Places a list of orders, a row a bar."""

    def __init__(self, orders: Floats) -> None:
        self._orders = orders

    def history_needed(self, rules: Rules) -> int:
        return 1

    def start(self, setup: object) -> None:
        pass

    def decide(self, bar: Bar | PortfolioBar) -> Floats:
        return self._orders[bar.index]
