"""Trying a grid of settings on a pair, and choosing among them walk-forward."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cointel_bt._checks import Floats, check_count
from cointel_bt.engines._choice import MAX_BARS
from cointel_bt.errors import DataError, SettingError
from cointel_bt.feeds import Pair, load_pair
from cointel_bt.model._calendar import infer_bars_per_year
from cointel_bt.policies._names import Strategies, make_policies
from cointel_bt.research._arguments import parts_of, take_rules
from cointel_bt.research._sweep.grid import (
    WINDOW,
    Batch,
    cost_scenarios,
    make_batches,
    make_trials,
    read_grid,
)
from cointel_bt.research._sweep.result import Sweep
from cointel_bt.research._sweep.tabulate import sweep_of
from cointel_bt.research._sweep.walk_forward import Leaders, Shadows, Walk
from cointel_bt.research._workers import Progress, Workers
from cointel_bt.trading._rules import MAX_WINDOW, Rules

MIN_TRAIN = 20
MAX_WORK = 10**10
MAX_STEPS = 10**8
MAX_ROWS = 10**7
_BATCH_LANES = 500
_BATCH_PRICES = 2_000_000


def sweep(
    source: Any,
    strategies: Strategies,
    grid: Mapping[str, Any],
    *,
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
        source: As for :func:`compare`, and so are ``rules``, ``symbols``, ``start`` and ``end``.
        strategies: One or more. The trials of all compete with each other.
        grid: The values to try, by name: settings of the strategies, and ``window``. Values of
            ``cost_bps`` and ``borrow_bps`` are never chosen among; each has a walk of its own.
        train: The bars on which trials are judged at each choice, up to and with its close. The
            first choice comes so many bars after the window.
        step: Bars from one choice to the next.
        expanding: Judge on all bars since the window, in place of the last ``train``.
        jobs: Local processes; −1 for one on each core.
        scheduler: The address of a Dask scheduler. Like ``jobs``, it changes no result.
        progress: Called with the batches done and in all.
        **settings: Fields of ``Rules``, and settings that stay the same in every trial.
    """
    workers = Workers(jobs, scheduler)
    check_count("train", train, MIN_TRAIN, MAX_WINDOW)
    check_count("step", step, 1, MAX_BARS)
    fixed = set(settings)
    rules = take_rules(rules or Rules(), settings)
    policies = make_policies(strategies, settings)
    values = read_grid(grid, policies)
    for name in fixed.intersection(values):
        raise SettingError(f"{name} is both set and swept. Give it in one place.")
    windows = [replace(rules, window=one).window for one in values.get(WINDOW, [rules.window])]
    scenarios = cost_scenarios(values, replace(rules, window=max(windows)))
    trials, notes = make_trials(values, policies)

    pair = load_pair(*parts_of(source), symbols=symbols, start=start, end=end)
    _require_span(pair, max(windows), train)
    bars_per_year = rules.bars_per_year or infer_bars_per_year(pair.times[: max(windows) + 1])
    scenarios = [replace(one, bars_per_year=bars_per_year) for one in scenarios]
    walk = Walk(pair, scenarios, train, step, expanding)

    lanes = min(_BATCH_LANES, _BATCH_PRICES // len(pair))
    batches = make_batches(trials, max(1, lanes // len(scenarios)))
    check_count("costs × bars", len(scenarios) * len(pair), 1, MAX_ROWS)
    check_count("trials × costs × bars", len(trials) * len(scenarios) * len(pair), 1, MAX_WORK)
    check_count("separate batches × bars", len(batches) * len(pair), 1, MAX_STEPS)
    shadows = _join(walk, batches, workers.map(walk, batches, policies.values(), progress))
    return sweep_of(walk, values, policies, trials, shadows, notes)


def _require_span(pair: Pair, window: int, train: int) -> None:
    needed = window + train + 2
    if len(pair) < needed:
        raise DataError(
            f"Too little history: {len(pair):,} common bars found, {needed:,} needed ({window:,} "
            f"to fit on, {train:,} to choose on and 2 to trade). "
            "Give a longer history, or a smaller --window or --train."
        )
    if len(pair) > MAX_BARS:
        raise DataError(
            f"{len(pair):,} bars are more than the {MAX_BARS:,} that a sweep takes. "
            "Narrow the span with --start and --end, or use longer bars."
        )


def _join(walk: Walk, batches: Sequence[Batch], results: Iterable[Shadows]) -> Shadows:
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
    return Shadows(leaders, metrics, events)
