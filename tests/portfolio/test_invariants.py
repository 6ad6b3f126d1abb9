"""What must hold for every portfolio strategy, on ragged universes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt.feeds import simulate_universe
from cointel_bt.feeds._bars import take
from tests.portfolio.universes import QUICK, WINDOW, equity_from_orders, ragged, run

every_strategy = pytest.mark.parametrize("strategy", QUICK)
seeds = st.integers(0, 10_000)
few = settings(max_examples=4)
TERMS = [
    {},
    {"fill": "close", "delisting_loss": 0.3},
    {"lot": 1, "max_weight": 0.08, "max_net": 0.02, "min_order": 200, "delisting_loss": 0.5},
]


def dated_by(found, *kinds):
    """Marks the orders in a symbol on the bar of such an event about it."""
    named = {(one.time, one.reason.split()[0]) for one in found.events if one.kind in kinds}
    dates = found.orders["date"].to_numpy().astype("datetime64[s]")
    return np.array([one in named for one in zip(dates, found.orders["symbol"], strict=True)])


@every_strategy
@few
@given(seed=seeds, bars=st.integers(WINDOW + 2, 199))
def test_cutting_off_later_bars_changes_no_earlier_row(strategy, seed, bars):
    whole = ragged(seed)
    cut = take(whole, slice(bars))
    long, short = run(whole, strategy), run(cut, strategy)
    pd.testing.assert_frame_equal(short.bars, long.bars.iloc[: bars - WINDOW], check_exact=True)
    pd.testing.assert_frame_equal(short.weights, long.weights.iloc[: bars - WINDOW])


@every_strategy
@few
@given(seed=seeds)
def test_the_order_and_units_of_symbols_change_no_equity(strategy, seed):
    universe, random = ragged(seed), np.random.default_rng(seed)
    order, units = random.permutation(12), 10 ** random.uniform(-3, 3, 12)
    other = replace(
        universe,
        symbols=tuple(universe.symbols[at] for at in order),
        close=universe.close[:, order] * units,
        open=universe.open[:, order] * units,
        volume=universe.volume[:, order] / units,
    )
    first = run(universe, strategy)
    assert len(first.orders) > 10
    np.testing.assert_allclose(run(other, strategy).bars["equity"], first.bars["equity"], rtol=1e-9)


def test_factor_hedges_too_are_free_of_order_units_and_later_bars():
    universe = replace(simulate_universe(96, 260, sectors=8), groups={})
    order = np.random.default_rng(0).permutation(96)
    close = universe.close[:230, order] * np.geomspace(0.01, 100, 96)
    names = tuple(universe.symbols[at] for at in order)
    other = replace(universe, symbols=names, times=universe.times[:230], close=close, open=close)
    hedged = run(universe, "peers", window=120).bars["equity"]
    np.testing.assert_allclose(run(other, "peers", window=120).bars["equity"], hedged[:110], 1e-9)
    unhedged = run(universe, "peers", settings={"factors": 0}, window=120).bars["equity"]
    assert np.abs(unhedged / hedged - 1).max() > 1e-4


@every_strategy
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("opens", [True, False])
def test_equity_and_profits_equal_a_separate_ledger_of_the_orders(strategy, terms, opens):
    universe = ragged(3, opens=opens)
    found = run(universe, strategy, **terms)
    equity, profit = equity_from_orders(found.orders, universe.to_frame(), found.bars.index)
    np.testing.assert_allclose(found.bars["equity"], equity, rtol=1e-11)
    expected = pd.Series(profit).reindex(universe.symbols, fill_value=0.0)
    np.testing.assert_allclose(found.symbols["profit"], expected, atol=1e-6)
    assert found.pairs["profit"].sum() == pytest.approx(equity[-1] - 100_000, abs=1e-6)
    worth = (found.orders["shares"] * found.orders["price"]).abs()
    plain = ~dated_by(found, "reopened")
    np.testing.assert_allclose(found.orders["cost"][plain], worth[plain] * 5e-4)


@every_strategy
@pytest.mark.parametrize("terms", TERMS)
def test_backtrader_agrees_with_the_batch_engine(strategy, terms):
    universe = ragged(4)
    batch, cerebro = (
        run(universe, strategy, engine, **terms) for engine in ("batch", "backtrader")
    )
    for table in ("bars", "orders", "symbols", "pairs"):
        first, second = getattr(batch, table), getattr(cerebro, table)
        pd.testing.assert_frame_equal(first, second, rtol=1e-9, atol=1e-7)
    assert batch.events == cerebro.events


@every_strategy
@few
@given(seed=seeds)
def test_only_real_prices_are_traded_and_only_members_are_held(strategy, seed):
    universe = ragged(seed)
    found = run(universe, strategy)
    opens = pd.DataFrame(universe.open, pd.DatetimeIndex(universe.times), universe.symbols)
    for order in found.orders[~dated_by(found, "delisted", "reopened")].itertuples():
        assert order.price == opens.at[order.date, order.symbol]
    # The fourth symbol is no member on bars 101 to 139, and the fifth none before 85.
    assert not found.weights.iloc[106 - WINDOW : 141 - WINDOW, 3].any()
    assert not found.weights.iloc[: 86 - WINDOW, 4].any()
    assert found.weights.iloc[-1, 2] == 0
