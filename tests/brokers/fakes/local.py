"""The local venue under the fakes' controls. It has prices and nothing else."""

import pandas as pd

from cointel_bt.brokers._local import LocalVenue
from cointel_bt.feeds._yahoo.download import Download
from tests.brokers.fakes.market import FakeVenue


class LocalMarket(FakeVenue):
    """Has bars, and none of the faults."""

    broker = "local"

    def connect(self):
        return LocalVenue(self._history)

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
