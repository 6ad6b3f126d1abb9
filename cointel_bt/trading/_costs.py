"""What an order costs. The ledger charges by these objects, and a policy asks the same ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Floats
from cointel_bt.errors import SettingError
from cointel_bt.trading._account import Fee, MarketTerms
from cointel_bt.trading._liquidity import Liquidity
from cointel_bt.trading._rules import MAX_COST_BPS, Rules, cost_rate

# The daily volatility for which an account states its spread.
_STATED_VOLATILITY = 0.02


class Commission:
    """The broker's and third parties' fees, and taxes."""

    def __init__(self, fees: Sequence[Fee]) -> None:
        def column(name: str) -> Floats:
            return np.array([[getattr(fee, name)] for fee in fees])

        self._rates = np.hstack([column("per_share"), column("bps") / 1e4])
        self._minimum, self._maximum = column("minimum"), column("maximum")
        self._maximum_rate = column("maximum_bps") / 1e4
        self._by_side = np.hstack([column("side") != "sell", column("side") != "buy"]).T * 1.0

    def __call__(self, shares: Floats, value: Floats) -> Floats:
        """For orders of these signed ``shares``, each worth a positive ``value``."""
        amounts = np.maximum(self._rates @ (np.abs(shares), value), self._minimum)
        amounts = np.minimum(amounts, np.minimum(self._maximum, self._maximum_rate * value))
        to_buy, to_sell = self._by_side @ amounts
        return np.where(shares > 0, to_buy, to_sell)


class Spread:
    """Half the quoted spread, as a share of the price: Kyle and Obizhaeva's law, or half a tick.

    The law makes it proportional to the cube root of the variance over the value traded. That
    ratio, like the one in :class:`Impact`, is the same whatever the size of a bar.
    """

    def __init__(self, terms: MarketTerms) -> None:
        stated = np.cbrt(_STATED_VOLATILITY**2 / terms.spread_at_value)
        self._scale, self._half_tick = terms.spread_bps / 2e4 / stated, terms.tick / 2

    def __call__(self, illiquidity: Floats, price: Floats) -> Floats:
        half = np.maximum(self._scale * np.cbrt(illiquidity), self._half_tick / price)
        return np.minimum(half, MAX_COST_BPS / 1e4)


class Impact:
    """The square-root law, as a share of the price: volatility × √(order ÷ volume)."""

    def __init__(self, terms: MarketTerms) -> None:
        self._scale = terms.impact

    def __call__(self, illiquidity: Floats, value: Floats) -> Floats:
        return self._scale * np.sqrt(illiquidity * value)


class OrderCosts(NamedTuple):
    """The parts of each order's cost, in money. ``sum()`` of it is the whole."""

    commission: Floats
    spread: Floats
    impact: Floats


class Costs:
    """The run's costs of trading, as the next fill would be charged. A bar has it as ``costs``.

    Arrays have an entry for each symbol of a portfolio, or the shape (2, lanes) for a pair. Without
    an account, the whole of ``cost_bps`` counts as spread.

    Example:
        >>> from cointel_bt.policies import KEEP, PortfolioPolicy
        >>> import numpy as np
        >>> class Thrifty(PortfolioPolicy):
        ...     def decide(self, bar):
        ...         target = bar.active / max(bar.active.sum(), 1)
        ...         orders = (target - bar.held) * bar.equity
        ...         cheap = sum(bar.costs.estimate(orders)) < 0.002 * abs(orders)
        ...         return np.where(cheap, target, KEEP)
    """

    def __init__(self, _rules: Rules, _assets: int, _lanes: int) -> None:
        self._shape = _assets, _lanes
        self._least_rate = np.broadcast_to(cost_rate(_rules), self._shape).ravel()
        self._close: Floats = np.ones(self._shape)
        self._account = account = _rules.account
        self._liquidity = Liquidity(_assets, _lanes)
        if account is not None:
            self._commission = Commission((account.commission, *account.fees))
            self._spread, self._impact = Spread(account.market), Impact(account.market)

    def estimate(self, orders: ArrayLike) -> OrderCosts:
        """The ``commission``, ``spread`` and ``impact`` of an order in each asset, in money.

        Args:
            orders: The value of each at its last close; negative to sell.
        """
        values = self._by_asset(orders)
        parts = self._of_trade(values / self._close, self._close)
        return OrderCosts(*(part.reshape(np.shape(orders)) for part in parts))

    def linearised(self, size: ArrayLike) -> tuple[Floats, Floats]:
        """A fixed fee and a rate that give the cost of orders from ``size`` to twice that.

        Buying and selling count alike. The fee is never negative, and the rate is a fraction.

        Args:
            size: A positive value for each asset, in money.
        """
        size = self._by_asset(size).reshape(np.shape(size))
        if self._account is None:
            return np.zeros_like(size), self._least_rate.reshape(size.shape).copy()
        small, large = (
            np.sum([self.estimate(side * times * size) for side in (1, -1)], axis=(0, 1)) / 2
            for times in (1, 2)
        )
        rate = (large - small) / size
        fee = small - rate * size
        # What is left of a flat rate is rounding.
        return np.where(fee > 1e-9 * small, fee, 0.0), rate

    def _lots(self, shares: Floats, lot: float) -> Floats:
        """The adjusted shares in a lot, for the side of ``shares``. A given ``lot`` overrides."""
        assert self._account is not None
        long, short = (lot or own for own in (self._account.lots.long, self._account.lots.short))
        return self._liquidity.quoted * np.where(shares < 0, short, long)

    def _largest_orders(self) -> Floats | None:
        """The value of the most that one bar's order may take, where there is such a limit."""
        if self._account is None or not self._liquidity.known:
            return None
        traded = self._liquidity.means(slice(None))[0].reshape(self._shape)
        return np.where(
            traded > 0, traded * (self._account.market.max_volume_percent / 100), np.inf
        )

    def _by_asset(self, values: ArrayLike) -> Floats:
        given = np.asarray(values, float)
        if given.shape not in (self._shape, self._shape[:1] * (self._shape[1] == 1)):
            raise SettingError(
                f"The orders have shape {given.shape}. Give a value for each asset, as in bar.held."
            )
        return given.reshape(self._shape)

    def _observe(self, close: Floats, volume: Floats | None, unadjusted: Floats | None) -> None:
        """Follow the market under an account."""
        self._close = np.where(close > 0, close, self._close)
        self._liquidity.add(close, volume, unadjusted)

    def _of_trade(self, trade: Floats, price: Floats) -> Floats:
        """The three parts, stacked, for buying ``trade`` adjusted shares at ``price``."""
        parts = np.zeros((3, trade.size))
        at = np.flatnonzero(trade)
        trade, price = trade.ravel()[at], price.ravel()[at]
        value, spread, liquidity = np.abs(trade) * price, self._least_rate[at], self._liquidity
        if self._account is not None:
            quoted = liquidity.quoted.ravel()[at]
            parts[0, at] = self._commission(trade / quoted, value)
            if liquidity.known:
                traded, variance = liquidity.means(at)
                illiquidity = variance / np.where(traded > 0, traded, np.inf)
                impact = self._impact(illiquidity, value)
                quoted_spread = self._spread(illiquidity, price * quoted) * (traded > 0)
                spread, parts[2, at] = np.maximum(quoted_spread, spread - impact), impact * value
        parts[1, at] = spread * value
        return parts.reshape(3, *self._shape)
