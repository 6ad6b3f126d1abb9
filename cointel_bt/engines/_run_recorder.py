"""Writing down every bar of a one-lane trading loop."""

from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cointel_bt._checks import Bools, Floats
from cointel_bt.engines._run import Run
from cointel_bt.errors import SettingError
from cointel_bt.feeds._pair import Pair
from cointel_bt.trading._books import Fill
from cointel_bt.trading._events import Event
from cointel_bt.trading._interest import cash_returns, days_of
from cointel_bt.trading._loop import TradingLoop
from cointel_bt.trading._rules import Rules, interest_of

_BY_ASSET = ("close", "target", "shares", "trade", "price", "fees")
_row_of = attrgetter(*_BY_ASSET, "borrow", "equity")


class AccountHistory(NamedTuple):
    """The ledger's attributes on each bar, of shape (bars, assets), or (bars,) for the totals.

    ``fills`` and ``deposits`` hold only the bars that have any, by row. Under an account,
    ``commission`` has that part of ``fees``, and ``impact`` each bar's total of that part.
    """

    dates: pd.DatetimeIndex
    close: Floats
    target: Floats
    shares: Floats
    trade: Floats
    price: Floats
    fees: Floats
    borrow: Floats
    equity: Floats
    fills: Mapping[int, Sequence[Fill]]
    deposits: Mapping[int, float]
    commission: Floats | None
    impact: Floats | None

    def weights(self) -> Floats:
        """At each close; zero once equity is gone."""
        values = self.shares * self.close
        values /= np.where(self.equity > 0, self.equity, np.inf)[:, None]
        return values

    def orders(self, symbols: Sequence[str]) -> pd.DataFrame:
        """A row a fill."""
        filled = np.nonzero(self.trade)
        columns: list[np.ndarray] = [
            *filled,
            *(values[filled] for values in (self.trade, self.price, self.fees)),
        ]
        if self.fills:
            listed = [(row, *fill[:4]) for row, fills in self.fills.items() for fill in fills]
            plain = ~np.isin(filled[0], list(self.fills))
            columns = [
                np.append(ours[plain], theirs)
                for ours, theirs in zip(columns, zip(*listed, strict=True), strict=True)
            ]
            order = np.argsort(columns[0], kind="stable")
            columns = [column[order] for column in columns]
        rows, assets, *numbers = columns
        commission = np.zeros(len(rows))
        if self.commission is not None:
            # Of two fills in one symbol on one bar, the first undoes a write-off, which has none.
            places = pd.Series(rows * len(symbols) + assets)
            commission = self.commission[rows, assets] * ~places.duplicated("last").to_numpy()
        return pd.DataFrame(
            {
                "date": self.dates[rows],
                "symbol": np.array(symbols, object)[assets],
                **dict(zip(("shares", "price", "cost"), numbers, strict=True)),
                "commission": commission,
            }
        )

    def spent(self, rows: slice = slice(None)) -> Floats:
        """What each bar's fills came to in each asset, before fees and slippage."""
        spent, span = self.trade[rows] * self.price[rows], range(len(self.dates))[rows]
        for row in (row for row in self.fills if row in span):
            spent[row - span.start] = 0.0
            for fill in self.fills[row]:
                spent[row - span.start, fill.asset] += fill.shares * fill.price - fill.slippage
        return spent

    def costs(self) -> dict[str, Floats]:
        """What each bar traded and paid, by the name of its column."""
        traded = np.einsum("ij,ij->i", np.abs(self.trade), self.price)
        for row, fills in self.fills.items():
            traded[row] = sum(abs(fill.shares * fill.price) for fill in fills)
        fees = self.fees.sum(axis=1)
        columns = {"traded": traded, "trading_costs": fees, "borrow_fees": self.borrow}
        if self.commission is not None and self.impact is not None:
            commission = self.commission.sum(axis=1)
            spread = fees - commission - self.impact
            columns |= {"commission": commission, "spread": spread, "impact": self.impact}
        return columns

    def cash_flows(self, rules: Rules) -> dict[str, Floats]:
        """The columns ``interest``, ``interest_forgone`` and ``deposits``, where they apply.

        What is forgone is what all the cash would have earned at the rules' own rate, but did not.
        """
        columns = {}
        if interest := interest_of(rules):
            values, days = (self.shares * self.close)[:-1].T, days_of(self.dates)
            cash = self.equity[:-1] - values.sum(axis=0)
            earned = interest.earned(cash, values, days[:-1], days[1:])
            columns["interest"] = np.append(0.0, earned)
            if rules.account is not None:
                at_the_rate = cash * cash_returns(rules.interest, self.dates)
                columns["interest_forgone"] = np.append(0.0, at_the_rate - earned)
        if self.deposits:
            columns["deposits"] = np.zeros(len(self.dates))
            columns["deposits"][list(self.deposits)] = list(self.deposits.values())
        return columns


class RunRecorder:
    """Call :meth:`add_bar` after each trading step of a loop, and pass it each event."""

    def __init__(self) -> None:
        self._seconds = array("q")
        self._rows = bytearray()
        self._signals: defaultdict[str, tuple[array[int], array[float]]] = defaultdict(_no_changes)
        self._events: list[Event] = []
        self._fills: dict[int, Sequence[Fill]] = {}
        self._deposits: dict[int, float] = {}
        self._commission, self._impact = bytearray(), array("d")

    def add_event(self, event: Event, lanes: Bools) -> None:
        """Note an event."""
        self._events.append(event)

    def add_bar(self, seconds: int, loop: TradingLoop) -> None:
        """Note the account as it stands, and take the signals recorded on this bar."""
        for values in _row_of(loop.ledger):
            self._rows += values.tobytes()
        if loop.ledger.rules.account is not None:
            self._commission += loop.ledger.commission.tobytes()
            self._impact.append(loop.ledger.impact.sum())
        if fills := loop.ledger.fills:
            self._fills[len(self._seconds)] = fills
        if deposit := loop.ledger.deposit:
            self._deposits[len(self._seconds)] = deposit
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
        """All that was noted of a pair."""
        account = self._account(2)
        costs, values = account.costs(), account.shares * account.close
        profit = np.diff(values, axis=0, prepend=0.0) - account.spent()
        columns = {
            **_by_leg("price", account.close),
            **_by_leg("target", account.target),
            **_by_leg("shares", account.shares),
            "costs": costs["trading_costs"] + account.borrow,
            "equity": account.equity,
            **_by_leg("weight", account.weights()),
            **costs,
            **_by_leg("profit", profit),
            **account.cash_flows(rules),
        }
        # Adding zero turns −0.0 into 0.0.
        bars, orders = pd.DataFrame(columns, account.dates) + 0.0, account.orders(pair.symbols)
        signals = self._signals_on(account.dates)
        return Run(name, pair, rules, settings, bars, orders, signals, tuple(self._events))

    def _account(self, assets: int) -> AccountHistory:
        dates = pd.DatetimeIndex(np.array(self._seconds, "datetime64[s]"), name="date")
        table = np.frombuffer(self._rows).reshape(len(dates), len(_BY_ASSET) * assets + 2)
        by_asset = np.split(table[:, :-2], len(_BY_ASSET), axis=1)
        parts: tuple[Floats | None, ...] = None, None
        if self._impact:
            parts = np.frombuffer(self._commission).reshape(-1, assets), np.array(self._impact)
        return AccountHistory._make(
            [dates, *by_asset, table[:, -2], table[:, -1], self._fills, self._deposits, *parts]
        )

    def _signals_on(self, dates: pd.DatetimeIndex) -> pd.DataFrame:
        signals = {key: _standing(*changes, len(dates)) for key, changes in self._signals.items()}
        return pd.DataFrame(signals, dates)


def _no_changes() -> "tuple[array[int], array[float]]":
    return array("q"), array("d")


def _by_leg(name: str, values: Floats) -> dict[str, Floats]:
    return {f"{name}_x": values[:, 0], f"{name}_y": values[:, 1]}


def _standing(rows: "array[int]", values: "array[float]", bars: int) -> Floats:
    """For each bar, the value recorded last; NaN before the first."""
    return np.append(np.nan, values)[np.searchsorted(rows, np.arange(bars), side="right")]
