"""Closing a pair when one leg's prices stop while the other trades on."""

from cointel_bt.strategies._broker.ledger import BrokerLedger
from cointel_bt.strategies._broker.native import NativeLedger
from cointel_bt.strategies._common_bars import CommonBars, LoneLeg
from cointel_bt.trading._events import THE_LANE
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._market import DELISTED_AFTER


class DelistingWatch:
    """Without it, the leg that is left would gain or lose unseen by the result."""

    def __init__(self, common: CommonBars, books: BrokerLedger, loop: TradingLoop) -> None:
        self._common, self._books, self._loop = common, books, loop
        #: The common bars seen when the pair was last closed out.
        self._closed_after = -1

    def close_pair(self, *, ended: bool = False) -> LoneLeg | None:
        """Call it on a bar that is not common, and once the feeds have ``ended``.

        Returns the bar if the books moved on to it, so that it can be recorded.
        """
        lone, books, notify = self._common.lone_leg(ended=ended), self._books, self._loop.notify
        # With native orders the leg that is left takes further bars to fill.
        under_way = self._closed_after == self._loop.seen
        if lone is None or not (books.shares[lone.alive] if under_way else books.shares).any():
            return None
        alive, stopped = self._common.symbols[lone.alive], self._common.symbols[1 - lone.alive]
        native = isinstance(books, NativeLedger)
        notify.seconds = lone.seconds
        if ended and (lone.missed < DELISTED_AFTER or native):
            reason = (
                f"The prices of {stopped} end before those of {alive}, with the position open. "
                "The result stops where they do, and the broker's value counts the later bars."
            )
            notify("prices_ended", reason, THE_LANE)
            return None
        if not under_way:
            how = "if it trades again" if native else "at its last price"
            reason = (
                f"{stopped} had no price for {lone.missed} bars, so the pair is closed: {alive} at "
                f"the market, and {stopped} {how}."
            )
            notify("delisted", reason, THE_LANE)
        self._closed_after = self._loop.seen
        self._common.mark_closed_out(lone.seconds)
        books.close_out(lone.seconds, lone.close)
        return lone
