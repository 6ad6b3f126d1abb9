"""Feeds in a Cerebro are dated and checked as files are."""

import datetime

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
import pytz

from cointel_bt import portfolio
from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair, load_universe, simulate_universe
from cointel_bt.research import PortfolioAnalyzer
from cointel_bt.strategies import BuyAndHoldStrategy, PortfolioStrategy
from tests.strategies.plain import in_cerebro, ohlc

HOLD = BuyAndHoldStrategy, {"window": 0}
DAYS = pd.bdate_range("2024-03-04", periods=10)
RISING = np.linspace(100, 110, 10)


def dates_traded(feeds, **options):
    return list(in_cerebro(feeds, HOLD, **options)[0].analyzers[0].run.bars.index)


@pytest.mark.parametrize("strategy", [BuyAndHoldStrategy, PortfolioStrategy])
def test_a_daily_leg_is_refused_against_a_weekly_one(strategy):
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(ohlc(np.linspace(100, 110, 60)), name="A")
    cerebro.resampledata(ohlc(np.linspace(100, 110, 60)), name="B", timeframe=bt.TimeFrame.Weeks)
    cerebro.addstrategy(strategy, window=30)
    with pytest.raises(DataError, match="1 day for A and 1 week for B"):
        cerebro.run()


@pytest.mark.parametrize("zone", ["US/Eastern", "Asia/Tokyo"])
@pytest.mark.parametrize("ends", [(None, None), (datetime.time(16), datetime.time(16, 15))])
@pytest.mark.parametrize("preload", [True, False])
def test_a_daily_csv_bar_is_its_local_date(tmp_path, zone, ends, preload):
    pd.DataFrame({"close": RISING}, DAYS).to_csv(file := tmp_path / "a.csv")
    columns = dict.fromkeys(["open", "high", "low", "volume", "openinterest"], -1)
    shared = {"dataname": file, "dtformat": "%Y-%m-%d", "close": 1, "tz": pytz.timezone(zone)}
    feeds = [bt.feeds.GenericCSVData(sessionend=end, **shared, **columns) for end in ends]
    assert dates_traded(feeds, preload=preload) == list(DAYS)


def test_daily_frames_from_two_zones_meet_on_their_local_dates():
    zoned = [DAYS.tz_localize(zone) for zone in ("Asia/Tokyo", "America/New_York")]
    assert dates_traded([ohlc(RISING, dates=dates) for dates in zoned]) == list(DAYS)


def test_monthly_bars_match_by_month_in_feeds_and_in_tables():
    ends, business = (pd.date_range("2023-01-01", periods=10, freq=one) for one in ("ME", "BME"))
    assert (ends != business).any()
    assert dates_traded([ohlc(RISING, dates=dates) for dates in (ends, business)]) == list(ends)
    pair = load_pair(*(pd.DataFrame({"close": RISING}, dates) for dates in (business, ends)))
    assert list(pair.times) == list(ends) and not pair.dropped


def test_a_split_in_a_feed_is_pointed_out_in_the_result():
    with pytest.warns(DataWarning, match="unadjusted split"):
        (done,) = in_cerebro([ohlc(RISING / np.repeat([1, 2], 5)), ohlc(RISING)], HOLD)
    assert "unadjusted split" in done.analyzers[0].run.pair.warnings[0]


def stamped_apart(first, second, symbols=6, bars=90):
    """A wide table in which half of the symbols have each kind of stamp, and the later stamps."""
    closes = simulate_universe(symbols=symbols, bars=bars).close
    stamps = [pd.date_range("2018-01-01", periods=bars, freq=one) for one in (first, second)]
    columns = {f"S{at}": pd.Series(closes[:, at], stamps[at % 2]) for at in range(symbols)}
    return pd.concat(columns, axis=1, sort=True).rename_axis("date"), list(stamps[1])


STAMPS = pytest.mark.parametrize("stamps", [("BME", "ME"), ("W-MON", "W-FRI")])


@STAMPS
def test_one_wide_table_matches_its_columns_by_period(stamps):
    wide, later = stamped_apart(*stamps)
    pair = load_pair(wide, symbols=["S0", "S1"])
    assert list(pair.times) == later and not pair.dropped
    assert pair.close[:, 0].tolist() == wide.S0.dropna().tolist()
    universe = load_universe(wide)
    assert list(universe.times) == later and np.isfinite(universe.close).all()


@STAMPS
def test_feeds_from_a_wide_table_match_by_period(stamps):
    wide, later = stamped_apart(*stamps, bars=12)
    feeds = [ohlc(wide[symbol].to_numpy(), dates=wide.index) for symbol in ("S0", "S1")]
    assert dates_traded(feeds) == later


@STAMPS
@pytest.mark.parametrize(("blanks", "preload"), [(False, True), (False, False), (True, True)])
def test_a_portfolios_feeds_match_by_period_as_its_files_do(stamps, blanks, preload):
    wide, later = stamped_apart(*stamps, bars=70)
    wide.loc[later[63], "S1"] = np.nan
    alike = wide.apply(lambda column: column.groupby(np.searchsorted(later, wide.index)).last())
    table = alike.set_axis(pd.DatetimeIndex(later, name="date"))
    expected = portfolio(table, "peers", window=60, engine="batch").equity.iloc[:, 0]
    cerebro = bt.Cerebro(stdstats=False, preload=preload)
    cerebro.broker.setcash(100_000)
    for symbol in wide:
        closes = wide[symbol] if blanks else wide[symbol].dropna()
        cerebro.adddata(ohlc(closes.to_numpy(), dates=closes.index), name=symbol)
    cerebro.addstrategy(PortfolioStrategy, window=60)
    cerebro.addanalyzer(PortfolioAnalyzer)
    equity = cerebro.run()[0].analyzers[0].run.bars.equity
    assert list(equity.index) == later[60:] and equity.iloc[-1] != 100_000
    assert equity.tolist() == pytest.approx(expected.tolist())
    assert cerebro.broker.getvalue() == pytest.approx(expected.iloc[-1])
