"""What every venue promises, checked through the real client libraries against the fakes."""

import logging
import math
import time
import traceback
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from cointel_bt.brokers._connect import connect
from cointel_bt.brokers._venue import InDoubtError, Order, RefusedError, UnavailableError
from cointel_bt.errors import BrokerError, SettingError
from tests.brokers.fakes import FAKES, running
from tests.brokers.fakes.local import LocalMarket
from tests.brokers.fakes.market import FAULTS, KEY, SECRET

#: The local broker has only bars, and takes part in the tests of those.
remote = pytest.mark.parametrize("fake", list(FAKES), indirect=True)
STOCKS = [name for name, fake in FAKES.items() if not fake.always_open]
stocks = pytest.mark.parametrize("fake", STOCKS, indirect=True)
adjusting = pytest.mark.parametrize("fake", [*STOCKS, "local"], indirect=True)


def started(request):
    with LocalMarket() if request.param == "local" else running(request.param) as fake:
        yield fake


@pytest.fixture(params=list(FAKES))
def fake(request):
    yield from started(request)


@pytest.fixture
def venue(fake):
    return fake.connect()


@pytest.fixture
def x(fake):
    return fake.symbols[0]


def settled(venue, order):
    for _ in range(200):
        state = venue.find(order)
        if state and state.status != "working":
            return state
        time.sleep(0.01)
    raise AssertionError(f"{order} is still {state}")


def trade(venue, order):
    venue.submit(order)
    return settled(venue, order)


def impatient(fake, fault):
    """A short time limit only where the test waits for it, so that a busy machine fails none."""
    return fake.connect(timeout=1.0 if fault == "timeout" else 15.0)


class TestAccount:
    def test_is_paper_and_can_trade(self, venue):
        account = venue.account()
        assert (account.paper, account.can_trade, account.can_short) == (True, True, True)
        assert account.equity == 100_000

    def test_positions_are_signed_and_include_what_others_bought(self, fake, venue):
        assert venue.positions() == {}
        fake.positions.update(zip(fake.symbols, (3.0, -7.0), strict=True))
        assert venue.positions() == dict(zip(fake.symbols, (3, -7), strict=True))

    def test_buying_power_is_what_the_venue_enforces(self, fake, x):
        fake.cash, fake.leverage = 1_000.0, 3
        venue = fake.connect()
        assert venue.account().buying_power / venue.margin_rate(x) == pytest.approx(3_000)
        with pytest.raises(RefusedError, match=r"(?i)insufficient"):
            venue.submit(Order("a", x, 31))
        assert trade(venue, Order("b", x, 30)).filled == 30

    @stocks
    def test_real_money_is_refused_unless_asked_for(self, fake):
        fake.paper = False
        with pytest.raises(RefusedError, match=r"not a paper account.*--real-money"):
            fake.connect()
        assert not fake.connect(real_money=True).account().paper

    def test_the_environment_can_name_the_endpoint(self, fake):
        fake.cash = 12_345.0
        with connect(fake.broker, exchange=fake.exchange) as venue:
            assert venue.account().equity == 12_345

    def test_closing_twice_leaves_orders_working(self, fake, venue, x):
        fake.stall(x)
        venue.submit(Order("a", x, 10))
        venue.close()
        venue.close()
        assert len(fake.working()) == 1


class TestInstruments:
    def test_a_known_symbol_has_rules(self, venue, x):
        rules = venue.instrument(x)
        assert (rules.symbol, rules.tradable, rules.shortable) == (x, True, True)
        assert 0 <= rules.lot <= rules.short_lot <= 1

    def test_an_unknown_symbol_is_refused_by_name(self, fake, venue):
        with pytest.raises(RefusedError, match=fake.unknown_symbol):
            venue.instrument(fake.unknown_symbol)
        with pytest.raises(RefusedError, match=fake.unknown_symbol):
            venue.submit(Order("a", fake.unknown_symbol, 10))
        assert fake.orders == []

    @stocks
    def test_a_stock_that_may_only_be_closed_can_be(self, fake, venue, x):
        fake.positions[x] = -10.0
        fake.close_only.add(x)
        assert venue.instrument(x).tradable
        with pytest.raises(RefusedError, match=r"not tradable|close-only"):
            venue.submit(Order("a", x, -1))
        assert trade(venue, Order("b", x, 10)).filled == 10

    @stocks
    def test_an_id_outlasts_a_new_ticker(self, fake, venue):
        before = venue.instrument_ids(["KO", "PEP", "NOSUCH"])
        fake.rename("KO", "COKE")
        assert venue.instrument("COKE").id == before["KO"] != before["PEP"]
        assert len(before) == 2

    @stocks
    def test_a_stock_that_cannot_be_borrowed_says_so_and_is_not_shorted(self, fake, venue, x):
        fake.unshortable.add(x)
        assert venue.instrument(x).shortable is False
        with pytest.raises(RefusedError, match="short"):
            venue.submit(Order("a", x, -10))


class TestBars:
    @pytest.fixture(params=[*FAKES, "local"])
    def fake(self, request):
        yield from started(request)

    def test_daily_bars_have_naive_dates_and_leave_out_today(self, fake, venue, x):
        fake.load([(10, 1), (11, 2), (12, 3)], opens=[(9.5, 1), (10.5, 2), (11.5, 3)])
        bars = venue.bars(x, "1d", 2)
        before = "2024-03-03" if fake.always_open else "2024-03-01"
        assert bars.index.dtype == "datetime64[s]"
        assert list(bars.index) == [pd.Timestamp(before), pd.Timestamp("2024-03-04")]
        assert (list(bars.open), list(bars.close)) == ([10.5, 11.5], [11, 12])

    @pytest.mark.parametrize("interval", ["1m", "15m", "1h"])
    def test_intraday_bars_start_in_utc_and_keep_to_regular_hours(self, fake, venue, x, interval):
        fake.load([(100 + n, 50) for n in range(20)], interval=interval)
        fake.add_bar((121, 50), opens=(120, 50))
        bars = venue.bars(x, interval, 15)
        assert list(bars.index) == [bar.start.replace(tzinfo=None) for bar in fake.bars[x][-15:]]
        assert bars.index[-1] == pd.Timestamp(
            f"2024-03-05 {'00:00' if fake.always_open else '14:30'}"
        )
        assert list(bars["close"]) == [*range(106, 120), 121]
        assert bars["open"].iloc[-1] == 120

    def test_each_finished_bar_arrives_once_it_is_finished(self, fake, venue, x):
        for close in (101, 102, 103, 104, 105):  # Over a weekend and a change of clocks.
            fake.add_bar((close, 50))
            assert list(venue.bars(x, "1d", 2)["close"]) == [close - 1, close]

    def test_a_long_history_comes_whole(self, fake, venue, x):
        fake.load([(1 + n, 50) for n in range(1300)])
        assert list(venue.bars(x, "1d", 1200)["close"]) == list(range(101, 1301))

    def test_a_short_history_gives_what_there_is(self, venue, x):
        assert len(venue.bars(x, "1d", 500)) == 30

    def test_no_history_gives_an_empty_table(self, venue, x):
        bars = venue.bars(x, "5m", 10)
        assert (bars.shape, bars.index.dtype) == ((0, 4), "datetime64[s]")

    def test_readjusted_history_shows_in_the_next_call(self, fake, venue, x):
        before = venue.bars(x, "1d", 5)[["open", "close"]]
        fake.readjust(x, 0.5)
        pd.testing.assert_frame_equal(venue.bars(x, "1d", 5)[["open", "close"]], before / 2)

    @pytest.mark.parametrize("interval", ["1d", "1h"])
    def test_bars_have_the_whole_markets_volume(self, fake, x, interval, monkeypatch):
        monkeypatch.setenv("COINTEL_ALPACA_FEED", "sip")
        fake.subscribed = True
        fake.load([(100, 50)], interval=interval)
        for volume in (7_300, 0, 41_000):
            fake.volumes[x] = volume
            fake.add_bar((101, 50), opens=(99, 51))
        venue = fake.connect()
        bars = venue.bars(x, interval, 3)
        assert (list(bars["volume"]), list(bars["unadjusted"])) == ([7_300, 0, 41_000], [101] * 3)
        assert venue.volume_note == ""

    @adjusting
    def test_the_value_traded_stays_the_same_through_a_split_and_a_dividend(self, fake, venue, x):
        fake.volumes[x] = 5_000
        fake.add_bar((120, 50))
        fake.split(x, 4)
        fake.pay_dividend(x, 3.0)
        bar = venue.bars(x, "1d", 1).iloc[0]
        assert (bar["close"], bar["volume"] * bar["unadjusted"]) == pytest.approx((27, 600_000))

    @remote
    def test_a_delisting_stops_neither_the_clock_nor_the_others_bars(self, fake, venue, x):
        y = fake.symbols[1]
        venue.many_bars([x, y], "1d", 2)
        fake.delist(x)
        fake.add_bar([51])
        found = venue.many_bars([x, y], "1d", 2)
        assert list(found[y]["close"]) == [50, 51]
        assert isinstance(found[x], RefusedError) or found[x].index[-1] == found[y].index[0]
        assert venue.clock(x).now == fake.now

    def test_a_bar_without_prices_comes_only_when_it_has_them(self, fake, venue, x):
        fake.revise_last_bar(x, 0.0)
        assert venue.bars(x, "1d", 3)["close"].iloc[-1] == 99
        fake.revise_last_bar(x, 100.5)
        assert venue.bars(x, "1d", 3)["close"].iloc[-1] == 100.5

    @pytest.mark.parametrize(("interval", "count"), [("2d", 5), ("1d", 0), ("1d", 10**6)])
    def test_a_bad_request_is_explained(self, venue, x, interval, count):
        with pytest.raises(SettingError):
            venue.bars(x, interval, count)


class TestHours:
    def test_the_clock_is_the_venues(self, fake, venue, x):
        clock = venue.clock(x)
        assert (clock.now, clock.now.utcoffset(), clock.is_open) == (fake.now, timedelta(0), True)
        assert clock.next_close == (
            None if fake.always_open else datetime(2024, 3, 5, 21, tzinfo=UTC)
        )

    def test_the_forming_bar_ends_by_the_markets_hours(self, fake, venue, x):
        fake.early_closes.add(date(2024, 3, 8))  # The clocks change before the next open.
        fake.now = datetime(2024, 3, 8, 17, 20, tzinfo=UTC)
        ends = [f"{venue.clock(x).bar_end(length):%H:%M}" for length in ("5m", "1h", "1d")]
        assert ends == (
            ["17:25", "18:00", "00:00"] if fake.always_open else ["17:25", "17:30", "18:00"]
        )
        fake.now += timedelta(minutes=10)
        assert f"{venue.clock(x).bar_end('1h'):%H:%M}" == "18:00"
        fake.now += timedelta(minutes=30)
        assert (venue.clock(x).bar_end("1h") is None) != fake.always_open

    @stocks
    def test_fridays_bar_is_there_on_friday_evening(self, fake, venue, x):
        for close in (101, 102, 103):
            fake.add_bar((close, 50))
        fake.add_bar((104, 50), stay_closed=True)
        clock = venue.clock(x)
        assert (clock.is_open, clock.next_open) == (
            False,
            datetime(2024, 3, 11, 13, 30, tzinfo=UTC),
        )
        assert venue.bars(x, "1d", 1)["close"].to_dict() == {pd.Timestamp("2024-03-08"): 104}

    @stocks
    def test_a_daily_bar_waits_for_the_closing_auction(self, fake, venue, x):
        fake.close_market()
        fake.now = datetime(2024, 3, 5, 21, 1, tzinfo=UTC)
        assert venue.bars(x, "1d", 1).index[-1] == pd.Timestamp("2024-03-04")

    @stocks
    def test_an_early_close_ends_the_last_bar_early(self, fake, venue, x):
        fake.early_closes.add(fake.now.date())
        fake.load([(100, 50)], interval="1h")
        fake.close_market()
        fake.now = datetime(2024, 3, 5, 18, 1, tzinfo=UTC)
        assert not venue.clock(x).is_open
        assert venue.bars(x, "1h", 1).index[-1] == pd.Timestamp("2024-03-05 17:30")

    @stocks
    def test_half_of_an_hour_is_not_a_finished_bar(self, fake, venue, x):
        fake.load([(100, 50)], interval="1h")
        fake.now += timedelta(minutes=45)
        assert list(venue.bars(x, "1h", 5).index) == [pd.Timestamp("2024-03-04 20:30")]

    @stocks
    def test_an_order_can_be_cancelled_before_the_open(self, fake, venue, x):
        fake.close_market()
        order = Order("a", x, 10)
        venue.submit(order)
        venue.cancel(order)
        assert settled(venue, order).status == "cancelled"
        fake.open_market()
        assert (venue.submit(order).filled, venue.positions()) == (0, {})

    @stocks
    def test_an_order_waits_for_the_open(self, fake, venue, x):
        fake.close_market()
        order = Order("a", x, 10)
        assert venue.submit(order).status == venue.find(order).status == "working"
        fake.prices[x] = 103.0
        fake.open_market()
        assert settled(venue, order).price == 103


class TestOrders:
    @pytest.mark.parametrize("quantity", [10, -10])
    def test_a_fill_has_its_sign_price_and_fees(self, fake, venue, x, quantity):
        state = trade(venue, Order("A1" * 16, x, quantity))
        assert (state.client_id, state.status) == ("A1" * 16, "filled")
        assert (state.filled, state.price) == (quantity, 100)
        assert state.fees == pytest.approx(1000 * fake.fee_rate)
        assert venue.positions() == {x: quantity}

    def test_partial_fills_add_up_at_their_average_price(self, fake, venue, x):
        fake.fill_partly(x, 0.4)
        order = Order("a", x, -10)
        venue.submit(order)
        state = venue.find(order)
        assert (state.status, state.filled, state.price) == ("working", -4, 100)
        fake.prices[x] = 110.0
        fake.heal()
        state = settled(venue, order)
        assert (state.status, state.filled, state.price) == ("filled", -10, pytest.approx(106))
        assert state.fees == pytest.approx(1060 * fake.fee_rate)

    def test_cancelling_keeps_what_has_filled(self, fake, venue, x):
        fake.fill_partly(x, 0.3)
        order = Order("a", x, 10)
        venue.submit(order)
        venue.cancel(order)
        state = settled(venue, order)
        fake.heal()
        assert (state.status, state.filled, venue.positions()) == ("cancelled", 3, {x: 3})

    def test_cancelling_a_final_or_unknown_order_is_harmless(self, venue, x):
        order = Order("a", x, 10)
        venue.cancel(order)
        assert venue.find(order) is None
        state = trade(venue, order)
        venue.cancel(order)
        assert venue.find(order) == state

    def test_a_refusal_gives_the_venues_reason(self, fake, venue, x):
        fake.refuse(x)
        with pytest.raises(RefusedError, match=r"(?i)insufficient"):
            venue.submit(Order("a", x, 10))
        assert trade(venue, Order("b", fake.symbols[1], 10)).filled == 10
        assert venue.positions() == {fake.symbols[1]: 10}

    def test_an_order_can_be_rejected_after_acceptance(self, fake, venue, x):
        fake.reject_later(x)
        state = trade(venue, Order("a", x, 10))
        assert (state.status, state.filled) == ("rejected", 0)

    def test_a_reversal_goes_as_close_then_open(self, fake, venue, x):
        trade(venue, Order("a", x, 10))
        trade(venue, Order("b", x, -10, reduce_only=True))
        assert venue.positions() == {}
        trade(venue, Order("c", x, -10))
        assert venue.positions() == {x: -10}

    def test_an_order_submitted_twice_trades_once(self, venue, x):
        assert trade(venue, Order("a", x, 10)) == trade(venue, Order("a", x, 10))
        assert venue.positions() == {x: 10}

    def test_float_dust_is_forgiven(self, venue, x):
        assert trade(venue, Order("a", x, math.nextafter(3, 0))).filled == pytest.approx(3, 1e-12)

    def test_a_size_off_the_lot_is_refused_rather_than_rounded(self, fake, venue, x):
        with pytest.raises(RefusedError):
            venue.submit(Order("a", x, -10.00005))
        assert fake.orders == []

    @pytest.mark.parametrize("outcome", ["working", "filled", "cancelled"])
    def test_a_used_id_never_trades_again_even_after_a_restart(self, fake, venue, x, outcome):
        order = Order("a", x, 10)
        if outcome != "filled":
            fake.stall(x)
        venue.submit(order)
        if outcome == "cancelled":
            fake.expire()
        venue.close()
        assert fake.connect().submit(order).status == outcome
        assert fake.sends == ["a"]

    def test_an_order_from_before_a_restart_can_be_cancelled(self, fake, venue, x):
        fake.stall(x)
        order = Order("a", x, 10)
        venue.submit(order)
        venue.close()
        again = fake.connect()
        again.cancel(order)
        assert settled(again, order).status == "cancelled"


class TestFaults:
    @pytest.mark.parametrize("accepted", [True, False])
    @pytest.mark.parametrize("fault", ["timeout", "server_error", "disconnect"])
    def test_an_unanswered_order_is_in_doubt_and_trades_once(self, fake, x, fault, accepted):
        venue, order = impatient(fake, fault), Order("a", x, 10)
        fake.fail(fault, accepted=accepted)
        with pytest.raises(InDoubtError, match="may have been placed"):
            venue.submit(order)
        assert fake.sends == ["a"]
        assert (venue.find(order) is not None) == accepted
        assert trade(venue, order).filled == 10
        assert (len(fake.orders), fake.positions) == (1, {x: 10})

    def test_a_rate_limited_order_is_certainly_not_placed(self, fake, venue, x):
        fake.fail("rate_limit")
        with pytest.raises(UnavailableError):
            venue.submit(Order("a", x, 10))
        assert (fake.sends, fake.orders) == (["a"], [])
        assert trade(venue, Order("a", x, 10)).filled == 10

    @pytest.mark.parametrize("fault", FAULTS)
    def test_a_failed_look_up_is_not_taken_for_no_order(self, fake, x, fault):
        venue, order = impatient(fake, fault), Order("a", x, 10)
        trade(venue, order)
        fake.fail(fault, on="read")
        with pytest.raises(UnavailableError):
            venue.submit(order)
        assert venue.submit(order).filled == 10
        assert fake.sends == ["a"]

    def test_a_lost_cancel_can_be_repeated(self, fake, venue, x):
        fake.stall(x)
        order = Order("a", x, 10)
        venue.submit(order)
        fake.fail("disconnect", on="cancel", accepted=False)
        with pytest.raises(UnavailableError):
            venue.cancel(order)
        venue.cancel(order)
        assert settled(venue, order).status == "cancelled"

    def test_an_outage_sends_nothing_and_mends_itself(self, fake, x):
        venue = fake.connect()
        fake.down = True
        calls = [venue.positions, lambda: venue.bars(x, "1d", 5), fake.connect]
        for call in (*calls, lambda: venue.submit(Order("a", x, 10))):
            with pytest.raises(UnavailableError):
                call()
        fake.heal()
        assert (venue.positions(), fake.sends) == ({}, [])

    def test_keys_are_in_no_error_log_or_repr(self, fake, x, caplog, capsys):
        caplog.set_level(logging.DEBUG)
        venue = fake.connect()
        seen = [repr(venue), repr(venue.account())]
        fake.refuse(x)
        for fault in ("rate_limit", "server_error", "disconnect"):
            fake.fail(fault, accepted=False)
        for _ in range(4):
            with pytest.raises(BrokerError) as caught:
                venue.submit(Order("a", x, 10))
            seen += traceback.format_exception(caught.value)
        text = "".join([*seen, caplog.text, *capsys.readouterr()])
        assert KEY not in text and SECRET not in text


@pytest.mark.parametrize(
    ("client_id", "quantity"), [("", 1), ("a-b", 1), ("a" * 33, 1), ("a", 0), ("a", math.nan)]
)
def test_an_order_that_some_venue_could_not_take_cannot_be_made(client_id, quantity):
    with pytest.raises(SettingError):
        Order(client_id, "KO", quantity)


def test_a_mistyped_broker_gets_a_suggestion():
    with pytest.raises(SettingError, match="Did you mean 'alpaca'"):
        connect("alpacca")
