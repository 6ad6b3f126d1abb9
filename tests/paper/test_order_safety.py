"""Single safeguards, each put where no other would catch its failure."""

from dataclasses import replace

import pytest

from cointel_bt.brokers._alpaca.venue import AlpacaVenue
from cointel_bt.brokers._venue import RefusedError, Venue
from cointel_bt.errors import BrokerError
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._state.book import Book
from tests.paper.support import LONG, between_polls, die_sending

binance = pytest.mark.parametrize("fake", ["binanceusdm"], indirect=True)


def after_first_look_up(monkeypatch, alter):
    """Pass the states that follow the first partial fill through ``alter``."""
    find, seen = AlpacaVenue.find, []

    def altered(venue, order):
        state = find(venue, order)
        if state and state.filled:
            seen.append(state)
            return alter(state) if len(seen) == 2 else state
        return state

    monkeypatch.setattr(AlpacaVenue, "find", altered)


class TestPositionsAreCompared:
    @pytest.mark.parametrize("difference", [None, "theirs"])
    def test_before_a_trade_that_waited_for_the_open(self, fake, trader, monkeypatch, difference):
        """No start and no new bar comes between, and ``--difference`` covers only the start."""
        fake.close_market()
        between_polls(monkeypatch, lambda: (fake.positions.update(KO=7.0), fake.open_market()))
        with pytest.raises(BrokerError, match="holds 7 KO where the journal has 0"):
            trader.run(once=False, difference=difference)
        assert fake.sends == []

    def test_before_an_unknown_order_is_sent_again(self, fake, trader, monkeypatch):
        die_sending(trader, monkeypatch, 1, sent=True)
        fake.orders.clear()
        with pytest.raises(BrokerError, match="holds -60 PEP where the journal has 0"):
            trader.run(patience=60)
        assert trader.held == (0, -60)


def test_a_restart_waits_for_an_order_that_is_still_on_its_way(fake, trader, monkeypatch, waited):
    die_sending(trader, monkeypatch, 1, sent=False)
    started, accept, sent_after = waited.now, fake.accept, []
    fake.accept = lambda *order: (sent_after.append(waited.now - started), accept(*order))[1]
    trader.run(patience=60)
    assert sent_after[0] >= AlpacaVenue.doubt_seconds


def test_a_refusal_of_an_order_that_did_arrive_is_booked_as_its_fill(fake, trader, monkeypatch):
    submit = Venue.submit

    def send_and_refuse(venue, order):
        submit(venue, order)
        raise RefusedError("This id is in use.")

    monkeypatch.setattr(Venue, "submit", send_and_refuse)
    trader.run()
    assert (trader.booked, len(fake.sends)) == ((30, -60), 2)


def test_neither_leg_is_traded_while_one_is_halted(fake, trader):
    fake.halted = {trader.x}
    trader.run()
    assert fake.sends == []
    assert "KO cannot be traded now" in trader.reasons("refused_order")


@pytest.mark.parametrize("fault", [{"filled": 0.0, "status": "cancelled"}, {"price": 0.0}])
def test_a_reply_that_lags_or_lacks_a_price_is_not_booked(fake, trader, monkeypatch, fault):
    fake.fill_partly(trader.y, 0.5)

    def spoil(state):
        fake.heal()
        return replace(state, **{"status": "filled", "filled": -60.0, **fault})

    after_first_look_up(monkeypatch, spoil)
    assert (trader.run()["cash"], trader.booked, len(fake.sends)) == (10_000, (30, -60), 2)


@binance
def test_fills_in_two_parts_cost_their_own_prices_and_fees(fake, trader, monkeypatch):
    fake.fill_partly(trader.y, 0.5)
    venue = type(fake.connect())
    find = venue.find

    def then_fill_the_rest(self, order):
        state = find(self, order)
        if state and state.filled == -30:
            fake.prices[trader.y] = 52.0
            fake.heal()
        return state

    monkeypatch.setattr(venue, "find", then_fill_the_rest)
    sold, bought = 30 * 50 + 30 * 52, 30 * 100
    assert trader.run()["cash"] == pytest.approx(10_000 + sold - bought - 0.0004 * (sold + bought))


@binance
def test_a_position_below_the_smallest_order_can_be_closed(fake, trader):
    trader.script((0.01, -0.01)).run()
    fake.prices.update({trader.x: 10.0, trader.y: 5.0})
    trader.flatten()
    assert (len(fake.orders), trader.held) == (4, (0, 0))


def test_borrow_is_charged_from_the_first_close_at_which_a_leg_was_short(fake, trader):
    trader.rules = replace(trader.rules, borrow_bps=3_650)
    trader.run()
    for equity in (10_000, 10_000 - 3_000 * 0.365 / 365):
        fake.add_bar((100, 50))
        assert trader.run()["equity"] == pytest.approx(equity, abs=1e-6)


def test_borrow_is_charged_on_what_was_short_at_the_last_close_and_not_after_the_fill(fake, trader):
    trader.rules = replace(trader.rules, borrow_bps=3_650)  # 0.1% a day.
    trader.script(LONG, (0.1, -0.1), (0, 0)).run()
    for _ in range(3):  # Tuesday's to Thursday's bars.
        fake.add_bar((100, 50))
        trader.run()
    assert review(trader.state).run.bars["borrow_fees"].tolist() == pytest.approx([0, 0, 3, 1])


def test_a_drawdown_counts_from_the_peak_and_not_from_the_start(fake, trader):
    trader.script(LONG).run(max_drawdown=0.05)
    for close in (120, 100):
        fake.add_bar((close, 50))
        stopped = trader.run()["stopped"]
    assert "fell 5.7%" in stopped  # 600 of 10,600.


def test_shares_that_are_not_ours_split_too(fake, trader):
    fake.positions[trader.x] = 5.0
    trader.run(difference="theirs")
    fake.readjust(trader.x, 0.5, split=True)
    trader.flatten()
    assert trader.held == (10, 0)


def test_the_entry_price_averages_purchases_and_ignores_sales():
    book = Book("run", 0.0, 0.0)
    book.widen("AB")
    for shares, price in ((10, 100), (30, 120), (-20, 500)):
        book.add_fill("A", shares, shares * price)
    assert book.entry[0] == 115
