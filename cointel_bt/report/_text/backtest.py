"""The words and the table of a backtest, in 80 columns."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cointel_bt._formatting import counted, length, listed, money, number, percent, probability
from cointel_bt._text import stamp
from cointel_bt.feeds._pair import Pair
from cointel_bt.report._blocks import Paragraph, Summary, Table
from cointel_bt.research._backtest.incidents import by_kind, merge
from cointel_bt.research._backtest.other_terms import broker_charged
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._statistics.significance import MIN_RETURNS
from cointel_bt.trading._rules import Rules

_HEADER = ("Strategy", "Return", "Sharpe", "95% range", "Drawdown", "Turnover", "Costs", "Luck p")
_LEGEND = (
    "Luck p: how often luck alone gives some strategy this much from the spread; 0.05 or less is "
    "an edge. Turnover: multiples of equity traded a year."
)
_PAIR_CAUTION = (
    "Before trusting an edge on real prices, check that both legs could be traded at those prices "
    "at the same moment. Spot prices, indices and closes at different hours often could not."
)
_PORTFOLIO_CAUTION = (
    "Before trusting an edge on real prices, check that the universe holds the symbols that later "
    "failed, that all closes are taken at one moment, and that you can trade this cheaply."
)
_MOST_NOTES = 6
#: After so many sentences of a verdict, each is a caveat with a paragraph of its own.
_MAIN_SENTENCES = 3
#: One part is much of a profit beyond this share, unless there are so few that it has to be.
_MUCH, _FEWEST_PARTS = 0.25, 8


def title(record: Record) -> str:
    """The two symbols, or the size of the universe."""
    symbols = record.prices.symbols
    return " / ".join(symbols) if is_pair(record) else f"A portfolio from {len(symbols):,} symbols"


def is_pair(record: Record) -> bool:
    """Whether it is the result of one pair, and not of a portfolio."""
    return isinstance(record.prices, Pair)


def caution(record: Record) -> str:
    """What to check before believing an edge."""
    return _PAIR_CAUTION if is_pair(record) else _PORTFOLIO_CAUTION


def span(record: Record) -> str:
    """The traded bars and their dates."""
    times = record.times
    return f"{counted(len(times), 'bar')} traded, {stamp(times[0])} to {stamp(times[-1])}"


def terms(record: Record) -> str:
    """The rules that matter most."""
    rules = record.rules
    costs = f"{rules.cost_bps:g} bp a trade"
    if rules.account:
        least = f" plus at least {costs}" if rules.cost_bps else ""
        costs = f"account {rules.account}, its fees{least}"
    costs += f", {rules.borrow_bps:g} bp a year to borrow"
    costs += ", plus the broker's charges" if broker_charged(record.first) else ""
    fill = fill_price(rules, record.prices.has_opens)
    return f"Cash {money(rules.cash)}, {costs}, fills at {fill}{_options(rules)}"


def fill_price(rules: Rules, has_opens: bool) -> str:
    """The price at which orders fill."""
    if rules.fill == "close":
        return "the deciding close"
    return "the next open" if rules.fill == "next" and has_opens else "the next close"


def _options(rules: Rules) -> str:
    chosen = [f"{rules.hedge} hedge"] * (rules.hedge != "dollar") + stops(rules)
    return "".join(f", {text}" for text in chosen + interest(rules))


def stops(rules: Rules) -> list[str]:
    """Each stop that is set."""
    found = {
        f"stop-loss at {100 * (rules.stop_loss or 0):g}%": rules.stop_loss,
        f"at most {counted(rules.max_holding or 0, 'bar')} a trade": rules.max_holding,
        f"a wait of {counted(rules.cooldown, 'bar')} after each exit": rules.cooldown,
    }
    return [text for text, applies in found.items() if applies]


def interest(rules: Rules) -> list[str]:
    """Each rate that is set."""
    rates = {"cash": rules.interest or None, "borrowed cash": rules.loan_interest}
    return [
        f"{'dated rates' if isinstance(rate, tuple) else f'{100 * rate:g}% a year'} on {what}"
        for what, rate in rates.items()
        if rate is not None
    ]


def cap_notes(record: Record) -> list[str]:
    """Where the cap, more often than the solver, set the size of a position."""
    return [
        f"{name} was at the cap on gross exposure on {one.capped_share:.0%} of bars, where the "
        "solver sets only the side. A lower --gamma or a higher --max-gross lets it set the size."
        for name, one in record.metrics.items()
        if one.capped_share > 0.5 and _solves(record.runs[name].settings)
    ]


def concentration(record: Record, name: str) -> list[str]:
    """A sentence if one symbol, or one day, made much of a profit."""
    whole = record.metrics[name].gross_profit
    if not record.metrics[name].gained or whole <= 0:
        return []
    profits = record.doubts.profits(record.runs[name])
    by_day = pd.Series(profits.sum(axis=1)).groupby(record.times.normalize()).sum()
    by_symbol = pd.Series(profits.sum(axis=0), record.prices.symbols)
    found = [
        f"{label} made {parts.max() / whole:.0%}"
        for label, parts in (
            (f"one symbol, {by_symbol.idxmax()},", by_symbol[by_symbol != 0]),
            (f"one day, {stamp(by_day.idxmax())},", by_day),
        )
        if len(parts) >= _FEWEST_PARTS and parts.max() > _MUCH * whole
    ]
    return [f"Of the gross profit of {name}, {listed(found)}."] if found else []


def _solves(settings: Mapping[str, Any]) -> bool:
    # Switching is at the cap whenever it follows mean-variance, which says nothing of the solver.
    return "weights_file" in settings and "tau" not in settings


def long_enough(record: Record) -> bool:
    """Whether the run is long enough for its tests of significance to mean anything."""
    return len(record.times) > MIN_RETURNS


def _rows(record: Record) -> list[tuple[str, ...]]:
    enough = long_enough(record)
    return [
        (
            name,
            percent(one.total_return, signed=True),
            number(one.sharpe),
            f"{number(one.sharpe_low, 1)} to {number(one.sharpe_high, 1)}" if enough else "-",
            percent(one.max_drawdown),
            number(one.turnover, 1),
            money(one.costs),
            probability(one.p_value) if enough else "-",
        )
        for name, one in record.metrics.items()
    ]


def orders_made(per_year: float, median: float) -> str:
    """``13,100 a year, median size 23``."""
    return f"{length(per_year)} a year, median size {money(median)}"


def _orders(record: Record) -> list[str]:
    """How many orders a portfolio makes, and how small."""
    each = [
        f"{name} {orders_made(one.orders_per_year, one.median_order)}"
        for name, one in record.metrics.items()
        if one.orders
    ]
    return [f"Orders: {'; '.join(each)}."] if each and not is_pair(record) else []


def _notes(record: Record) -> list[str]:
    """Failed fits, refused orders and the like. Symbols leave an index as a matter of course."""
    incidents = by_kind(merge(record.incidents))
    # Of the dated weights, the first and the last are enough here.
    between = [one for one in incidents if one.kind == "weights"][1:-1]
    found = [str(one) for one in incidents if one.kind != "left_membership" and one not in between]
    if len(found) > _MOST_NOTES:
        found[_MOST_NOTES:] = [f"{len(found) - _MOST_NOTES:,} more are in the report."]
    found += [
        text for name in record.verdict.profitable[:1] for text in concentration(record, name)
    ]
    return [f"Note: {note}" for note in found + cap_notes(record) + record.account_notes]


def summary(record: Record, *, legend: bool = True) -> Summary:
    """The heading, the verdict, the table and the notes."""
    verdict = record.verdict
    remarks = [Paragraph(text) for text in _orders(record)]
    remarks += [Paragraph(text, "dim") for text in [_LEGEND] * legend + _notes(record)]
    return [
        Paragraph(f"{title(record)}: {span(record)}", "bold"),
        Paragraph(terms(record), "dim"),
        Paragraph(),
        Paragraph(verdict.headline, "bold green" if verdict.edges else "bold yellow"),
        Paragraph(" ".join(verdict.sentences[:_MAIN_SENTENCES])),
        *(
            one
            for text in verdict.sentences[_MAIN_SENTENCES:]
            for one in (Paragraph(), Paragraph(text))
        ),
        Paragraph(),
        Table(_HEADER, _rows(record)),
        *([Paragraph(), *remarks] if remarks else []),
    ]
