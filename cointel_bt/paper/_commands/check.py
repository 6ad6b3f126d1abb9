"""``cointel paper check``: all that can be learnt from a broker without trading."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from cointel_bt.brokers._venue import Instrument, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._legs import amount, when
from cointel_bt.paper._market_data.validation import common_bars
from cointel_bt.paper._options import Options
from cointel_bt.trading._rules import Rules


class Finding(NamedTuple):
    """``result`` is ``ok``, ``warning`` (some strategies or orders may fail) or ``failed``."""

    check: str
    result: str
    detail: str


def run_checks(options: Options, rules: Rules) -> dict[str, Any]:
    """What the command prints. Keys that do not work are an error rather than a finding."""
    with options.open_venue(rules) as venue:
        findings = [] if options.local else list(_account(venue))
        known = 0
        for symbol in options.symbols:
            try:
                findings += _symbol(venue, venue.instrument(symbol), options)
                known += 1
            except BrokerError as error:
                findings.append(Finding(symbol, "failed", str(error)))
        if known == 2:
            findings += _pair(venue, options, rules.window)
    return {
        "ready": all(finding.result != "failed" for finding in findings),
        "broker": venue.name,
        "checks": [finding._asdict() for finding in findings],
    }


def _account(venue: Venue) -> Iterator[Finding]:
    account = venue.account()
    yield Finding("Connection", "ok", f"Signed in to {venue.name} {account.id}".rstrip() + ".")
    worth = f"worth {account.equity:,.2f} {account.currency}."
    if account.paper:
        yield Finding("Account", "ok", f"Paper, {worth}")
    else:
        yield Finding("Account", "warning", f"REAL MONEY, {worth}")
    if not (account.can_trade and account.can_short):
        yield Finding("Permissions", "warning" if account.can_trade else "failed", account.note)


def _symbol(venue: Venue, rules: Instrument, options: Options) -> Iterator[Finding]:
    symbol = rules.symbol
    if options.local:
        venue.bars(symbol, options.interval, 1)
        yield Finding(symbol, "ok", "Yahoo has prices for it.")
        return
    if not rules.tradable:
        yield Finding(symbol, "failed", "It cannot be traded now.")
        return
    lots = "any fraction" if rules.lot < 1e-8 else f"lots of {rules.lot:g}"
    short = {
        True: f"can be sold short, in lots of {rules.short_lot:g}",
        False: "cannot be sold short now",
        None: "the broker does not say whether it can be sold short",
    }[rules.shortable]
    yield Finding(symbol, "ok" if rules.shortable else "warning", f"Trades in {lots}; {short}.")
    if held := venue.positions().get(symbol):
        detail = f"The account holds {amount(held)}. A new run would need --difference theirs."
        yield Finding(symbol, "warning", detail)


def _pair(venue: Venue, options: Options, window: int) -> Iterator[Finding]:
    try:
        common = common_bars(venue, options, window + 1)[0].index
    except BrokerError as error:
        yield Finding("History", "failed", str(error))
        return
    if len(common) > window:
        detail = f"Enough {options.interval} bars to warm up, to {when(common[-1].timestamp())}."
        yield Finding("History", "ok", detail)
    else:
        detail = f"{len(common):,} common bars, of {window + 1:,} needed. Give a smaller --window."
        yield Finding("History", "failed", detail)
    if not options.local:
        clock = venue.clock(options.symbols[0])
        opens = f" until {when(clock.next_open.timestamp())} UTC" if clock.next_open else ""
        yield Finding("Market", "ok", "Open." if clock.is_open else f"Closed{opens}.")
