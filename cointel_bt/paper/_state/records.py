"""What a run remembers of each bar, order and event."""

from typing import NamedTuple

from cointel_bt.paper._legs import PerLeg

#: The ``leg`` of an order in a symbol that the run does not trade, such as a spun-off company.
NO_LEG = -1
#: The ``purpose`` of the local broker's fills that close a delisted position, or undo that.
WRITE_OFF = "write-off"


class Prices(NamedTuple):
    """A finished bar, as the vendor quotes it today. NaN marks what is not known of a leg."""

    seconds: int
    open: PerLeg
    close: PerLeg
    volume: PerLeg
    unadjusted: PerLeg


class BarRecord(NamedTuple):
    """A bar as it was first seen, and the account at its close.

    Prices times ``scale`` are in the units of the run's first bar, whatever splits and dividends
    came between. Those are the prices that the policy sees. ``held`` and ``asked`` are the weights
    that it was shown and that it answered; ``trade``, ``price`` and ``fees`` sum up the fills
    since the bar before, and ``commission`` and ``impact`` are parts of those fees. ``signals`` is
    JSON of those that changed. ``members`` is 1 for a leg that could be held, ``equity_seen`` is
    the equity before any fill at this close, and ``pairs`` holds those behind a portfolio's
    decision, packed.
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
    volume: PerLeg
    unadjusted: PerLeg
    commission: PerLeg
    impact: PerLeg
    borrow: float
    equity: float
    equity_seen: float
    signals: str
    pairs: bytes

    @property
    def prices(self) -> Prices:
        """The market's part."""
        return Prices(self.seconds, self.open, self.close, self.volume, self.unadjusted)


class OrderRecord(NamedTuple):
    """An order, written before it is sent, and the sum of its fills.

    ``bar`` is the one that it was decided on, and ``scale`` its leg's at the time. ``purpose`` is
    ``signal``, ``hedge``, ``stop``, ``flatten``, ``received`` or ``write-off``. ``status`` is one
    of the venue's, or ``intended`` (perhaps sent), ``refused`` or ``unsent``.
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
    symbol: str = ""


class EventRecord(NamedTuple):
    """Something unusual that happened on a bar."""

    seconds: int
    kind: str
    reason: str
