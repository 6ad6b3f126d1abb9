"""Missing prices, volumes, accounts and the other settings of a backtest hold in paper trading."""

import json
from dataclasses import dataclass, replace
from datetime import time, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.errors import BrokerError, DataError, StateError
from cointel_bt.feeds import load_universe, read_members, simulate_universe
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._state.journal import Journal
from cointel_bt.policies import Learned, PortfolioPolicy
from cointel_bt.trading import Account, PortfolioRules, _account
from tests.paper.portfolios import PRICES, PortfolioTrader
from tests.paper.support import between_polls, first, kinds
from tests.paper.test_portfolio_replay import assert_is_backtest, replay
from tests.portfolio.universes import Scripted, ragged, run, universe_of

NAN = float("nan")
FREE = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0, "cash": 1000}


def in_pieces(universe, state, policy, cuts, **rules):
    """Restart at each of the ``cuts``, and end as the backtest does."""
    for bars in (*cuts, len(universe)):
        found = replay(first(universe, bars), state, policy, **rules)
    assert_is_backtest(state, run(universe, policy, **rules))
    return found


class TestMissingPrices:
    @pytest.mark.parametrize(("reopens", "loss", "equity"), [(5, 0.0, 800), (10, 0.3, 1000)])
    def test_the_holder_bears_a_halt_across_a_restart_on_every_bar(
        self, tmp_path, reopens, loss, equity
    ):
        universe = universe_of({"A": [10, 10, *[NAN] * 8, reopens], "B": [20] * 11, "C": [5] * 11})
        rules = FREE | {"delisting_loss": loss}
        found = in_pieces(universe, tmp_path / "s", Scripted(({"A": 0.4},)), range(2, 11), **rules)
        assert (found["equity"], found["positions"]["A"]) == (pytest.approx(equity), 40)
        assert kinds(tmp_path / "s") == ["delisted", "reopened"]

    def test_a_split_during_a_long_halt_is_no_move(self, tmp_path):
        universe = universe_of({"A": [10, 10, *[NAN] * 20, 10], "B": [20] * 23, "C": [5] * 23})
        policy, close = Scripted(({"A": 0.4},)), universe.close * [10, 1, 1]
        replay(first(universe, 22), tmp_path / "s", policy, **FREE)
        found = replay(replace(universe, close=close, open=close), tmp_path / "s", policy, **FREE)
        assert (found["equity"], found["positions"]["A"]) == pytest.approx((1000, 4))

    def test_a_halted_holding_counts_towards_the_cap(self, tmp_path):
        universe = universe_of({"A": [10, 10, NAN, NAN], "B": [10] * 4, "C": [10] * 4})
        policy = Scripted(((0.4, -0.4, 0), None, (0, -0.4, 0.4)))
        found = in_pieces(universe, tmp_path / "s", policy, [3], **FREE, max_gross=0.8)
        assert found["gross"] == pytest.approx(0.8)

    def test_a_repeated_label_adds_up(self, tmp_path):
        policy = Scripted((pd.Series([0.1, 0.15], ["A", "A"]),))
        found = replay(universe_of({"A": [10, 10], "B": [10, 10]}), tmp_path / "s", policy, **FREE)
        assert found["positions"]["A"] == 25

    @pytest.mark.parametrize("days", ["holiday on a choice", "weekends", "a week, but for one"])
    def test_calendars_that_differ(self, tmp_path, days):
        universe = replace(simulate_universe(12, 110, 1, sectors=1), groups={})
        close, members = universe.close.copy(), None
        if days == "holiday on a choice":
            close[75, :6] = np.nan
        elif days == "weekends":
            close[np.arange(110) % 7 >= 5, :6] = np.nan
        else:
            close[80:86, 1:] = np.nan
            spells = [(symbol, "1990-01-01", None) for symbol in universe.symbols[1:]]
            members = read_members(pd.DataFrame(spells, columns=["symbol", "start", "end"]))
        universe = load_universe(replace(universe, close=close, members=members))
        in_pieces(universe, tmp_path / "s", "peers", [76, 83])
        assert "delisted" not in kinds(tmp_path / "s")

    def test_nothing_fills_on_a_bar_without_trades(self, tmp_path):
        universe = universe_of({"A": [10, 0.1, 10], "B": [20] * 3})
        universe = replace(universe, volume=np.array([[5, 5], [0, 5], [5, 5.0]]))
        with pytest.warns(match="no trades"):
            found = replay(universe, tmp_path / "s", Scripted(({"A": 0.5},)), **FREE)
        assert (found["equity"], found["positions"]["A"]) == (1000, 50)

    @settings(max_examples=15)
    @given(
        seed=st.integers(0, 9_999),
        cuts=st.sets(st.integers(2, 29), max_size=2),
        fill=st.sampled_from(["next", "next-close", "close"]),
        account=st.sampled_from([None, "ib-tiered", "alpaca"]),
    )
    def test_random_halts_and_restarts(self, tmp_path_factory, seed, cuts, **rules):
        random, universe = np.random.default_rng(seed), simulate_universe(5, 30, seed)
        close = universe.close.copy()
        for column in range(1, 5):
            close[(start := random.integers(1, 25)) : start + random.integers(1, 12), column] = NAN
        thin = random.uniform(100, 3_000, close.shape)
        universe = replace(universe, close=close, volume=thin, unadjusted=close * 3)
        targets = np.where(random.random((30, 5)) < 0.5, NAN, random.uniform(-0.3, 0.3, (30, 5)))
        rules |= {"window": 0, "bars_per_year": 252, "delisting_loss": 0.3, "interest": 0.04}
        state = tmp_path_factory.mktemp("halts") / "s"
        in_pieces(load_universe(universe), state, Scripted(tuple(targets)), sorted(cuts), **rules)


class TestAnAccount:
    def test_a_replay_pays_what_the_backtest_does(self, tmp_path):
        universe, rules = load_universe(ragged(bars=160)), {"account": "ib-tiered", "cash": 1e8}
        in_pieces(universe, tmp_path / "s", "peers", [90, 114], **rules)
        ours, theirs = review(tmp_path / "s").run.bars, run(universe, "peers", **rules).bars
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-5)
        assert ours["impact"].sum() > 0

    def test_its_terms_are_stored_and_not_their_path(self, tmp_path):
        universe, state, terms = simulate_universe(6, 70, 1), tmp_path / "s", tmp_path / "mine.toml"
        terms.write_text("[commission]\nminimum = 2.0\n")
        replay(first(universe, 65), state, account=terms)
        terms.write_text("[commission]\nminimum = 3.0\n")
        with pytest.raises(StateError, match="account was mine and is now mine with other terms"):
            replay(universe, state, account=terms)
        terms.unlink()
        assert review(state).run.rules.account.commission.minimum == 2

    def test_a_run_keeps_its_terms_when_their_preset_changes(self, tmp_path, monkeypatch):
        universe, state = simulate_universe(6, 70, 1), tmp_path / "s"
        backtest = run(universe, "peers", account="ib-fixed")
        replay(first(universe, 62), state, account="ib-fixed")
        name = Account.load("ib-fixed").name
        (tmp_path / "ib-fixed.toml").write_text(f'name = "{name}"\n[commission]\nminimum = 50.0\n')
        monkeypatch.setattr(_account, "_PRESET_FOLDER", tmp_path)
        replay(universe, state, account="ib-fixed")
        assert_is_backtest(state, backtest)

    @pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
    def test_live_orders_keep_to_its_share_of_the_brokers_volumes(self, fake, tmp_path):
        trader = PortfolioTrader(fake, tmp_path / "s.db")
        fake.volumes["S003"] = 500.0
        fake.load([PRICES] * 8)
        trader.rules = PortfolioRules(cash=10_000, window=5, account="ib-fixed")
        trader.policy = Scripted(((0, 0, 0.06, -0.06, 0, 0),))
        held = [trader.run()["positions"]["S003"], trader.next_bar()["positions"]["S003"]]
        assert held == [-25, -50]  # 5% of 500 a day.
        with Journal.to_read(trader.state) as journal:
            assert journal.last_bars(1)[0].volume[3] == 500


def test_whole_shorts_beside_fractional_longs_leave_the_book_neutral(fake, tmp_path):
    """Each short comes to 0.4 of a share, and alone would round to nothing."""
    trader = PortfolioTrader(fake, tmp_path / "s.db", [100.0] * 20)
    trader.rules = PortfolioRules(cash=1_000, window=5)
    trader.policy = Scripted(([0.04, -0.04] * 10,))
    found = trader.run()
    assert (found["net"], found["gross"]) == pytest.approx((0, 0.8))


class TestFillsAtTheNextClose:
    @pytest.mark.parametrize(("early_close", "bell"), [(False, 21), (True, 18)])
    def test_orders_wait_for_the_last_part_of_the_session(
        self, fake, trader, monkeypatch, early_close, bell
    ):
        def idle(loop, seconds):
            fake.now += timedelta(seconds=seconds)
            loop.stop_asked = lambda: bool(fake.orders)
            return [None]

        fake.early_closes |= {fake.now.date()} if early_close else set()
        monkeypatch.setattr("cointel_bt.paper._live_loop.LiveLoop._idle", idle)
        trader.rules = replace(trader.rules, fill="next-close")
        trader.run(once=False, poll=7_200)
        assert trader.held == (30, -60)
        assert time(bell - 1, 40) < fake.orders[0].time.time() < time(bell - 1, 50)

    def test_a_single_run_says_when_to_come_back_and_flatten_does_not_wait(self, trader, caplog):
        trader.rules = replace(trader.rules, fill="next-close")
        assert (trader.run()["pending"], trader.orders) == ({"KO": 30, "PEP": -60}, [])
        assert "no order is sent before 2024-03-05 20:44" in caplog.text
        trader.fake.now += timedelta(hours=6, minutes=20)
        trader.run()
        trader.fake.add_bar((100, 50))
        trader.flatten()
        assert (len(trader.orders), trader.held) == (4, (0, 0))


@dataclass
class EqualLongs(PortfolioPolicy):
    def decide(self, bar):
        return 0.04 * bar.active


class TestTheMostTraded:
    def test_live_members_change_with_the_month_by_the_brokers_volumes(self, fake, tmp_path):
        trader = PortfolioTrader(fake, tmp_path / "s.db", [10.0] * 6)
        fake.volumes |= dict(zip(fake.symbols, (9e5, 8e5, 1e3, 1e3, 1e3, 1e3), strict=True))
        fake.load([[10.0] * 6] * 8)
        trader.policy = EqualLongs()
        trader.run(top=2)
        fake.volumes |= {"S000": 10.0, "S004": 9e9}
        while fake.now.month == 3:
            fake.add_bar([10.0] * 6)
        trader.run(top=2)
        assert list(fake.positions) == ["S000", "S001"]
        trader.next_bar([10.0] * 6, top=2)
        assert sorted(fake.positions) == ["S001", "S004"]
        with pytest.raises(StateError, match="top was 2 and is now unset"):
            trader.run()

    def test_it_is_refused_without_volumes(self, fake, tmp_path):
        trader = PortfolioTrader(fake, tmp_path / "s.db")
        fake.volumes |= dict.fromkeys(fake.symbols, 0.0)
        fake.load([PRICES] * 8)
        with pytest.raises(DataError, match="gives no volumes"):
            trader.run(top=2)

    def test_a_replay_of_a_growing_file_ends_as_the_backtest(self, cointel):
        universe = simulate_universe(12, 170, 3, sectors=2)
        index = pd.MultiIndex.from_product([universe.times, universe.symbols])
        table = {name: getattr(universe, name).ravel() for name in ("open", "close", "volume")}
        pd.DataFrame(table, index.set_names(["date", "symbol"])).to_csv("prices.csv")
        given = "prices.csv", "--window", "60", "--top", "6", "--json"
        command = "paper", "run", *given, "--portfolio", "--state", "s.db"
        cointel(*command, "--end", str(universe.times[80])[:10])
        expected = cointel("portfolio", *given).json["strategies"]["peers"]
        assert cointel(*command).json["equity"] == pytest.approx(expected["final_equity"])
        assert expected["orders"] > 5


def test_learned_replays_as_its_backtest_and_needs_its_file_only_once(tmp_path):
    universe = simulate_universe(12, 150, 2, sectors=2)
    universe = replace(universe, times=universe.times + np.timedelta64(7 * 52 * 20, "D"))
    backtest = run(universe, Learned(), window=100)
    weights = tmp_path / "weights.json"
    weights.write_text(json.dumps(Learned().stored_weights()))
    replay(first(universe, 120), tmp_path / "s", Learned(weights_file=weights), window=100)
    weights.write_text("{}")
    replay(universe, tmp_path / "s", Learned(weights_file=weights), window=100)
    assert len(backtest.orders) and "weights" in kinds(tmp_path / "s")
    assert_is_backtest(tmp_path / "s", backtest)


class TestARunnerThatSeesNoBar:
    def a_day_passes(self, fake):
        return lambda: setattr(fake, "now", fake.now + timedelta(days=1))

    def test_exits_once_two_are_missing(self, fake, trader, monkeypatch):
        between_polls(monkeypatch, *[self.a_day_passes(fake)] * 9)
        with pytest.raises(BrokerError, match="No new bar has come since that of 2024-03-04"):
            trader.run(once=False)
        assert (fake.now.day, trader.held, trader.status["halted"]) == (7, (30, -60), None)

    def test_outlasts_a_long_weekend(self, fake, trader, monkeypatch):
        fake.holidays |= {fake.now.date() + timedelta(days) for days in (1, 2, 3)}
        between_polls(
            monkeypatch, fake.close_market, *[self.a_day_passes(fake)] * 5, fake.open_market
        )
        assert trader.run(once=False)["bars"] == 22
