"""From target weights to fills: the limits, the sizing, and when an order is filled."""

import math
from collections.abc import Sequence

import numpy as np

from cointel_bt._checks import SMALLEST, Bools, Floats, PerLane
from cointel_bt.model._calendar import DAY
from cointel_bt.trading._books import Books
from cointel_bt.trading._events import Notify, ignore
from cointel_bt.trading._lots import (
    part_of_the_way,
    part_within_caps,
    part_within_volume,
    round_by_side,
    round_pair,
)
from cointel_bt.trading._rules import (
    Rules,
    fill_prices,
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


class Ledger(Books):
    """An account. On each bar, call :meth:`observe`, :meth:`advance` and then :meth:`order`.

    Attributes:
        target: The last weights ordered, after the limits.
    """

    def __init__(
        self, rules: Rules, lanes: int, notify: Notify = ignore, symbols: Sequence[str] = LEGS
    ) -> None:
        super().__init__(rules, lanes, notify, symbols)
        #: One pair at a flat rate, for which plain floats are several times as quick as arrays.
        #: A subclass whose ``_charge`` adds anything to that rate turns this off.
        self._lone_pair = lanes == 1 and len(symbols) == 2 and self._rate.size == 1
        self._lone_pair &= rules.account is None
        #: Whether the limit on volume left part of the last order waiting.
        self._held_back = False
        self._lot: PerLane = rules.lot
        self._long_limit = max(1.0, rules.max_gross)
        self._no_lane = np.zeros(lanes, bool)
        self.target = self._zero_by_asset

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
        sold, but cannot be scaled. So do the shares of an order that has to wait.
        """
        if self.tradable is None and not math.isnan(weights.item(weights.argmin())):
            return self._apply_limits(weights, None), None
        keep, held, frozen, unsold = np.isnan(weights), self.held, None, None
        if self.tradable is not None:
            frozen = ~self.tradable
            keep |= frozen & (weights != 0)
            if np.count_nonzero(frozen & np.logical_or(self.shares, self.ordered)):
                unsold = frozen & ~keep
        if self.pending is not None and (unsold is not None or self._held_back):
            awaited = self.pending * self.close / as_divisor(self.equity)
            waits = keep if self._held_back else keep & frozen
            held = np.where(waits & (np.abs(awaited) > np.abs(held)), awaited, held)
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
            wanted, unhedged = self._in_whole_lots(wanted, keep, may_round_up=True)
            if (
                np.count_nonzero(unhedged)
                and (refused := unhedged if keep is None else unhedged & ~keep.all(axis=0)).any()
            ):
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
        if (account := self._account_costs) is None:
            return round_lots(wanted, self._lot)
        moving = wanted != self.shares
        if keep is not None:
            moving &= ~keep
        rows = np.logical_or.reduce(moving, axis=1).nonzero()[0]
        if not len(rows):
            return wanted, self._no_lane
        room = self._zero
        if may_round_up:
            values = wanted * self.close
            room = self.rules.max_gross * self.equity - total(np.abs(values))
            # A book that is mostly long could be rounded up past the cash that pays its fees.
            room = np.where(total(values) > self.equity / 2, 0.0, room)
        shares = wanted[rows]
        lots = account.lots(shares, rows) * moving[rows]
        if len(rows) == 2 and self.rules is not self._portfolio_rules:
            shares = round_pair(shares, self.shares, lots, self.close, room)
        else:
            largest = self._portfolio_rules.max_weight * as_divisor(self.equity)
            shares = round_by_side(shares, self.shares[rows], lots, self.close[rows], room, largest)
        rounded = wanted.copy()
        rounded[rows] = shares
        if np.count_nonzero(shares) == shares.size:
            return rounded, self._no_lane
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
        allowed = self._within_volume(wanted, price)
        self._fill(allowed, price)
        if allowed is not wanted:
            self.pending = np.where(allowed != wanted, wanted, self.ordered)

    def _within_volume(self, wanted: Floats, price: Floats) -> Floats:
        """``wanted`` itself, or the shares as far towards it as the account's share of volume."""
        told, self._held_back = self._held_back, False
        if (account := self._account_costs) is None or (
            largest := account.largest_orders()
        ) is None:
            return wanted
        if not np.count_nonzero(over := np.abs(wanted - self.shares) * price > largest):
            return wanted
        self._held_back = True
        if not told:
            reason = "Orders passed the account's share of a bar's volume, so the rest waits."
            self._notify("volume_limit", reason, np.logical_or.reduce(over))
        held = self.shares
        part = part_within_volume(wanted - held, largest / price)
        reached = part_of_the_way(wanted, held, part, account.lots, fewest=1)
        trade, values = reached - held, held * price
        equity = self.cash + total(values - self._charge(trade, price, trade * price))
        caps = self.rules.max_gross, self._portfolio_rules.max_net
        gross, net = (cap * np.maximum(equity, SMALLEST) for cap in caps)
        part = part_within_caps(values, reached * price, wanted * price, gross, net)
        return part_of_the_way(reached, held, part, account.lots, fewest=0)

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
