"""The run's book: what it holds and wants, and the trade under way."""

import hashlib
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from cointel_bt.paper._legs import DECIMALS, PerLeg, with_leg
from cointel_bt.paper._state.records import OrderRecord

#: Why ``flatten`` stops a run.
FLATTENED = "flattened by hand"
#: What is said when a run stops, and when the stop is lifted.
UNTIL_RESUMED = "Nothing is held until you run cointel paper resume."
RESUMED = "Trading resumes on the next bar, from a fresh peak."
#: How long a symbol that could not be traded is left alone before the broker is asked again.
STAND_DOWN_BARS = 5
#: The count of bars until which a symbol stands down once it has ceased to exist.
FOR_GOOD = 2**62


@dataclass
class Plan:
    """A move of the legs, from ``start`` to ``end``, that has begun.

    Attributes:
        goal: Where the orders are heading: ``end``, until a leg gets stuck.
        repairs: How often a pair's leg has got stuck, and the other was turned to match it.
        stuck: The legs whose moves were given up.
    """

    bar: int
    purpose: str
    expires: float
    start: PerLeg
    end: PerLeg
    goal: PerLeg
    repairs: int = 0
    stuck: tuple[int, ...] = ()


@dataclass
class Received:
    """Shares from a merger or a spin-off, until they join a leg or are closed.

    Attributes:
        shares: Ours that the broker has delivered.
        due: Ours that it has yet to deliver.
        due_to_user: Those that will come with them, for shares that the user holds.
        price: The last close; zero until there is one.
        bar: The count of ``Book.bars`` when the last of them fell due.
    """

    shares: float = 0.0
    due: float = 0.0
    due_to_user: float = 0.0
    price: float = 0.0
    bar: int = 0


_ZERO_AT_FIRST = (
    *("close", "shares", "entry", "external", "traded", "paid", "fees", "asked", "target"),
    *("unpriced", "had_volume"),
)


def _no_legs() -> PerLeg:
    return np.zeros(0)


@dataclass(eq=False)
class Book:
    """Our share of the broker's account. The journal stores it whole at every commit.

    Attributes:
        run: Random, and part of every client id, so that no two states share one.
        cash: After every fill so far.
        peak: The highest equity, for the drawdown stop.
        account_id: The venue and account that the shares are in.
        guards: Those that the user set.
        bars: How many have been seen; ``last`` is the time of the latest.
        close: The latest closes, in the vendor's present units, as all shares here are. Zero until
            a leg's first.
        scale: Prices times this are in the units of the run's first bar.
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
        symbols: Each leg's present ticker. The settings and the policy keep its first.
        had_volume: 1 for a leg that has shown a volume, so that a volume of 0 means no trades.
        held_back: Whether the last order was cut to the account's share of the volume.
        written_off: The fields of the ledger's ``WriteOffs``, in the units of the first bar.
        other_holdings: The user's shares of other symbols, when they were last looked at.
        new_holdings: For those that have only just appeared, the count of ``bars`` at the time.
        frozen: By symbol, why its position is in doubt, so that it is not traded.
        aliases: For each later ticker of a leg, the leg's first.
        ids: The venue's lasting name for each symbol.
        actions: For the id of each recent corporate action, its day and whether it is booked.
        received: By symbol.
        spun_off: By symbol, the count of ``bars`` until which a re-adjustment of its prices is
            for a spin-off, and so pays no cash; and the new company.
        most_traded: Under ``top``, the members on the last bar.
    """

    run: str
    cash: float
    peak: float
    account_id: str = ""
    guards: dict[str, float] = field(default_factory=dict)
    bars: int = 0
    last: int = 0
    close: PerLeg = field(default_factory=_no_legs)
    scale: PerLeg = field(default_factory=_no_legs)
    shares: PerLeg = field(default_factory=_no_legs)
    entry: PerLeg = field(default_factory=_no_legs)
    external: PerLeg = field(default_factory=_no_legs)
    traded: PerLeg = field(default_factory=_no_legs)
    paid: PerLeg = field(default_factory=_no_legs)
    fees: PerLeg = field(default_factory=_no_legs)
    asked: PerLeg = field(default_factory=_no_legs)
    target: PerLeg = field(default_factory=_no_legs)
    rebalance_due: bool = False
    wanted: PerLeg | None = None
    expires: float = math.inf
    plan: Plan | None = None
    ruined: bool = False
    stopped: str = ""
    halted: str = ""
    orders: int = 0
    unpriced: PerLeg = field(default_factory=_no_legs)
    standing_down: dict[str, tuple[int, str]] = field(default_factory=dict)
    joining: tuple[str, ...] = ()
    symbols: tuple[str, ...] = ()
    had_volume: PerLeg = field(default_factory=_no_legs)
    held_back: bool = False
    written_off: tuple[PerLeg, ...] | None = None
    other_holdings: dict[str, float] | None = None
    new_holdings: dict[str, int] = field(default_factory=dict)
    frozen: dict[str, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    ids: dict[str, str] = field(default_factory=dict)
    actions: dict[str, tuple[int, bool]] = field(default_factory=dict)
    received: dict[str, Received] = field(default_factory=dict)
    spun_off: dict[str, tuple[int, str]] = field(default_factory=dict)
    most_traded: tuple[str, ...] = ()

    def widen(self, symbols: Sequence[str]) -> None:
        """Make room for those of the run's ``symbols`` that come after the present legs."""
        added = tuple(symbols[len(self.symbols) :])
        self.symbols += added

        def wider(values: PerLeg) -> PerLeg:
            return np.pad(values, (0, len(added)))

        self.scale = np.append(self.scale, np.ones(len(added)))
        for name in _ZERO_AT_FIRST:
            setattr(self, name, wider(getattr(self, name)))
        if self.wanted is not None:
            self.wanted = wider(self.wanted)
        if self.written_off is not None:
            self.written_off = tuple(map(wider, self.written_off))
        if plan := self.plan:
            plan.start, plan.end, plan.goal = map(wider, (plan.start, plan.end, plan.goal))

    @property
    def flat(self) -> PerLeg:
        """Zero for each leg."""
        return np.zeros(len(self.symbols))

    @property
    def received_worth(self) -> float:
        """Of the shares from corporate actions that are in no leg."""
        return sum((one.shares + one.due) * one.price for one in self.received.values())

    @property
    def delivered(self) -> dict[str, float]:
        """Those of them that the account holds, and that are to be closed."""
        return {symbol: one.shares for symbol, one in self.received.items() if one.shares}

    @property
    def positions(self) -> dict[str, float]:
        """All our shares in the account, by symbol."""
        return dict(zip(self.symbols, (self.shares + 0.0).tolist(), strict=True)) | self.delivered

    @property
    def equity(self) -> float:
        """At the latest closes."""
        return self.cash + self.received_worth + float((self.shares * self.close).sum())

    @property
    def closing(self) -> bool:
        """Whether all that remains is to hold nothing."""
        return self.ruined or bool(self.stopped)

    def gross(self, shares: PerLeg) -> float:
        """The worth of all legs, long or short, at the latest closes."""
        return float(np.abs(shares) @ self.close)

    def legs_of(self, symbols: Collection[str]) -> list[int]:
        """Those whose present tickers are among ``symbols``."""
        return [leg for leg, one in enumerate(self.symbols) if one in symbols] if symbols else []

    def expected(self) -> dict[str, float]:
        """What the whole account should hold, by symbol."""
        others = self.other_holdings or {}
        delivered = {name: n + others.get(name, 0.0) for name, n in self.delivered.items()}
        legs = zip(self.symbols, (self.shares + self.external).tolist(), strict=True)
        return others | delivered | dict(legs)

    def price_of(self, symbol: str) -> float:
        """The last close of a leg, or of shares that were received."""
        if symbol in self.symbols:
            return self.close.item(self.symbols.index(symbol))
        return self.received[symbol].price

    def new_order(
        self, leg: int, symbol: str, quantity: float, bar: int, purpose: str, now: float
    ) -> OrderRecord:
        """The next order's record."""
        self.orders += 1
        # The id hashes the order's terms, so a restored backup cannot reuse it for another order.
        identity = f"{self.run} {self.orders} {bar} {symbol} {quantity!r}"
        client_id = "ct" + hashlib.sha256(identity.encode()).hexdigest()[:24]
        terms = bar, float(now), leg, quantity, self.scale.item(leg), purpose
        return OrderRecord(self.orders, client_id, *terms, symbol=symbol)

    def add_fill(self, symbol: str, quantity: float, value: float, fees: float = 0.0) -> None:
        """Take in shares bought at a broker for ``value``; both are negative for a sale."""
        self.cash -= float(value + fees)
        if symbol not in self.symbols:
            self.received[symbol].shares = round(self.received[symbol].shares + quantity, DECIMALS)
            return
        leg = self.symbols.index(symbol)
        self.shares = with_leg(self.shares, leg, round(self.shares[leg] + quantity, DECIMALS))
        self.count_fills(*(with_leg(self.flat, leg, one) for one in (quantity, value, fees)))

    def count_fills(self, trade: PerLeg, value: PerLeg, fees: PerLeg) -> None:
        """Add to the entry prices and this bar's totals what ``shares`` and ``cash`` now show."""
        after = self.shares
        before = after - trade
        # Of a position that is new or has changed sides, only this trade's part is left.
        is_new = before * after <= 0
        cost = np.where(is_new, value, before * self.entry + value)
        size = np.where(is_new, trade, after)
        entry = np.divide(cost, size, out=self.flat, where=size * after != 0)
        self.entry = np.where((trade * after > 0) | (after == 0), entry, self.entry)
        self.traded, self.paid, self.fees = self.traded + trade, self.paid + value, self.fees + fees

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
