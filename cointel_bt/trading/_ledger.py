"""Cash, shares, costs and ruin for any number of lanes.

This runs on every bar, where NumPy costs by the call. So what is rarely needed waits behind a quick
test, and ``count_nonzero`` and ``argmin`` (which finds any NaN) stand in for the slower ``any`` and
``min``.
"""

import math

import numpy as np

from cointel_bt._checks import Floats
from cointel_bt.model._calendar import DAY
from cointel_bt.trading._events import Notify, ignore
from cointel_bt.trading._rules import Rules, cost_rate
from cointel_bt.trading._sizing import affordable_share, cap_gross, round_lots

# A trade below this share of equity is rounding noise.
_DUST = 1e-11


class Ledger:
    """An account. On each bar, call :meth:`advance` and then, if there is a target, :meth:`order`.

    Arrays over both legs have shape (2, lanes); the others have shape (lanes,). They are replaced
    and never changed, so a caller may keep them.

    Attributes:
        target: The last weights ordered, after the cap.
        pending: The shares to hold after the next fill, if any are awaited.
        trade: Shares bought on this bar, at ``price``, for ``fees``.
        borrow: The borrow fee charged on this bar.
        values: The worth of ``shares`` at the close.
    """

    def __init__(self, rules: Rules, lanes: int, notify: Notify = ignore) -> None:
        self.rules = rules
        self._notify = notify
        self._rate = np.asarray(cost_rate(rules))
        self._daily_borrow = np.asarray(rules.borrow_bps) / 1e4 / 365
        self._borrows = bool(self._daily_borrow.any())
        self._long_limit = max(1.0, rules.max_gross)
        self._no_legs, self._nothing = np.zeros((2, lanes)), np.zeros(lanes)
        self._day: int | None = None

        self.cash = self.equity = np.full(lanes, float(rules.cash))
        self.shares = self.values = self.target = self._no_legs
        self.trade = self.fees = self.price = self.close = self._no_legs
        self.borrow = self._nothing
        self.ruined = self._no_lanes = np.zeros(lanes, bool)
        self._any_ruined = False
        self.pending: Floats | None = None

    @property
    def held(self) -> Floats:
        """The weights at this close; zero once equity is gone."""
        return self.values / np.where(self.equity > 0, self.equity, np.inf)

    def advance(self, seconds: int, opened: Floats, close: Floats) -> None:
        """Move to a new bar: charge the borrow fee, fill what is pending, and mark to the close."""
        self.trade = self.fees = self._no_legs
        self.close = close
        self._accrue(seconds // DAY)
        if self.pending is not None:
            wanted, self.pending = self.pending, None
            self._fill(self._within_margin(wanted, opened), opened)
        self._mark()

    def order(self, weights: Floats | None) -> None:
        """Trade to ``weights``, replacing any pending order. NaN or ``None`` keeps the shares."""
        if self._any_ruined:
            asked = self._no_legs + np.nan if weights is None else weights
            weights = np.where(self.ruined, 0.0, asked)
        if weights is None:
            return
        wanted = self._size(cap_gross(weights, self.rules.max_gross))
        if self.rules.fill == "close":
            self._fill(wanted, self.close)
            self._mark()
        else:
            self.pending = wanted

    def with_charges(self, rules: Rules, close: Floats) -> Rules:
        """``rules``, with whatever else this account is charged counted into their costs."""
        return rules

    def idle(self) -> None:
        """Time passes without a bar on which both legs can be traded."""

    def _size(self, weights: Floats) -> Floats:
        """The shares that give ``weights`` at this close and leave the cash to pay for them."""
        kept = math.isnan(weights.item(weights.argmin()))
        keep = np.isnan(weights[0] + weights[1]) if kept else self._no_lanes
        self.target = np.where(keep, self.target, weights) if kept else weights
        values = self.target * self.equity
        wanted = values / self.close
        share = self._affordable(wanted, values, self.close, self.equity, self._long_limit)
        if share is not None:
            wanted, values = wanted * share, values * share
        if self.rules.lot:
            wanted, unhedged = round_lots(wanted, self.rules.lot)
            if (refused := unhedged & ~keep).any():
                reason = "One leg came to less than a lot, so neither is held."
                self._notify("refused_order", reason, refused)
        change = np.abs(values - self.values)
        richest = self.equity.item(self.equity.argmax())
        if not kept and change.item(change.argmin()) >= _DUST * richest:
            return wanted
        dust = (change < _DUST * self.equity) & (values != 0)
        return np.where(dust | keep, self.shares, wanted)

    def _within_margin(self, wanted: Floats, price: Floats) -> Floats:
        """``wanted``, cut down if prices have gapped so far that it needs more than the margin."""
        worth = self.shares * price
        equity = self.cash + (worth[0] + worth[1])
        limit = self._long_limit + self.rules.margin
        share = self._affordable(wanted, wanted * price, price, equity, limit)
        if share is None:
            return wanted
        scaled = (share < 1) & (wanted != self.shares).any(axis=0) & wanted.any(axis=0)
        if scaled.any():
            reason = "Prices gapped past the margin, so both legs were scaled down alike."
            self._notify("scaled_order", reason, scaled)
        smaller = wanted * share
        if self.rules.lot:
            smaller, _ = round_lots(smaller, self.rules.lot)
        return np.where(scaled, smaller, wanted)

    def _affordable(
        self, wanted: Floats, values: Floats, price: Floats, equity: Floats, limit: float
    ) -> Floats | None:
        if limit == math.inf:
            return None
        trade = wanted - self.shares
        fees = self._charge(trade, price, trade * price)
        return affordable_share(values, equity, limit, fees, self._rate)

    def _charge(self, trade: Floats, price: Floats, worth: Floats) -> Floats:
        """The cost of each leg's trade, whose ``worth`` is ``trade × price``."""
        fees = np.abs(worth)
        fees *= self._rate
        return fees

    def _accrue(self, day: int) -> None:
        days, self._day = 0 if self._day is None else day - self._day, day
        self.borrow = self._nothing
        if days and self._borrows:
            short = np.minimum(self.values, self._no_legs)
            self.borrow = self._nothing - (short[0] + short[1]) * (self._daily_borrow * days)
            self.cash = self.cash - self.borrow

    def _fill(self, wanted: Floats, price: Floats) -> None:
        self.trade, self.price = wanted - self.shares, price
        spent = self.trade * price
        self.fees = self._charge(self.trade, price, spent)
        spent += self.fees
        self.cash = self.cash - (spent[0] + spent[1])
        self.shares = wanted

    def _mark(self) -> None:
        self.values = self.shares * self.close
        self.equity = self.cash + (self.values[0] + self.values[1])
        least = self.equity.item(self.equity.argmin())
        if least <= 0 and (fresh := (self.equity <= 0) & ~self.ruined).any():
            self.ruined, self._any_ruined = self.ruined | fresh, True
            self._notify("ruin", "Equity reached zero: positions closed, trading stopped.", fresh)
