"""Running strategies on a pair, in the engine of the user's choice."""

import functools
from collections.abc import Callable, Mapping

from cointel_bt._checks import check_choice
from cointel_bt.engines._batch import run_in_batch
from cointel_bt.engines._cerebro import run_in_cerebro
from cointel_bt.engines._run import Run
from cointel_bt.errors import DataError
from cointel_bt.feeds._pair import Pair
from cointel_bt.policies._policy import Policy
from cointel_bt.trading._rules import Rules, require_history

ENGINES = {"backtrader": run_in_cerebro, "batch": run_in_batch}
MAX_BARS = 5_000_000
_BARS_A_TICK = 250


def run_pair(
    pair: Pair,
    policies: Mapping[str, Policy],
    rules: Rules,
    engine: str = "backtrader",
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Run]:
    """A run for each labelled policy. ``progress`` is called with the bars done and in all."""
    check_choice("engine", engine, ENGINES)
    require_history(len(pair), rules)
    if len(pair) > MAX_BARS:
        raise DataError(
            f"{len(pair):,} bars are more than the {MAX_BARS:,} that a backtest takes. "
            "Narrow the span with --start and --end, or use longer bars."
        )

    def tick(finished: int, bars: int) -> None:
        if progress and bars % _BARS_A_TICK == 0:
            progress(finished * len(pair) + bars, len(policies) * len(pair))

    return {
        name: ENGINES[engine](name, pair, policy, rules, functools.partial(tick, finished))
        for finished, (name, policy) in enumerate(policies.items())
    }
