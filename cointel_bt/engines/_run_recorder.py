"""Writing down every bar of a one-lane loop, and making a Run of it."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._run import Run
from cointel_bt.errors import SettingError
from cointel_bt.feeds._pair import Pair
from cointel_bt.trading._events import Event
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules

_BOTH_LEGS = ("close", "target", "shares", "trade", "price", "fees")


class RunRecorder:
    """Call :meth:`add_bar` after each trading step of a loop, and pass it each event."""

    def __init__(self) -> None:
        self._seconds = array("q")
        self._rows = bytearray()
        self._signals: defaultdict[str, tuple[array[int], array[float]]] = defaultdict(_no_changes)
        self._events: list[Event] = []

    def add_event(self, event: Event, lanes: Bools) -> None:
        """Note an event."""
        self._events.append(event)

    def add_bar(self, seconds: int, loop: TradingLoop) -> None:
        """Note the account as it stands, and take the signals recorded on this bar."""
        for name in (*_BOTH_LEGS, "borrow", "equity"):
            self._rows += getattr(loop.ledger, name).tobytes()
        for name, value in loop.signals.items():
            rows, values = self._signals[name]
            try:
                values.append(np.asarray(value).item())
            except (TypeError, ValueError):
                raise SettingError(
                    f"The policy recorded {name}={value!r}. Record one number for each lane."
                ) from None
            rows.append(len(self._seconds))
        loop.signals.clear()
        self._seconds.append(seconds)

    def run(self, name: str, pair: Pair, rules: Rules, settings: Mapping[str, Any]) -> Run:
        """All that was noted."""
        index = pd.DatetimeIndex(np.array(self._seconds, "datetime64[s]"), name="date")
        table = np.frombuffer(bytes(self._rows)).reshape(len(index), len(_BOTH_LEGS) + 1, 2) + 0.0
        close, target, shares, trade, price, fees, account = table.transpose(1, 0, 2)
        borrow, equity = account.T
        values = shares * close
        columns = {
            **_by_leg("price", close),
            **_by_leg("target", target),
            **_by_leg("shares", shares),
            "costs": fees.sum(axis=1) + borrow,
            "equity": equity,
            **_by_leg("weight", values / np.where(equity > 0, equity, np.inf)[:, None]),
            "traded": np.abs(trade * price).sum(axis=1),
            "trading_costs": fees.sum(axis=1),
            "borrow_fees": borrow,
            **_by_leg("profit", np.diff(values, axis=0, prepend=0.0) - trade * price),
        }
        rows, legs = np.nonzero(trade)
        orders = {
            "date": index[rows],
            "symbol": np.array(pair.symbols, object)[legs],
            "shares": trade[rows, legs],
            "price": price[rows, legs],
            "cost": fees[rows, legs],
        }
        signals = {key: _standing(*changes, len(index)) for key, changes in self._signals.items()}
        return Run(
            name,
            pair,
            rules,
            settings,
            pd.DataFrame(columns, index),
            pd.DataFrame(orders),
            pd.DataFrame(signals, index),
            tuple(self._events),
        )


def _no_changes() -> "tuple[array[int], array[float]]":
    return array("q"), array("d")


def _by_leg(name: str, values: Floats) -> dict[str, Floats]:
    return {f"{name}_x": values[:, 0], f"{name}_y": values[:, 1]}


def _standing(rows: "array[int]", values: "array[float]", bars: int) -> Floats:
    """For each bar, the value recorded last; NaN before the first."""
    return np.append(np.nan, values)[np.searchsorted(rows, np.arange(bars), side="right")]
