"""No edge is claimed from bad prices or thin symbols, and the verdict says which they were."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import faulty_prices as faults
from cointel_bt import backtest, compare, portfolio
from cointel_bt.feeds import Pair, simulate_universe
from cointel_bt.policies import KEEP, PortfolioPolicy
from cointel_bt.report._pages.liquidity import by_liquidity
from cointel_bt.report._text.backtest import concentration
from cointel_bt.research import sweep
from cointel_bt.research._backtest.series import profits_of
from tests.research.handmade import Fixed, pair_of, reverting_pair

pytestmark = pytest.mark.filterwarnings("ignore::cointel_bt.errors.DataWarning")
DAYS = pd.bdate_range("2020-01-01", periods=120)


class BuyOnce(PortfolioPolicy):
    def __init__(self, weights):
        self.weights = weights

    def decide(self, bar):
        return np.full(len(self.weights), KEEP) if bar.index else self.weights


def long_table(close, volume=None, opens=None):
    names = [f"S{column}" for column in range(close.shape[1])]
    index = pd.MultiIndex.from_product([DAYS, names], names=["date", "symbol"])
    columns = {"open": opens, "close": close, "volume": volume}
    columns = {name: one.ravel() for name, one in columns.items() if one is not None}
    return pd.DataFrame(columns, index).reset_index()


def quiet_prices(symbols=10):
    return 100 * np.random.default_rng(0).lognormal(0, 0.002, (len(DAYS), symbols)).cumprod(axis=0)


def held(close, volume=None):
    """A hundredth of the account in each symbol, bought at the first close."""
    policy = BuyOnce(np.full(close.shape[1], 0.01))
    return portfolio(long_table(close, volume), {"held": policy}, window=0, fill="close")


@cache
def with_fault(fault, symbols):
    prices = faults.faulty_prices(fault, symbols, 600, seed=1)
    if symbols == 2:
        return compare(prices, "control,zscore,hold", engine="batch", window=100)
    return portfolio(prices, window=100)


@pytest.mark.parametrize(
    ("fault", "doubt", "symbols"),
    [
        (faults.small_bad_prints, "suspect prices", 2),
        (faults.small_bad_prints, "suspect prices", 12),
        (faults.long_bad_prints, "suspect prices", 2),
        (faults.long_bad_prints, "suspect prices", 12),
        (faults.thin_symbols, "thinly traded symbols", 12),
    ],
)
def test_an_edge_from_bad_prices_is_withheld_and_the_headline_says_why(fault, doubt, symbols):
    result = with_fault(fault, symbols)
    verdict = result.to_dict()["verdict"]
    assert verdict["edges"] == () and verdict["doubted"]
    assert verdict["headline"].startswith(f"No edge. The result rests on {doubt}, above all ")
    assert (result.statistics.p_value > 0.05).all()


def test_the_symbols_named_as_thin_are_the_thin_ones():
    result = with_fault(faults.thin_symbols, 12)
    named = re.findall(r"(\w+) \(\+", str(result.verdict))
    assert len(named) == 3 and set(named) < set(result.universe.symbols[::2])


def test_a_sweep_claims_no_edge_from_bad_prices():
    prices = faults.faulty_prices(faults.small_bad_prints, 12, 600, seed=1)
    found = sweep(prices, "peers", {"half_life": [8]}, portfolio=True, window=100, train=20)
    assert found.table.deflated_sharpe.item() > 0.95 and found.table.p_value.item() > 0.05
    assert "rests on suspect prices" in found.to_dict()["verdict"]


def test_days_without_trades_get_no_fill_and_give_no_edge():
    result = with_fault(faults.days_without_trades, 12)
    table = faults.faulty_prices(faults.days_without_trades, 12, 600, seed=1)
    idle = result.orders.merge(table, on=["date", "symbol"]).query("volume == 0")
    # A write-off is no order in the market.
    assert len(idle) == (result.events.kind == "delisted").sum() < len(result.orders) / 20
    assert result.verdict.edges == ()


def test_a_real_edge_survives_a_bad_print_and_thin_symbols_beside_it():
    universe = simulate_universe(16, 500, seed=1, reverting=1, half_life=10)
    universe.close[300:302, 0] *= 0.7
    universe.volume[:, 1:3] = 10
    result = portfolio(universe, "peers", window=120)
    assert result.statistics.suspect_profit.item() > 0 < result.statistics.thin_profit.item()
    assert result.verdict.edges == ("peers",) and result.verdict.doubted == ()


def test_a_clear_edge_stands_beside_a_windfall_from_bad_prints_and_the_headline_tells_of_both():
    universe = simulate_universe(16, 500, seed=1, reverting=1, half_life=10)
    for symbol, row in enumerate(range(200, 480, 20)):
        universe.close[row : row + 2, symbol] *= 0.3
    verdict = portfolio(universe, "peers", window=120).verdict
    assert verdict.edges == verdict.doubted == ("peers",)
    assert verdict.headline.endswith("though most of the profit is from suspect prices")


def test_a_lucky_remainder_does_not_rescue_a_profit_made_of_bad_prints():
    """Without the prints, these random walks would just pass at 5%."""
    result = portfolio(faults.faulty_prices(faults.pounds_for_pence, 16, 900, seed=3), window=252)
    assert result.verdict.edges == () and "a print that reverses" in str(result.verdict)
    assert 0.05 < result.statistics.p_value["distance"] <= 5 * 0.05


@pytest.mark.parametrize(
    ("value_of_y", "edges"), [(2e6, ("control",)), (5e5, ()), (0, ("control",))]
)
def test_a_pairs_edge_falls_with_a_thin_leg_and_stands_if_no_volume_is_known(value_of_y, edges):
    pair = reverting_pair()
    pair = Pair(
        pair.symbols, pair.times, pair.close, pair.open, volume=[2e6, value_of_y] / pair.close
    )
    verdict = backtest(pair, engine="batch", window=200).verdict
    assert verdict.edges == edges
    assert ("thinly traded symbols" in verdict.headline) == (not edges)


@pytest.mark.parametrize(("factor", "side"), [(10, 1), (0.1, -1)])
def test_a_split_that_made_the_profit_or_the_loss_is_named_with_its_prices(factor, side):
    close = quiet_prices(2)
    close[60:, 0] *= factor
    result = backtest(pair_of(close), Fixed(0.5, 0), engine="batch", window=0, fill="close")
    made = result.bars.shares_x[59] * (close[60, 0] - close[59, 0])
    assert result.statistics.suspect_profit.item() == pytest.approx(made) and made * side > 0
    assert result.verdict.headline.endswith("suspect prices, above all A on 2020-03-01")
    told = f"from {close[59, 0]:.6g} to {close[60, 0]:.6g} on 2020-03-01, perhaps an unadjusted"
    assert told in str(result.verdict)


def test_profit_by_liquidity_counts_each_symbol_by_the_value_that_it_trades():
    close = quiet_prices(4) * np.linspace(1, [1.5, 1.2, 0.9, 1.1], len(DAYS))
    result = held(close, np.array([5e5, 5e6, 5e6, 5e8]) / close)
    made = 1000 * (close[-1] / close[0] - 1)
    assert result.statistics.thin_profit.item() == pytest.approx(made[0])
    (table,) = by_liquidity(result._record)
    assert [(name, cell.text, cell.below[:3]) for name, cell in table.rows] == [
        ("Under 1M (thin)", f"{made[0]:+.0f}", "25%"),
        ("1M to 10M", f"{made[1] + made[2]:+.0f}", "50%"),
        ("100M or more", f"{made[3]:+.0f}", "25%"),
    ]


def test_one_symbol_or_one_day_that_made_much_of_the_profit_is_named():
    close = quiet_prices() * np.linspace(1, 1.2, len(DAYS))[:, None]
    assert concentration(held(close)._record, "held") == []
    close[70:, 3] *= 2.2
    made, result = close[-1] / close[0] - 1, held(close)
    that_day = ((close[70] - close[69]) / close[0]).sum()
    sentence = (
        f"one symbol, S3, made {made[3] / made.sum():.0%} and "
        f"one day, {DAYS[70].date()}, made {that_day / made.sum():.0%}"
    )
    assert sentence in " ".join(result.summary().split()) and sentence in result.to_html()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), shock=st.sampled_from([1, 100]))
def test_profits_by_bar_add_up_to_the_equity_through_gaps_write_offs_and_ruin(seed, shock):
    random = np.random.default_rng(seed)
    close = 50 * random.lognormal(0, 0.02, (len(DAYS), 5)).cumprod(axis=0)
    close[80:82, 1] *= shock
    close[random.random(close.shape) < 0.05] = close[30:40, 0] = close[100:, 2] = np.nan
    table = long_table(close, opens=close * random.lognormal(0, 0.005, close.shape)).dropna()
    policy = BuyOnce([0.2, -0.2, 0.2, 0.2, -0.2])
    run = portfolio(table, {"it": policy}, window=3, delisting_loss=0.3)._record.first
    change = np.diff(run.bars.equity, prepend=100_000) + run.bars.costs
    np.testing.assert_allclose(profits_of(run).sum(axis=1), change, atol=1e-6)
