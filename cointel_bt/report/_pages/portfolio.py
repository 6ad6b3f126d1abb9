"""The report.html of a portfolio. It shares its shell and most sections with a pair's."""

from collections.abc import Sequence

import pandas as pd

from cointel_bt._formatting import counted, number, percent
from cointel_bt._text import stamp
from cointel_bt.engines._run import PortfolioRun
from cointel_bt.report._blocks import Block, Folded, Table
from cointel_bt.report._pages import sections
from cointel_bt.report._pages.costs import costs
from cointel_bt.report._pages.pair_browser import pair_browser
from cointel_bt.report._pages.tables import capped, profit_cell
from cointel_bt.report._plots.learned import kinds_of_move
from cointel_bt.report._plots.portfolio import sharpe_against_cost, timeline
from cointel_bt.research._portfolio.result import PortfolioRecord

_EACH_END = 5
_MOST_GROUPS = 40
_PAIR_PROFIT = (
    "Orders are netted, so a pair has no trades of its own. It is credited with what its weights "
    "earned, and with a share, by size, of its symbols' costs and of whatever else they earned."
)


def page(record: PortfolioRecord) -> str:
    """The whole page."""
    browser = pair_browser(record)
    own: dict[str, list[Block]] = {
        "Over time": [sections.how_to_read(record), *timeline(record)],
        "Where the profit came from": [*sections.sources_of_profit(record), *_profit(record)],
        "Kinds of move": [*kinds_of_move(record)],
        "Pairs": [browser] if browser else [],
        "Costs": [*costs(record), sharpe_against_cost(record)],
        "Today": _today(record),
    }
    return sections.whole_page(record, own)


def _profit(record: PortfolioRecord) -> list[Block]:
    blocks: list[Block] = [_by_group(record)] if record.universe.groups else []
    if any(one.interest for one in record.metrics.values()):
        blocks.insert(0, "These tables leave out interest, which belongs to no symbol.")
    for position, (name, run) in enumerate(record.runs.items()):
        total = run.symbols["profit"].sum()
        traded = run.symbols["profit"][run.symbols.index.isin(run.orders["symbol"].unique())]
        tables = [_extremes(f"{name}: profit by symbol", "Symbol", traded, total)]
        if len(run.pairs):
            by_pair = run.pairs.groupby(["x", "y"])["profit"].sum()
            by_pair.index = [f"{x} / {y}" for x, y in by_pair.index]
            tables.append(
                _extremes(f"{name}: profit by pair", "Pair", by_pair, total, _PAIR_PROFIT)
            )
        blocks += [Folded(f"{name}: profit by symbol and pair", tables)] if position else tables
    return blocks


def _by_group(record: PortfolioRecord) -> Table:
    groups = record.groups
    groups = groups.sort_values(groups.columns[0], ascending=False)
    rows = [[name, *map(profit_cell, row)] for name, *row in groups[:_MOST_GROUPS].itertuples()]
    if len(others := groups[_MOST_GROUPS:]):
        rows.append([counted(len(others), "other"), *map(profit_cell, others.sum())])
    rows.append(["Total", *map(profit_cell, groups.sum())])
    return Table(["Group", *groups.columns], rows, title="Profit by group", note="After costs.")


def _extremes(title: str, noun: str, profits: pd.Series, total: float, note: str = "") -> Table:
    """The best and the worst by name, and the others in one row, which all add up to ``total``."""
    ranked = profits.sort_values(ascending=False, kind="stable")
    lines = list(ranked.items())
    if len(ranked) > 2 * _EACH_END + 1:
        others = ranked.iloc[_EACH_END:-_EACH_END]
        lines[_EACH_END:-_EACH_END] = [(counted(len(others), "other"), others.sum())]
    if abs(rest := total - ranked.sum()) >= 0.005:
        lines.append((f"Outside any {noun.lower()}", rest))
    rows = [[name, profit_cell(profit)] for name, profit in [*lines, ("Total", total)]]
    return Table([noun, "Profit after costs"], rows, title=title, note=note)


def _today(record: PortfolioRecord) -> list[Block]:
    last = record.times[-1]
    blocks: list[Block] = [
        f"What each strategy has chosen at the close of {stamp(last)}, and the positions that it "
        "wants next. The shares are for this run's equity."
    ]
    if record.engine == "paper":
        blocks.append(
            "The runner, or flatten, may have made these trades already: this report stops at that "
            "close. For what is held now, run cointel paper status."
        )
    for name, run in record.runs.items():
        positions, pairs = _positions(run), run.pairs[run.pairs["end"] == last]
        title = f"{name}: {counted(len(positions.rows), 'position')}"
        blocks.append(Folded(title, [capped(positions, "symbols.csv")]))
        if len(pairs):
            rows = [[one.x, one.y, stamp(one.start)] for one in pairs.itertuples()]
            table = capped(Table(["X", "Y", "Chosen since"], rows, left=2), "pairs.csv")
            blocks.append(Folded(f"{name}: {counted(len(pairs), 'pair')}", [table]))
    return blocks


def _positions(run: PortfolioRun) -> Table:
    symbols = run.symbols[(run.symbols["shares"] != 0) | (run.symbols["target_shares"] != 0)]
    symbols = symbols.sort_values("target_weight", key=lambda one: -one.abs(), kind="stable")
    rows: list[Sequence[object]] = [
        [
            one.Index,
            f"{one.price:,.6g}",
            percent(one.target_weight, signed=True),
            *map(_shares, (one.target_shares, one.shares, one.target_shares - one.shares)),
        ]
        for one in symbols.itertuples()
    ]
    return Table(["Symbol", "Close", "Target weight", "Target shares", "Held", "To trade"], rows)


def _shares(count: float) -> str:
    if not count:
        return "-"
    return f"{count:.2g}" if abs(count) < 0.1 else number(count, 0 if count == int(count) else 2)
