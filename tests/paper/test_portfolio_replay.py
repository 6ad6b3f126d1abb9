"""A portfolio that is replayed through the paper trader, against the batch engine."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from cointel_bt.errors import SettingError, StateError
from cointel_bt.feeds import load_universe, simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.paper import Guards, LiveBroker, _live_loop
from cointel_bt.paper._commands.flatten import flatten_run
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._commands.status import read_status
from cointel_bt.paper._state.journal import Journal
from cointel_bt.policies._names import make_portfolio_policies
from cointel_bt.research import PortfolioAnalyzer
from cointel_bt.strategies import PortfolioStrategy, ZScoreStrategy
from cointel_bt.trading import PortfolioRules
from tests.paper.support import Killed, first, kinds, trade
from tests.portfolio.universes import QUICK, WINDOW, Scripted, ragged, run, universe_of

NAN = float("nan")


def replay(universe, state, strategy="peers", guards=None, **rules):
    if isinstance(strategy, str):
        (strategy,) = make_portfolio_policies([strategy], QUICK[strategy]).values()
    rules = PortfolioRules(**{"window": WINDOW, **rules})
    return trade(universe, state, strategy, rules=rules, guards=guards)


def assert_is_backtest(state, backtest):
    found = review(state)
    for ours in (found.run, found.backtest):
        np.testing.assert_allclose(ours.bars.equity, backtest.bars.equity, rtol=1e-11)
    pd.testing.assert_frame_equal(found.run.orders, backtest.orders, rtol=1e-7)
    pd.testing.assert_frame_equal(found.run.pairs, backtest.pairs, atol=1e-6)
    assert found.run.events == backtest.events


def columns(universe, symbols):
    return take(universe, columns=[universe.symbols.index(symbol) for symbol in symbols])


@pytest.mark.parametrize(
    ("strategy", "rules"),
    [
        ("peers", {}),
        ("learned", {}),
        ("peers", {"lot": 1, "max_weight": 0.1, "max_net": 0.02, "min_order": 300}),
        ("distance", {"fill": "close", "delisting_loss": 0.3}),
        ("zscore", {"delisting_loss": 1.0, "max_gross": 2.0}),
    ],
)
def test_a_ragged_replay_in_pieces_is_the_backtest(tmp_path, strategy, rules):
    universe, state = ragged(bars=170), tmp_path / "s"
    for bars in (113, 116, 170):  # The first two stop inside a symbol's halt.
        replay(first(universe, bars), state, strategy, **rules)
    backtest = run(universe, strategy, **rules)
    assert {"delisted", "left_membership"} & {event.kind for event in backtest.events}
    assert_is_backtest(state, backtest)


def test_a_kill_leaves_a_state_that_ends_as_the_backtest(tmp_path, monkeypatch):
    universe, state, put_order = ragged(bars=145), tmp_path / "s", Journal.put_order
    monkeypatch.setattr(_live_loop, "_COMMIT_SECONDS", -1)
    for fatal in (3, 40, 41):

        def mortal(journal, order, fatal=fatal):
            put_order(journal, order)
            if order.number == fatal:
                raise Killed

        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(Journal, "put_order", mortal)
            replay(universe, state)
    replay(universe, state)
    assert_is_backtest(state, run(universe, "peers"))


@pytest.mark.parametrize("strategy", ["peers", "distance"])
def test_a_split_between_runs_makes_no_signal(tmp_path, strategy):
    universe, state = simulate_universe(8, 110, 1, sectors=1), tmp_path / "s"
    replay(first(universe, 85), state, strategy)
    factors = np.array([0.5, 1, 1, 0.98, 1, 1, 4, 1])
    split = replace(universe, close=universe.close * factors, open=universe.open * factors)
    found = replay(split, state, strategy)
    backtest = run(universe, strategy)
    assert (backtest.orders.date > universe.times[85]).any()
    assert found["equity"] == pytest.approx(backtest.bars.equity.iloc[-1], rel=1e-9)


class TestChangingSymbols:
    def test_one_that_is_added_or_removed_is_as_a_member_who_joins_or_leaves(self, tmp_path):
        whole, state = replace(simulate_universe(8, 140, 2), groups={}), tmp_path / "s"
        *stay, late = whole.symbols
        replay(first(columns(whole, stay), 80), state)
        found = replay(columns(whole, [late, *reversed(stay)]), state)
        dates = pd.DatetimeIndex(whole.times)
        spells = [(name, dates[80 * (name == late)], None) for name in whole.symbols]
        members = pd.DataFrame(spells, columns=["symbol", "start", "end"])
        backtest = run(load_universe(whole, members=members), "peers")
        assert late in set(backtest.orders.symbol)
        assert found["equity"] == pytest.approx(backtest.bars.equity.iloc[-1], rel=1e-11)
        assert "policy_changed" not in kinds(state)

    def test_one_that_leaves_the_file_is_closed_at_its_last_price_and_can_return(self, tmp_path):
        closes = {"A": [10] * 12, "B": [20] * 12, "C": [40, 40, 50, *[25] * 9]}
        universe, state = universe_of(closes), tmp_path / "s"
        policy = Scripted(({"A": 0.2, "C": -0.2}, *[None] * 9, {"C": 0.1}))
        free = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0, "cash": 1000}
        replay(first(universe, 3), state, policy, **free)
        found = replay(first(columns(universe, "AB"), 9), state, policy, **free)
        assert (found["equity"], found["removed"]) == (950, ["C"])
        assert found["positions"] == {"A": 20, "B": 0, "C": 0}
        # The close is undone, so the 5 shares short gain 25 each.
        assert replay(universe, state, policy, **free)["positions"]["C"] == 107.5 / 25

    def test_other_groups_other_symbols_and_the_other_kind_of_run_are_refused(
        self, tmp_path, cointel
    ):
        universe, state = simulate_universe(6, 70, 1), tmp_path / "s"
        replay(universe, state)
        with pytest.raises(StateError, match="other groups"):
            replay(replace(universe, groups=dict.fromkeys(universe.symbols, "new")), state)
        with pytest.raises(StateError, match="none of these symbols"):
            replay(replace(universe, symbols=tuple("UVWXYZ"), groups={}), state)
        universe.to_frame().iloc[:, :2].to_csv("two.csv")
        assert "Add --portfolio" in cointel("paper", "run", "two.csv", "--state", str(state)).err


class TestGuards:
    def replay(self, state, closes, *targets, **guards):
        free = {"window": 0, "bars_per_year": 252, "cost_bps": 0, "borrow_bps": 0, "cash": 1000}
        return replay(universe_of(closes), state, Scripted(targets), Guards(**guards), **free)

    def test_a_spike_in_one_symbol_stops_no_other(self, tmp_path):
        closes = {"A": [10, 10, 10], "B": [20, 200, 20], "C": [50, 50, 50]}
        found = self.replay(tmp_path / "s", closes, (0.2, -0.4, 0.2), max_jump=0.5)
        assert (found["equity"], found["positions"]) == (1000, {"A": 20, "B": -20, "C": 4})
        orders = review(tmp_path / "s").run.orders
        assert list(zip(orders.symbol, orders.date.dt.day, strict=True)) == [
            ("A", 2),
            ("C", 2),
            ("B", 3),
        ]

    def test_a_jump_that_stays_is_believed_a_bar_late(self, tmp_path):
        closes = {"A": [10, 10, 17, 17], "B": [20] * 4, "C": [50] * 4}
        assert self.replay(tmp_path / "s", closes, (0.1, 0, 0), max_jump=0.5)["equity"] == 1070

    def test_the_cap_scales_all_positions_alike(self, tmp_path):
        closes = {"A": [10, 10], "B": [20, 20], "C": [50, 50]}
        found = self.replay(tmp_path / "s", closes, (0.2, -0.4, 0.2), max_exposure=400)
        assert found["positions"] == pytest.approx({"A": 10, "B": -10, "C": 2})

    def test_flatten_closes_even_a_symbol_without_a_price(self, tmp_path):
        closes = {"A": [10, 10, 12], "B": [20, 20, NAN], "C": [NAN] * 3}
        found = self.replay(tmp_path / "s", closes, (0.2, -0.2, 0))
        assert found["standing_down"]["B"] == "B has had no price for 1 bar."
        found = flatten_run(tmp_path / "s", real_money=False, difference=None, patience=1)
        assert (found["cash"], found["gross"], found["prices"]["C"]) == (1040, 0, None)


class TestInACerebro:
    def run(self, source, state, strategy, *analyzers, **params):
        with LiveBroker(source, state, rules=params.pop("rules", None)) as broker:
            cerebro = bt.Cerebro(stdstats=False)
            cerebro.broker = broker
            for feed in broker.feeds():
                cerebro.adddata(feed)
            cerebro.addstrategy(strategy, **params)
            for analyzer in analyzers:
                cerebro.addanalyzer(analyzer)
            return cerebro.run()[0]

    def test_a_restart_with_feeds_in_another_order_is_the_backtest(self, tmp_path):
        universe, state = ragged(bars=145), tmp_path / "s"
        params = {"window": WINDOW, **QUICK["peers"]}
        self.run(first(universe, 112), state, PortfolioStrategy, **params)
        turned = columns(universe, universe.symbols[::-1])
        strategy = self.run(turned, state, PortfolioStrategy, PortfolioAnalyzer, **params)
        backtest = run(universe, "peers")
        equity = strategy.analyzers[0].result.equity["peers"]
        np.testing.assert_allclose(equity, backtest.bars.equity, rtol=1e-11)
        held = {feed._name: strategy.getposition(feed).size for feed in strategy.datas}
        assert held == pytest.approx(dict(backtest.symbols.shares))

    def test_a_plain_strategy_trades_any_of_the_feeds(self, tmp_path):
        class Plain(bt.Strategy):
            def next(self):
                if len(self) == 1:
                    self.orders = self.buy(self.data2, 3), self.sell(self.data1, 2)

        universe = universe_of({"A": [10, 10, 10], "B": [NAN, 20, 20], "C": [50, 50, 60]})
        rules = PortfolioRules(window=0, cost_bps=0, cash=1000)
        bought, sold = self.run(universe, tmp_path / "s", Plain, rules=rules).orders
        assert (bought.getstatusname(), sold.getstatusname()) == ("Completed", "Rejected")
        assert read_status(tmp_path / "s")["equity"] == 1030

    def test_a_plain_order_that_finds_no_price_is_cancelled_for_good(self, tmp_path):
        class Plain(bt.Strategy):
            def next(self):
                if len(self) == 1:
                    self.order = self.buy(self.data1, 2)

        universe = universe_of({"A": [10] * 4, "B": [20, NAN, 20, 20], "C": [50] * 4})
        order = self.run(universe, tmp_path / "s", Plain, rules=PortfolioRules(window=0)).order
        assert (order.getstatusname(), read_status(tmp_path / "s")["orders"]) == ("Canceled", 0)
        with pytest.raises(SettingError, match="max_net"):
            self.run(universe, tmp_path / "t", Plain, rules=PortfolioRules(window=0, max_net=0.1))

    def test_a_pair_strategy_is_refused(self, tmp_path):
        with pytest.raises(SettingError, match="use PortfolioStrategy"):
            self.run(ragged(bars=170), tmp_path / "s", ZScoreStrategy)


class TestCommands:
    RUN = ("paper", "run", "prices.csv", "--portfolio", "--window", "60", "--state", "s.db")

    @pytest.fixture(autouse=True)
    def prices(self, cointel):
        names = ["000001", "7203", "=SUM(A1)", *"DEGHIJKLF"]
        simulate_universe(12, 130, 3, sectors=3).to_frame().set_axis(names, axis=1).to_csv(
            "prices.csv"
        )
        Path("groups.csv").write_text("symbol,group\nF,alone\n")
        Path("members.csv").write_text(
            "symbol,start,end\n" + "".join(f"{name},1990-01-01,\n" for name in names[:-1])
        )

    def test_run_and_report_agree_with_the_portfolio_command(self, cointel):
        given = ("--members", "members.csv", "--groups", "groups.csv", "--pairs", "3", "--json")
        backtest = cointel("portfolio", "prices.csv", "--window", "60", *given, "--out", "theirs")
        expected = backtest.json["strategies"]["peers"]
        assert expected["orders"] > 5
        assert cointel(*self.RUN, *given).json["equity"] == pytest.approx(expected["final_equity"])
        report = cointel("paper", "report", "--state", "s.db", "--out", "ours", "--json").json
        assert report["strategies"]["peers"]["sharpe"] == pytest.approx(expected["sharpe"])
        assert report["slippage"]["cost"] == 0
        assert json.loads(Path("ours/summary.json").read_text())["baselines"].keys() >= {"distance"}
        ours, theirs = (pd.read_csv(f"{out}/symbols.csv") for out in ("ours", "theirs"))
        pd.testing.assert_frame_equal(ours, theirs[theirs.strategy == "peers"])
        assert "12 symbols: peers" in cointel("paper", "status", "--state", "s.db").out

    def test_a_dry_run_lists_the_orders_that_the_next_bar_fills(self, cointel):
        prices = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
        backtest = run(load_universe("prices.csv"), "peers", settings={"reselect": 42}, lot=1)
        days = backtest.orders.groupby("date").size()
        day = days.index[days > 1][1]
        end = str(prices.index[prices.index.get_loc(day) - 1].date())
        shown = cointel(*self.RUN, "--lot", "1", "--end", end, "--dry-run", "--orders", "o.csv")
        with open("o.csv", newline="") as file:
            rows = list(csv.DictReader(file))
        signs = {"buy": 1, "sell": -1}
        fills = backtest.orders[backtest.orders.date == day]
        assert {row["symbol"]: signs[row["side"]] * float(row["shares"]) for row in rows} == {
            symbol.replace("=", "'="): shares
            for symbol, shares in zip(fills.symbol, fills.shares, strict=True)
        }
        assert all(symbol in shown.out.partition("Orders on")[2] for symbol in fills.symbol)
        assert not Path("s.db").exists()

    @pytest.mark.parametrize(
        ("arguments", "words"),
        [
            ((*RUN[:3], *RUN[4:], "--max-net", "0.1"), "--max-net is for a portfolio"),
            ((*RUN[:3], *RUN[4:], "--members", "members.csv"), "--members is for a portfolio"),
            (("paper", "run", "A", "B", "C", "--state", "s.db"), "or --portfolio"),
            (("paper", "run", "A", "B", "A", *RUN[3:]), "A is given 2 times"),
            (("paper", "run", *(f"S{n}" for n in range(2001)), *RUN[3:]), "more than the 2,000"),
            (("paper", "run", "X", "Y", *RUN[3:], "--members", "members.csv"), "none of the"),
            (
                ("paper", "run", "X", "Y", *RUN[3:], "--broker=ib", "--delisting-loss=0.3"),
                "no loss",
            ),
            (("paper", "check", "A", "B", "C"), "or --portfolio"),
            ((*RUN, "--symbols", "D", "E"), "picks one pair"),
            ((*RUN, "--orders", "o.csv"), "Add --dry-run"),
            ((*RUN, "--dry-run", "--orders", "prices.csv"), "would replace"),
        ],
    )
    def test_a_mistake_is_explained(self, cointel, arguments, words):
        outcome = cointel(*arguments)
        assert (outcome.status, words in " ".join(outcome.err.split())) == (2, True), outcome.err
        assert not Path("s.db").exists()
