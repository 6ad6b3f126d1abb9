"""report.html: the verdict, the figures, the charts, the fit, and what was assumed."""

import math
from collections.abc import Mapping
from typing import Any

from cointel_bt import __version__
from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp
from cointel_bt.report._pages import tables
from cointel_bt.report._pages.shell import (
    Block,
    Callout,
    Chart,
    Code,
    Facts,
    Folded,
    Section,
    Table,
    render_page,
)
from cointel_bt.report._plots.breakdown import by_year, profit_split
from cointel_bt.report._plots.fit import correlation_figure
from cointel_bt.report._plots.lines import COARSE
from cointel_bt.report._plots.timeline import timeline
from cointel_bt.research import _summary
from cointel_bt.research._backtest.result import Result
from cointel_bt.research._outputs import storable


def result_page(result: Result) -> str:
    """The whole page."""
    verdict = result.verdict
    tone = "good" if verdict.edges else "caution"
    sections = [
        Section("Verdict", [Callout(verdict.headline, verdict.sentences, tone), *_alert(result)]),
        Section("Results", _results(result)),
        Section("Over time", [_how_to_read(result), *timeline(result)]),
        Section("Where the profit came from", [by_year(result), *profit_split(result)]),
        Section("Does the pair revert?", _reversion(result)),
        Section("Assumptions", _assumptions(result)),
        Section("What went wrong", _problems(result)),
    ]
    subtitle = f"{_summary.span(result)}.\n{_summary.terms(result)}."
    subtitle += f"\nPrices: {result.pair.source}." if result.pair.source else ""
    return render_page(_summary.title(result), sections, subtitle=subtitle)


def _alert(result: Result) -> list[Block]:
    """What the reader who stops at the verdict should still know."""
    events = sum(len(one.times) for one in result._incidents if not one.routine)
    found = {
        f"{counted(len(result.pair.warnings), 'warning')} about the prices": result.pair.warnings,
        f"{counted(events, 'event')} in trading": events,
    }
    trouble = [text for text, present in found.items() if present]
    remarks = [_summary.CAUTION] if result.verdict.edges else []
    remarks += [f"“What went wrong”, at the end, lists {listed(trouble)}."] if trouble else []
    return [" ".join(remarks)] if remarks else []


def _results(result: Result) -> list[Block]:
    return [
        tables.performance(result),
        *([tables.luck(result)] if _summary.judged(result) else []),
        Folded("What these figures mean", [tables.DEFINITIONS]),
        *(tables.from_frame(title, frame) for title, frame in result._tables.items()),
    ]


def _how_to_read(result: Result) -> str:
    text = "Drag across a chart to zoom them all, and double-click to go back."
    if len(result._times) > COARSE:
        text += " Long lines are thinned to their highs and lows; hovering shows the nearest."
    return text


def _reversion(result: Result) -> list[Block]:
    fit, sentence = result._fitted
    if fit is None:
        return [sentence]
    calibration, tests, *others = (
        Table(table.header, table.rows, table.left, table.title) for table in fit._tables()
    )
    note = "If one leg follows the other, their returns agree more over longer horizons."
    return [
        f"{sentence} These tests use all the bars at once, with hindsight; no strategy saw them.",
        tests,
        calibration,
        Chart(correlation_figure(fit), "Correlation by horizon", note),
        Folded("Correlations, crosses and zones in figures", others),
    ]


def _assumptions(result: Result) -> list[Block]:
    pair, rules = result.pair, result.rules
    span = f"{counted(len(pair), 'common bar')}, {stamp(pair.times[0])} to {stamp(pair.times[-1])}"
    cap = "no cap" if math.isinf(rules.max_gross) else f"at most {rules.max_gross:g} times equity"
    shares = f"lots of {rules.lot:g}" if rules.lot else "fractional shares"
    settings = [f"{name}: {_settings(run.settings)}" for name, run in result._runs.items()]
    engine = f", {result._engine} engine" if result._engine else ""
    facts = [
        ("Prices", f"{pair.source or 'Given in Python'}\n{span}"),
        (
            "Traded span",
            f"{_summary.span(result)}, after a window of {counted(rules.window, 'bar')}. "
            f"A year has {rules.bars_per_year or 252:,g} bars.",
        ),
        ("Fills", _fills(result)),
        ("Costs", _costs(result)),
        ("Size", f"Starting cash {rules.cash:,.2f}. Gross target: {cap}, in {shares}."),
        (
            "Left out",
            "Interest on cash, taxes, market impact, recalls of borrowed shares, and dividends "
            "unless the prices are adjusted for them.",
        ),
        ("Settings", "\n".join(settings)),
        ("Version", f"cointel_bt {__version__}{engine}"),
    ]
    repeat = [Code(result._command, "To repeat this run")] if result._command else []
    return [Facts(facts), *repeat]


def _fills(result: Result) -> str:
    if result.rules.fill == "close":
        return "At the very close that was decided on, which no trader can do."
    price = "open" if result.pair.has_opens else "close, as the prices have no opens"
    return f"Decided on a closed bar. Both legs fill on the next common bar, at its {price}."


def _costs(result: Result) -> str:
    rules = result.rules
    text = (
        f"{rules.cost_bps:g} basis points of traded value, and {rules.borrow_bps:g} basis points "
        "a year on the short leg."
    )
    if _summary.broker_charges(result):
        text += " The broker's own charges come on top, and are in every figure."
    return text


def _settings(settings: Mapping[str, Any]) -> str:
    shown = [f"{name}={value}" for name, value in storable(settings).items() if value is not None]
    return ", ".join(shown) or "none"


def _problems(result: Result) -> list[Block]:
    warnings = result.pair.warnings
    blocks: list[Block] = [*warnings] or ["No bar was dropped, and the prices raised no warning."]
    if not result._incidents:
        return [*blocks, "No fit failed, no order was refused, and no solver fell back."]
    dates = tables.incident_dates(result)
    return [
        *blocks,
        tables.incidents(result),
        *([Folded("Dates", [dates])] if dates.items else []),
    ]
