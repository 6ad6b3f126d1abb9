"""``cointel paper``: run, status, check, flatten and report."""

from pathlib import Path
from typing import Annotated

import typer

from cointel_bt.cli import _paper_text as text
from cointel_bt.cli import _terminal
from cointel_bt.cli._options import grouped
from cointel_bt.cli._paper_options import (
    BrokerOptions,
    Difference,
    GuardOptions,
    Interval,
    MaxAge,
    MaxExposure,
    Notify,
    PaperSource,
    Patience,
    RealMoney,
    RunningOptions,
    State,
    live_source,
)
from cointel_bt.cli._trading import STRATEGY_NAMES, PolicyOptions, RuleOptions
from cointel_bt.errors import BrokerError, SettingError

paper = typer.Typer(
    help="Trade a pair bar by bar, locally or at a broker, safely across crashes.",
    no_args_is_help=True,
)


@paper.command()
@grouped
def run(
    source: PaperSource,
    state: State,
    strategy: Annotated[
        str, typer.Option(help=f"One of {STRATEGY_NAMES}.", metavar="NAME")
    ] = "control",
    *,
    venue: BrokerOptions,
    running: RunningOptions,
    guards: GuardOptions,
    rules: RuleOptions,
    policy: PolicyOptions,
    json: _terminal.JsonFlag = False,
) -> None:
    """Trade two symbols as their bars close, or replay a file. The same command carries on.

    Example: cointel paper run KO PEP --strategy control --state ko_pep.db
    """
    from cointel_bt.paper import LiveBroker
    from cointel_bt.paper._commands import runner
    from cointel_bt.policies._names import make_policy

    _, made = make_policy(strategy, policy.settings())
    checked = {"rules": rules.rules(), "guards": guards.guards(), **vars(venue), **vars(running)}
    prices = live_source(source, venue.broker) or source.load()
    broker = LiveBroker(prices, state, interval=source.interval, **checked)
    with text.logging_to_terminal(), text.progress(not isinstance(prices, list)) as progress:
        found = runner.run(broker, made, progress)
    text.show_status({**found, "dry_run": running.dry_run}, json, events=False)
    if running.once and found["refused"]:
        raise BrokerError(f"The trade was not made. {found['refused']}")


@paper.command()
def status(state: State, json: _terminal.JsonFlag = False) -> None:
    """Show equity, positions and recent events. It works while the runner runs."""
    from cointel_bt.paper._commands.status import read_status

    text.show_status(read_status(state), json, events=True)


@paper.command()
@grouped
def check(
    symbols: Annotated[
        tuple[str, str], typer.Argument(help="The two legs.", metavar="X Y", show_default=False)
    ],
    venue: BrokerOptions,
    interval: Interval = "1d",
    window: Annotated[int, typer.Option(help="Bars of history to warm up on.")] = 504,
    cash: Annotated[float, typer.Option(help="The equity that the run will have.")] = 100_000.0,
    max_gross: Annotated[float, typer.Option(help="Its cap on exposure, over equity.")] = 1.0,
    max_exposure: MaxExposure = None,
    max_age: MaxAge = None,
    long_only: Annotated[
        bool, typer.Option("--long-only", help="Its strategy never sells short.")
    ] = False,
    notify: Notify = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Verify that a new run could trade: keys, permissions, symbols, funds and prices."""
    from cointel_bt.paper._alerts import Alerts, url_from
    from cointel_bt.paper._commands.check import run_checks
    from cointel_bt.paper._options import Options, normalize_symbols
    from cointel_bt.trading import Rules

    legs = normalize_symbols(symbols, venue.broker)
    guards = GuardOptions(max_exposure=max_exposure, max_age=max_age).guards()
    given = {"guards": guards, "alerts": Alerts(url_from(notify), legs), **vars(venue)}
    options = Options(symbols=legs, state=Path(), interval=interval, **given)
    with text.logging_to_terminal():
        found = run_checks(options, Rules(window=window, cash=cash, max_gross=max_gross), long_only)
    text.show_checks(found, json)
    if failed := [one["check"] for one in found["checks"] if one["result"] == "failed"]:
        raise BrokerError(f"Not ready to trade: see {' and '.join(failed)} in the checks.")


@paper.command()
def flatten(
    state: State,
    real_money: RealMoney = False,
    difference: Difference = None,
    patience: Patience = 60.0,
    json: _terminal.JsonFlag = False,
) -> None:
    """Close this run's positions. Later runs hold nothing until one is given --resume."""
    from cointel_bt.paper._commands.flatten import flatten_run

    with text.logging_to_terminal():
        found = flatten_run(state, real_money=real_money, difference=difference, patience=patience)
    text.show_status(found, json, events=False)


@paper.command()
def report(
    context: typer.Context,
    state: State,
    out: Annotated[
        Path, typer.Option(help="Write report.html, summary.json and bars.csv here.", metavar="DIR")
    ] = Path("paper-report"),
    json: _terminal.JsonFlag = False,
) -> None:
    """Write the report of a run so far, with its slippage against the backtest."""
    import shlex

    from cointel_bt.cli._results import paragraph, show
    from cointel_bt.paper._commands.review import review
    from cointel_bt.research._backtest.compare import missing_baselines
    from cointel_bt.research._backtest.result import result_of
    from cointel_bt.research._outputs import FILES, require_writable

    require_writable(out)
    if state.resolve() in [(out / name).resolve() for name in FILES]:
        raise SettingError(f"The report would replace {state}. Give another --out.")
    found = review(state)
    result = result_of(
        {found.run.name: found.run},
        baselines=missing_baselines({found.run.name: found.backtest}),
        engine="paper",
        command=shlex.join(["cointel", *context.obj]),
        tables=text.slippage_tables(found),
    )
    page = result.save(out)
    if json:
        _terminal.print_json({**result.to_dict(), "slippage": found.slippage()})
        return
    show(result)
    _terminal.say()
    paragraph(text.slippage_sentence(found.slippage()))
    _terminal.say()
    _terminal.say(f"Report: {page} (with summary.json and bars.csv)", "bold")
