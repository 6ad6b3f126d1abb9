"""``cointel paper check``: all that can be learnt from a broker without trading."""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cointel_bt._formatting import counted
from cointel_bt.brokers._venue import AccountInfo, Instrument, RefusedError, Venue
from cointel_bt.errors import BrokerError, SettingError
from cointel_bt.feeds._bars import Bars, take
from cointel_bt.paper._commands.fees import A_YEAR, PRESETS_AT, expected_fees
from cointel_bt.paper._guards import LONGEST_CLOSURE, live_defaults
from cointel_bt.paper._legs import amount, holdings, some, when
from cointel_bt.paper._market_data.fetch import download
from cointel_bt.paper._options import Options
from cointel_bt.trading._rules import Rules

#: Buying power must exceed the positions by this factor, for fees and the move before the fill.
_HEADROOM = 1.05
_LONG_ONLY = "If the strategy never sells short, add --long-only."


class Finding(NamedTuple):
    """``result`` is ``ok``, ``warning`` (some strategies or orders may fail) or ``failed``."""

    check: str
    result: str
    detail: str


def run_checks(
    options: Options, rules: Rules, long_only: bool, strategy: str, policy: Any
) -> dict[str, Any]:
    """What the command prints. Keys that do not work are an error rather than a finding.

    The fees are estimated for ``policy``, whose name is ``strategy``.
    """
    fees: dict[str, Any] = {}
    with options.open_venue(rules) as venue:
        account = venue.account()
        known: list[Instrument] = []
        findings = [] if options.local else list(_account(venue, account, long_only))
        check_symbols = _portfolio if options.portfolio else _pair
        findings += check_symbols(venue, options, long_only, known)
        if len(known) >= 2:
            if not options.local:
                findings += _funds(venue, account, known, options, rules)
            symbols, presets = [one.symbol for one in known], PRESETS_AT.get(options.broker, ())
            needed = rules.window + 1 + A_YEAR * bool(presets and options.interval == "1d")
            try:
                prices, _ = download(venue, options, options.symbols, symbols, needed)
            except BrokerError as error:
                findings.append(Finding("History", "failed", str(error)))
            else:
                findings += _history(prices, options, rules.window, symbols)
                findings += _data(venue, prices, options, rules, symbols[0])
                prices = take(prices, slice(-needed, None))
                for preset in presets:
                    fees[preset], finding = _fees(prices, rules, preset, strategy, policy)
                    findings.append(finding)
    if options.alerts.enabled:
        options.alerts.send("test", "Notifications from cointel paper will arrive here.", "info")
        sent = options.alerts.flush()
        detail = "A test was sent." if sent else "The test was not delivered. Check the URL."
        findings.append(Finding("Notification", "ok" if sent else "failed", detail))
    return {
        "ready": all(finding.result != "failed" for finding in findings),
        "broker": venue.name,
        "checks": [finding._asdict() for finding in findings],
        "fees": fees,
    }


def _account(venue: Venue, account: AccountInfo, long_only: bool) -> Iterator[Finding]:
    yield Finding("Connection", "ok", f"Signed in to {venue.name} {account.id}".rstrip() + ".")
    worth = f"worth {account.equity:,.2f} {account.currency}."
    if account.paper:
        yield Finding("Account", "ok", f"Paper, {worth}")
    else:
        yield Finding("Account", "warning", f"REAL MONEY, {worth}")
    if not account.can_trade:
        yield Finding("Permissions", "failed", account.note)
    elif not (account.can_short or long_only):
        yield Finding("Permissions", "failed", f"{account.note} {_LONG_ONLY}")


def _pair(
    venue: Venue, options: Options, long_only: bool, known: list[Instrument]
) -> Iterator[Finding]:
    """The findings on each leg. Those that the venue knows are added to ``known``."""
    for symbol in options.symbols:
        try:
            instrument = venue.instrument(symbol)
            yield from _symbol(venue, instrument, options, long_only)
            known.append(instrument)
        except BrokerError as error:
            yield Finding(symbol, "failed", str(error))


def _portfolio(
    venue: Venue, options: Options, long_only: bool, known: list[Instrument]
) -> Iterator[Finding]:
    """The same in brief. A symbol that would only stand down is a warning."""
    found = venue.instruments(options.symbols)
    known += [one for one in found.values() if isinstance(one, Instrument) and one.tradable]
    if options.local:
        return
    detail = f"{len(known):,} of {len(found):,} can be traded."
    yield Finding("Symbols", "ok" if len(known) >= 2 else "failed", detail)
    if unusable := sorted(found.keys() - {one.symbol for one in known}):
        yield Finding("Symbols", "warning", f"Unknown or halted, so left out: {some(unusable)}.")
    try:
        if known:
            venue.check_permission(*(one.symbol for one in known))
    except RefusedError as error:
        yield Finding("Permissions", "failed", str(error))
    if not long_only and (refused := [one.symbol for one in known if one.shortable is False]):
        if len(refused) == len(known):
            yield Finding("Shorting", "failed", f"None can be sold short now. {_LONG_ONLY}")
        else:
            detail = f"Cannot be sold short now, and will stand down if asked to: {some(refused)}."
            yield Finding("Shorting", "warning", detail)
    if not long_only and (unsure := [one.symbol for one in known if one.shortable is None]):
        detail = f"The broker does not say whether {some(unsure)} can be sold short."
        yield Finding("Shorting", "warning", detail)
    if closing := [one.symbol for one in known if one.close_only]:
        yield Finding("Symbols", "warning", f"May only be closed, so left out: {some(closing)}.")
    positions = venue.positions()
    if any(held := tuple(positions.get(symbol, 0.0) for symbol in options.symbols)):
        detail = f"The account holds {holdings(options.symbols, held)}."
        yield Finding("Positions", "warning", f"{detail} A new run would need --difference theirs.")


def _symbol(
    venue: Venue, rules: Instrument, options: Options, long_only: bool
) -> Iterator[Finding]:
    symbol = rules.symbol
    if options.local:
        venue.bars(symbol, options.interval, 1)
        yield Finding(symbol, "ok", "Yahoo has prices for it.")
        return
    if rules.close_only or not rules.tradable:
        detail = "It may only be closed." if rules.close_only else "It cannot be traded now."
        yield Finding(symbol, "failed", detail)
        return
    venue.check_permission(symbol)
    lots = "any fraction" if rules.lot < 1e-8 else f"lots of {rules.lot:g}"
    short = {
        True: f"can be sold short, in lots of {rules.short_lot:g}",
        False: "cannot be sold short now",
        None: "the broker does not say whether it can be sold short",
    }[rules.shortable]
    detail = f"Trades in {lots}; {short}."
    if rules.shortable is False and not long_only:
        yield Finding(symbol, "failed", f"{detail} {_LONG_ONLY}")
    else:
        yield Finding(symbol, "ok" if rules.shortable or long_only else "warning", detail)
    if held := venue.positions().get(symbol):
        detail = f"The account holds {amount(held)}. A new run would need --difference theirs."
        yield Finding(symbol, "warning", detail)


def _funds(
    venue: Venue, account: AccountInfo, legs: list[Instrument], options: Options, rules: Rules
) -> Iterator[Finding]:
    name = "Buying power"
    if account.buying_power == math.inf or any(leg.currency != account.currency for leg in legs):
        detail = f"The broker gives none in {legs[0].currency}. Compare it with --cash yourself."
        yield Finding(name, "warning", detail)
        return
    gross = rules.max_gross if rules.max_gross < math.inf else 1.0
    largest = min(rules.cash * gross, options.guards.max_exposure or math.inf)
    possible = account.buying_power / max(venue.margin_rate(leg.symbol) for leg in legs)
    detail = f"Positions may reach {largest:,.2f}, and there is buying power for {possible:,.2f}."
    if largest * _HEADROOM > possible:
        most = math.floor(possible / _HEADROOM / gross)
        remedy = f"To leave room for fees and price moves, give --cash {most} or less."
        yield Finding(name, "failed", f"{detail} {remedy}")
    else:
        yield Finding(name, "ok", detail)
    if rules.cash > account.equity:
        detail = f"--cash is {rules.cash:,.2f}, more than the account is worth."
        yield Finding("Cash", "warning" if account.paper else "failed", detail)


def _fees(
    prices: Bars, rules: Rules, preset: str, strategy: str, policy: Any
) -> tuple[dict[str, float] | None, Finding]:
    advice = f"Give --account {preset}"
    if preset.startswith("ib-"):
        advice += f" if you are on IB's {preset.removeprefix('ib-')} prices"
    try:
        fees = expected_fees(prices, copy.deepcopy(policy), rules, preset)
    except SettingError as error:
        return None, Finding("Fees", "warning", f"{advice}. {error}")
    if fees is None:
        detail = f"{advice}. An estimate needs daily bars for some months beyond the warm-up."
        return None, Finding("Fees", "ok", detail)
    share = (fees["commission"] + fees["spread_and_impact"]) / rules.cash
    detail = (
        f"{advice}. Backtested on the last {len(prices) - rules.window - 1} bars, {strategy} makes "
        f"{fees['orders']:,.0f} orders a year, for {fees['commission']:,.0f} in fees and "
        f"{fees['spread_and_impact']:,.0f} in spread and impact: {share:.2%} of --cash."
    )
    return fees, Finding("Fees", "ok", detail)


def _history(prices: Bars, options: Options, window: int, symbols: list[str]) -> Iterator[Finding]:
    """Whether there are bars to warm up on, and which of a portfolio's symbols lack them."""
    if len(prices) > window:
        detail = f"Enough {options.interval} bars to warm up, to {when(_last_bar(prices))}."
        yield Finding("History", "ok", detail)
    else:
        found = f"{len(prices):,} {'bars' if options.portfolio else 'common bars'}"
        detail = f"{found}, of {window + 1:,} needed. Give a smaller --window."
        yield Finding("History", "failed", detail)
    counts = dict(zip(prices.symbols, np.sum(prices.close[-window - 1 :] > 0, axis=0), strict=True))
    few = [symbol for symbol in symbols if counts[symbol] <= window / 2]
    if few and options.portfolio:
        result = "warning" if len(symbols) - len(few) >= 2 else "failed"
        detail = f"Half of the window or more is missing for {counted(len(few), 'symbol')}"
        yield Finding("History", result, f"{detail}: {some(few)}.")


def _last_bar(prices: Bars) -> int:
    return int(prices.times[-1].astype(int))


def _data(
    venue: Venue, prices: Bars, options: Options, rules: Rules, symbol: str
) -> Iterator[Finding]:
    clock = venue.clock(symbol)
    defaults = live_defaults(rules, options.bar_seconds, knows_hours=not options.local)
    max_age = options.guards.max_age or defaults.max_age
    age = clock.now.timestamp() - _last_bar(prices) - options.bar_seconds if len(prices) else 0
    if age > max(max_age, LONGEST_CLOSURE):
        detail = f"The latest bar, of {when(_last_bar(prices))}, is too old to trade on."
        yield Finding("Data", "failed", detail)
    if venue.data_delay >= max_age:
        detail = f"{venue.data_note} Or raise --max-age, which every bar would exceed."
        yield Finding("Data", "failed", detail)
    elif venue.data_note:
        yield Finding("Data", "warning", venue.data_note)
    if venue.volume_note:
        detail = f"{venue.volume_note} Volumes are needed by --top, and used by --account."
        yield Finding("Data", "warning", detail)
    if not options.local:
        opens = f" until {when(clock.next_open.timestamp())} UTC" if clock.next_open else ""
        yield Finding("Market", "ok", "Open." if clock.is_open else f"Closed{opens}.")
