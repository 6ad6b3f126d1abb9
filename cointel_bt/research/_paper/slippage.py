"""A paper run against its backtest, in words and in tables."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cointel_bt._text import stamp

if TYPE_CHECKING:
    from cointel_bt.paper._commands.review import Review

_FILLS_SHOWN = 20


def slippage_sentence(totals: Mapping[str, Any]) -> str:
    """The run against the backtest."""
    text = (
        f"Equity is {totals['equity']:,.2f}; a backtest of the same decisions has "
        f"{totals['backtest_equity']:,.2f}."
    )
    if totals["bps"] is None:
        return f"{text} No fill can be compared with it yet."
    return (
        f"{text} Over {totals['orders_measured']:,} orders, slippage against its prices cost "
        f"{_money(totals['cost'])}, or {_money(totals['bps'])} basis points of traded value."
    )


def slippage_tables(review: "Review") -> dict[str, pd.DataFrame]:
    """For the report, by title."""
    totals, runs = review.slippage(), (review.run, review.backtest)
    rows: list[Any] = [
        ("Final equity", totals["equity"], totals["backtest_equity"]),
        ("Slippage: paid beyond the backtest's fill prices", totals["cost"], 0.0),
        ("Slippage, in basis points of traded value", totals["bps"] or 0.0, 0.0),
        ("Trading costs", totals["fees"], totals["backtest_fees"]),
        ("Value traded", *(run.bars["traded"].sum() for run in runs)),
    ]
    summary = pd.DataFrame(
        [(name, _money(ours), _money(its), _money(ours - its)) for name, ours, its in rows],
        columns=["Figure", "This run", "Backtest of the same decisions", "Difference"],
    )
    fills = review.fills.tail(_FILLS_SHOWN)[::-1]
    latest = pd.DataFrame(
        {
            "Time": fills["time"].map(stamp),
            "Symbol": fills["symbol"],
            "Purpose": fills["purpose"],
            "Shares": fills["shares"].map("{:+,.6g}".format),
            "Price": fills["price"].map("{:,.6g}".format),
            "Backtest's price": fills["expected"].map("{:,.6g}".format).replace("nan", "–"),
            "Slippage": fills["slippage"].map(_money),
        }
    )
    return {"Slippage against the backtest": summary} | (
        {"Latest fills": latest} if len(latest) else {}
    )


def _money(value: float) -> str:
    return "–" if math.isnan(value) else f"{round(value, 2) + 0.0:,.2f}"
