"""Alpaca has a record of corporate actions and IB has none. Both must tell the same story."""

import math
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cointel_bt.brokers._actions import Holding
from cointel_bt.brokers._alpaca.actions import read_actions
from tests.brokers.fakes import running

A, B, C, D = "S000", "S001", "S002", "S003"
PRICES = (100.0, 50.0, 20.0, 10.0)
HELD = {A: 30.0, B: 40.0, C: -155.0}
LAST_DAY = date(2024, 3, 4)
at_alpaca = pytest.mark.parametrize("fake", ["alpaca"], indirect=True)
at_ib = pytest.mark.parametrize("fake", ["ib"], indirect=True)


@pytest.fixture(params=["alpaca", "ib"])
def fake(request):
    with running(request.param) as fake:
        fake.list_symbols(len(PRICES))
        fake.load([PRICES] * 40)
        yield fake


@pytest.fixture
def actions(fake):
    """Gives the actions since the account was as in ``HELD``, each as a tuple of its terms."""
    venue = fake.connect()
    names = dict(zip((A, B, C, D), fake.symbols, strict=True))
    fake.positions.update({names[symbol]: shares for symbol, shares in HELD.items()})
    ids = venue.instrument_ids(fake.symbols)
    known = [Holding(s, fake.positions.get(s, 0), fake.prices[s], ids[s]) for s in fake.symbols]

    def look():
        fake.now += timedelta(hours=2)
        found, again = (venue.corporate_actions(known, LAST_DAY) for _ in range(2))
        assert [one.id for one in found] == [one.id for one in again]
        assert len({one.id for one in found}) == len(found)
        return [
            (one.kind, one.symbol, one.kept, one.new_symbol, one.received, told(one.cash))
            for one in found
        ]

    return look


def told(cash):
    return None if math.isnan(cash) else cash


def on_record(fake, cash):
    return cash if fake.broker == "alpaca" else None


def test_a_dividend_and_the_users_own_trades_are_no_actions(fake, actions):
    fake.pay_dividend(A, 2.0)
    fake.add_shares(D, 6)  # Worth just what the dividend took off.
    fake.add_shares(B, 40)  # As a split would give.
    del fake.positions[C]
    assert actions() == []


@pytest.mark.parametrize("symbol", [C, D])
def test_a_new_ticker_whether_held_or_not(fake, actions, symbol):
    fake.rename(symbol, "NEW")
    assert actions() == [("rename", symbol, 0, "NEW", 1, 0)]


@at_ib
def test_a_new_ticker_that_comes_with_a_split(fake, actions):
    fake.split(A, 2)
    fake.rename(A, "NEW")
    assert actions() == [("rename", A, 0, "NEW", 2, 0)]


@pytest.mark.parametrize(("symbol", "ratio"), [(A, 4), (C, 1.5), (C, 0.1), (A, 0.02), (B, 1.05)])
def test_a_split_has_its_own_ratio_though_a_fraction_was_paid_in_cash(fake, actions, symbol, ratio):
    fake.split(symbol, ratio)
    assert actions() == [("split", symbol, pytest.approx(ratio), "", 0, 0)]


@pytest.mark.parametrize(("ratio", "cash"), [(2, 0), (1.2, 40)])
@pytest.mark.parametrize("into", [B, "BUYER"])
def test_a_merger_for_shares_of_a_member_or_a_stranger(fake, actions, into, ratio, cash):
    fake.symbols += ("BUYER",)
    fake.load([(*PRICES, 50.0)] * 40)
    fake.merge(A, cash, into, ratio)
    assert actions() == [("merger", A, 0, into, ratio, on_record(fake, cash))]


def test_a_merger_for_cash_takes_no_shares_that_do_not_fit(fake, actions):
    fake.merge(A, cash=101.0)
    fake.add_shares(D, 500)  # Worth too much.
    fake.add_shares(B, 2)  # Worth too little.
    fake.add_shares(C, -100)  # Of the other sign.
    kind = "merger" if fake.broker == "alpaca" else "delisting"
    assert actions() == [(kind, A, 0, "", 0, on_record(fake, 101))]


@at_ib
def test_shares_that_fit_a_merger_are_the_users_if_bought_by_hand(fake, actions):
    fake.merge(A, cash=100.0)
    fake.trade_by_hand(D, 300)
    assert actions() == [("delisting", A, 0, "", 0, None)]


@at_ib
def test_of_two_that_fit_a_merger_neither_is_taken(fake, actions):
    fake.merge(A, into=B, ratio=2)
    fake.add_shares(D, 300)
    assert actions() == [("delisting", A, 0, "", 0, None)]


@pytest.mark.parametrize("has_traded", [False, True])
@pytest.mark.parametrize(("parent", "price"), [(A, 20.0), (A, 200.0), (C, 10.0)])
def test_a_spin_off_small_or_large_long_or_short(fake, actions, parent, price, has_traded):
    fake.spin_off(parent, "CHILD", 0.2, price)
    fake.pay_dividend(B, 0.5)
    if has_traded:
        fake.add_bar([fake.prices[symbol] for symbol in fake.symbols])
    assert actions() == [("spin_off", parent, 1, "CHILD", 0.2, 0)]


def test_a_new_listing_that_the_user_bought_is_no_spin_off(fake, actions):
    fake.spin_off(D, "CHILD", 0.1, 20.0)
    fake.add_bar([fake.prices[symbol] for symbol in fake.symbols])
    fake.pay_dividend(A, 1.0)
    fake.add_shares("CHILD", 10)
    assert [action for action in actions() if action[1] != D] == []


def test_a_delisting_with_and_without_a_record(fake, actions):
    fake.delist(A, worthless=True)
    fake.delist(C)
    assert actions() == [
        ("delisting", A, 0, "", 0, on_record(fake, 0)),
        ("delisting", C, 0, "", 0, None),
    ]


@at_ib
def test_a_position_that_outlives_its_listing_is_settled_only_when_it_is_paid(fake, actions):
    fake.books_late = True
    fake.merge(A, into=B, ratio=2)
    fake.delist(D)
    assert actions() == [("delisting", D, 0, "", 0, None)]
    fake.book_actions()
    assert actions()[1:] == [("merger", A, 0, B, 2, None)]


@at_alpaca
def test_the_account_tells_what_the_record_does_not_have_yet(fake, actions):
    fake.merge(A, into=B, ratio=2)
    fake.rename(C, "NEW")
    fake.actions.clear()
    assert actions() == [("merger", A, 0, B, 2, None), ("rename", C, 0, "NEW", 1, 0)]


@at_alpaca
def test_an_action_on_what_another_delivered_is_found(fake, actions):
    fake.rename(A, "NEW")
    fake.add_bar(PRICES)
    fake.split("NEW", 2)
    assert [action[:2] for action in actions()] == [("rename", A), ("split", "NEW")]


@at_alpaca
def test_the_rarer_records(fake, actions):
    day = {"process_date": "2024-03-05"}
    unit = {"old_symbol": A, "old_rate": 2, "new_symbol": "SHARE", "new_rate": 2}
    same = {"acquiree_symbol": C, "acquirer_symbol": C, "acquiree_rate": 2, "acquirer_rate": 1}
    fake.other_records = [
        ("stock_dividends", {"symbol": B, "rate": 0.25, **day}),
        ("unit_splits", {**unit, "alternate_symbol": "WARRANT", "alternate_rate": 1, **day}),
        ("rights_distributions", {"source_symbol": B, "new_symbol": "RIGHT", "rate": 3, **day}),
        ("redemptions", {"symbol": D, "rate": 10.5, **day}),
        ("stock_and_cash_mergers", {**same, "cash_rate": 20, **day}),
        ("reverse_splits", {"symbol": D, "new_symbol": "E", "new_rate": 1, "old_rate": 8, **day}),
        ("name_changes", {"old_symbol": B, "new_symbol": B, **day}),  # Only a new CUSIP.
        ("forward_splits", {"symbol": B, "new_rate": 2, "old_rate": 0, **day}),
        ("invented_next_year", {"symbol": B, **day}),
    ]
    assert actions() == [
        ("split", B, 1.25, "", 0, 0),
        ("spin_off", A, 1, "WARRANT", 0.5, 0),
        ("merger", A, 0, "SHARE", 1, 0),
        ("spin_off", B, 1, "RIGHT", 3, 0),
        ("delisting", D, 0, "", 0, 10.5),
        ("split", C, 0.5, "", 0, 10),
        ("rename", D, 0, "E", 0.125, 0),
    ]


@given(st.integers(-9, 9), st.integers(-3, 3))
def test_a_record_counts_from_its_ex_date_until_it_is_processed(ex_day, lag):
    ex_date = LAST_DAY + timedelta(ex_day)
    dates = {"ex_date": str(ex_date), "process_date": str(ex_date + timedelta(lag))}
    lists = {"stock_dividends": [{"id": "a", "symbol": A, "rate": 0.1, **dates}]}
    found = read_actions(lists, LAST_DAY, LAST_DAY + timedelta(2))
    assert [one.day for one in found] == [ex_date] * (-max(lag, 0) <= ex_day <= 2)


@pytest.mark.parametrize("fake", ["binanceusdm", "bybit"], indirect=True)
def test_a_perpetual_is_delisted_and_never_merged(fake, actions):
    gone, _, closed, bought = fake.symbols
    fake.delist(gone)
    del fake.positions[closed]
    fake.add_shares(bought, 300)
    assert actions() == [("delisting", gone, 0, "", 0, None)]
