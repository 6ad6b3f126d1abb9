"""Annual figures follow the dates traded, whatever the calendar of the warm-up was."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cointel_bt import backtest, portfolio
from cointel_bt.engines import run_batch
from cointel_bt.model._calendar import infer_bars_per_year, traded_bars_per_year
from cointel_bt.policies import PortfolioPolicy
from cointel_bt.research import sweep
from cointel_bt.trading import Rules
from tests.research.handmade import Fixed

WINDOW = 100
FREE = {"window": WINDOW, "cost_bps": 0, "engine": "batch"}


class AllInTheShare(PortfolioPolicy):
    def decide(self, bar):
        return {"A": 1.0}


def prices(later):
    """Weekdays through the window, and then four years of another calendar."""
    early = pd.bdate_range("2019-01-01", periods=WINDOW + 1)
    dates = early.append(pd.date_range(early[-1], "2023-06-01", freq=later)[1:])
    returns = np.random.default_rng(1).normal(0.0005, 0.01, (len(dates), 2))
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), dates, ["A", "B"])


def by_the_dates(equity):
    """Growth, volatility and Sharpe ratio, from sums over the years that passed."""
    years = (equity.index[-1] - equity.index[0]).days / 365.25
    returns = equity.pct_change().dropna()
    volatility = np.sqrt(returns.var() * len(returns) / years)
    growth = (equity.iloc[-1] / equity.iloc[0]) ** (1 / years) - 1
    return [growth, volatility, returns.sum() / years / volatility]


@pytest.mark.parametrize("later", ["D", "W-FRI"])
def test_a_pairs_figures_follow_a_new_calendar(later):
    result = backtest(prices(later), Fixed(0.6, -0.3), **FREE)
    found = result.statistics.iloc[0][["annual_growth", "volatility", "sharpe"]].tolist()
    assert found == pytest.approx(by_the_dates(result.equity.iloc[:, 0]))
    assert "Annual figures follow these dates" in result.to_html()


def test_coins_that_join_after_the_window_do_not_shrink_a_shares_figures():
    table = prices("D")
    table["A"] = (100 * 1.08 ** ((table.index - table.index[0]).days / 365.25)).to_numpy()
    table.loc[table.index.day_of_week > 4, "A"] = table.loc[: table.index[WINDOW], "B"] = np.nan
    result = portfolio(table, {"share": AllInTheShare()}, **FREE)
    assert result.statistics.annual_growth.item() == pytest.approx(0.08, abs=0.0005)
    assert result.to_dict()["data"]["traded_bars_per_year"] == pytest.approx(365.25)


def test_a_stated_year_stands_even_if_it_is_the_one_that_would_be_inferred():
    stated = float(backtest(prices("D"), Fixed(0.6, -0.3), **FREE).rules.bars_per_year)
    result = backtest(prices("D"), Fixed(0.6, -0.3), bars_per_year=stated, **FREE)
    returns = result.equity.iloc[:, 0].pct_change()
    assert result.statistics.volatility.item() == pytest.approx(returns.std() * np.sqrt(stated))


def test_a_sweep_and_each_of_its_choices_follow_the_dates():
    table, policy = prices("D"), Fixed(0.6, -0.3)
    found = sweep(table, {"fixed": policy}, {"cost_bps": [0]}, train=200, window=WINDOW)
    assert found.table.sharpe.item() == pytest.approx(
        by_the_dates(found.bars.set_index("date")["equity"])[2]
    )
    alone = backtest(table, policy, **FREE).equity.iloc[:, 0]
    assert found.choices.training_sharpe[0] == pytest.approx(by_the_dates(alone[:201])[2])


def test_turnover_in_a_batch_is_by_the_years_that_passed():
    table = prices("W-FRI")
    run = run_batch(Fixed(0.6, -0.3), table.index, table.to_numpy()[None], Rules(window=WINDOW))
    bars = backtest(table, Fixed(0.6, -0.3), window=WINDOW, engine="batch").bars
    years = (bars.date.iloc[-1] - bars.date.iloc[0]).days / 365.25
    assert run.turnover.item() == pytest.approx((bars.traded / bars.equity.shift()).sum() / years)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(start=st.integers(0, 365), traded=st.integers(1, 1500), seed=st.integers(0, 99))
def test_holidays_alone_never_overrule_the_inferred_year(start, traded, seed):
    days = np.busday_offset("2015-01-01", start + np.arange(2200))
    days = days[np.random.default_rng(seed).random(len(days)) > 9 / 261]
    inferred = infer_bars_per_year(days[:505])
    assert traded_bars_per_year(inferred, days[504 : 505 + traded]) == inferred
