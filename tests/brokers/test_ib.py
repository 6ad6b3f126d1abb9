import contextlib
import math
import socket
import threading
from dataclasses import replace
from datetime import timedelta

import pytest

from cointel_bt.brokers._ib import history
from cointel_bt.brokers._venue import Order, RefusedError, UnavailableError
from cointel_bt.errors import BrokerError, SettingError
from tests.brokers.fakes import ib_wire, running

BUY = Order("a", "KO", 10)


@pytest.fixture
def fake(caplog):
    with running("ib") as fake:
        yield fake
    # ib_async logs a message that it cannot decode, and carries on.
    assert [record for record in caplog.get_records("call") if record.exc_info] == []


@pytest.fixture
def venue(fake):
    return fake.connect()


def test_the_throttle_keeps_to_the_real_limit_on_messages(fake, monkeypatch):
    monkeypatch.setattr("ib_async.Client.RequestsInterval", 1)
    fake.second = 1.0
    venue = fake.connect()
    for number in range(15):
        venue.submit(Order(f"a{number}", "KO", 1))
    assert (len(fake.arrivals) > 60, len(fake.orders)) == (True, 15)


def test_without_the_throttle_an_order_past_that_limit_is_not_placed(fake, monkeypatch):
    monkeypatch.setattr("ib_async.Client.MaxRequests", 0)
    fake.second = 600.0
    venue = fake.connect()
    with pytest.raises(BrokerError):
        for number in range(15):
            venue.submit(Order(f"a{number}", "KO", 1))
    assert 50 < len(fake.arrivals) < 60 and len(fake.orders) == number


def test_notice_10349_does_not_pass_for_a_cancellation(fake, venue):
    fake.notice_10349 = True
    fake.stall("KO")
    assert {venue.submit(BUY).status for _ in range(3)} == {"working"}
    fake.heal()
    assert venue.find(BUY).status == "filled"
    assert [(order.wire["tif"], order.filled) for order in fake.orders] == [("DAY", 10)]


def test_ib_itself_would_trade_a_used_reference_again(fake, venue):
    for _ in range(2):
        venue._send(BUY)
    assert venue.positions() == {"KO": 20}


def test_a_fill_made_while_disconnected_is_found(fake, venue):
    fake.stall("KO")
    venue.submit(BUY)
    fake.drop_connections()
    fake.heal()
    with contextlib.suppress(UnavailableError):
        venue.positions()
    assert (venue.submit(BUY).filled, fake.sends) == (10, ["a"])


def test_a_switch_to_a_live_login_is_refused_on_reconnecting(fake, venue):
    venue.close()
    fake.paper = False
    for _ in range(2):
        with pytest.raises(RefusedError, match="lacks the account DU1234567"):
            venue.submit(BUY)
    assert fake.sends == []


def test_an_inactive_order_that_is_still_open_may_fill(fake, venue):
    fake.stall("KO")
    venue.submit(BUY)
    fake.orders[0].wire["status"] = "Inactive"
    assert venue.find(BUY).status == "working"


def test_a_late_rejection_has_its_reason(fake, venue):
    fake.reject_later("KO")
    venue.submit(BUY)
    assert "Halted" in venue.find(BUY).reason


def test_a_final_order_waits_for_its_commission(fake, venue):
    fake.late_fees = True
    venue.submit(BUY)
    assert venue.find(BUY).fees == pytest.approx(0.1)


def test_a_corrected_execution_replaces_the_first(fake, venue):
    venue.submit(BUY)
    venue.find(BUY)
    fake.orders[0].wire["correction"] = replace(fake.orders[0].fills[0], price=99.0)
    assert (venue.find(BUY).filled, venue.find(BUY).price) == (10, 99)


def test_executions_alone_show_that_an_order_filled(fake, venue):
    venue.submit(BUY)
    fake.forget_completed = True
    assert (venue.submit(BUY).status, fake.sends) == ("filled", ["a"])


def test_a_fill_seen_live_counts_though_the_list_of_executions_is_empty(fake, venue):
    fake.forget_executions = True
    venue.submit(BUY)
    state = venue.find(BUY)
    assert (state.status, state.filled, state.price, state.fees) == ("filled", 10, 100, 0.1)


def test_a_filled_order_without_any_executions_has_its_size_and_no_price(fake, venue):
    venue.submit(BUY)
    venue.close()
    fake.forget_executions = True
    state = fake.connect().submit(BUY)
    assert (state.status, state.filled, math.isnan(state.price)) == ("filled", 10, True)
    assert fake.sends == ["a"]


@pytest.mark.parametrize("minutes", [15, 40])
def test_a_delayed_bar_is_not_finished_until_all_of_it_has_come(fake, venue, minutes):
    fake.load([(100, 50)], interval="30m")
    fake.delay = timedelta(minutes=minutes)
    for close in (101, 102, 103, 104, 105):
        fake.add_bar((close, 50), opens=(1, 50))
    fake.now = fake.bars["KO"][3].end + fake.delay - timedelta(seconds=30)
    assert list(venue.bars("KO", "30m", 2)["close"]) == [101, 102]
    fake.now += timedelta(minutes=1)
    assert list(venue.bars("KO", "30m", 2)["close"]) == [102, 103]


def test_the_last_delayed_bar_of_the_day_comes_that_evening(fake, venue):
    fake.load([(100, 50)], interval="1h")
    fake.delay = timedelta(minutes=15)
    fake.close_market()
    fake.now += timedelta(hours=1)
    assert str(venue.bars("KO", "1h", 1).index[-1]) == "2024-03-05 20:30:00"


def test_a_read_only_api_is_a_refusal(fake):
    venue = fake.connect(timeout=2.0)
    fake.read_only = True
    with pytest.raises(RefusedError, match="Read-Only"):
        venue.submit(BUY)


def test_another_clients_order_is_seen_but_not_cancelled_by_number(fake, venue, monkeypatch):
    fake.stall("KO")
    venue.submit(BUY)
    monkeypatch.setenv("COINTEL_IB_CLIENT_ID", "18")
    other = fake.connect()
    assert other.submit(BUY).status == "working"
    with pytest.raises(RefusedError, match="as IB client 17"):
        other.cancel(BUY)


def test_a_client_id_in_use_is_explained(fake, venue):
    with pytest.raises(UnavailableError, match="COINTEL_IB_CLIENT_ID"):
        fake.connect()
    assert venue.positions() == {}


def test_one_of_several_accounts_must_be_named(fake, monkeypatch):
    fake.other_accounts = ["DU7654321"]
    with pytest.raises(RefusedError, match=r"several accounts.*COINTEL_IB_ACCOUNT"):
        fake.connect()
    monkeypatch.setenv("COINTEL_IB_ACCOUNT", fake.account)
    assert fake.connect().account().id == fake.account


def test_options_and_other_accounts_do_not_count_as_the_stock(fake, venue):
    fake.positions["KO"] = 5.0
    fake.other_positions = [
        [61, 3, fake.account, *ib_wire.contract(1, "KO", "OPT", "KO 240621C60"), 2, 1.0],
        [61, 3, "DU7654321", *ib_wire.contract(8000, "KO"), 900, 1.0],
    ]
    assert venue.positions() == {"KO": 5, "KO 240621C60 (OPT, USD)": 2}


def test_without_market_data_shortability_is_unknown_and_bars_are_refused(fake, venue):
    fake.subscribed = False
    assert venue.instrument("KO").shortable is None
    with pytest.raises(RefusedError, match="Subscribe"):
        venue.bars("KO", "1d", 5)


def test_polling_keeps_to_the_pacing_rules_and_serves_no_stale_half_bar(fake, venue):
    fake.load([(100, 50)], interval="1m")
    fake.now += timedelta(seconds=45)
    assert len(venue.bars("KO", "1m", 5)) == 1
    fake.add_bar((101, 50))
    assert (len(venue.bars("KO", "1m", 5)), fake.history_requests) == (1, 2)
    fake.now += timedelta(seconds=5)
    assert list(venue.bars("KO", "1m", 5)["close"]) == [100, 101]


def test_volumes_in_lots_are_turned_into_shares(fake, venue):
    fake.in_lots, fake.volumes["KO"] = True, 1_234_500
    fake.add_bar((101, 50))
    assert venue.bars("KO", "1d", 1)["volume"].item() == 1_234_500


def test_volumes_in_an_unknown_unit_are_withheld(fake, venue):
    fake.history_errors["SPY"] = "No market data permissions for ARCA STK"
    bars = venue.bars("KO", "1d", 2)
    assert (list(bars["close"]), bars["volume"].count()) == ([99, 100], 0)
    assert "Arca" in venue.volume_note


@pytest.mark.parametrize("words", ["BEST queries are not supported for this contract", None])
def test_an_error_or_silence_over_one_symbols_history_spares_the_others(fake, words, monkeypatch):
    monkeypatch.setattr(history, "_PATIENCE", 0.1)
    fake.history_errors["KO"] = words
    found = fake.connect().many_bars(["KO", "PEP"], "1d", 2)
    assert isinstance(found["KO"], RefusedError) and (words or "sent none") in str(found["KO"])
    assert list(found["PEP"]["close"]) == [49.5, 50]


def test_an_error_over_all_history_is_an_outage(fake, venue):
    words = "Trading TWS session is connected from a different IP address"
    fake.history_errors = dict.fromkeys(["KO", "PEP", "SPY"], words)
    with pytest.raises(UnavailableError, match="different IP"):
        venue.many_bars(["KO", "PEP"], "1d", 2)


def test_a_pacing_violation_is_no_fault_of_the_symbol(fake, venue):
    fake.history_errors["KO"] = "Historical data request pacing violation"
    with pytest.raises(UnavailableError) as caught:
        venue.many_bars(["KO", "PEP"], "1d", 2)
    assert caught.value.retry_after == 15


def test_a_contract_that_a_reverse_split_replaced_is_looked_up_again(fake, venue):
    venue.bars("KO", "1d", 2)
    fake.split("KO", 0.1)
    fake.now += timedelta(minutes=1)
    assert list(venue.bars("KO", "1d", 2)["close"]) == [990, 1000]
    venue.submit(BUY)
    assert fake.positions == {"KO": 10}


def test_a_namesake_abroad_gives_way_to_the_us_listing(fake, venue):
    fake.namesakes["KO"] = "LSEETF"
    assert venue.instrument("KO").id == str(fake.id_of("KO"))


def test_an_ambiguous_symbol_needs_its_primary_exchange(fake, monkeypatch):
    fake.namesakes["KO"] = "ARCA"
    with fake.connect() as venue, pytest.raises(RefusedError, match=r"ARCA and NYSE.*_EXCHANGES"):
        venue.instrument("KO")
    monkeypatch.setenv("COINTEL_IB_PRIMARY_EXCHANGES", "BRK B=NYSE, KO=NYSE,")
    fake.connect().submit(BUY)
    assert fake.positions == {"KO": 10}
    monkeypatch.setenv("COINTEL_IB_PRIMARY_EXCHANGES", "KO:NYSE")
    with pytest.raises(SettingError, match=r"'KO:NYSE'.*ABC=NYSE"):
        fake.connect()


def test_the_daily_log_off_is_an_outage_and_a_waiting_order_outlives_it(fake, venue):
    fake.close_market()
    venue.submit(BUY)
    fake.log_off()
    for _ in range(2):
        with pytest.raises(UnavailableError, match="logs off once a day"):
            venue.positions()
    fake.log_in()
    fake.open_market()
    assert (venue.submit(BUY).filled, fake.sends) == (10, ["a"])


def test_no_positions_are_believed_while_ib_resets_the_account(fake, venue):
    fake.positions["KO"], fake.resetting = 5.0, True
    with pytest.raises(UnavailableError, match="not valued"):
        venue.positions()
    fake.resetting = False
    assert venue.positions() == {"KO": 5}


@pytest.mark.parametrize(
    ("shares", "price", "fee"), [(100, 25, 1), (1000, 25, 5), (1000, 0.25, 2.5)]
)
def test_fees_are_ibs_commissions(fake, venue, shares, price, fee):
    fake.fixed_pricing, fake.prices["KO"] = True, price
    order = Order("a", "KO", shares)
    venue.submit(order)
    assert venue.find(order).fees == fee


def test_an_ignored_request_for_the_time_is_repeated(fake, venue):
    fake.ignore_clock = 1
    assert venue.clock("KO").now == fake.now


def test_no_gateway_is_explained_and_leaves_no_thread(fake):
    before = set(threading.enumerate())
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(UnavailableError, match="Start it, log in"):
            fake.connect(endpoint=f"127.0.0.1:{deaf.getsockname()[1]}")
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def test_a_hang_up_during_the_handshake_is_not_waited_out(fake):
    fake.down = True
    with pytest.raises(UnavailableError, match="No connection to TWS"):
        fake.connect()


def test_bad_settings_are_named(fake, monkeypatch):
    with pytest.raises(SettingError, match="host:port"):
        fake.connect(endpoint=f"http://{fake.endpoint}")
    monkeypatch.setenv("COINTEL_IB_CLIENT_ID", "0")
    with pytest.raises(SettingError, match="COINTEL_IB_CLIENT_ID"):
        fake.connect()
