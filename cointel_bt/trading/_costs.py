"""What an order costs. The ledger charges by these objects, and a policy asks the same ones."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cointel_bt._checks import Floats, Indices
from cointel_bt.errors import SettingError
from cointel_bt.trading._account import Account, Fee, MarketTerms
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
        self._rate = np.broadcast_to(cost_rate(_rules), self._shape).ravel()

    def estimate(self, orders: ArrayLike) -> OrderCosts:
        """The ``commission``, ``spread`` and ``impact`` of an order in each asset, in money.

        Args:
            orders: The value of each at its last close; negative to sell.
        """
        parts = self._parts(self._by_asset(orders))
        return OrderCosts(*parts.reshape(3, *np.shape(orders)))

    def linearised(self, size: ArrayLike) -> tuple[Floats, Floats]:
        """A fixed fee and a rate that give the cost of orders from ``size`` to twice that.

        Buying and selling count alike. The fee is never negative, and the rate is a fraction.

        Args:
            size: A positive value for each asset, in money.
        """
        fee, rate = self._fee_and_rate(self._by_asset(size))
        return fee.reshape(np.shape(size)), rate.reshape(np.shape(size))

    def _by_asset(self, values: ArrayLike) -> Floats:
        given = np.asarray(values, float)
        if given.shape != self._shape and (*given.shape, 1) != self._shape:
            raise SettingError(
                f"The orders have shape {given.shape}. Give a value for each asset, as in bar.held."
            )
        return given.reshape(self._shape)

    def _parts(self, values: Floats) -> Floats:
        return np.outer([0, 1, 0], np.abs(values).ravel() * self._rate)

    def _fee_and_rate(self, size: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(size), self._rate.copy()


class AccountCosts(Costs):
    """The same under an account, with its lots and its limit on an order's share of the volume.

    Shares here are adjusted ones, like the ledger's. Arrays have the shape (assets, lanes).
    """

    def __init__(self, account: Account, rules: Rules, assets: int, lanes: int) -> None:
        super().__init__(rules, assets, lanes)
        self._commission = Commission((account.commission, *account.fees))
        self._spread, self._impact = Spread(account.market), Impact(account.market)
        self._long_lot, self._short_lot = (rules.lot or lot for lot in astuple(account.lots))
        self._share_of_volume = account.market.max_volume_percent / 100
        self.liquidity = Liquidity(assets, lanes)

    def of_trade(self, trade: Floats, price: Floats) -> Floats:
        """The parts of :class:`OrderCosts`, stacked, for buying ``trade`` shares at ``price``."""
        parts, liquidity = np.zeros((3, trade.size)), self.liquidity
        at = trade.ravel().nonzero()[0]
        trade, price, quoted = trade.take(at), price.take(at), liquidity.quoted.take(at)
        value, spread = np.abs(trade) * price, self._rate[at]
        if not len(at):
            return parts.reshape(3, *self._shape)
        parts[0, at] = self._commission(trade / quoted, value)
        if liquidity.known:
            traded, variance = liquidity.means(at)
            known = traded > 0
            illiquidity = variance / np.where(known, traded, np.inf)
            impact = self._impact(illiquidity, value)
            spread = np.maximum(self._spread(illiquidity, price * quoted) * known, spread - impact)
            parts[2, at] = impact * value
        parts[1, at] = spread * value
        return parts.reshape(3, *self._shape)

    def lots(self, shares: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """The shares in a lot, on the side of ``shares``, for those assets."""
        return self.liquidity.quoted[rows] * np.where(shares < 0, self._short_lot, self._long_lot)

    def largest_orders(self) -> Floats | None:
        """The value that one bar's order may have, or ``None`` without volumes."""
        if not self.liquidity.known:
            return None
        traded = self.liquidity.value_traded()
        return np.where(traded > 0, traded * self._share_of_volume, np.inf)

    def _parts(self, values: Floats) -> Floats:
        close = self.liquidity.close
        close = np.where(close > 0, close, 1.0)
        return self.of_trade(values / close, close)

    def _fee_and_rate(self, size: Floats) -> tuple[Floats, Floats]:
        small, large = (
            (self._parts(one) + self._parts(-one)).sum(axis=0) / 2 for one in (size, 2 * size)
        )
        rate = (large - small) / size
        fee = small - rate * size
        # Of a flat rate, only rounding is left.
        return np.where(fee > 1e-9 * small, fee, 0.0), rate


def costs_of(rules: Rules, assets: int, lanes: int) -> Costs:
    """Those of the rules' account, or their flat rate."""
    if rules.account is None:
        return Costs(rules, assets, lanes)
    return AccountCosts(rules.account, rules, assets, lanes)
