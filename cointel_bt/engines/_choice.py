"""Running strategies on a pair or a universe, in the engine of the user's choice."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from cointel_bt._checks import check_choice
from cointel_bt.engines._batch import run_in_batch, run_portfolio_in_batch
from cointel_bt.engines._cerebro import run_in_cerebro
from cointel_bt.engines._run import PortfolioRun, Run
from cointel_bt.engines._workers import Progress, with_spare_cores
from cointel_bt.errors import DataError
from cointel_bt.feeds._alignment.handmade import Prices, well_formed
from cointel_bt.feeds._pair import Pair
from cointel_bt.feeds._universe import Universe
from cointel_bt.policies._policy import Policy
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.trading._rules import Rules, require_history, require_pair_rules

ENGINES = ("backtrader", "batch")
MAX_BARS = 5_000_000
#: Backtrader keeps seven lines for each bar of each feed, and steps through them in Python.
MAX_PRICES_IN_BACKTRADER = 10_000_000
_BARS_A_TICK = 50
# Fewer bars than this, over all strategies but one, are done before another process has started.
_BARS_WORTH_SHARING = 20_000


def run_pair(
    pair: Pair,
    policies: Mapping[str, Policy],
    rules: Rules,
    engine: str = "backtrader",
    progress: Progress | None = None,
    *,
    spare_cores: bool = False,
) -> dict[str, Run]:
    """A run for each labelled policy. ``progress`` is called with the bars done and in all.

    With ``spare_cores``, long runs are shared with other processes, unless a policy is a user's
    own: that may print, or keep state outside itself.
    """
    check_choice("engine", engine, ENGINES)
    require_pair_rules(rules)
    pair = _without_uncut_volumes(pair)
    require_history(len(pair), rules)
    if len(pair) > MAX_BARS:
        raise DataError(
            f"{len(pair):,} bars are more than the {MAX_BARS:,} that a backtest takes. "
            "Narrow the span with --start and --end, or use longer bars."
        )
    run = run_in_batch if engine == "batch" else run_in_cerebro
    ours = all(type(one).__module__.startswith("cointel_bt.") for one in policies.values())
    if spare_cores and ours and len(pair) * (len(policies) - 1) >= _BARS_WORTH_SHARING:
        runs = _run_each(run, pair, policies, rules, progress, shared=True)
        # A run from another process comes with a copy of the prices.
        return {name: dataclasses.replace(one, pair=pair) for name, one in runs.items()}
    return _run_each(run, pair, policies, rules, progress)


def run_universe(
    universe: Universe,
    policies: Mapping[str, PortfolioPolicy],
    rules: Rules,
    engine: str = "batch",
    progress: Progress | None = None,
) -> dict[str, PortfolioRun]:
    """The same for a universe."""
    check_choice("engine", engine, ENGINES)
    universe = _without_uncut_volumes(universe)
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
    progress: Progress | None,
    *,
    shared: bool = False,
) -> dict[str, Any]:
    job, parts = functools.partial(_run_one, run, prices, rules), list(policies.items())

    def report(whole_runs: int, more: float) -> None:
        if progress:
            progress(round((whole_runs + more) * len(prices)), len(parts) * len(prices))

    if shared:
        runs = with_spare_cores(job, parts, functools.partial(report, 0))
    else:
        runs = [job(part, functools.partial(report, at)) for at, part in enumerate(parts)]
    return dict(zip(policies, runs, strict=True))


def _run_one(
    run: Callable[..., Any],
    prices: Pair | Universe,
    rules: Rules,
    labelled: tuple[str, Any],
    report: Callable[[float], None] | None = None,
) -> Any:
    """One policy's run. ``report`` is told the share of the bars that is done."""
    (name, policy), bars = labelled, len(prices)

    def tick(done: int) -> None:
        if report and (done % _BARS_A_TICK == 0 or done == bars):
            report(done / bars)

    return run(name, prices, policy, rules, tick)


def _without_uncut_volumes(prices: Prices) -> Prices:
    """Code that cuts the closes and opens with ``dataclasses.replace`` may know of no volumes."""
    fits = prices.volume is None or prices.volume.shape == prices.close.shape
    return prices if fits else well_formed(prices)
