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
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.lines import COARSE
from cointel_bt.report._text import backtest as words
from cointel_bt.research._backtest.metrics import bars_per_year
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._outputs import storable
from cointel_bt.trading._market import DELISTED_AFTER
from cointel_bt.trading._rules import PortfolioRules, Rules


def whole_page(record: Record, own: Mapping[str, Sequence[Block]]) -> str:
    """The verdict and the metrics, then the ``own`` sections, then assumptions and incidents."""
    verdict, source = record.verdict, record.prices.source
    tone = "good" if verdict.edges else "caution"
    sections: dict[str, Sequence[Block]] = {
        "Verdict": [Callout(verdict.headline, verdict.sentences, tone), *_alert(record)],
        "Results": _results(record),
        **own,
        "Assumptions": _assumptions(record),
        "What went wrong": _problems(record),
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
    remarks += [f"“What went wrong”, at the end, lists {listed(trouble)}."] if trouble else []
    return [" ".join(remarks)] if remarks else []


def _results(record: Record) -> list[Block]:
    return [
        tables.performance(record),
        *([tables.significance(record)] if words.long_enough(record) else []),
        *words.cap_notes(record),
        Folded("What these figures mean", [tables.DEFINITIONS]),
        *(tables.from_frame(title, frame) for title, frame in record.tables.items()),
    ]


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
    shares = f"lots of {rules.lot:g}" if rules.lot else "fractional shares"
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
        ("Fills", _fills(record)),
        ("Costs", _costs(record)),
        ("Size", f"Starting cash {rules.cash:,.2f}. Gross target: {cap}, in {shares}."),
        *_options(rules),
        (
            "Left out",
            f"{'Taxes' if words.interest(rules) else 'Interest on cash, taxes'}, "
            "market impact, recalls of borrowed shares, and dividends "
            "unless the prices are adjusted for them.",
        ),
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
        facts.append(("Interest", f"{listed(rates).capitalize()}. {excess}"))
    return facts


def _fills(record: Record) -> str:
    if record.rules.fill == "close":
        return "At the very close that was decided on, which no trader can do."
    price = "open" if record.prices.has_opens else "close, as the prices have no opens"
    where = (
        "Both legs fill on the next common" if words.is_pair(record) else "Orders fill on the next"
    )
    return f"Decided on a closed bar. {where} bar, at its {price}."


def _costs(record: Record) -> str:
    rules = record.rules
    text = (
        f"{rules.cost_bps:g} basis points of traded value, and {rules.borrow_bps:g} basis points "
        f"a year on {'the short leg' if words.is_pair(record) else 'short positions'}."
    )
    if words.broker_charges(record):
        text += " The broker's own charges come on top, and are in every figure."
    return text


def _settings(settings: Mapping[str, Any]) -> str:
    shown = [f"{name}={value}" for name, value in storable(settings).items() if value is not None]
    return ", ".join(shown) or "none"


def _problems(record: Record) -> list[Block]:
    warnings = record.prices.warnings
    blocks: list[Block] = [*warnings] or ["No bar was dropped, and the prices raised no warning."]
    if not record.incidents:
        return [*blocks, "No fit failed, no order was refused, and no solver fell back."]
    dates, symbols = tables.incident_dates(record), tables.symbol_incidents(record)
    return [
        *blocks,
        tables.incidents(record),
        *([Folded("Dates", [dates])] if dates.items else []),
        *([Folded("Symbols that left", [symbols])] if symbols.rows else []),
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
        "No price is ever carried forward to trade at: an order waits for its symbol's next price. "
        f"After {DELISTED_AFTER} bars without one, a position is closed at its last price, {loss}."
    )
    limits = {
        f"at most {rules.max_weight:g} times equity in one symbol": rules.max_weight < math.inf,
        f"net at most {rules.max_net:g} times equity": rules.max_net < math.inf,
        f"no order below {money(rules.min_order)} but to close": rules.min_order,
    }
    limited = [text for text, applies in limits.items() if applies]
    facts = [("Universe", who), ("Gaps", gaps)]
    return [*facts, ("Limits", f"{listed(limited).capitalize()}.")] if limited else facts
