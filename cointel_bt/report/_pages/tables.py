"""The tables of a result's page."""

import pandas as pd

from cointel_bt._formatting import counted, length, money, number, percent, probability
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Cell, Facts, Table
from cointel_bt.report._plots.equity import colours
from cointel_bt.report._text.backtest import is_pair, long_enough
from cointel_bt.research._backtest.doubts import THIN
from cointel_bt.research._backtest.incidents import by_kind, merge
from cointel_bt.research._backtest.metrics import Metrics
from cointel_bt.research._backtest.record import Record

_MOST_ROWS = 500

DEFINITIONS = Facts(
    [
        ("Return", "Final equity over starting cash, less one. Growth is its yearly rate."),
        (
            "Sharpe, Sortino",
            "Mean return over its deviation, or over that of the losses, scaled to a year. "
            "Both are in excess of any interest on cash. "
            "The range under Sharpe is a 95% stationary-bootstrap interval.",
        ),
        ("Drawdown", "The deepest fall from a peak, and the longest stretch below one."),
        ("Turnover", "Value traded a year, in multiples of equity."),
        ("Orders", "Fills a year, and the money that the median one came to."),
        ("Exposure", "The mean of long plus short, and of long less short (net), over equity."),
        ("Break-even", "The cost per trade, in basis points, at which the profit is gone."),
        (
            "Sharpe from the spread",
            "The Sharpe ratio after costs, once what the market's move and a standing tilt "
            "towards some symbols earned is taken out. Riding a rising market scores nothing here.",
        ),
        (
            "Luck p",
            "How often luck alone would give the best of the strategies tried that much from the "
            "spread. An edge is claimed at 0.05 or less. A strategy that made no money has 1. "
            "Where an edge falls without suspect prices or thin symbols, it leaves them out.",
        ),
        (
            "Deflated Sharpe",
            "The confidence that the Sharpe ratio is above that of the luckiest of as many "
            "strategies without skill. It counts the market's drift as skill.",
        ),
        (
            "Among the best",
            "Whether the strategy is in the 95% model confidence set: those, doing nothing "
            "included, whose Sharpe ratio cannot be told from the highest.",
        ),
    ]
)


def performance(record: Record) -> Table:
    """What each strategy earned, risked and paid."""
    header = (
        *("Strategy", "Return", "Annual growth", "Volatility", "Sharpe", "Sortino"),
        *("Drawdown", "Turnover", "Orders a year", "Exposure", "Costs paid", "Break-even cost"),
    )
    rows = [
        [label, *_performance(metrics, long_enough(record))]
        for label, metrics in zip(_labels(record), record.metrics.values(), strict=True)
    ]
    return Table(header, rows)


def significance(record: Record) -> Table:
    """What is left once drift and the number of tries are allowed for."""
    header = (
        *("Strategy", "Reading", "Luck p", "Sharpe from the spread"),
        *("Deflated Sharpe", "Among the best"),
    )
    rows = [
        [
            label,
            _reading(record, name),
            probability(metrics.p_value),
            number(metrics.pair_sharpe),
            f"{metrics.deflated_sharpe:.0%}",
            "yes" if metrics.in_confidence_set else "no",
        ]
        for label, (name, metrics) in zip(_labels(record), record.metrics.items(), strict=True)
    ]
    note = (
        f"This allows for the {counted(len(rows), 'strategy', 'strategies')} in this run. It knows "
        "nothing of other pairs, dates or settings that were tried before it."
    )
    return Table(header, rows, left=2, title="Skill or luck", note=note)


def incidents(record: Record, *, routine: bool) -> Table:
    """A row for each kind of event: of those that the rules provide for, or of the others."""
    rows = [
        [", ".join(incident.strategies), incident.when, incident.reason]
        for incident in by_kind(record.incidents)
        if incident.routine == routine
    ]
    title = "In the ordinary course of trading" if routine else "Worth a look"
    return capped(Table(("Strategy", "When", "What happened"), rows, 3, title))


def incident_dates(record: Record) -> Facts:
    """The dates behind each row of :func:`incidents` that stands for several."""
    items = []
    for incident in [
        one for one in record.incidents if len(one.times) > 1 and not one.of_one_symbol
    ][:50]:
        dates = ", ".join(map(stamp, incident.times[:_MOST_ROWS]))
        if len(incident.times) > _MOST_ROWS:
            dates += f" and {len(incident.times) - _MOST_ROWS:,} more"
        items.append((", ".join(incident.strategies), f"{incident.reason}\n{dates}"))
    return Facts(items)


def symbol_incidents(record: Record) -> Table:
    """The symbols behind the rows of :func:`incidents` that stand for many."""
    rows = [
        [", ".join(one.strategies), one.when, one.reason]
        for one in merge(record.incidents)
        if one.of_one_symbol
    ]
    return capped(Table(("Strategy", "When", "What happened"), rows, left=3), "summary.json")


def from_frame(title: str, frame: pd.DataFrame) -> Table:
    """Any DataFrame, without its index."""

    def shown(value: object) -> str:
        if pd.isna(value):
            return "-"
        if isinstance(value, float):
            return f"{value:,.{2 if abs(value) >= 100 else 4}f}"
        return stamp(value) if isinstance(value, pd.Timestamp) else str(value)

    rows = [[shown(value) for value in row] for row in frame.itertuples(index=False)]
    return capped(Table([str(name) for name in frame], rows, title=title))


def capped(table: Table, file: str = "") -> Table:
    """The table's first rows, if it has too many for a page. ``file`` holds them all."""
    if len(table.rows) <= _MOST_ROWS:
        return table
    note = f"The first {_MOST_ROWS} of {len(table.rows):,} rows." + f" {file} has all." * bool(file)
    return Table(table.header, table.rows[:_MOST_ROWS], table.left, table.title, note)


def profit_cell(amount: float, below: str = "") -> Cell:
    """An amount of money with its sign, marked if it is a loss."""
    return Cell(money(amount, signed=True), below, tone="bad" if amount < 0 else "")


def _labels(record: Record) -> list[Cell]:
    return [Cell(name, colour=colour) for name, colour in colours(record).items()]


def _performance(metrics: Metrics, long_enough: bool) -> list[object]:
    interval = f"{number(metrics.sharpe_low)} to {number(metrics.sharpe_high)}"
    tone = "bad" if metrics.total_return < 0 else ""
    return [
        Cell(percent(metrics.total_return, signed=True), "ruined" * metrics.ruined, tone=tone),
        percent(metrics.annual_growth, signed=True),
        percent(metrics.volatility),
        Cell(number(metrics.sharpe), interval if long_enough else ""),
        number(metrics.sortino),
        Cell(percent(metrics.max_drawdown), counted(metrics.drawdown_bars, "bar")),
        f"{number(metrics.turnover, 1)}×",
        Cell(length(metrics.orders_per_year), f"median {money(metrics.median_order)}"),
        Cell(f"{metrics.exposure:.0%}", f"net {metrics.net_exposure:z.0%}"),
        money(metrics.costs),
        f"{number(metrics.break_even_bps, 1)} bp" if metrics.break_even_bps else "none",
    ]


def _reading(record: Record, name: str) -> Cell:
    metrics = record.metrics[name]
    if name in record.verdict.edges:
        return Cell("an edge", tone="good")
    if name in record.verdict.doubted:
        return Cell("thin trading" if metrics.rests_on == THIN else "suspect prices", tone="bad")
    if not metrics.orders:
        return Cell("never traded")
    if metrics.ruined or metrics.total_return <= 0:
        return Cell("ruined" if metrics.ruined else "lost money", tone="bad")
    if not metrics.gained:
        return Cell("less than cash", tone="bad")
    drift = "the legs' drift" if is_pair(record) else "the market's drift"
    return Cell("could be luck" if metrics.pair_sharpe > 0 else drift)
