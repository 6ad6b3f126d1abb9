"""Running strategies on a pair or a universe, in the engine of the user's choice."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from cointel_bt._checks import check_choice
from cointel_bt.engines._batch import run_in_batch, run_portfolio_in_batch
from cointel_bt.engines._cerebro import run_in_cerebro
from cointel_bt.engines._run import PortfolioRun, Run
from cointel_bt.errors import DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._rules import Rules, require_history, require_pair_rules

ENGINES = ("backtrader", "batch")
MAX_BARS = 5_000_000
#: Backtrader keeps seven lines for each bar of each feed, and takes some 30 microseconds over it.
MAX_PRICES_IN_BACKTRADER = 10_000_000
_BARS_A_TICK = 50


def run_pair(
    pair: Pair,
    policies: Mapping[str, Policy],
    rules: Rules,
    engine: str = "backtrader",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Run]:
    """A run for each labelled policy. ``progress`` is called with the bars done and in all."""
    check_choice("engine", engine, ENGINES)
    require_pair_rules(rules)
    require_history(len(pair), rules)
    if len(pair) > MAX_BARS:
        raise DataError(
            f"{len(pair):,} bars are more than the {MAX_BARS:,} that a backtest takes. "
            "Narrow the span with --start and --end, or use longer bars."
        )
    run = run_in_batch if engine == "batch" else run_in_cerebro
    return _run_each(run, pair, policies, rules, progress)


def run_universe(
    universe: Universe,
    policies: Mapping[str, PortfolioPolicy],
    rules: Rules,
    engine: str = "batch",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, PortfolioRun]:
    """The same for a universe."""
    check_choice("engine", engine, ENGINES)
    require_history(len(universe), rules, "bars")
    if engine == "backtrader" and universe.close.size > MAX_PRICES_IN_BACKTRADER:
        raise DataError(
            f"{len(universe.symbols):,} symbols of {len(universe):,} bars are more than the "
            f"{MAX_PRICES_IN_BACKTRADER:,} prices that Backtrader is given. Use --engine batch, "
            "which gives the same results."
        )
    run = run_portfolio_in_batch if engine == "batch" else run_in_cerebro
    return _run_each(run, universe, policies, rules, progress)


def _run_each(
    run: Callable[..., Any],
    prices: Pair | Universe,
    policies: Mapping[str, Any],
    rules: Rules,
    progress: Callable[[int, int], None] | None,
) -> dict[str, Any]:
    def tick(finished: int, bars: int) -> None:
        if progress and bars % _BARS_A_TICK == 0:
            progress(finished * len(prices) + bars, len(policies) * len(prices))

    return {
        name: run(name, prices, policy, rules, functools.partial(tick, finished))
        for finished, (name, policy) in enumerate(policies.items())
    }
