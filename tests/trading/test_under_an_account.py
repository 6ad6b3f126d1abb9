"""Fills, lots and strategies under an account, against sums worked out separately."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.policies._no_trade import edges_with_fixed_fee
from tests import support
from tests.portfolio.universes import WINDOW, fills, ragged, run, scripted, universe_of

FREE = {"lots": {"long": 0, "short": 0}}
WHOLE = {"lots": {"long": 1, "short": 1}}
FEE = {**FREE, "commission": {"minimum": 5}, "market": {"spread_bps": 0, "tick": 0, "impact": 0}}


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


class TestTheShareOfVolume:
    def market(self, *volumes):
        universe = universe_of({name: [10] * 7 for name in "ABC"[: len(volumes)]})
        return replace(universe, volume=np.ones((7, 1)) * volumes)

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
