"""``flatten`` gets a user out whatever the journal doubts, and sells only what is ours."""

import math

import pytest

from cointel_bt.brokers._alpaca.venue import AlpacaVenue
from cointel_bt.brokers._venue import UnavailableError
from cointel_bt.errors import BrokerError
from tests.paper.support import die_sending

ib = pytest.mark.parametrize("fake", ["ib"], indirect=True)


@ib
class TestWhenIBListsNoExecutions:
    def test_a_run_trades_both_legs_at_their_true_prices(self, fake, trader):
        fake.forget_executions, fake.prices["PEP"] = True, 51.0
        assert trader.run()["cash"] == pytest.approx(10_060 - 0.0001 * 6_060)
        assert trader.held == trader.booked == (30, -60)

    @pytest.mark.parametrize(("command", "held"), [("run", (30, -60)), ("flatten", (0, 0))])
    def test_a_restart_books_the_fill_at_the_close(self, fake, trader, monkeypatch, command, held):
        die_sending(trader, monkeypatch, 1, sent=True)
        fake.forget_executions = True
        getattr(trader, command)()
        assert (trader.held, trader.booked, len(fake.sends)) == (held, held, 2)
        assert "no price" in trader.reasons("reconciled")


@pytest.mark.parametrize(("theirs", "found"), [(0, 25), (0, 0), (5, 20)])
def test_fewer_shares_than_booked_are_closed_without_going_past_zero(fake, trader, theirs, found):
    fake.positions["KO"] = float(theirs)
    trader.run(difference="theirs")
    fake.positions["KO"] = float(found)
    assert trader.flatten()["equity"] == 10_000
    assert (trader.held, trader.booked) == ((theirs, 0), (0, 0))


@pytest.mark.parametrize(("found", "left"), [(42, 12), (-8, -8)])
def test_unexplained_shares_are_left_until_the_user_claims_them(fake, trader, found, left):
    trader.run()
    fake.positions["KO"] = float(found)
    with pytest.raises(BrokerError, match=rf"are closed.*{left} KO.*--difference ours"):
        trader.flatten()
    assert (trader.held, trader.booked) == ((left, 0), (0, 0))
    trader.flatten(difference="ours")
    assert trader.held == (0, 0)


@pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
def test_a_split_that_the_broker_has_not_booked_is_no_obstacle(fake, trader):
    trader.run()
    fake.readjust("KO", 0.5)
    trader.flatten()
    assert trader.held == trader.booked == (0, 0)


@pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
def test_the_leg_that_remains_after_a_takeover_is_closed(fake, trader):
    trader.run()
    del fake.positions["KO"]
    fake.symbols, symbols = ("PEP",), fake.symbols
    trader.flatten()
    assert (fake.positions, trader.status["positions"]) == ({}, dict.fromkeys(symbols, 0))


def test_an_order_that_cannot_be_looked_up_is_settled_by_position(fake, trader, monkeypatch):
    die_sending(trader, monkeypatch, 2, sent=True)
    find, lost = AlpacaVenue.find, fake.sends[-1]

    def unreadable(venue, order):
        if order.client_id == lost:
            raise UnavailableError("The reply is unreadable.")
        return find(venue, order)

    monkeypatch.setattr(AlpacaVenue, "find", unreadable)
    trader.flatten()
    assert trader.held == trader.booked == (0, 0)


def test_an_order_that_will_not_end_does_not_hold_the_other_leg(fake, trader):
    fake.stall("KO")
    fake.fail("server_error", on="cancel", accepted=False, times=math.inf)
    with pytest.raises(UnavailableError):
        trader.run()
    with pytest.raises(BrokerError, match=f"{fake.sends[1]}.*may still fill"):
        trader.flatten()
    assert trader.held == trader.booked == (0, 0)


def test_a_fill_on_the_wrong_side_is_closed(fake, trader, monkeypatch):
    accept = fake.accept
    with monkeypatch.context() as patch, pytest.raises(BrokerError, match="halted"):
        patch.setattr(fake, "accept", lambda i, s, size, **wire: accept(i, s, -size, **wire))
        trader.run()
    trader.flatten()
    assert trader.orders == [("PEP", 60), ("PEP", -60)]


def test_a_halted_leg_keeps_its_hedge_and_is_named(fake, trader):
    trader.run()
    fake.halted = {"KO"}
    with pytest.raises(BrokerError, match=r"KO cannot be traded now.*30 KO and -60 PEP"):
        trader.flatten()
    assert trader.held == (30, -60)
