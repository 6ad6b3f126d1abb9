"""The section of a pair's page that lists its trades."""

import pandas as pd

from cointel_bt._formatting import counted, money, number, percent
from cointel_bt._text import stamp
from cointel_bt.report._blocks import Block, Cell, Folded, Table
from cointel_bt.research._backtest.result import PairRecord

_NOTE = (
    "A trade lasts while the position stays on one side, however often it is resized. Profit is "
    "after costs and borrow fees, and counts an open trade at the last close. The worst point is "
    "the lowest that a trade's profit stood at any close."
)
# The trades listed on a page, shared among its strategies.
_MOST_LISTED = 400
_ENDINGS = {"stop_loss": "stop-loss", "max_holding": "time limit", "open": "still open"}


def round_trips(record: PairRecord) -> list[Block]:
    """A summary for each strategy, and its trades folded below."""
    by_name = dict(list(record.round_trips.groupby("strategy", sort=False)))
    if not by_name:
        return ["No trade was made."]
    header = ("Strategy", "Trades", "Winners", "Median bars", "Mean profit", "Worst point")
    rows = [
        [
            name,
            f"{len(trips):,}",
            f"{(trips['profit'] > 0).mean():.0%}",
            number(trips["bars"].median(), 0),
            money(trips["profit"].mean()),
            money(trips["worst"].min()),
        ]
        for name, trips in by_name.items()
    ]
    symbols, most = record.pair.symbols, max(_MOST_LISTED // len(by_name), 10)
    lists = [
        Folded(f"{name}: {counted(len(trips), 'trade')}", [_listed(trips, symbols, most)])
        for name, trips in by_name.items()
    ]
    return [Table(header, rows, note=_NOTE), *lists]


def _listed(trips: pd.DataFrame, symbols: tuple[str, str], most: int) -> Table:
    names = dict(zip("xy", symbols, strict=True))
    header = ("Entry", "Exit", "Side", "Ended by", "Bars", "Profit", "Return", "Worst point")
    rows = [
        [
            stamp(trip["entry"]),
            "-" if pd.isna(trip["exit"]) else stamp(trip["exit"]),
            ", ".join(leg[:-1] + names[leg[-1]] for leg in trip["side"].split(", ") if leg),
            _ENDINGS.get(trip["ended_by"], trip["ended_by"]),
            f"{trip['bars']:,}",
            Cell(money(trip["profit"]), tone="bad" if trip["profit"] < 0 else ""),
            percent(trip["return"], signed=True),
            money(trip["worst"]),
        ]
        for trip in trips.tail(most).to_dict("records")
    ]
    note = f"The last {most}. In Python, result.round_trips has all."
    return Table(header, rows, left=4, note=note * (len(trips) > most))
