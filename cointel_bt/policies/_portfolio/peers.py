"""Our portfolio rule: each symbol against its closest peers, netted and neutral to factors."""

import math
from dataclasses import dataclass

import numpy as np

from cointel_bt._checks import Floats, Indices, check_count, check_flag, check_number
from cointel_bt.model._calendar import TRADING_DAYS
from cointel_bt.policies._no_trade import LEAST_RATE, edges_with_fixed_fee
from cointel_bt.policies._portfolio.candidates import Candidates
from cointel_bt.policies._portfolio.factors import FactorTracker
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioSetup, sum_by_symbol
from cointel_bt.policies._portfolio.regions import Regions
from cointel_bt.policies._portfolio.selecting import SelectingPolicy
from cointel_bt.policies._portfolio.spreads import Spreads

# A year's variance that is added to every spread's, so that near twins do not take all the capital.
_LEAST_VARIANCE = 1e-5 * TRADING_DAYS
# A component needs about this many symbols, and as many bars, to be more than noise.
_OBSERVATIONS_A_FACTOR = 8
# Each hedge uses up one independent bet, and a small universe has none to spare.
_FEWEST_FOR_FACTORS = 64
# The no-trade region's half-width is this times the cube root of cost over volatility.
_BAND_PER_COST = 3.0
# A typical order is this share of a typical position, or up to twice that.
_ORDER_SIZE = 0.5
_TINY = 1e-300


@dataclass(kw_only=True, eq=False)
class Peers(SelectingPolicy):
    """Bet that each symbol's recent gap to its closest peers will close.

    Both legs of a pair carry the same volatility. The pairs are added up by symbol, the sum is made
    neutral to the main common factors, and a symbol is traded only when it is outside a no-trade
    region that widens with its costs. Where each order has a fee, it trades well inside the region.

    Attributes:
        pairs: The most pairs to hold, most correlated first. ``None`` holds each symbol's two best.
        reselect: Bars between choices of pairs.
        selector: A ``PairSelector``, or ``"file.py:Class"``. ``None`` gives ``CorrelatedPairs()``.
        within_groups: Where groups are given, pair only symbols of one group.
        half_life: Bars after which a move counts half towards the gap.
        trend: The share that is subtracted of a gap four times as slow, since old moves tend to go
            on rather than revert. From 0 to 1.
        crowding: How much a pair is scaled down for sharing its symbols with other pairs: 0 not at
            all, and 1 until all symbols count about alike.
        factors: The most principal components to be neutral to. ``None`` is one for every 8 paired
            symbols beyond the first 64, or as many for the window's bars if those are fewer.
        band: The no-trade region's half-width, in units of a symbol's typical position. ``None`` is
            ``3 (cost / spread's volatility)^(1/3)``, about 1 for daily shares at 5 basis points.
        balanced: Shift the regions together so that longs and shorts carry the same volatility.
    """

    reselect: int = 42
    half_life: float = 32.0
    trend: float = 0.4
    crowding: float = 0.5
    factors: int | None = None
    band: float | None = None
    balanced: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("half_life", self.half_life, at_least=1, at_most=1e6)
        check_number("trend", self.trend, at_least=0, at_most=1)
        check_number("crowding", self.crowding, at_least=0, at_most=1)
        check_flag("balanced", self.balanced)
        if self.factors is not None:
            check_count("factors", self.factors, 0)
        if self.band is not None:
            check_number("band", self.band, at_least=0)

    def start(self, setup: PortfolioSetup) -> None:
        super().start(setup)
        rules = setup.rules
        self._count = len(setup.symbols)
        self._least_variance = _LEAST_VARIANCE / setup.bars_per_year
        self._gross = 1.0 if rules.max_gross == math.inf else rules.max_gross
        self._tracker = FactorTracker(self._count)

    def decide(self, bar: PortfolioBar) -> Floats:
        if self._choice_due(bar):
            self._reselect(bar)
        else:
            self._update(bar)
        deviation = self._deviation()
        units, typical = self._sizes(bar, deviation)
        target = bar.net(self._spreads.legs, self._bets(bar, units, deviation))
        target = self._hedged(target, typical)
        held, regions = bar.held, Regions(typical * self._band, self._inner)
        if self.balanced:
            target += regions.band * regions.balancing_shift(held, target, self._volatility)
        return self._keeping_halted(regions.weights(held, target, self._setup.rules.max_gross))

    def _update(self, bar: PortfolioBar) -> None:
        self._spreads.update(bar.last_close, bar.tradable)

    def _bets(self, bar: PortfolioBar, units: Floats, deviation: Floats) -> Floats:
        """The legs' weights: ``units`` against each deviation of a pair's gap."""
        return units * (self._spreads.gap / -deviation)

    def _hedged(self, targets: Floats, typical: Floats) -> Floats:
        """One target, or one in each row, without its exposure to the common factors."""
        if self._loadings is None:
            return targets
        return targets - (self._hedges @ (self._loadings @ targets.T)).T * (typical > 0)

    def _deviation(self) -> Floats:
        return np.sqrt(self._spreads.variance + self._least_variance)

    def _sizes(self, bar: PortfolioBar, deviation: Floats) -> tuple[Floats, Floats]:
        """The legs' weights for a gap of one deviation, and each symbol's typical position.

        The typical positions add up to the gross exposure that is allowed.
        """
        legs = self._spreads.legs
        active = bar.active[legs]
        units = self._spreads.hedge * (self._strength / deviation * (active[0] & active[1]))
        typical = np.sqrt(sum_by_symbol(legs, units * units, self._count))
        scale = self._gross / (typical.sum() + _TINY)
        return units * scale, typical * scale

    def _reselect(self, bar: PortfolioBar) -> None:
        candidates, rows, alike = self._correlated_pairs(bar)
        self._take_pairs(bar, candidates, rows, alike**2, self.crowding)

    def _correlated_pairs(self, bar: PortfolioBar) -> tuple[Candidates, Indices, Floats]:
        """The candidates, the rows of the chosen pairs, and their positive correlations."""
        candidates, rows = self._choose(bar, self._setup.rules.window + 1)
        alike = np.zeros(0) if not rows.size else candidates.correlation[rows[0], rows[1]]
        if (alike <= 0).any():
            bar.report("unlike_pair", "A chosen pair is not positively correlated; it is left out.")
        return candidates, np.ascontiguousarray(rows[:, alike > 0]), alike[alike > 0]

    def _take_pairs(
        self,
        bar: PortfolioBar,
        candidates: Candidates,
        rows: Indices,
        strength: Floats,
        crowding: float,
    ) -> None:
        load = sum_by_symbol(rows, np.array([strength, strength]), len(candidates.symbols))
        self._strength = strength / (load[rows[0]] * load[rows[1]]) ** (crowding / 2)
        self._spreads = Spreads(candidates, rows, self.half_life, self.trend)
        self._set_regions(bar)
        self._volatility = np.zeros(self._count)
        self._volatility[candidates.positions] = candidates.volatility
        self._find_factors(candidates, np.flatnonzero(load))

    def _set_regions(self, bar: PortfolioBar) -> None:
        """Each symbol's edges, in units of its typical position, from what its orders cost.

        They follow the cube-root law for small costs, at the mean volatility of its spreads.
        """
        legs, deviation = self._spreads.legs, self._deviation()
        typical = self._sizes(bar, deviation)[1]
        fee, rate = bar.costs.linearised(np.maximum(_ORDER_SIZE * typical * bar.equity, 1.0))
        rate = np.maximum(rate, LEAST_RATE * (fee > 0))
        weights = np.abs(self._spreads.hedge) * self._strength
        total = sum_by_symbol(legs, weights, self._count) + _TINY
        inverse_volatility = sum_by_symbol(legs, weights / deviation, self._count) / total
        band = _BAND_PER_COST * np.cbrt(rate * inverse_volatility)
        self._band = band if self.band is None else np.full_like(band, self.band)
        self._inner: Floats | None = None
        if fee.any():
            outer, inner = edges_with_fixed_fee(fee / bar.equity, rate, self._band * typical)
            self._band, self._inner = self._band * outer, inner / outer

    def _find_factors(self, candidates: Candidates, rows: Indices) -> None:
        """Set the exposure of a weight to each factor, and the weights that cancel a unit of it."""
        spare = min(len(rows), candidates.returns.shape[1]) - _FEWEST_FOR_FACTORS
        count = max(spare, 0) // _OBSERVATIONS_A_FACTOR
        count = count if self.factors is None else min(count, self.factors)
        self._loadings: Floats | None = None
        if not count:
            return
        positions, volatility = candidates.positions[rows], candidates.volatility[rows]
        # With the floor, a symbol that hardly moves is not asked to hedge the others.
        floored = np.sqrt(volatility**2 + self._least_variance)
        returns = candidates.standardised[rows]
        returns *= (volatility / floored)[:, None]
        loadings = self._tracker.update(positions, returns, count)
        self._loadings, self._hedges = (
            np.zeros((count, self._count)),
            np.zeros((self._count, count)),
        )
        self._loadings[:, positions] = loadings.T * floored
        self._hedges[positions] = loadings / floored[:, None]
