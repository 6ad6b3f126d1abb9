"""Running portfolio strategies on a universe."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cointel_bt.engines._choice import run_universe
from cointel_bt.engines._run import PortfolioRun
from cointel_bt.feeds import Universe, load_universe
from cointel_bt.model._calibration import MIN_RETURNS
from cointel_bt.policies._names import (
    PORTFOLIO_BASELINES,
    PortfolioStrategies,
    make_portfolio_policies,
)
from cointel_bt.policies._portfolio.policy import PortfolioPolicy
from cointel_bt.research._arguments import call_text, parts_of, take_portfolio_rules
from cointel_bt.research._backtest.compare import rules_as_charged
from cointel_bt.research._portfolio.result import PortfolioRecord, PortfolioResult
from cointel_bt.trading._rules import Rules


def portfolio(
    source: Any,
    strategies: PortfolioStrategies = None,
    *,
    members: Any = None,
    groups: Any = None,
    top: int | None = None,
    rules: Rules | None = None,
    engine: str = "batch",
    symbols: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> PortfolioResult:
    """Trade many pairs of a universe in one netted account, choosing the pairs walk-forward.

    Args:
        source: Anything that ``feeds.load_universe`` takes: a file, folder, zip or DataFrame, a
            list of files or Yahoo symbols, or a ``Universe``. For a file that needs reading
            options, call ``load_universe`` first.
        strategies: Names or instances, in a list or in a dict by label. A pair policy is run on
            each chosen pair. ``None`` runs ``peers`` and ``distance``.
        members: A file or DataFrame with ``symbol,start,end``: who may be held when.
        groups: A file, DataFrame or dict of each symbol's group. Pairs then stay within a group.
        top: Trade the so many most traded symbols, chosen each month from past volumes.
        rules: ``Rules`` or ``PortfolioRules``. ``None`` gives the defaults.
        engine: ``"batch"``, or ``"backtrader"``, which gives the same results more slowly.
        symbols: The symbols to keep. By default, all.
        start: Ignore earlier bars. Trading begins one window after it.
        end: Ignore later bars.
        progress: Called now and then with the bars done and in all.
        **settings: Fields of ``PortfolioRules``, such as ``max_weight=0.05``, and settings such as
            ``pairs=30`` for whichever named strategies take them.

    Example:
        >>> from cointel_bt import portfolio
        >>> from cointel_bt.feeds import simulate_universe
        >>> result = portfolio(simulate_universe(symbols=20, bars=700), pairs=10)
        >>> list(result.equity)
        ['peers', 'distance']
    """
    chosen = {"members": members, "groups": groups, "top": top, "symbols": symbols}
    chosen |= {"start": start, "end": end}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    keywords = {"rules": rules, "engine": engine, **chosen, **settings}
    call = call_text("portfolio", source, strategies, keywords)
    rules = take_portfolio_rules(rules, settings)
    policies = make_portfolio_policies(strategies, settings)
    universe = load_universe(*parts_of(source), **chosen)
    return run_portfolios(universe, policies, rules, engine, call, progress)


def run_portfolios(
    universe: Universe,
    policies: Mapping[str, PortfolioPolicy],
    rules: Rules,
    engine: str,
    command: str,
    progress: Callable[[int, int], None] | None = None,
) -> PortfolioResult:
    """The result of labelled policies, which ``command`` repeats."""
    runs = run_universe(universe, policies, rules, engine, progress)
    return PortfolioResult(PortfolioRecord(runs, missing_baselines(runs), engine, command))


def missing_baselines(runs: Mapping[str, PortfolioRun]) -> dict[str, PortfolioRun]:
    """A run of the baseline, if it was not asked for and the window is long enough for it."""
    missing = [name for name in PORTFOLIO_BASELINES if name not in runs]
    run = next(iter(runs.values()))
    if not missing or len(run.bars) < 2 or run.rules.window < MIN_RETURNS:
        return {}
    return run_universe(run.universe, make_portfolio_policies(missing, {}), rules_as_charged(run))
