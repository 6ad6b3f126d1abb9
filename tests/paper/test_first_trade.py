"""``check`` fails where the first trade would, and a refused trade does not pass for success."""

import json
from datetime import timedelta

import pytest

from cointel_bt.errors import BrokerError
from tests.paper.support import LONG, every_broker

perpetuals = pytest.mark.parametrize("fake", ["binanceusdm", "bybit"], indirect=True)
stocks = pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
ib = pytest.mark.parametrize("fake", ["ib"], indirect=True)


@pytest.fixture
def paper(cointel, fake):
    venue = ["--broker", fake.broker, *(["--exchange", fake.exchange] if fake.exchange else [])]
    running = ["--strategy", "hold", "--state", "s.db", "--once", "--patience", "2"]

    def command(name, *more):
        more = (*running, *more) if name == "run" else more
        return cointel("paper", name, *fake.symbols, *venue, "--window", "20", "--json", *more)

    return command


def failures(outcome):
    found = json.loads(outcome.out)
    assert outcome.status == (0 if found["ready"] else 2)
    return " ".join(one["detail"] for one in found["checks"] if one["result"] == "failed")


@every_broker
def test_the_cash_that_check_advises_is_cash_that_trades(fake, paper):
    fake.cash = 100_000 / fake.leverage
    assert "--cash 95238 or less" in failures(paper("check"))  # 100,000 / 1.05
    assert not failures(paper("check", "--cash", "95238")) and not fake.sends
    assert (paper("run", "--cash", "95238").status, len(fake.positions)) == (0, 2)


def test_the_caps_count_in_the_buying_power_needed(fake, paper):
    assert "buying power" in failures(paper("check", "--max-gross", "2"))
    assert not failures(paper("check", "--max-gross", "2", "--max-exposure", "150000"))


@every_broker
def test_a_trade_beyond_the_buying_power_sends_nothing_and_exits_2(fake, paper):
    fake.cash = 70_000 / fake.leverage
    for _ in range(2):
        outcome = paper("run")
        assert (outcome.status, fake.sends) == (2, [])
        assert "buying power" in json.loads(outcome.out)["refused"]
    fake.cash *= 2
    assert paper("run").json["refused"] is None
    assert len(fake.positions) == 2


def test_a_reversal_beyond_the_buying_power_still_leaves_the_old_side(fake, trader):
    fake.cash = 4_000.0
    trader.script(LONG, (-0.5, 0.5)).run()
    fake.add_bar((100, 50))
    assert "buying power" in trader.run()["refused"]
    assert (trader.held, len(fake.sends)) == ((0, 0), 4)


def test_a_trade_that_was_unwound_exits_2(fake, paper):
    fake.refuse("PEP")
    outcome = paper("run")
    assert (outcome.status, fake.positions) == (2, {})
    assert "insufficient buying power" in json.loads(outcome.out)["refused"]


@pytest.mark.parametrize(
    ("fake", "trouble", "words"),
    [
        ("ib", "read_only", "Read-Only"),
        ("binanceusdm", "read_only", "allowed to trade"),
        ("bybit", "read_only", "allowed to trade"),
        ("binanceusdm", "hedged", "one-way"),
        ("bybit", "hedged", "one-way"),
        ("alpaca", "blocked", "blocked"),
    ],
    indirect=["fake"],
)
def test_what_check_fails_a_new_run_refuses_at_once(fake, paper, tmp_path, trouble, words):
    setattr(fake, trouble, True)
    assert words in failures(paper("check"))
    outcome = paper("run")
    assert (outcome.status, words in outcome.err, fake.sends) == (2, True, [])
    assert not (tmp_path / "s.db").exists()


@ib
def test_an_api_that_turns_read_only_leaves_no_phantom_order(fake, trader):
    trader.script((0, 0), LONG).run()
    fake.add_bar((100, 50))
    fake.read_only = True
    status = trader.run(patience=1)
    assert (status["open_order"], status["orders"], fake.sends) == (None, 0, [])
    assert "Read-Only" in status["refused"]


@ib
def test_a_dry_run_needs_no_permission_to_trade(fake, trader):
    fake.read_only = True
    assert trader.run(dry_run=True)["pending"] == {"KO": 30, "PEP": -60}
    with pytest.raises(BrokerError, match="Read-Only"):
        trader.run()


@stocks
def test_an_account_that_cannot_short_is_ready_only_for_a_long_only_strategy(fake, paper):
    fake.leverage = 1
    assert "--long-only" in failures(paper("check", "--cash", "50000"))
    assert not failures(paper("check", "--cash", "50000", "--long-only"))


@ib
def test_delayed_bars_fail_where_they_would_always_be_stale(fake, paper):
    fake.load([(100, 50)] * 60, interval="1m")
    fake.now += timedelta(seconds=20)
    fake.delay = timedelta(minutes=15)
    assert "delayed" in failures(paper("check", "--interval", "1m"))
    assert not failures(paper("check", "--interval", "1m", "--max-age", "20m"))


def test_prices_that_stopped_long_ago_fail(fake, paper):
    fake.now += timedelta(days=14)
    assert "too old" in failures(paper("check"))
