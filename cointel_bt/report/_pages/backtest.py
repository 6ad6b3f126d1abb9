"""report.html: the verdict, the metrics, the charts, the fit, and what was assumed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cointel_bt import __version__
from cointel_bt._formatting import counted, listed
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Block, Callout, Chart, Code, Facts, Folded
from cointel_bt.report._pages import tables
from cointel_bt.report._pages.shell import render_page
from cointel_bt.report._plots.backtest import timeline
from cointel_bt.report._plots.breakdown import by_year, profit_split
from cointel_bt.report._plots.fit import correlation_plot
from cointel_bt.report._plots.lines import COARSE
from cointel_bt.report._text import backtest as words
from cointel_bt.report._text.fit import fit_tables
from cointel_bt.research._backtest.result import Result
from cointel_bt.research._outputs import storable


def page(result: Result) -> str:
    """The whole page."""
    verdict = result.verdict
    tone = "good" if verdict.edges else "caution"
    sections: dict[str, Sequence[Block]] = {
        "Verdict": [Callout(verdict.headline, verdict.sentences, tone), *_alert(result)],
        "Results": _results(result),
        "Over time": [_how_to_read(result), *timeline(result)],
        "Where the profit came from": [by_year(result), *profit_split(result)],
        "Does the pair revert?": _reversion(result),
        "Assumptions": _assumptions(result),
        "What went wrong": _problems(result),
    }
    subtitle = f"{words.span(result)}.\n{words.terms(result)}."
    subtitle += f"\nPrices: {result.pair.source}." if result.pair.source else ""
    return render_page(words.title(result), sections, subtitle=subtitle)


def _alert(result: Result) -> list[Block]:
    """What the reader who stops at the verdict should still know."""
    events = sum(len(one.times) for one in result._incidents if not one.routine)
    found = {
        f"{counted(len(result.pair.warnings), 'warning')} about the prices": result.pair.warnings,
        f"{counted(events, 'event')} in trading": events,
    }
    trouble = [text for text, present in found.items() if present]
    remarks = [words.CAUTION] if result.verdict.edges else []
    remarks += [f"“What went wrong”, at the end, lists {listed(trouble)}."] if trouble else []
    return [" ".join(remarks)] if remarks else []


def _results(result: Result) -> list[Block]:
    return [
        tables.performance(result),
        *([tables.significance(result)] if words.long_enough(result) else []),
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
    calibration, tests, *others = fit_tables(fit)
    note = "If one leg follows the other, their returns agree more over longer horizons."
    return [
        f"{sentence} These tests use all the bars at once, with hindsight; no strategy saw them.",
        tests,
        calibration,
        Chart(correlation_plot(fit), "Correlation by horizon", note),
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
            f"{words.span(result)}, after a window of {counted(rules.window, 'bar')}. "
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
    if words.broker_charges(result):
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
