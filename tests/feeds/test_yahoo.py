import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from cointel_bt.errors import (
    DataError,
    DataWarning,
    DownloadError,
    MissingFileError,
    SettingError,
    StateError,
)
from cointel_bt.feeds import load_pair, load_universe, pair_feeds
from cointel_bt.feeds._yahoo import cache
from cointel_bt.feeds._yahoo.cache import cache_path
from cointel_bt.feeds._yahoo.download import download
from cointel_bt.feeds._yahoo.source import latest

pytestmark = pytest.mark.filterwarnings("error::cointel_bt.errors.DataWarning")

DAYS = pd.bdate_range("2024-03-04", "2024-03-08")
KO, PEP = [60.0, 61.0, 62.0, 61.5, 63.0], [170.0, 171.0, 169.0, 172.0, 173.0]
NEXT_WEEK = "2024-03-12 12:00Z"


def fresh_bars(symbol, interval="1d"):
    return download(symbol, interval).bars.dropna(subset="close")


@pytest.fixture
def listed(yahoo):
    yahoo.add("KO", DAYS, KO, np.subtract(KO, 0.5))
    yahoo.add("PEP", DAYS, PEP, np.subtract(PEP, 1))
    yahoo.now = "2024-03-09 12:00Z"
    return yahoo


def test_legs_come_adjusted_and_in_the_order_given(listed):
    listed.adjust("PEP", 0.5)
    pair = load_pair("pep", "KO", start="2024-03-05", end="2024-03-07")
    assert pair.symbols == ("PEP", "KO")
    assert list(pair.times) == list(DAYS[1:4])
    assert pair.close.tolist() == [[85.5, 61], [84.5, 62], [86, 61.5]]
    assert pair.open[0].tolist() == [85, 60.5]


def test_symbols_become_backtrader_feeds(listed):
    assert [feed.p.name for feed in pair_feeds("KO", "PEP")] == ["KO", "PEP"]


@pytest.mark.parametrize(
    ("now", "bars"), [("2024-03-08 20:59Z", 4), ("2024-03-08 21:05Z", 4), ("2024-03-08 21:30Z", 5)]
)
def test_a_day_counts_once_its_close_has_settled(listed, now, bars):
    listed.now = now
    assert len(fresh_bars("KO")) == bars


@pytest.mark.parametrize(("now", "bars"), [("16:29Z", 1), ("16:30Z", 2), ("21:25Z", 7)])
def test_an_unfinished_hour_is_left_out(yahoo, now, bars):
    hours = pd.date_range("2024-03-08 14:30Z", periods=7, freq="h")
    yahoo.now = f"2024-03-08 {now}"
    begun = hours[hours <= yahoo.now]
    yahoo.add("KO", begun, 60.0 + np.arange(len(begun)))
    assert list(fresh_bars("KO", "1h").index) == list(hours[:bars].tz_convert(None))


@pytest.mark.parametrize("interval", ["1d", "1h"])
def test_neither_a_dividend_nor_a_split_looks_like_a_gap(yahoo, interval):
    opening = DAYS.tz_localize("America/New_York") + pd.Timedelta("9h30min")
    times = DAYS if interval == "1d" else opening.union(opening + pd.Timedelta("1h"))
    yahoo.now = "2024-03-09 12:00Z"
    yahoo.add("KO", times, np.repeat([100, 100, 50, 49, 49], len(times) // 5))
    yahoo.split("KO", "2024-03-06", 2)
    yahoo.pay("KO", "2024-03-07", 1.0)
    bars = fresh_bars("KO", interval)
    assert len(bars) == len(times)
    np.testing.assert_allclose(bars[["open", "close"]], 49)
    # As on the day: 1,000 shares a bar, though Yahoo doubles those before the split.
    assert set(bars["volume"]) == {1000}
    assert bars["unadjusted"].tolist() == list(np.repeat([100, 100, 50, 49, 49], len(times) // 5))


def test_the_years_before_the_younger_leg_was_listed_are_no_gap(listed):
    listed.add("KO", pd.bdate_range("2023-01-02", "2024-03-01"), 50 + np.arange(305) / 30)
    assert load_pair("KO", "PEP").warnings == ()
    listed.add("PEP", DAYS[2:3], [np.nan])
    with pytest.warns(DataWarning, match="PEP: no close on 2024-03-06; 1 bar"):
        load_pair("KO", "PEP", refresh=True)


def test_an_unfinished_week_is_left_out(yahoo):
    yahoo.add("KO", ["2024-02-26", "2024-03-04", "2024-03-11"], [1, 2, 3])
    yahoo.now = NEXT_WEEK
    assert fresh_bars("KO", "1wk")["close"].tolist() == [1, 2]


def test_a_market_far_to_the_east_keeps_its_dates(listed):
    listed.add("AIR.NZ", DAYS, KO, zone="Pacific/Auckland")
    assert list(load_pair("AIR.NZ", "KO").times) == list(DAYS)


def test_a_row_without_prices_is_taken_once_it_is_filled_in(listed):
    listed.add("PEP", DAYS[-1:], [np.nan])
    assert len(fresh_bars("PEP")) == 4
    with pytest.warns(DataWarning, match="PEP: no close on 2024-03-08"):
        assert len(load_pair("KO", "PEP")) == 4
    listed.add("PEP", DAYS[-1:], [173])
    assert load_pair("KO", "PEP").close[-1].tolist() == [63, 173]


def test_a_recent_download_is_used_again_unless_refreshed(listed):
    first, second = load_pair("KO", "PEP"), load_pair("KO", "PEP")
    assert listed.requests == ["KO", "PEP"]
    assert np.array_equal(first.open, second.open) and np.array_equal(first.times, second.times)
    load_pair("KO", "PEP", refresh=True)
    assert len(listed.requests) == 4


def test_a_new_adjustment_replaces_the_whole_cache(listed):
    load_pair("KO", "PEP")
    listed.adjust("KO", 0.5)
    listed.add("KO", ["2024-03-11"], [32])
    listed.add("PEP", ["2024-03-11"], [174])
    listed.now = NEXT_WEEK
    load_pair("KO", "PEP")
    with pytest.warns(DataWarning, match="0 minutes old"):
        pair = load_pair("KO", "PEP", offline=True)
    assert pair.close[:, 0].tolist() == [30, 30.5, 31, 30.75, 31.5, 32]


def test_without_a_network_the_cache_serves_and_shows_its_age(listed):
    load_pair("KO", "PEP")
    listed.now = NEXT_WEEK
    listed.fail("down")
    with pytest.warns(DataWarning, match="3 days old.*Cannot reach Yahoo"):
        assert load_pair("KO", "PEP").close[:, 0].tolist() == KO
    for ask in (lambda: load_pair("KO", "PEP", refresh=True), lambda: fresh_bars("KO")):
        with pytest.raises(DownloadError, match="Cannot reach Yahoo"):
            ask()


def test_offline_never_downloads(listed):
    with pytest.raises(DownloadError, match="Run once without --offline"):
        load_pair("KO", "PEP", offline=True)
    assert listed.requests == []


def test_a_damaged_cache_is_downloaded_again(listed):
    load_pair("KO", "PEP")
    cache_path("KO", "1d").write_bytes(b"PAR1 cut short")
    assert load_pair("KO", "PEP").close[:, 0].tolist() == KO


def test_a_cache_that_cannot_be_written_costs_only_a_warning(listed, save, monkeypatch):
    monkeypatch.setenv("COINTEL_CACHE", str(save("a file, not a folder")))
    with pytest.warns(DataWarning, match="was not cached"):
        assert len(load_pair("KO", "PEP")) == 5


def test_a_version_1_cache_opens_and_a_newer_one_is_refused(yahoo):
    cache_path("KO", "1d").parent.mkdir(parents=True)
    for symbol in ("KO", "PEP"):
        shutil.copy(Path(__file__).with_name("cache_v1.parquet"), cache_path(symbol, "1d"))
    with pytest.warns(DataWarning, match="using cached prices"):
        assert load_pair("KO", "PEP", offline=True).close[:, 0].tolist() == [10, 11, 12]
    table = pq.read_table(cache_path("KO", "1d"))
    newer = table.replace_schema_metadata({"cointel_bt": '{"version": 2}'})
    pq.write_table(newer, cache_path("KO", "1d"))
    with pytest.raises(StateError, match="newer cointel_bt"):
        load_pair("KO", "PEP", offline=True)


def test_the_cache_keeps_its_format_when_a_download_gains_a_field(yahoo, monkeypatch):
    fields = [("exchange", str, dataclasses.field(default=""))]
    grown = dataclasses.make_dataclass("Grown", fields, bases=(cache.Download,), frozen=True)
    monkeypatch.setattr(cache, "Download", grown)
    cache_path("KO", "1d").parent.mkdir(parents=True)
    fixture = shutil.copy(Path(__file__).with_name("cache_v1.parquet"), cache_path("KO", "1d"))
    before = pq.read_table(fixture)
    loaded = cache.load("KO", "1d")
    cache.store(dataclasses.replace(loaded, exchange="NYQ", bars=loaded.bars.assign(high=1)))
    assert pq.read_table(cache_path("KO", "1d")).equals(before, check_metadata=True)


@pytest.mark.parametrize("status", [429, 500])
def test_a_passing_failure_is_retried_with_growing_waits(listed, status):
    fresh_bars("KO")
    listed.fail(status, times=4)
    assert fresh_bars("KO")["close"].tolist() == KO
    assert listed.waits == [1, 3]


@pytest.mark.parametrize(
    ("status", "message"),
    [(429, "limiting the rate"), (500, "failed to send"), ("down", "Cannot reach Yahoo")],
)
def test_a_lasting_failure_has_its_own_message(listed, status, message):
    listed.fail(status)
    with pytest.raises(DownloadError, match=message):
        load_pair("KO", "PEP")


def test_an_unknown_symbol_is_named_without_retries(listed):
    with pytest.raises(DownloadError, match="does not know the symbol PEPP"):
        load_pair("KO", "PEPP")
    assert listed.waits == []


def test_a_symbol_without_bars_says_so(listed):
    listed.add("NEW", [], [])
    with pytest.raises(DownloadError, match="no finished 1d bars for NEW"):
        load_pair("KO", "NEW")


def test_an_empty_range_shows_what_there_is(listed):
    with pytest.raises(DataError, match=r"no bars of KO from 2024-03-09.*run from 2024-03-04"):
        load_pair("KO", "PEP", start="2024-03-09")


def test_too_long_an_intraday_range_is_refused_before_asking(listed):
    with pytest.raises(DownloadError, match=r"last 60 days.*--start from 2024-01-09"):
        load_pair("KO", "PEP", interval="5m", start="2023-01-01")
    assert listed.requests == []


def test_different_currencies_are_refused_but_pence_are_pounds(listed):
    listed.add("SHEL.L", DAYS, PEP, currency="GBp", zone="Europe/London")
    listed.add("VUSA.L", DAYS, KO, currency="GBP", zone="Europe/London")
    assert load_pair("SHEL.L", "VUSA.L").warnings == ()
    with pytest.raises(DownloadError, match=r"KO in USD and SHEL\.L in GBp"):
        load_pair("KO", "SHEL.L")


@pytest.mark.parametrize(
    "source",
    [("ko.csv", "pep.csv"), ("KO", "PEP.CSV"), ("ko.cvs", "pep.cvs"), ("data/ko", "PEP"), ("KO",)],
)
def test_a_mistyped_file_name_is_a_missing_file(listed, source):
    with pytest.raises(MissingFileError, match="does not exist"):
        load_pair(*source)
    assert listed.requests == []


@pytest.mark.parametrize(
    ("options", "message"),
    [({"interval": "1day"}, "Did you mean '1d'"), ({"offline": True, "refresh": True}, "Give one")],
)
def test_bad_settings_are_refused(listed, options, message):
    with pytest.raises(SettingError, match=message):
        load_pair("KO", "PEP", **options)


def test_yfinance_is_left_as_it_was_found(listed):
    import yfinance

    with pytest.raises(DownloadError):
        fresh_bars("PEPP")
    assert yfinance.config.debug.hide_exceptions is True


def test_a_volume_that_yahoo_lacks_is_unknown_and_a_day_without_trades_is_zero(listed):
    listed.add("KO", DAYS, [60, 61, 61, 62, 63], [59, 60, 61, 61, 62], volumes=[5, np.nan, 0, 0, 7])
    np.testing.assert_array_equal(fresh_bars("KO")["volume"], [5, np.nan, 0, np.nan, 7])


def test_an_old_cache_is_fetched_again_for_its_volumes_and_a_new_one_keeps_them(listed):
    first = latest("KO", "1d")
    assert cache.load("KO", "1d").bars.equals(first.bars)
    cache.store(dataclasses.replace(first, bars=first.bars[["open", "close"]], next_bar=None))
    load_pair("KO", "PEP")
    assert listed.requests == ["KO", "KO", "PEP"]
    assert cache.load("KO", "1d").bars["volume"].tolist() == [1000] * 5


def test_a_pair_carries_the_volumes_and_prices_of_the_day(listed):
    quoted = [240, 244, *KO[2:]]
    listed.add("KO", DAYS, quoted)
    listed.split("KO", "2024-03-06", 4)
    pair = load_pair("KO", "PEP")
    assert pair.close[:, 0].tolist() == KO
    assert pair.unadjusted.T.tolist() == [quoted, PEP]
    assert (pair.volume == 1000).all()


def test_opens_on_another_scale_are_left_out(listed):
    listed.add("KO", DAYS, KO, np.multiply(KO, 1.2))
    with pytest.warns(DataWarning, match="not on the scale of its closes"):
        assert load_pair("KO", "PEP").open[:, 0].tolist() == KO


@pytest.mark.parametrize("event", [None, "pay", "split"])
def test_only_new_bars_are_asked_for_unless_the_past_was_rescaled(listed, event):
    days = pd.bdate_range(end="2024-03-08", periods=100)
    listed.add("KO", days, 50 + np.arange(100) / 10, volumes=np.arange(100) + 1)
    latest("KO", "1d")
    listed.add("KO", ["2024-03-11"], [30], volumes=[77])
    if event:
        getattr(listed, event)("KO", "2024-03-11", 2)
    listed.now = NEXT_WEEK
    joined = latest("KO", "1d").bars
    assert listed.bars_sent == ([100, 11, 101] if event else [100, 11])
    pd.testing.assert_frame_equal(joined, download("KO", "1d").bars)


def test_polls_ask_only_for_the_symbol_whose_bar_is_late(listed):
    def poll(now):
        listed.now, before = now, len(listed.requests)
        ends = [str(latest(symbol, "1d").bars.index[-1].date()) for symbol in ("KO", "PEP")]
        return listed.requests[before:], ends

    assert poll("2024-03-11 15:00Z") == (["KO", "PEP"], ["2024-03-08"] * 2)
    listed.add("KO", ["2024-03-11"], [64])
    assert poll("2024-03-11 20:19Z") == ([], ["2024-03-08"] * 2)
    assert poll("2024-03-11 20:20Z") == (["KO", "PEP"], ["2024-03-11", "2024-03-08"])
    assert poll("2024-03-11 20:21Z")[0] == ["PEP"]
    listed.add("PEP", ["2024-03-11"], [174])
    assert poll("2024-03-11 20:22Z") == (["PEP"], ["2024-03-11"] * 2)
    assert poll("2024-03-12 20:19Z")[0] == []


def test_an_hourly_poll_asks_once_an_hour(yahoo):
    yahoo.add("KO", pd.date_range("2024-03-08 14:30Z", periods=4, freq="h"), KO[:4])
    for now, bars, requests in (("16:31", 2, 1), ("17:29", 2, 1), ("17:30", 3, 2)):
        yahoo.now = f"2024-03-08 {now}Z"
        assert (len(latest("KO", "1h").bars), len(yahoo.requests)) == (bars, requests)


@pytest.fixture
def four(listed):
    for symbol in "ABCD":
        listed.add(symbol, DAYS, KO)
    return listed


def test_a_universe_waits_out_a_limit_and_says_so(four, caplog):
    four.throttle(after=2, seconds=150)
    assert load_universe(*"ABCD").symbols == tuple("ABCD")
    assert four.requests == list("ABCD")
    assert [wait for wait in four.waits if wait > 9] == [60, 120]
    assert "Waiting 2 min before C" in caplog.text


def test_hours_after_a_lasting_limit_a_run_carries_on_where_the_last_stopped(four):
    four.throttle(after=2, seconds=np.inf)
    with pytest.warns(DataWarning, match="limiting the rate"):
        assert load_universe(*"ABCD").symbols == ("A", "B")
    assert sum(four.waits) < 20 * 60
    four.recover()
    four.now = "2024-03-09 18:00Z"
    assert load_universe(*"ABCD").symbols == tuple("ABCD")
    assert four.requests == list("ABCD")
