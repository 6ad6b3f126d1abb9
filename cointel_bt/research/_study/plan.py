"""What a study simulates and trades, and doing that for one part of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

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
from cointel_bt.research._policy_settings import with_settings
from cointel_bt.research._statistics.performance import headline
from cointel_bt.trading._interest import cash_returns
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
# Narrower chunks cost more a bar, so they stay this wide for as long as 1 GB allows.
_CHUNK_PRICES = 12_500_000
_COPIES_IN_A_FIT = 4
_MEASURED_AT_ONCE = 100
# Training paths are numbered from here, far past any traded one.
_TRAINING_PATHS = 2**31

#: A scenario and a strategy.
Case = tuple[str, str]


class Part(NamedTuple):
    """A chunk of paths, in one scenario, for one strategy."""

    paths: range
    scenario: str
    strategy: str


@dataclass(frozen=True)
class Outcomes:
    """Each metric of each path, and how many paths met each kind of event."""

    metrics: dict[str, np.ndarray]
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

    def parts(self) -> list[Part]:
        """The work. Paths are cut at the same numbers however many paths or workers there are."""
        held = self.bars + _COPIES_IN_A_FIT * self.rules.window
        size = min(_CHUNK_PATHS, max(1, _CHUNK_PRICES // held))
        return [
            Part(range(first, min(first + size, self.paths)), scenario, strategy)
            for first in range(0, self.paths, size)
            for scenario in (CALM, *self.stresses)
            for strategy in self.policies
        ]

    def prices(self, paths: range, scenario: str = CALM) -> Floats:
        """The closes of the numbered paths."""
        calm = _traded(self.model, self.length, self.seed, paths, self.bars_per_year)
        if scenario == CALM:
            return calm
        stress, window = self.stresses[scenario], self.rules.window
        return apply_stress(stress, self.model, calm, self.seed, paths, self.bars_per_year, window)

    def trains_apart(self, policy: Policy) -> bool:
        """Whether this is a band policy with no window to learn from."""
        untrained = isinstance(policy, BandML) and policy.training is None
        return untrained and self.rules.window < MIN_RETURNS

    def policy(self, strategy: str, paths: range) -> Policy:
        """A policy. Bands without a window learn from a separate path for each traded one."""
        policy = self.policies[strategy]
        if not self.trains_apart(policy):
            return policy
        apart = range(_TRAINING_PATHS + paths.start, _TRAINING_PATHS + paths.stop)
        training = _training(self.model, TRAINING_BARS, self.seed, apart, self.bars_per_year)
        return with_settings(policy, {"training": training})

    def __call__(self, part: Part) -> Outcomes:
        """Trade one part."""
        policy = self.policy(part.strategy, part.paths)
        close = self.prices(part.paths, part.scenario)
        return _outcomes(run_batch(policy, self.times, close, self.rules), self.bars_per_year)


def _simulated(model: Cointelation, bars: int, seed: int, paths: range, per_year: float) -> Floats:
    prices = simulate(model, bars, seed=seed, paths=paths, bars_per_year=per_year)
    prices.flags.writeable = False
    return prices


# One part after another asks for the same paths.
_traded, _training = lru_cache(maxsize=1)(_simulated), lru_cache(maxsize=1)(_simulated)


def _outcomes(run: BatchRun, bars_per_year: float) -> Outcomes:
    slices = np.array_split(run.equity, math.ceil(len(run.equity) / _MEASURED_AT_ONCE))
    # Summed along contiguous bars, a path's metrics round alike in a chunk of any width.
    terms = run.rules.cash, bars_per_year, cash_returns(run.rules.interest, run.times)
    found = [headline(np.ascontiguousarray(one), *terms) for one in slices]
    metrics = {name: np.concatenate([part[name] for part in found]) for name in found[0]}
    metrics |= {"turnover": run.turnover, "costs": run.costs, "ruined": run.ruined}
    return Outcomes(metrics, {kind: int(np.count_nonzero(n)) for kind, n in run.events.items()})
