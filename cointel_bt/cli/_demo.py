"""``cointel demo``."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._results import paragraph, show

if TYPE_CHECKING:
    from collections.abc import Callable

    from cointel_bt.feeds import Pair
    from cointel_bt.research._backtest.comparison import Comparison

# Eight simulated years and seven real ones keep the demo well under half a minute.
_SIMULATED_BARS = 2015
_REAL_FROM = "2012"


def demo(
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="Write the reports here.", metavar="DIR")] = Path(
        "cointel-demo"
    ),
    json: _terminal.JsonFlag = False,
) -> None:
    """Trade a simulated pair, a real pair and a simulated universe. Needs no network."""
    from cointel_bt.research._outputs import require_writable

    parts: dict[str, tuple[str, Callable[..., Comparison]]] = {
        "simulated": (
            "A simulated pair, which reverts by construction",
            partial(_trade_pair, _simulated_pair),
        ),
        "real": (
            "Real prices: the S&P 500 and the NASDAQ Composite",
            partial(_trade_pair, _real_pair),
        ),
        "universe": (
            "A portfolio of pairs: 40 simulated shares in 5 sectors, which revert by "
            "construction. Expect far less of real shares",
            _trade_universe,
        ),
    }
    for name in parts:
        require_writable(out / name)
    command = shlex.join(["cointel", *context.obj])
    summaries, reports = {}, {}
    for step, (name, (heading, trade)) in enumerate(parts.items(), 1):
        with _terminal.progress(f"Trading part {step} of {len(parts)}") as progress:
            result = trade(command, progress)
            reports[name] = result.save(out / name)
        summaries[name] = {**result.to_dict(), "report": str(reports[name])}
        if not json:
            paragraph(f"{step} of {len(parts)}. {heading}", "bold reverse")
            show(result, legend=step == 1)
            _terminal.say()
    if json:
        _terminal.print_json(summaries)
        return
    _terminal.say("Try your own pair: cointel compare prices.csv --out run")
    _terminal.say("or two Yahoo symbols: cointel compare KO PEP --out run")
    _terminal.say("Try your own portfolio: cointel portfolio universe.csv --out run")
    _terminal.say("No prices at hand? cointel simulate --universe 40 --out universe.csv")
    _terminal.say("or real ones, in a clone: cointel portfolio --config examples/us_shares.toml")
    _terminal.say()
    _terminal.say("Open the reports in a browser:")
    for report in reports.values():
        _terminal.say(f"  {report}", "bold")


def _trade_pair(
    load: "Callable[[], Pair]", command: str, progress: "Callable[[int, int], None]"
) -> "Comparison":
    from cointel_bt.policies._names import make_policies
    from cointel_bt.research._backtest.compare import run_policies
    from cointel_bt.trading import Rules

    pair, policies = load(), make_policies(None, {})
    return run_policies(pair, policies, Rules(), "backtrader", command, progress, spare_cores=True)


def _trade_universe(command: str, progress: "Callable[[int, int], None]") -> "Comparison":
    from cointel_bt.feeds import simulate_universe
    from cointel_bt.policies._names import make_portfolio_policies
    from cointel_bt.research._portfolio.portfolio import run_portfolios
    from cointel_bt.trading import PortfolioRules

    universe, policies = simulate_universe(bars=_SIMULATED_BARS), make_portfolio_policies(None, {})
    return run_portfolios(universe, policies, PortfolioRules(), "batch", command, progress)


def _simulated_pair() -> "Pair":
    from cointel_bt.feeds import simulate_pair

    return simulate_pair(ModelOptions().model(), _SIMULATED_BARS)


def _real_pair() -> "Pair":
    import pandas as pd
    from arch.data import nasdaq, sp500

    from cointel_bt.feeds._pair import align

    tables = {"S&P 500": sp500.load(), "NASDAQ": nasdaq.load()}
    # Many of the S&P's opens only repeat the close before, so fills are at closes.
    closes = pd.DataFrame({name: table["Close"] for name, table in tables.items()})
    return align(closes.loc[_REAL_FROM:], source="daily index closes shipped with the arch package")
