"""What a run must remember: the account, the trade under way, and each bar and order."""

import math
import operator
from dataclasses import dataclass, field
from typing import NamedTuple

from cointel_bt.paper._legs import PerLeg, with_leg

#: Why ``flatten`` stops a run.
FLATTENED = "flattened by hand"
#: What is said when a run stops, and when the stop is lifted.
UNTIL_RESUMED = "Nothing is held until you run cointel paper resume."
RESUMED = "Trading resumes on the next bar, from a fresh peak."
#: How long a symbol that could not be traded is left alone before the broker is asked again.
STAND_DOWN_BARS = 5


class Prices(NamedTuple):
    """A finished bar, as the vendor quotes it today. NaN marks a leg without a price."""

    seconds: int
    open: PerLeg
    close: PerLeg


class BarRecord(NamedTuple):
    """A bar as it was first seen, and the account at its close.

    Prices times ``scale`` are in the units of the run's first bar, whatever splits and dividends
    came between. Those are the prices that the policy sees. ``held`` and ``asked`` are the weights
    that it was shown and that it answered; ``trade``, ``price`` and ``fees`` sum up the fills
    since the bar before; ``signals`` is JSON of those that changed. ``members`` is 1 for a leg that
    could be held, ``equity_seen`` is the equity before any fill at this close, and ``pairs`` holds
    those behind a portfolio's decision, packed.
    """

    seconds: int
    open: PerLeg
    close: PerLeg
    scale: PerLeg
    held: PerLeg
    asked: PerLeg
    target: PerLeg
    shares: PerLeg
    trade: PerLeg
    price: PerLeg
    fees: PerLeg
    members: PerLeg
    borrow: float
    equity: float
    equity_seen: float
    signals: str
    pairs: bytes


class OrderRecord(NamedTuple):
    """An order, written before it is sent, and the sum of its fills.

    ``bar`` is the one that it was decided on, and ``scale`` its leg's at the time. ``purpose`` is
    ``signal``, ``hedge``, ``stop`` or ``flatten``. ``status`` is one of the venue's, or
    ``intended`` (perhaps sent), ``refused`` or ``unsent``.
    """

    number: int
    client_id: str
    bar: int
    time: float
    leg: int
    quantity: float
    scale: float
    purpose: str
    status: str = "intended"
    filled: float = 0.0
    price: float = 0.0
    fees: float = 0.0
    reason: str = ""


class EventRecord(NamedTuple):
    """Something unusual that happened on a bar."""

    seconds: int
    kind: str
    reason: str


@dataclass
class Plan:
    """A move of the legs, from ``start`` to ``end``, that has begun.

    Attributes:
        goal: Where the orders are heading: ``end``, until a leg gets stuck.
        repairs: How often a pair's leg has got stuck, and the other was turned to match it.
        stuck: The legs of a portfolio whose moves were given up.
    """

    bar: int
    purpose: str
    expires: float
    start: PerLeg
    end: PerLeg
    goal: PerLeg
    repairs: int = 0
    stuck: tuple[int, ...] = ()


_ZERO_AT_FIRST = (
    *("close", "shares", "entry", "external", "spent", "traded", "paid", "fees", "asked"),
    *("target", "unpriced"),
)


@dataclass
class Account:
    """Our share of the broker's account. The journal stores it whole at every commit.

    Attributes:
        run: Random, and part of every client id, so that no two states share one.
        cash: At the last mark, before ``spent``.
        peak: The highest equity, for the drawdown stop.
        account_id: The venue and account that the shares are in.
        guards: Those that the user set.
        bars: How many have been seen; ``last`` is the time of the latest.
        close: The latest closes, in the vendor's present units, as all shares here are. Zero until
            a leg's first.
        entry: The average price of ``shares``.
        external: Shares of the same symbols in the account that are not ours.
        traded: Shares bought since the latest bar, for ``paid`` and ``fees``.
        asked: The weights that the policy last asked for; ``target`` is that after the caps.
        rebalance_due: Whether ``asked`` is still to be reached, so the next bar orders it again.
        wanted: Shares to hold once the market opens, unless that is after ``expires``.
        stopped: Why nothing is to be held, if so.
        halted: Why the last run could not go on, if so.
        orders: How many have been written.
        unpriced: For how many bars in a row each leg has had no price.
        standing_down: By symbol, the count of ``bars`` until which it is not to be held, and why.
        joining: Symbols that were added to the run, and whose history has yet to be stored.
    """

    run: str
    cash: float
    peak: float
    account_id: str = ""
    guards: dict[str, float] = field(default_factory=dict)
    bars: int = 0
    last: int = 0
    close: PerLeg = ()
    scale: PerLeg = ()
    shares: PerLeg = ()
    entry: PerLeg = ()
    external: PerLeg = ()
    spent: PerLeg = ()
    traded: PerLeg = ()
    paid: PerLeg = ()
    fees: PerLeg = ()
    asked: PerLeg = ()
    target: PerLeg = ()
    rebalance_due: bool = False
    wanted: PerLeg | None = None
    expires: float = math.inf
    plan: Plan | None = None
    ruined: bool = False
    stopped: str = ""
    halted: str = ""
    orders: int = 0
    unpriced: PerLeg = ()
    standing_down: dict[str, tuple[int, str]] = field(default_factory=dict)
    joining: tuple[str, ...] = ()

    def widen(self, legs: int) -> None:
        """Make room for so many legs. The new ones are not held."""
        none = (0.0,) * (legs - len(self.shares))
        self.scale += (1.0,) * len(none)
        for name in _ZERO_AT_FIRST:
            setattr(self, name, getattr(self, name) + none)
        if self.wanted is not None:
            self.wanted += none
        if plan := self.plan:
            plan.start, plan.end, plan.goal = plan.start + none, plan.end + none, plan.goal + none

    @property
    def flat(self) -> PerLeg:
        """Zero for each leg."""
        return (0.0,) * len(self.shares)

    @property
    def cash_now(self) -> float:
        """Cash after every fill so far."""
        return self.cash - sum(self.spent)

    @property
    def equity(self) -> float:
        """At the latest closes."""
        return self.cash_now + sum(map(operator.mul, self.shares, self.close))

    @property
    def closing(self) -> bool:
        """Whether all that remains is to hold nothing."""
        return self.ruined or bool(self.stopped)

    def gross(self, shares: PerLeg) -> float:
        """The worth of all legs, long or short, at the latest closes."""
        return sum(map(operator.mul, map(abs, shares), self.close))

    def add_fill(self, leg: int, quantity: float, value: float, fees: float) -> None:
        """Take in shares bought for ``value``; both are negative for a sale."""
        before = self.shares[leg]
        after = before + quantity
        if before * after <= 0 and quantity:
            self.entry = with_leg(self.entry, leg, value / quantity if after else 0.0)
        elif abs(after) > abs(before):
            self.entry = with_leg(self.entry, leg, (before * self.entry[leg] + value) / after)
        self.shares = with_leg(self.shares, leg, after)
        self.spent = with_leg(self.spent, leg, self.spent[leg] + (value + fees))
        self.traded = with_leg(self.traded, leg, self.traded[leg] + quantity)
        self.paid = with_leg(self.paid, leg, self.paid[leg] + value)
        self.fees = with_leg(self.fees, leg, self.fees[leg] + fees)

    def stand_down(self, symbol: str, reason: str) -> None:
        """Hold none of a symbol for some bars."""
        self.standing_down[symbol] = self.bars + STAND_DOWN_BARS, reason

    def resume(self) -> None:
        """Lift a stop. The next bar orders the strategy's target, and drawdown counts from here."""
        self.stopped, self.peak = "", self.equity
        self.wanted, self.rebalance_due = None, True

    def drop_wanted(self) -> None:
        """Give up the shares that were waiting for the market. The next bar sizes them anew."""
        if self.wanted is not None:
            self.wanted, self.rebalance_due = None, True

    def expire_plan(self) -> None:
        """Let the trade under way go no further: its legs are matched, and the next bar retries."""
        if self.plan and not self.closing:
            self.plan.expires, self.rebalance_due = -math.inf, True
