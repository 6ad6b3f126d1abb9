"""The batch engine: the same policies and rules without Backtrader, on many lanes at once."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cointel_bt._checks import Bools, Floats, Times
from cointel_bt.engines._portfolio_recorder import PortfolioRecorder
from cointel_bt.engines._run import PortfolioRun, Run
from cointel_bt.engines._run_recorder import RunRecorder
from cointel_bt.errors import DataError
from cointel_bt.feeds._bars import FIELDS
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.model._calendar import traded_bars_per_year
from cointel_bt.policies._pair_decider import PairDecider
from cointel_bt.policies._policy import Policy, settings_of
from cointel_bt.policies._portfolio.decider import PortfolioDecider
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules, require_history
from cointel_bt.trading._sizing import as_divisor


@dataclass(frozen=True, eq=False)
class BatchRun:
    """The outcome of each lane, from the first decision on.

    Attributes:
        times: Of the traded bars.
        rules: With ``bars_per_year`` filled in.
        equity: At each close, of shape (lanes, traded bars).
        costs: Trading costs and borrow fees in all.
        turnover: Value traded a year, in units of the equity at the close before each trade.
        ruined: Whether equity reached zero.
        events: For each kind of event, how often it happened in each lane.
    """

    times: Times
    rules: Rules
    equity: Floats
    costs: Floats
    turnover: Floats
    ruined: Bools
    events: Mapping[str, NDArray[np.int64]]


def run_batch(
    policy: Policy,
    times: ArrayLike,
    close: ArrayLike,
    rules: Rules | None = None,
    *,
    opens: ArrayLike | None = None,
) -> BatchRun:
    """Trade many paths, pairs or settings side by side.

    Args:
        policy: Its numeric settings, like the costs in ``rules``, may have one value for each lane.
        times: The bars' timestamps, which all lanes share.
        close: Positive closes, of shape (lanes, bars, 2).
        rules: ``None`` gives the defaults.
        opens: Like ``close``. Without them, fills are at closes.

    Example:
        >>> import pandas as pd
        >>> from cointel_bt.engines import run_batch
        >>> from cointel_bt.model import Cointelation, simulate
        >>> from cointel_bt.policies import ZScore
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> days = pd.bdate_range("2020-01-01", periods=600)
        >>> run_batch(ZScore(), days, simulate(model, bars=600, paths=50)).equity.shape
        (50, 96)
    """
    rules = rules or Rules()
    stamps = np.asarray(times, "datetime64[s]")
    closes = _by_bar("close", close, stamps)
    opened = closes if opens is None else _by_bar("opens", opens, stamps)
    lanes = closes.shape[2]
    require_history(len(stamps), rules)
    counts: defaultdict[str, NDArray[np.int64]] = defaultdict(lambda: np.zeros(lanes, np.int64))

    def count(event: Event, where: Bools) -> None:
        counts[event.kind] += where

    loop = TradingLoop(PairDecider(policy, lanes), rules, count)
    ledger = loop.ledger
    equity = np.empty((len(stamps) - rules.window, lanes))
    fees, turned, borrow = np.zeros((2, lanes)), np.zeros((2, lanes)), np.zeros(lanes)
    before = ledger.equity
    for row, _ in enumerate(_steps(loop, stamps, opened, closes)):
        borrow += ledger.borrow
        if ledger.traded:
            fees += ledger.fees
            turned += np.abs(ledger.trade) * ledger.price / as_divisor(before)
        before = equity[row] = ledger.equity
    traded = stamps[rules.window :]
    years = (len(equity) - 1) / traded_bars_per_year(loop.rules.bars_per_year, traded)
    return BatchRun(
        traded,
        loop.rules,
        equity.T,
        fees.sum(axis=0) + borrow,
        turned.sum(axis=0) / years,
        ledger.ruined,
        dict(counts),
    )


def run_in_batch(
    name: str,
    pair: Pair,
    policy: Policy,
    rules: Rules,
    tick: Callable[[int], None],
    *,
    replayed: bool = False,
) -> Run:
    """Run one lane and keep every bar, calling ``tick`` with the bars done.

    A ``replayed`` policy gives recorded orders, which are not hedged or stopped a second time.
    """
    recorder = RunRecorder()
    loop = TradingLoop(PairDecider(policy, replayed=replayed), rules, recorder.add_event)
    for seconds in trading_steps(loop, pair):
        recorder.add_bar(seconds, loop)
        tick(loop.seen)
    return recorder.run(name, pair, loop.rules, settings_of(policy))


def run_portfolio_in_batch(
    name: str,
    universe: Universe,
    policy: PortfolioPolicy,
    rules: Rules,
    tick: Callable[[int], None],
    *,
    replayed: bool = False,
) -> PortfolioRun:
    """The same for a universe."""
    recorder = PortfolioRecorder()
    decider = PortfolioDecider(policy, universe.symbols, universe.groups, replayed=replayed)
    loop = TradingLoop(decider, rules, recorder.add_event)
    for seconds in trading_steps(loop, universe):
        recorder.add_bar(seconds, loop)
        tick(loop.seen)
    return recorder.portfolio_run(name, universe, loop.rules, settings_of(policy))


def trading_steps(loop: TradingLoop, prices: Pair | Universe) -> Iterator[int]:
    """Step the loop through the prices, and yield the time of each bar after the warm-up.

    Every lane of the loop is given the same prices.
    """

    def by_lane(values: np.ndarray | None) -> list[np.ndarray] | None:
        if values is None:
            return None
        lanes = loop.decider.lanes
        return list(values[:, :, None] if lanes == 1 else np.repeat(values[:, :, None], lanes, 2))

    close, opened, volume, unadjusted = (getattr(prices, name) for name in FIELDS)
    tradable = members = None
    if isinstance(prices, Universe):
        tradable = close > 0
        if prices.members is not None:
            members = prices.members.mask(prices.times, prices.symbols)
    closes = by_lane(np.asarray(close, float))
    # The ledger has less to do when it is given one array as both.
    opens = closes if opened is close else by_lane(np.asarray(opened, float))
    others = map(by_lane, (tradable, members, volume, unadjusted))
    return _steps(loop, prices.times, opens, closes, *others)


def _steps(loop: TradingLoop, times: Times, *by_bar: Iterable[np.ndarray] | None) -> Iterator[int]:
    given = (repeat(None, len(times)) if values is None else values for values in by_bar)
    for bar in zip(times.astype(np.int64).tolist(), *given, strict=True):
        if loop.step(*bar):
            yield bar[0]


def _by_bar(name: str, prices: ArrayLike, times: Times) -> Floats:
    """Checked prices, of shape (bars, 2, lanes)."""
    given = np.asarray(prices, float)
    if times.ndim != 1 or not (times[1:] > times[:-1]).all():
        raise DataError("The times do not increase. Give each bar's time once, oldest first.")
    if given.shape[1:] != (len(times), 2) or not given.size:
        raise DataError(f"{name} has shape {given.shape}. Give (lanes, {len(times)}, 2).")
    if not (given.min() > 0 and given.max() < np.inf):
        raise DataError(
            f"{name} holds a price that is missing, zero or negative. Drop that bar from all lanes."
        )
    return np.ascontiguousarray(given.transpose(1, 2, 0))
