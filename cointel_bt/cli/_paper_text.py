"""What ``cointel paper`` prints."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from cointel_bt.cli import _terminal


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        now = time.strftime("%Y-%m-%d %H:%M:%SZ", time.gmtime(record.created))
        grave = record.levelno >= logging.WARNING
        # A closed pipe or terminal must not end the run between two legs.
        with contextlib.suppress(OSError, SystemExit):
            line = f"{now}  {'Warning: ' * grave}{record.getMessage()}"
            _terminal.inform(line, "yellow" if grave else "")


@contextlib.contextmanager
def logging_to_terminal() -> Iterator[None]:
    """Show the run's log on standard error, each line with its time in UTC."""
    log, handler = logging.getLogger("cointel_bt.paper"), _Lines()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def progress(replaying: bool) -> contextlib.AbstractContextManager[Callable[[int, int], None]]:
    """A bar for a replay. A live run has no end, and must not spend its idle time drawing."""
    return _terminal.progress("Replaying") if replaying else contextlib.nullcontext(lambda *_: None)


def show_status(status: Mapping[str, Any], json: bool, *, events: bool) -> None:
    """Print where a run stands."""
    from cointel_bt.paper._legs import amount, title

    if json:
        _terminal.print_json(status)
        return
    say, symbols = _terminal.say, list(status["positions"])
    listed = [symbol for symbol in symbols if symbol not in status.get("removed", ())]
    bars = f"{status['interval']} bars" if status["interval"] else "a replayed file"
    where = status["account"] or f"the {status['broker']} broker"
    say(f"{title(listed, ' / ')}: {status['strategy']} on {bars}, at {where}", "bold")
    say(
        f"Equity {status['equity']:,.2f} ({status['total_return']:+.2%}, "
        f"{status['drawdown']:.2%} below its peak); cash {status['cash']:,.2f}."
    )
    running = f" The runner is {'running' if status['running'] else 'not running'}." * events
    say(f"Last bar: {status['last_bar'] or 'none'}. Orders: {status['orders']:,}.{running}")
    pending = status["pending"] or {}
    if "gross" in status:  # A portfolio, most of whose symbols may not be held.
        say(f"Exposure: {status['gross']:.1%} of equity gross, {status['net']:+.1%} net.")
        # A dry run's orders have a table of their own.
        pending = {} if status.get("dry_run") else pending
        symbols = sorted(one for one in symbols if status["positions"][one] or pending.get(one))
    columns = {
        "Shares": [amount(status["positions"][one]) for one in symbols],
        "Close": [f"{price:,.6g}" if (price := status["prices"][one]) else "" for one in symbols],
        "Weight": [f"{status['weights'][one]:+.1%}" for one in symbols],
        "Target": [f"{status['targets'][one]:+.1%}" for one in symbols],
    }
    if pending:
        columns["Shares wanted"] = [amount(pending[one]) for one in symbols]
    if symbols:
        say()
        _terminal.print_table(["Symbol", *columns], zip(symbols, *columns.values(), strict=True))
    remarks = list(_remarks(status, events))
    if remarks:
        say()
    for remark, style in remarks:
        say(remark, style)


def show_outcome(status: Mapping[str, Any], json: bool, outcome: str) -> None:
    """Print where a run stands, and what a command that does not trade has done."""
    show_status(status, json, events=False)
    if not json:
        _terminal.say()
        _terminal.say(outcome, "bold")


def resume_outcome(status: Mapping[str, Any]) -> str:
    """What ``resume`` did, and what comes next."""
    if status["resumed"]:
        return "Resumed. Start the runner, and it trades from the next bar."
    return "Nothing to resume: the run is not stopped." + (
        " A halt ends once its cause is gone and the runner starts." if status["halted"] else ""
    )


def reconcile_outcome(status: Mapping[str, Any]) -> str:
    """What ``reconcile`` did, and what comes next."""
    if status["broker"] == "local":
        return "Nothing to reconcile: at the local broker, the journal is the only record."
    said = "Reconciled" if status["corrections"] else "Nothing to reconcile"
    said += f": the journal agrees with {status['broker']}. No order was sent."
    if status["half_done"]:
        said += " A trade is half done, and may not be hedged. Start the runner to finish it."
    return said


def _remarks(status: Mapping[str, Any], events: bool) -> Iterator[tuple[str, str]]:
    from cointel_bt.paper._commands.status import RUINED

    if order := status["open_order"]:
        what = f"{order['quantity']:+,g} {order['symbol']}, {order['filled']:+,g} filled"
        yield f"Open order {order['client_id']}: {what}.", "yellow"
    for reason in status.get("standing_down", {}).values():
        yield f"Standing down: {reason}", "yellow"
    for reason in status.get("frozen", {}).values():
        yield reason, "bold yellow"
    if status["stopped"]:
        remedy = " To trade again, run cointel paper resume." * (
            events and status["stopped"] != RUINED
        )
        yield f"Stopped: {status['stopped']}.{remedy}", "bold yellow"
    if status["halted"]:
        yield f"Halted: {status['halted']}", "bold red"
    if status.get("dry_run"):
        yield "This was a dry run: no order was sent, and nothing was stored.", "bold"
    guards = [_guard(name, value) for name, value in status["guards"].items() if value < math.inf]
    if guards:
        yield f"Guards: {' '.join(guards)}", "dim"
    latest = {event["reason"]: event["date"] for event in status["events"] * events}
    for reason, date in sorted(latest.items(), key=lambda item: item[1]):
        yield f"{date}: {reason}", "dim"


def _guard(name: str, value: float) -> str:
    unit = ""
    if name == "max_age":
        length, unit = (86_400, "d") if value % 86_400 == 0 else (60, "m")
        value /= length
    return f"--{name.replace('_', '-')} {value:.10g}{unit}"


def show_checks(found: Mapping[str, Any], json: bool) -> None:
    """Print what ``check`` found."""
    if json:
        _terminal.print_json(found)
        return
    styles = {"ok": "", "warning": "yellow", "failed": "red"}
    width = max(len(one["check"]) for one in found["checks"])
    for one in found["checks"]:
        line = f"{one['result']:<7}  {one['check']:<{width}}  {one['detail']}"
        _terminal.say(line, styles[one["result"]])
    if found["ready"]:
        _terminal.say("Ready to trade. No order was sent.", "bold")
