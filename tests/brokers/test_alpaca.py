import socket
import time
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.brokers._connect import connect
from cointel_bt.brokers._venue import InDoubtError, Order, RefusedError, UnavailableError
from cointel_bt.errors import SettingError
from tests.brokers.fakes import running
from tests.brokers.fakes.market import KEY, SECRET


@pytest.fixture
def fake():
    with running("alpaca") as fake:
        yield fake


@pytest.fixture
def venue(fake):
    return fake.connect()


def test_one_order_cannot_cross_zero(fake, venue):
    fake.positions["KO"] = 10.0
    with pytest.raises(RefusedError, match="insufficient qty"):
        venue.submit(Order("a", "KO", -20))


def test_a_short_cannot_open_before_the_close_has_filled(fake, venue):
    fake.positions["KO"] = 10.0
    fake.stall("KO")
    venue.submit(Order("a", "KO", -10))
    with pytest.raises(RefusedError, match="insufficient qty"):
        venue.submit(Order("b", "KO", -10))


def test_an_opposite_order_is_refused_as_a_wash_trade(fake, venue):
    fake.stall("KO")
    venue.submit(Order("a", "KO", 10))
    with pytest.raises(RefusedError, match="wash trade"):
        venue.submit(Order("b", "KO", -5))


def test_longs_may_be_fractions_where_the_asset_allows(fake, venue):
    fake.whole_only = {"PEP"}
    ko, pep = venue.instrument("KO"), venue.instrument("PEP")
    assert (ko.lot, ko.short_lot, ko.min_value, pep.lot) == (1e-9, 1, 1, 1)
    venue.submit(Order("a", "KO", 0.1 + 0.2))
    assert fake.orders[0].quantity == 0.3


def test_any_long_can_be_sold_to_exactly_nothing(fake, venue):
    fake.cash = 1e8

    @given(st.floats(0.02, 1e5))
    def round_trip(quantity):
        venue.submit(Order(f"buy{len(fake.orders)}", "KO", quantity))
        venue.submit(Order(f"sell{len(fake.orders)}", "KO", -venue.positions()["KO"]))
        assert fake.positions == {}

    round_trip()


def test_a_copy_that_arrived_after_the_look_up_is_a_doubt_and_not_a_refusal(fake, venue):
    order = Order("a", "KO", 10)
    venue.submit(order)
    fake.reply_next("read", 404, {"code": 40410000, "message": "order not found"})
    with pytest.raises(InDoubtError):
        venue.submit(order)
    assert venue.find(order).filled == 10


@pytest.mark.parametrize("status", ["pending_cancel", "done_for_day", "invented_next_year"])
def test_any_status_that_is_not_final_may_still_fill(fake, venue, status):
    fake.stall("KO")
    order = Order("a", "KO", 10)
    venue.submit(order)
    fake.orders[0].wire["status"] = status
    assert venue.find(order).status == "working"


def test_an_order_that_ends_while_being_cancelled_is_no_error(fake, venue):
    fake.stall("KO")
    order = Order("a", "KO", 10)
    venue.submit(order)
    fake.reply_next("cancel", 422, {"code": 42210000, "message": "order is already filled"})
    venue.cancel(order)
    assert fake.requests[-1].method == "DELETE"


@pytest.mark.parametrize(("status", "body"), [(200, "<html>"), (200, {}), (302, ""), (408, {})])
def test_an_unreadable_reply_to_an_order_is_a_doubt(fake, venue, status, body):
    fake.reply_next("order", status, body)
    with pytest.raises(InDoubtError):
        venue.submit(Order("a", "KO", 10))


def test_a_gateways_404_page_does_not_mean_no_such_order(fake, venue):
    fake.reply_next("read", 404, "<html>Not found</html>")
    with pytest.raises(UnavailableError):
        venue.find(Order("a", "KO", 10))


def test_a_rate_limit_says_how_long_to_wait(fake, venue):
    fake.rate_limit = lambda: ({}, {"X-RateLimit-Reset": str(int(time.time()) + 10**6)})
    fake.fail("rate_limit", on="read")
    with pytest.raises(UnavailableError) as caught:
        venue.positions()
    assert caught.value.retry_after == 3600


def test_one_adapter_keeps_to_the_limit_and_a_second_on_its_keys_passes_it(fake, venue, waited):
    for _ in range(260):
        venue.positions()
    with pytest.raises(UnavailableError, match="limiting our requests"):
        for one in (venue, fake.connect()) * 100:
            one.positions()
    waited.sleep(60)
    assert venue.positions() == {}


def test_a_refused_connection_is_certainly_not_sent(fake):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(UnavailableError, match="Cannot connect") as caught:
            fake.connect(endpoint=f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert type(caught.value) is UnavailableError


def test_bars_are_gathered_across_pages_and_holidays(fake, venue):
    fake.page_size = 7
    fake.holidays.add(fake.now.date() - timedelta(1))
    fake.load([(1 + n, 1) for n in range(25)])
    bars = venue.bars("KO", "1d", 20)
    assert (list(bars["close"]), str(bars.index[-1].date())) == (list(range(6, 26)), "2024-03-01")


def test_the_full_intraday_feed_needs_a_subscription(fake, monkeypatch):
    monkeypatch.setenv("COINTEL_ALPACA_FEED", "sip")
    fake.load([(100, 50)], interval="5m")
    with pytest.raises(RefusedError, match="subscription"):
        fake.connect().bars("KO", "5m", 1)
    fake.subscribed = True
    assert len(fake.connect().bars("KO", "5m", 1)) == 1


def test_daily_bars_come_from_iex_if_sip_is_refused_and_was_not_asked_for(fake, monkeypatch):
    fake.iex_only = True
    venue = fake.connect()
    assert (list(venue.bars("KO", "1d", 2)["close"]), "IEX" in venue.data_note) == ([99, 100], True)
    monkeypatch.setenv("COINTEL_ALPACA_FEED", "sip")
    with pytest.raises(RefusedError, match="subscription"):
        fake.connect().bars("KO", "1d", 2)


@pytest.mark.parametrize("interval", ["1d", "5m"])
def test_the_volumes_of_iex_alone_are_withheld(fake, venue, interval):
    fake.iex_only = True
    fake.load([(100, 50)], interval=interval)
    assert venue.bars("KO", interval, 1)["volume"].isna().item()
    assert "COINTEL_ALPACA_FEED" in venue.volume_note


def test_a_symbol_that_spoils_a_request_for_bars_is_left_out_of_it(fake, venue):
    fake.invalid = {"KO", "X.WS"}
    found = venue.many_bars(["KO", "PEP", "X.WS"], "1d", 1)
    assert (type(found["KO"]), type(found["X.WS"])) == (RefusedError, RefusedError)
    assert found["PEP"]["close"].item() == 50


def test_a_stock_that_may_only_be_closed_says_so(fake, venue):
    fake.close_only.add("KO")
    fake.inactive.add("PEP")
    ko, pep = map(venue.instrument, fake.symbols)
    assert (ko.tradable, ko.close_only, pep.tradable, pep.close_only) == (True, True, False, False)


def test_an_account_says_why_it_cannot_short_or_trade(fake, venue):
    fake.cash = 1999.0
    assert (venue.account().can_short, "$2,000" in venue.account().note) == (False, True)
    fake.blocked = True
    assert (venue.account().can_trade, "blocked" in venue.account().note) == (False, True)


@pytest.mark.parametrize("symbol", ["ko", "../account", "BTC/USD", ""])
def test_a_symbol_that_is_not_a_stocks_never_reaches_a_url(fake, venue, symbol):
    asked = len(fake.requests)
    with pytest.raises(RefusedError, match="capitals"):
        venue.instrument(symbol)
    assert len(fake.requests) == asked


@pytest.mark.parametrize(
    ("secret", "error"), [("", SettingError), ("two\nlines", SettingError), ("wrong", RefusedError)]
)
def test_bad_keys_name_the_variable_and_not_the_value(fake, monkeypatch, secret, error):
    monkeypatch.setenv("APCA_API_SECRET_KEY", secret)
    with pytest.raises(error, match="APCA_API_SECRET_KEY") as caught:
        fake.connect()
    assert not any(word in str(caught.value) for word in ("lines", "wrong", KEY))


def test_keys_that_the_server_echoes_are_struck_out(fake, venue):
    fake.reply_next("order", 422, {"code": 1, "message": f"bad {KEY}:{SECRET}\x1b[2J"})
    with pytest.raises(RefusedError, match=r"bad \*\*\*:\*\*\*\\x1b"):
        venue.submit(Order("a", "KO", 10))


def test_an_exchange_is_only_for_ccxt(fake):
    with pytest.raises(SettingError, match="Only the ccxt broker"):
        connect("alpaca", exchange="bybit", endpoint=fake.endpoint)
