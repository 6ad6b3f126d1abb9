"""The sections that the pages of a pair and of a portfolio share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cointel_bt import __version__
from cointel_bt._formatting import counted, listed, money
from cointel_bt._text import stamp
from cointel_bt.feeds._universe import Universe
from cointel_bt.report._blocks import Block, Callout, Code, Facts, Folded
from cointel_bt.report._pages import tables
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.lines import COARSE
from cointel_bt.report._text import backtest as words
from cointel_bt.research._backtest.comparison import Comparison
from cointel_bt.research._outputs import storable
from cointel_bt.trading._market import DELISTED_AFTER
from cointel_bt.trading._rules import PortfolioRules, Rules


def whole_page(result: Comparison, own: Mapping[str, Sequence[Block]]) -> str:
    """The verdict and the metrics, then the ``own`` sections, then assumptions and incidents."""
    verdict, source = result.verdict, result._prices.source
    tone = "good" if verdict.edges else "caution"
    sections: dict[str, Sequence[Block]] = {
        "Verdict": [Callout(verdict.headline, verdict.sentences, tone), *_alert(result)],
        "Results": _results(result),
        **own,
        "Assumptions": _assumptions(result),
        "What went wrong": _problems(result),
    }
    subtitle = f"{words.span(result)}.\n{words.terms(result)}."
    subtitle += f"\nPrices: {source}." if source else ""
    return render_page(words.title(result), sections, subtitle=subtitle)


def _alert(result: Comparison) -> list[Block]:
    """What the reader who stops at the verdict should still know."""
    events = sum(len(one.times) for one in result._incidents if not one.routine)
    warnings = result._prices.warnings
    found = {
        f"{counted(len(warnings), 'warning')} about the prices": warnings,
        f"{counted(events, 'event')} in trading": events,
    }
    trouble = [text for text, present in found.items() if present]
    remarks = [words.caution(result)] if result.verdict.edges else []
    remarks += [f"“What went wrong”, at the end, lists {listed(trouble)}."] if trouble else []
    return [" ".join(remarks)] if remarks else []


def _results(result: Comparison) -> list[Block]:
    return [
        tables.performance(result),
        *([tables.significance(result)] if words.long_enough(result) else []),
        *words.cap_notes(result),
        Folded("What these figures mean", [tables.DEFINITIONS]),
        *(tables.from_frame(title, frame) for title, frame in result._tables.items()),
    ]


def how_to_read(result: Comparison) -> str:
    """A line on zooming the charts."""
    text = "Drag across a chart to zoom them all, and double-click to go back."
    if len(result._times) > COARSE:
        text += " Long lines are thinned to their highs and lows; hovering shows the nearest."
    return text


def _assumptions(result: Comparison) -> list[Block]:
    prices, rules = result._prices, result.rules
    bars = counted(len(prices), "common bar" if words.is_pair(result) else "bar")
    span = f"{bars}, {stamp(prices.times[0])} to {stamp(prices.times[-1])}"
    cap = "no cap" if math.isinf(rules.max_gross) else f"at most {rules.max_gross:g} times equity"
    shares = f"lots of {rules.lot:g}" if rules.lot else "fractional shares"
    settings = [f"{name}: {_settings(run.settings)}" for name, run in result._runs.items()]
    engine = f", {result._engine} engine" if result._engine else ""
    facts = [
        ("Prices", f"{prices.source or 'Given in Python'}\n{span}"),
        (
            "Traded span",
            f"{words.span(result)}, after a window of {counted(rules.window, 'bar')}. "
            f"A year has {rules.bars_per_year or 252:,g} bars.",
        ),
        *_universe(result),
        ("Fills", _fills(result)),
        ("Costs", _costs(result)),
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
    repeat = [Code(result._command, "To repeat this run")] if result._command else []
    return [Facts(facts), *repeat]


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


def _fills(result: Comparison) -> str:
    if result.rules.fill == "close":
        return "At the very close that was decided on, which no trader can do."
    price = "open" if result._prices.has_opens else "close, as the prices have no opens"
    where = (
        "Both legs fill on the next common" if words.is_pair(result) else "Orders fill on the next"
    )
    return f"Decided on a closed bar. {where} bar, at its {price}."


def _costs(result: Comparison) -> str:
    rules = result.rules
    text = (
        f"{rules.cost_bps:g} basis points of traded value, and {rules.borrow_bps:g} basis points "
        f"a year on {'the short leg' if words.is_pair(result) else 'short positions'}."
    )
    if words.broker_charges(result):
        text += " The broker's own charges come on top, and are in every figure."
    return text


def _settings(settings: Mapping[str, Any]) -> str:
    shown = [f"{name}={value}" for name, value in storable(settings).items() if value is not None]
    return ", ".join(shown) or "none"


def _problems(result: Comparison) -> list[Block]:
    warnings = result._prices.warnings
    blocks: list[Block] = [*warnings] or ["No bar was dropped, and the prices raised no warning."]
    if not result._incidents:
        return [*blocks, "No fit failed, no order was refused, and no solver fell back."]
    dates, symbols = tables.incident_dates(result), tables.symbol_incidents(result)
    return [
        *blocks,
        tables.incidents(result),
        *([Folded("Dates", [dates])] if dates.items else []),
        *([Folded("Symbols that left", [symbols])] if symbols.rows else []),
    ]


def _universe(result: Comparison) -> list[tuple[str, str]]:
    """What only a portfolio assumes."""
    universe, rules = result._prices, result.rules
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
