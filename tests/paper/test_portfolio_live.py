"""A portfolio at the fakes of the outside brokers."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import BrokerError
from cointel_bt.feeds import Universe, read_members, simulate_universe
from cointel_bt.paper import LiveBroker
from cointel_bt.paper._commands import runner
from cointel_bt.paper._commands.review import review
from cointel_bt.policies import KEEP
from cointel_bt.trading import PortfolioRules
from tests.feeds.fake_yahoo import FakeYahoo
from tests.paper.portfolios import HELD, PRICES, PortfolioTrader
from tests.paper.support import between_polls, die_sending, every_broker, kinds, trade
from tests.portfolio.universes import Scripted, ragged, run

NAN = float("nan")


@pytest.fixture
def trader(fake, tmp_path):
    return PortfolioTrader(fake, tmp_path / "s.db")


@every_broker
def test_kills_double_no_order_and_flatten_closes_all(trader, monkeypatch):
    die_sending(trader, monkeypatch, 2, sent=True)
    die_sending(trader, monkeypatch, 3, sent=False)
    assert trader.run()["refused"] is None
    assert trader.held == trader.booked == HELD
    # Each leg of 600 or 800 is two orders, since none may pass 5% of equity.
    assert len(trader.fake.sends) == len(set(trader.fake.sends)) == 10
    trader.flatten()
    assert trader.fake.positions == {}
    assert max(map(abs, trader.nets())) <= 500


def test_a_rebalance_of_100_keeps_to_the_request_limit_and_stays_hedged(fake, tmp_path):
    trader = PortfolioTrader(fake, tmp_path / "s.db", [10.0] * 100)
    trader.policy = Scripted(([0.008] * 50 + [-0.008] * 50,))
    trader.run()
    assert trader.held == (8,) * 50 + (-8,) * 50
    assert max(map(abs, trader.nets())) == 80
    paths = [request.path for request in fake.requests]
    assert (paths.count("/v2/stocks/bars"), paths.count("/v2/assets")) == (2, 2)
    times = np.array(fake.arrivals)
    assert len(times) > 300
    assert (np.searchsorted(times, times + 60, "right") - np.arange(len(times))).max() <= 200


def test_shares_go_to_the_nearest_lot_so_that_the_shorts_keep_up(trader):
    trader.rules = PortfolioRules(cash=1_000, window=5)
    trader.policy = Scripted(((0.19, -0.19, 0, 0, 0, 0),))
    trader.run()
    assert trader.held[:2] == (1.9, -4)


TROUBLES = {
    "refused": lambda fake, symbol: fake.refuse(symbol),
    "rejected": lambda fake, symbol: fake.reject_later(symbol),
    "stalled": lambda fake, symbol: fake.stall(symbol),
    "unshortable": lambda fake, symbol: fake.unshortable.add(symbol),
    "halted": lambda fake, symbol: setattr(fake, "halted", {symbol}),
}


class TestOneSymbolInTrouble:
    """The fourth, whose peer is the third. The fifth is a larger purchase, but no peer."""

    @pytest.mark.parametrize(
        ("fake", "trouble"),
        [
            *(("alpaca", trouble) for trouble in TROUBLES),
            *(("ib", "unshortable"), ("ib", "rejected"), ("bybit", "refused")),
        ],
        indirect=["fake"],
    )
    def test_its_pair_stands_down_and_the_rest_trade(self, trader, trouble, caplog):
        symbol = trader.symbols[3]
        TROUBLES[trouble](trader.fake, symbol)
        assert symbol in trader.run()["refused"]
        assert trader.held == trader.booked == (4, -8, 0, 0, 32, -20)
        assert max(map(abs, trader.nets())) <= 500
        assert list(trader.status["standing_down"]) == [symbol]
        assert "Its pairs stand down" in caplog.text
        sent = len(trader.fake.sends)
        assert (trader.next_bar()["refused"], len(trader.fake.sends)) == (None, sent)

    def test_it_comes_back_once_the_broker_allows(self, trader):
        trader.fake.unshortable.add(trader.symbols[3])
        trader.run()
        for bars, held in ((5, 0), (1, 0), (5, 0), (1, -60)):
            for _ in range(bars - 1):
                trader.fake.add_bar(PRICES)
            assert trader.next_bar()["refused"] is None
            assert trader.held[3] == held
            if trader.status["bars"] > 11:
                trader.fake.unshortable.clear()
        assert trader.held == HELD

    def test_a_policy_that_goes_on_asking_for_it_gets_no_naked_hedge(self, trader):
        trader.policy = Scripted(((0.04, -0.04, 0, 0, 0, 0),) * 2)
        trader.fake.unshortable.add(trader.symbols[1])
        trader.run()
        trader.next_bar()
        assert trader.orders == []

    def test_a_part_that_filled_keeps_as_much_of_its_hedge(self, trader):
        trader.fake.fill_partly(trader.symbols[3], 0.4)
        trader.run()
        assert trader.held == (4, -8, 10, -20, 32, -20)

    def test_a_halted_position_keeps_its_hedge_even_in_flatten(self, trader):
        trader.run()
        trader.fake.halted = {trader.symbols[3]}
        with pytest.raises(BrokerError, match="still hold 30 S002 and -60 S003"):
            trader.flatten()
        assert trader.held == (0, 0, 30, -60, 0, 0)

    @every_broker
    def test_a_delisting_is_booked_and_its_peer_closed(self, trader):
        trader.run()
        trader.fake.delist(trader.symbols[0])
        trader.fake.add_bar(PRICES[1:])
        trader.fake.now += timedelta(minutes=6)
        found = trade(trader.symbols, trader.state, trader.policy, **trader.options)
        assert trader.held == trader.booked == (0, 0, *HELD[2:])
        assert (found["equity"], list(found["standing_down"])) == (10_000, [trader.symbols[0]])

    def test_without_a_bar_it_is_kept_and_then_closed_with_its_peer(self, trader):
        trader.run()
        gap = (*PRICES[:3], NAN, *PRICES[4:])
        found = trader.next_bar(gap)
        assert (trader.held, list(found["standing_down"])) == (HELD, ["S003"])
        assert "S003" in trader.reasons("no_price")
        for _ in range(2):
            trader.fake.add_bar(gap)
        trader.next_bar(gap)
        assert trader.held == HELD
        trader.next_bar(gap)
        assert trader.held == (4, -8, 0, 0, 32, -20)

    @pytest.mark.parametrize(("quote", "at_last"), [(NAN, 0), (45.0, -8)])
    def test_its_fifth_bar_without_a_price_closes_it_unless_it_is_quoted_without_trades(
        self, trader, quote, at_last
    ):
        trader.policy = Scripted(((0.04, -0.04, 0, 0, 0, 0),))
        trader.run()
        trader.fake.volumes["S001"] = 0.0
        found = [trader.next_bar((PRICES[0], quote, *PRICES[2:])) for _ in range(5)]
        assert [one["positions"]["S001"] for one in found] == [-8, -8, -8, -8, at_last]
        assert found[-1]["equity"] == 10_000

    def test_symbols_that_stop_together_are_on_holiday_and_are_kept(self, trader):
        trader.run()
        for _ in range(5):
            trader.fake.add_bar((*PRICES[:2], *[NAN] * 4))
        trader.next_bar((*PRICES[:2], *[NAN] * 4))
        assert (trader.held, len(trader.orders)) == (HELD, 10)

    def test_one_that_cannot_be_held_adds_no_bar_on_which_the_members_are_missing(self, trader):
        spells = [(symbol, "2000-01-01", None) for symbol in trader.symbols[:4]]
        members = read_members(pd.DataFrame(spells, columns=["symbol", "start", "end"]))
        bars = []
        for prices in ((), (*[NAN] * 4, *PRICES[4:]), PRICES):
            if prices:
                trader.fake.add_bar(prices)
                trader.fake.now += timedelta(minutes=6)
            broker = LiveBroker(trader.symbols, trader.state, **trader.options)
            bars.append(runner.run(broker, trader.policy, print, members=members)["bars"])
        assert bars == [6, 6, 7]

    def test_without_a_bar_its_peer_does_not_open_alone(self, trader):
        trader.policy = Scripted((None, (0.04, -0.04, 0.06, -0.06, 0, 0)))
        trader.run()
        trader.next_bar((*PRICES[:3], NAN, *PRICES[4:]))
        assert trader.held == (4, -8, 0, 0, 0, 0)

    @pytest.mark.parametrize("fake", ["bybit"], indirect=True)
    def test_a_bar_waits_a_little_for_a_late_price(self, trader):
        trader.run()
        trader.fake.add_bar((NAN, *PRICES[1:]))
        assert trader.run()["bars"] == 6
        trader.fake.now += timedelta(minutes=5)
        assert trader.run()["bars"] == 7

    def test_an_entry_at_a_wrong_price_is_closed_again(self, trader):
        trader.fake.prices["S003"] *= 3
        trader.run()
        assert trader.held == (4, -8, 0, 0, 32, -20)


def test_a_target_that_was_missed_is_traded_when_later_bars_only_keep_it(trader):
    nothing, keep = (0,) * 6, (KEEP,) * 4
    trader.policy = Scripted((nothing, (0.04, -0.04, 0, 0, 0, 0), (*keep, 0.04, -0.04)))
    trader.run()
    trader.fake.add_bar(PRICES)
    trader.next_bar()
    assert trader.held == (4, -8, 0, 0, 16, -10)


def test_a_newer_bar_replaces_a_trade_that_was_cut_short(trader, monkeypatch):
    trader.policy = Scripted(((0.04, -0.04, 0.04, -0.04, 0.04, -0.04), (0,) * 6))
    die_sending(trader, monkeypatch, 2, sent=True)
    assert trader.next_bar()["refused"] is None
    assert (trader.fake.positions, len(trader.orders)) == ({}, 4)


def test_symbols_can_be_removed_and_added(trader):
    def run(symbols):
        return trade(symbols, trader.state, trader.policy, **trader.options)

    trader.policy = Scripted(({"S000": 0.04, "S001": -0.04}, None, {"S002": 0.04, "S005": -0.04}))
    run(trader.symbols[:5])
    trader.fake.add_bar(PRICES)
    assert run(trader.symbols[1:5])["removed"] == ["S000"]
    assert trader.held == (0, -8, 0, 0, 0, 0)
    trader.fake.positions["S000"] = 7.0  # Now the user's own business.
    trader.fake.add_bar(PRICES)
    run(trader.symbols[:0:-1])
    assert trader.held == (7, 0, 20, 0, 0, -10)
    assert (review(trader.state).run.universe.close[:, 5] == 40).all()


def test_a_split_at_the_broker_changes_no_weight(trader):
    trader.run()
    trader.fake.readjust("S002", 0.5, split=True)
    found = trader.next_bar((100, 50, 10, 10, 25, 40))
    assert (found["equity"], len(trader.orders), trader.booked[2]) == (10_000, 10, 60)


def test_a_dividend_overnight_gives_no_order_in_a_symbol_that_is_kept(trader):
    trader.policy = Scripted(((0, 0, 0.04, -0.04, 0, 0), (0.04, -0.04, *[KEEP] * 4)))
    trader.run()
    trader.fake.add_bar(PRICES, stay_closed=True)
    trader.run()
    trader.fake.readjust("S003", 0.95)
    trader.fake.open_market()
    trader.run()
    assert trader.held == (4, -8, 20, -40, 0, 0)


def test_yahoo_bars_one_by_one_end_as_the_backtest(tmp_path, cointel):
    whole = ragged(bars=145, symbols=8)
    rows = slice(48, 116)  # A symbol is halted from the second bar after the warm-up.
    whole = Universe(whole.symbols, whole.times[rows], whole.close[rows], whole.open[rows])
    Path("symbols.txt").write_text("\n".join([*whole.symbols, "NOSUCH"]))
    command = "paper", "run", "symbols.txt", "--portfolio", "--window", "60", "--set", "band=0.1"
    with FakeYahoo(tmp_path) as yahoo:
        for leg, symbol in enumerate(whole.symbols):
            rows = whole.close[:, leg] > 0
            yahoo.add(symbol, whole.times[rows], whole.close[rows, leg], whole.open[rows, leg])
        for day in pd.DatetimeIndex(whole.times[60:], tz="UTC"):
            yahoo.now = day + timedelta(hours=25)
            found = cointel(*command, "--state", "s.db", "--once", "--json").json
    backtest = run(whole, "peers", settings={"band": 0.1, "reselect": 42})
    assert "delisted" in kinds(Path("s.db"))
    assert found["orders"] == len(backtest.orders)
    assert found["equity"] == pytest.approx(backtest.bars.equity.iloc[-1], rel=1e-9)


def test_a_new_run_waits_out_yahoos_throttling_and_fetches_no_symbol_twice(tmp_path, monkeypatch):
    universe = simulate_universe(6, 8, 1)
    with FakeYahoo(tmp_path) as yahoo:
        for leg, symbol in enumerate(universe.symbols):
            yahoo.add(symbol, universe.times, universe.close[:, leg], universe.open[:, leg])
        yahoo.now = pd.Timestamp(universe.times[-1], tz="UTC") + timedelta(hours=25)
        yahoo.throttle(after=4, seconds=86_400)
        between_polls(monkeypatch, yahoo.recover)
        found = trade(universe.symbols, tmp_path / "s", Scripted(), rules=PortfolioRules(window=5))
    assert (found["bars"], yahoo.bars_sent) == (6, [8] * 6)


def test_a_poll_that_finds_no_new_bar_asks_for_only_a_few_symbols(trader, monkeypatch):
    between_polls(monkeypatch, *[lambda: None] * 2, lambda: trader.fake.add_bar(PRICES))
    assert trader.run(once=False)["bars"] == 7
    asked = [one.fields["symbols"] for one in trader.fake.requests if "adjustment=all" in one.query]
    assert [len(symbols.split(",")) for symbols in asked] == [6, 6, 3, 3, 6]


def test_too_little_buying_power_sends_nothing(trader):
    trader.fake.cash = 1_500
    assert "buying power" in trader.run()["refused"]
    assert trader.orders == [] and "refused_order" in kinds(trader.state)


class TestCommands:
    @pytest.fixture
    def given(self, fake, cointel):
        fake.list_symbols(6)
        fake.load(simulate_universe(6, 70, 3, sectors=1).close.round(2))
        Path("symbols.txt").write_text("\n".join([*fake.symbols, fake.unknown_symbol]))
        exchange = ("--exchange", fake.exchange) if fake.exchange else ()
        return "--portfolio", "--broker", fake.broker, *exchange, "--window", "60", "--cash", "9000"

    @every_broker
    def test_after_check_a_run_makes_the_orders_of_its_dry_run(self, cointel, fake, given):
        checked = cointel("paper", "check", "symbols.txt", *given, "--json")
        assert checked.json["ready"] and fake.unknown_symbol in checked.out
        run = (
            "paper",
            "run",
            "symbols.txt",
            *given,
            "--set",
            "band=0",
            "--state",
            "s.db",
            "--json",
        )
        listed = cointel(*run, "--dry-run").json["pending"]
        assert (fake.sends, Path("s.db").exists()) == ([], False)
        found = cointel(*run, "--once").json
        assert fake.positions and list(found["standing_down"]) == [fake.unknown_symbol]
        assert fake.positions == pytest.approx({name: n for name, n in listed.items() if n})

    def test_check_fails_where_nothing_could_trade(self, cointel, fake, given):
        fake.unshortable.update(fake.symbols)
        fake.cash = 3_000
        outcome = cointel("paper", "check", *fake.symbols, *given)
        assert outcome.status == 2 and "Shorting and Buying power" in outcome.err

    def test_once_exits_with_2_when_a_symbol_stands_down(self, cointel, fake, given):
        fake.unshortable.update(fake.symbols)
        outcome = cointel(
            "paper", "run", "symbols.txt", *given, "--set=band=0", "--state=s.db", "--once"
        )
        assert outcome.status == 2 and "not made in full" in outcome.err
        assert "cannot be sold short" in cointel("paper", "status", "--state", "s.db").out
