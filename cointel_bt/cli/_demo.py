"""``cointel demo``."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cointel_bt.cli import _terminal
from cointel_bt.cli._model import ModelOptions
from cointel_bt.cli._results import paragraph, show

if TYPE_CHECKING:
    from cointel_bt.feeds import Pair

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
    """Compare the strategies on a simulated pair and on a real one. Needs no network."""
    from cointel_bt.policies._names import make_policies
    from cointel_bt.research._backtest.compare import run_policies
    from cointel_bt.research._outputs import require_writable
    from cointel_bt.trading import Rules

    parts = {
        "simulated": ("A simulated pair, which reverts by construction", _simulated_pair),
        "real": ("Real prices: the S&P 500 and the NASDAQ Composite", _real_pair),
    }
    for name in parts:
        require_writable(out / name)
    command = shlex.join(["cointel", *context.obj])
    summaries, reports = {}, {}
    for step, (name, (heading, load)) in enumerate(parts.items(), 1):
        with _terminal.progress(f"Trading the {name} pair") as progress:
            policies = make_policies(None, {})
            result = run_policies(load(), policies, Rules(), "backtrader", command, progress)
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
    _terminal.say()
    _terminal.say("Open the reports in a browser:")
    for report in reports.values():
        _terminal.say(f"  {report}", "bold")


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
