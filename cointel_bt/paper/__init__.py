"""Paper trading: a Backtrader broker and its feeds, live or replayed, safe against crashes.

``read_status`` says where a run stands. Its report is a result like a backtest's, and comes from
``cointel_bt.research.paper_report``.
"""

from cointel_bt.paper._backtrader.broker import LiveBroker
from cointel_bt.paper._commands.status import read_status
from cointel_bt.paper._guards import Guards

__all__ = ["Guards", "LiveBroker", "read_status"]
