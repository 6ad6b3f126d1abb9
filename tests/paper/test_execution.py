"""Orders at a broker: each trades once, and no leg is left alone."""

import contextlib
import itertools
import math
from datetime import timedelta
from random import Random

import pytest

from cointel_bt.brokers._alpaca.venue import AlpacaVenue
from cointel_bt.brokers._venue import RefusedError, UnavailableError, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper import _options
from cointel_bt.paper._state.journal import Journal
from cointel_bt.trading import Rules
from tests.brokers.fakes import running
from tests.paper.support import LONG, SHORT, Killed, Trader, die_sending, every_broker


def kill_at(patch, moment):
    """Die just before or just after the n-th commit or submission."""
    moments = itertools.count()

    def mortal(method):
        def call(*arguments):
            if next(moments) == moment:
                raise Killed
            result = method(*arguments)
            if next(moments) == moment:
                raise Killed
            return result

        return call

    patch.setattr(Journal, "commit", mortal(Journal.commit))
    patch.setattr(Venue, "submit", mortal(Venue.submit))


@every_broker
class TestAtEveryBroker:
    def test_a_reversal_closes_both_legs_before_it_opens_and_books_the_brokers_fills(
        self, fake, trader
    ):
        x, y = fake.symbols
        trader.script(LONG, SHORT).run()
        fake.add_bar((100, 50))
        fake.prices[x] = 101.0
        status = trader.run()
        assert trader.orders[:4] == [(y, -60), (x, 30), (x, -30), (y, 60)]
        assert trader.held == trader.booked == tuple(size for _, size in trader.orders[4:])
        assert (status["orders"], trader.held[0] < 0) == (6, True)
        assert status["cash"] - 10_000 == pytest.approx(fake.cash - 100_000)

    @pytest.mark.parametrize(
        ("fault", "accepted"),
        [
            ("server_error", True),
            ("disconnect", True),
            ("disconnect", False),
            ("rate_limit", False),
        ],
    )
    def test_a_fault_on_the_second_leg_doubles_nothing(self, fake, trader, fault, accepted):
        fake.fail(fault, accepted=accepted, after=1)
        assert trader.run(patience=60)["orders"] == len(fake.orders) == 2
        assert trader.held == trader.booked == (30, -60)
        assert len(set(fake.sends)) == 2

    @pytest.mark.parametrize("trouble", ["refuse", "reject_later", "stall"])
    def test_a_leg_that_will_not_trade_has_the_other_unwound(self, fake, trader, waited, trouble):
        getattr(fake, trouble)(trader.x)
        trader.run(patience=2)
        assert trader.held == trader.booked == (0, 0)
        assert not fake.working()
        assert 2 <= waited.now < 10
        assert f"{trader.y} is being unwound" in trader.reasons("refused_order")

    def test_a_partial_fill_is_matched_on_the_other_leg(self, fake, trader):
        fake.fill_partly(trader.x, 0.4)
        trader.run(patience=2)
        assert trader.held == trader.booked == (12, -24)
        assert not fake.working()

    @pytest.mark.parametrize("sent", [True, False])
    def test_a_restart_between_close_and_open_sends_only_the_remainder(
        self, fake, trader, monkeypatch, sent
    ):
        trader.script(LONG, SHORT).run()
        fake.add_bar((100, 50))
        die_sending(trader, monkeypatch, 3, sent=sent)
        assert trader.run(patience=60)["orders"] == len(fake.sends) == 6
        assert trader.held == trader.booked
        assert trader.held in ((-30, 60), (-29, 59))  # Less where fees have been paid.

    def test_flatten_closes_ours_and_nothing_else(self, fake, trader):
        fake.positions[trader.x] = 5.0
        trader.run(difference="theirs")
        assert trader.flatten()["positions"] == {trader.x: 0, trader.y: 0}
        assert trader.held == (5, 0)


def test_a_kill_around_any_commit_or_order_of_a_reversal_changes_nothing(
    tmp_path, monkeypatch, waited
):
    outcomes = set()
    with running("alpaca") as fake:
        first = Trader(fake, tmp_path / "first.db").script(LONG, SHORT)
        first.run()
        fake.add_bar((101, 50))
        before = fake.cash, dict(fake.positions), list(fake.orders), list(fake.sends)
        for moment in itertools.count():
            waited.sleep(60)  # Each is a history of its own, with the whole limit on requests.
            fake.cash, fake.positions, fake.orders, fake.sends = (
                before[0],
                *(part.copy() for part in before[1:]),
            )
            trader = Trader(fake, tmp_path / f"{moment}.db").script(LONG, SHORT)
            trader.state.write_bytes(first.state.read_bytes())
            with monkeypatch.context() as patch:
                kill_at(patch, moment)
                try:
                    trader.run()
                    break
                except Killed:
                    pass
            status = trader.run(patience=60)
            ends = trader.held, trader.booked, status["equity"], status["orders"], len(fake.sends)
            outcomes.add(ends)
    assert moment > 24
    assert outcomes == {((-29, 60), (-29, 60), 10_030, 6, 6)}


def test_a_time_out_after_acceptance_is_looked_up_and_not_sent_again(fake, trader, monkeypatch):
    connect = _options.connect
    monkeypatch.setattr(_options, "connect", lambda *a, **k: connect(*a, **k, timeout=1.0))
    fake.fail("timeout")
    trader.run()
    assert (trader.held, len(fake.sends)) == ((30, -60), 2)
    assert "may have been placed" in trader.reasons("order_in_doubt")


def test_a_rate_limit_does_not_leave_a_leg_alone_for_as_long_as_a_doubt_does(fake, trader, waited):
    fake.fail("rate_limit", after=1)
    trader.run()
    assert trader.held == (30, -60)
    assert waited.now < AlpacaVenue.doubt_seconds / 2


def test_an_order_that_shows_late_is_waited_for(fake, trader, monkeypatch, waited):
    find = AlpacaVenue.find
    monkeypatch.setattr(AlpacaVenue, "find", lambda *a: find(*a) if waited.now > 8 else None)
    fake.fail("disconnect")
    trader.run(patience=60)
    assert (trader.held, len(fake.sends)) == ((30, -60), 2)


def test_a_new_attempt_after_a_final_status_gets_a_new_id(fake, trader):
    fake.reject_later(trader.y)
    trader.run()
    assert len(set(fake.sends)) == len(fake.sends) > 2
    assert {symbol for symbol, _ in trader.orders} == {trader.y}


@pytest.mark.parametrize("fake", ["ib"], indirect=True)
def test_an_order_that_ib_calls_cancelled_but_works_is_not_sent_again(fake, trader):
    fake.notice_10349 = True
    trader.run()
    assert (trader.held, len(fake.sends)) == ((30, -60), 2)


def test_a_trade_that_was_unwound_is_tried_again_on_the_next_bar(fake, trader):
    fake.refuse(trader.x)
    trader.run()
    fake.heal()
    trader.run()
    assert trader.held == (0, 0)
    fake.add_bar((100, 50))
    trader.run()
    assert trader.held == (30, -60)


def test_a_leg_that_cannot_be_closed_gets_its_hedge_back(fake, trader):
    trader.script(LONG, (0, 0)).run()
    fake.add_bar((100, 50))
    fake.refuse(trader.y)
    trader.run()
    assert trader.orders[2:] == [(trader.x, -30), (trader.x, 30)]


def test_a_reversal_that_cannot_open_ends_flat_and_not_on_the_old_side(fake, trader, waited):
    trader.script(LONG, SHORT).run()
    fake.add_bar((100, 50))
    fake.unshortable.add(trader.x)
    trader.run()
    assert (trader.held, len(fake.sends), waited.now < 1) == ((0, 0), 4, True)
    assert "cannot be sold short" in trader.reasons("refused_order")


def test_legs_that_cannot_be_matched_halt_loudly_and_a_restart_mends_them(
    fake, trader, monkeypatch
):
    die_sending(trader, monkeypatch, 1, sent=True)
    for symbol in fake.symbols:
        fake.refuse(symbol)
    with pytest.raises(BrokerError, match=r"not hedged.*0 KO and -60 PEP"):
        trader.run()
    assert "not hedged" in trader.status["halted"]
    fake.heal()
    assert trader.run()["halted"] is None
    assert trader.held == trader.booked == (0, 0)


def test_closing_by_hand_after_a_halt_is_not_undone(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 2, sent=False)
    fake.positions.clear()
    with pytest.raises(BrokerError, match="0 PEP where the journal has -60"):
        trader.run()
    trader.run(difference="ours")
    assert (trader.held, trader.booked, len(fake.sends)) == ((0, 0), (0, 0), 1)


def test_an_outage_in_mid_trade_ends_a_single_run_and_the_next_finishes(
    fake, trader, monkeypatch, caplog
):
    caplog.set_level("INFO")
    accept = fake.accept

    def accept_and_go_down(*order, **wire):
        fake.down = True
        return accept(*order, **wire)

    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        patch.setattr(fake, "accept", accept_and_go_down)
        trader.run()
    assert trader.status["pending"] == {"KO": 30, "PEP": -60}
    assert "may not be hedged" in trader.reasons("interrupted")
    assert caplog.text.count("Trying again") < 10
    fake.heal()
    trader.run()
    assert (trader.held, len(fake.sends)) == ((30, -60), 2)


def test_nothing_else_is_sent_while_an_order_will_not_end(fake, trader):
    fake.stall(trader.x)
    fake.fail("server_error", on="cancel", accepted=False, times=math.inf)
    with pytest.raises(UnavailableError):
        trader.run()
    assert len(fake.sends) == 2
    assert trader.status["open_order"]["symbol"] == trader.x


def test_half_a_trade_on_a_signal_gone_stale_is_unwound(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 2, sent=False)
    fake.now += timedelta(days=7)
    trader.run(patience=60)
    assert trader.orders == [(trader.y, -60), (trader.y, 60)]


@pytest.mark.parametrize("sent", [True, False])
def test_an_order_that_the_broker_has_forgotten_is_settled_by_position(
    fake, trader, monkeypatch, sent
):
    die_sending(trader, monkeypatch, 1, sent=sent)
    monkeypatch.setattr(AlpacaVenue, "memory_seconds", 60)
    fake.orders.clear()
    fake.now += timedelta(hours=1)
    assert trader.run(patience=60)["orders"] == len(fake.sends) == 2
    assert trader.held == trader.booked == (30, -60)
    assert "no longer knows" in trader.reasons("reconciled")


def test_orders_wait_in_the_journal_until_the_market_opens(fake, trader, caplog):
    fake.close_market()
    assert trader.run()["pending"] == {"KO": 30, "PEP": -60}
    assert not fake.sends and "Run again once it is open" in caplog.text
    fake.open_market()
    trader.run()
    assert trader.held == (30, -60)


def test_no_trade_begins_just_before_the_close(fake, trader):
    fake.now = fake.session(fake.now.date())[1] - timedelta(seconds=10)
    trader.run()
    assert not fake.sends


def test_half_a_trade_is_finished_when_the_market_opens_again(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 1, sent=True)
    fake.close_market()
    trader.run()
    assert "closed in mid-trade" in trader.reasons("market_closed")
    fake.open_market()
    trader.run()
    assert (trader.held, len(fake.sends)) == ((30, -60), 2)


def test_a_trade_caught_by_the_close_does_not_outlive_its_signal(fake, trader, monkeypatch):
    die_sending(trader.script(LONG, (0, 0)), monkeypatch, 1, sent=False)
    fake.close_market()
    trader.run(patience=60)
    fake.open_market()
    trader.run()
    assert trader.held == trader.booked == (0, 0)


def test_a_trade_that_never_began_gives_way_to_a_newer_bar(fake, trader, monkeypatch):
    die_sending(trader.script(LONG, SHORT), monkeypatch, 1, sent=False)
    fake.add_bar((100, 50))
    trader.run(patience=60)
    assert trader.orders == [(trader.x, -30), (trader.y, 60)]


def test_a_trade_that_never_began_is_sized_anew_if_the_target_stands(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 1, sent=False)
    fake.add_bar((120, 50))
    trader.run(patience=60)
    assert trader.orders == [(trader.y, -60), (trader.x, 25)]


def test_half_a_trade_is_not_finished_past_a_lowered_cap(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 1, sent=True)
    trader.run(max_exposure=2_000)
    assert trader.orders == [(trader.y, -60), (trader.y, 60)]
    fake.add_bar((100, 50))
    trader.run()
    assert trader.held == (10, -20)


def test_an_order_that_traded_despite_its_refusal_is_not_sent_again(fake, trader, monkeypatch):
    def trade_and_deny(venue, order):
        fake.positions[order.symbol] = fake.positions.get(order.symbol, 0) + order.quantity
        raise RefusedError("An error code that we do not know.")

    monkeypatch.setattr(Venue, "submit", trade_and_deny)
    with pytest.raises(BrokerError, match="holds -60 PEP where the journal has 0"):
        trader.run()
    assert trader.held == (0, -60)


@pytest.mark.parametrize("fake", ["bybit"], indirect=True)
def test_a_refused_cancellation_does_not_strand_the_first_leg(fake, trader):
    fake.stall(trader.x)
    for _ in range(3):  # The first two go to the check of the keys' permission.
        fake.reply_next("cancel", 200, {"retCode": 110079, "retMsg": "The order is processing"})
    trader.run(patience=2)
    assert (trader.held, fake.working()) == ((0, 0), [])


@pytest.mark.parametrize("fake", ["ib"], indirect=True)
def test_a_rejected_order_that_ib_still_lists_does_not_strand_the_first_leg(fake, trader):
    fake.keeps_rejected_open = True
    fake.reject_later(trader.x)
    trader.run(patience=2)
    assert trader.held == trader.booked == (0, 0)


def test_flatten_does_not_send_an_order_that_was_only_intended(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 2, sent=False)
    trader.flatten(patience=60)
    assert trader.orders == [(trader.y, -60), (trader.y, 60)]


def test_a_fill_on_the_wrong_side_halts_instead_of_being_chased(fake, trader, monkeypatch):
    accept = fake.accept
    monkeypatch.setattr(fake, "accept", lambda i, s, size, **wire: accept(i, s, -size, **wire))
    with pytest.raises(BrokerError, match="halted"):
        trader.run()
    assert len(fake.sends) == 1


@pytest.mark.parametrize("seed", range(3))
def test_under_random_faults_and_kills_the_journal_is_the_brokers_and_hedged(
    fake, trader, monkeypatch, seed
):
    random = Random(seed)
    sizes = [random.choice([-0.4, -0.2, 0, 0.2, 0.4]) for _ in range(8)]
    trader.script(*((size, -size) for size in sizes))
    for _ in sizes:
        fault = random.choice(["rate_limit", "server_error", "disconnect"])
        on, accepted = random.choice(["order", "order", "read", "cancel"]), random.random() < 0.5
        fake.fail(fault, on=on, accepted=accepted, times=2, after=random.randrange(4))
        random.choice([fake.refuse, fake.stall, str, str])(random.choice(fake.symbols))
        with monkeypatch.context() as patch, contextlib.suppress(Killed, BrokerError):
            kill_at(patch, random.randrange(30))
            trader.run(patience=2)
        fake.heal()
        trader.run(patience=30)
        x, y = trader.held
        assert (trader.booked, fake.working()) == ((x, y), [])
        assert abs(100 * x + 50 * y) <= 150
        fake.add_bar((100, 50))
    assert len({order.client_id for order in fake.orders}) == trader.status["orders"]


def test_longs_are_fractions_and_shorts_whole_shares_at_alpaca(trader):
    trader.rules = Rules(cash=10_000, window=20, cost_bps=0)
    trader.script((0.3333, -0.3333), (0, 0)).run()
    assert trader.held == trader.booked == (pytest.approx(33.33), -66)
    trader.fake.add_bar((100, 50))
    trader.run()
    assert trader.held == trader.booked == (0, 0)


def test_a_leg_below_the_smallest_order_leaves_both_untraded(fake, trader):
    trader.rules = Rules(cash=10_000, window=20)
    trader.script((0.004, -0.004)).run()
    assert not fake.sends
    assert "neither is held" in trader.reasons("refused_order")
