"""``cointel paper``: run, status, check, flatten, resume, reconcile and report."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cointel_bt.cli import _paper_orders, _terminal
from cointel_bt.cli import _paper_text as text
from cointel_bt.cli._config.keys import ConfigFile
from cointel_bt.cli._options import grouped, was_typed
from cointel_bt.cli._paper_options import (
    BrokerOptions,
    Difference,
    Groups,
    GuardOptions,
    Interval,
    MaxAge,
    MaxExposure,
    Members,
    Notify,
    Orders,
    PaperSource,
    Patience,
    Portfolio,
    RealMoney,
    RunningOptions,
    State,
    Top,
    live_source,
)
from cointel_bt.cli._source import ReadOptions
from cointel_bt.cli._trading import STRATEGY_NAMES, PolicyOptions, PortfolioOptions, RuleOptions
from cointel_bt.errors import BrokerError, SettingError

paper = typer.Typer(
    help="Trade a pair or a portfolio bar by bar, locally or at a broker, safely across crashes.",
    no_args_is_help=True,
)


@paper.command()
@grouped
def run(
    context: typer.Context,
    source: PaperSource,
    state: State,
    strategy: Annotated[
        str,
        typer.Option(
            help=f"One of {STRATEGY_NAMES}. For a portfolio also peers, learned and others.",
            metavar="NAME",
            show_default="control; peers for a portfolio",
        ),
    ] = "control",
    *,
    portfolio: Portfolio = False,
    members: Members = None,
    groups: Groups = None,
    top: Top = None,
    holding: PortfolioOptions,
    venue: BrokerOptions,
    running: RunningOptions,
    orders: Orders = None,
    guards: GuardOptions,
    rules: RuleOptions,
    policy: PolicyOptions,
    config: ConfigFile = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Trade symbols as their bars close, or replay a file. The same command carries on.

    Example: cointel paper run KO PEP --strategy control --state ko_pep.db

    Example: cointel paper run --config backtest/run.toml --state book.db
    """
    from cointel_bt.paper import LiveBroker
    from cointel_bt.paper._commands import runner

    if portfolio and not was_typed(context, "strategy"):
        strategy = "peers"
    tables = {"members": members, "groups": groups}
    _refuse_other_kind(portfolio, source, {**tables, "top": top, **holding.given()})
    made = _policy(strategy, portfolio, {**policy.settings(), **holding.settings()})
    limits = holding.rules(rules) if portfolio else rules.rules()
    if orders is not None:
        inputs = [str(state), *source.source, *filter(None, tables.values())]
        _paper_orders.check(orders, running.dry_run, limits.fill, inputs)
    shows_orders = running.dry_run and (portfolio or orders is not None)
    running = replace(running, once=running.once or shows_orders)
    checked = {"rules": limits, "guards": guards.guards(), **vars(venue), **vars(running)}
    symbols = live_source(source, venue.broker, portfolio, any(tables.values()))
    prices = symbols or (source.load_universe(members, groups, top) if portfolio else source.load())
    universe = _read_tables(source, members, groups) if symbols else {}
    broker = LiveBroker(
        prices, state, interval=source.interval, top=top if symbols else None, **checked
    )
    with text.logging_to_terminal(), text.progress(not symbols) as progress:
        found = runner.run(broker, made, progress, **universe)
    if orders is not None:
        _paper_orders.write(orders, found)
    text.show_status({**found, "dry_run": running.dry_run}, json, events=False)
    if shows_orders and not json:
        _paper_orders.show(found, orders)
    if running.once and found["refused"]:
        raise BrokerError(f"The trade was not made{' in full' * portfolio}. {found['refused']}")


def _refuse_other_kind(portfolio: bool, source: PaperSource, for_portfolio: dict[str, Any]) -> None:
    if portfolio and source.symbols:
        raise SettingError("--symbols picks one pair. Leave it out, or leave out --portfolio.")
    for name, value in for_portfolio.items():
        if value is not None and not portfolio:
            flag = "--" + name.replace("_", "-")
            raise SettingError(f"{flag} is for a portfolio. Add --portfolio, or leave it out.")


def _policy(name: str, portfolio: bool, settings: dict[str, Any]) -> Any:
    from cointel_bt.policies._names import make_policy, make_portfolio_policies

    if not portfolio:
        return make_policy(name, settings)[1]
    (made,) = make_portfolio_policies([name], settings).values()
    return made


def _read_tables(source: PaperSource, members: str | None, groups: str | None) -> dict[str, Any]:
    """The members and groups of live symbols."""
    from cointel_bt.feeds import read_groups, read_members

    order, encoding = source.reading.date_order, source.reading.encoding
    tables: dict[str, Any] = {}
    if members is not None:
        tables["members"] = read_members(members, date_order=order, encoding=encoding)
    if groups is not None:
        tables["groups"] = read_groups(groups, encoding=encoding)
    return tables


@paper.command()
def status(state: State, json: _terminal.JsonFlag = False) -> None:
    """Show equity, positions and recent events. It works while the runner runs."""
    from cointel_bt.paper import read_status

    text.show_status(read_status(state), json, events=True)


@paper.command()
@grouped
def check(
    symbols: Annotated[
        list[str],
        typer.Argument(
            help="The two legs. With --portfolio: any number, or a file that lists symbols.",
            metavar="SYMBOLS",
            show_default=False,
        ),
    ],
    *,
    portfolio: Portfolio = False,
    encoding: Annotated[
        str | None, typer.Option(help="That of a list of symbols, such as utf-16.", metavar="NAME")
    ] = None,
    venue: BrokerOptions,
    interval: Interval = "1d",
    window: Annotated[
        int, typer.Option(help="Bars of history to warm up on.", metavar="BARS")
    ] = 504,
    cash: Annotated[
        float, typer.Option(help="The equity that the run will have.", metavar="MONEY")
    ] = 100_000.0,
    max_gross: Annotated[
        float, typer.Option(help="Its cap on exposure, over equity.", metavar="TIMES")
    ] = 1.0,
    max_exposure: MaxExposure = None,
    max_age: MaxAge = None,
    strategy: Annotated[
        str | None,
        typer.Option(
            help="The one whose fees to estimate.",
            metavar="NAME",
            show_default="control; peers for a portfolio",
        ),
    ] = None,
    long_only: Annotated[
        bool, typer.Option("--long-only", help="Its strategy never sells short.")
    ] = False,
    notify: Notify = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Verify that a new run could trade: keys, permissions, symbols, funds, prices and fees."""
    from cointel_bt.paper._alerts import Alerts, url_from
    from cointel_bt.paper._commands.check import run_checks
    from cointel_bt.paper._options import Options, normalize_symbols
    from cointel_bt.trading import PortfolioRules, Rules

    if portfolio and len(symbols) == 1 and not Path(symbols[0]).exists():
        raise SettingError(f"There is no file {symbols[0]}. Give a list, or two symbols or more.")
    source = PaperSource(symbols, reading=ReadOptions(encoding=encoding))
    if (names := live_source(source, venue.broker, portfolio, has_tables=False)) is None:
        wanted = "two symbols or, with --portfolio, more or a file that lists them"
        raise SettingError(
            f"{' '.join(symbols):.80} is not {'a list of' if portfolio else 'two'} symbols. "
            f"Give {wanted}. Files of prices are replayed, and need no check."
        )
    legs = normalize_symbols(names, venue.broker)
    guards = GuardOptions(max_exposure=max_exposure, max_age=max_age).guards()
    given = {"guards": guards, "alerts": Alerts(url_from(notify), legs), **vars(venue)}
    options = Options(symbols=legs, state=Path(), portfolio=portfolio, interval=interval, **given)
    rules = (PortfolioRules if portfolio else Rules)(window=window, cash=cash, max_gross=max_gross)
    strategy = strategy or ("peers" if portfolio else "control")
    with text.logging_to_terminal():
        found = run_checks(options, rules, long_only, strategy, _policy(strategy, portfolio, {}))
    text.show_checks(found, json)
    if failed := [one["check"] for one in found["checks"] if one["result"] == "failed"]:
        raise BrokerError(
            f"Not ready to trade: see {' and '.join(dict.fromkeys(failed))} in the checks."
        )


@paper.command()
def flatten(
    state: State,
    real_money: RealMoney = False,
    difference: Difference = None,
    patience: Patience = 60.0,
    json: _terminal.JsonFlag = False,
) -> None:
    """Close this run's positions. Later runs hold nothing until: cointel paper resume."""
    from cointel_bt.paper._commands.flatten import flatten_run

    with text.logging_to_terminal():
        found = flatten_run(state, real_money=real_money, difference=difference, patience=patience)
    text.show_status(found, json, events=False)


@paper.command()
def resume(state: State, json: _terminal.JsonFlag = False) -> None:
    """Lift a drawdown stop or a flatten, so that the runner trades again. It sends no order."""
    from cointel_bt.paper._commands.resume import resume_run

    with text.logging_to_terminal():
        found = resume_run(state)
    text.show_outcome(found, json, text.resume_outcome(found))


@paper.command()
def reconcile(
    state: State,
    real_money: RealMoney = False,
    difference: Difference = None,
    json: _terminal.JsonFlag = False,
) -> None:
    """Compare the journal with the broker, and settle a difference. It sends no order.

    Without --difference, it names any difference and exits with 2. "ours" books it at the last
    close, as after closing by hand. "theirs" leaves those shares alone from now on.
    """
    from cointel_bt.paper._commands.reconcile import reconcile_run

    with text.logging_to_terminal():
        found = reconcile_run(state, real_money=real_money, difference=difference)
    text.show_outcome(found, json, text.reconcile_outcome(found))


@paper.command()
def report(
    context: typer.Context,
    state: State,
    out: Annotated[
        Path,
        typer.Option(help="Write report.html, summary.json and CSV files here.", metavar="DIR"),
    ] = Path("paper-report"),
    json: _terminal.JsonFlag = False,
) -> None:
    """Write the report of a run so far, beside a backtest of the same bars."""
    import shlex

    from cointel_bt._formatting import listed
    from cointel_bt.cli._results import paragraph, show
    from cointel_bt.research import paper_report
    from cointel_bt.research._outputs import require_writable
    from cointel_bt.research._paper.slippage import comparison_text

    require_writable(out)
    found = paper_report(state, command=shlex.join(["cointel", *context.obj]))
    result, page = found.result, found.save(out)
    if json:
        _terminal.print_json(found.to_dict())
        return
    show(result)
    _terminal.say()
    paragraph(comparison_text(found.slippage, found.difference))
    _terminal.say()
    _terminal.say(f"Report: {page} (with {listed(['summary.json', *result._csv_names])})", "bold")
