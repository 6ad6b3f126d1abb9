"""The sections that the pages of a pair and of a portfolio share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cointel_bt import __version__
from cointel_bt._formatting import counted, length, listed, money
from cointel_bt._text import stamp
from cointel_bt.feeds._universe import Universe
from cointel_bt.report._blocks import Block, Callout, Code, Facts, Folded
from cointel_bt.report._pages import tables
from cointel_bt.report._pages.liquidity import by_liquidity
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.breakdown import by_year
from cointel_bt.report._plots.lines import COARSE
from cointel_bt.report._text import backtest as words
from cointel_bt.research._backtest.other_terms import broker_charged
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._backtest.series import bars_per_year
from cointel_bt.research._outputs import storable
from cointel_bt.trading._account import Lots
from cointel_bt.trading._market import DELISTED_AFTER
from cointel_bt.trading._rules import PortfolioRules, Rules

_NOTES = "Notes on the data and the trading"


def whole_page(record: Record, own: Mapping[str, Sequence[Block]]) -> str:
    """The verdict and the metrics, then the ``own`` sections, then assumptions and notes."""
    verdict, source = record.verdict, record.prices.source
    tone = "good" if verdict.edges else "caution"
    sections: dict[str, Sequence[Block]] = {
        "Verdict": [Callout(verdict.headline, verdict.sentences, tone), *_alert(record)],
        "Results": _results(record),
        **own,
        "Assumptions": _assumptions(record),
        _NOTES: _notes(record),
    }
    subtitle = f"{words.span(record)}.\n{words.terms(record)}."
    subtitle += f"\nPrices: {source}." if source else ""
    return render_page(words.title(record), sections, subtitle=subtitle)


def _alert(record: Record) -> list[Block]:
    """What the reader who stops at the verdict should still know."""
    events = sum(len(one.times) for one in record.incidents if not one.routine)
    warnings = record.prices.warnings
    found = {
        f"{counted(len(warnings), 'warning')} about the prices": warnings,
        f"{counted(events, 'event')} in trading": events,
    }
    trouble = [text for text, present in found.items() if present]
    remarks = [words.caution(record)] if record.verdict.edges else []
    remarks += [f"“{_NOTES}”, at the end, lists {listed(trouble)}."] if trouble else []
    return [" ".join(remarks)] if remarks else []


def _results(record: Record) -> list[Block]:
    return [
        tables.performance(record),
        *([tables.significance(record)] if words.long_enough(record) else []),
        *words.cap_notes(record),
        Folded("What these figures mean", [tables.DEFINITIONS]),
        *(tables.from_frame(title, frame) for title, frame in record.tables.items()),
    ]


def sources_of_profit(record: Record) -> list[Block]:
    """The years, and whether the profit hangs on one symbol, one day or thin trading."""
    narrow = [text for name in record.runs for text in words.concentration(record, name)]
    return [by_year(record), *([" ".join(narrow)] if narrow else []), *by_liquidity(record)]


def how_to_read(record: Record) -> str:
    """A line on zooming the charts."""
    text = "Drag across a chart to zoom them all, and double-click to go back."
    if len(record.times) > COARSE:
        text += " Long lines are thinned to their highs and lows; hovering shows the nearest."
    return text


def _assumptions(record: Record) -> list[Block]:
    prices, rules = record.prices, record.rules
    bars = counted(len(prices), "common bar" if words.is_pair(record) else "bar")
    span = f"{bars}, {stamp(prices.times[0])} to {stamp(prices.times[-1])}"
    cap = "no cap" if math.isinf(rules.max_gross) else f"at most {rules.max_gross:g} times equity"
    settings = [f"{name}: {_settings(run.settings)}" for name, run in record.runs.items()]
    engine = f", {record.engine} engine" if record.engine else ""
    facts = [
        ("Prices", f"{prices.source or 'Given in Python'}\n{span}"),
        (
            "Traded span",
            f"{words.span(record)}, after a window of {counted(rules.window, 'bar')}. "
            f"{_year(record)}",
        ),
        *_universe(record),
        ("Account", _account(rules)),
        ("Fills", _fills(record)),
        ("Costs", _costs(record)),
        ("Size", f"Starting cash {rules.cash:,.2f}. Gross target: {cap}, in {_lots(rules)}."),
        *_options(rules),
        ("Left out", _left_out(record)),
        ("Settings", "\n".join(settings)),
        ("Version", f"cointel_bt {__version__}{engine}"),
    ]
    repeat = [Code(record.command, "To repeat this run")] if record.command else []
    return [Facts(facts), *repeat]


def _year(record: Record) -> str:
    assumed, traded = record.rules.bars_per_year, bars_per_year(record.first)
    if traded == assumed:
        return f"A year has {traded:,g} bars."
    return (
        f"Annual figures follow these dates, with {length(traded)} bars a year. "
        f"The strategies assumed {assumed:,g}, as in the window."
    )


def _account(rules: Rules) -> str:
    if rules.account is None:
        return "None, so there is no least fee for an order. --account gives a real broker's terms."
    account = rules.account
    origin = "".join([f", as of {account.date}" * bool(account.date), "."])
    return f"{account}{origin}" + f"\nSource: {account.source}" * bool(account.source)


def _lots(rules: Rules) -> str:
    lots = rules.account.lots if rules.account and not rules.lot else Lots(0, 0)
    long, short = (
        f"lots of {lot:g}" if lot else "fractional shares"
        for lot in (rules.lot or lots.long, rules.lot or lots.short)
    )
    return long if long == short else f"{long} when long and {short} when short"


def _follows_volume(record: Record) -> bool:
    """Whether spread and impact were worked out from volumes."""
    return bool(record.rules.account) and record.doubts.daily_value is not None


def _left_out(record: Record) -> str:
    missing = {
        "interest on cash": not words.interest(record.rules),
        "taxes on gains" if record.rules.account else "taxes": True,
        "market impact": not _follows_volume(record),
        "recalls of borrowed shares": True,
        "dividends unless the prices are adjusted for them": True,
    }
    return f"{listed(text for text, applies in missing.items() if applies).capitalize()}."


def _options(rules: Rules) -> list[tuple[str, str]]:
    """The hedge, the stops and the interest, where they are set."""
    facts = []
    if rules.hedge != "dollar":
        facts.append(("Hedge", f"By {rules.hedge}, from the returns of earlier bars alone."))
    if stops := words.stops(rules):
        when = "Stops are checked at each close and filled as any order, so a loss can pass them."
        facts.append(("Stops", f"{listed(stops).capitalize()}. {when}"))
    if rates := words.interest(rules):
        excess = "Sharpe ratios are in excess of the rate on cash."
        paid = "The proceeds of shorts count as cash, which few brokers allow."
        if rules.account:
            paid = "The account pays and charges its own margins on that rate."
        facts.append(("Interest", f"{listed(rates).capitalize()}. {paid} {excess}"))
    return facts


def _fills(record: Record) -> str:
    if record.rules.fill == "close":
        return "At the very close that was decided on, which no trader can do."
    price = "open" if record.prices.has_opens else "close, as the prices have no opens"
    price = "close" if record.rules.fill == "next-close" else price
    where = (
        "Both legs fill on the next common" if words.is_pair(record) else "Orders fill on the next"
    )
    return f"Decided on a closed bar. {where} bar, at its {price}."


def _costs(record: Record) -> str:
    rules = record.rules
    trading = f"{rules.cost_bps:g} basis points of traded value"
    if _follows_volume(record):
        trading = f"The account's fees; spread and impact by volume, of at least {trading}"
    elif rules.account:
        trading = f"The account's fees; {trading} for spread and impact, as no volumes are known"
    shorts = "the short leg" if words.is_pair(record) else "short positions"
    text = f"{trading}; and {rules.borrow_bps:g} basis points a year on {shorts}."
    if broker_charged(record.first):
        text += " The broker's own charges come on top, and are in every figure."
    return text


def _settings(settings: Mapping[str, Any]) -> str:
    shown = [f"{name}={value}" for name, value in storable(settings).items() if value is not None]
    return ", ".join(shown) or "none"


def _notes(record: Record) -> list[Block]:
    warnings = record.prices.warnings
    blocks: list[Block] = [*warnings] or ["No bar was dropped, and the prices raised no warning."]
    mishaps, routine = (
        tables.incidents(record, routine=False),
        tables.incidents(record, routine=True),
    )
    dates, symbols = tables.incident_dates(record), tables.symbol_incidents(record)
    return [
        *blocks,
        *record.account_notes,
        mishaps if mishaps.rows else "No fit failed, and no order was refused or cut.",
        *([routine] if routine.rows else []),
        *([Folded("Dates", [dates])] if dates.items else []),
        *([Folded("Symbols that left or came back", [symbols])] if symbols.rows else []),
    ]


def _universe(record: Record) -> list[tuple[str, str]]:
    """What only a portfolio assumes."""
    universe, rules = record.prices, record.rules
    if not isinstance(universe, Universe) or not isinstance(rules, PortfolioRules):
        return []
    who = "Any symbol may be held once it has enough history."
    if universe.members is not None:
        who = (
            "A symbol may be held only while it is a member, and is closed at the next fill after."
        )
    if universe.groups:
        who += f" There are {counted(len(set(universe.groups.values())), 'group')}."
    loss = f"less an assumed {rules.delisting_loss:.0%}" if rules.delisting_loss else "with no loss"
    gaps = (
        "A bar without trades is no price. None is carried forward to trade at: an order waits for "
        "its symbol's next price. Symbols that stop together are on holiday, for up to two weeks. "
        f"Any other is halted, and after {DELISTED_AFTER} bars its position is closed at the last "
        f"price, {loss}. If it trades again, that is undone and the account bears the move."
    )
    limits = {
        f"at most {rules.max_weight:g} times equity in one symbol": rules.max_weight < math.inf,
        f"net at most {rules.max_net:g} times equity": rules.max_net < math.inf,
        f"no order below {money(rules.min_order)} but to close": rules.min_order,
    }
    limited = [text for text, applies in limits.items() if applies]
    facts = [("Universe", who), ("Gaps", gaps)]
    return [*facts, ("Limits", f"{listed(limited).capitalize()}.")] if limited else facts
