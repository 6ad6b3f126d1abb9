"""The fees that ``check`` expects, and how ``report`` splits the difference from the backtest."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cointel_bt.feeds import simulate_universe
from cointel_bt.research import paper_report
from tests.paper.portfolios import PRICES, PortfolioTrader

at_ib = pytest.mark.parametrize("fake", ["ib"], indirect=True)
NOTHING = dict.fromkeys(("slippage", "fees", "rounding", "trades_missed", "other"), 0.0)


class TestCheck:
    def check(self, cointel, fake, *more):
        given = (*fake.symbols, "--broker", fake.broker, "--window", "20", *more, "--json")
        found = json.loads(cointel("paper", "check", *given).out)
        return found["fees"], [one for one in found["checks"] if one["check"] == "Fees"]

    @at_ib
    def test_half_a_year_of_fees_is_doubled_at_each_of_ibs_prices(self, cointel, fake):
        fake.load([(100, 50)] * (21 + 126))
        fees, findings = self.check(cointel, fake, "--strategy", "hold")
        # 500 and 1,000 shares are bought once, at half a cent and the audit trail's 0.0072 cents.
        assert fees["ib-fixed"]["orders"] == 4
        assert fees["ib-fixed"]["commission"] == pytest.approx(2 * 1500 * 0.005072, rel=0.01)
        assert fees["ib-tiered"]["commission"] != fees["ib-fixed"]["commission"]
        assert "--account ib-fixed if you are on IB's fixed prices" in findings[1]["detail"]
        assert "hold makes 4 orders a year, for 15 in fees" in findings[1]["detail"]

    def test_a_portfolio_is_backtested_on_its_last_year(self, cointel, fake):
        prices = simulate_universe(10, 400, seed=1, sectors=2)
        fake.list_symbols(10)
        fake.load(prices.close, prices.open)
        fees, (finding,) = self.check(cointel, fake, "--portfolio", "--window", "60")
        assert "--account alpaca. Backtested on the last 252 bars, peers" in finding["detail"]
        assert 0 < fees["alpaca"]["commission"] < fees["alpaca"]["spread_and_impact"]

    def test_a_short_history_names_the_preset_and_no_figure(self, cointel, fake):
        fees, (finding,) = self.check(cointel, fake)
        assert (fees, finding["result"]) == ({"alpaca": None}, "ok")
        assert "--account alpaca. An estimate needs" in finding["detail"]

    def test_leverage_that_the_account_does_not_allow_is_a_warning(self, cointel, fake):
        fake.load([(100, 50)] * 100)
        _, (finding,) = self.check(cointel, fake, "--max-gross", "3", "--cash", "1000")
        assert finding["result"] == "warning" and "max_gross" in finding["detail"].replace("-", "_")


class TestDifference:
    def difference(self, trader):
        report = paper_report(trader.state)
        gap = report.slippage["equity"] - report.slippage["backtest_equity"]
        assert sum(report.difference.values()) == pytest.approx(gap, abs=1e-5)
        return report.difference

    @at_ib
    def test_slippage_fees_and_rounding(self, fake, trader):
        """The backtest buys 30.5 of x at 100 and sells 61 of y at 50. IB trades 30 and 60 or 61."""
        trader.script((0.305, -0.305), None).rules = replace(trader.rules, lot=0)
        fake.fixed_pricing, fake.prices[trader.x] = True, 100.5
        trader.run()
        x, y = trader.held
        fake.add_bar((104, 49), opens=(100, 50))
        trader.run()
        rounding = (x - 30.5) * 4 + (y + 61) * -1
        expected = {**NOTHING, "slippage": -0.5 * x, "fees": -2, "rounding": rounding}
        assert rounding and self.difference(trader) == pytest.approx(expected)
        text = paper_report(trader.state).summary()
        assert "-2.00 from fees" in text and "trades missed" not in text

    def test_a_trade_that_was_refused_is_missed(self, fake, tmp_path):
        trader = PortfolioTrader(fake, tmp_path / "book.db")
        fake.unshortable.add("S001")
        trader.run()
        fake.add_bar((110, 45, *PRICES[2:]), opens=(102, 50, *PRICES[2:]))
        trader.run()
        # The backtest alone holds 4 of the first from 102 to 110, and -8 of the second from 50.
        assert self.difference(trader) == pytest.approx({**NOTHING, "trades_missed": -32 - 40})

    def test_a_flatten_is_missed_from_its_own_price(self, fake, trader):
        trader.script((0.3, -0.3), None, None).run()
        fake.add_bar((100, 50))
        trader.run()
        fake.prices[trader.x] = 103.0
        trader.flatten()
        fake.add_bar((110, 50), opens=(101, 50))
        trader.run()
        assert self.difference(trader) == pytest.approx({**NOTHING, "trades_missed": -30 * 7})

    def test_the_spread_that_an_account_assumes_counts_against_slippage(self, fake, trader):
        trader.script((0.3, -0.3), None).rules = replace(
            trader.rules, account="alpaca", cost_bps=10
        )
        trader.run()
        fake.add_bar((100, 50))
        trader.run()
        # Alpaca reports no fees. Those of its preset are on 3,000 sold, 60 sold and 90 traded.
        fees = np.dot((3000, 60, 90), (0.278e-4, 0.000166, 0.000046))
        assert self.difference(trader) == pytest.approx(
            {**NOTHING, "slippage": 6, "fees": fees}, abs=1e-5
        )
