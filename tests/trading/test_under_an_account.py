"""Fills, lots and strategies under an account, against sums worked out separately."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.engines import run_batch
from cointel_bt.errors import SettingError
from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.policies._no_trade import edges_with_fixed_fee
from cointel_bt.trading import Rules
from cointel_bt.trading._liquidity import Liquidity
from tests import support
from tests.portfolio.universes import WINDOW, fills, ragged, run, scripted, universe_of

FREE = {"lots": {"long": 0, "short": 0}}
WHOLE = {"lots": {"long": 1, "short": 1}}
NO_SLIPPAGE = {"market": {"spread_bps": 0, "tick": 0, "impact": 0}}
FEE = {**FREE, "commission": {"minimum": 5}, **NO_SLIPPAGE}


def with_volumes(prices, seed=0, typical=20_000):
    """Uneven volumes, and quoted prices that a two-for-one split halves on bar 100."""
    random = np.random.default_rng(seed)
    sizes = typical * 10 ** random.uniform(-1, 2, len(prices.symbols))
    volume = np.where(
        prices.close > 0, sizes * random.lognormal(0, 0.5, prices.close.shape), np.nan
    )
    quoted = np.where(np.arange(len(prices)) < 100, 2.0, 1.0)[:, None]
    return replace(prices, volume=volume.round(), unadjusted=prices.close * quoted)


def past_liquidity(prices):
    """By pandas: each symbol's mean value traded and volatility, up to the bar before."""
    close = prices.to_frame()
    value = close * 0 + prices.volume * prices.unadjusted
    squares = np.log(close / close.ffill().shift()) ** 2
    value, variance = (one.ewm(halflife=21).mean().shift() for one in (value, squares))
    return value, variance**0.5


@pytest.mark.parametrize("kind", ["pair", "portfolio"])
@pytest.mark.parametrize("fill", ["next", "next-close", "close"])
def test_every_order_and_the_equity_follow_from_the_published_terms(kind, fill):
    terms = {"account": "ib-fixed", "fill": fill, "window": WINDOW, "interest": 0.04, "cash": 4e5}
    if kind == "pair":
        prices = with_volumes(support.gappy_pair(160), typical=3_000)
        found = support.run(prices, "control", **terms)
    else:
        prices = with_volumes(take(ragged(1), columns=slice(3, None)), typical=3_000)
        found = run(prices, "zscore", max_gross=2, **terms)
    value, volatility = past_liquidity(prices)
    close = prices.to_frame()
    quoted, opens = (close * 0 + one for one in (prices.unadjusted / prices.close, prices.open))
    above_the_least = 0
    for order in found.orders.itertuples():
        at = order.date, order.symbol
        shares, worth = abs(order.shares) / quoted.at[at], abs(order.shares) * order.price
        assert order.price == (opens if fill == "next" else close).at[at]
        assert shares == pytest.approx(round(shares))
        assert worth <= 0.05 * value.at[at] * (1 + 1e-9)
        commission = min(max(0.005 * shares, 1), 0.01 * worth) + 0.000072 * shares
        commission += (order.shares < 0) * (27.8e-6 * worth + min(0.000166 * shares, 8.3))
        activity = volatility.at[at] * value.at[at] / (0.02 * 40e6)
        spread = max(8e-4 * volatility.at[at] / 0.02 * activity ** (-1 / 3), 0.01 * shares / worth)
        rate = spread / 2 + volatility.at[at] * math.sqrt(worth / value.at[at])
        above_the_least += rate > 5e-4
        assert order.commission == pytest.approx(commission)
        assert order.cost == pytest.approx(commission + max(rate, 5e-4) * worth)
    assert above_the_least > 20 and "volume_limit" in {event.kind for event in found.events}

    orders, bars = found.orders, found.bars
    shares = orders.pivot_table("shares", "date", "symbol", "sum").reindex(bars.index).fillna(0)
    values = (shares.cumsum() * close.ffill()).loc[bars.index].fillna(0)
    spent = (orders.shares * orders.price + orders.cost).groupby(orders.date).sum()
    cash, before = 4e5, None
    for date, row in bars.iterrows():
        if before is not None:
            days, short = (date - before).days, -values.loc[before].clip(upper=0).sum()
            free = cash - short
            yearly = max(free - 1e4, 0) * 0.035 + max(short - 1e5, 0) * 0.0275
            yearly -= max(-free, 0) * 0.055 - max(-free - 1e5, 0) * 0.005
            assert row.interest == pytest.approx(yearly * days / 360)
            assert row.interest + row.interest_forgone == pytest.approx(cash * 0.04 * days / 365)
            cash += yearly * days / 360 - short * 0.005 * days / 365
        cash, before = cash - spent.get(date, 0), date
        assert row.equity == pytest.approx(cash + values.loc[date].sum(), rel=1e-11)
    assert bars.commission.sum() == pytest.approx(orders.commission.sum())
    assert (bars[["commission", "spread", "impact"]] >= -1e-9).all(axis=None)


def test_a_fill_knows_nothing_of_its_own_bars_volume_or_close():
    universe = with_volumes(ragged(2))
    whole = run(universe, "zscore", account="ib-tiered", cash=1e6)
    date = whole.orders["date"].iloc[40]
    later = (universe.times >= date.to_datetime64())[:, None]
    changed = {"volume": 50, "close": 1.3, "unadjusted": 1.3}
    other = {name: getattr(universe, name) * np.where(later, by, 1) for name, by in changed.items()}
    found = run(replace(universe, **other), "zscore", account="ib-tiered", cash=1e6)
    pd.testing.assert_frame_equal(*(one.orders[one.orders.date <= date] for one in (whole, found)))


def test_a_policy_is_told_what_the_ledger_will_charge():
    expected = []

    class Asking(PortfolioPolicy):
        def decide(self, bar):
            if bar.index:
                return None
            target = np.linspace(-0.05, 0.06, 12) * bar.tradable
            expected.extend(sum(bar.costs.estimate(target * bar.equity))[target != 0])
            return target

    account = {**FREE, "commission": {"per_share": 0.01, "minimum": 1}}
    found = run(with_volumes(ragged()), Asking(), account=account, fill="close", window=WINDOW)
    assert found.orders["cost"][: len(expected)].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("account", [None, "alpaca", "ib-fixed"])
@pytest.mark.parametrize("weight", [0.4, -0.4])
def test_a_write_off_that_is_undone_leaves_no_interest_behind(weight, account):
    terms = {"interest": 0.04, "account": account, "cash": 1e6}
    halted, held = (
        scripted(
            universe_of({"A": [10, 10, *[price] * 60, 10], "B": [20] * 63, "C": [5] * 63}),
            [weight, 0, 0],
            **terms,
        ).bars["equity"]
        for price in (np.nan, 10)
    )
    # The interest at stake is up to 3,500. What is left is the interest on that.
    assert halted.iloc[-1] == pytest.approx(held.iloc[-1], abs=20)


class TestTheShareOfVolume:
    def market(self, *volumes, bars=7):
        universe = universe_of({name: [10] * bars for name in "ABC"[: len(volumes)]})
        return replace(universe, volume=np.ones((bars, 1)) * volumes)

    @pytest.mark.parametrize("fill", ["next", "close"])
    def test_the_rest_of_an_order_waits(self, fill):
        account = {**FEE, "commission": {}}
        found = scripted(
            self.market(400, 9e9, 9e9), None, [0.5, -0.3, 0], account=account, fill=fill
        )
        late = fill == "next"
        expected = [(1, "A", 20), (1, "B", -30), (2, "A", 20), (3, "A", 10)]
        assert [(bar - late, *rest) for bar, *rest, _ in fills(found)] == expected
        assert [event.kind for event in found.events] == ["volume_limit"]

    @pytest.mark.filterwarnings("error")
    @pytest.mark.parametrize("fill", ["next", "close"])
    def test_a_purchase_waits_for_the_sale_that_makes_room_for_it(self, fill):
        targets = None, [1, 0, 0], *[None] * 5, [0, 1, 0]
        market = self.market(400, 9e9, 9e9, bars=14)
        found = scripted(market, *targets, account=NO_SLIPPAGE, fill=fill)
        assert [shares for _, name, shares, _ in fills(found) if name == "B"] == [20] * 5
        assert found.bars["gross"].max() == pytest.approx(1)

    @pytest.mark.parametrize("side", [1, -1])
    def test_one_side_leads_the_other_by_no_more_than_the_net_cap(self, side):
        market, target = self.market(400, 9e9, 9e9), [0.5 * side, -0.5 * side, 0]
        found = scripted(market, None, target, account=NO_SLIPPAGE, max_net=0.05)
        assert [side * shares for _, name, shares, _ in fills(found) if name == "B"] == [
            -25,
            -20,
            -5,
        ]

    @pytest.mark.parametrize(
        ("first", "then", "expected"),
        [(0.105, -0.3, [10.5, -9, -29, -30]), (-0.3, 0.3, [-20, -30, -10, 10, 30])],
    )
    def test_a_short_stays_in_whole_shares_on_the_way_between_sides(self, first, then, expected):
        account = {**NO_SLIPPAGE, "lots": {"long": 0, "short": 1}}
        targets = None, [first, 0, 0], None, [then, 0, 0]
        found = scripted(self.market(404, 9e9, 9e9, bars=9), *targets, account=account)
        assert found.orders["shares"].cumsum().tolist() == pytest.approx(expected)

    def test_zeros_before_a_symbols_first_volume_do_not_make_it_look_thin(self):
        market = self.market(1000, 9e9, 9e9, bars=34)
        market.volume[:30, 0] = 0
        found = scripted(market, *[None] * 31, [0.8, 0, 0], account=NO_SLIPPAGE)
        assert fills(found) == [(32, "A", 50, 10), (33, "A", 30, 10)]

    def test_volumes_that_ended_long_ago_are_unknown_and_not_tiny(self):
        liquidity, close = Liquidity(1, 1), np.ones((1, 1))
        liquidity.add(close, close * 1e6, None)
        for _ in range(23_000):
            liquidity.add(close, close * np.nan, None)
        assert liquidity.value_traded() == 0

    def test_a_fraction_is_refused_as_the_percentage(self):
        with pytest.raises(SettingError, match=r"max_volume_percent is 0\.05, which looks like"):
            Rules(account={"market": {"max_volume_percent": 0.05}})

    def test_a_dear_leg_is_not_bought_before_the_other_is_sold(self):
        pair = replace(support.pair_of([[1000, 10]] * 14), volume=np.ones((14, 1)) * [9e9, 400])
        policy = support.Scripted((None, (0, 1), *[None] * 5, (1, 0)))
        free = {"window": 0, "cash": 1000, "cost_bps": 0}
        bars = support.run(pair, policy, account=NO_SLIPPAGE, **free).bars
        assert bars["shares_y"].tolist()[7:13] == [100, 80, 60, 40, 20, 0]
        assert bars["shares_x"].tolist()[7:13] == [0, 0, 0, 0, 0, 1]

    def test_a_pairs_legs_do_not_part(self):
        pair = replace(support.pair_of([[10, 10]] * 7), volume=np.ones((7, 1)) * [400, 9e9])
        terms = {"account": {**FEE, "commission": {}}, "window": 0, "cash": 1000, "borrow_bps": 0}
        bars = support.run(pair, support.Scripted(((0.5, -0.5),)), **terms).bars
        assert bars["shares_x"].tolist()[:5] == pytest.approx([0, 20, 40, 50, 50])
        assert bars["shares_y"].tolist() == pytest.approx((-bars["shares_x"]).tolist())


class TestLots:
    def test_small_shorts_do_not_vanish_while_their_longs_stay(self):
        universe = universe_of({f"S{at}": [100 + at] * 3 for at in range(100)})
        account = {"lots": {"long": 0, "short": 1}}
        found = scripted(universe, [0.004, -0.004] * 50, account=account, cash=10_000)
        shares = found.symbols["shares"]
        assert (shares[shares < 0] == -1).all() and (shares[shares > 0] < 1).all()
        assert abs(found.bars["net"].iloc[-1]) < 0.01 and found.bars["gross"].iloc[-1] > 0.39

    @settings(max_examples=40)
    @given(st.integers(0, 10**6), st.sampled_from([0.3, 2]), st.sampled_from([0, 10]))
    def test_each_side_keeps_its_value_and_no_cap_is_passed(self, seed, gross, lot):
        random = np.random.default_rng(seed)
        prices, target = random.uniform(5, 300, 30) / (lot or 1), random.normal(0, 0.02, 30)
        universe = universe_of({f"S{at}": [price] * 3 for at, price in enumerate(prices)})
        limits = {"max_gross": gross, "max_weight": 0.2, "lot": lot, "cash": 20_000}
        found = scripted(universe, target, account=WHOLE, **limits)
        target *= min(1, gross / np.abs(target).sum())
        shares, held = found.symbols["shares"] / (lot or 1), found.weights.iloc[1].to_numpy()
        assert (shares == shares.round()).all() and (held * target >= 0).all()
        assert (np.abs(held - target) * 20_000 < prices * (lot or 1)).all()
        assert np.abs(held).sum() <= gross + 1e-9
        for side in (target > 0, target < 0):
            assert abs((held - target)[side].sum()) * 20_000 <= (300 if gross < 1 else 150)

    @pytest.mark.parametrize(
        ("weight", "max_gross", "expected"),
        [(0.5, 1, [1, -300]), (0.5, 2, [2, -600]), (0.35, 2, [1, -300]), (0.2, 0.5, [0, 0])],
    )
    def test_a_pairs_cheap_leg_follows_the_lots_of_its_dear_one(self, weight, max_gross, expected):
        pair, policy = support.pair_of([[3000, 10]] * 3), support.Scripted(((weight, -weight),))
        terms = {"account": WHOLE, "window": 0, "cash": 11_000, "max_gross": max_gross}
        found = support.run(pair, policy, **terms)
        assert found.bars[["shares_x", "shares_y"]].iloc[-1].tolist() == expected
        assert ("refused_order" in [one.kind for one in found.events]) == (expected == [0, 0])

    def test_rounding_longs_up_leaves_the_cash_for_their_fees(self):
        universe = universe_of({name: [10] * 3 for name in "ABC"})
        found = scripted(universe, [0.498, 0.497, 0], account={"commission": {"minimum": 2}})
        assert fills(found) == [(1, "A", 49, 10), (1, "B", 49, 10)]

    def test_one_lanes_want_of_cash_does_not_round_down_another(self):
        policy = support.Scripted(((np.array([0.5, 0.16]), np.array([0.5, -0.16])),))
        rules = Rules(account=WHOLE, window=0, cash=1000, borrow_bps=0)
        close = [[[100, 100], [100, 100], [110, 100]]] * 2
        found = run_batch(policy, pd.bdate_range("2024-01-01", periods=3), close, rules)
        assert found.equity[1, -1] == pytest.approx(1000 + 2 * 10 - 400 * 5e-4)

    def test_asking_again_for_about_the_same_moves_no_lot_between_symbols(self):
        universe = universe_of({name: [100] * 4 for name in "ABC"})
        found = scripted(universe, [0.16, 0.14, -0.3], [0.14, 0.16, -0.3], account=WHOLE)
        assert fills(found) == [(1, "A", 2, 100), (1, "B", 1, 100), (1, "C", -3, 100)]


class TestTradingToSuit:
    @pytest.mark.parametrize("ratio", [0, 1e-3, 0.5, 40, 1e5])
    def test_the_two_edges_solve_their_equations(self, ratio):
        outer, inner = edges_with_fixed_fee(np.array(ratio * 2e-6), np.array(1e-3), np.array(2e-3))
        assert (outer - inner) ** 3 * (outer + inner) == pytest.approx(8 * ratio, rel=0.01)
        assert outer * inner * (outer + inner) == pytest.approx(2, rel=0.02)

    def test_the_two_edges_beat_their_neighbours_on_a_random_walk(self):
        """A unit rate, a fee of 2, and a loss for straying that alone would give edges of ±1."""
        outer, inner = edges_with_fixed_fee(np.array(2.0), np.array(1.0), np.array(1.0))

        def cost(outer, inner):
            """For each unit of time, at unit variance: an exit takes outer² − inner²."""
            return (2 + outer - inner) / (outer**2 - inner**2) + 0.75 * (outer**2 + inner**2) / 6

        nearby = [cost(outer * a, inner * b) for a in (0.97, 1, 1.03) for b in (0.97, 1, 1.03)]
        assert cost(outer, inner) == min(nearby)

    @pytest.mark.parametrize("strategy", ["peers", "adaptive"])
    def test_a_least_fee_makes_fewer_and_larger_orders(self, strategy):
        prices = simulate_universe(24, 400, 3) if strategy == "peers" else support.gappy_pair(700)
        trade = run if strategy == "peers" else support.run
        plain, suited = (
            trade(prices, strategy, window=120, cash=20_000, account=one) for one in (None, FEE)
        )
        sizes = [(one.orders.shares * one.orders.price).abs() for one in (plain, suited)]
        assert len(sizes[1]) < 0.7 * len(sizes[0]) and sizes[1].median() > 2 * sizes[0].median()
        charged_afterwards = plain.bars["equity"].iloc[-1] - 5 * len(plain.orders)
        assert suited.bars["equity"].iloc[-1] > charged_afterwards

    def test_peers_trades_a_thin_symbol_less_and_the_others_as_before(self):
        universe = simulate_universe(24, 500, 3)
        volume = np.full(universe.close.shape, 1e7)
        thin = np.arange(24) % 4 == 0
        counts = [
            run(replace(universe, volume=one), "peers", window=120, account=FREE)
            .orders["symbol"]
            .isin(np.array(universe.symbols)[thin])
            .value_counts()
            for one in (volume, np.where(thin, 2e3, volume))
        ]
        assert counts[1][True] < 0.7 * counts[0][True]
        assert counts[1][False] == pytest.approx(counts[0][False], rel=0.2)
