"""Prices from files, tables, Yahoo and the simulator, and the Backtrader feeds that carry them."""

from cointel_bt.feeds._load import load_pair, pair_feeds, read_prices
from cointel_bt.feeds._load_universe import load_universe, read_groups, read_members, universe_feeds
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._synthetic.basket import simulate_basket, synthetic_basket
from cointel_bt.feeds._synthetic.pair import simulate_pair, synthetic_pair
from cointel_bt.feeds._synthetic.stress import stressed_feeds, stressed_pair
from cointel_bt.feeds._synthetic.universe import simulate_universe
from cointel_bt.feeds._universe import Membership, Universe

__all__ = [
    "Membership",
    "Pair",
    "Universe",
    "load_pair",
    "load_universe",
    "pair_feeds",
    "read_groups",
    "read_members",
    "read_prices",
    "simulate_basket",
    "simulate_pair",
    "simulate_universe",
    "stressed_feeds",
    "stressed_pair",
    "synthetic_basket",
    "synthetic_pair",
    "universe_feeds",
]
