"""A pair's trades, each from its entry to its exit."""

import numpy as np
import pandas as pd

from cointel_bt._checks import Floats, Indices
from cointel_bt.engines._run import Run
from cointel_bt.trading._sizing import total
from cointel_bt.trading._stops import reverses

_STOPS = ("stop_loss", "max_holding", "delisted", "ruin")


def round_trips(run: Run) -> pd.DataFrame:
    """A row for each spell on one side. ``Result.round_trips`` explains the columns."""
    bars = run.bars
    shares, close = (bars[[f"{name}_x", f"{name}_y"]].to_numpy().T for name in ("shares", "price"))
    values, is_open = shares * close, shares.any(axis=0)
    was_open = np.append(False, is_open[:-1])
    turned = reverses(np.pad(values[:, :-1], ((0, 0), (1, 0))), values)
    entries = np.flatnonzero(is_open & (~was_open | turned))
    # A trade that is still open ends one past the last bar.
    ends = np.append(np.flatnonzero(was_open & (~is_open | turned)), len(bars))[: len(entries)]

    # Each bar's profit goes to the trade open at its close, or else to the one that it ended.
    net = (bars["profit_x"] + bars["profit_y"] - bars["costs"]).to_numpy(copy=True)
    # So does the move of a leg that was written off, and is sold as it trades again.
    late = np.flatnonzero(~is_open & ~was_open & (net != 0))
    late = late[late > ends.min(initial=len(bars))]
    np.add.at(net, ends[ends.searchsorted(late) - 1], net[late])
    first_bar = np.where(turned, _since_fill(run, shares, close), net)
    last_bar = np.where(turned, net - first_bar, net)
    paths = [
        np.cumsum([first_bar[entry], *net[entry + 1 : end], *last_bar[end : end + 1]])
        for entry, end in zip(entries, ends, strict=True)
    ]
    profit = np.array([path[-1] for path in paths], float)
    last = np.minimum(ends, len(bars) - 1)
    return pd.DataFrame(
        {
            "entry": bars.index[entries],
            "exit": bars.index[last].where(ends < len(bars)),
            "side": [_side(held) for held in shares.T[entries]],
            "bars": last - entries,
            "profit": profit,
            "return": profit / np.append(run.rules.cash, bars["equity"])[entries],
            "worst": np.array([min(path.min(), 0.0) for path in paths], float),
            "ended_by": np.where(ends < len(bars), _endings(run, entries, ends), "open"),
        }
    )


def _since_fill(run: Run, shares: Floats, close: Floats) -> Floats:
    """What each bar's closing shares made since its last fills, less their share of the fees."""
    fills = run.orders.groupby(["date", "symbol"])["price"].last().unstack()
    price = fills.reindex(index=run.bars.index, columns=list(run.pair.symbols)).to_numpy(float).T
    price = np.where(np.isnan(price), close, price)
    traded, fees = run.bars[["traded", "trading_costs"]].to_numpy().T
    part = np.minimum(total(np.abs(shares) * price) / np.where(traded > 0, traded, np.inf), 1.0)
    return total(shares * (close - price)) - fees * part


def _endings(run: Run, entries: Indices, ends: Indices) -> np.ndarray:
    """The kind of the first event that closed each trade, or else ``signal``."""
    endings = np.full(len(entries), "signal", object)
    for event in reversed([event for event in run.events if event.kind in _STOPS]):
        # An event that is filled on its own bar belongs to the trade that was open before it.
        at_once = run.rules.fill == "close" or event.kind == "delisted"
        row = run.bars.index.searchsorted(event.time) - at_once
        trip = entries.searchsorted(row, side="right") - 1
        if trip >= 0 and row < ends[trip]:
            endings[trip] = event.kind
    return endings


def _side(shares: Floats) -> str:
    legs = zip("xy", shares, strict=True)
    return ", ".join(f"{'long' if one > 0 else 'short'} {leg}" for leg, one in legs if one)
