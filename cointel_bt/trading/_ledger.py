"""Cash, shares, costs and ruin, for any number of assets and lanes.

This runs on every bar, where NumPy costs by the call. So what is rarely needed waits behind a quick
test, and ``count_nonzero`` and ``argmin`` (which finds any NaN) stand in for the slower ``any`` and
``min``.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cointel_bt._checks import Bools, Floats, PerLane
from cointel_bt._formatting import listed
from cointel_bt.errors import SettingError
from cointel_bt.model._calendar import DAY
from cointel_bt.trading._costs import Costs
from cointel_bt.trading._events import Notify, ignore
from cointel_bt.trading._lots import round_by_side, within_volume
from cointel_bt.trading._market import Absences, WriteOffs
from cointel_bt.trading._rules import (
    POLICY_RULES,
    PortfolioRules,
    Rules,
    changed,
    cost_rate,
    fill_prices,
    interest_of,
)
from cointel_bt.trading._sizing import (
    affordable_share,
    affordable_share_of_pair,
    as_divisor,
    cap_gross,
    cap_net,
    flat_if_one_sided,
    round_lots,
    total,
)

#: The names of a pair's assets, where its symbols do not matter.
LEGS = ("x", "y")
# A trade below this share of equity is rounding noise.
_DUST = 1e-11


class Fill(NamedTuple):
    """One of a bar's fills. ``slippage`` is money that ``price`` includes, unlike ``fee``."""

    asset: int
    shares: float
    price: float
    fee: float
    slippage: float


class Ledger:
    """An account. On each bar, call :meth:`observe`, :meth:`advance` and then :meth:`order`.

    Arrays over the assets have shape (assets, lanes); the others have shape (lanes,). They are
    replaced and never changed, so a caller may keep them.

    An asset without a price on a bar is valued at its last close and is not traded. An order for it
    waits for its next price. Once it counts as delisted it is written off, and if it trades again
    the write-off is reversed, so that the holder bears the move.

    Attributes:
        target: The last weights ordered, after the limits.
        pending: The shares to hold after the next fill, if any are awaited.
        trade: Shares bought on this bar, at ``price``, for ``fees``.
        commission, impact: Those parts of ``fees``, under an account.
        costs: What orders cost, and how large they may be.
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

    def __init__(
        self, rules: Rules, lanes: int, notify: Notify = ignore, symbols: Sequence[str] = LEGS
    ) -> None:
        self.rules = rules
        self.symbols = symbols
        self._notify = notify
        self._portfolio_rules = rules if isinstance(rules, PortfolioRules) else PortfolioRules()
        self._rate = np.asarray(cost_rate(rules))
        #: One pair at a flat rate, for which plain floats are several times as quick as arrays.
        #: A subclass whose ``_charge`` adds anything to that rate turns this off.
        self._lone_pair = lanes == 1 and len(symbols) == 2 and self._rate.size == 1
        self._lone_pair &= rules.account is None
        self.costs = Costs(rules, len(symbols), lanes)
        self._held_back = False
        self._daily_borrow = np.asarray(rules.borrow_bps) / 1e4 / 365
        self._borrows = bool(self._daily_borrow.any())
        self._interest = interest_of(rules)
        self._rules_for_a_policy = changed(rules, POLICY_RULES)
        self._lot: PerLane = rules.lot
        self._long_limit = max(1.0, rules.max_gross)
        self._zero_by_asset, self._zero = np.zeros((len(symbols), lanes)), np.zeros(lanes)
        self._day: int | None = None

        self.absences = Absences(len(symbols))
        self.cash = self.equity = np.full(lanes, float(rules.cash))
        self.shares = self.values = self.target = self._zero_by_asset
        self.trade = self.fees = self.price = self._zero_by_asset
        self.commission = self.impact = self._zero_by_asset
        # Any positive number serves until an asset's first price, since none of it is held.
        self.close = self._zero_by_asset + 1.0
        self.borrow = self._zero
        self.ruined = np.zeros(lanes, bool)
        self._any_ruined = False
        self.pending: Floats | None = None
        self.tradable: Bools | None = None

    @property
    def held(self) -> Floats:
        """The weights at this close; zero once equity is gone."""
        return self.values / as_divisor(self.equity)

    @property
    def traded(self) -> bool:
        """Whether anything was filled on this bar."""
        return self.trade is not self._zero_by_asset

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
        self.absences.update(seconds, tradable, members)
        if self.rules.account is not None:
            self.costs._observe(close, volume, unadjusted)
        if self.started is False and tradable is not None:
            self.close = np.where(tradable, close, self.close)

    def advance(
        self, seconds: int, opened: Floats, close: Floats, tradable: Bools | None = None
    ) -> None:
        """Move to a new bar: accrue interest and fees, fill what is pending, and mark.

        Prices are ignored where ``tradable`` is false.
        """
        self.trade = self.fees = self.commission = self.impact = self._zero_by_asset
        opened = fill_prices(self.rules, opened, close)
        self.tradable, self.fills = tradable, ()
        self._accrue(seconds // DAY)
        if tradable is None:
            self.close = close
        else:
            has_opens, self.close = opened is not close, np.where(tradable, close, self.close)
            opened = np.where(tradable, opened, self.close) if has_opens else self.close
            self._close_delisted(tradable)
        if self.written_off is not None:
            self._reverse_write_offs(self.written_off)
        # Where fills are at the deciding close, an order that had to wait joins this bar's.
        if self.pending is not None and (
            self.rules.fill != "close" or (tradable is None and not self._held_back)
        ):
            self._execute(opened, gapped=True)
        self._mark()

    def order(self, weights: Floats | None, members: Bools | None = None) -> None:
        """Trade to ``weights``, replacing any pending order.

        NaN keeps an asset's shares, and ``None`` keeps all. An asset without a price on this bar
        can only be closed. One that ``members`` does not mark is closed, whatever its weight.
        """
        if self._any_ruined:
            weights = np.where(self.ruined, 0.0, np.nan if weights is None else weights)
            weights = weights + self._zero_by_asset
        if members is not None:
            weights = self._members_only(weights, members)
        if weights is not None:
            self._note_closing(weights)
            self.pending = self._size(*self._within_limits(weights))
        if self.pending is not None and self.rules.fill == "close":
            self._execute(self.close, gapped=False)
            self._mark()

    def with_charges(self, rules: Rules, close: Floats) -> Rules:
        """``rules``, with whatever else this account is charged counted into their costs."""
        return rules

    def idle(self) -> None:
        """Time passes without a bar that can be traded."""

    @property
    def ordered(self) -> Floats:
        """The shares that will be held if nothing new is ordered."""
        return self.shares if self.pending is None else self.pending

    def _members_only(self, weights: Floats | None, members: Bools) -> Floats | None:
        leaving = (self.ordered != 0) & ~members
        if np.count_nonzero(leaving):
            self._report_each("left_membership", "left the membership, and is closed.", leaving)
            weights = np.where(leaving, 0.0, np.nan if weights is None else weights)
        # Multiplying leaves NaN, which is to keep no shares, as it is.
        return None if weights is None else weights * members

    def _within_limits(self, weights: Floats) -> tuple[Floats, Bools | None]:
        """The weights after the limits, and the assets whose shares stay as they are.

        Kept shares count towards the limits. In a lane that trades anything else, they are scaled
        with the rest if a limit binds. Shares without a price count too, even if they are to be
        sold, but cannot be scaled.
        """
        if self.tradable is None and not math.isnan(weights.item(weights.argmin())):
            return self._apply_limits(weights, None), None
        keep, held, frozen, unsold = np.isnan(weights), self.held, None, None
        if self.tradable is not None:
            frozen = ~self.tradable
            keep |= frozen & (weights != 0)
            if np.count_nonzero(frozen & np.logical_or(self.shares, self.ordered)):
                unsold = frozen & ~keep
                awaited = self.ordered * self.close / as_divisor(self.equity)
                held = np.where(frozen & keep & (np.abs(awaited) > np.abs(held)), awaited, held)
        weights = np.where(keep if unsold is None else keep | unsold, held, weights)
        limited = self._apply_limits(weights, frozen)
        idle = keep.all(axis=0)
        if limited is not weights:
            keep &= (limited == weights) | idle
        if unsold is not None:
            limited = np.where(unsold, 0.0, limited)
        return np.where(idle, self.target, limited) if np.count_nonzero(idle) else limited, keep

    def _apply_limits(self, weights: Floats, frozen: Bools | None) -> Floats:
        largest, max_net = self._portfolio_rules.max_weight, self._portfolio_rules.max_net
        if largest < math.inf:
            clipped = np.minimum(np.maximum(weights, -largest), largest)
            weights = clipped if frozen is None else np.where(frozen, weights, clipped)
        weights = cap_gross(weights, self.rules.max_gross, frozen)
        return cap_net(weights, max_net, frozen) if max_net < math.inf else weights

    def _size(self, weights: Floats, keep: Bools | None = None) -> Floats:
        """The shares that give ``weights`` at this close and leave the cash to pay for them."""
        self.target = weights
        values = weights * self.equity
        wanted = values / self.close
        share = self._affordable(wanted, values, self.close, self.equity, self._long_limit)
        if share is not None:
            wanted, values = wanted * share, values * share
        if self.rules.lot or self.rules.account:
            if keep is not None and self.rules.account:
                wanted = np.where(keep, self.ordered, wanted)
            wanted, unhedged = self._in_whole_lots(wanted, keep, may_round_up=share is None)
            if (refused := unhedged if keep is None else unhedged & ~keep.all(axis=0)).any():
                self._notify("refused_order", self._too_few_lots, refused)
        change = np.abs(values - self.values)
        if smallest := self._portfolio_rules.min_order:
            small = np.abs(wanted - self.shares) * self.close < smallest
            wanted = np.where(small & (wanted != 0), self.shares, wanted)
        richest = self.equity.item(self.equity.argmax())
        if change.item(change.argmin()) < _DUST * richest:
            wanted = np.where((change < _DUST * self.equity) & (values != 0), self.shares, wanted)
        return wanted if keep is None else np.where(keep, self.ordered, wanted)

    def _in_whole_lots(
        self, wanted: Floats, keep: Bools | None = None, *, may_round_up: bool = False
    ) -> tuple[Floats, Bools]:
        """The shares in lots, and the lanes left flat because one side came to less than a lot."""
        if self.rules.account is None:
            return round_lots(wanted, self._lot)
        moving = wanted != self.shares if keep is None else (wanted != self.shares) & ~keep
        if not len(rows := np.flatnonzero(moving.any(axis=1))):
            return wanted, np.zeros(moving.shape[1], bool)
        lots = self.costs._lots(wanted, self.rules.lot) * moving
        room = self.rules.max_gross * self.equity - total(np.abs(wanted * self.close))
        largest = np.maximum(self.equity, 1e-300) * self._portfolio_rules.max_weight
        rounded = wanted.copy()
        shares, held, lot, close = (one[rows] for one in (wanted, self.shares, lots, self.close))
        room = room if may_round_up else self._zero
        rounded[rows] = round_by_side(shares, held, lot, close, room, largest)
        return flat_if_one_sided(wanted, rounded)

    @property
    def _too_few_lots(self) -> str:
        if len(self.symbols) == 2:
            return "One leg came to less than a lot, so neither is held."
        return "All the longs or all the shorts came to less than a lot, so nothing is held."

    def _execute(self, price: Floats, *, gapped: bool) -> None:
        """Fill what is pending, at prices that may have ``gapped`` since it was sized."""
        wanted = self._take_pending()
        if gapped:
            wanted = self._within_margin(wanted, price)
        if self.rules.account is None:
            self._fill(wanted, price)
            return
        allowed = self._within_volume(wanted, price)
        self._fill(allowed, price)
        if allowed is not wanted:
            self.pending = np.where(allowed != wanted, wanted, self.ordered)

    def _within_volume(self, wanted: Floats, price: Floats) -> Floats:
        """``wanted`` itself, or the shares as far towards it as the account's share of volume."""
        told, self._held_back = self._held_back, False
        if (largest := self.costs._largest_orders()) is None:
            return wanted
        if not np.count_nonzero(over := np.abs(wanted - self.shares) * price > largest):
            return wanted
        self._held_back = True
        if not told:
            reason = "Orders passed the account's share of a bar's volume, so the rest waits."
            self._notify("volume_limit", reason, np.logical_or.reduce(over))
        lots = self.costs._lots(wanted + self.shares * (wanted == 0), self.rules.lot)
        return within_volume(wanted, self.shares, largest / price, lots)

    def _take_pending(self) -> Floats:
        """The shares to fill to now. Orders for assets without a price stay pending."""
        wanted, self.pending = self.ordered, None
        if self.tradable is None or not np.count_nonzero((wanted != self.shares) & ~self.tradable):
            return wanted
        self.pending = wanted
        return np.where(self.tradable, wanted, self.shares)

    def _within_margin(self, wanted: Floats, price: Floats) -> Floats:
        """``wanted``, cut down if prices have gapped so far that it needs more than the margin."""
        limit = self._long_limit + self.rules.margin
        if limit == math.inf:
            return wanted
        if self._lone_pair:
            x, y, held = price.item(0), price.item(1), self.shares.item
            worth = self.cash.item() + (held(0) * x + held(1) * y)
            x, y = wanted.item(0) * x, wanted.item(1) * y
            share = self._pair_affordable(wanted, price, worth, limit, x, y)
        else:
            equity = self.cash + total(self.shares * price)
            share = self._affordable(wanted, wanted * price, price, equity, limit)
        if share is None:
            return wanted
        scaled = (share < 1) & (wanted != self.shares).any(axis=0) & wanted.any(axis=0)
        if scaled.any():
            what = "both legs" if len(self.symbols) == 2 else "all positions"
            reason = f"Prices gapped past the margin, so {what} were scaled down alike."
            self._notify("scaled_order", reason, scaled)
        smaller = wanted * share
        if self.rules.lot or self.rules.account:
            smaller, _ = self._in_whole_lots(smaller)
        return np.where(
            scaled if self.tradable is None else scaled & self.tradable, smaller, wanted
        )

    def _affordable(
        self, wanted: Floats, values: Floats, price: Floats, equity: Floats, limit: float
    ) -> Floats | None:
        if limit == math.inf:
            return None
        if self._lone_pair:
            return self._pair_affordable(
                wanted, price, equity.item(), limit, values.item(0), values.item(1)
            )
        # Longs that shorts pay for are far from the limit, whatever the fees on so many assets.
        quick = len(values) > 2 or self.rules.account
        if quick and not np.count_nonzero(total(values) > limit / 2 * equity):
            return None
        trade = wanted - self.shares
        fees = self._charge(trade, price, trade * price)
        return affordable_share(values, equity, limit, fees, self._rate)

    def _pair_affordable(
        self, wanted: Floats, price: Floats, equity: float, limit: float, x: float, y: float
    ) -> Floats | None:
        rate, held = self._rate.item(), self.shares.item
        fees = abs((wanted.item(0) - held(0)) * price.item(0)) * rate
        fees += abs((wanted.item(1) - held(1)) * price.item(1)) * rate
        return affordable_share_of_pair(x, y, equity, limit, fees, rate)

    def _charge(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The cost of each asset's trade, whose ``worth`` is ``trade × price``."""
        if self.rules.account is not None:
            return np.add.reduce(self.costs._of_trade(trade, price))
        fees = np.abs(worth)
        fees *= self._rate
        return fees

    def _fill_costs(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The same for a trade that is made, where a subclass knows more than when sizing it."""
        if self.rules.account is None:
            return self._charge(trade, price, worth)
        commission, spread, impact = self.costs._of_trade(trade, price)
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
        fees = borrow - off.fees * reopened
        self._fill(self.shares + shares, np.where(reopened, off.price, self.close), fees)
        self.pending = None if pending is None and (wanted == self.shares).all() else wanted
        left = off.shares - shares
        self.written_off = off._replace(shares=left) if np.count_nonzero(left) else None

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
