"""New tickers, mergers, spin-offs and splits, at Alpaca with its record and at IB without one."""

from dataclasses import replace
from datetime import timedelta

import pytest

from cointel_bt.errors import BrokerError
from cointel_bt.paper._alerts import Alerts
from cointel_bt.paper._commands.review import review
from cointel_bt.paper._commands.status import read_run
from cointel_bt.paper._state.journal import Journal
from cointel_bt.policies import KEEP
from cointel_bt.research import paper_report
from tests.paper.portfolios import HELD, PRICES, PortfolioTrader
from tests.paper.support import Trader, between_polls, die_sending, kinds, trade
from tests.portfolio.universes import Scripted

stocks = pytest.mark.parametrize("fake", ["alpaca", "ib"], indirect=True)
WEIGHTS = (0.04, -0.04, 0.06, -0.06, 0.08, -0.08)


@pytest.fixture
def trader(fake, tmp_path):
    """It buys ``HELD`` and keeps it."""
    trader = PortfolioTrader(fake, tmp_path / "s.db")
    trader.policy = Scripted((WEIGHTS,))
    return trader


@pytest.fixture
def notified(monkeypatch):
    sent = []
    monkeypatch.setattr(Alerts, "send", lambda _, title, text, *level: sent.append((title, text)))
    return sent


def start(trader, **options):
    return trade(trader.symbols, trader.state, trader.policy, **trader.options | options)


def next_day(trader, *actions):
    """A bar closes at today's prices, the actions happen overnight, and the runner starts."""
    fake = trader.fake
    fake.add_bar([fake.prices[symbol] for symbol in fake.symbols])
    fake.now += timedelta(minutes=6)
    for action in actions:
        action()
    return start(trader)


def assert_in_step(trader, users=None):
    """The run's positions and profit are the account's, but for the user's own shares."""
    status, fake = trader.status, trader.fake
    ours = {symbol: n - (users or {}).get(symbol, 0) for symbol, n in fake.positions.items()}
    held = {symbol: n for symbol, n in status["positions"].items() if n}
    assert held == {symbol: n for symbol, n in ours.items() if n}
    assert not (status.get("frozen") or status["halted"])
    if users is None:
        assert status["equity"] - 10_000 == pytest.approx(fake.equity - 100_000, abs=1e-6)


@stocks
def test_a_position_follows_its_new_ticker_whichever_the_list_has(fake, trader, notified):
    trader.policy = Scripted((WEIGHTS, None, {"S000": KEEP, "S003": -0.03}))
    start(trader)
    found = next_day(trader, lambda: fake.rename("S003", "NEW"))
    assert (found["positions"]["NEW"], found["renamed"]) == (-60, {"S003": "NEW"})
    assert len(fake.orders) == 10
    trader.symbols = fake.symbols
    assert next_day(trader)["removed"] == []
    assert fake.positions == {"S000": 4, "NEW": -30}
    assert notified == [("corporate action", "S003 now trades as NEW. Our -60 shares go with it.")]
    assert review(trader.state).fills["symbol"].tolist().count("NEW") == 1
    trader.flatten()
    assert fake.positions == {}


@stocks
def test_a_takeover_for_cash_closes_the_hedge_that_same_morning(fake, trader):
    start(trader)
    next_day(trader)
    fake.merge("S004", cash=25.0)
    start(trader)
    assert fake.positions == dict(zip(trader.symbols[:4], HELD, strict=False))
    assert_in_step(trader)


def test_the_price_of_a_takeover_is_the_brokers(fake, trader):
    start(trader)
    assert next_day(trader, lambda: fake.merge("S004", cash=26.0))["equity"] == 10_032
    assert next_day(trader, lambda: fake.delist("S003", worthless=True))["equity"] == 10_632
    assert_in_step(trader)


@stocks
def test_a_merger_for_a_members_shares_and_cash_joins_its_position(fake, trader, notified):
    start(trader)
    # 32 shares at 25 become 5.76 at 100 and 7 a share. IB pays the fraction in cash.
    next_day(trader)
    fake.merge("S004", cash=7.0, into="S000", ratio=0.18)
    start(trader)
    # The part of the hedge that stood against the cash is closed: 224 or 300 of 800.
    expected = {"alpaca": (4 + 5.76, -14), "ib": (4 + 5, -13)}[fake.broker]
    assert (trader.booked[0], trader.booked[5]) == expected
    next_day(trader)
    assert_in_step(trader)
    assert [title for title, _ in notified] == ["corporate action"]
    assert "S004 was taken over" in notified[0][1]


@stocks
@pytest.mark.parametrize(("parent", "price"), [("S002", 1.0), ("S003", 8.0)])
def test_spun_off_shares_are_closed_and_the_parent_is_not_taken_for_split(
    fake, trader, notified, parent, price
):
    """A long parent loses 2.5% of its worth, and a short one 40%."""
    start(trader)
    found = next_day(trader, lambda: fake.spin_off(parent, "KID", 0.5, price))
    assert trader.orders[-1] == ("KID", -0.5 * HELD[trader.symbols.index(parent)])
    assert (found["equity"], found["net"]) == pytest.approx((10_000, 0), abs=0.002)
    next_day(trader)
    assert_in_step(trader)
    assert [title for title, _ in notified] == ["corporate action"]


@stocks
def test_the_users_own_shares_and_what_they_bring_are_never_touched(fake, trader):
    fake.add_shares("S002", 10.0)
    start(trader, difference="theirs")
    next_day(trader, lambda: fake.spin_off("S002", "KID", 0.5, 2.0))
    next_day(trader, lambda: fake.merge("S002", into="S000", ratio=0.2))
    assert_in_step(trader, users={"KID": 5, "S000": 2})
    trader.flatten()
    assert fake.positions == {"KID": 5, "S000": 2}


@pytest.mark.parametrize(
    ("action", "left"),
    [
        (lambda fake: fake.spin_off("S003", "KID", 0.5, 2.0), {"S003": 60, "KID": 30}),
        (lambda fake: fake.merge("S003", into="S000", ratio=0.1), {"S000": 6}),
    ],
)
def test_a_short_as_large_as_the_users_holding_waits_for_no_delivery(fake, trader, action, left):
    """The account nets them to nothing, so the broker has nothing to deliver."""
    fake.add_shares("S003", 60.0)
    start(trader, difference="theirs")
    next_day(trader, lambda: action(fake))
    trader.flatten()
    assert fake.positions == left


def as_a_release_left_it(state):
    """Releases kept neither the account's other holdings nor the broker's ids."""
    with Journal.to_write(state) as journal:
        book = read_run(journal)[1]
        book.other_holdings, book.ids = None, {}
        journal.commit(book)


@stocks
def test_shares_that_came_just_before_an_upgrade_are_closed_or_named(fake, trader, notified):
    fake.add_shares("OWN", 7.0)
    start(trader)
    as_a_release_left_it(trader.state)
    next_day(trader, lambda: fake.spin_off("S003", "KID", 0.5, 2.0))
    trader.flatten()
    left = {"alpaca": {"OWN": 7}, "ib": {"OWN": 7, "KID": -30}}[fake.broker]
    assert fake.positions == left
    (news,) = [text for _, text in notified if "count as yours" in text]
    assert ("7 OWN" in news, "-30 KID" in news) == (True, "KID" in left)


def test_shares_that_arrive_days_late_are_counted_meanwhile_and_closed_then(fake, trader):
    start(trader)
    fake.books_late = True
    next_day(trader, lambda: fake.spin_off("S002", "KID", 0.5, 8.0))
    found = next_day(trader)
    assert (found["equity"], "KID" in found["positions"]) == (pytest.approx(10_000), False)
    next_day(trader, fake.book_actions)
    assert trader.orders[-1] == ("KID", -15)
    assert_in_step(trader)


def test_a_merger_that_is_booked_days_late_halts_nothing(fake, trader):
    start(trader)
    fake.books_late = True
    next_day(trader, lambda: fake.merge("S004", into="S000", ratio=0.25))
    next_day(trader)
    next_day(trader, fake.book_actions)
    assert trader.held == (*HELD[:4], 0, 0) and ("S000", -5) in trader.orders
    assert_in_step(trader)


@pytest.mark.parametrize("sent", [True, False])
def test_a_kill_while_received_shares_are_closed_sells_them_once(fake, trader, monkeypatch, sent):
    start(trader)
    fake.add_bar(PRICES)
    fake.spin_off("S002", "KID", 0.5, 2.0)
    trader.run = lambda: start(trader, patience=60)
    die_sending(trader, monkeypatch, 2, sent=sent)
    trader.run()
    assert trader.orders[10:] == [("S002", 1), ("KID", -15)]
    assert_in_step(trader)


@stocks
def test_flatten_closes_what_arrived_since_the_last_run(fake, trader):
    start(trader)
    next_day(trader)
    fake.spin_off("S003", "KID", 0.5, 2.0)
    fake.rename("S000", "NEW")
    trader.flatten()
    assert fake.positions == {}


def test_a_fraction_that_a_merger_leaves_short_is_closed(fake, trader):
    trader.rules = replace(trader.rules, lot=0)
    trader.policy = Scripted(((0.045, 0, 0, -0.06, 0, 0),))
    start(trader)
    next_day(trader)
    fake.merge("S003", into="S000", ratio=0.1)
    fake.positions["S000"] = 4.5 - 6  # The fake itself would pay the fraction in cash.
    trader.flatten()
    assert (fake.positions, trader.orders[-1]) == ({}, ("S000", 1.5))


def test_a_symbol_that_was_taken_over_is_not_asked_for_again(fake, trader, caplog):
    start(trader)
    next_day(trader, lambda: fake.merge("S004", cash=25.0))
    assert "S004" not in [one for one in fake.requests if "bars" in one.path][-1].fields["symbols"]
    assert "No recent bars" not in caplog.text


@stocks
def test_a_reverse_split_pays_cash_for_the_fraction(fake, trader, notified):
    start(trader)
    next_day(trader, lambda: fake.split("S005", 1 / 3))
    assert trader.booked[5] == -6
    assert_in_step(trader)
    assert [title for title, _ in notified] == ["corporate action"]


@stocks
def test_a_runner_that_stays_up_follows_them_too(fake, trader, monkeypatch):
    def close():
        fake.add_bar([fake.prices[symbol] for symbol in fake.symbols], stay_closed=True)

    def morning():
        fake.rename("S000", "NEW")
        fake.merge("S004", into="S002", ratio=1.25)
        fake.spin_off("S001", "KID", 1.0, 5.0)
        fake.open_market()

    between_polls(monkeypatch, close, morning, close, fake.open_market)
    assert start(trader, once=False)["bars"] == 8
    assert fake.positions == {"NEW": 4, "S001": -8, "S002": 30, "S003": -60}
    assert ("KID", 8) in trader.orders
    assert "KID" in set(paper_report(trader.state).fills["symbol"])
    assert_in_step(trader)


class TestAPair:
    @pytest.fixture
    def trader(self, fake, tmp_path):
        trader = Trader(fake, tmp_path / "s.db")
        fake.fee_rate, trader.symbols = 0.0, fake.symbols
        start(trader)
        return trader

    @stocks
    def test_follows_a_new_ticker(self, fake, trader):
        assert next_day(trader, lambda: fake.rename("KO", "COKE"))["bars"] == 22
        assert_in_step(trader)

    @stocks
    def test_stops_and_closes_all_once_a_leg_is_taken_over(self, fake, trader):
        found = next_day(trader, lambda: fake.merge("KO", into="PEP", ratio=1.0, cash=50.0))
        assert (fake.positions, found["stopped"]) == ({}, "KO no longer trades")
        assert_in_step(trader)

    def test_gets_its_hedge_back_after_a_spin_off(self, fake, trader):
        next_day(trader, lambda: fake.spin_off("KO", "KID", 1.0, 25.0))
        assert fake.positions == {"KO": 40, "PEP": -60}
        assert_in_step(trader)


class TestClosingOnly:
    def test_a_position_is_reduced_but_not_reversed(self, fake, trader):
        trader.policy = Scripted((WEIGHTS, (-0.04, 0.04, *[KEEP] * 4)))
        start(trader)
        assert (
            "S000 may only be closed"
            in next_day(trader, lambda: fake.close_only.add("S000"))["refused"]
        )
        assert trader.held == (0, 0, *HELD[2:])

    def test_flatten_closes_it(self, fake, trader):
        start(trader)
        fake.close_only.add("S003")
        trader.flatten()
        assert fake.positions == {}

    def test_an_inactive_position_fails_one_trade_and_no_later_one(self, fake, trader):
        trader.policy = Scripted((WEIGHTS, *[(0, 0, 0, 0, 0.04, -0.04)] * 3))
        start(trader)
        assert "S000" in next_day(trader, lambda: fake.inactive.add("S000"))["refused"]
        assert [next_day(trader)["refused"] for _ in range(2)] == [None, None]
        assert (trader.held[0], trader.nets()[-1]) == (4, pytest.approx(0, abs=40))
        assert kinds(trader.state).count("stood_down") == 1


class TestAnUnexplainedDifference:
    @stocks
    def test_freezes_its_symbol_with_its_hedge_while_the_rest_trade(self, fake, trader, notified):
        trader.policy = Scripted((WEIGHTS, (0.02, -0.02, 0, 0, 0.08, -0.08)))
        start(trader)
        found = next_day(trader, lambda: fake.add_shares("S003", 7.0))
        assert trader.held == (2, -4, 30, -53, 32, -20)
        assert (list(found["frozen"]), found["halted"]) == (["S003"], None)
        next_day(trader)
        assert [title for title, _ in notified] == ["symbol frozen"]
        assert "-53 S003 where the journal has -60" in notified[0][1]
        next_day(trader, lambda: fake.add_shares("S003", -7.0))
        assert trader.held == (2, -4, 0, 0, 32, -20)
        assert_in_step(trader)

    def test_in_half_of_the_positions_halts_the_run(self, fake, trader):
        start(trader)
        for symbol in trader.symbols[:3]:
            del fake.positions[symbol]
        with pytest.raises(BrokerError, match=r"0 S000 where the journal has 4.*halted"):
            next_day(trader)
        assert len(fake.orders) == 10

    def test_in_the_symbol_of_a_lost_order_keeps_it_from_being_sent_again(
        self, fake, trader, monkeypatch
    ):
        die_sending(trader, monkeypatch, 1, sent=True)
        (lost,) = fake.orders
        fake.orders.clear()
        assert list(start(trader, patience=60)["frozen"]) == [lost.symbol]
        assert fake.positions[lost.symbol] == lost.quantity

    @pytest.mark.parametrize("fake", ["ib"], indirect=True)
    def test_a_split_that_is_booked_late_freezes_only_until_then(self, fake, trader):
        start(trader)
        fake.books_late = True
        found = next_day(trader, lambda: fake.split("S002", 2.0))
        assert (list(found["frozen"]), found["bars"], found["equity"]) == (["S002"], 7, 10_000)
        next_day(trader, fake.book_actions)
        assert trader.booked[2] == 60
        assert_in_step(trader)

    @pytest.mark.parametrize("fake", ["ib"], indirect=True)
    def test_a_large_dividend_passes_for_a_split_for_only_three_bars(self, fake, trader):
        start(trader)
        found = [next_day(trader, lambda: fake.pay_dividend("S002", 5.0))]
        found += [next_day(trader) for _ in range(3)]
        assert [bool(one["frozen"]) for one in found] == [True, True, True, False]
        assert trader.held[2] == 40
        assert_in_step(trader)

    def test_a_frozen_symbol_does_not_make_the_nights_split_a_difference(
        self, fake, trader, monkeypatch
    ):
        def close():
            fake.add_shares("S003", 7.0)
            fake.add_bar(PRICES, stay_closed=True)

        between_polls(monkeypatch, close, lambda: fake.split("S000", 10.0), fake.open_market)
        start(trader, once=False)
        assert kinds(trader.state).count("frozen") == 1
