"""The Backtrader feed of one leg of a LiveBroker."""

from typing import Any

import backtrader as bt

from cointel_bt.feeds._backtrader import EPOCH_DAY, timeframe_of, to_feeds
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import DAY
from cointel_bt.paper._options import Options

_PRICE_LINES = ("open", "high", "low", "close")


class LiveFeed(bt.feed.DataBase):
    """Finished bars, each once. Made by ``LiveBroker.feeds``.

    A pair has those that both legs have. A portfolio has all, with NaN where a symbol has no price.

    Its status is ``DELAYED`` on bars that are too old to trade on, and ``LIVE`` on the others.
    Prices are in the vendor's present units, and earlier ones are rescaled after a split.
    """

    params = (("session", None), ("leg", 0))

    def islive(self) -> bool:
        return True

    def start(self) -> None:
        super().start()
        self._scale: float | None = None

    def load(self) -> bool | None:
        # Backtrader advances its buffers before it knows whether a bar has come, which under
        # exactbars drops the last bar. So it is called only once there is one.
        ready = self.p.session.has_bar_for(self)
        return ready and super().load()

    def follow_scale(self, scale: float) -> None:
        """Put the bars given so far into the vendor's new units."""
        if self._scale not in (None, scale):
            for name in _PRICE_LINES:
                prices: Any = getattr(self.lines, name).array
                for index, price in enumerate(list(prices)):
                    prices[index] = price * self._scale / scale
        self._scale = scale

    def _load(self) -> bool:
        feed_bar, live = self.p.session.deliver(self)
        leg, lines = self.p.leg, self.lines
        self.put_notification(self.LIVE if live else self.DELAYED)
        bar, units = feed_bar.prices, feed_bar.scale.item(leg) / self._scale
        opened, closed = bar.open.item(leg) * units, bar.close.item(leg) * units
        lines.datetime[0] = bar.seconds / DAY + EPOCH_DAY
        lines.open[0], lines.close[0] = opened, closed
        lines.high[0], lines.low[0] = max(opened, closed), min(opened, closed)
        lines.volume[0] = volume if (volume := bar.volume.item(leg)) > 0 else 0.0
        lines.openinterest[0] = 0.0
        return True


def live_feeds(session: Any, options: Options) -> tuple[Any, ...]:
    """A feed for each of the broker's symbols."""
    if (prices := options.replay) is None:
        timeframe, compression = timeframe_of(options.bar_seconds)
    else:
        (like,) = to_feeds(Universe(prices.symbols[:1], prices.times, prices.close, prices.open))
        timeframe, compression = like.p.timeframe, like.p.compression
    return tuple(
        LiveFeed(session=session, leg=leg, name=name, timeframe=timeframe, compression=compression)
        for leg, name in enumerate(options.symbols)
    )
