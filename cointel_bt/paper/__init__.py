"""Paper trading: a Backtrader broker and its feeds, live or replayed, safe against crashes."""

from cointel_bt.paper._backtrader.broker import LiveBroker
from cointel_bt.paper._guards import Guards

__all__ = ["Guards", "LiveBroker"]
