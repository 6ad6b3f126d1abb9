"""The section that follows gross profit through each cost to what is left."""

from cointel_bt._formatting import listed
from cointel_bt.report._blocks import Block, Table
from cointel_bt.report._pages.tables import profit_cell
from cointel_bt.research._backtest.metrics import Metrics
from cointel_bt.research._backtest.other_terms import INTEREST_POINTS, cost_of_a_point
from cointel_bt.research._backtest.record import Record


def costs(record: Record) -> list[Block]:
    """The split of gross profit, and what interest would cost a run that has no rate."""
    return [_split(record), *([] if record.rules.interest else [_points_of_interest(record)])]


def _split(record: Record) -> Table:
    has_account = record.rules.account is not None
    has_interest = any(one.interest + one.interest_forgone for one in record.metrics.values())
    parts = {name: _parts(one, has_account, has_interest) for name, one in record.metrics.items()}
    rows = [[name, *map(profit_cell, amounts.values())] for name, amounts in parts.items()]
    note = "Gross profit is what the positions earned before any cost. " + (
        "Interest forgone is what the account's cash earned less than the rate, "
        "and what its loans cost more."
        if has_account
        else "Under --account, trading costs are split into commission, spread and impact."
    )
    header = ["Strategy", *next(iter(parts.values()))]
    return Table(header, rows, title="From gross profit to what is left", note=note)


def _parts(one: Metrics, has_account: bool, has_interest: bool) -> dict[str, float]:
    paid = {"Trading costs": one.trading_costs, "Borrow fees": one.borrow_fees}
    if has_account:
        paid = {
            "Commission": one.commission,
            "Spread": one.spread,
            "Impact": one.impact,
            "Borrow fees": one.borrow_fees,
            "Interest forgone": one.interest_forgone,
        }
    left = one.gross_profit - sum(paid.values())
    parts = {"Gross profit": one.gross_profit, **{name: -paid[name] for name in paid}, "Left": left}
    if has_interest:
        at_the_rate = one.interest + one.interest_forgone
        parts |= {"Interest at the rate": at_the_rate, "Net profit": left + at_the_rate}
    return parts


def _points_of_interest(record: Record) -> str:
    each = [f"{name} {cost_of_a_point(run):z.2%}" for name, run in record.runs.items()]
    why = (
        f"That is by the account's terms, as the mean of the first {INTEREST_POINTS} points."
        if record.rules.account
        else "Money in long positions earns none, and brokers pay little on the proceeds of shorts."
    )
    return (
        "This run has no rate of interest. Against holding cash, each point of interest would cost "
        f"{listed(each)} a year. {why} Give --interest to count it."
    )
