"""A table of how much profit came from symbols that hardly trade, and from suspect prices."""

import itertools

import numpy as np

from cointel_bt._formatting import money
from cointel_bt.feeds._alignment.liquidity import THIN_VALUE
from cointel_bt.report._blocks import Block, Table
from cointel_bt.report._pages.tables import profit_cell
from cointel_bt.research._backtest.record import Record
from cointel_bt.research._backtest.series import by_bar_and_symbol, order_values

_EDGES = THIN_VALUE * np.array([1, 10, 100])
_BANDS = (
    f"Under {_EDGES[0] / 1e6:g}M (thin)",
    *(f"{low:g}M to {high:g}M" for low, high in itertools.pairwise(_EDGES / 1e6)),
    f"{_EDGES[-1] / 1e6:g}M or more",
    "Not known",
)
_NOTE = (
    "Before costs. On each bar, a symbol counts by its typical value traded a day over the last "
    "three months, in the currency of its prices."
)


def by_liquidity(record: Record) -> list[Block]:
    """Gross profit by the value that symbols trade, and the part that suspect prices made."""
    suspect = [
        f"{name} {money(one.suspect_profit, signed=True)}"
        for name, one in record.metrics.items()
        if one.suspect_profit
    ]
    remark = (
        "Profit before costs on suspect bars (prints that reverse, jumps like unadjusted splits, "
        f"and stale runs): {', '.join(suspect)}."
    )
    remarks: list[Block] = [remark] if suspect else []
    value = record.doubts.daily_value
    if value is None:
        return ["The prices have no volumes, so profit cannot be shown by liquidity.", *remarks]
    bands = np.where(np.isnan(value), len(_BANDS) - 1, np.digitize(value, _EDGES)).ravel()
    columns, used = [], np.zeros(len(_BANDS), bool)
    for run in record.runs.values():
        profit, traded = (
            np.bincount(bands, amounts.ravel(), len(_BANDS))
            for amounts in (
                record.doubts.profits(run),
                by_bar_and_symbol(run, np.abs(order_values(run))),
            )
        )
        used |= (profit != 0) | (traded != 0)
        shares = (f"{share:.0%} of its trading" for share in traded / (traded.sum() or 1))
        columns.append(map(profit_cell, profit, shares))
    rows = list(itertools.compress(zip(_BANDS, *columns, strict=True), used))
    table = Table(["Traded a day", *record.runs], rows, title="Profit by liquidity", note=_NOTE)
    return [table, *remarks] if rows else remarks
