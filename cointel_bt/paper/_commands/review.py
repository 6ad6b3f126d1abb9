"""A journal as a Run for the report, beside what a backtest would have made of it."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt.engines._batch import run_in_batch, run_portfolio_in_batch
from cointel_bt.engines._portfolio_recorder import PortfolioRecorder
from cointel_bt.engines._run import PortfolioRun, Run
from cointel_bt.engines._run_recorder import RunRecorder
from cointel_bt.errors import DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Membership, Universe
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.paper._commands.difference import split_difference
from cointel_bt.paper._commands.status import read_run
from cointel_bt.paper._execution.ledger import load_bar
from cointel_bt.paper._legs import PerLeg
from cointel_bt.paper._options import Settings
from cointel_bt.paper._state.book import Book
from cointel_bt.paper._state.encoding import unpack_pairs
from cointel_bt.paper._state.file import damaged
from cointel_bt.paper._state.journal import Journal
from cointel_bt.paper._state.records import NO_LEG, WRITE_OFF, BarRecord, EventRecord, OrderRecord
from cointel_bt.policies._policy import Bar, Policy, Target
from cointel_bt.policies._portfolio.policy import PortfolioBar, PortfolioPolicy, PortfolioTarget
from cointel_bt.trading._books import Fill
from cointel_bt.trading._events import THE_LANE, Event
from cointel_bt.trading._rules import Rules, fill_prices


@dataclass(frozen=True, eq=False)
class Review:
    """Prices and shares in the runs are adjusted to today's units; those in ``fills`` are not.

    Attributes:
        run: What happened, as a ``Run`` or a ``PortfolioRun``.
        backtest: The same decisions on every bar, filled by the trading rules with no guards.
        fills: A row for each order that filled. ``expected`` is the price at which the backtest
            fills that decision, and ``slippage`` the money lost against it; NaN until that price
            is known, and for ``flatten``.
        lot: The shares within which a position differs from the backtest's only by rounding.
    """

    run: Any
    backtest: Any
    fills: pd.DataFrame
    lot: float

    def difference(self) -> dict[str, float]:
        """The run's equity less the backtest's, by its causes."""
        prices = self.run.universe if isinstance(self.run, PortfolioRun) else self.run.pair
        return split_difference(self.run, self.backtest, prices, self.slippage()["cost"], self.lot)

    def slippage(self) -> dict[str, Any]:
        """The totals."""
        measured = self.fills.dropna(subset="slippage")
        value = float((measured["shares"].abs() * measured["expected"]).sum())
        lost = float(measured["slippage"].sum())
        return {
            "equity": float(self.run.bars["equity"].iloc[-1]),
            "backtest_equity": float(self.backtest.bars["equity"].iloc[-1]),
            "orders_measured": len(measured),
            "cost": lost,
            "bps": 1e4 * lost / value if value else None,
            "fees": float(self.run.bars["trading_costs"].sum()),
            "backtest_fees": float(self.backtest.bars["trading_costs"].sum()),
        }


class _Recorded(Policy):
    """Asks for what the strategy asked for, so that none of the strategy's code is needed."""

    def __init__(self, asked: np.ndarray) -> None:
        self._asked = asked

    def history_needed(self, rules: Rules) -> int:
        return 1

    def decide(self, bar: Bar) -> Target:
        weights = self._asked[bar.index]
        return None if math.isnan(weights[0]) else (weights[0], weights[1])


class _RecordedPortfolio(PortfolioPolicy):
    """The same for a portfolio."""

    def __init__(self, asked: np.ndarray) -> None:
        self._asked = asked

    def history_needed(self, rules: Rules) -> int:
        return 1

    def decide(self, bar: PortfolioBar) -> PortfolioTarget:
        return self._asked[bar.index]


def review(state: Path) -> Review:
    """Read a state, which may be in use."""
    with Journal.to_read(state) as journal:
        settings, book = read_run(journal)
        stored, orders, events = list(journal.bars()), journal.orders(), journal.events()
    window = settings.rules.window
    if len(stored) < window + 2:
        raise DataError(f"{state} has nothing to report yet. Wait for one more bar.")
    try:
        prices = _prices(settings, stored, book.scale, state)
        run = _run(settings, prices, stored[window:], orders, events, book)
    except (ValueError, AttributeError, ArithmeticError, IndexError) as error:
        raise damaged(state, error) from None
    asked = np.array([bar.asked for bar in stored[window:]])
    backtest: Run | PortfolioRun
    if isinstance(prices, Pair):
        backtest = run_in_batch(
            "backtest", prices, _Recorded(asked), run.rules, lambda _: None, replayed=True
        )
    else:
        policy = _RecordedPortfolio(asked)
        backtest = run_portfolio_in_batch(
            "backtest", prices, policy, run.rules, lambda _: None, replayed=True
        )
    if settings.broker != "local":
        note = (
            f"Fill prices and fees are the broker's. Only the backtest and the baselines pay "
            f"{run.rules.cost_bps:g} basis points a trade. Borrow fees, dividends and any interest "
            "are estimates."
        )
        free = replace(run.rules, cost_bps=0.0)
        noted = {"universe" if settings.portfolio else "pair": replace(prices, notes=(note,))}
        run = replace(run, rules=free, **noted)
    # A coin's lots are far smaller than the coin.
    lot = max(run.rules.lot or 0.0, 0.0 if settings.broker == "ccxt" else 1.0)
    return Review(run, backtest, _fills(orders, prices, run.rules, book.scale), lot)


def _prices(
    settings: Settings, bars: list[BarRecord], scale: PerLeg, state: Path
) -> Pair | Universe:
    def table_of(name: str) -> np.ndarray:
        return np.array([getattr(bar, name) for bar in bars])

    units = table_of("scale") / scale
    close, opened = table_of("close") * units, table_of("open") * units
    for table in (close, opened):
        if not (((table > 0) & (table < np.inf)) | (np.isnan(table) & settings.portfolio)).all():
            raise ValueError("a price is not positive")
    times = np.array([bar.seconds for bar in bars], "datetime64[s]")
    source = f"The bars in {state.name}, traded through the {settings.broker} broker"
    volume, unadjusted = table_of("volume"), table_of("unadjusted")
    unadjusted = np.where(unadjusted > 0, unadjusted, table_of("close"))
    more: dict[str, Any] = {
        "volume": None if np.isnan(volume).all() else volume,
        "unadjusted": None if np.array_equal(unadjusted, close, equal_nan=True) else unadjusted,
    }
    if not settings.portfolio:
        x, y = settings.symbols
        return Pair((x, y), times, close, opened, source, **more)
    members = _membership(table_of("members"), times, settings.symbols)
    return Universe(
        settings.symbols, times, close, opened, members, settings.groups, source, **more
    )


def _membership(mask: np.ndarray, times: np.ndarray, symbols: Sequence[str]) -> Membership | None:
    """The spells in which ``mask``, of shape (bars, symbols), is 1."""
    if mask.all():
        return None
    changes = np.diff(mask.T, prepend=0, append=0)
    (legs, first), (_, after) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    return Membership(tuple(symbols[leg] for leg in legs.tolist()), times[first], times[after - 1])


def _run(
    settings: Settings,
    prices: Pair | Universe,
    bars: list[BarRecord],
    orders: list[OrderRecord],
    events: list[EventRecord],
    book: Book,
) -> Any:
    recorder = PortfolioRecorder() if settings.portfolio else RunRecorder()
    ledger: Any = SimpleNamespace(close=1.0, fills=(), deposit=0.0, rules=settings.rules)
    ledger.ordered = (book.shares if book.wanted is None else book.wanted)[:, None]
    stand_in: Any = SimpleNamespace(ledger=ledger, decider=SimpleNamespace())  # For the loop.
    fills = _beside_write_offs(orders, book.scale)
    for bar in bars:
        load_bar(ledger, bar, bar.scale / book.scale)
        ledger.fills = fills.get(bar.seconds, ())
        stand_in.decider.pairs = unpack_pairs(bar.pairs) if bar.pairs else None
        signals = json.loads(bar.signals or "{}")
        stand_in.signals = {name: float(value) for name, value in signals.items()}
        recorder.add_bar(bar.seconds, stand_in)
    for seconds, kind, reason in events:
        # Earlier releases left the events from before the first bar without a time.
        time = np.datetime64(seconds or bars[0].seconds, "s")
        recorder.add_event(Event(time, kind, reason), THE_LANE)
    rules = settings.rules
    per_year = rules.bars_per_year or infer_bars_per_year(prices.times[: rules.window + 1])
    rules = replace(rules, bars_per_year=per_year)
    finish: Any = (
        recorder.portfolio_run if isinstance(recorder, PortfolioRecorder) else recorder.run
    )
    return finish(settings.strategy, prices, rules, settings.policy)


def _beside_write_offs(orders: list[OrderRecord], scale: PerLeg) -> dict[int, list[Fill]]:
    """By their time, the fills of those bars on which a write-off and a trade met in one leg."""
    fills, written_off = defaultdict(list), {one.time for one in orders if one.purpose == WRITE_OFF}
    for order in (order for order in orders if order.time in written_off):
        units = order.scale / scale.item(order.leg)
        fill = Fill(order.leg, order.filled / units, order.price * units, order.fees, 0.0)
        fills[int(order.time)].append(fill)
    return {at: bar for at, bar in fills.items() if len({one.asset for one in bar}) < len(bar)}


def _fills(
    orders: list[OrderRecord], bars: Pair | Universe, rules: Rules, scale: PerLeg
) -> pd.DataFrame:
    table = pd.DataFrame(orders, columns=list(OrderRecord._fields))
    table = table[table["filled"] != 0]
    legs, shares = table["leg"].to_numpy(int), table["filled"].to_numpy(float)
    rows = np.searchsorted(bars.times.astype(np.int64), table["bar"].to_numpy(np.int64))
    prices = bars.close if rules.fill == "close" else fill_prices(rules, bars.open, bars.close)[1:]
    prices = np.vstack([prices, np.full((2, len(scale)), np.nan)])
    expected = prices[rows, legs] * (scale[legs] / table["scale"].to_numpy(float))
    expected[table["purpose"].isin(("flatten", WRITE_OFF)).to_numpy() | (legs == NO_LEG)] = np.nan
    price = table["price"].to_numpy(float)
    return pd.DataFrame(
        {
            "time": table["time"].to_numpy(float).astype(np.int64).astype("datetime64[s]"),
            "symbol": table["symbol"].to_numpy(object),
            "purpose": table["purpose"].to_numpy(),
            "shares": shares,
            "price": price,
            "fees": table["fees"].to_numpy(float),
            "expected": expected,
            "slippage": shares * (price - expected) + 0.0,
        }
    )
