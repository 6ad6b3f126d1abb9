"""Failures that Backtrader's users have reported, each with its right outcome."""

import math

import pytest

from cointel_bt.errors import DataError, DataWarning
from tests.strategies.plain import feed, trade

MODES = [{}, {"runonce": False}, {"preload": False}, {"quicknotify": True}, {"cheat_on_open": True}]
every_mode = pytest.mark.parametrize("options", MODES, ids=str)


def flat(bars=3, **more):
    return feed([100] * bars, [100] * bars, **more)


def test_a_small_gap_fills_within_the_margin():
    done = trade(feed([100, 101], [100, 101]), flat(2), [(1, 0)])
    assert done.fills == [("A", 2, 100, 101)]
    assert done.broker.getvalue() == 10_000


def test_a_large_gap_scales_both_legs_alike_and_says_so():
    done = trade(feed([100, 150], [100, 150]), flat(2), [(0.5, 0.5)])
    assert done.shares == pytest.approx([42, 42])
    assert [event.kind for event in done.events] == ["scaled_order"]


def test_commission_is_allowed_for_without_borrowing():
    def charge(broker):
        broker.setcommission(commission=0.001)

    done = trade(flat(), flat(), [(1, 0)], set_up=charge, lot=1)
    assert done.shares == [99, 0]
    assert done.broker.getcash() == pytest.approx(10_000 - 9_900 - 9.9)


def test_exposure_is_capped():
    assert trade(flat(), flat(), [(-10, 0)], cash=1_000).shares == [-10, 0]


@every_mode
def test_ruin_closes_out_and_stops(options):
    prices = [100, 100, 250, 250, 90, 90]
    targets = [(-10, 0), None, (-10, 0), (1, 0), (1, 0)]
    done = trade(feed(prices, prices), flat(6), targets, 1_000, options=options, max_gross=10)
    assert done.fills == [("A", 2, -100, 100), ("A", 4, 100, 250)]
    assert done.broker.getvalue() == -14_000
    assert [str(event)[:31] for event in done.events] == ["2024-01-03: Equity reached zero"]


def test_asking_twice_buys_once():
    with pytest.warns(DataWarning):
        done = trade(flat(4), flat(days=[1, 3, 4]), [(0.3, 0)] * 3)
    assert done.fills == [("A", 3, 30, 100)]


def test_a_reversal_shows_target_and_achieved_weights():
    prices = [100, 100, 101]
    done = trade(feed(prices, prices), flat(), [(-0.5, 0), (0.5, 0)])
    last = done.record.bars.iloc[-1]
    assert done.fills[-1] == ("A", 3, 100, 101)
    assert (done.shares, done.broker.getvalue(), done.closed) == ([50, 0], 9_950, [-50])
    assert (last.target_x, last.weight_x) == (0.5, pytest.approx(0.5075, abs=1e-4))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_levered_pair_fills_whichever_leg_comes_first(sign):
    done = trade(flat(), flat(), [(1.5 * sign, -1.5 * sign)], max_gross=3)
    assert done.shares == [150 * sign, -150 * sign]


@every_mode
def test_each_common_day_is_seen_once(options):
    with pytest.warns(DataWarning, match="B: no close on 2024-01-03"):
        done = trade(flat(3), flat(2), [], options=options)
    assert done.record.bars.index.day.tolist() == [1, 2]


def test_repeated_dates_are_reported():
    with pytest.warns(DataWarning, match="A: repeated date on 2024-01-02"):
        done = trade(flat(4, days=[1, 2, 2, 3]), flat(3), [])
    assert done.record.bars.index.day.tolist() == [1, 2, 3]


@every_mode
def test_after_one_legs_holiday_both_fill_together(options):
    a = feed([100, 100, 90, 101], [100, 100, 90, 101])
    with pytest.warns(DataWarning, match="B: no close on 2024-01-03; 1 bar"):
        done = trade(a, flat(days=[1, 2, 4]), [None, (0.5, -0.5)], options=options)
    assert done.fills == [("A", 4, 50, 101), ("B", 4, -50, 100)]


def test_weekend_bars_of_one_leg_are_never_traded():
    weekdays = feed([100] * 5 + [math.nan] * 2 + [110])
    with pytest.warns(DataWarning, match="2 bars"):
        done = trade(feed([100] * 8), weekdays, [None] * 4 + [(0.5, -0.5)])
    assert done.fills == [("A", 8, 50, 100), ("B", 8, -50, 110)]


@every_mode
@pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
def test_a_late_legs_last_price_is_not_seen_early(options):
    def bars(last):
        late = feed([100, 101, 102, last], days=[3, 4, 5, 6])
        return trade(flat(6), late, [(0.5, -0.5)], options=options, window=1).record.bars

    assert bars(999).index.day.tolist() == [4, 5, 6]
    assert bars(999)[:-1].equals(bars(50)[:-1])


@every_mode
@pytest.mark.parametrize("bad", [math.nan, 0, -37])
@pytest.mark.parametrize("targets", [[], [(0.5, -0.5)]])
def test_an_unusable_close_keeps_positions_and_equity_finite(bad, targets, options):
    with pytest.warns(DataWarning, match="A: .* close on 2024-01-03"):
        done = trade(feed([100, 100, bad, 100]), flat(4), targets, options=options)
    assert done.values == [10_000] * 4
    assert len(done.fills) == 2 * len(targets)


def test_close_only_data_fills_at_the_next_close():
    done = trade(feed([100, 104]), feed([50, 49]), [(0.5, -0.5)])
    assert done.fills == [("A", 2, 50, 104), ("B", 2, -100, 49)]
    assert done.broker.getcash() == 10_000 - 5_200 + 4_900


def test_a_feed_that_runs_backwards_is_refused():
    with pytest.raises(DataError, match="oldest first"):
        trade(flat(days=[3, 2, 1]), flat(days=[3, 2, 1]), [])
