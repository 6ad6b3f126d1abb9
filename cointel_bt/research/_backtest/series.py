"""A run bar by bar, in the same form for a pair and for a portfolio."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cointel_bt._checks import Bools, Floats, Indices
from cointel_bt.engines._run import AnyRun, Run
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import traded_bars_per_year
from cointel_bt.research._statistics import performance, significance
from cointel_bt.trading._interest import cash_returns
from cointel_bt.trading._sizing import as_divisor


def prices_of(run: AnyRun) -> Pair | Universe:
    """All the prices, the warm-up window included."""
    return run.pair if isinstance(run, Run) else run.universe


def bars_per_year(run: AnyRun) -> float:
    """What scales the run's annual figures: as stated, or else true to the dates traded."""
    return traded_bars_per_year(run.rules.bars_per_year, run.bars.index)


def equity_of(run: AnyRun) -> pd.Series:
    """Equity at each close, as it would be had no money been paid in or out."""
    equity = run.bars["equity"]
    if "deposits" not in run.bars:
        return equity
    # Money arrives at a close, so it has no part in that bar's return.
    kept = ((equity - run.bars["deposits"]) / equity.where(equity > 0)).fillna(1.0)
    return (equity - run.bars["deposits"]) * kept.cumprod().shift(fill_value=1.0)


def returns_of(run: AnyRun) -> Floats:
    """Net returns in excess of what cash earns, one fewer than bars."""
    return performance.bar_returns(equity_of(run).to_numpy(), run.rules.cash) - riskless(run)


def yearly_returns(run: AnyRun) -> pd.Series:
    """The return of each calendar year, or of the part of it that was traded."""
    equity = equity_of(run)
    closing = equity.groupby(equity.index.year).last()
    return pd.Series(performance.bar_returns(np.append(run.rules.cash, closing)), closing.index)


def riskless(run: AnyRun) -> Floats:
    """What cash earns on each bar but the first."""
    return cash_returns(run.rules.interest, run.bars.index)


def cash_growth(run: AnyRun) -> Floats:
    """What one unit of cash has become at each close."""
    return np.cumprod(1 + np.append(0.0, riskless(run)))


def gained(run: AnyRun) -> bool:
    """Whether the run beat doing nothing."""
    returned, on_cash = equity_of(run).iloc[-1] / run.rules.cash - 1, cash_growth(run)[-1] - 1
    # Interest compounded in two ways differs by rounding, which is no gain.
    return bool(returned > on_cash + 1e-9 * abs(on_cash)) and not run.ruined


def over_equity(run: AnyRun, money: ArrayLike) -> Floats:
    """An amount on each bar, in units of the equity at the close before."""
    before = np.append(run.rules.cash, run.bars["equity"].to_numpy()[:-1])
    return np.asarray(money) / as_divisor(before)


def weights_of(run: AnyRun) -> Floats:
    """At each close, of shape (bars, symbols)."""
    return both_legs(run, "weight") if isinstance(run, Run) else run.weights.to_numpy()


def closes_of(run: AnyRun) -> tuple[Floats, Bools | None]:
    """The closes of the traded bars, and who was a member on each."""
    if isinstance(run, Run):
        return both_legs(run, "price"), None
    universe, first = run.universe, len(run.universe) - len(run.bars)
    if universe.members is None:
        return universe.close[first:], None
    return universe.close[first:], universe.members.mask(universe.times[first:], universe.symbols)


def market_returns(run: AnyRun) -> Floats:
    """The mean return of the symbols that could be held, on each bar but the first."""
    return significance.market_moves(*closes_of(run))[1]


def order_values(run: AnyRun) -> Floats:
    """The money that each order came to; negative for a sale."""
    return (run.orders["shares"] * run.orders["price"]).to_numpy(float)


def gross_profit(run: AnyRun) -> float:
    """What the positions earned before any cost."""
    paid_in = run.rules.cash + run.bars.filter(["deposits", "interest"]).to_numpy().sum()
    return float(run.bars["equity"].iloc[-1] - paid_in + run.bars["costs"].sum())


def profits_of(run: AnyRun) -> Floats:
    """What each symbol earned on each bar before costs, of shape (bars, symbols)."""
    if isinstance(run, Run):
        return both_legs(run, "profit")
    equity = run.bars["equity"].to_numpy()
    values = weights_of(run) * equity[:, None]
    if (gone := equity <= 0).any():
        # Without equity there are no weights, so the orders have to tell what is still held.
        shares = by_bar_and_symbol(run, run.orders["shares"]).cumsum(axis=0)
        marks = pd.DataFrame(closes_of(run)[0]).ffill().fillna(0.0).to_numpy()
        values[gone] = (shares * marks)[gone]
    return np.diff(values, axis=0, prepend=0.0) - by_bar_and_symbol(run, order_values(run))


def by_bar_and_symbol(run: AnyRun, of_each_order: ArrayLike) -> Floats:
    """The sums of a number that each order has, of shape (bars, symbols)."""
    sums = np.zeros((len(run.bars), len(prices_of(run).symbols)))
    np.add.at(sums, places_of_orders(run), np.asarray(of_each_order, float))
    return sums


def places_of_orders(run: AnyRun) -> tuple[Indices, Indices]:
    """Each order's bar and symbol, as a row and a column."""
    rows = run.bars.index.searchsorted(run.orders["date"].to_numpy())
    return rows, pd.Index(prices_of(run).symbols).get_indexer(run.orders["symbol"])


def both_legs(run: Run, column: str) -> Floats:
    """A pair's columns of that name, of shape (bars, 2)."""
    return np.column_stack([run.bars[f"{column}_{leg}"].to_numpy() for leg in "xy"])
