from datetime import timedelta
from decimal import Decimal
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.brokers._ccxt.exchanges import EXCHANGES
from cointel_bt.brokers._ccxt.venue import _demo_client
from cointel_bt.brokers._connect import connect
from cointel_bt.brokers._venue import InDoubtError, Order, RefusedError, UnavailableError
from cointel_bt.brokers._venue_http import local_endpoint
from cointel_bt.brokers._venue_rules import exact_size
from cointel_bt.errors import SettingError
from tests.brokers.fakes import running
from tests.brokers.fakes.market import KEY, SECRET

ETH = "ETH/USDT:USDT"
binance = pytest.mark.parametrize("fake", ["binanceusdm"], indirect=True)
bybit = pytest.mark.parametrize("fake", ["bybit"], indirect=True)


@pytest.fixture(params=list(EXCHANGES))
def fake(request):
    with running(request.param) as fake:
        yield fake


@pytest.fixture
def venue(fake):
    return fake.connect()


@pytest.mark.parametrize("exchange", EXCHANGES)
def test_every_host_is_a_demo_host(exchange):
    import ccxt

    # With no session, this client cannot send anything.
    client = _demo_client(getattr(ccxt, exchange), [KEY, SECRET], None, None)
    assert {"demo" in urlsplit(url).netloc for url in client.urls["api"].values()} == {True}


@binance
def test_other_exchanges_and_real_money_are_refused(fake):
    with pytest.raises(SettingError, match="Choose from: binanceusdm, bybit"):
        connect("ccxt", exchange="okx", endpoint=fake.endpoint)
    with pytest.raises(SettingError, match="demo accounts only"):
        fake.connect(real_money=True)
    assert fake.requests == []


@pytest.mark.parametrize("text", ["https://broker.invalid:443", "127.0.0.1:80", "http://[:1"])
def test_an_endpoint_must_be_a_url_on_this_machine(text):
    with pytest.raises(SettingError, match="on this machine"):
        local_endpoint(text, "COINTEL_CCXT_ENDPOINT")


def test_limits_are_those_of_a_market_order(venue):
    rules = venue.instrument(ETH)
    assert (rules.lot, rules.min_quantity, rules.max_quantity) == (0.001, 0.001, 20_000)
    assert (rules.min_value, rules.currency) == (20, "USDT")


def test_a_spot_symbol_is_pointed_to_its_perpetual(venue):
    with pytest.raises(RefusedError, match="Did you mean 'ETH/USDT:USDT'"):
        venue.instrument("ETH/USDT")


def test_a_small_order_passes_only_to_reduce(fake, venue):
    fake.positions[ETH] = 0.1
    with pytest.raises(RefusedError, match="20"):
        venue.submit(Order("a", ETH, -0.1))
    venue.submit(Order("b", ETH, -0.1, reduce_only=True))
    assert venue.positions() == {}


def test_reducing_never_opens_a_position(fake, venue):
    with pytest.raises(RefusedError, match=r"(?i)reduce"):
        venue.submit(Order("a", ETH, -1, reduce_only=True))
    assert fake.positions == {}


@given(st.integers(1, 10**9), st.sampled_from(["1", "0.1", "0.001", "0.00001", "100"]))
def test_whole_lots_survive_floating_point(lots, lot):
    order = Order("a", ETH, -lots * float(lot))
    assert exact_size(order, float(lot)) == lots * Decimal(lot)
    with pytest.raises(RefusedError, match="multiple of the lot"):
        exact_size(Order("a", ETH, (lots + 0.5) * float(lot)), float(lot))


@pytest.mark.parametrize("variable", ["COINTEL_CCXT_KEY", "COINTEL_CCXT_SECRET"])
def test_wrong_keys_are_refused_without_being_shown(fake, monkeypatch, variable):
    monkeypatch.setenv(variable, "mistyped")
    with pytest.raises(RefusedError, match=r"refused the keys.*demo") as caught:
        fake.connect()
    assert not any(key in str(caught.value) for key in ("mistyped", KEY, SECRET))


def test_a_restricted_country_is_named(fake):
    fake.restricted = True
    with pytest.raises(RefusedError, match=r"does not serve.*country"):
        fake.connect()


@bybit
def test_any_other_403_means_not_placed_and_try_later(fake, venue):
    fake.reply_next("order", 403, "<html>Access too frequent</html>")
    with pytest.raises(UnavailableError, match="too many requests"):
        venue.submit(Order("a", ETH, 1))


def test_a_wrong_clock_is_named(fake, venue):
    fake.clock_error = 60
    with pytest.raises(UnavailableError, match="Set this computer's clock"):
        venue.positions()


@pytest.mark.parametrize(
    ("fake", "status", "code", "error"),
    [
        ("binanceusdm", 400, -1007, InDoubtError),
        ("binanceusdm", 400, -1001, InDoubtError),
        ("binanceusdm", 400, -4116, InDoubtError),
        ("binanceusdm", 400, -1008, UnavailableError),
        ("binanceusdm", 418, -1003, UnavailableError),
        ("binanceusdm", 400, -4131, RefusedError),
        ("bybit", 200, 10016, InDoubtError),
        ("bybit", 200, 110072, InDoubtError),
        ("bybit", 200, 10006, UnavailableError),
        ("bybit", 200, 429, UnavailableError),
    ],
    indirect=["fake"],
)
def test_an_error_code_says_whether_the_order_may_exist(fake, venue, status, code, error):
    fake.reply_next("order", status, {"code" if code < 0 else "retCode": code, "msg": "No."})
    with pytest.raises(error):
        venue.submit(Order("a", ETH, 1))


@binance
def test_binance_itself_would_trade_a_filled_id_again(fake, venue):
    for _ in range(2):
        venue._send(Order("a", ETH, 1))
    assert fake.positions == {ETH: 2}


def test_hedge_mode_is_reported(fake, venue):
    venue.check_permission(ETH)
    fake.hedged = True
    with pytest.raises(RefusedError, match="one-way"):
        venue.check_permission(ETH)


@binance
def test_an_order_is_not_final_until_its_fees_are_known_or_overdue(fake, venue):
    fake.trades_lag, fake.fee_rate = True, 0.0002
    order = Order("a", ETH, 10)
    venue.submit(order)
    assert venue.find(order).status == "working"
    fake.now += timedelta(days=10)
    assert (venue.find(order).status, venue.find(order).fees) == ("filled", pytest.approx(0.5))
    fake.trades_lag = False
    assert venue.find(order).fees == pytest.approx(0.2)


@binance
def test_a_fee_in_another_coin_is_not_counted_as_usdt(fake, venue):
    fake.fee_coin, fake.fee_rate = "BNB", 1e-6
    order = Order("a", ETH, 10)
    venue.submit(order)
    assert venue.find(order).fees == pytest.approx(1000 * 0.0005)


@bybit
def test_an_order_that_the_live_list_forgot_is_found_in_the_history(fake, venue):
    order = Order("a", ETH, 10)
    venue.submit(order)
    fake.restarted = True
    assert (venue.submit(order).filled, fake.sends) == (10, ["a"])


def test_bybit_positions_are_read_past_the_first_page():
    with running("bybit") as fake:
        fake.list_symbols(230)
        fake.load([[10.0] * 230])
        fake.positions = dict.fromkeys(fake.symbols, 2.0)
        assert fake.connect().positions() == fake.positions
