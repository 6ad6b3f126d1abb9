"""Live prices at a broker: warm-up, downtime, guards, splits, and whose shares are whose."""

import math
import os
import signal
from dataclasses import replace
from datetime import timedelta

import pytest

from cointel_bt.brokers._venue import RefusedError, UnavailableError, Venue
from cointel_bt.errors import BrokerError, DataError, SettingError, StateError
from cointel_bt.paper import _live_loop
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._state.journal import Journal
from cointel_bt.policies import ZScore
from cointel_bt.policies._names import make_policy
from tests.paper.support import LONG, SHORT, every_broker, kinds
from tests.support import gappy_pair, run


def asked(state):
    with Journal.to_read(state) as journal:
        return [bar.asked for bar in journal.bars()]


def test_interest_is_booked_on_the_cash_at_the_last_close(fake, trader):
    trader.rules = replace(trader.rules, interest=0.365)  # 0.1% a day.
    trader.script((0.5, 0.0), None, None).run()
    assert trader.status["cash"] == 5_000
    for earned in (10.0, 10.0 + 5.01):
        fake.add_bar((100, 50))
        assert trader.run()["equity"] == pytest.approx(10_000 + earned)
    found = review(trader.state)
    assert found.backtest.bars["equity"].iloc[-1] == pytest.approx(trader.status["equity"])


class TestBars:
    @pytest.mark.parametrize("strategy", ["switching", "bands"])
    def test_live_signals_agree_with_the_backtest_across_a_split(self, fake, trader, strategy):
        pair = gappy_pair(70)
        trader.rules = replace(trader.rules, window=60, bars_per_year=252, max_gross=math.inf)
        trader.policy = make_policy(strategy, {"refit": 3})[1]
        fake.load(pair.close[:61], pair.open[:61])
        units = [1.0, 1.0]
        for row in range(61, 70):
            if row % 3 == 1:
                trader.run(max_exposure=1_000)
            if row == 65:
                fake.readjust(trader.x, 0.25, split=True)
                units[0] = 0.25
            fake.add_bar(pair.close[row] * units, pair.open[row] * units)
        trader.run()
        bars = run(pair, strategy, settings={"refit": 3}, **vars(trader.rules)).bars
        expected = bars[["target_x", "target_y"]].to_numpy()
        assert asked(trader.state)[60:] == [pytest.approx(row, abs=1e-6) for row in expected]

    def test_warm_up_ends_on_the_latest_finished_bar(self, fake, trader):
        for close in (101, 102, 103):
            fake.add_bar((close, 50))
        fake.add_bar((104, 50), stay_closed=True)
        status = trader.run()
        assert (status["last_bar"], status["bars"]) == ("2024-03-08", 21)

    def test_too_little_history_is_explained_and_leaves_no_state(self, trader):
        trader.rules = replace(trader.rules, window=100)
        with pytest.raises(DataError, match=r"30 common 1d bars.*101 are needed"):
            trader.run()
        assert not trader.state.exists()

    def test_a_vendor_with_no_bars_at_all_is_waited_out(self, fake, trader):
        trader.run()
        fake.bars[trader.x].clear()
        assert (trader.run()["bars"], len(fake.sends)) == (21, 2)

    def test_of_missed_bars_only_the_last_target_is_traded(self, fake, trader):
        trader.script((0, 0), LONG, SHORT).run()
        for _ in range(4):
            fake.add_bar((100, 50))
        assert trader.run()["bars"] == 25
        assert trader.orders == [(trader.x, -30), (trader.y, 60)]

    def test_a_revised_close_is_not_taken_for_a_dividend(self, fake, trader):
        trader.run()
        fake.revise_last_bar(trader.x, 99.0)
        fake.add_bar((100, 50))
        assert trader.run()["equity"] == 10_000
        assert not kinds(trader.state)

    def test_a_history_that_no_longer_matches_is_not_traded_on(self, fake, trader):
        trader.script((0, 0), LONG).run()
        fake.load([(100 + 9 * (n % 5), 50) for n in range(30)])
        fake.add_bar((100, 50))
        with pytest.raises(BrokerError, match="no longer match"):
            trader.run()
        assert not fake.sends

    @pytest.mark.parametrize("fake", ["alpaca", "bybit"], indirect=True)
    def test_the_runner_outlasts_an_outage_and_stops_at_ctrl_c(self, fake, trader, monkeypatch):
        fake.load([(100, 50)] * 30, interval="5m")
        fake.add_bar((100, 50))
        turns = [
            lambda: fake.add_bar((100, 50)),
            lambda: setattr(fake, "down", True),
            lambda: (fake.heal(), fake.add_bar((100, 50))),
            lambda: os.kill(os.getpid(), signal.SIGINT),
        ]
        monkeypatch.setattr(_live_loop.LiveLoop, "_idle", lambda *_: [turns.pop(0)() and None])
        status = trader.script((0, 0), LONG, (0, 0)).run(once=False)
        assert (status["bars"], status["orders"], trader.held) == (23, 4, (0, 0))

    def test_the_runner_sleeps_through_the_night_and_wakes_for_the_open(
        self, fake, trader, monkeypatch
    ):
        fake.close_market()
        fake.now += timedelta(hours=15)
        waits = []

        def idle(live_loop, seconds):
            if fake.is_open:
                os.kill(os.getpid(), signal.SIGTERM)
            waits.append(seconds)
            fake.now += timedelta(seconds=seconds)
            return [None]

        monkeypatch.setattr(_live_loop.LiveLoop, "_idle", idle)
        trader.run(once=False)
        assert max(waits) == 1_800
        assert fake.orders[0].time.strftime("%H:%M:%S") == "14:30:01"

    def test_ctrl_c_between_the_legs_lets_the_second_trade(self, trader, monkeypatch):
        submit = Venue.submit

        def interrupt_once(venue, order):
            monkeypatch.setattr(Venue, "submit", submit)
            os.kill(os.getpid(), signal.SIGINT)
            return submit(venue, order)

        monkeypatch.setattr(Venue, "submit", interrupt_once)
        trader.run(once=False)
        assert trader.held == (30, -60)


class TestSplitsAndDividends:
    @pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
    def test_a_split_changes_shares_and_neither_equity_nor_the_signal(self, fake, trader):
        fake.load([(100 + (-1) ** n, 50) for n in range(29)] + [(100, 50)])
        trader.policy = ZScore(lookback=20)
        trader.run()
        fake.readjust(trader.x, 0.5, split=True)
        fake.add_bar((50, 50))
        assert (trader.run()["last_bar"], fake.sends) == ("2024-03-05", [])

    def test_held_shares_follow_a_split_with_cash_for_the_odd_fraction(self, fake, trader):
        trader.run()
        fake.readjust(trader.x, 4.0, split=True)
        fake.positions[trader.x] = 7.0
        fake.add_bar((400, 50))
        status = trader.run()
        assert (trader.booked, status["equity"], status["cash"]) == ((7, -60), 10_000, 10_200)
        assert len(fake.sends) == 2

    def test_a_short_pays_the_dividend(self, fake, trader):
        trader.run()
        fake.readjust(trader.y, 0.98)
        fake.add_bar((100, 49))
        status = trader.run()
        assert trader.booked == (30, -60)
        assert (status["equity"], status["cash"]) == pytest.approx((10_000, 10_000 - 60))

    def test_an_order_that_waited_overnight_is_resized_for_a_split(self, fake, trader):
        fake.close_market()
        trader.run()
        fake.readjust(trader.x, 0.5, split=True)
        fake.open_market()
        trader.run()
        assert trader.held == (60, -60)

    @pytest.mark.parametrize("leg", [0, 1])
    def test_a_split_that_alpacas_paper_account_never_books_is_traded_back(self, fake, trader, leg):
        trader.run()
        fake.close_market()
        fake.readjust(fake.symbols[leg], 0.5)
        with pytest.raises(UnavailableError, match="by the open"):
            trader.run()
        fake.open_market()
        assert trader.run()["equity"] == 10_000
        assert trader.held == trader.booked == [(60, -60), (30, -120)][leg]

    @pytest.mark.parametrize("fake", ["ib"], indirect=True)
    def test_a_split_that_the_broker_has_not_booked_halts_until_it_has(self, fake, trader):
        fake.fee_rate = 0.0
        trader.run()
        fake.readjust(trader.x, 0.5)
        with pytest.raises(BrokerError, match=r"re-adjusted by 0.5.*still shows 30"):
            trader.run()
        fake.positions[trader.x] = 60.0
        assert (trader.run()["equity"], trader.booked) == (10_000, (60, -60))

    def test_a_split_that_the_vendor_has_not_adjusted_is_waited_out(self, fake, trader):
        trader.script((0, 0), LONG).run()
        for _ in range(2):
            fake.add_bar((50, 50))
        assert (trader.run()["bars"], fake.sends) == (21, [])
        for bar in fake.bars[trader.x][:-2]:
            bar.open, bar.close = bar.open / 2, bar.close / 2
        assert (trader.run()["bars"], trader.held) == (23, (60, -60))

    def test_a_halving_that_is_never_adjusted_is_believed_after_three_days(self, fake, trader):
        trader.run()
        for _ in range(4):
            fake.add_bar((50, 50))
        assert trader.run()["equity"] == 8_500

    @pytest.mark.parametrize("symbol", ["KO", "PEP"])
    def test_a_pair_opened_into_a_split_that_no_bar_shows_is_closed(self, fake, trader, symbol):
        fake.prices[symbol] *= 10
        trader.run(max_exposure=6_000)
        assert trader.held == trader.booked == (0, 0)
        assert f"{symbol} traded at" in trader.reasons("price_jump")

    def test_a_reverse_split_can_pay_out_a_whole_holding(self, fake, trader):
        trader.script((0.01, 0)).run()
        fake.readjust(trader.x, 10.0)
        fake.positions.clear()
        assert (trader.run()["cash"], trader.booked) == (10_000, (0, 0))

    def test_slippage_is_measured_against_the_next_open_across_a_split(self, fake, trader):
        fake.prices[trader.x] = 100.5
        trader.run()
        fake.add_bar((102, 50), opens=(100, 50))
        trader.run()
        fake.readjust(trader.x, 0.5, split=True)
        fake.add_bar((51, 50))
        trader.run()
        totals = review(trader.state).slippage()
        assert (totals["cost"], totals["bps"]) == pytest.approx((15, 25))
        assert (totals["equity"], totals["backtest_equity"]) == pytest.approx((10_045, 10_060))


class TestGuards:
    def test_the_cap_scales_both_legs_alike_and_outlasts_a_restart(self, fake, trader):
        trader.script(LONG, SHORT).run(max_exposure=2_000)
        assert trader.held == (10, -20)
        fake.add_bar((100, 50))
        trader.run()
        assert trader.held == (-10, 20)

    def test_a_cap_lowered_overnight_binds_the_order_that_was_waiting(self, fake, trader):
        fake.close_market()
        trader.run()
        fake.open_market()
        assert trader.run(max_exposure=3_000)["targets"] == {"KO": 0.15, "PEP": -0.15}
        assert trader.held == (15, -30)

    def test_kept_shares_are_trimmed_to_a_lower_cap(self, fake, trader):
        trader.run()
        fake.add_bar((100, 50))
        trader.run(max_exposure=2_000)
        assert trader.held == (10, -20)
        assert "max_exposure is now 2,000" in trader.reasons("guard_changed")

    def test_no_order_passes_the_largest_not_even_to_close(self, fake, trader):
        for expected in ((20, -40), (30, -60)):
            trader.run(max_order=2_000)
            assert trader.held == expected
            fake.add_bar((100, 50))
        trader.flatten()
        assert trader.orders[4:] == [("KO", -20), ("PEP", 40), ("KO", -10), ("PEP", 20)]

    def test_a_drawdown_closes_out_and_stays_out_until_resumed(self, fake, trader):
        trader.run(max_drawdown=0.05)
        for _ in range(2):
            fake.add_bar((80, 50))
            assert "fell 6.0%" in trader.run()["stopped"]
            assert trader.held == (0, 0)
        fake.add_bar((80, 50))
        assert trader.run(resume=True)["stopped"] is None
        assert trader.held == (35, -56)

    def test_a_stale_bar_is_not_traded_on_but_a_fresh_one_is(self, fake, trader):
        fake.load([(100, 50)] * 30, interval="5m")
        trader.run()
        assert (fake.sends, kinds(trader.state)) == ([], ["stale_data"])
        fake.add_bar((100, 50))
        trader.run()
        assert trader.held == (30, -60)

    def test_the_night_does_not_age_the_last_bar_of_the_day(self, fake, trader):
        fake.load([(100, 50)] * 30, interval="1h")
        fake.close_market()
        trader.run()
        fake.open_market()
        trader.run()
        assert trader.held == (30, -60)

    def test_prices_that_stop_coming_are_reported_once(self, fake, trader):
        trader.run()
        fake.now += timedelta(days=7)
        trader.run()
        trader.run()
        assert kinds(trader.state) == ["stale_data"]

    def test_a_bad_tick_reaches_neither_the_policy_nor_the_drawdown_stop(self, fake, trader):
        trader.run()
        fake.add_bar((1, 50))
        assert trader.run()["bars"] == 21
        fake.add_bar((101, 50))
        status = trader.run()
        assert (status["bars"], status["equity"], status["stopped"]) == (22, 10_030, None)

    def test_a_new_run_does_not_size_its_first_trade_on_a_bad_tick(self, fake, trader):
        fake.revise_last_bar(trader.x, 10.0)
        trader.run(max_exposure=6_000)
        assert not fake.sends
        fake.revise_last_bar(trader.x, 100.0)
        trader.run(max_exposure=6_000)
        assert trader.held == (30, -60)

    def test_a_jump_that_stays_is_traded_a_bar_later(self, fake, trader):
        trader.script((0, 0), LONG).run()
        fake.add_bar((130, 50))
        trader.run()
        assert not fake.sends
        fake.add_bar((125, 50))
        trader.run()
        assert trader.held == (24, -60)


class TestAccount:
    @every_broker
    def test_a_mismatch_halts_and_says_what_to_do(self, fake, trader):
        trader.script(LONG, SHORT).run()
        fake.positions[trader.x] = 25.0
        fake.add_bar((100, 50))
        with pytest.raises(BrokerError, match=r"holds 25 \S+ where the journal has 30.*--diff"):
            trader.run()
        assert len(fake.sends) == 2 and "halted" in trader.status["halted"]

    @pytest.mark.parametrize(("whose", "booked", "left"), [("ours", 25, 0), ("theirs", 30, -5)])
    def test_the_user_can_say_whose_a_difference_is(self, fake, trader, whose, booked, left):
        trader.run()
        fake.positions[trader.x] = 25.0
        status = trader.run(difference=whose)
        assert (trader.booked, status["equity"]) == ((booked, -60), 10_000)
        trader.flatten()
        assert trader.held == (left, 0)

    def test_other_symbols_are_left_alone(self, fake, trader):
        fake.positions["AAPL"] = 7.0
        trader.run()
        trader.flatten()
        assert fake.positions == {"AAPL": 7}

    def test_shares_that_were_there_before_need_the_users_word(self, fake, trader):
        fake.positions[trader.y] = 10.0
        with pytest.raises(BrokerError, match="already holds 10 PEP"):
            trader.run()
        (event,) = trader.run(difference="theirs")["events"]
        assert (trader.held, trader.booked, event["date"]) == ((30, -50), (30, -60), "2024-03-04")

    def test_real_money_needs_the_flag_a_cap_and_the_cash(self, fake, trader):
        fake.paper = False
        with pytest.raises(RefusedError, match="--real-money"):
            trader.run(max_exposure=2_000)
        for cap in ({}, {"max_exposure": math.inf}):
            with pytest.raises(SettingError, match="--max-exposure"):
                trader.run(real_money=True, **cap)
        fake.cash = 5_000.0
        with pytest.raises(SettingError, match="account is worth 5,000"):
            trader.run(real_money=True, max_exposure=2_000)
        fake.cash = 50_000.0
        assert not fake.sends
        trader.run(real_money=True, max_exposure=2_000)
        with pytest.raises(RefusedError, match="--real-money"):
            trader.flatten()
        assert trader.held == (10, -20)

    def test_another_account_is_refused(self, fake, trader):
        trader.run()
        fake.paper = False
        with pytest.raises(StateError, match="PA3FAKE00001, but the keys are for alpaca 9000"):
            trader.run(real_money=True, max_exposure=1)

    def test_a_dry_run_says_what_it_would_do_and_leaves_no_trace(self, fake, trader, caplog):
        caplog.set_level("INFO")
        trader.script(LONG, SHORT).run(dry_run=True)
        assert "would sell 60 PEP" in caplog.text
        assert (fake.sends, list(trader.state.parent.iterdir())) == ([], [])
        trader.run()
        before = trader.state.read_bytes()
        fake.add_bar((100, 50))
        assert trader.run(dry_run=True)["pending"] == {"KO": -30, "PEP": 60}
        assert (len(fake.sends), trader.state.read_bytes()) == (2, before)

    def test_flatten_after_hours_says_so_and_the_runner_finishes_it(self, fake, trader):
        trader.script(LONG, SHORT, SHORT).run()
        fake.close_market()
        with pytest.raises(BrokerError, match=r"market is closed.*30 KO and -60 PEP"):
            trader.flatten()
        fake.open_market()
        assert trader.run()["stopped"] == "flattened by hand"
        assert trader.held == (0, 0)

    @pytest.mark.parametrize("fake", ["ib"], indirect=True)
    def test_flatten_needs_no_market_data(self, fake, trader):
        trader.run()
        fake.subscribed = False
        trader.flatten()
        assert trader.held == (0, 0)

    @pytest.mark.parametrize("fake", ["binanceusdm"], indirect=True)
    def test_the_default_exchange_is_stored_by_name(self, trader):
        trader.run(exchange=None)
        assert trader.run(exchange="binanceusdm")["orders"] == 2

    def test_keys_are_not_stored(self, fake, trader):
        trader.run()
        keys = (fake.env[name].encode() for name in ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY"))
        assert not any(key in trader.state.read_bytes() for key in keys)
