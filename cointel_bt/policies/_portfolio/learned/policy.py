"""The rule ``learned``: the parts of ``peers``, with a fitted forecast in place of its gap."""

import os
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt._files import is_path
from cointel_bt.errors import SettingError
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.learned.features import FEATURES, KIND_OF, KINDS
from cointel_bt.policies._portfolio.learned.moves import Moves
from cointel_bt.policies._portfolio.learned.weights import (
    BAR_SIZE_RATIO,
    Fit,
    Weights,
    best_fit,
    load_weights,
    weights_from,
)
from cointel_bt.policies._portfolio.peers import Peers
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioSetup, sum_by_symbol
from cointel_bt.policies._portfolio.spreads import hedges

# The pace is a half where trading costs this many bars of reversion.
_BARS_OF_REVERSION = 1.5
# A pair's spread must move by this many round trips' costs in so many bars.
_ROUND_TRIPS, _HOLDING_BARS = 4, 21
# Fitted forecasts are smaller than the gap of peers, so positions grow until the mean gross
# exposure is this share of the limit. At full pace they may grow by this many times their size.
_MEAN_EXPOSURE, _MOST_GROWTH = 0.8, 2.0
_EXPOSURE_DECAY = 0.5 ** (1 / 126)
_BY_KIND = np.arange(len(KINDS))[:, None] == KIND_OF
_EARNED = tuple(f"earned_{kind}" for kind in KINDS)


class _Bet(NamedTuple):
    """One decision. ``units`` are the legs' weights for a forecast of 1."""

    legs: Indices
    rows: Indices
    hedge: Floats
    units: Floats
    shares_for_weight: Floats
    forecasts: Floats


@dataclass(kw_only=True, eq=False)
class Learned(Peers):
    """Bet on each symbol against its peers, by what moves of the same kind did before.

    It tells jumps from drift, heavy volume from light, and the night from the day, as far as the
    prices allow. Each bar uses only weights that were fitted on earlier bars, and before the first
    of them it trades as :class:`Peers`. Events of the kind ``weights`` say which it used.

    Attributes:
        pairs: The most pairs to hold, most correlated first. ``None`` holds each symbol's two best.
        reselect: Bars between choices of pairs, and of weights.
        selector: A ``PairSelector``, or ``"file.py:Class"``. ``None`` gives the correlated pairs.
        within_groups: Where groups are given, pair only symbols of one group.
        factors: The most principal components to be neutral to, as for :class:`Peers`.
        band: The no-trade region's half-width, in units of a symbol's typical position. ``None``
            sets it from the symbol's costs.
        balanced: Shift the regions together so that longs and shorts carry the same volatility.
        weights_file: Weights made by ``cointel train SOURCE``. ``None`` gives the shipped ones.

    Example:
        >>> from cointel_bt import portfolio
        >>> from cointel_bt.feeds import simulate_universe
        >>> result = portfolio(simulate_universe(symbols=20, bars=1100), "learned")
        >>> result.events.query("kind == 'weights'").reason.iloc[-1]
        'Using the weights fitted before 2004-01-01 for closes and volumes.'
    """

    half_life: float = field(default=Peers.half_life, init=False, repr=False)
    trend: float = field(default=Peers.trend, init=False, repr=False)
    crowding: float = field(default=Peers.crowding, init=False, repr=False)
    weights_file: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights_file is not None:
            if not is_path(self.weights_file):
                raise SettingError(f"weights_file is {self.weights_file!r}. Give a file's path.")
            self.weights_file = os.fspath(self.weights_file)
        self._weights: Weights | None = None

    def stored_weights(self) -> dict[str, Any]:
        """All its weights, as plain values that :meth:`restore_weights` takes back."""
        return self._loaded().to_dict()

    def restore_weights(self, values: dict[str, Any]) -> None:
        """Use these weights and read no file, as a paper run does when it resumes.

        Args:
            values: What :meth:`stored_weights` gave.
        """
        self._weights = weights_from(values, "The stored run")

    def start(self, setup: PortfolioSetup) -> None:
        super().start(setup)
        self._limit = self._gross
        self._moves: Moves | None = None
        self._said = ""
        #: The weighted mean of the gross exposure, for each unit of ``_gross``.
        self._exposure = 0.65
        self._bets_made: deque[_Bet] = deque(maxlen=1 if setup.rules.fill == "close" else 2)
        self._fill_prices = np.ones(self._count)
        self._earned = np.zeros(len(KINDS))

    def _loaded(self) -> Weights:
        if self._weights is None:
            self._weights = load_weights(self.weights_file)
        return self._weights

    def _reselect(self, bar: PortfolioBar) -> None:
        weights = self._loaded()
        ratio = self._setup.bars_per_year / weights.bars_per_year
        fits = weights.known_at(bar.time)
        if not 1 / BAR_SIZE_RATIO <= ratio <= BAR_SIZE_RATIO:
            reason = f"The weights are for {weights.bars_per_year:,.0f} bars a year"
        elif not fits:
            reason = f"No weights were fitted before {min(fit.date for fit in weights.fits)}"
        else:
            moves = self._pair_up(bar)
            if fit := best_fit(fits, moves.data):
                self._use(bar, fit)
                return
            reason = f"No weights were fitted for {moves.data}"
        self._say(bar, f"{reason}, so it trades as peers.")
        self._moves, self._gross = None, self._limit
        self._bets_made.clear()
        super()._reselect(bar)

    def _pair_up(self, bar: PortfolioBar) -> Moves:
        """Take those pairs of ``peers`` that can pay their costs, and set the pace."""
        candidates, rows, alike = self._correlated_pairs(bar)
        position = max(self._limit * bar.equity / max(len(candidates.symbols), 1), 1.0)
        fee, rate = bar.costs.linearised(np.full(self._count, position))
        pays = _can_pay(candidates, rows, rate[candidates.positions])
        if not pays.all():
            reason = "A pair's gaps are too small to pay for trading them; it is left out."
            bar.report("near_twins", reason)
        self._rows = rows = np.ascontiguousarray(rows[:, pays])
        self._moves = Moves(bar, candidates, rows, alike[pays] ** 2)
        self._pace = pace = 0.0
        if rows.size:
            edge = _BARS_OF_REVERSION * self._moves.reversion
            cost = np.median((rate + fee / position)[candidates.positions[rows]])
            self._pace = pace = float(edge**2 / (edge**2 + cost**2))
        scale = _MEAN_EXPOSURE / max(self._exposure, _MEAN_EXPOSURE / (1 + _MOST_GROWTH * pace))
        self._gross = self._limit * max(scale, 1.0)
        # Slow gaps close only between close peers, which ``peers`` favours. Fast reversion is
        # found in every symbol, so at full pace all carry about the same risk.
        crowding = self.crowding + pace * (1 - self.crowding)
        self._take_pairs(bar, candidates, rows, alike[pays] ** (2 - pace), crowding)
        return self._moves

    def _use(self, bar: PortfolioBar, fit: Fit) -> None:
        self._say(bar, f"Using the weights fitted before {fit.date} for {fit.data}.")
        weights = fit.at(self._pace)
        self._by_kind = _BY_KIND * weights
        named = {f"weight_{name}": one for name, one in zip(FEATURES, weights, strict=True)}
        bar.record(pace=self._pace, slope=fit.slope, **named)

    def _say(self, bar: PortfolioBar, reason: str) -> None:
        if reason != self._said:
            bar.report("weights", reason)
        self._said = reason

    def _update(self, bar: PortfolioBar) -> None:
        super()._update(bar)
        if self._moves is not None:
            self._moves.update(bar)
            exposure = np.abs(bar.held).sum() / self._gross
            self._exposure += (1 - _EXPOSURE_DECAY) * (exposure - self._exposure)

    def _bets(self, bar: PortfolioBar, units: Floats, deviation: Floats) -> Floats:
        if self._moves is None:
            return super()._bets(bar, units, deviation)
        spreads, units = self._spreads, units / deviation
        forecasts = self._by_kind @ self._moves.features
        self._settle(bar)
        shares = bar.equity / bar.last_close
        self._bets_made.append(
            _Bet(spreads.legs, self._rows, spreads.hedge, units, shares, forecasts)
        )
        by_leg = forecasts.sum(axis=0)[self._rows] * spreads.hedge
        return units * (by_leg[0] + by_leg[1])

    def _settle(self, bar: PortfolioBar) -> None:
        """Record what each kind's target has earned from fill to fill, before hedges and costs."""
        prices = bar.open if self._setup.rules.fill == "next" else bar.close
        before = self._fill_prices
        self._fill_prices = np.where(prices > 0, prices, before)
        if len(self._bets_made) == self._bets_made.maxlen:
            bet = self._bets_made[0]
            by_leg = bet.units * (bet.shares_for_weight * (self._fill_prices - before))[bet.legs]
            by_leg = bet.hedge * (by_leg[0] + by_leg[1])
            self._earned += bet.forecasts @ sum_by_symbol(bet.rows, by_leg, bet.forecasts.shape[1])
        bar.record(**dict(zip(_EARNED, self._earned.tolist(), strict=True)))


def _can_pay(candidates: Candidates, rows: Indices, rate: Floats) -> Bools:
    """The pairs whose spreads move far enough, over a holding period, to pay for trading them.

    Near twins differ from bar to bar by noise that does not add up, so single bars would flatter.
    """
    hedge = hedges(candidates, rows)
    step = min(_HOLDING_BARS, candidates.closes.shape[1] - 1)
    returns = np.diff(np.log(candidates.closes[:, ::-step]), axis=1)
    moves = np.einsum("lp,lpt->pt", hedge, returns[rows])
    round_trip = 2 * (np.abs(hedge) * rate[rows]).sum(axis=0)
    return np.sqrt((moves * moves).mean(axis=1)) > _ROUND_TRIPS * round_trip
