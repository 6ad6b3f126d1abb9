"""Walking forward: every trial trades a shadow account, and one real account follows the best.

A choice is made at a close, from the shadows' returns up to that close. The real account then
trades to the chosen shadow's holdings and copies its orders, under the same rules, so it pays for
each change of setting as for any other trade.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cointel_bt._checks import Floats
from cointel_bt.engines._batch import BatchRun, run_batch, run_in_batch
from cointel_bt.engines._run import Run
from cointel_bt.feeds._pair import Pair
from cointel_bt.policies._pair_decider import as_weights
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup, Target
from cointel_bt.research._statistics import performance
from cointel_bt.research._sweep.grid import WINDOW, Batch
from cointel_bt.trading._rules import Rules

Indices = NDArray[np.intp]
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
    """The best of some trials in one cost scenario.

    Attributes:
        trials: The number of the best at each choice.
        sharpes: Its Sharpe ratio then.
        held: Its weights then, of shape (choices, 2).
        orders: The orders of whichever was best, from the first choice on, of shape (bars, 2).
        hindsight: The best over the walk itself.
    """

    trials: Indices
    sharpes: Floats
    held: Floats
    orders: Floats
    hindsight: Hindsight

    def joined(self, other: "Leaders", walk: "Walk") -> "Leaders":
        """The best of both."""
        level = (other.sharpes == self.sharpes) & (other.trials < self.trials)
        better = (other.sharpes > self.sharpes) | level
        return Leaders(
            np.where(better, other.trials, self.trials),
            np.where(better, other.sharpes, self.sharpes),
            np.where(better[:, None], other.held, self.held),
            np.where(walk.by_bar(better)[:, None], other.orders, self.orders),
            max(self.hindsight, other.hindsight, key=lambda best: (best.sharpe, -best.trial)),
        )


@dataclass(frozen=True)
class Shadows:
    """What a batch found: leaders by scenario, metrics of shape (scenarios, trials), and events."""

    leaders: list[Leaders]
    metrics: dict[str, Floats]
    events: Counter[str]


@dataclass(frozen=True, eq=False)
class Walk:
    """The prices, the rules of each cost scenario, and when the choices fall.

    The scenarios' window is the longest swept, so that all shadows start on the same bar.
    """

    pair: Pair
    scenarios: Sequence[Rules]
    train: int
    step: int
    expanding: bool

    @property
    def window(self) -> int:
        """The bar of the shadows' first decision."""
        return self.scenarios[0].window

    @property
    def bars_per_year(self) -> float:
        """As given or inferred."""
        return self.scenarios[0].bars_per_year or 1.0

    @property
    def first(self) -> int:
        """The bar of the first choice."""
        return self.window + self.train

    @property
    def choices(self) -> Indices:
        """The bars of the choices, from the shadows' first decision on. The last bar has none."""
        return np.arange(self.train, len(self.pair) - self.window - 1, self.step)

    def by_bar(self, values: np.ndarray) -> np.ndarray:
        """From a value for each choice, one for each bar of the walk."""
        rows = np.arange(len(self.pair) - self.first)
        return values[np.minimum(rows // self.step, len(values) - 1)]

    def __call__(self, batch: Batch) -> Shadows:
        """Trade the shadows of a batch, and find the best of them in each scenario."""
        run, orders, held = self._trade(batch)
        count, lanes = len(batch.trials), len(run.equity)
        shape = len(self.scenarios), count
        equity = np.ascontiguousarray(run.equity)
        sharpes, walked = self._training_sharpes(equity), equity[:, self.train :]
        # A shadow that was ruined before the walk has lost all.
        growth = walked / np.where(walked[:, :1] > 0, walked[:, :1], np.inf)
        metrics = performance.headline(growth, 1.0, self.bars_per_year)
        metrics["sharpe"] = metrics["sharpe"].round(_DECIMALS)
        numbers, leaders = np.array([trial.number for trial in batch.trials]), []
        for at in (slice(first, first + count) for first in range(0, lanes, count)):
            best, highest = sharpes[at].argmax(axis=0), metrics["sharpe"][at].argmax()
            chosen = best + at.start
            leaders.append(
                Leaders(
                    numbers[best],
                    sharpes[at].max(axis=0),
                    held[np.arange(len(best)), :, chosen],
                    orders[np.arange(len(orders)), :, self.by_bar(chosen)],
                    Hindsight(
                        int(numbers[highest]),
                        float(metrics["sharpe"][at][highest]),
                        growth[at][highest].copy(),
                    ),
                )
            )
        events = {kind: int(n.reshape(shape).any(axis=0).sum()) for kind, n in run.events.items()}
        by_scenario = {name: values.reshape(shape) for name, values in metrics.items()}
        return Shadows(leaders, by_scenario, Counter(events))

    def _trade(self, batch: Batch) -> tuple[BatchRun, Floats, Floats]:
        """The run, with a lane for each scenario and trial; its orders; its weights at choices."""
        count = len(batch.trials)
        rules = replace(
            self.scenarios[0],
            cost_bps=np.repeat([float(one.cost_bps) for one in self.scenarios], count),
            borrow_bps=np.repeat([float(one.borrow_bps) for one in self.scenarios], count),
            window=batch.trials[0].settings.get(WINDOW, self.window),
        )
        start, lanes = self.window - rules.window, len(self.scenarios) * count
        orders = np.full((len(self.pair) - self.first, 2, lanes), KEEP)
        held = np.empty((len(self.choices), 2, lanes))

        def note(bar: Bar, target: Target) -> None:
            row = bar.index - self.train
            if row >= 0 and target is not None:
                orders[row] = target
            if 0 <= row < len(orders) - 1 and row % self.step == 0:
                held[row // self.step] = bar.held

        close, opens = (
            np.broadcast_to(prices[start:], (lanes, len(prices) - start, 2))
            for prices in (self.pair.close, self.pair.open)
        )
        watched = _Watched(batch.policy(len(self.scenarios)), note)
        return run_batch(watched, self.pair.times[start:], close, rules, opens=opens), orders, held

    def _training_sharpes(self, equity: Floats) -> Floats:
        """Each lane's Sharpe ratio at each choice, from the returns up to that close."""
        rules, ends = self.scenarios[0], self.choices
        starts = np.zeros_like(ends) if self.expanding else ends - self.train
        returns = np.pad(performance.bar_returns(equity, rules.cash), ((0, 0), (1, 0)))
        total, squares = (
            sums[:, ends] - sums[:, starts]
            for sums in (np.cumsum(returns, axis=1), np.cumsum(returns**2, axis=1))
        )
        mean = total / (ends - starts)
        deviation = np.sqrt(np.maximum(squares - total * mean, 0) / (ends - starts - 1))
        sharpe = performance.ratio(mean, deviation) * np.sqrt(self.bars_per_year)
        solvent = np.logical_and.accumulate(equity > 0, axis=1)[:, ends]
        return np.where(solvent, sharpe.round(_DECIMALS), RUINED)

    def changes(self, leaders: Leaders) -> Indices:
        """The choices that picked another trial than the one before, the first among them."""
        return np.flatnonzero(np.diff(leaders.trials, prepend=-1))

    def follow(self, leaders: Leaders, rules: Rules) -> Run:
        """The real account."""
        orders, changes = leaders.orders.copy(), self.changes(leaders)
        rows = changes * self.step
        keeps = np.isnan(orders[rows]).any(axis=1, keepdims=True)
        orders[rows] = np.where(keeps, leaders.held[changes], orders[rows])
        # When every shadow is ruined there is nothing left to follow.
        orders[self.by_bar(leaders.sharpes == RUINED)] = 0.0
        walking = replace(rules, window=self.first)
        return run_in_batch("walk-forward", self.pair, _Copied(orders), walking, lambda bars: None)


@dataclass
class _Watched(Policy):
    """A policy whose every decision is passed to ``note``."""

    policy: Policy
    note: Callable[[Bar, Target], None]

    def history_needed(self, rules: Rules) -> int:
        return self.policy.history_needed(rules)

    def start(self, setup: Setup) -> None:
        self.policy.start(setup)

    def decide(self, bar: Bar) -> Target:
        target = as_weights(self.policy, self.policy.decide(bar), len(bar.x))
        self.note(bar, target)
        return target


class _Copied(Policy):
    """Places a list of orders, a row a bar."""

    def __init__(self, orders: Floats) -> None:
        self._orders = orders

    def history_needed(self, rules: Rules) -> int:
        return 1

    def decide(self, bar: Bar) -> Target:
        return self._orders[bar.index]
