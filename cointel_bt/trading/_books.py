"""Cash, shares, costs and ruin, for any number of assets and lanes.

This runs on every bar, where NumPy costs by the call. So what is rarely needed waits behind a quick
test, and ``count_nonzero`` and ``argmin`` (which finds any NaN) stand in for the slower ``any`` and
``min``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Bools, Floats
from cointel_bt._formatting import listed
from cointel_bt.errors import SettingError
from cointel_bt.trading._costs import AccountCosts, Costs, costs_of
from cointel_bt.trading._events import Notify
from cointel_bt.trading._market import Absences
from cointel_bt.trading._rules import (
    POLICY_RULES,
    PortfolioRules,
    Rules,
    changed,
    cost_rate,
    interest_of,
)
from cointel_bt.trading._sizing import as_divisor, total


class Fill(NamedTuple):
    """One of a bar's fills. ``slippage`` is money that ``price`` includes, unlike ``fee``."""

    asset: int
    shares: float
    price: float
    fee: float
    slippage: float


class WriteOffs(NamedTuple):
    """Positions that were closed as delisted, kept in case their symbols trade again.

    Attributes:
        shares: What was held; zero for the other assets.
        price, fees: Of the fill that closed it.
        close: Its last close, on which a short goes on owing the borrow fee.
        day: That of the fill, since 1970.
        closing: Not zero where the position is to be sold as soon as it can be.
    """

    shares: Floats
    price: Floats
    fees: Floats
    close: Floats
    day: Floats
    closing: Floats


class Books:
    """What is held, and what holding and trading it cost. ``Ledger`` adds the orders.

    Arrays over the assets have shape (assets, lanes); the others have shape (lanes,). They are
    replaced and never changed, so a caller may keep them.

    An asset without a price on a bar is valued at its last close and is not traded. An order for it
    waits for its next price. Once it counts as delisted it is written off, and if it trades again
    the write-off is reversed, so that the holder bears the move.

    Attributes:
        pending: The shares to hold after the next fill, if any are awaited.
        trade: Shares bought on this bar, at ``price``, for ``fees``.
        commission, impact: Those parts of ``fees``, under an account.
        costs: What orders cost.
        borrow: The borrow fee charged on this bar.
        close: Each asset's last close.
        values: The worth of ``shares`` at that close.
        tradable: The assets that have a price on this bar. ``None`` means all.
        absences: Which assets are without a price, and why.
        written_off: The positions in delisted assets, if there are any.
        fills: This bar's, one by one, where ``trade`` and ``price`` cannot tell them all.
        deposit: Money paid in on this bar.
        started: Whether its policy has made a first decision, from which on interest accrues.
            ``None`` where no policy trades it.
    """

    fills: tuple[Fill, ...] = ()
    written_off: WriteOffs | None = None
    deposit = 0.0
    started: bool | None = None

    def __init__(self, rules: Rules, lanes: int, notify: Notify, symbols: Sequence[str]) -> None:
        self.rules = rules
        self.symbols = symbols
        self._notify = notify
        self._portfolio_rules = rules if isinstance(rules, PortfolioRules) else PortfolioRules()
        self._rate = np.asarray(cost_rate(rules))
        self.share_costs(costs_of(rules, len(symbols), lanes))
        self._daily_borrow = np.asarray(rules.borrow_bps) / 1e4 / 365
        self._borrows = bool(self._daily_borrow.any())
        self._interest = interest_of(rules)
        self._rules_for_a_policy = changed(rules, POLICY_RULES)
        self._zero_by_asset, self._zero = np.zeros((len(symbols), lanes)), np.zeros(lanes)
        self._day: int | None = None

        self.absences = Absences(len(symbols))
        self.cash = self.equity = np.full(lanes, float(rules.cash))
        self.shares = self.values = self._zero_by_asset
        self.trade = self.fees = self.price = self._zero_by_asset
        self.commission = self.impact = self._zero_by_asset
        # Any positive number serves until an asset's first price, since none of it is held.
        self.close = self._zero_by_asset + 1.0
        self.borrow = self._zero
        self.ruined = np.zeros(lanes, bool)
        self._any_ruined = False
        self.pending: Floats | None = None
        self.tradable: Bools | None = None

    def share_costs(self, costs: Costs) -> None:
        """Charge by these, which another ledger may be keeping up to date."""
        self.costs = costs
        self._account_costs = costs if isinstance(costs, AccountCosts) else None

    @property
    def held(self) -> Floats:
        """The weights at this close; zero once equity is gone."""
        return self.values / as_divisor(self.equity)

    @property
    def traded(self) -> bool:
        """Whether anything was filled on this bar."""
        return self.trade is not self._zero_by_asset

    @property
    def ordered(self) -> Floats:
        """The shares that will be held if nothing new is ordered."""
        return self.shares if self.pending is None else self.pending

    def observe(
        self,
        seconds: int,
        close: Floats,
        tradable: Bools | None,
        members: Bools | None,
        volume: Floats | None,
        unadjusted: Floats | None,
    ) -> None:
        """Follow the market, on the bars of the warm-up too."""
        self.absences.update(seconds, tradable, members, volume)
        if self._account_costs:
            self._account_costs.liquidity.add(close, volume, unadjusted)
        if self.started is False and tradable is not None:
            self.close = np.where(tradable, close, self.close)

    def _charge(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The cost of each asset's trade, whose ``worth`` is ``trade × price``."""
        if self._account_costs:
            return np.add.reduce(self._account_costs.of_trade(trade, price))
        fees = np.abs(worth)
        fees *= self._rate
        return fees

    def _fill_costs(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The same for a trade that is made, where a subclass knows more than when sizing it."""
        if self._account_costs is None:
            return self._charge(trade, price, worth)
        commission, spread, impact = self._account_costs.of_trade(trade, price)
        self.commission, self.impact = self.commission + commission, self.impact + impact
        return commission + spread + impact

    def _accrue(self, day: int) -> None:
        days, self._day = 0 if self._day is None else day - self._day, day
        self.borrow = self._zero
        if self.started is None and (unused := self._rules_for_a_policy):
            raise SettingError(
                f"Only a strategy that runs a policy can take {listed(unused)}. "
                "Leave that out of the rules, or use a class from cointel_bt.strategies."
            )
        if days and self._interest and self.started:
            self.cash = self.cash + self._interest.earned(self.cash, self.values, day - days, day)
        if days and self._borrows and not self.values.item(self.values.argmin()) >= 0:
            short = total(np.minimum(self.values, self._zero_by_asset))
            self.borrow = self._zero - short * (self._daily_borrow * days)
            self.cash = self.cash - self.borrow

    def _close_delisted(self, tradable: Bools) -> None:
        """Write off what counts as delisted, and cancel the orders that wait for it."""
        if not np.count_nonzero(self.absences.bars):
            return
        delisted = self.absences.delisted & np.logical_or(self.shares, self.ordered)
        if not np.count_nonzero(delisted):
            return
        shares, closing, pending = self.shares * delisted, self.ordered == 0, self.pending
        loss = self._portfolio_rules.delisting_loss
        assumed = f", with an assumed loss of {100 * loss:g}%" if loss else ""
        for bars in np.unique(self.absences.bars[delisted]):
            reason = f"had no price for {bars} bars, and is closed at its last{assumed}."
            self._report_each("delisted", reason, (shares != 0) & (self.absences.bars == bars))
        price = self.close * (1 - loss * np.sign(shares))
        # No order goes to the market, so an account charges only the least that any trade costs.
        worth = -shares * price
        flat = np.abs(worth) * self._rate
        fees = flat if self.rules.account else self._fill_costs(-shares, price, worth)
        self.pending = None
        self._fill(self.shares - shares, price, fees)
        self.pending = None if pending is None else np.where(delisted, 0.0, pending)
        fresh = shares, price, fees, self.close, np.full_like(fees, self._day), closing
        earlier = self.written_off or [self._zero_by_asset] * len(fresh)
        self.written_off = WriteOffs._make(
            np.where(shares != 0, new, old) for new, old in zip(fresh, earlier, strict=True)
        )

    def _note_closing(self, weights: Floats) -> None:
        """A weight of zero for an asset that is written off is an order to sell if it reopens."""
        if (off := self.written_off) is not None:
            self.written_off = off._replace(closing=off.closing + (weights == 0))

    def _reverse_write_offs(self, off: WriteOffs) -> None:
        """Take back the assets that trade again, as if they had been held all along."""
        shares = off.shares if self.tradable is None else off.shares * self.tradable
        if not np.count_nonzero(shares):
            return
        reopened, pending = shares != 0, self.pending
        reason = "trades again, so its close as delisted is undone and the move since is borne."
        self._report_each("reopened", reason, reopened)
        days = np.full_like(shares, self._day) - off.day
        borrow = np.maximum(-shares, 0.0) * off.close * self._daily_borrow * days
        wanted = np.where(reopened, shares * (off.closing == 0), self.ordered)
        self.pending = None
        fees = borrow + self._interest_since(off, shares) - off.fees * reopened
        self._fill(self.shares + shares, np.where(reopened, off.price, self.close), fees)
        self.pending = None if pending is None and (wanted == self.shares).all() else wanted
        left = off.shares - shares
        self.written_off = off._replace(shares=left) if np.count_nonzero(left) else None

    def _interest_since(self, off: WriteOffs, shares: Floats) -> Floats:
        """The interest gained by writing off each of ``shares``, at the rate of that day."""
        gained = np.zeros_like(shares)
        if self._interest is None:
            return gained
        values = self.shares * self.close
        for asset in np.flatnonzero(shares.any(axis=1)).tolist():
            days, if_held = (int(off.day[asset].max()), self._day), values.copy()
            if_held[asset] = shares[asset] * off.close[asset]
            cash = self.cash - shares[asset] * off.price[asset]
            gained[asset] = self._interest.earned(self.cash, values, *days)
            gained[asset] -= self._interest.earned(cash, if_held, *days)
        return gained

    def _report_each(self, kind: str, what_happened: str, assets: Bools) -> None:
        for asset in sorted(
            np.flatnonzero(assets.any(axis=1)).tolist(), key=self.symbols.__getitem__
        ):
            self._notify(kind, f"{self.symbols[asset]} {what_happened}", assets[asset])

    def _fill(self, wanted: Floats, price: Floats, fees: Floats | None = None) -> None:
        trade = wanted - self.shares
        spent = trade * price
        fees = self._fill_costs(trade, price, spent) if fees is None else fees
        spent += fees
        self.cash = self.cash - total(spent)
        self.shares = wanted
        again = self.traded
        if again and not self.fills and np.count_nonzero(np.logical_and(trade, self.trade)):
            self.fills = _one_by_one(self.trade, self.price, self.fees)
        self._on_fill(trade, price, fees)
        if self.pending is not None and self.tradable is not None:
            self.pending = np.where(self.tradable, self.shares, self.pending)
        if again:
            # Something was filled earlier on this bar, such as a delisted asset.
            price = np.where(self.trade != 0, self.price, price)
            trade, fees = trade + self.trade, fees + self.fees
        self.trade, self.price, self.fees = trade, price, fees

    def _on_fill(self, trade: Floats, price: Floats, fees: Floats) -> None:
        """Add to ``fills``, if the bar has any. A subclass passes each fill on to its broker."""
        if self.fills:
            self.fills += _one_by_one(trade, price, fees)

    def _mark(self) -> None:
        self.values = self.shares * self.close
        self.equity = self.cash + total(self.values)
        least = self.equity.item(self.equity.argmin())
        if least <= 0 and (fresh := (self.equity <= 0) & ~self.ruined).any():
            self.ruined, self._any_ruined = self.ruined | fresh, True
            self._notify("ruin", "Equity reached zero: positions closed, trading stopped.", fresh)


def _one_by_one(trade: Floats, price: Floats, fees: Floats) -> tuple[Fill, ...]:
    return tuple(
        Fill(asset, trade.item(asset), price.item(asset), fees.item(asset), 0.0)
        for asset in np.flatnonzero(trade).tolist()
    )
