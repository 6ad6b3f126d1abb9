"""Feeds in a Cerebro are dated and checked as files are."""

import datetime

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
import pytz

from cointel_bt.errors import DataError, DataWarning
from cointel_bt.feeds import load_pair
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
