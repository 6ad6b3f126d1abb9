"""Pairs trading in Backtrader, after "Portfolio Optimization for Cointelated Pairs".

Start with ``compare`` or ``backtest`` for a pair, ``portfolio`` for many symbols, or a class from
``cointel_bt.strategies`` in a Cerebro of your own. ``help()`` on each gives an example.

The public surface is what each package lists in ``__all__``. Modules whose names start with an
underscore are private.
"""

from typing import TYPE_CHECKING

from cointel_bt._lazy import lazy_exports

if TYPE_CHECKING:
    from cointel_bt.model import Cointelation
    from cointel_bt.research import backtest, compare, portfolio

__version__ = "0.3.0"
__all__ = ["Cointelation", "__version__", "backtest", "compare", "portfolio"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Cointelation": "cointel_bt.model",
        "backtest": "cointel_bt.research",
        "compare": "cointel_bt.research",
        "portfolio": "cointel_bt.research",
    },
)
