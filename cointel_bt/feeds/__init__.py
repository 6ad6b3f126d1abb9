"""Prices from files, tables, Yahoo and the simulator, and the Backtrader feeds that carry them."""

from cointel_bt.feeds._load import load_pair, read_prices
from cointel_bt.feeds._pair import Pair

__all__ = ["Pair", "load_pair", "read_prices"]
