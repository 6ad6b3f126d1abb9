"""Holidays, halts and delistings, in both engines."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.errors import SettingError
from cointel_bt.feeds import Universe, load_universe, read_members, simulate_universe
from cointel_bt.policies import KEEP, PortfolioPolicy
from tests import support
from tests.portfolio.universes import (
    WINDOW,
    equity_from_orders,
    fills,
    run,
    scripted,
    universe_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
NONE = math.nan
both_engines = pytest.mark.parametrize("engine", ["batch", "backtrader"])


def halted(bars, opens_at, closes_at):
    """A is bought or sold at 10, halts, and reopens; a bar later it closes one higher."""
    gap, idle = [NONE] * bars, [5] * (bars + 5)
    closes = {"A": [10, 10, 10, *gap, closes_at, closes_at + 1], "B": idle}
    return universe_of(closes, {"A": [10, 10, 10, *gap, opens_at, closes_at], "B": idle})


def blanked(universe, rows, columns):
    close, opens = universe.close.copy(), universe.open.copy()
    close[np.ix_(rows, columns)] = opens[np.ix_(rows, columns)] = np.nan
    return replace(universe, close=close, open=opens, volume=None)


class TestAHalt:
    @both_engines
    @pytest.mark.parametrize("bars", [2, 5, 8, 60])
    @pytest.mark.parametrize(("weight", "equity"), [(0.4, [800, 840]), (-0.4, [1200, 1160])])
    def test_costs_its_holder_the_move_however_long_it_lasts(self, engine, bars, weight, equity):
        found = scripted(halted(bars, 4, 5), [weight, 0], engine=engine, delisting_loss=0.3)
        assert found.bars["equity"].tolist()[-2:] == pytest.approx(equity)
        assert [one.kind for one in found.events] == ["delisted", "reopened"] * (bars >= 5)

    @both_engines
    @pytest.mark.parametrize("fill", ["next", "next-close", "close"])
    @pytest.mark.parametrize("weight", [0.4, -0.4])
    def test_ends_as_it_does_for_a_pair_with_all_its_fees(self, engine, fill, weight):
        universe = halted(12, 4, 5)
        terms = {"cost_bps": 30, "borrow_bps": 900, "fill": fill}
        portfolio = scripted(universe, [weight, 0], engine=engine, delisting_loss=0.3, **terms)
        priced = universe.close[:, 0] > 0
        pair = support.pair_of(
            universe.close[priced], universe.open[priced], universe.times[priced]
        )
        alone = support.run(pair, support.Scripted(((weight, 0),)), window=0, cash=1000, **terms)
        assert portfolio.bars["equity"].iloc[-1] == pytest.approx(alone.bars["equity"].iloc[-1])

    @both_engines
    @pytest.mark.parametrize("asked_on", [4, 9])
    def test_keeps_an_order_to_sell_for_the_open_at_which_it_ends(self, engine, asked_on):
        targets = [[0.4, 0], *[None] * (asked_on - 1), [0, 0]]
        found = scripted(halted(8, 4, 5), *targets, engine=engine)
        assert fills(found)[1:] == [(7, "A", -40, 10), (11, "A", 40, 10), (11, "A", -40, 4)]
        assert found.bars["equity"].iloc[-1] == pytest.approx(760)
        assert found.symbols["profit"].tolist() == pytest.approx([-240, 0])

    @pytest.mark.parametrize("strategy", ["peers", "hold"])
    def test_on_the_bar_of_a_choice_sells_nothing(self, strategy):
        universe = blanked(simulate_universe(24, 110, seed=5, sectors=6), [100, 101], [3])
        found = run(universe, strategy, settings={"reselect": 40})
        shares = found.weights.iloc[:, 3] * found.bars["equity"] / universe.close[WINDOW:, 3]
        assert shares.iloc[42] == pytest.approx(shares.iloc[39]) != 0
        assert shares.iloc[45] != 0

    @both_engines
    def test_that_is_still_quoted_is_not_written_off_until_its_rows_stop(self, engine):
        volume = np.array([[9, 9, *[0] * 8, NONE, NONE], [9] * 12]).T
        quoted = universe_of({"A": [10] * 10 + [NONE] * 2, "B": [5] * 12})
        found = scripted(load_universe(replace(quoted, volume=volume)), [0.4, 0], engine=engine)
        assert fills(found) == [(1, "A", 40, 10), (10, "A", -40, 10)]

    def test_looks_like_a_delisting_until_it_ends(self):
        universe = simulate_universe(12, 150, seed=2, sectors=3)
        halt, gone = (blanked(universe, range(88, end), [4]) for end in (120, 150))
        first, second = (run(one, "peers", delisting_loss=0.5) for one in (halt, gone))
        pd.testing.assert_frame_equal(first.bars[: 120 - WINDOW], second.bars[: 120 - WINDOW])
        assert first.bars["equity"].iloc[120 - WINDOW] != second.bars["equity"].iloc[120 - WINDOW]

    @both_engines
    @pytest.mark.parametrize(
        ("limits", "expected"),
        [({}, [0.4, -0.2, 0.2]), ({"max_net": 0.3}, [0.4, -0.2, 0.1])],
    )
    def test_counts_towards_the_caps_though_it_is_to_be_sold(self, engine, limits, expected):
        universe = universe_of({"A": [10, 10, NONE, NONE, 10], "B": [10] * 5, "C": [10] * 5})
        targets = [0.4, -0.4, 0], None, {"B": -0.4, "C": 0.4}
        found = scripted(universe, *targets, engine=engine, max_gross=0.8, **limits)
        assert found.weights.iloc[3].tolist() == pytest.approx(expected)
        assert found.weights.iloc[4, 0] == 0

    def test_keeps_room_under_the_cap_for_an_order_that_waits(self):
        universe = universe_of({"A": [10, NONE, NONE, 10], "B": [10] * 4})
        found = scripted(universe, [0.7, 0], [KEEP, -0.8])
        assert found.weights.iloc[3].tolist() == pytest.approx([0.7, -0.3])


class TestAHoliday:
    @both_engines
    @pytest.mark.parametrize(
        ("bars", "kinds"), [(7, []), (11, ["delisted"] * 2 + ["reopened"] * 2)]
    )
    def test_of_a_whole_market_is_no_delisting_for_two_weeks(self, engine, bars, kinds):
        shut = [10, 10, *[NONE] * bars, 10]
        universe = universe_of({"A": shut, "B": shut, "IDLE": [5] * len(shut)})
        found = scripted(universe, [0.4, -0.4, 0], engine=engine)
        assert [one.kind for one in found.events] == kinds

    def test_does_not_hide_the_one_symbol_that_fails_to_come_back(self):
        shut = {name: [10, 10, NONE, NONE, *[10] * 4] for name in "BCD"}
        universe = universe_of({"A": [10, 10, *[NONE] * 6], **shut, "E": [5] * 8})
        assert fills(scripted(universe, {"A": 0.4}))[-1] == (6, "A", -40, 10)

    def test_is_not_two_delistings_on_one_day_among_many(self):
        gone = {name: [10, 10, *[NONE] * 5] for name in "AB"}
        universe = universe_of(gone | {name: [5] * 7 for name in "CDEF"})
        assert fills(scripted(universe, {"A": 0.4}))[-1] == (6, "A", -40, 10)

    @pytest.mark.parametrize("strategy", ["peers", "distance", "hold"])
    @pytest.mark.parametrize("shut", [[3], list(range(12))])
    @pytest.mark.parametrize("bar", [40, WINDOW + 40])
    def test_on_the_first_or_last_bar_of_a_choice_bars_nobody(self, strategy, shut, bar):
        universe = simulate_universe(24, 130, seed=5, sectors=6)
        chosen = {"reselect": 40, "pairs": 48} | ({"books": 1} if strategy == "distance" else {})
        plain, holiday = (
            run(one, strategy, settings=chosen)
            for one in (universe, blanked(universe, [bar], shut))
        )
        pairs = holiday.pairs[holiday.pairs["end"] >= holiday.bars.index[45]]
        assert {*pairs["x"], *pairs["y"]} >= {universe.symbols[at] for at in shut}
        exposure = [one.weights.iloc[45:, shut].abs().sum().sum() for one in (plain, holiday)]
        assert exposure[1] > 0
        assert len(shut) == 1 or exposure[1] == pytest.approx(exposure[0], rel=0.25)

    @pytest.mark.parametrize("strategy", ["peers", "zscore"])
    @pytest.mark.parametrize("shares", [4, 12])
    def test_shares_beside_coins_are_traded_whichever_day_the_file_starts(self, strategy, shares):
        market = simulate_universe(16, 170, seed=1, sectors=4)
        counts = []
        for start in ("2024-01-07", "2024-01-10"):  # A Sunday and a Wednesday.
            days = pd.date_range(start, periods=len(market))
            universe = blanked(market, np.flatnonzero(days.day_of_week > 4), range(shares))
            universe = replace(universe, times=days.to_numpy().astype("datetime64[s]"))
            orders = run(universe, strategy, settings={"reselect": 42}, window=63).orders
            counts.append(orders["symbol"].isin(market.symbols[:shares]).sum())
        assert min(counts) > max(0.6 * max(counts), 20)


class TestARepeatedLabel:
    FLAT = universe_of({name: [10] * 3 for name in "AB"})

    @both_engines
    def test_adds_up(self, engine):
        found = scripted(self.FLAT, pd.Series([0.1, -0.3, 0.15], list("ABA")), engine=engine)
        assert found.weights.iloc[1].tolist() == pytest.approx([0.25, -0.3])

    def test_is_refused_beside_keep(self):
        with pytest.raises(SettingError, match="named 'A' twice, once with KEEP"):
            scripted(self.FLAT, pd.Series([KEEP, 0.15], list("AA")))


@st.composite
def ragged_markets(draw):
    """Eight members on two calendars with holidays and halts, and an outsider on a third."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    days = pd.date_range("2024-01-01", periods=157)[draw(st.integers(0, 6)) :][:150]
    close = simulate_universe(9, 150, int(random.integers(1000)), sectors=2).close.copy()
    coins = draw(st.integers(0, 4))
    close[days.day_of_week > 4, coins:8] = np.nan
    for columns in (slice(0, 8), slice(4, 8), *random.integers(0, 9, 3)):
        first = random.integers(20, 140)
        length = draw(st.sampled_from([1, 3, 7] + [20, 99] * np.isscalar(columns)))
        close[first : first + length, columns] = np.nan
    close[random.random(close.shape) < 0.01] = np.nan
    opens = close * np.exp(random.normal(0, 0.004, close.shape))
    names = tuple("ABCDEFGHZ")
    members = read_members(pd.DataFrame({"symbol": names[:8], "start": "2020-01-01", "end": None}))
    return Universe(names, days.to_numpy().astype("datetime64[s]"), close, opens, members)


@dataclass
class Restless(PortfolioPolicy):
    """Asks for too much of random symbols, and closes the others, whether or not they trade."""

    def decide(self, bar):
        random = np.random.default_rng(bar.index)
        weights = random.normal(0, 0.3, 9) * (random.random(9) < 0.6)
        return weights[: len(bar.close)]


@settings(max_examples=12)
@given(ragged_markets(), st.sampled_from(["peers", "distance", "zscore", Restless()]))
def test_an_outsider_changes_no_trade_and_money_adds_up(market, strategy):
    terms = {"window": 40, "delisting_loss": 0.2}
    universe = load_universe(market)
    found = run(universe, strategy, **terms)
    without = run(load_universe(market, symbols=list("ABCDEFGH")), strategy, "backtrader", **terms)
    pd.testing.assert_frame_equal(found.orders, without.orders, rtol=1e-7)
    equity, _ = equity_from_orders(found.orders, universe.to_frame(), found.bars.index)
    np.testing.assert_allclose(found.bars["equity"], equity, rtol=1e-10)
    assert found.symbols["profit"].sum() == pytest.approx(equity[-1] - 100_000, abs=1e-6)


@given(ragged_markets())
def test_no_cap_is_passed_by_choice(market):
    """With free fills at the deciding close, what is held after each bar is what was chosen."""
    universe = load_universe(market)
    limits = {"max_gross": 0.8, "max_weight": 0.25, "fill": "close", "cost_bps": 0}
    weights = np.abs(run(universe, Restless(), window=5, **limits).weights.to_numpy())
    priced = universe.close[5:] > 0
    room = np.maximum(0.8 - (weights * ~priced).sum(axis=1), 0)
    assert ((weights * priced).sum(axis=1) <= room + 1e-9).all()
    assert (weights * priced).max() <= 0.25 + 1e-9
