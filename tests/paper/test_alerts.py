"""``--notify``, through the real apprise, against a receiver on loopback."""

import json
import logging
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from cointel_bt.errors import BrokerError
from cointel_bt.paper import _alerts, _watchdog
from tests.paper.portfolios import PortfolioTrader
from tests.paper.support import LONG, SHORT, between_polls, die_sending
from tests.support import Scripted, pair_of

SECRET = "s3cretToken"
AT_ALPACA = ("KO", "PEP", "--broker", "alpaca", "--window", "20")
RUN = ("paper", "run", *AT_ALPACA, "--strategy", "hold", "--state", "s.db", "--once")
REPLAY = ("paper", "run", "prices.csv", "--strategy", "hold", "--window", "2", "--state", "s.db")


@pytest.fixture
def receiver(monkeypatch):
    """Its URL is in the environment. It answers with ``status`` once ``answering`` is set."""
    found = SimpleNamespace(titles=[], text="", status=200, answering=threading.Event())
    found.answering.set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            found.titles.append(sent["title"].removeprefix("cointel KO/PEP: "))
            found.text += sent["message"]
            found.answering.wait(30)
            self.send_response(found.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        found.url = f"json://127.0.0.1:{server.server_port}/{SECRET}"
        monkeypatch.setenv("COINTEL_NOTIFY_URL", found.url)
        yield found
        found.answering.set()
        server.shutdown()


def test_a_sound_run_is_silent_and_a_stop_is_not(receiver, fake, trader):
    trader.run(max_drawdown=0.05)
    assert receiver.titles == []
    fake.add_bar((80, 50))
    trader.run()
    assert (receiver.titles, "fell 6.0%" in receiver.text) == (["stopped"], True)


def test_a_portfolio_tells_of_a_symbol_that_stands_down(receiver, fake, tmp_path):
    trader = PortfolioTrader(fake, tmp_path / "s.db")
    fake.unshortable.add("S003")
    trader.run(notify_daily=True)
    assert receiver.titles == [
        f"cointel 6 symbols: {one}" for one in ("symbol stood down", "daily summary")
    ]
    assert "Holding 4 S000, -8 S001, 32 S004 and -20 S005." in receiver.text


def test_unhedged_legs_and_the_halt_are_sent(receiver, fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 1, sent=True)
    for symbol in fake.symbols:
        fake.refuse(symbol)
    with pytest.raises(BrokerError):
        trader.run()
    assert receiver.titles == ["trade refused", "halted"]
    assert "not hedged, and neither can be traded: we hold 0 KO and -60 PEP" in receiver.text


def test_stale_data_is_sent_once_across_restarts(receiver, fake, trader):
    trader.run()
    fake.now += timedelta(days=7)
    for _ in range(2):
        trader.run()
    assert receiver.titles == ["stale data"]


def test_a_long_outage_is_sent_once_and_so_is_its_end(receiver, fake, trader, monkeypatch):
    monkeypatch.setattr(_watchdog, "_OUTAGE_SECONDS", 1e-9)
    between_polls(monkeypatch, lambda: setattr(fake, "down", True), str, str, fake.heal)
    trader.run(once=False)
    assert receiver.titles == ["no connection", "connection restored"]


def test_a_failure_to_start_is_sent(receiver, fake, cointel):
    fake.down = True
    assert (cointel(*RUN).status, receiver.titles) == (2, ["halted"])


def test_a_strategys_crash_is_sent_without_its_words(receiver, trader, monkeypatch):
    monkeypatch.setattr(Scripted, "decide", lambda *_: {}["password"])
    with pytest.raises(KeyError):
        trader.run()
    assert (receiver.titles, "password" in receiver.text) == (["halted"], False)


def test_the_summary_comes_once_a_day_after_the_trade(receiver, fake, trader):
    fake.load([(100, 50)] * 30, interval="1h")
    trader.script(LONG, SHORT)
    for _ in range(3):  # The last bar of Monday, and two of Tuesday.
        trader.run(notify_daily=True, max_age=1e6)
        fake.add_bar((100, 50))
    assert receiver.titles == ["daily summary"] * 2
    assert "Equity 10,000.00 (+0.00%). Holding -30 KO and 60 PEP." in receiver.text


def test_a_receiver_that_hangs_delays_no_order(receiver, fake, trader, monkeypatch, caplog):
    monkeypatch.setattr(_alerts, "_EXIT_SECONDS", 0.05)
    receiver.answering.clear()
    fake.refuse("KO")
    failures_at_order, accept = [], fake.accept
    fake.accept = lambda *o: (failures_at_order.append(caplog.text.count("failed")), accept(*o))[1]
    trader.run()
    # The unwinding order follows the first notification, which has neither ended nor timed out.
    assert (trader.orders, failures_at_order) == ([("PEP", -60), ("PEP", 60)], [0, 0])
    assert "took too long" in caplog.text
    receiver.answering.set()
    for thread in threading.enumerate():
        if thread.name == "alerts":
            thread.join(10)
    assert receiver.titles == ["trade refused", "trade given up"]


def test_a_failing_receiver_stops_nothing_and_the_url_is_nowhere(receiver, fake, cointel, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.status = 500
    outcome = cointel(*RUN, "--notify", receiver.url, "--notify-daily")
    assert (outcome.status, len(fake.positions), receiver.titles) == (0, 2, ["daily summary"])
    assert 'daily summary" failed' in outcome.err
    assert SECRET not in outcome.out + outcome.err + caplog.text
    assert SECRET.encode() not in Path("s.db").read_bytes()


@pytest.mark.parametrize(("answer", "status"), [(200, 0), (404, 2)])
def test_check_sends_a_test(receiver, fake, cointel, answer, status):
    receiver.status = answer
    assert (cointel("paper", "check", *AT_ALPACA).status, receiver.titles) == (status, ["test"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*RUN, "--notify", f"nosuch://{SECRET}"), "not one that apprise knows"),
        ((*RUN, "--notify-daily"), "needs a destination"),
        ((*REPLAY, "--notify", f"json://127.0.0.1/{SECRET}"), "A replay sends no"),
    ],
)
def test_a_mistake_is_refused_without_showing_the_url(fake, cointel, arguments, words):
    pair_of([(100, 50)] * 6).to_frame().to_csv("prices.csv")
    outcome = cointel(*arguments)
    assert (outcome.status, words in outcome.err, SECRET in outcome.err) == (2, True, False)
