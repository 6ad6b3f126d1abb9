"""A user's own Cerebro, with pandas feeds and the default broker."""

from typing import ClassVar

import backtrader as bt
import pandas as pd

from cointel_bt.engines._cerebro import Recorder
from cointel_bt.feeds._bars import FIELDS
from cointel_bt.research import PairAnalyzer, PortfolioAnalyzer
from cointel_bt.strategies import PolicyStrategy, PortfolioStrategy
from tests.support import Scripted


class Watched(PolicyStrategy):
    """Keeps what Backtrader itself says."""

    params: ClassVar = {"window": 0}

    def __init__(self):
        self.fills, self.values, self.closed = [], [], []

    def notify_order(self, order):
        assert order.status == order.Completed
        done = order.executed
        self.fills.append((order.data._name, bt.num2date(done.dt).day, done.size, done.price))

    def notify_trade(self, trade):
        if trade.isclosed:
            self.closed.append(trade.pnlcomm)

    def next(self):
        self.values.append(self.broker.getvalue())

    prenext = next

    @property
    def shares(self):
        return [self.getposition(feed).size for feed in self.datas]

    @property
    def record(self):
        return self.analyzers[0].run


def feed(closes, opens=None, days=None):
    """Bars on days of January 2024, whose first is a Monday. Without opens, only a close column."""
    days = days or range(1, len(closes) + 1)
    frame = pd.DataFrame({"close": closes}, pd.to_datetime([f"2024-01-{day:02}" for day in days]))
    return bt.feeds.PandasData(dataname=frame if opens is None else frame.assign(open=opens))


def trade(a, b, targets, cash=10_000, set_up=None, options=None, **params):
    cerebro = bt.Cerebro(**(options or {}))
    cerebro.broker.setcash(cash)
    if set_up:
        set_up(cerebro.broker)
    else:
        params = {"cost_bps": 0, "borrow_bps": 0, **params}
    cerebro.adddata(a, name="A")
    cerebro.adddata(b, name="B")
    cerebro.addstrategy(Watched, policy=Scripted(targets), **params)
    cerebro.addanalyzer(Recorder)
    return cerebro.run()[0]


def ohlc(closes, opens=None, dates=None, reach=0.0, volume=0):
    """Business days, whose highs and lows ``reach`` so far beyond the open and the close."""
    dates = pd.bdate_range("2024-01-01", periods=len(closes)) if dates is None else dates
    prices = {"open": closes if opens is None else opens, "close": closes}
    frame = pd.DataFrame(prices, pd.DatetimeIndex(dates), dtype=float)
    high, low = frame.max(axis=1) * (1 + reach), frame.min(axis=1) * (1 - reach)
    return bt.feeds.PandasData(dataname=frame.assign(high=high, low=low, volume=volume))


def in_cerebro(feeds, *plans, set_up=None, broker=None, **options):
    """Run each ``(strategy, params)`` on 100,000. Ours get a ``PairAnalyzer``."""
    cerebro = bt.Cerebro(stdstats=False, **options)
    if broker is None:
        cerebro.broker.setcash(100_000)
    else:
        cerebro.broker = broker
    if set_up:
        set_up(cerebro.broker)
    for one, name in zip(feeds, "ABCDEFGH", strict=False):
        cerebro.adddata(one, name=one._name or name)
    for strategy, params in plans:
        cerebro.addstrategy(strategy, **params)
    if any(issubclass(strategy, PolicyStrategy) for strategy, _ in plans):
        cerebro.addanalyzer(PairAnalyzer)
    return cerebro.run()


class _Quoted(bt.feeds.PandasData):
    lines = ("unadjusted",)
    params = (("unadjusted", -1),)


def exported(prices, blank_rows=False):
    """Pandas feeds of a Pair or a Universe. A bar without trades repeats the last close."""
    feeds = []
    for at, symbol in enumerate(prices.symbols):
        columns = {name: getattr(prices, name) for name in FIELDS}
        columns = {name: one[:, at] for name, one in columns.items() if one is not None}
        frame = pd.DataFrame(columns, pd.DatetimeIndex(prices.times))
        if "volume" in frame:
            frame.loc[frame.volume == 0, "close"] = frame.close.ffill()
        frame = frame if blank_rows else frame.dropna(subset="close")
        kind = _Quoted if "unadjusted" in frame else bt.feeds.PandasData
        feeds.append(kind(dataname=frame, name=symbol))
    return feeds


def recorded(feeds, strategy, set_up=None, cash=100_000, options=None, **params):
    """Run one of our strategies, for a pair or a portfolio, and keep its run as ``record``."""
    cerebro = bt.Cerebro(stdstats=False, **options or {})
    cerebro.broker.setcash(cash)
    if set_up:
        set_up(cerebro)
    for one in feeds:
        cerebro.adddata(one)
    cerebro.addstrategy(strategy, **params)
    cerebro.addanalyzer(
        PortfolioAnalyzer if issubclass(strategy, PortfolioStrategy) else PairAnalyzer
    )
    (done,) = cerebro.run()
    done.record = done.analyzers[0].run
    return done


def replayed(feeds, orders, set_up=None, cash=100_000):
    """Plain Backtrader's value on each bar, when it is sent these orders on the bar before."""
    values = {}

    class Replay(bt.Strategy):
        def next(self):
            values[pd.Timestamp(self.datetime.date())] = self.broker.getvalue()
            later = self.data0.p.dataname.index[len(self) :][:1]
            for order in orders[orders.date.isin(later)].itertuples():
                send = self.buy if order.shares > 0 else self.sell
                send(self.getdatabyname(order.symbol), abs(order.shares))

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(cash)
    if set_up:
        set_up(cerebro)
    for one in feeds:
        cerebro.adddata(one)
    cerebro.addstrategy(Replay)
    cerebro.run()
    return pd.Series(values)
