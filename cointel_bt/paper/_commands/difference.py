"""Why a paper run's equity differs from that of its backtest."""

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats
from cointel_bt.engines._run import AnyRun, PortfolioRun
from cointel_bt.feeds._bars import Bars
from cointel_bt.trading._rules import fill_prices

# A dividend is paid in cash at a broker and reinvested in a backtest, which moves a position by
# about this much.
_DRIFT = 0.01


def split_difference(
    run: AnyRun, backtest: AnyRun, prices: Bars, slippage: float, lot: float
) -> dict[str, float]:
    """The run's last equity less the backtest's, in parts that add up to it.

    Args:
        run: What happened.
        backtest: The same decisions, filled by the trading rules.
        prices: Those of both.
        slippage: What the run's fills lost against the backtest's prices.
        lot: A position that is within so many shares of the backtest's differs only by rounding.
    """
    bars = len(run.bars)
    close = pd.DataFrame(prices.close).ffill().fillna(0.0).to_numpy()[-bars:]
    filled_at = fill_prices(run.rules, prices.open, prices.close)[-bars:]
    filled_at = np.where((filled_at > 0) & (run.rules.fill != "close"), filled_at, close)

    theirs = _shares(backtest, close)
    extra = _shares(run, close) - theirs
    # Extra shares earn from a bar's fill price to its close, and on to the next bar's fill price.
    earned = extra * (np.vstack([filled_at[1:], close[-1:]]) - filled_at)
    equity, their_equity = (one.bars["equity"].to_numpy() for one in (run, backtest))
    gap = np.abs(equity - their_equity) / np.where(their_equity > 0, their_equity, np.inf)
    tolerance = np.maximum.accumulate(gap)[:, None] + _DRIFT
    is_rounding = np.abs(extra) <= lot + tolerance * np.abs(theirs)
    # What fills lost that have no counterpart to measure slippage by, such as those of a flatten.
    paid, they_paid = (_paid_beyond(one, prices, filled_at) for one in (run, backtest))
    unmatched = paid - they_paid - slippage

    fees = _total(backtest, "trading_costs") - _total(run, "trading_costs")
    # An account charges a backtest for spread and impact, which a real fill has in its price.
    modelled = _total(backtest, "spread", "impact") - _total(run, "spread", "impact")
    parts = {
        "slippage": modelled - slippage,
        "fees": fees - modelled,
        "rounding": float(earned[is_rounding].sum()),
        "trades_missed": float(earned[~is_rounding].sum()) - unmatched,
    }
    parts["other"] = float(equity[-1] - their_equity[-1]) - sum(parts.values())
    return {name: round(part, 6) + 0.0 for name, part in parts.items()}


def _shares(run: AnyRun, close: Floats) -> Floats:
    if not isinstance(run, PortfolioRun):
        return run.bars[["shares_x", "shares_y"]].to_numpy()
    values = run.weights.to_numpy() * run.bars[["equity"]].to_numpy()
    return np.divide(values, close, out=np.zeros_like(close), where=close > 0)


def _paid_beyond(run: AnyRun, prices: Bars, filled_at: Floats) -> float:
    """What all of a run's fills lost against the prices at which the rules fill on their bars."""
    orders = run.orders
    rows = run.bars.index.get_indexer(pd.Index(orders["date"]))
    legs = pd.Index(prices.symbols).get_indexer(pd.Index(orders["symbol"]))
    return float((orders["shares"] * (orders["price"] - filled_at[rows, legs])).sum())


def _total(run: AnyRun, *columns: str) -> float:
    return float(run.bars.filter(columns).to_numpy().sum())
