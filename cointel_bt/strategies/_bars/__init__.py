"""From Backtrader's feeds to the closed bars that the trading loop takes."""
