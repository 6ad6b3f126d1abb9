"""A paper run against its backtest, in words and in tables."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cointel_bt._formatting import listed
from cointel_bt._text import stamp

if TYPE_CHECKING:
    from cointel_bt.paper._commands.review import Review

_FILLS_SHOWN = 20
#: Each part of the difference from the backtest, by its name and by what it holds.
_PARTS = {
    "slippage": ("slippage", "the above, against any spread and impact that the backtest pays"),
    "fees": ("fees", "fees charged, against those that the backtest assumes"),
    "rounding": ("rounding", "positions within a lot of the backtest's, or sized on other equity"),
    "trades_missed": ("trades missed", "orders that were refused, cut back, late or by hand"),
    "other": ("other causes", "borrow fees, interest and corporate actions"),
}


def comparison_text(totals: Mapping[str, Any], difference: Mapping[str, float]) -> str:
    """The run against the backtest."""
    text = (
        f"Equity is {totals['equity']:,.2f}; a backtest of the same decisions has "
        f"{totals['backtest_equity']:,.2f}."
    )
    parts = [f"{_signed(n)} from {_PARTS[key][0]}" for key, n in difference.items() if round(n, 2)]
    if parts:
        text += f" The difference is {listed(parts)}."
    if totals["bps"] is None:
        return f"{text} No fill can be compared with it yet."
    return (
        f"{text} Over {totals['orders_measured']:,} orders, fills lost "
        f"{_money(totals['cost'])} against its prices before costs, or {_money(totals['bps'])} "
        "basis points of traded value."
    )


def slippage_tables(review: "Review", difference: Mapping[str, float]) -> dict[str, pd.DataFrame]:
    """For the report, by title."""
    totals, runs = review.slippage(), (review.run, review.backtest)
    rows: list[Any] = [
        ("Final equity", totals["equity"], totals["backtest_equity"]),
        ("Slippage: paid beyond the backtest's prices before costs", totals["cost"], 0.0),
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
    causes = [(": ".join(_PARTS[key]).capitalize(), _signed(n)) for key, n in difference.items()]
    causes.append(("In all: final equity, less the backtest's", _signed(sum(difference.values()))))
    tables = {
        "Slippage against the backtest": summary,
        "Where the difference comes from": pd.DataFrame(causes, columns=["Cause", "Effect"]),
    }
    return tables | ({"Latest fills": latest} if len(latest) else {})


def _signed(value: float) -> str:
    return "+" * (round(value, 2) > 0) + _money(value)


def _money(value: float) -> str:
    return "–" if math.isnan(value) else f"{round(value, 2) + 0.0:,.2f}"
