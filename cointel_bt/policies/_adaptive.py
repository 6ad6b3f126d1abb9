"""Control that allows for costs and for doubt about the fit."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cointel_bt._checks import Floats, PerLane, check_choice, check_number
from cointel_bt.model._calibration import LEADERS
from cointel_bt.model._parameters import Cointelation
from cointel_bt.policies._fitted import check_model, fitting_window
from cointel_bt.policies._forecast import Beliefs, FilterBank, Forecast
from cointel_bt.policies._no_trade import LEAST_RATE, edges_with_fixed_fee, no_trade_region
from cointel_bt.policies._policy import KEEP, Bar, Policy, Setup, Target
from cointel_bt.trading._rules import Rules

# Prices move a position at the cap a little either side of it. That is not worth a trade.
_DRIFT_AT_CAP = 0.1
# A typical order in one leg is this share of the gross exposure allowed, or up to twice that.
_ORDER_SIZE = 0.05
# Bars between looks at an account's costs, which move with prices and volumes.
_REPRICE = 21


@dataclass(kw_only=True, eq=False)
class Adaptive(Policy):
    """Long one leg and short the other, trading only to the edge of a no-trade region.

    The region surrounds the control weight ``forecast / ((1 − gamma) variance)``, and widens with
    the run's costs. Where each order has a fee, it starts a trade further out and ends it further
    in. The forecast averages over speeds of reversion and over how much
    the level drifts, with no reversion at all among the candidates.

    Attributes:
        gamma: The power of the utility, below 1. Zero is log utility, and lower is more cautious.
        model: Known parameters, per year. ``None`` gives that average.
        leader: With a given ``model``, ``"y"`` says that the second leg leads.
    """

    gamma: PerLane = -4.0
    model: Cointelation | None = None
    leader: str = "auto"

    _beliefs: ClassVar[Beliefs] = Beliefs()

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, below=1, many=True)
        check_model(self.model)
        check_choice("leader", self.leader, LEADERS)

    def history_needed(self, rules: Rules) -> int:
        return fitting_window(rules) if self.model is None else 1

    def start(self, setup: Setup) -> None:
        self._setup = setup
        self._delayed = setup.rules.fill != "close"
        self._borrow = setup.rules.borrow_bps / 1e4 / setup.bars_per_year

    def decide(self, bar: Bar) -> Target:
        if bar.index == 0 or (self._setup.rules.account and bar.index % _REPRICE == 0):
            self._price_orders(bar)
        forecast = self._learned(bar) if self.model is None else self._known(self.model, bar)
        low, high = no_trade_region(forecast, 1 - self.gamma, self._cost, self._borrow)
        start_low, start_high = low, high
        if self._has_fee:
            centre, half_width = (low + high) / 2, (high - low) / 2
            outer, inner = edges_with_fixed_fee(self._fee, self._cost, half_width)
            start_low, start_high = centre - outer * half_width, centre + outer * half_width
            low, high = centre - inner * half_width, centre + inner * half_width
        bar.record(
            forecast=forecast.mean * self._setup.bars_per_year, lowest=start_low, highest=start_high
        )

        weights = bar.held
        held, cap = (weights[0] - weights[1]) / 2, self._setup.rules.max_gross / 2
        near_cap, past_cap = cap * (1 - _DRIFT_AT_CAP), cap * (1 + _DRIFT_AT_CAP)
        outside = (held < np.minimum(start_low, near_cap)) | (
            held > np.maximum(start_high, -near_cap)
        )
        trade = outside | (np.abs(held) > past_cap)
        if not np.count_nonzero(trade):
            return None
        weight = np.where(trade, np.minimum(np.maximum(held, low), high), KEEP)
        return weight, -weight

    def _price_orders(self, bar: Bar) -> None:
        """The rate and the fee for changing both legs' weights, as shares of equity."""
        equity = np.maximum(bar.equity, 1.0)
        size = _ORDER_SIZE * min(self._setup.rules.max_gross, 2.0) * equity
        fees, rates = bar.costs.linearised([size, size])
        self._fee, self._has_fee = fees.sum(axis=0) / equity, bool(fees.any())
        self._cost = np.maximum(rates, LEAST_RATE * (fees > 0)).sum(axis=0)

    def _learned(self, bar: Bar) -> Forecast:
        x, y = bar.history(self._setup.rules.window + 1 if bar.index == 0 else 2)
        ratio = x / y
        moves = np.log(ratio[:, 1:] / ratio[:, :-1])
        if bar.index == 0:
            self._bank = FilterBank(self._beliefs, moves, self._delayed)
        else:
            self._bank.update(moves[:, 0])
        return self._bank.forecast()

    def _known(self, model: Cointelation, bar: Bar) -> Forecast:
        sign, ratio = (-1, bar.y / bar.x) if self.leader == "y" else (1, bar.x / bar.y)
        step = 1 / self._setup.bars_per_year
        pull = -math.expm1(-model.kappa * step)
        reach = 1 - pull if self._delayed else 1.0
        mean: Floats = sign * reach * (model.mu * step + pull * (1 - model.level * ratio))
        variance = np.full_like(mean, model.spread_variance * step)
        return Forecast(mean, variance, (reach * pull) ** 2 * variance, np.full_like(mean, pull))
