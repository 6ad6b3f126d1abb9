"""Running strategies on a pair of prices."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cointel_bt.engines._choice import run_pair
from cointel_bt.engines._run import AnyRun, Run
from cointel_bt.feeds import Pair, load_pair
from cointel_bt.policies._names import BASELINES, Strategies, make_policies
from cointel_bt.policies._policy import Policy
from cointel_bt.research._arguments import call_text, parts_of, take_rules
from cointel_bt.research._backtest.other_terms import broker_charged
from cointel_bt.research._backtest.result import Result, result_of
from cointel_bt.trading._rules import MAX_COST_BPS, STOPS, Rules, changed


def compare(
    source: Any,
    strategies: Strategies = None,
    *,
    rules: Rules | None = None,
    engine: str = "backtrader",
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    **settings: Any,
) -> Result:
    """Trade a pair by several strategies, and say whether the outcome can be told from luck.

    Args:
        source: A ``Pair``, a file or DataFrame with both legs, or a tuple of two files, tables or
            Yahoo symbols. For a file that needs reading options, call ``feeds.load_pair`` first.
        strategies: Names or ``Policy`` instances, in a list or in a dict by label. ``None`` runs
            all that are built in.
        rules: Cash, costs, fills and the window. ``None`` gives the defaults.
        engine: ``"backtrader"``, or ``"batch"``, which gives the same results sooner.
        symbols: The two legs, where the source holds more. By default, it has to hold just two.
        start: Ignore earlier bars. Trading begins one window after it.
        end: Ignore later bars.
        **settings: Fields of ``Rules``, such as ``cost_bps=2``, and settings such as ``gamma=-2``
            for whichever named strategies take them.

    Returns:
        The verdict, with each strategy's metrics, equity and orders.

    Example:
        >>> from cointel_bt import Cointelation, compare
        >>> from cointel_bt.feeds import simulate_pair
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> result = compare(simulate_pair(model, bars=700), ["control", "zscore"], cost_bps=2)
        >>> list(result.statistics.index)
        ['control', 'zscore']
    """
    chosen = {"symbols": symbols, "start": start, "end": end}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    call = call_text(
        "compare", source, strategies, {"rules": rules, "engine": engine, **chosen, **settings}
    )
    rules = take_rules(Rules() if rules is None else rules, settings, strategies)
    policies = make_policies(strategies, settings)
    pair = load_pair(*parts_of(source), **chosen)
    return run_policies(pair, policies, rules, engine, call)


def backtest(
    source: Any,
    strategy: str | Policy = "control",
    *,
    rules: Rules | None = None,
    engine: str = "backtrader",
    **settings: Any,
) -> Result:
    """Trade a pair by one strategy, and say whether the outcome can be told from luck.

    Args:
        source: A ``Pair``, a file or DataFrame with both legs, or a tuple of two files, tables or
            Yahoo symbols.
        strategy: A name or a ``Policy``.
        rules: Cash, costs, fills and the window. ``None`` gives the defaults.
        engine: ``"backtrader"``, or ``"batch"``, which gives the same results sooner.
        **settings: Fields of ``Rules``, such as ``cost_bps=2``; the strategy's settings, such as
            ``gamma=-2``; and ``symbols``, ``start`` and ``end``, as for :func:`compare`.

    Returns:
        The verdict, with the metrics, equity and orders.

    Example:
        >>> from cointel_bt import Cointelation, backtest
        >>> from cointel_bt.feeds import simulate_pair
        >>> model = Cointelation(mu=0.05, sigma=0.2, eta=0.18, kappa=10.0, rho=0.7)
        >>> result = backtest(simulate_pair(model, bars=700), "zscore", entry=1.5)
        >>> len(result.equity)  # The first 504 bars are the warm-up window.
        196
    """
    return compare(source, [strategy], rules=rules, engine=engine, **settings)


def run_policies(
    pair: Pair,
    policies: Mapping[str, Policy],
    rules: Rules,
    engine: str,
    command: str,
    progress: Callable[[int, int], None] | None = None,
    *,
    spare_cores: bool = False,
) -> Result:
    """The result of labelled policies, which ``command`` repeats."""
    runs = run_pair(pair, policies, rules, engine, progress, spare_cores=spare_cores)
    return result_of(runs, baselines=missing_baselines(runs), engine=engine, command=command)


def missing_baselines(runs: Mapping[str, Run]) -> dict[str, Run]:
    """Runs of the baselines that were not asked for, since the verdict needs them all the same.

    A stop puts ``hold`` out for good, which is too easy to beat, so it is also run without any.
    """
    missing = [name for name in BASELINES if name not in runs]
    run = next(iter(runs.values()))
    if len(run.bars) < 2:
        return {}
    rules = rules_as_charged(run)
    found = run_pair(run.pair, make_policies(missing, {}), rules, "batch") if missing else {}
    if changed(rules, STOPS):
        unstopped = make_policies({"hold without stops": "hold"}, {})
        found |= run_pair(run.pair, unstopped, _without(rules, STOPS), "batch")
    return found


def _without(rules: Rules, names: Sequence[str]) -> Rules:
    return dataclasses.replace(rules, **{name: getattr(Rules, name) for name in names})


def rules_as_charged(run: AnyRun) -> Rules:
    """The run's rules, at its mean trading cost if a broker charged more than they ask.

    A portfolio's baseline has its own hedge and exits, and takes none from the rules.
    """
    rules = run.rules if isinstance(run, Run) else _without(run.rules, ("hedge", *STOPS))
    traded, paid = run.bars[["traded", "trading_costs"]].sum()
    if traded and broker_charged(run) and not rules.account:
        return dataclasses.replace(rules, cost_bps=min(1e4 * paid / traded, MAX_COST_BPS))
    return rules
