"""What a study simulates and trades, and doing that for one chunk of paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cointel_bt._checks import Floats, Times, check_choice, check_count
from cointel_bt.engines._batch import BatchRun, run_batch
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import TRADING_DAYS, simulated_times
from cointel_bt.model._calibration import MIN_RETURNS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.model._simulation import simulate
from cointel_bt.model._stress import Stress, apply_stress, last_calm_bar
from cointel_bt.policies._bands import BandML
from cointel_bt.policies._policy import Policy
from cointel_bt.research import _statistics as statistics
from cointel_bt.trading._rules import Rules

#: The scenario in which the model is true.
CALM = "calm"
PARAMETERS = ("estimated", "true")
MAX_PATHS = 1_000_000
MAX_BARS = 1_000_000
MAX_OUTCOMES = 20_000_000
MAX_WORK = 10**11
TRAINING_BARS = 2_000

_CHUNK_PATHS = 1_000
_CHUNK_PRICES = 3_500_000
# Training paths are numbered from here, far past any traded one.
_TRAINING_PATHS = 2**31

#: A scenario and a strategy.
Case = tuple[str, str]


@dataclass(frozen=True)
class Outcomes:
    """For one case, each figure of each path, and how many paths met each kind of event."""

    figures: dict[str, np.ndarray]
    events: dict[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """A checked study. Each path has ``rules.window`` bars of warm-up, then ``bars`` of trading."""

    model: Cointelation
    policies: Mapping[str, Policy]
    rules: Rules
    stresses: Mapping[str, Stress]
    parameters: str
    paths: int
    bars: int
    seed: int

    def __post_init__(self) -> None:
        check_choice("parameters", self.parameters, PARAMETERS)
        check_count("paths", self.paths, 2, MAX_PATHS)
        check_count("bars", self.bars, 2, MAX_BARS)
        check_count("seed", self.seed, 0)
        if np.ndim(self.rules.cost_bps) or np.ndim(self.rules.borrow_bps):
            raise SettingError("A study's paths share their costs. Give one number for each cost.")
        outcomes = self.paths * len(self.policies) * (1 + len(self.stresses))
        check_count("paths × strategies × scenarios", outcomes, 1, MAX_OUTCOMES)
        check_count("paths × bars × strategies × scenarios", outcomes * self.length, 1, MAX_WORK)
        for stress in self.stresses.values():
            last_calm_bar(stress, self.bars + 1, self.bars_per_year)

    @property
    def length(self) -> int:
        """Prices in a path."""
        return self.rules.window + self.bars + 1

    @property
    def bars_per_year(self) -> float:
        """One over the step."""
        return self.rules.bars_per_year or TRADING_DAYS

    @property
    def times(self) -> Times:
        """The timestamps of every path."""
        return simulated_times(self.length, self.bars_per_year)

    def chunks(self) -> list[range]:
        """The paths' numbers, cut at the same places however many paths or workers there are."""
        size = min(_CHUNK_PATHS, max(1, _CHUNK_PRICES // self.length))
        return [range(at, min(at + size, self.paths)) for at in range(0, self.paths, size)]

    def prices(self, paths: range, length: int | None = None) -> Floats:
        """The calm closes of the numbered paths."""
        bars = length or self.length
        return simulate(
            self.model, bars, seed=self.seed, paths=paths, bars_per_year=self.bars_per_year
        )

    def trains_apart(self, policy: Policy) -> bool:
        """Whether this is a band policy with no window to learn from."""
        untrained = isinstance(policy, BandML) and policy.training is None
        return untrained and self.rules.window < MIN_RETURNS

    def policies_for(self, paths: range) -> dict[str, Policy]:
        """The policies. Bands without a window learn from a separate path for each traded one."""
        policies, training = dict(self.policies), None
        for name, policy in self.policies.items():
            if isinstance(policy, BandML) and self.trains_apart(policy):
                if training is None:
                    apart = range(_TRAINING_PATHS + paths.start, _TRAINING_PATHS + paths.stop)
                    training = self.prices(apart, TRAINING_BARS)
                policies[name] = replace(policy, training=training)
        return policies

    def __call__(self, paths: range) -> dict[Case, Outcomes]:
        """Trade the numbered paths in every scenario, with every strategy."""
        times, calm, policies = self.times, self.prices(paths), self.policies_for(paths)
        found = {}
        for scenario in (CALM, *self.stresses):
            close = calm if scenario == CALM else self._stressed(scenario, calm, paths)
            for name, policy in policies.items():
                found[scenario, name] = _outcomes(run_batch(policy, times, close, self.rules))
        return found

    def _stressed(self, scenario: str, calm: Floats, paths: range) -> Floats:
        stress, window = self.stresses[scenario], self.rules.window
        return apply_stress(stress, self.model, calm, self.seed, paths, self.bars_per_year, window)


def _outcomes(run: BatchRun) -> Outcomes:
    # Summed along contiguous bars, a path's figures round alike in a chunk of any width.
    equity, cash = np.ascontiguousarray(run.equity), run.rules.cash
    returns = statistics.bar_returns(equity, cash)
    figures = {
        "total_return": statistics.total_return(equity, cash),
        "sharpe": statistics.sharpe(returns, run.rules.bars_per_year or TRADING_DAYS),
        "max_drawdown": statistics.max_drawdown(equity, cash),
        "turnover": run.turnover,
        "costs": run.costs,
        "ruined": run.ruined,
    }
    return Outcomes(figures, {kind: int(np.count_nonzero(n)) for kind, n in run.events.items()})
