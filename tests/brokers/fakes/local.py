"""The local venue under the fakes' controls. It is its own market, so only its prices are faked."""

import pandas as pd

from cointel_bt.brokers._local import LocalVenue
from cointel_bt.feeds._yahoo.download import Download
from cointel_bt.trading import Rules
from tests.brokers.fakes.market import FakeVenue


class LocalMarket(FakeVenue):
    """Has bars, prices, hours and positions, and none of the faults."""

    broker = "local"
    fee_rate = 0.0005

    def connect(self):
        venue = LocalVenue(self.symbols, Rules(cost_bps=1e4 * self.fee_rate), self._history)
        venue.holdings = self.positions
        self._venues.append(venue)
        self._work_all()
        return venue

    def _history(self, symbol, interval):
        bars = self.bars[symbol] if interval == self.interval else []
        starts = pd.DatetimeIndex([bar.start.replace(tzinfo=None) for bar in bars])
        rows = [
            (bar.open, bar.close, bar.volume * bar.split_since, bar.quoted / bar.split_since)
            for bar in bars
        ]
        index = starts.normalize() if interval == "1d" else starts
        frame = pd.DataFrame(rows, index, ["open", "close", "volume", "unadjusted"], dtype=float)
        return Download(symbol, interval, frame, "USD", self.now)

    def _work_all(self):
        for venue in self._venues:
            if self.is_open:
                venue.open_market(self.prices, self.now)
            else:
                venue.close_market()
