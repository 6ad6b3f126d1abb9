"""The orders of a dry run, as a table and as CSV, for those who trade by hand."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cointel_bt.cli import _terminal
from cointel_bt.errors import SettingError

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["date", "symbol", "side", "shares", "close", "value", "held", "target"]


def check(path: Path, dry_run: bool, fill: str, inputs: Iterable[str]) -> None:
    """Refuse ``--orders`` where it could not be honoured, or would replace one of the inputs."""
    if not dry_run:
        raise SettingError("--orders lists what a dry run would order. Add --dry-run.")
    if fill == "close":
        raise SettingError("With --fill close no order is left to list. Leave that out.")
    if path.resolve() in [Path(one).resolve() for one in inputs]:
        raise SettingError(f"The orders would replace {path}. Give --orders another file.")


def write(path: Path, status: Mapping[str, Any]) -> None:
    """Write the orders, or only the header if there are none."""
    from cointel_bt._files import replacing
    from cointel_bt.research._outputs import write_csv

    with replacing(path) as scratch:
        write_csv(scratch, [_orders(status)])


def show(status: Mapping[str, Any], path: Path | None) -> None:
    """Print the orders."""
    from cointel_bt.paper._legs import amount

    rows = [
        (symbol, side, amount(shares), f"{close:,.6g}", f"{value:,.2f}", amount(held), amount(goal))
        for _, symbol, side, shares, close, value, held, goal in _orders(status).to_numpy()
    ]
    _terminal.say()
    _terminal.say(f"{'Orders' if rows else 'No orders'} on the bar of {status['last_bar']}", "bold")
    if rows:
        _terminal.print_table([name.capitalize() for name in _COLUMNS[1:]], rows, left=2)
    if path is not None:
        _terminal.say(f"Written to {path}.")


def _orders(status: Mapping[str, Any]) -> "pd.DataFrame":
    """A row an order, with the sales first."""
    import pandas as pd

    rows = []
    for symbol, target in (status["pending"] or {}).items():
        held, close = status["positions"][symbol], status["prices"][symbol] or 0.0
        if shares := round(abs(target - held), 9):
            order = "buy" if target > held else "sell", shares, close, round(shares * close, 2)
            rows.append((status["last_bar"], symbol, *order, held, target))
    rows.sort(key=lambda row: (row[2] == "buy", row[1]))
    return pd.DataFrame(rows, columns=_COLUMNS)
