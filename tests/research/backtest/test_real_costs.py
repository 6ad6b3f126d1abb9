"""What a result says of its orders, its costs and its account."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from cointel_bt import backtest, portfolio
from cointel_bt._formatting import percent
from cointel_bt.feeds import simulate_universe
from cointel_bt.report._pages.costs import costs
from cointel_bt.report._plots.equity import equity_panel
from cointel_bt.research._backtest.other_terms import cost_of_a_point
from cointel_bt.research._portfolio.result import PortfolioRecord
from tests.research.handmade import Fixed, pair_of, walks

UNIVERSE = simulate_universe(16, 420, seed=1, reverting=1, half_life=10)


@cache
def traded(**rules):
    return portfolio(UNIVERSE, "peers", window=120, **rules)


def test_orders_per_year_and_their_median_are_in_the_json_the_text_and_the_page():
    result = traded()
    found, orders = result.to_dict()["strategies"]["peers"], result.orders
    assert found["orders_per_year"] == pytest.approx(len(orders) / (299 / 252))
    assert found["median_order"] == (orders.shares * orders.price).abs().median()
    count, size = f"{found['orders_per_year']:,.0f}", f"{found['median_order']:,.0f}"
    assert f"Orders: peers {count} a year, median size {size}." in result.summary()
    assert f"median {size}" in result.to_html()


@pytest.mark.parametrize(("share", "told", "all_gone"), [(0.3, 0, 0), (0.36, 1, 0), (1.1, 1, 1)])
def test_the_verdict_tells_of_a_least_fee_once_it_takes_a_third(share, told, all_gone):
    """One order in a hundred is worth 10, and the others 1,000."""
    run = traded()._record.first
    profit = run.bars.equity.iloc[-1] - 100_000
    hundreds = round(share * profit / (0.1 + 99 * 0.35))
    orders = run.orders.sample(100 * hundreds, replace=True, random_state=0)
    orders = orders.assign(shares=np.tile([1, *[-100] * 99], hundreds), price=10.0)
    verdict = PortfolioRecord({"peers": replace(run, orders=orders)}).verdict
    assert verdict.edges and ("--account" in str(verdict)) == told
    assert ("fees would take it all" in verdict.headline) == all_gone
    growth = (1 + (profit - 34.75 * hundreds) / 100_000) ** (252 / 299) - 1
    outcome = f"peers would have {'lost' if all_gone else 'made'} {percent(abs(growth))} a year"
    assert (outcome in str(verdict)) == told


def test_an_account_and_the_fill_are_named_and_no_other_fee_is_supposed(tmp_path):
    result = traded(cash=1500, account="alpaca", fill="next-close")
    assert result.verdict.profitable and "least fee" not in str(result.verdict)
    heading = " ".join(result.summary().split())
    assert "account alpaca" in heading and "fills at the next close" in heading
    page = result.save(tmp_path).read_text("utf-8")
    assert "fractional shares when long and lots of 1 when short" in page
    assert "charges come on top" not in page
    rules = json.loads((tmp_path / "summary.json").read_text("utf-8"))["rules"]
    assert (rules["account"]["name"], rules["fill"]) == ("alpaca", "next-close")
    assert pd.read_csv(tmp_path / "equity.csv").impact.sum() == pytest.approx(
        result.statistics.impact.item()
    )
    assert traded().to_dict()["rules"]["account"] is None


def test_the_baseline_of_a_run_under_an_account_pays_its_fees_once():
    terms = {"account": "ib-fixed", "cash": 2e4}
    listed = portfolio(UNIVERSE, "distance", window=120, **terms).statistics.sharpe.item()
    assert traded(**terms).to_dict()["baselines"]["distance"]["sharpe"] == pytest.approx(listed)


@pytest.mark.parametrize(
    "terms", [{}, {"interest": 0.04}, {"account": "ib-fixed", "interest": 0.04}]
)
def test_gross_profit_less_each_cost_is_what_is_left(terms):
    result = traded(**terms)
    table = costs(result._record)[0]
    cells = [float(cell.text.replace(",", "")) for cell in table.rows[0][1:]]
    shown, orders = dict(zip(table.header[1:], cells, strict=True)), result.orders
    held = result.symbols.eval("shares * price").sum()
    assert shown["Gross profit"] == pytest.approx(held - orders.shares @ orders.price, abs=0.5)
    assert sum(cells[: table.header.index("Left") - 1]) == pytest.approx(shown["Left"], abs=3)
    assert cells[-1] == pytest.approx(result.equity.iloc[-1, 0] - 100_000, abs=0.5)
    if "account" in terms:
        assert shown["Commission"] == pytest.approx(-orders.commission.sum(), abs=0.5)
        assert max(shown["Spread"], shown["Impact"], shown["Interest forgone"]) < 0


def test_cash_is_drawn_beside_the_equity_only_with_a_rate():
    assert [trace.name for trace in equity_panel(traded()._record).traces] == ["peers"]
    result = traded(interest=0.04)
    cash, dates = equity_panel(result._record).traces[-1], result.equity.index
    assert cash.y[-1] == pytest.approx(1e5 * np.exp(0.04 * (dates[-1] - dates[0]).days / 365), 1e-4)
    assert "each point of interest" not in result.to_html()


def test_a_point_of_interest_costs_what_the_longs_would_have_earned():
    flat = pair_of(np.full((400, 2), 100.0))
    result = backtest(flat, Fixed(0.6, -0.3), engine="batch", window=0, fill="close")
    assert "would cost Fixed 0.60% a year" in result.to_html()


def test_under_an_account_a_point_of_interest_costs_what_a_run_with_a_rate_loses():
    def over_cash(rate):
        terms = {"window": 0, "account": "ib-tiered", "engine": "batch", "interest": rate}
        result = backtest(walks(366, 0, volatility=1e-4), Fixed(0.6, -0.3), **terms)
        found = result.statistics.iloc[0]
        return np.log((1 + found.total_return) / (1 + found.cash_return)), result._record.first

    (without, run), (with_rate, _) = over_cash(0.0), over_cash(0.04)
    assert cost_of_a_point(run) == pytest.approx((without - with_rate) / 4, rel=0.01)


def test_a_gain_that_hardly_passes_the_interest_forgone_is_no_edge():
    """At Alpaca cash earns nothing, so the same trades are judged against each rate."""
    free = traded(account="alpaca")
    rate = 0.8 * free.statistics.loc["peers", "annual_growth"]
    dear = traded(account="alpaca", interest=rate)
    assert dear.equity["peers"].iloc[-1] == pytest.approx(free.equity["peers"].iloc[-1], rel=1e-3)
    assert free.verdict.edges == dear.verdict.profitable == ("peers",)
    assert not dear.verdict.edges
