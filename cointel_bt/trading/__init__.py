"""From target weights to shares: sizing, costs and limits, the same in every engine."""

from cointel_bt._docstrings import lists_fields
from cointel_bt.trading._account import Account
from cointel_bt.trading._costs import Costs
from cointel_bt.trading._events import Event
from cointel_bt.trading._rules import PortfolioRules, Rules

__all__ = ["Account", "Costs", "Event", "PortfolioRules", "Rules"]

lists_fields(PortfolioRules)
