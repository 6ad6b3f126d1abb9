"""Trying a grid of settings on a pair or a portfolio, and choosing among them walk-forward."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cointel_bt._checks import Floats, check_count, check_flag
from cointel_bt.engines._choice import MAX_BARS
from cointel_bt.engines._workers import Progress, Workers
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import Pair, Universe, load_pair, load_universe
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.policies._names import (
    AnyPolicy,
    PortfolioStrategies,
    make_policies,
    make_portfolio_policies,
)
from cointel_bt.research._arguments import parts_of, take_portfolio_rules, take_rules
from cointel_bt.research._sweep.grid import (
    WINDOW,
    Batch,
    make_batches,
    make_scenarios,
    make_trials,
    read_grid,
    scenario_columns,
)
from cointel_bt.research._sweep.result import Sweep
from cointel_bt.research._sweep.tabulate import sweep_of
from cointel_bt.research._sweep.walk_forward import Findings, Leaders, Walk
from cointel_bt.trading._rules import MAX_WINDOW, PortfolioRules, Rules

MIN_TRAIN = 20
MAX_WORK = 10**10
MAX_STEPS = 10**8
MAX_ROWS = 10**7
#: A portfolio's sweep keeps a few tables of orders, each with so many entries at most.
MAX_ORDERS = 6 * 10**7
_BATCH_LANES = 500
_BATCH_PRICES = 2_000_000


def sweep(
    source: Any,
    strategies: PortfolioStrategies = None,
    grid: Mapping[str, Any] | None = None,
    *,
    portfolio: bool = False,
    members: Any = None,
    groups: Any = None,
    top: int | None = None,
    train: int = 252,
    step: int = 63,
    expanding: bool = False,
    rules: Rules | None = None,
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Sweep:
    """Try every combination in ``grid``, and trade whichever had the best Sharpe ratio so far.

    Args:
        source: A pair's prices, as for :func:`compare`.
        strategies: One or more. The trials of all compete with each other. ``None`` is every pair
            strategy, or ``peers`` for a portfolio.
        grid: The values to try, by name: settings of the strategies, and ``window``. Values of
            ``cost_bps``, ``borrow_bps``, ``cash`` and ``account`` are never chosen among; each has
            a walk of its own. With several of ``cash``, the verdict says which sizes pay.
        portfolio: Trade a universe. ``source``, ``strategies``, ``members``, ``groups`` and the
            limits are then as for :func:`portfolio`. A ``Universe`` as the source implies it.
        members: For a portfolio: who may be held when.
        groups: For a portfolio: each symbol's group.
        top: For a portfolio: the members are the so many most traded symbols.
        train: The bars on which trials are judged at each choice, up to and with its close. The
            first choice comes so many bars after the window.
        step: Bars from one choice to the next.
        expanding: Judge on all bars since the window, in place of the last ``train``.
        rules: Cash, costs, fills and the window. ``None`` gives the defaults.
        symbols: The two legs, or a portfolio's symbols. By default, all that the source holds.
        start: Ignore earlier bars.
        end: Ignore later bars.
        jobs: Local processes; −1 for one on each core.
        scheduler: The address of a Dask scheduler. Like ``jobs``, it changes no result.
        progress: Called with the batches done and in all.
        **settings: Fields of ``Rules``, and settings that stay the same in every trial.

    Example:
        >>> from cointel_bt import Cointelation
        >>> from cointel_bt.feeds import simulate_pair
        >>> from cointel_bt.research import sweep
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> found = sweep(simulate_pair(model, bars=900), "zscore", {"entry": [1.0, 1.5, 2.0]})
        >>> len(found.trials)
        3
    """
    workers = Workers(jobs, scheduler)
    check_count("train", train, MIN_TRAIN, MAX_WINDOW)
    check_count("step", step, 1, MAX_BARS)
    check_flag("portfolio", portfolio)
    portfolio = portfolio or any(isinstance(part, Universe) for part in parts_of(source))
    fixed, tables = set(settings), {"members": members, "groups": groups, "top": top}
    rules, policies = (_for_a_portfolio if portfolio else _for_a_pair)(strategies, rules, settings)
    for name, table in tables.items():
        if table is not None and not portfolio:
            raise _only_for_a_portfolio(name)
    values = read_grid(grid, policies)
    for name in {one.rpartition(".")[2] for one in fixed}.intersection(values):
        raise SettingError(f"{name} is both set and swept. Give it in one place.")
    windows = [replace(rules, window=one).window for one in values.get(WINDOW, [rules.window])]
    columns = scenario_columns(values, policies)
    scenarios = make_scenarios(values, columns, replace(rules, window=max(windows)))
    trials, notes = make_trials(values, policies)

    chosen: dict[str, Any] = {"symbols": symbols, "start": start, "end": end}
    prices: Pair | Universe
    if portfolio:
        prices = load_universe(*parts_of(source), **chosen, **tables)
    else:
        prices = load_pair(*parts_of(source), **chosen)
    _require_span(prices, max(windows), train)
    bars_per_year = rules.bars_per_year or infer_bars_per_year(prices.times[: max(windows) + 1])
    scenarios = [replace(one, bars_per_year=bars_per_year) for one in scenarios]
    walk = Walk(prices, scenarios, train, step, expanding, columns)

    lanes = 1 if portfolio else min(_BATCH_LANES, _BATCH_PRICES // len(prices))
    batches = make_batches(trials, max(1, lanes // len(walk.turns[0])))
    _require_size(walk, len(trials), len(batches))
    carried = [batch.trials[0].policy for batch in batches]
    results = workers.map(walk, batches, carried, progress, bulky=portfolio)
    return sweep_of(walk, values, policies, trials, _join(walk, batches, results), notes)


def _for_a_portfolio(
    strategies: PortfolioStrategies, rules: Rules | None, settings: dict[str, Any]
) -> tuple[Rules, Mapping[str, AnyPolicy]]:
    rules = take_portfolio_rules(rules, settings)
    return rules, make_portfolio_policies("peers" if strategies is None else strategies, settings)


def _for_a_pair(
    strategies: Any, rules: Rules | None, settings: dict[str, Any]
) -> tuple[Rules, Mapping[str, AnyPolicy]]:
    rules = take_rules(rules or Rules(), settings)
    if isinstance(rules, PortfolioRules):
        raise _only_for_a_portfolio("PortfolioRules")
    return rules, make_policies(strategies, settings)


def _only_for_a_portfolio(name: str) -> SettingError:
    return SettingError(f"{name} is only for a portfolio. Give portfolio=True, or leave it out.")


def _require_size(walk: Walk, trials: int, batches: int) -> None:
    count, (bars, symbols) = len(walk.scenarios), walk.prices.close.shape
    sizes = {"scenarios × bars": (count * bars, MAX_ROWS)}
    if walk.is_portfolio:
        sizes["scenarios × bars × symbols"] = count * bars * symbols, MAX_ORDERS
        sizes["trials × scenarios × bars"] = trials * count * bars, MAX_STEPS
        sizes["trials × scenarios × bars × symbols"] = trials * count * bars * symbols, MAX_WORK
    else:
        sizes["trials × scenarios × bars"] = trials * count * bars, MAX_WORK
        sizes["separate batches × bars"] = batches * len(walk.turns) * bars, MAX_STEPS
    for name, (size, limit) in sizes.items():
        if size > limit:
            raise SettingError(
                f"The sweep is too large: {name} is {size:,}, and the limit is {limit:,}. "
                "Give a smaller grid, or fewer bars with --start and --end."
            )


def _require_span(prices: Pair | Universe, window: int, train: int) -> None:
    needed, bars = window + train + 2, "common bars" if isinstance(prices, Pair) else "bars"
    if len(prices) < needed:
        raise DataError(
            f"Too little history: {len(prices):,} {bars} found, {needed:,} needed ({window:,} "
            f"to fit on, {train:,} to choose on and 2 to trade). "
            "Give a longer history, or a smaller --window or --train."
        )
    if len(prices) > MAX_BARS:
        raise DataError(
            f"{len(prices):,} bars are more than the {MAX_BARS:,} that a sweep takes. "
            "Narrow the span with --start and --end, or use longer bars."
        )


def _join(walk: Walk, batches: Sequence[Batch], results: Iterable[Findings]) -> Findings:
    """The results of all batches as one, with the metrics in the order of the trials."""
    shape = len(walk.scenarios), sum(len(batch.trials) for batch in batches)
    leaders: list[Leaders] = []
    metrics: dict[str, Floats] = {}
    events: Counter[str] = Counter()
    for batch, found in zip(batches, results, strict=True):
        pairs = zip(leaders or found.leaders, found.leaders, strict=True)
        leaders = [so_far.joined(new, walk) for so_far, new in pairs]
        numbers = [trial.number for trial in batch.trials]
        for name, values in found.metrics.items():
            metrics.setdefault(name, np.empty(shape))[:, numbers] = values
        events.update(found.events)
    return Findings(leaders, metrics, events)
